"""A picture on which matplotlib draws. Places are in points from its left and from its top."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D

from nrbias_cli.report.layout.plots import Point, SeriesStyle
from nrbias_cli.report.word.lettering import DPI, LINE_HEIGHT, font_for

INK, SOFT = "#1c2127", "#565f69"
_BASELINE = 2.7
"""How far below the middle of a line its letters stand."""


class Picture(NamedTuple):
    png: bytes
    width: float
    height: float


class Canvas:
    """A picture in the making, on which what is drawn later lies on top."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._figure = Figure((width / 72, height / 72), DPI)
        to_pixels = Affine2D().scale(1, -1).translate(0, height).scale(DPI / 72)
        self._common: dict[str, Any] = {"transform": to_pixels, "zorder": 1}

    def area(self, corners: Sequence[Point], colour: str, opacity: float = 1) -> None:
        if corners:
            shape = Polygon(corners, facecolor=colour, alpha=opacity, lw=0, **self._common)
            self._figure.add_artist(shape)

    def box(self, left: float, right: float, top: float, bottom: float, colour: str) -> None:
        self.area([(left, top), (right, top), (right, bottom), (left, bottom)], colour)

    def line(
        self, points: Sequence[Point], colour: str, width: float, dashes: Sequence[int] = ()
    ) -> None:
        pattern = (0, [0.7 * length / width for length in dashes]) if dashes else "-"
        self._trace(points, color=colour, lw=width, ls=pattern, solid_capstyle="butt")

    def markers(self, points: Sequence[Point], style: SeriesStyle) -> None:
        self._trace(
            points,
            ls="",
            marker="s" if style.is_square else "o",
            markersize=3.6 if style.is_square else 4,
            color=style.colour,
            markerfacecolor="white" if style.is_hollow else style.colour,
        )

    def _trace(self, points: Sequence[Point], **looks: Any) -> None:
        if points:
            xs, ys = zip(*points, strict=True)
            self._figure.add_artist(Line2D(xs, ys, **looks, **self._common))

    def text(
        self, lines: Sequence[str], x: float, y: float, align: str = "center", colour: str = INK
    ) -> None:
        """Draw lines of text, with their middle at `y`."""
        for at, line in enumerate(lines):
            baseline = y + LINE_HEIGHT * (at - (len(lines) - 1) / 2) + _BASELINE
            self._letters(line, x, baseline, ha=align, color=colour)

    def upright_text(self, lines: Sequence[str], y: float) -> None:
        """Draw lines of text along the left edge."""
        for at, line in enumerate(lines):
            baseline = LINE_HEIGHT * (at + 0.5) + _BASELINE
            self._letters(line, baseline, y, ha="center", color=INK, rotation=90)

    def _letters(self, line: str, x: float, y: float, **looks: Any) -> None:
        looks |= {"font": font_for(line), "parse_math": False, "rotation_mode": "anchor"}
        self._figure.text(x, y, line, **looks, **self._common)

    def picture(self) -> Picture:
        content = io.BytesIO()
        FigureCanvasAgg(self._figure).print_png(content, metadata={"Software": None})
        return Picture(content.getvalue(), self.width, self.height)
