"""Array types, and the grouping of rows that every layer uses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]
Texts = NDArray[Any]

WORKING_ENTRIES = 4_000_000
"""Work on many estimates at once is cut so that a temporary array stays near this size: 32 MB."""
_CACHE_ROWS = 65_536
"""The rows in one of the `cache_runs`. With shorter runs, threads wait for each other."""
_FEW_GROUPS = 32
"""Up to this many groups, a product with their indicators is faster than counting into bins."""
_INDICATOR_ENTRIES = 2_000_000
"""The largest matrix of indicators that is kept for such products: 16 MB."""
_FEW_ITEMS = 1000
"""Below this many items, one count over all lines beats Python's loop over the lines."""
_TABLE_PER_KEY, _SMALL_TABLE = 4, 1024
"""A table of all possible keys beats sorting while it is about this much longer than the keys."""
_EXACT_WHOLE_NUMBERS = 1e15
"""Below this, a float holds every whole number exactly."""


def renumber(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Number the distinct `keys`, which lie in range(bound), in order: (codes, distinct keys)."""
    if bound > _TABLE_PER_KEY * len(keys) + _SMALL_TABLE:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    seen = np.zeros(bound, bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    if len(distinct) == bound:
        return keys, distinct
    numbers = np.empty(bound, np.intp)
    numbers[distinct] = np.arange(len(distinct))
    return numbers.take(keys), distinct


def distinct_values(values: Floats) -> tuple[Ints, Floats]:
    """Number the distinct values in order, with -1 for NaN: (codes, distinct values)."""
    missing = np.isnan(values)
    if missing.any():
        codes = np.full(len(values), -1)
        codes[~missing], distinct = distinct_values(values[~missing])
        return codes, distinct
    low, high = (values.min(), values.max()) if len(values) else (np.inf, np.inf)
    if max(abs(low), abs(high)) < _EXACT_WHOLE_NUMBERS:
        whole = values.astype(np.intp)
        if np.array_equal(whole, values):
            codes, keys = renumber(whole - int(low), int(high - low) + 1)
            return codes, keys + low
    distinct, codes = np.unique(values, return_inverse=True)
    return codes, distinct


def divide(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """top / bottom, with `otherwise` where bottom is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        out = np.asarray(np.divide(top, bottom, order="C"))
    np.copyto(out, otherwise, where=np.equal(bottom, 0))
    return out


def first_of(*cases: tuple[Mask | bool, Texts | str]) -> Texts:
    """Each item gets the text of the first case that holds for it, or else none."""
    texts = np.full(np.shape(cases[0][0]), "", object)
    for holds, text in reversed(cases):
        np.copyto(texts, np.asarray(text, object), where=holds)
    return texts


def stacked(arrays: Sequence[Floats]) -> Floats:
    """The arrays along a new first axis. A single one, which may be large, is not copied."""
    return np.array(arrays) if len(arrays) > 1 else arrays[0][None]


def placed(values: Floats, places: Ints) -> Floats:
    """A new array with values[k] at places[k]. To sort into groups, this is twice as fast as
    fetching the values in their new order.
    """
    out = np.empty(len(values), values.dtype)
    out[places] = values
    return out


def blocks(count: int, size: int) -> list[range]:
    """Cut range(count) into nearly equal pieces of at most `size`."""
    pieces = -(-count // max(size, 1))
    return [range(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def cache_runs(count: int) -> list[slice]:
    """Runs of rows, for several operations in a row whose arrays then stay in the cache."""
    return [slice(run.start, run.stop) for run in blocks(count, _CACHE_ROWS)]


class Groups:
    """A partition of n items into `size` groups. Methods act on the last axis of an array."""

    def __init__(self, codes: Ints, size: int) -> None:
        self.codes = codes.astype(np.intp, copy=False)
        self.size = size

    @staticmethod
    def crossing(parts: Sequence[tuple[Ints, int]], count: int) -> Groups:
        """The combinations that occur of several (codes, number of codes), in order."""
        # Narrow keys halve the memory that each pass goes through.
        is_narrow = math.prod(size for _, size in parts) < 2**31
        keys: Ints = np.zeros(count, np.int32 if is_narrow else np.intp)
        bound = 1
        for codes, size in parts:
            if bound * size > 2**62:
                keys, distinct = renumber(keys, bound)
                bound = len(distinct)
            keys *= size
            keys += codes
            bound *= size
        keys, distinct = renumber(keys.astype(np.intp, copy=False), bound)
        return Groups(keys, len(distinct))

    def by(self, other: Groups) -> Groups:
        """The crossing with the `other` groups, with every pair in order, empty or not."""
        keys = self.codes * other.size
        keys += other.codes
        return Groups(keys, self.size * other.size)

    def table(self, other: Groups, values: Floats) -> Floats:
        """The values' sums in each pair of a group and an `other`. Shape (groups, other groups)."""
        return self.by(other).sum(values).reshape(self.size, other.size)

    def order(self) -> Ints:
        """The items' indices, sorted by group."""
        # NumPy sorts small integers by their digits, in linear time.
        return np.argsort(self.codes.astype(np.min_scalar_type(self.size)), kind="stable")

    def sorting(self) -> tuple[Ints, Ints]:
        """The items' indices sorted by group, and each item's place in that order."""
        order = self.order()
        return order, placed(np.arange(len(order)), order)

    def split(self, values: Floats) -> list[Floats]:
        """Each group's values."""
        return np.split(values[self.order()], np.cumsum(self.counts)[:-1])

    @cached_property
    def members(self) -> Ints:
        """One item of each group."""
        members = np.zeros(self.size, np.intp)
        members[self.codes] = np.arange(len(self.codes))
        return members

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=self.size)

    @cached_property
    def _indicators(self) -> Floats:
        return np.eye(self.size)[self.codes]

    def sparse_indicators(self, values: Floats | None = None) -> Any:
        """A SciPy array with each item's value, by default 1, in its group's column."""
        from scipy import sparse

        count = len(self.codes)
        entries = np.ones(count) if values is None else values, self.codes, np.arange(count + 1)
        return sparse.csr_array(entries, (count, self.size))

    def sum(self, values: Floats) -> Floats:
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.size).astype(float, copy=False)
        count = len(self.codes)
        if self.size <= _FEW_GROUPS and count * self.size <= _INDICATOR_ENTRIES:
            return values @ self._indicators
        if count < _FEW_ITEMS:
            keys = np.arange(len(values))[:, None] * self.size + self.codes
            sums = np.bincount(keys.ravel(), values.ravel(), len(values) * self.size)
            return sums.reshape(len(values), self.size)
        out = np.empty((len(values), self.size))
        for row, line in zip(out, values, strict=True):
            row[:] = np.bincount(self.codes, line, self.size)
        return out

    def spread(self, values: Floats) -> Floats:
        """Give each item its group's value."""
        return np.take(values, self.codes, axis=-1)

    def pick(self, values: Floats) -> Floats:
        """Each group's value of something that is the same for all its items."""
        return np.take(values, self.members, axis=-1)

    def codes_of(self, items: slice) -> Ints | slice:
        """An index that gives some neighbouring items their groups' values."""
        return self.codes[items]

    def subset(self, items: Ints | None) -> Groups:
        """The partition of only some of the items. The groups keep their numbers."""
        return self if items is None else Groups(self.codes[items], self.size)


class Singletons(Groups):
    """The partition that puts each item in a group of its own."""

    def __init__(self, count: int) -> None:
        super().__init__(np.arange(count), count)

    def sum(self, values: Floats) -> Floats:
        return values.astype(float, copy=False)

    def spread(self, values: Floats) -> Floats:
        return values

    pick = spread

    def codes_of(self, items: slice) -> Ints | slice:
        return items
