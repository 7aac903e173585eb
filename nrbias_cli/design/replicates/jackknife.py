"""Jackknives that delete one PSU in each replicate."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, renumber
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import listed_quoted
from nrbias_cli.design.replicates.base import Replicates, Sums, Totals
from nrbias_cli.design.replicates.jackknife_sums import Deletions, column_sums, sums_of_owners
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.matrix import Matrix


class Jackknife(Replicates):
    """One replicate for each PSU: Lohr et al., equations (2.8) and (2.9).

    In a stratum of n_h PSUs, the deleted one gets m = 0 and the others n_h / (n_h - 1). The
    coefficient is c = (1 - f_h) (n_h - 1) / n_h, for the sampling fraction f_h.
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
        sizes, fraction = psus.strata.spread(psus.sizes), psus.strata.spread(psus.fraction)
        deleted = np.flatnonzero(self._deletes(psus) & (fraction < 1))
        sizes = sizes[deleted]
        self.deletions = Deletions(psus.strata, deleted, sizes / np.maximum(sizes - 1, 1))
        self.coefficients = (1 - fraction[deleted]) * self._coefficient(sizes)

    def _deletes(self, psus: Psus) -> Mask:
        return np.ones(psus.count, bool)

    def _coefficient(self, sizes: Ints) -> Floats:
        return np.maximum(sizes - 1, 1) / sizes

    def describe(self, replicate: int) -> str:
        return f"the replicate that leaves out {self.psus.describe(self.deletions.psu[replicate])}"

    def multipliers(self, block: range) -> Floats:
        deletions, own = self.deletions, slice(block.start, block.stop)
        same = self.psus.strata.codes == deletions.stratum[own, None]
        multipliers = np.where(same, deletions.scale[own, None], 1.0)
        multipliers[np.arange(len(block)), deletions.psu[own]] = 0
        return multipliers

    def entries_per_replicate(self, patterns: Groups) -> int:
        return patterns.size

    def pattern_sums(self, patterns: Groups, values: Floats) -> Sums:
        deletions, psus = self.deletions, self.psus
        in_psus, in_strata = (
            sums_of_owners(owners, patterns, values, self._tabulates(patterns))
            for owners in (psus.of_row, psus.strata.subset(psus.of_row.codes))
        )
        full = patterns.sum(values)

        def sums(block: range) -> Floats:
            own = slice(block.start, block.stop)
            stratum, psu = in_strata(deletions.stratum[own]), in_psus(deletions.psu[own])
            # In this order a pattern that lies wholly in the deleted PSU comes to exactly zero,
            # since its three sums add the same rows in the same order.
            others = np.subtract(stratum, psu, out=psu)
            others *= deletions.scale[own, None]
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
        sums = column_sums(self.deletions, Groups(codes, len(present)), psus, weight, matrix)

        def totals(block: range | None, factor: Floats) -> Floats:
            factor = factor if has_all else factor.take(present, axis=1)
            unchanged = factor @ sums.full.T
            return unchanged if block is None else unchanged + sums.changes(block, factor)

        return totals


def require_pairs(psus: Psus, method: str) -> None:
    if (wrong := (psus.sizes > 2) & (psus.fraction < 1)).any():
        names = listed_quoted(psus.stratum_names[h] for h in np.flatnonzero(wrong))
        found = f"stratum {names} has more" if psus.strata.size > 1 else "the design has no strata"
        hint = "Use jackknife or grouped_jackknife, or pair the PSUs in variance strata."
        raise NrbiasError(f"{method} needs two PSUs in each stratum, but {found}.", hint)


class PairedJackknife(Jackknife):
    """One replicate for each stratum of two PSUs: Kott, equation (4.4).

    The first PSU gets m = 0 and the second m = 2, and c = 1 - f_h.
    """

    method = "paired_jackknife"
    description = "the paired jackknife"

    def _deletes(self, psus: Psus) -> Mask:
        require_pairs(psus, self.method)
        return psus.position == 0

    def _coefficient(self, sizes: Ints) -> Floats:
        return np.ones(len(sizes))
