"""What a plot shows and where. Positions are percentages from its left and from its top."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nrbias_cli.report.document import HistogramPlot, IntervalPlot, LinePlot

Point = tuple[float, float]
Span = tuple[float, float]

TOLERANCE_NAME, TOLERANCE_COLOUR = "Within the tolerance", "#d3e6d8"
BAND_OPACITY = 0.18
PANEL_ROWS = 25
"""After so many rows the axis is repeated, so that one is always in sight."""
_MOST_MARKERS = 30
"""On a line with more points, the markers would run together."""
_LEAST_BAR = 1.5
"""The least height of a bar, so that a rare value stays visible."""
_PREFIXES = ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))
_MOST_NAMED_TICKS = 10
"""The most ticks that get names. More would overlap on a phone."""


class Axis:
    def __init__(self, values: Iterable[float | None], unit: str = "", pad: float = 0.04) -> None:
        """Covers the finite `values`, and a share `pad` more at each end."""
        finite = [value for value in values if value is not None and math.isfinite(value)]
        low, high = min(finite, default=0.0), max(finite, default=1.0)
        size = max(abs(low), abs(high))
        if high - low <= 1e-9 * size or size < 1e-300:
            margin = 0.1 * size if size >= 1e-300 else 1.0
            low, high = low - margin, high + margin
        self.low, self.span = low - pad * (high - low), (1 + 2 * pad) * (high - low)
        self.ticks = self._round_ticks(unit) if math.isfinite(self.span) else []

    def __call__(self, value: float) -> float:
        return min(max(100 * (value - self.low) / self.span, 0.0), 100.0)

    def _round_ticks(self, unit: str) -> list[tuple[float, str]]:
        power = 10.0 ** math.floor(math.log10(self.span / 5.5))
        step = next((m * power for m in (1, 2, 5) if self.span / (m * power) <= 5.5), 10 * power)
        first, last = math.ceil(self.low / step), math.floor((self.low + self.span) / step + 1e-9)
        values = [index * step for index in range(first, last + 1)]
        scale, prefix = next((p for p in _PREFIXES if step >= p[0] / 2 and step > 2e3), (1.0, ""))
        digits = max(-math.floor(math.log10(step / scale) + 1e-9), 0)
        form = f",.{digits}f" if 1e-6 < step < 1e15 else ".3g"
        return [(v, f"{v / scale:{form}}{prefix}{unit}" if v else f"0{unit}") for v in values]

    def name_ticks(self, names: Sequence[str]) -> None:
        """Label the positions 0, 1, 2... with as many of `names` as there is room for."""
        longest = min(max(map(len, names), default=1), 12)
        every = math.ceil(len(names) / min(max(24 // (longest + 1), 2), _MOST_NAMED_TICKS)) or 1
        shown = range(len(names) - 1, -1, -every)
        # Names of a sequence differ at one end or the other, as in "Reminder letter 2".
        short = [n if len(n := names[at]) <= 12 else f"{n[:6]}…{n[-5:]}" for at in shown]
        distinct = len(set(short)) == len(short)
        self.ticks = list(
            zip(shown, short if distinct else [names[at] for at in shown], strict=True)
        )


class SeriesStyle(NamedTuple):
    """Series differ in shape, fill and dashes as well as in colour, for print in grey."""

    colour: str
    is_square: bool = False
    is_hollow: bool = False
    dashes: tuple[int, ...] = ()


SERIES_STYLES = (
    SeriesStyle("#0072b2"),
    SeriesStyle("#c25400", is_hollow=True, dashes=(6, 3)),
    SeriesStyle("#008563", is_square=True, dashes=(2, 3)),
    SeriesStyle("#b0558a", is_square=True, is_hollow=True),
    SeriesStyle("#565f69", is_hollow=True, dashes=(6, 3)),
    SeriesStyle("#9a7400", is_square=True, dashes=(2, 3)),
)


def series_style(index: int) -> SeriesStyle:
    return SERIES_STYLES[index % len(SERIES_STYLES)]


def legend_names(plot: IntervalPlot | LinePlot) -> list[str]:
    """The names in a plot's legend. A lone series needs none."""
    return [series.name for series in plot.series] if len(plot.series) > 1 else []


class Mark(NamedTuple):
    """One series in one row. Either part may be missing."""

    x: float | None
    interval: Span | None


class PlotRow(NamedTuple):
    label: str
    marks: list[Mark]
    tolerance: Span | None


class RowsLayout(NamedTuple):
    ticks: list[tuple[float, str]]
    reference: float | None
    rows: list[PlotRow]

    @property
    def has_tolerance(self) -> bool:
        return any(row.tolerance for row in self.rows)

    def panels(self, most: int = PANEL_ROWS) -> list[list[PlotRow]]:
        """The rows in runs of about equal length, none longer than `most`."""
        count = -(-len(self.rows) // most)
        size = -(-len(self.rows) // count) if count else 1
        return [self.rows[start : start + size] for start in range(0, len(self.rows), size)]


class Curve(NamedTuple):
    line: list[Point]
    band: list[Point]
    markers: list[Point]


class FrameLayout(NamedTuple):
    """A plot with two axes."""

    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    reference: float | None = None
    curves: Sequence[Curve] = ()
    bars: Sequence[tuple[float, float, float]] = ()
    """Each bar's left, right and top."""


def _place(axis: Axis, value: float | None) -> float | None:
    return axis(value) if value is not None and math.isfinite(value) else None


def _ticks(axis: Axis, upright: bool = False) -> list[tuple[float, str]]:
    return [(100 - axis(value) if upright else axis(value), text) for value, text in axis.ticks]


def rows_layout(plot: IntervalPlot) -> RowsLayout:
    centre = plot.reference
    lows = [] if centre is None else [centre - half for half in plot.tolerance]
    highs = [] if centre is None else [centre + half for half in plot.tolerance]
    values = (v for s in plot.series for part in (s.values, s.low, s.high) for v in part)
    axis = Axis([centre, *lows, *highs, *values], plot.unit)

    def span(low: Sequence[float], high: Sequence[float], at: int) -> Span | None:
        known = len(low) and math.isfinite(low[at]) and math.isfinite(high[at])
        return (axis(low[at]), axis(high[at])) if known else None

    rows = [
        PlotRow(
            label,
            [Mark(_place(axis, s.values[at]), span(s.low, s.high, at)) for s in plot.series],
            span(lows, highs, at) if len(lows) and lows[at] < highs[at] else None,
        )
        for at, label in enumerate(plot.labels)
    ]
    return RowsLayout(_ticks(axis), _place(axis, centre), rows)


def frame_layout(plot: LinePlot | HistogramPlot) -> FrameLayout:
    return _line_layout(plot) if isinstance(plot, LinePlot) else _histogram_layout(plot)


def _line_layout(plot: LinePlot) -> FrameLayout:
    heights = (v for s in plot.series for part in (s.y, s.low, s.high) for v in part)
    x, y = Axis(v for s in plot.series for v in s.x), Axis([plot.reference, *heights], plot.unit)
    if plot.x_names:
        x.name_ticks(plot.x_names)

    def points(xs: Sequence[float], ys: Sequence[float]) -> list[Point]:
        pairs = zip(xs, ys, strict=False)
        return [(x(a), 100 - y(b)) for a, b in pairs if math.isfinite(a) and math.isfinite(b)]

    curves = []
    for s in plot.series:
        line = points(s.x, s.y)
        if plot.joined:
            band = points(s.x, s.low) + points(s.x, s.high)[::-1]
            curves.append(Curve(line, band, line if len(line) <= _MOST_MARKERS else []))
        else:
            curves.append(Curve([], [], line))
    level = _place(y, plot.reference)
    return FrameLayout(_ticks(x), _ticks(y, True), None if level is None else 100 - level, curves)


def _histogram_layout(plot: HistogramPlot) -> FrameLayout:
    edges, counts = plot.edges, plot.counts
    x, y = Axis(edges, pad=0.02), Axis([0, max([*counts, 4])], pad=0)
    bars = [
        (x(left), x(right), 100 - max(y(count), _LEAST_BAR))
        for left, right, count in zip(edges, edges[1:], counts, strict=False)
        if count > 0
    ]
    return FrameLayout(_ticks(x), _ticks(y, True), bars=bars)
