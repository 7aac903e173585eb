"""A picture on which matplotlib draws, and its fonts. Places are in points from the top left."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D

from nrbias_cli.common.words import printable
from nrbias_cli.report.layout.plots import Point, SeriesStyle

INK, SOFT = "#1c2127", "#565f69"
_BASELINE = 2.7
"""How far below the middle of a line its letters stand."""
DPI = 200
LINE_HEIGHT = 9.5
_SIZE = 7.5
_FAMILY = "DejaVu Sans"
"""A font that matplotlib brings, so Latin, Greek and Cyrillic look the same on any machine."""
_MOST_LINES = 5
_NEEDS_SHAPING = re.compile("[\u0590-\u109f\u1780-\u17ff\ufb1d-\ufdff\ufe70-\ufefc]")
"""Hebrew, Arabic, and South and South-East Asian scripts, which matplotlib garbles before 3.11."""


@cache
def _characters(family: str) -> frozenset[int]:
    """The characters that a font has: none if it cannot be read, or has only bitmaps."""
    with suppress(OSError, RuntimeError, ValueError):
        font = FT2Font(findfont(FontProperties(family=[family]), fallback_to_default=False))
        return frozenset(font.get_charmap() if font.scalable else ())
    return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    installed = {font.name for font in fontManager.ttflist if "Last Resort" not in font.name}
    families = [_FAMILY, *sorted(installed, key=lambda name: ("Sans" not in name, name))]
    return next((name for name in families if ord(letter) in _characters(name)), None)


def _can_draw(text: str) -> bool:
    is_garbled = matplotlib.__version_info__ < (3, 11) and _NEEDS_SHAPING.search(text)
    return not is_garbled and all(map(_family_with, text))


def font_for(text: str) -> FontProperties:
    families = dict.fromkeys([_FAMILY, *filter(None, map(_family_with, text))])
    return FontProperties(family=list(families), size=_SIZE)


@lru_cache(maxsize=4096)
def text_width(text: str) -> float:
    pixels = RendererAgg(1, 1, DPI).get_text_width_height_descent(text, font_for(text), False)[0]
    return pixels * 72 / DPI


def _wrapped(text: str, width: float) -> list[str]:
    """The text broken at spaces, and within a word only if that is wider than a line."""
    if text_width(text) <= width:
        return [text]
    lines = [""]
    for word in re.findall(r"\S+\s*", text):
        for piece in [word] if text_width(word.rstrip()) <= width else word:
            if lines[-1] and text_width((lines[-1] + piece).rstrip()) > width:
                lines.append("")
            lines[-1] += piece
            if len(lines) > _MOST_LINES:
                return lines
    return [line.rstrip() for line in lines]


class Lettering:
    """The texts of one plot.

    One that cannot be drawn here, or that is far too long, is drawn as a number in brackets.
    `key` then explains the numbers, in a note for which Word finds the fonts.
    """

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def lines(self, text: str, width: float) -> list[str]:
        shown = printable(text)
        if _can_draw(shown) and len(lines := _wrapped(shown, width)) <= _MOST_LINES:
            return lines
        return [self._marks.setdefault(text, f"[{len(self._marks) + 1}]")]

    @property
    def key(self) -> str:
        return "; ".join(f"{mark} {text}" for text, mark in self._marks.items())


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
