"""Jackknives that delete one PSU in each replicate.

Such a replicate differs from the full sample in one stratum: m = 1 + (s - 1) [stratum] - s [PSU],
with s = n_h / (n_h - 1). Any replicate sum is therefore the full sum, corrected by one stratum's
and one PSU's, and the work grows with rows plus replicates, not with their product.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, renumber
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, Text
from nrbias_cli.design.replicates.base import Replicates, Sums, Totals
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.matrix import Matrix

_CELLS_AT_ONCE = 64
"""Strata go together until they have about this many cells, or this many replicates."""


class Jackknife(Replicates):
    """One replicate for each PSU: Lohr et al., equations (2.8) and (2.9).

    In a stratum of n_h PSUs, the deleted one gets m = 0 and the others n_h / (n_h - 1). The
    coefficient is c = (1 - f) (n_h - 1) / n_h, where f is the stratum's sampling fraction, or the
    deleted PSU's own probability of selection.
    """

    method = "jackknife"
    description = "the delete-a-PSU jackknife"

    def __init__(self, psus: Psus) -> None:
        if psus.count > limits.JACKKNIFE_PSUS:
            raise NrbiasError(
                f"{psus.count:,} PSUs are over the jackknife's limit of {limits.JACKKNIFE_PSUS:,}.",
                "Use linearization or grouped_jackknife.",
            )
        self.psus, self.sampling_units = psus, psus.of_row
        sizes, fraction = psus.strata.spread(psus.sizes), self._fractions(psus)
        self.deleted = deleted = np.flatnonzero(self._deletes(psus) & (fraction < 1))
        """The PSU that each replicate deletes. Both are in the order of their strata."""
        self.stratum, sizes = psus.strata.codes[deleted], sizes[deleted]
        self.scale = sizes / np.maximum(sizes - 1, 1)
        """s = n_h / (n_h - 1), the multiplier of the other PSUs in each replicate's stratum."""
        self.coefficients = (1 - fraction[deleted]) * self._coefficient(sizes)

    def _deletes(self, psus: Psus) -> Mask:
        return np.ones(psus.count, bool)

    def _fractions(self, psus: Psus) -> Floats:
        return psus.psu_fractions

    def _coefficient(self, sizes: Ints) -> Floats:
        return np.maximum(sizes - 1, 1) / sizes

    def describe(self, replicate: int) -> Text:
        psu = self.psus.describe(self.deleted[replicate])
        return Message("the replicate that leaves out ", psu)

    def multipliers(self, block: range) -> Floats:
        replicates = slice(block.start, block.stop)
        same = self.psus.strata.codes == self.stratum[replicates, None]
        multipliers = np.where(same, self.scale[replicates, None], 1.0)
        multipliers[np.arange(len(block)), self.deleted[replicates]] = 0
        return multipliers

    def entries_per_replicate(self, patterns: Groups) -> int:
        return patterns.size

    def pattern_sums(self, patterns: Groups, values: Floats) -> Sums:
        psus = self.psus
        in_psus, in_strata = (
            _sums_of_owners(owners, patterns, values, self._tabulates(patterns))
            for owners in (psus.of_row, psus.strata.subset(psus.of_row.codes))
        )
        full = patterns.sum(values)

        def sums(block: range) -> Floats:
            replicates = slice(block.start, block.stop)
            stratum, psu = in_strata(self.stratum[replicates]), in_psus(self.deleted[replicates])
            # In this order a pattern that lies wholly in the deleted PSU comes to exactly zero,
            # since its three sums add the same rows in the same order.
            others = np.subtract(stratum, psu, out=psu)
            others *= self.scale[replicates, None]
            others += np.subtract(full, stratum, out=stratum)
            return others

        return sums

    def pattern_totals(
        self, patterns: Groups, weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        patterns, psus, weight, matrix = self._condensed(patterns, weight, matrix, rows)
        # A small domain has few of the patterns.
        codes, present = renumber(patterns.codes, patterns.size)
        has_all = len(present) == patterns.size
        sums = _ColumnSums(self, Groups(codes, len(present)), psus, weight, matrix)

        def totals(block: range | None, factor: Floats) -> Floats:
            factor = factor if has_all else factor.take(present, axis=1)
            unchanged = factor @ sums.full.T
            return unchanged if block is None else unchanged + sums.changes(block, factor)

        return totals


def require_pairs(psus: Psus, method: str) -> None:
    if (wrong := (psus.sizes > 2) & (psus.fraction < 1)).any():
        fault: Text = "the design has no strata"
        if psus.strata.size > 1:
            fault = Message("stratum ", psus.listed_strata(wrong), " has more")
        hint = "Use jackknife or grouped_jackknife, or pair the PSUs in variance strata."
        raise NrbiasError(
            Message(f"{method} needs two PSUs in each stratum, but ", fault, "."), hint
        )


def require_equal_probabilities(psus: Psus, method: str) -> None:
    if psus.probabilities is not None:
        raise NrbiasError(
            f"{method} cannot allow for an `fpc` that differs within a stratum.",
            "Use jackknife or linearization, or remove design.fpc.",
        )


class PairedJackknife(Jackknife):
    """One replicate for each stratum of two PSUs: Kott, equation (4.4).

    The first PSU gets m = 0 and the second m = 2, and c = 1 - f_h.
    """

    method = "paired_jackknife"
    description = "the paired jackknife"

    def _deletes(self, psus: Psus) -> Mask:
        require_pairs(psus, self.method)
        return psus.position == 0

    def _fractions(self, psus: Psus) -> Floats:
        """One replicate stands for both PSUs, so it takes the mean of their probabilities."""
        return psus.strata.spread(psus.fraction)

    def _coefficient(self, sizes: Ints) -> Floats:
        return np.ones(len(sizes))


class _OwnerCells:
    """The (owner, pattern) pairs that occur, in order. An owner is a stratum or a PSU."""

    def __init__(self, owners: Groups, patterns: Groups) -> None:
        pairs = owners.by(patterns)
        codes, distinct = renumber(pairs.codes, pairs.size)
        self.groups = Groups(codes, len(distinct))
        self.owner, self.pattern = np.divmod(distinct, patterns.size)


def _sums_of_owners(
    owners: Groups, patterns: Groups, values: Floats, in_table: bool
) -> Callable[[Ints], Floats]:
    """A function from owners, in ascending order, to a new array of their sums by pattern.

    An owner is a stratum or a PSU. Unless `in_table`, only the pairs that occur are kept.
    """
    if in_table:
        return partial(owners.table(patterns, values).take, axis=0)
    cells = _OwnerCells(owners, patterns)
    sums = cells.groups.sum(values)

    def lines(wanted: Ints) -> Floats:
        distinct, line = np.unique(wanted, return_inverse=True)
        span = slice(*np.searchsorted(cells.owner, [distinct[0], distinct[-1] + 1]).tolist())
        # The last line takes the owners in between, which have no replicate.
        position = np.full(distinct[-1] - distinct[0] + 1, len(distinct))
        position[distinct - distinct[0]] = np.arange(len(distinct))
        table = np.zeros((len(distinct) + 1, patterns.size))
        table[position[cells.owner[span] - distinct[0]], cells.pattern[span]] = sums[span]
        return table[line]

    return lines


class _ColumnSums:
    """The weighted sums of a matrix's columns, and how each replicate changes them.

    A stratum's sums by pattern are found once, and serve all its replicates.
    """

    def __init__(
        self, jackknife: Jackknife, patterns: Groups, psus: Groups, weight: Floats, matrix: Matrix
    ) -> None:
        self.jackknife, self.patterns = jackknife, patterns
        self.weight, self.matrix = weight, matrix
        self.cells = _OwnerCells(jackknife.psus.strata.subset(psus.codes), patterns)
        self.cell_sums = matrix.sums(weight, self.cells.groups)
        self.full = Groups(self.cells.pattern, patterns.size).sum(self.cell_sums)
        """The full sample's sums. Shape (columns, patterns)."""
        deleting = np.full(psus.size, -1)
        deleting[jackknife.deleted] = np.arange(len(jackknife.deleted))
        self.replicate = psus.spread(deleting)
        """The replicate that deletes each row, or -1."""

    def changes(self, block: range, factor: Floats) -> Floats:
        """sum_k (m_rk - 1) f_rp(k) d_k y_k, for the factors f. Shape (replicates, columns)."""
        scale = self.jackknife.scale[block.start : block.stop, None]
        return (scale - 1) * self._in_stratum(block, factor) - scale * self._in_psu(block, factor)

    def _in_stratum(self, block: range, factor: Floats) -> Floats:
        cells, sums = self.cells, np.empty((len(block), self.matrix.width))
        strata = self.jackknife.stratum[block.start : block.stop]
        distinct, firsts = np.unique(strata, return_index=True)
        # A small domain has few cells in each stratum, so neighbouring strata go together.
        step = max(_CELLS_AT_ONCE * self.jackknife.psus.strata.size // max(len(cells.owner), 1), 1)
        step = min(step, max(_CELLS_AT_ONCE * len(distinct) // len(block), 1))
        for first, end in pairwise([*firsts[::step].tolist(), len(block)]):
            low, high = cells.owner.searchsorted([strata[first], strata[end - 1] + 1]).tolist()
            factors = factor[first:end].take(cells.pattern[low:high], axis=1)
            if step > 1:
                factors = np.where(strata[first:end, None] == cells.owner[low:high], factors, 0)
            sums[first:end] = factors @ self.cell_sums[:, low:high].T
        return sums

    def _in_psu(self, block: range, factor: Floats) -> Floats:
        inside = (self.replicate >= block.start) & (self.replicate < block.stop)
        chosen = None if inside.all() else np.flatnonzero(inside)
        line = Groups(self.replicate - block.start, len(block)).subset(chosen)
        weights = factor.take(line.by(self.patterns.subset(chosen)).codes)
        weights *= self.weight if chosen is None else self.weight[chosen]
        return self.matrix.take(chosen).sums(weights, line).T
