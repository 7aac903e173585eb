"""Replicates as multipliers: in replicate r, row k has the base weight m_rk d_k.

Multipliers are made for a block of replicates at a time, so rows x replicates is never held.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.common.errors import Problem
from nrbias_cli.common.messages import Text
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.matrix import Matrix

Sums = Callable[[range], Floats]
"""A function from a block of replicates to sum_k m_rk v_k in each pattern.

Shape (replicates, patterns).
"""
Totals = Callable[[range | None, Floats], Floats]
"""A function from a block and its patterns' adjustment factors f to sum_k f_rp(k) m_rk d_k y_k.

p(k) is row k's pattern. Shape (replicates, columns). In place of a block, None is the full sample.
"""

_TABLE_ENTRIES = 4_000_000
"""The largest table of sums by PSU and pattern that is kept: 32 MB. Beyond it, rows are summed."""
_CACHE_ENTRIES, _FEWEST_ROWS = 40_000, 256
"""Totals take about 300 kB at a time, to stay in the cache, but at least so many rows."""
_LEAST_SAVING = 4
"""Rows are first summed by PSU and pattern only if that leaves this many times fewer numbers."""
_ROWS_PER_ENTRY = 100
"""A block's size counts one entry for this many rows that it reads, so that threads share work."""


class Replicates(ABC):
    """A replication method: V = sum_r c_r (t_r - t)(t_r - t)'.

    t is the full sample's estimate, t_r the estimate from replicate r's base weights, and c_r that
    replicate's coefficient. A method gives the multipliers m, the coefficients and the degrees of
    freedom. The sums below follow from those, and a method may have faster ways to them.
    """

    method: str
    description: str
    """The method's name in a sentence."""
    coefficients: Floats
    """The coefficient c_r of each replicate."""
    sampling_units: Groups
    """The groups of rows that share a multiplier: PSUs, or single rows for supplied weights."""

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @abstractmethod
    def multipliers(self, block: range) -> Floats:
        """The multipliers m of a block of replicates. Shape (replicates, sampling units)."""

    def failures(self, block: range) -> Mapping[int, Problem]:
        """Why some of a block's multipliers could not be made, by their line."""
        return {}

    def describe(self, replicate: int) -> Text:
        return f"replicate {replicate + 1}"

    def df(self, psus: Psus, rows: Ints | None) -> float:
        return psus.df(rows)

    def entries_per_replicate(self, patterns: Groups) -> int:
        """The numbers held while one replicate is summed by pattern, to size a block."""
        rows = len(self.sampling_units.codes)
        if self._tabulates(patterns):
            return max(self.sampling_units.size, rows // _ROWS_PER_ENTRY)
        return rows

    def _tabulates(self, patterns: Groups) -> bool:
        return self.sampling_units.size * patterns.size <= _TABLE_ENTRIES

    def row_multipliers(self, block: range) -> Floats:
        return self.sampling_units.spread(self.multipliers(block))

    def pattern_sums(self, patterns: Groups, values: Floats) -> Sums:
        if not self._tabulates(patterns):
            return lambda block: patterns.sum(self.row_multipliers(block) * values)
        table = self.sampling_units.table(patterns, values)
        return lambda block: self.multipliers(block) @ table

    def pattern_totals(
        self, patterns: Groups, weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        """The adjusted totals of a matrix's columns. It has the `rows` of a domain, or all rows."""
        patterns, sampling_units, weight, matrix = self._condensed(patterns, weight, matrix, rows)
        pattern, values = patterns.codes, matrix.array()

        def totals(block: range | None, factor: Floats) -> Floats:
            if block is None:
                return (values @ (factor[0, pattern] * weight))[None]
            # With replicates on the last axis, looking a row up is one contiguous copy.
            factors, lookup = np.ascontiguousarray(factor.T), self._lookup(block, sampling_units)
            out = np.zeros((values.shape[0], len(block)))
            step = max(_CACHE_ENTRIES // len(block), _FEWEST_ROWS)
            for start in range(0, len(weight), step):
                run = slice(start, start + step)
                weights = factors.take(pattern[run], axis=0)
                weights *= lookup(run)
                out += (values[:, run] * weight[run]) @ weights
            return out.T

        return totals

    def _lookup(self, block: range, sampling_units: Groups) -> Callable[[slice], Floats]:
        """A function from a run of the items that `sampling_units` groups to their multipliers.

        Shape (items, replicates).
        """
        multipliers = np.ascontiguousarray(self.multipliers(block).T)
        return lambda run: multipliers.take(sampling_units.codes[run], axis=0)

    def condenses(self, patterns: Groups, matrix: Matrix) -> bool:
        """Whether sums by (unit, pattern) are far fewer numbers than the matrix has."""
        size = self.sampling_units.size * patterns.size
        return _LEAST_SAVING * size * matrix.width <= matrix.height * len(matrix.blocks)

    def _condensed(
        self, patterns: Groups, weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> tuple[Groups, Groups, Floats, Matrix]:
        """A domain's rows, or their sums by (unit, pattern)."""
        patterns, sampling_units = patterns.subset(rows), self.sampling_units.subset(rows)
        weight = weight if rows is None else weight[rows]
        if not self.condenses(patterns, matrix):
            return patterns, sampling_units, weight, matrix
        size = sampling_units.size * patterns.size
        sums = matrix.sums(weight, sampling_units.by(patterns))
        unit, pattern = np.divmod(np.arange(size), patterns.size)
        return (
            Groups(pattern, patterns.size),
            Groups(unit, sampling_units.size),
            np.ones(size),
            Matrix.of(sums),
        )


class BorrowedReplicates(Replicates):
    """Row k has the multipliers of the row `lenders[k]`: its original, or its parent."""

    def __init__(self, replicates: Replicates, lenders: Ints) -> None:
        self.lent, self.sampling_units = replicates, replicates.sampling_units.subset(lenders)
        self.method, self.description = replicates.method, replicates.description
        self.coefficients = replicates.coefficients

    def multipliers(self, block: range) -> Floats:
        return self.lent.multipliers(block)

    def describe(self, replicate: int) -> Text:
        return self.lent.describe(replicate)
