"""Tells the numbers that surveys set aside for missing answers from amounts, by where they lie."""

from __future__ import annotations

import re

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.words import code_text

_CUSTOMARY = re.compile(
    r"-\d\d?|-10{6,}|-?(9[5-9]|9{2,}\d|9{3,}0+|9+\.9+\d?|6{2,}|7+|8+|9|214748364[78])"
)
_MOST_CODES = 6
_NARROWEST_GAP = 4
"""Less, as from 6 to 9, is a few points of a scale that nobody chose."""


def is_customary(number: float) -> bool:
    return bool(np.isfinite(number) and _CUSTOMARY.fullmatch(code_text(float(number))))


def far_codes(values: Floats) -> list[float]:
    """The customary codes at either end of some values that stand apart from the rest."""
    if not (len(values) and any(is_customary(end.reduce(values)) for end in (np.fmin, np.fmax))):
        return []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low, high = _count_customary(distinct), _count_customary(distinct[::-1])
    plain = distinct[low : len(distinct) - high]
    # Where amounts end in 9, as prices do, 999 is one of them.
    if len(plain) < 2 or np.mean(np.floor(np.abs(plain)) % 10 == 9) > 0.5:
        return []
    spread = plain[-1] - plain[0]
    # Codes below zero need no distance, unless they are the lower half of a scale.
    if plain[0] >= 0 and plain[-1] > -2 * distinct[0]:
        below = distinct[:low]
    else:
        below = _beyond_gap(distinct[: low + 1], counts, spread)
    above = _beyond_gap(distinct[::-1][: high + 1], counts[::-1], spread)
    # A 7 by itself is more often the days of a week.
    above = above[above > 0] if above.max(initial=0) > 7 else above[:0]
    return [*below[below < 0].tolist(), *above[::-1].tolist()]


def _count_customary(ordered: Floats) -> int:
    """How many of the first values are customary codes."""
    first = ordered[:_MOST_CODES]
    return next((at for at, value in enumerate(first) if not is_customary(value)), len(first))


def _beyond_gap(outermost: Floats, counts: Ints, spread: float) -> Floats:
    """Of some values, from the outside in, those beyond the last wide gap between them.

    A gap is wide at twice the `spread` of the amounts if one row lies beyond it. The more rows
    there are, the less they look like outliers: from four on, half the spread is enough.
    """
    gaps = np.abs(np.diff(outermost))
    rows = np.cumsum(counts[: len(gaps)])
    wide = np.flatnonzero((gaps * np.minimum(rows, 4) >= 2 * spread) & (gaps >= _NARROWEST_GAP))
    return outermost[: wide[-1] + 1 if len(wide) else 0]
