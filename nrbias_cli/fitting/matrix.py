"""Matrices whose columns are numbers and category indicators, held in that compact form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, placed
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded

_DENSE_ENTRIES = 20_000_000
"""Up to this size, 160 MB, a dense array's faster products are worth its memory."""
_DENSE_COLUMNS_PER_BLOCK = 8
"""With so few columns in a block, a sparse array would save too little to be worth it."""
_MOST_COLUMNS_PER_BLOCK, _SMALL_ENTRIES = 30, 500_000
"""With more columns in a block, dense products are the slower, unless they take less time than
importing SciPy's sparse arrays."""
_SPARSE_SUMS = 2_000_000
"""Fewer sums by group than these, 16 MB, are quicker to work with as a dense array."""
_CACHE_ENTRIES, _FEWEST_ROWS = 100_000, 1000
"""A cross-product takes about 800 kB at a time, to stay in the cache, but at least so many rows."""


@dataclass(frozen=True)
class Block:
    """`width` columns. Row k has values[k] in column codes[k], and zero in the others."""

    codes: Ints | None = None
    """Each row's column, or None if there is only one."""
    values: Floats | None = None
    """Each row's value, or None if all are 1."""
    width: int = 1

    def take(self, rows: Ints | slice | None) -> Block:
        if rows is None:
            return self
        codes = None if self.codes is None else self.codes[rows]
        return Block(codes, None if self.values is None else self.values[rows], self.width)

    def sums(self, weights: Floats, groups: Groups | None) -> Floats:
        if self.values is not None and self.codes is None and groups is None:
            return np.array([np.dot(weights, self.values)], float)
        values = weights if self.values is None else weights * self.values
        if self.codes is None:
            return np.array([values.sum() if groups is None else groups.sum(values)], float)
        if groups is None:
            return np.bincount(self.codes, values, self.width)
        keys = np.multiply(self.codes, groups.size, dtype=np.intp)
        keys += groups.codes
        return np.bincount(keys, values, self.width * groups.size).reshape(self.width, -1)


class Matrix:
    """Blocks side by side. Arrays made from it are (columns, rows)."""

    def __init__(self, blocks: Sequence[Block], height: int) -> None:
        self.blocks = list(blocks)
        self.height = height
        self.starts = list(accumulate((block.width for block in self.blocks), initial=0))
        self.width: int = self.starts[-1]

    @staticmethod
    def of(columns: Floats) -> Matrix:
        return _Dense(columns)

    @property
    def is_narrow(self) -> bool:
        """Whether the blocks have so few columns that a sparse array would save little."""
        return self.width <= _DENSE_COLUMNS_PER_BLOCK * len(self.blocks)

    def has_sparse_sums(self, groups: Groups) -> bool:
        """Whether the columns' sums within the groups are better kept in a sparse array."""
        return self.width * groups.size >= _SPARSE_SUMS and not self.is_narrow

    def take(self, rows: Ints | slice | None) -> Matrix:
        if rows is None:
            return self
        height = len(range(self.height)[rows] if isinstance(rows, slice) else rows)
        return Matrix([block.take(rows) for block in self.blocks], height)

    def placed(self, places: Ints) -> Matrix:
        """The matrix with row k moved to places[k]."""

        def move(block: Block) -> Block:
            parts = block.codes, block.values
            codes, values = (None if part is None else placed(part, places) for part in parts)
            return Block(codes, values, block.width)

        return Matrix([move(block) for block in self.blocks], self.height)

    def pieces(self, width: int) -> list[Matrix]:
        """Consecutive blocks, about `width` columns at a time."""
        pieces: dict[int, list[Block]] = {}
        for start, block in zip(self.starts, self.blocks, strict=False):
            pieces.setdefault(start // max(width, 1), []).append(block)
        return [Matrix(blocks, self.height) for blocks in pieces.values()]

    def sums(self, weights: Floats, groups: Groups | None = None) -> Floats:
        """Weighted column sums: (columns,), or (columns, groups)."""
        parts = threaded(
            lambda block: block.sums(weights, groups), self.blocks, self.height > THREADED_LENGTH
        )
        return np.concatenate(list(parts))

    def dense(self, scale: Floats | float = 1.0) -> Floats:
        """The matrix as a dense array, with each row multiplied by its `scale`."""
        out = np.empty((self.width, self.height))
        for start, block in zip(self.starts, self.blocks, strict=False):
            values = 1.0 if block.values is None else block.values
            if block.codes is None:
                np.multiply(values, scale, out=out[start])
            else:
                places = np.multiply(block.codes, self.height, dtype=np.intp)
                places += np.arange(self.height)
                lines = out[start : start + block.width].reshape(-1)
                lines.fill(0)
                lines[places] = values * scale
        return out

    def array(self) -> Any:
        """The matrix as a dense array, or as a SciPy sparse one if it is large and mostly zeros."""
        is_very_wide = self.width > _MOST_COLUMNS_PER_BLOCK * len(self.blocks)
        most = _SMALL_ENTRIES if is_very_wide else _DENSE_ENTRIES
        if self.is_narrow or self.width * self.height <= most:
            return self.dense()
        from scipy import sparse

        index = np.zeros((self.height, len(self.blocks)), np.int64)
        values = np.ones(index.shape)
        for i, (start, block) in enumerate(zip(self.starts, self.blocks, strict=False)):
            index[:, i] = start if block.codes is None else start + block.codes
            if block.values is not None:
                values[:, i] = block.values
        ends = np.arange(self.height + 1) * len(self.blocks)
        return sparse.csc_array((values.ravel(), index.ravel(), ends), (self.width, self.height))

    def sparse_sums(self, weights: Floats, groups: Groups) -> Any:
        """Weighted column sums within groups, in a SciPy sparse array. Shape (columns, groups)."""
        from scipy import sparse

        values = [weights if b.values is None else weights * b.values for b in self.blocks]
        lines = [
            np.full(self.height, start) if block.codes is None else start + block.codes
            for start, block in zip(self.starts, self.blocks, strict=False)
        ]
        places = np.concatenate(lines), np.tile(groups.codes, len(lines))
        return sparse.csr_array((np.concatenate(values), places), (self.width, groups.size))


class _Dense(Matrix):
    """A matrix whose columns are an array's lines. If it is small, they are summed all at once."""

    def __init__(self, columns: Floats) -> None:
        super().__init__([Block(values=column) for column in columns], columns.shape[1])
        self._columns, self._is_small = columns, columns.size <= _CACHE_ENTRIES

    def take(self, rows: Ints | slice | None) -> Matrix:
        if rows is None or not self._is_small:
            return super().take(rows)
        return _Dense(self._columns[:, rows])

    def sums(self, weights: Floats, groups: Groups | None = None) -> Floats:
        if groups is None or not self._is_small:
            return super().sums(weights, groups)
        return groups.sum(self._columns * weights)


def dense(array: Any) -> Floats:
    """A NumPy array from one that may be sparse."""
    return array if isinstance(array, np.ndarray) else array.toarray()


def cross(left: Any, weights: Floats, right: Any) -> Floats:
    """sum_k w_k left_k right_k', for dense or sparse (columns, rows) arrays."""
    if not isinstance(left, np.ndarray):
        product = left.multiply(weights).tocsr() @ right.T
        return dense(product)
    if not isinstance(right, np.ndarray):
        return cross(right, weights, left).T
    out = np.zeros((len(left), len(right)))
    step = max(_CACHE_ENTRIES // max(len(left), 1), _FEWEST_ROWS)
    for start in range(0, len(weights), step):
        rows = slice(start, start + step)
        out += (left[:, rows] * weights[rows]) @ right[:, rows].T
    return out


def independent_columns(gram: Floats, order: Ints, tolerance: float = 1e-10) -> Ints:
    """The columns that are no combination of those before them in `order`, in their own order.

    A Cholesky factorization of the Gram matrix that passes over the pivots that vanish.
    """
    scale = np.sqrt(np.abs(np.diag(gram)))
    order = order[scale[order] > 0]
    unit = gram[np.ix_(order, order)] / np.outer(scale[order], scale[order])
    factor = np.zeros_like(unit)
    kept: list[int] = []
    for j in range(len(order)):
        done = factor[: len(kept), j:]
        rest = unit[j, j:] - done[:, 0] @ done
        if rest[0] > tolerance:
            factor[len(kept), j:] = rest / np.sqrt(rest[0])
            kept.append(j)
    return np.sort(order[kept])
