"""Replicates as multipliers: in replicate r, row k has the base weight m_rk d_k.

Multipliers are made for a block of replicates at a time, so rows x replicates is never held.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from nrbias_cli.arrays import Floats, Groups, Ints
from nrbias_cli.design.psus import Psus
from nrbias_cli.fitting.matrix import Matrix

Sums = Callable[[range], Floats]
"""From a block of replicates to sum_k m_rk v_k within each pattern: (B, patterns)."""
Totals = Callable[[range | None, Floats], Floats]
"""From a block and its factors f (B, patterns) to sum_k f_rp(k) m_rk d_k y_k: (B, columns).

Block None is the full sample.
"""

_TABLE_ENTRIES = 4_000_000
_CACHED_ENTRIES = 100_000


class Replicates(ABC):
    """V = sum_r c_r (t_r - t)(t_r - t)'."""

    method: str
    description: str
    """The method's name in a sentence."""
    coefficients: Floats
    carriers: Groups
    """Rows that share a multiplier: their PSUs, as a rule."""

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @abstractmethod
    def multipliers(self, block: range) -> Floats:
        """(B, carriers)."""

    def describe(self, replicate: int) -> str:
        return f"replicate {replicate + 1}"

    def df(self, psus: Psus, rows: Ints | None) -> float:
        return psus.df(rows)

    def width(self, patterns: Groups) -> int:
        """The numbers held for each replicate of a block, while patterns are being summed."""
        return self.carriers.size if self._tabulates(patterns) else len(self.carriers.codes)

    def _tabulates(self, patterns: Groups) -> bool:
        return self.carriers.size * patterns.size <= _TABLE_ENTRIES

    def row_multipliers(self, block: range) -> Floats:
        return self.carriers.spread(self.multipliers(block))

    def pattern_sums(self, patterns: Groups, values: Floats) -> Sums:
        carriers = self.carriers
        if not self._tabulates(patterns):
            return lambda block: patterns.sum(self.row_multipliers(block) * values)
        cells = Groups(
            carriers.codes * patterns.size + patterns.codes, carriers.size * patterns.size
        )
        table = cells.sum(values).reshape(carriers.size, patterns.size)
        return lambda block: self.multipliers(block) @ table

    def pattern_totals(
        self, patterns: Groups, weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        """`matrix` has the `rows` of a domain, or all rows."""
        patterns, carriers, weight, matrix = self._condensed(patterns, weight, matrix, rows)
        pattern, carrier, values = patterns.codes, carriers.codes, matrix.array()

        def totals(block: range | None, factor: Floats) -> Floats:
            multipliers = np.ones((1, carriers.size)) if block is None else self.multipliers(block)
            out = np.zeros((len(factor), values.shape[0]))
            step = max(_CACHED_ENTRIES // len(factor), 256)
            for start in range(0, len(weight), step):
                run = slice(start, start + step)
                weights = factor.take(pattern[run], axis=1)
                weights *= multipliers.take(carrier[run], axis=1)
                weights *= weight[run]
                out += weights @ values[:, run].T
            return out

        return totals

    def _condensed(
        self, patterns: Groups, weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> tuple[Groups, Groups, Floats, Matrix]:
        """A domain's rows, summed to (carrier, pattern) where that leaves far fewer."""
        patterns, carriers = patterns.subset(rows), self.carriers.subset(rows)
        weight = weight if rows is None else weight[rows]
        size = carriers.size * patterns.size
        if size * matrix.width > len(weight) * len(matrix.blocks) // 4:
            return patterns, carriers, weight, matrix
        sums = matrix.sums(weight, Groups(carriers.codes * patterns.size + patterns.codes, size))
        carrier, pattern = np.divmod(np.arange(size), patterns.size)
        return (
            Groups(pattern, patterns.size),
            Groups(carrier, carriers.size),
            np.ones(size),
            Matrix.of(sums),
        )
