"""Plots as pictures. Lengths are in points."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from nrbias_cli.report.document import HistogramPlot, IntervalPlot, LinePlot, Plot
from nrbias_cli.report.layout.plots import (
    BAND_OPACITY,
    PANEL_ROWS,
    TOLERANCE_COLOUR,
    TOLERANCE_NAME,
    PlotRow,
    Point,
    SeriesStyle,
    frame_layout,
    legend_names,
    rows_layout,
    series_style,
)
from nrbias_cli.report.word.canvas import LINE_HEIGHT, SOFT, Canvas, Lettering, Picture, text_width

_GRID, _STRIPE = "#cfd4da", "#f3f5f7"
_REFERENCE_DASHES = (4, 3)
_SERIES_LINE = 1.1
_SERIES_GAP = 5
_LABEL_SHARE = 0.47
"""The share of the width that the labels of rows may take. Longer ones wrap."""
_TALLEST_PANEL = 0.68
"""The share of a page's height that leaves room for a heading, a caption and a footnote."""
_KEY_WIDTH, _KEY_GAP = 20, 12
_TICK_ROOM, _RIGHT_MARGIN = 15, 16


class _Area(NamedTuple):
    """The part of a picture that lies within the axes."""

    left: float
    right: float
    top: float
    bottom: float

    def x(self, percent: float) -> float:
        return self.left + (self.right - self.left) * percent / 100

    def y(self, percent: float) -> float:
        return self.top + (self.bottom - self.top) * percent / 100

    def points(self, points: Sequence[Point]) -> list[Point]:
        return [(self.x(x), self.y(y)) for x, y in points]


class _Legend:
    """A plot's legend, whose entries run from left to right, and on to further lines."""

    def __init__(
        self, names: Sequence[str], lettering: Lettering, width: float, tolerance: bool = False
    ) -> None:
        named: list[tuple[str, SeriesStyle | None]]
        named = [(name, series_style(at)) for at, name in enumerate(names)]
        if tolerance:
            named.append((TOLERANCE_NAME, None))
        self._entries: list[tuple[list[str], SeriesStyle | None, float, float]] = []
        x = top = bottom = 0.0
        for name, style in named:
            lines = lettering.lines(name, width - _KEY_WIDTH)
            entry_width = _KEY_WIDTH + max(map(text_width, lines))
            if x and x + entry_width > width:
                x, top = 0.0, bottom
            height = LINE_HEIGHT * len(lines) + 2
            self._entries.append((lines, style, x, top + height / 2))
            x, bottom = x + entry_width + _KEY_GAP, max(bottom, top + height)
        self.height = bottom + 5

    def draw(self, canvas: Canvas, joined: bool = False) -> None:
        for lines, style, x, y in self._entries:
            if style is None:
                canvas.box(x, x + 16, y - 4, y + 4, TOLERANCE_COLOUR)
            else:
                if joined:
                    canvas.line([(x, y), (x + 16, y)], style.colour, _SERIES_LINE, style.dashes)
                canvas.markers([(x + 8, y)], style)
            canvas.text(lines, x + _KEY_WIDTH, y, "left")


def draw(plot: Plot, width: float, page_height: float) -> tuple[list[Picture], str]:
    """The plot's panels, and a key to any texts that could not be drawn in them."""
    lettering = Lettering()
    if isinstance(plot, IntervalPlot):
        return _interval_plot(plot, width, _TALLEST_PANEL * page_height, lettering), lettering.key
    return [_frame_plot(plot, width, lettering)], lettering.key


def _canvas_around(area: _Area, x_label: str, lettering: Lettering) -> Canvas:
    """A canvas with room under the area for ticks, and the axis's label under those."""
    lines = lettering.lines(x_label, area.right - area.left)
    height = LINE_HEIGHT * len(lines)
    canvas = Canvas(area.right + _RIGHT_MARGIN, area.bottom + _TICK_ROOM + height + 2)
    canvas.text(lines, area.x(50), area.bottom + _TICK_ROOM + height / 2)
    return canvas


def _x_ticks(
    canvas: Canvas, area: _Area, ticks: Sequence[tuple[float, str]], lettering: Lettering
) -> None:
    for percent, text in ticks:
        canvas.line(area.points([(percent, 0), (percent, 100)]), _GRID, 0.4)
        lines = lettering.lines(text, canvas.width)
        half = text_width(lines[0]) / 2 + 1
        x = min(max(area.x(percent), half), canvas.width - half)
        canvas.text(lines, x, area.bottom + _TICK_ROOM / 2, colour=SOFT)


def _interval_plot(
    plot: IntervalPlot, width: float, tallest: float, lettering: Lettering
) -> list[Picture]:
    layout = rows_layout(plot)
    legend = _Legend(legend_names(plot), lettering, width, layout.has_tolerance)
    labels = {label: lettering.lines(label, _LABEL_SHARE * width) for label in plot.labels}
    left = 10 + max((text_width(line) for lines in labels.values() for line in lines), default=0)
    least = max(_SERIES_GAP * len(plot.series) + 4, 13)
    heights = {label: max(LINE_HEIGHT * len(lines) + 2, least) for label, lines in labels.items()}
    fitting = int(tallest // max(heights.values(), default=least))
    pictures = []
    for rows in layout.panels(min(max(fitting, 1), PANEL_ROWS)):
        edges = list(accumulate((heights[row.label] for row in rows), initial=legend.height))
        area = _Area(left, width - _RIGHT_MARGIN, edges[0], edges[-1])
        canvas = _canvas_around(area, plot.x_label, lettering)
        legend.draw(canvas)
        middles = []
        for at, (row, top, bottom) in enumerate(zip(rows, edges, edges[1:], strict=False)):
            middles.append((top + bottom) / 2)
            if at % 2 == 0:
                canvas.box(0, area.right, top, bottom, _STRIPE)
            if row.tolerance:
                low, high = map(area.x, row.tolerance)
                canvas.box(low, high, top, bottom, TOLERANCE_COLOUR)
            canvas.text(labels[row.label], left - 6, middles[-1], "right")
        _x_ticks(canvas, area, layout.ticks, lettering)
        if (x := layout.reference) is not None:
            canvas.line(area.points([(x, 0), (x, 100)]), SOFT, 0.7, _REFERENCE_DASHES)
        for row, middle in zip(rows, middles, strict=True):
            _row_marks(canvas, area, row, middle)
        pictures.append(canvas.picture())
    return pictures


def _row_marks(canvas: Canvas, area: _Area, row: PlotRow, middle: float) -> None:
    for index, (x, interval) in enumerate(row.marks):
        style, y = series_style(index), middle + _SERIES_GAP * (index - (len(row.marks) - 1) / 2)
        if interval:
            canvas.line([(area.x(end), y) for end in interval], style.colour, _SERIES_LINE)
        if x is not None:
            canvas.markers([(area.x(x), y)], style)


def _frame_plot(plot: LinePlot | HistogramPlot, width: float, lettering: Lettering) -> Picture:
    layout = frame_layout(plot)
    names, joined, height = list[str](), False, 90
    if isinstance(plot, LinePlot):
        names, joined, height = legend_names(plot), plot.joined, 90 if plot.small else 170
    legend = _Legend(names, lettering, width)
    y_label = lettering.lines(plot.y_label, height + 8)
    ticks = [(y, lettering.lines(text, width)) for y, text in layout.y_ticks]
    widest = max((text_width(lines[0]) for _, lines in ticks), default=0)
    left = LINE_HEIGHT * len(y_label) + widest + 10
    area = _Area(left, width - _RIGHT_MARGIN, legend.height, legend.height + height)
    canvas = _canvas_around(area, plot.x_label, lettering)
    legend.draw(canvas, joined)
    canvas.upright_text(y_label, area.y(50))
    _x_ticks(canvas, area, layout.x_ticks, lettering)
    for y, lines in ticks:
        canvas.line(area.points([(0, y), (100, y)]), _GRID, 0.4)
        canvas.text(lines, left - 4, area.y(y), "right", SOFT)
    if (level := layout.reference) is not None:
        canvas.line(area.points([(0, level), (100, level)]), SOFT, 0.7, _REFERENCE_DASHES)
    for index, curve in enumerate(layout.curves):
        style = series_style(index)
        canvas.area(area.points(curve.band), style.colour, BAND_OPACITY)
        canvas.line(area.points(curve.line), style.colour, _SERIES_LINE, style.dashes)
        canvas.markers(area.points(curve.markers), style)
    for start, end, top in layout.bars:
        sides = area.x(start) + 0.2, area.x(end) - 0.2
        canvas.box(*sides, area.y(top), area.bottom, series_style(0).colour)
    return canvas.picture()
