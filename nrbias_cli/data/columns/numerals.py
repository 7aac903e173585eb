"""Numbers as text files spell them, with a decimal point or comma and thousands separators."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from nrbias_cli.common.arrays import Floats

_SPACES = " \u00a0\u202f\u2009'\u2019"
_MINUS = "\u2212"
_PLAIN = re.compile(r"[-+.0-9eE\n]*")


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}([{other}{_SPACES}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    whole = rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?"
    return re.compile(rf"[-+{_MINUS}]?(?:{whole}|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS = {
    decimal: (
        _pattern(decimal, other),
        str.maketrans({decimal: ".", _MINUS: "-"} | dict.fromkeys(other + _SPACES)),
    )
    for decimal, other in (".,", ",.")
}


def parse_numbers(texts: Sequence[str], decimal: str | None) -> Floats:
    """Each text's value with this decimal mark, or NaN. With None, no number has a comma."""
    if decimal is None:
        return parse_numbers(["no" if "," in text else text for text in texts], ".")
    if decimal == "." and _PLAIN.fullmatch("\n".join(texts)):
        try:
            return np.array(texts, float)
        except ValueError:
            pass
    pattern, plain = _FORMS[decimal]
    return np.array(
        [float(text.translate(plain)) if pattern.fullmatch(text) else np.nan for text in texts]
    )


def _readings(texts: Sequence[str]) -> list[tuple[str, bool, bool]]:
    """The texts that hold a mark, and whether each is a number with a point, and with a comma."""
    point, comma = _FORMS["."][0], _FORMS[","][0]
    marked = (text for text in texts if "." in text or "," in text)
    return [(t, bool(point.fullmatch(t.strip())), bool(comma.fullmatch(t.strip()))) for t in marked]


def decimal_evidence(texts: Sequence[str]) -> str | None:
    """The decimal mark, if some numbers can have only the one and none only the other."""
    marks = {"." if point else "," for _, point, comma in _readings(texts) if point != comma}
    return marks.pop() if len(marks) == 1 else None


def is_numeral(text: str) -> bool:
    """Whether a text is a number with one decimal mark or the other."""
    return any(pattern.fullmatch(text) for pattern, _ in _FORMS.values())


def ambiguous_number(texts: Sequence[str]) -> str | None:
    """A text such as 1,234 that is a number either way."""
    return next((text for text, point, comma in _readings(texts) if point and comma), None)
