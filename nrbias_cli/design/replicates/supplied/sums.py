"""Sums by pattern under supplied replicate weights, in one pass over the file's own columns.

The rows are put in the order of their patterns, and each pattern's rows then give one matrix
product, replicate weights times values. Any weighting that is constant within patterns follows from
those sums, without another look at the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, blocks, placed
from nrbias_cli.common.parallel import threaded
from nrbias_cli.fitting.matrix import Matrix

_PIECE_ROWS, _PIECE_COLUMNS = 32_000, 8
"""Unsorted weights become floats in pieces of this size, which stay in the cache. With smaller
ones, threads wait for each other."""
_SORTED_BYTES = 55_000_000
"""Rows are sorted in runs of this size. In shorter ones, a pattern has too few for its product to
pay. In longer ones, fetching them misses the cache."""
_FEW_SUMS = 40
"""Up to so many sums for each replicate, a column for each is quicker than sorting."""


@dataclass(frozen=True)
class SumsByPattern:
    """A matrix's weighted sums within the patterns that are `present` in a domain."""

    present: Ints
    full: Floats
    """Under the base weights. Shape (present, columns)."""
    replicated: Floats
    """Shape (present, replicates, columns)."""

    def __call__(self, block: range | None, factor: Floats) -> Floats:
        """The totals, once each pattern's weights have been multiplied by its factor."""
        if block is None:
            return factor[:, self.present] @ self.full
        in_block = self.replicated[:, block.start : block.stop]
        return np.einsum("rp,prk->rk", factor[:, self.present], in_block)


def sums_by_pattern(
    columns: Sequence[Floats], scale: Floats, patterns: Groups, matrix: Matrix, rows: Ints | None
) -> Floats:
    """sum_k columns_rk scale_k y_k within each pattern. Shape (patterns, columns, matrix.width).

    `patterns` and `matrix` have the `rows` of a domain, and `columns` and `scale` have all rows.
    """
    codes = patterns.codes
    total = np.zeros((patterns.size, len(columns), matrix.width))
    kind, sums_wanted = np.result_type(*{c.dtype for c in columns}), patterns.size * matrix.width

    def side_by_side(run: range) -> Floats:
        span = slice(run.start, run.stop)
        chosen = span if rows is None else rows[span]
        values = matrix.take(span).dense(scale[chosen])
        # Many sums are of nothing, such as those of respondents' patterns for another status.
        inside = codes[span] == np.arange(patterns.size)[:, None]
        pattern, column = np.nonzero((inside[:, None] & (values != 0)).any(axis=2))
        values, sums = values[column], np.zeros(total.shape)
        values *= inside[pattern]
        for part in blocks(len(columns), _PIECE_COLUMNS):
            some = slice(part.start, part.stop)
            weights = np.concatenate([c[chosen] for c in columns[some]], dtype=float)
            sums[pattern, some, column] = np.dot(weights.reshape(len(part), -1), values.T).T
        return sums

    def in_order(run: range) -> Floats:
        span = slice(run.start, run.stop)
        chosen, groups = span if rows is None else rows[span], Groups(codes[span], patterns.size)
        order, places = groups.sorting()
        values = matrix.take(span).placed(places).dense(placed(scale[chosen], places))
        weights = np.empty((len(columns), len(run)), kind)
        for line, column in zip(weights, columns, strict=True):
            # The copy brings the run into the cache, where it is sorted more quickly.
            column[chosen].astype(kind).take(order, out=line, mode="wrap")
        sums, ends = np.empty(total.shape), np.cumsum(groups.counts).tolist()
        for line, (start, end) in zip(sums, pairwise([0, *ends]), strict=True):
            np.matmul(weights[:, start:end].astype(float), values[:, start:end].T, out=line)
        return sums

    if sums_wanted <= _FEW_SUMS:
        return sum(threaded(side_by_side, blocks(len(codes), _PIECE_ROWS)), total)
    if matrix.width == 1:
        # One value a row is too little work to pay for sorting.
        places = slice(None) if rows is None else rows
        values = matrix.dense()[0] * scale[places]
        by_column = threaded(lambda column: patterns.sum(column[places] * values), columns)
        return np.array(list(by_column)).T[:, :, None]
    length = _SORTED_BYTES // (kind.itemsize * len(columns) + total.itemsize * matrix.width)
    for sums in threaded(in_order, blocks(len(codes), length)):
        total += sums
    return total
