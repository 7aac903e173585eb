"""Plots as inline SVG. Positions are percentages, so text keeps its size at any width."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite
from typing import NamedTuple

from markupsafe import Markup

from nrbias_cli.report.axes import Axis
from nrbias_cli.report.page import escaped

_PANEL_ROWS = 25
_STYLES = 6
_MOST_MARKERS = 30


class Intervals(NamedTuple):
    """An estimate for each row of a plot. What is not finite is not drawn."""

    name: str
    values: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


class Series(NamedTuple):
    """Points, with a band from `low` to `high` if a line joins them."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


def _marker(index: int, x: float, y: str) -> str:
    """Series differ in shape and fill as well as in colour."""
    if index % _STYLES in (2, 3, 5):
        return f'<rect x="{x:.1f}%" y="{y}" width="6" height="6" transform="translate(-3 -3)"/>'
    return f'<circle cx="{x:.1f}%" cy="{y}" r="3.3"/>'


def _marks(index: int, marks: Sequence[str]) -> str:
    return f'<g class="marks s{index % _STYLES}">{"".join(marks)}</g>'


def _legend(names: Sequence[str]) -> str:
    keys = "".join(
        '<span><svg width="24" height="10" aria-hidden="true">'
        + _marks(index, ['<polyline points="0,5 24,5"/>', _marker(index, 50, "5")])
        + f"</svg>{escaped(name)}</span>"
        for index, name in enumerate(names)
    )
    return f'<div class="legend">{keys}</div>' if len(names) > 1 else ""


def _svg(height: int, alt: str, content: str) -> str:
    return (
        f'<svg role="img" aria-label="{escaped(alt)}" width="100%" height="{height}">'
        f"<title>{escaped(alt)}</title>{content}</svg>"
    )


def _upright(kind: str, x: float, height: int) -> str:
    return f'<line class="{kind}" x1="{x:.1f}%" x2="{x:.1f}%" y2="{height}"/>'


def _level(kind: str, y: float) -> str:
    return f'<line class="{kind}" x2="100%" y1="{y:.1f}%" y2="{y:.1f}%"/>'


def _x_axis(axis: Axis, label: str, height: int) -> str:
    ticks = "".join(
        _upright("grid", axis(value), height + 3)
        + f'<text x="{axis(value):.1f}%" y="{height + 16}">{escaped(text)}</text>'
        for value, text in axis.ticks
    )
    return f'{ticks}<text class="axis" x="50%" y="{height + 34}">{escaped(label)}</text>'


def _frame(x: Axis, y: Axis, x_label: str, y_label: str, alt: str, height: int, marks: str) -> str:
    ticks = "".join(
        _level("grid", 100 - y(value))
        + f'<text class="end" x="-6" y="{100 - y(value):.1f}%" dy="4">{escaped(text)}</text>'
        for value, text in y.ticks
    )
    turned = f"translate(-56 {height // 2}) rotate(-90)"
    ticks += f'<text class="axis" transform="{turned}">{escaped(y_label)}</text>'
    content = _x_axis(x, x_label, height) + ticks + marks
    return f'<div class="frame">{_svg(height, alt, content)}</div>'


def interval_plot(
    labels: Sequence[str],
    series: Sequence[Intervals],
    x_label: str,
    alt: str,
    reference: float | None = 0.0,
    unit: str = "",
) -> Markup:
    """A row for each label. Many rows are cut into panels that repeat one axis."""
    if not labels:
        return Markup()
    axis = Axis([reference, *(v for s in series for part in s[1:] for v in part)], unit)
    longest = max(map(len, labels))
    row = max(10 * len(series) + 10, 22 if longest <= 22 else 30 if longest <= 44 else 44)
    panels = -(-len(labels) // _PANEL_ROWS)
    size = -(-len(labels) // panels)
    parts = [_legend([s.name for s in series])]
    for start in range(0, len(labels), size):
        names = [escaped(label) for label in labels[start : start + size]]
        height = row * len(names)
        drawn = [
            f'<rect class="stripe" y="{top}" width="100%" height="{row}"/>'
            for top in range(0, height, 2 * row)
        ]
        drawn.append(_x_axis(axis, x_label, height))
        if reference is not None:
            drawn.append(_upright("zero", axis(reference), height))
        for index, (_, values, low, high) in enumerate(series):
            marks, offset = [], row // 2 + 10 * index - 5 * (len(series) - 1)
            for at in range(start, start + len(names)):
                y = str(row * (at - start) + offset)
                if len(low) and isfinite(low[at]) and isfinite(high[at]):
                    ends = f'x1="{axis(low[at]):.1f}%" x2="{axis(high[at]):.1f}%"'
                    marks.append(f'<line {ends} y1="{y}" y2="{y}"/>')
                if isfinite(values[at]):
                    marks.append(_marker(index, axis(values[at]), y))
            drawn.append(_marks(index, marks))
        column = "".join(f'<div title="{name}">{name}</div>' for name in names)
        parts.append(
            f'<div class="rows" style="--row:{row}px"><div>{column}</div>'
            f"{_svg(height + 42, alt, ''.join(drawn))}</div>"
        )
    return Markup("".join(parts))


def _finite(xs: Sequence[float], ys: Sequence[float]) -> list[tuple[float, float]]:
    return [(x, y) for x, y in zip(xs, ys, strict=False) if isfinite(x) and isfinite(y)]


def line_plot(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    alt: str,
    reference: float | None = None,
    unit: str = "",
    x_names: Sequence[str] = (),
    height: int = 240,
    joined: bool = True,
) -> Markup:
    """`reference` and `unit` belong to y. `x_names` label the x values 0, 1, 2..."""
    x = Axis(value for s in series for value in s.x)
    y = Axis([reference, *(v for s in series for part in s[2:] for v in part)], unit)
    if x_names:
        x.name_ticks(x_names)

    def path(points: list[tuple[float, float]]) -> str:
        return " ".join(f"{x(a):.1f},{100 - y(b):.1f}" for a, b in points)

    drawn = (
        [] if reference is None or not isfinite(reference) else [_level("zero", 100 - y(reference))]
    )
    for index, s in enumerate(series):
        points, marks = _finite(s.x, s.y), []
        if joined:
            band = _finite(s.x, s.low) + _finite(s.x, s.high)[::-1]
            marks.append(
                '<svg viewBox="0 0 100 100" preserveAspectRatio="none">'
                f'<polygon points="{path(band)}"/><polyline points="{path(points)}"/></svg>'
            )
        if not joined or len(points) <= _MOST_MARKERS:
            marks += [_marker(index, x(a), f"{100 - y(b):.1f}%") for a, b in points]
        drawn.append(_marks(index, marks))
    frame = _frame(x, y, x_label, y_label, alt, height, "".join(drawn))
    return Markup(_legend([s.name for s in series]) + frame)


def scatter_plot(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    alt: str,
    reference: float | None = None,
    unit: str = "",
    height: int = 240,
) -> Markup:
    return line_plot(series, x_label, y_label, alt, reference, unit, (), height, joined=False)


def histogram(
    edges: Sequence[float],
    counts: Sequence[float],
    x_label: str,
    y_label: str,
    alt: str,
    height: int = 130,
) -> Markup:
    """There is one more edge than counts. The bar of a rare value stays visible."""
    x, y = Axis(edges, pad=0.02), Axis([0, max([*counts, 4])], pad=0)
    bars = "".join(
        f'<rect x="{x(left):.1f}%" width="{x(right) - x(left):.1f}%" '
        f'y="{100 - (size := max(y(count), 1.5)):.1f}%" height="{size:.1f}%"/>'
        for left, right, count in zip(edges, edges[1:], counts, strict=False)
        if count > 0
    )
    return Markup(_frame(x, y, x_label, y_label, alt, height, f'<g class="bars">{bars}</g>'))
