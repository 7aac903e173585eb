"""Phrases and number formats shared by messages and reports."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str | int], most: int = 5, total: int | None = None) -> str:
    """`a, b and c`, or `a, b, c, d, e and 7 more`."""
    shown = [str(item) for item in items[:most]]
    rest = (len(items) if total is None else total) - len(shown)
    if rest > 0:
        shown.append(f"{rest:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def capitalized(text: str) -> str:
    """The text with a capital first letter, unless it starts with a word such as iPhone."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]


def quoted(text: object) -> str:
    """A name or a text of the spec in quotes, cut to a length that a message can carry.

    A value from the data goes into a message as a `messages.Value` instead. Apostrophes that could
    pass for the closing quote are doubled, as in YAML.
    """
    whole = str(text)
    cut = whole if len(whole) <= 70 else whole[:67] + "..."
    return "'" + (cut.replace("'", "''") if re.search(r"'(?!\w)", cut) else cut) + "'"


def listed_quoted(items: Iterable[object], most: int = 5) -> str:
    return listed([quoted(item) for item in items], most)


def composed(text: str) -> str:
    """The text with each accented letter as one character. macOS stores letter and accent apart."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def folded(text: str) -> str:
    """The form in which texts are equal that differ only in case, spaces around, or `composed`."""
    return composed(text).strip().casefold()


def nearest(word: str, choices: Iterable[str]) -> str | None:
    by_fold = {folded(choice): choice for choice in choices}
    near = difflib.get_close_matches(folded(word)[:200], by_fold, n=1, cutoff=0.6)
    return by_fold[near[0]] if near else None


def suggestion(word: str, choices: Iterable[str], noun: str = "choices") -> str:
    """Name the nearest choice, or else the first few."""
    choices = list(dict.fromkeys(choices))
    if (near := nearest(word, choices)) is not None:
        return f"Did you mean {quoted(near)}?"
    return f"The {noun} are {listed_quoted(choices, 16)}." if choices else ""


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    risky = text[:1] in ("\t", "\r") or text.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{text}" if risky and not NUMBER.fullmatch(text) else text


def code_text(number: float) -> str:
    """A numeric code as it is shown: `1`, never `1.0`."""
    return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(float(number))


def figure(value: float | None, digits: int = 4, signed: bool = False) -> str:
    """A number rounded for reading, without an exponent where that is practical."""
    if value is None or math.isnan(value):
        return ""
    if value == 0 or math.isinf(value):
        return f"{abs(value) if value == 0 else value:g}"
    sign = "+" if signed else ""
    size = math.floor(math.log10(abs(value)))
    if not -6 <= size < 12:
        return f"{value:{sign}.{digits - 1}e}"
    return f"{value:{sign},.{max(digits - 1 - size, 0)}f}"


def percent(share: float | None) -> str:
    if share is None or math.isnan(share):
        return ""
    if 0.9995 <= share < 1 - 1e-12:
        return ">99.9%"
    return f"{share:,.1%}"


def p_text(p: float | None) -> str:
    if p is None or math.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def rate_and_threshold(rate: float, threshold: float) -> tuple[str, str]:
    """A rate and a threshold as percentages, with enough decimals to show the rate is lower."""
    decimals = next((d for d in range(1, 12) if round(100 * rate, d) < 100 * threshold - 1e-11), 12)
    return f"{rate:.{decimals}%}", f"{100 * threshold:.10g}%"
