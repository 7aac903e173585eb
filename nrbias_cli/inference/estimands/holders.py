"""The rows that a mean rests on, where they are fewer than the rows that have a value."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints

_FIRST_ROWS = 1000
"""Among so many rows, most amounts show that they have more than two values."""


def holders(values: Floats) -> Ints | None:
    """Each row's category among those that a variable's mean rests on, or -1 if it is in none.

    A variable with two values has the categories 0 and 1. One with more has the category 1, where
    it is not zero. If it is never zero, every row adds to its total, and the result is None.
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
    """The number of rows in the rarest category that occurs, or 0. The code -1 is no category."""
    counts = np.bincount(codes[codes >= 0])
    return int(counts[counts > 0].min()) if counts.any() else 0


def fewest_behind(values: Floats) -> int:
    """The fewest rows that the mean of these values rests on."""
    codes, known = holders(values) if len(values) else None, int((~np.isnan(values)).sum())
    return known if codes is None else fewest_in_a_category(codes) or known
