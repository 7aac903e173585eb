"""Plots as inline SVG. Positions are percentages, so text keeps its size at any width."""

from __future__ import annotations

from collections.abc import Sequence

from nrbias_cli.report.document import HistogramPlot, IntervalPlot, LinePlot, Plot
from nrbias_cli.report.layout.blocks import escaped
from nrbias_cli.report.layout.plots import (
    BAND_OPACITY,
    SERIES_STYLES,
    TOLERANCE_COLOUR,
    TOLERANCE_NAME,
    Curve,
    PlotRow,
    Point,
    RowsLayout,
    frame_layout,
    legend_names,
    rows_layout,
    series_style,
)

_SERIES_GAP = 8
"""Pixels between the series of a row."""


def draw(plot: Plot) -> str:
    return _interval_plot(plot) if isinstance(plot, IntervalPlot) else _frame_plot(plot)


def plot_rules() -> str:
    """The CSS for what the plots of every format have in common."""
    colours = "".join(f" --c{at}: {style.colour};" for at, style in enumerate(SERIES_STYLES))
    rules = [f":root {{{colours} --band: {TOLERANCE_COLOUR}; }}"]
    rules.append(f"polygon {{ stroke: none; opacity: {BAND_OPACITY}; }}")
    for at, style in enumerate(SERIES_STYLES):
        rules.append(f".s{at} {{ color: var(--c{at}); }}")
        if style.is_hollow:
            rules.append(f".s{at} circle, .s{at} rect {{ fill: var(--paper); }}")
        if style.dashes:
            dashes = " ".join(map(str, style.dashes))
            rules.append(f".s{at} polyline {{ stroke-dasharray: {dashes}; }}")
    return "\n".join(rules)


def _marker(index: int, x: float, y: float) -> str:
    if series_style(index).is_square:
        size = 'width="6" height="6" transform="translate(-3 -3)"'
        return f'<rect x="{x:.1f}%" y="{y:.2f}%" {size}/>'
    return f'<circle cx="{x:.1f}%" cy="{y:.2f}%" r="3.3"/>'


def _marks(index: int, marks: Sequence[str], shift: float = 0) -> str:
    moved = f' transform="translate(0 {shift:g})"' if shift else ""
    return f'<g class="marks s{index % len(SERIES_STYLES)}"{moved}>{"".join(marks)}</g>'


def _legend(names: Sequence[str], joined: bool = False, tolerance: bool = False) -> str:
    line = '<polyline points="0,5 24,5"/>' if joined else ""
    keys = [(_marks(at, [line, _marker(at, 50, 50)]), name) for at, name in enumerate(names)]
    if tolerance:
        keys.append(('<rect class="band" width="24" height="10"/>', TOLERANCE_NAME))
    shown = "".join(
        f'<span><svg width="24" height="10" aria-hidden="true">{key}</svg>{escaped(name)}</span>'
        for key, name in keys
    )
    return f'<div class="legend">{shown}</div>' if keys else ""


def _svg(height: int, alt: str, content: str) -> str:
    return (
        f'<svg role="img" aria-label="{escaped(alt)}" width="100%" height="{height}">'
        f"<title>{escaped(alt)}</title>{content}</svg>"
    )


def _upright(kind: str, x: float) -> str:
    return f'<line class="{kind}" x1="{x:.1f}%" x2="{x:.1f}%" y2="100%"/>'


def _level(kind: str, y: float) -> str:
    return f'<line class="{kind}" x2="100%" y1="{y:.1f}%" y2="{y:.1f}%"/>'


def _box(kind: str, left: float, right: float, top: float, bottom: float) -> str:
    return (
        f'<rect class="{kind}" x="{left:.1f}%" width="{right - left:.1f}%" '
        f'y="{top:.2f}%" height="{bottom - top:.2f}%"/>'
    )


def _x_ticks(ticks: Sequence[tuple[float, str]]) -> str:
    return "".join(
        f'{_upright("grid", x)}<text x="{x:.1f}%" y="100%" dy="16">{escaped(text)}</text>'
        for x, text in ticks
    )


def _interval_plot(plot: IntervalPlot) -> str:
    """An interval plot, cut into panels. Each has the legend, since each may have its own page."""
    layout = rows_layout(plot)
    legend = _legend(legend_names(plot), tolerance=layout.has_tolerance)
    return "".join(
        f'<div class="panel">{legend}{_panel(plot, layout, rows)}</div>' for rows in layout.panels()
    )


def _panel(plot: IntervalPlot, layout: RowsLayout, rows: Sequence[PlotRow]) -> str:
    """One panel. Its labels are HTML, which wraps, and the SVG stretches to their height."""
    height, count = 100 / len(rows), len(plot.series)
    drawn = [
        _box("stripe", 0, 100, height * at, height * (at + 1)) for at in range(0, len(rows), 2)
    ]
    drawn += [
        _box("band", *row.tolerance, height * at, height * (at + 1))
        for at, row in enumerate(rows)
        if row.tolerance
    ]
    drawn.append(_x_ticks(layout.ticks))
    if layout.reference is not None:
        drawn.append(_upright("zero", layout.reference))
    for index in range(count):
        marks = []
        for at, row in enumerate(rows):
            (x, interval), y = row.marks[index], height * (at + 0.5)
            if interval:
                ends = f'x1="{interval[0]:.1f}%" x2="{interval[1]:.1f}%"'
                marks.append(f'<line {ends} y1="{y:.2f}%" y2="{y:.2f}%"/>')
            if x is not None:
                marks.append(_marker(index, x, y))
        drawn.append(_marks(index, marks, _SERIES_GAP * (index - (count - 1) / 2)))
    least = max(_SERIES_GAP * count + 10, 22)
    labels = "".join(f"<div>{escaped(row.label)}</div>" for row in rows)
    # In ems, and alike for all panels, so that their axes line up.
    width = 2 + 0.55 * max(len(label) for label in plot.labels)
    return (
        f'<div class="rows" style="--row:{least}px;--labels:{width:.0f}em"><div>{labels}</div>'
        f"{_svg(least * len(rows), plot.alternative_text, ''.join(drawn))}"
        f'<p class="x-label">{escaped(plot.x_label)}</p></div>'
    )


def _curve(index: int, curve: Curve) -> str:
    def path(points: Sequence[Point]) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)

    line = (
        '<svg viewBox="0 0 100 100" preserveAspectRatio="none">'
        f'<polygon points="{path(curve.band)}"/><polyline points="{path(curve.line)}"/></svg>'
    )
    markers = [_marker(index, x, y) for x, y in curve.markers]
    return _marks(index, [line if curve.line else "", *markers])


def _frame_plot(plot: LinePlot | HistogramPlot) -> str:
    layout = frame_layout(plot)
    drawn = [_x_ticks(layout.x_ticks)]
    drawn += [
        f'{_level("grid", y)}<text class="end" x="-6" y="{y:.1f}%" dy="4">{escaped(text)}</text>'
        for y, text in layout.y_ticks
    ]
    if layout.reference is not None:
        drawn.append(_level("zero", layout.reference))
    drawn += [_curve(index, curve) for index, curve in enumerate(layout.curves)]
    drawn += [_box("bar", *bar, 100) for bar in layout.bars]
    legend, height = "", 130
    if isinstance(plot, LinePlot):
        legend, height = _legend(legend_names(plot), plot.joined), 120 if plot.small else 240
    digits = max((len(text) for _, text in layout.y_ticks), default=0)
    overhang = max((len(text) for _, text in layout.x_ticks), default=0) // 2
    room = f"--ticks:{digits + 1}ch;--overhang:{overhang + 1}ch"
    return (
        f'<div class="panel">{legend}<div class="frame" style="{room}">'
        f'<p class="y-label" style="height:{height}px">{escaped(plot.y_label)}</p>'
        f"{_svg(height, plot.alternative_text, ''.join(drawn))}"
        f'<p class="x-label">{escaped(plot.x_label)}</p></div></div>'
    )
