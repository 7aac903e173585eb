"""The rows that a mean rests on, where they are fewer than the rows that have a value."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints

_FIRST_ROWS = 1000
"""Among so many rows, most amounts show that they have more than two values."""


def holders(values: Floats) -> Ints | None:
    """0 and 1 for a number's two values, or else 1 where it is not zero. Other rows get -1.

    None if it has more values and no zero, so that every row adds to its total.
    """
    first = values[:_FIRST_ROWS]
    ends = np.fmin.reduce(first, initial=np.inf), np.fmax.reduce(first, initial=-np.inf)
    if not ((ends[0] < first) & (first < ends[1])).any():
        low, high = values == np.fmin.reduce(values), values == np.fmax.reduce(values)
        if (low | high | np.isnan(values)).all():
            return (low | high).astype(np.int8) + high - 1
    if (zero := values == 0).any():
        return 2 * (~zero & ~np.isnan(values)).astype(np.int8) - 1
    return None


def fewest_in_a_category(codes: Ints) -> int:
    """The rows of the rarest category that occurs, or 0 if none does. -1 is no category."""
    counts = np.bincount(codes[codes >= 0])
    return int(counts[counts > 0].min()) if counts.any() else 0


def fewest_behind(values: Floats) -> int:
    """The fewest rows that the mean of these values rests on."""
    codes, known = holders(values) if len(values) else None, int((~np.isnan(values)).sum())
    return known if codes is None else fewest_in_a_category(codes) or known
