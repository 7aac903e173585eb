"""Chooses fonts for a picture's texts, and measures and wraps them. Lengths are in points."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache, lru_cache

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font

from nrbias_cli.common.words import printable

DPI = 200
LINE_HEIGHT = 9.5
_SIZE = 7.5
_FAMILY = "DejaVu Sans"
"""A font that matplotlib brings, so Latin, Greek and Cyrillic look the same on any machine."""
_MOST_LINES = 5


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

    One that no installed font can draw, or that is far too long, is drawn as a number in brackets.
    `key` then explains the numbers, in a note for which Word finds the fonts.
    """

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def lines(self, text: str, width: float) -> list[str]:
        shown = printable(text)
        if all(map(_family_with, shown)) and len(lines := _wrapped(shown, width)) <= _MOST_LINES:
            return lines
        return [self._marks.setdefault(text, f"[{len(self._marks) + 1}]")]

    @property
    def key(self) -> str:
        return "; ".join(f"{mark} {text}" for text, mark in self._marks.items())
