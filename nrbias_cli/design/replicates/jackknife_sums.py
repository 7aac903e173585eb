"""Sums under a jackknife that deletes one PSU in each replicate.

Such a replicate differs from the full sample in one stratum: m = 1 + (s - 1) [stratum] - s [PSU],
with s = n_h / (n_h - 1). Any replicate sum is therefore the full sum, corrected by one stratum's
and one PSU's, and the work grows with rows plus replicates, not with their product.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nrbias_cli.common.arrays import (
    Floats,
    Groups,
    Ints,
    Runs,
    blocks,
    cache_runs,
    placed,
    renumber,
)
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.fitting.matrix import Matrix

_FEW_TURNS = 3
"""Up to so many replicates in a stratum, a pass over the rows for each is the quicker way."""


@dataclass(frozen=True)
class Deletions:
    """What each replicate deletes. Replicates and PSUs are both in the order of their strata."""

    strata: Groups
    """The stratum of each PSU."""
    psu: Ints
    scale: Floats
    """s."""

    @cached_property
    def stratum(self) -> Ints:
        return self.strata.codes[self.psu]

    @cached_property
    def turn(self) -> Ints:
        """Each replicate's place among those of its stratum, from 0."""
        return np.arange(len(self.psu)) - np.searchsorted(self.stratum, self.stratum)


class _Cells:
    """The (owner, pattern) pairs that occur, in order. An owner is a stratum or a PSU."""

    def __init__(self, owners: Groups, patterns: Groups) -> None:
        pairs = owners.by(patterns)
        codes, distinct = renumber(pairs.codes, pairs.size)
        self.groups = Groups(codes, len(distinct))
        self.owner, self.pattern = np.divmod(distinct, patterns.size)


def sums_of_owners(
    owners: Groups, patterns: Groups, values: Floats, in_table: bool
) -> Callable[[Ints], Floats]:
    """From owners in ascending order to their sums by pattern, in a new array.

    Unless a whole table is affordable, only the pairs that occur are kept.
    """
    if in_table:
        return partial(owners.table(patterns, values).take, axis=0)
    cells = _Cells(owners, patterns)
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


class ColumnSums(ABC):
    """The weighted sums of a matrix's columns."""

    full: Floats
    """In the full sample. Shape (columns, patterns)."""

    @abstractmethod
    def changes(self, block: range, factor: Floats) -> Floats:
        """sum_k (m_rk - 1) f_rp(k) d_k y_k, for the factors f. Shape (replicates, columns)."""


def column_sums(
    deletions: Deletions, patterns: Groups, psus: Groups, weight: Floats, matrix: Matrix
) -> ColumnSums:
    kind = _InTurns if deletions.turn.max(initial=0) < _FEW_TURNS else _ByCells
    return kind(deletions, patterns, psus, weight, matrix)


class _InTurns(ColumnSums):
    """For small strata. Replicates of different strata change different rows, so one pass serves
    every stratum's first replicate, the next pass their second, and so on.
    """

    def __init__(
        self, deletions: Deletions, patterns: Groups, psus: Groups, weight: Floats, matrix: Matrix
    ) -> None:
        self.deletions, self.full = deletions, matrix.sums(weight, patterns)
        places, self.counts = psus.sorting()[1], psus.counts
        self.pattern, self.weight = placed(patterns.codes, places), placed(weight, places)
        self.matrix = matrix.placed(places, len(places) > THREADED_LENGTH)
        self.starts = np.append(0, np.cumsum(self.counts))

    def changes(self, block: range, factor: Floats) -> Floats:
        """A few strata at a time, whose rows stay in the cache from one turn to the next."""

        def of_part(part: range) -> Floats:
            lines = slice(part.start, part.stop)
            return self._changes(block[lines], factor[lines])

        size = len(self.deletions.psu) // len(cache_runs(max(len(self.weight), 1)))
        return np.concatenate(list(threaded(of_part, blocks(len(block), size))))

    def _changes(self, block: range, factor: Floats) -> Floats:
        deletions, own = self.deletions, slice(block.start, block.stop)
        strata, turns = deletions.stratum[own], deletions.turn[own]
        # The PSUs and the rows of the block's strata, which are numbered from its first.
        first, end = np.searchsorted(deletions.strata.codes, [strata[0], strata[-1] + 1]).tolist()
        stratum_of, counts = deletions.strata.codes[first:end] - strata[0], self.counts[first:end]
        rows, strata = slice(self.starts[first], self.starts[end]), strata - strata[0]
        by_stratum, matrix = (
            Runs(np.bincount(stratum_of, counts).astype(int)),
            self.matrix.take(rows),
        )
        found = np.empty((len(block), matrix.width))
        for turn in set(turns.tolist()):
            lines = np.flatnonzero(turns == turn)
            line_of = np.zeros(by_stratum.size, np.intp)
            line_of[strata[lines]] = lines
            change = deletions.scale[own][line_of[stratum_of]] - 1
            change[deletions.psu[own][lines] - first] = -1
            places = by_stratum.spread(line_of * factor.shape[1])
            places += self.pattern[rows]
            weights = factor.take(places)
            weights *= self.weight[rows]
            weights *= change.repeat(counts)
            found[lines] = matrix.sums(weights, by_stratum).T[strata[lines]]
        return found


class _ByCells(ColumnSums):
    """For large strata, whose sums by pattern serve all their replicates."""

    def __init__(
        self, deletions: Deletions, patterns: Groups, psus: Groups, weight: Floats, matrix: Matrix
    ) -> None:
        self.deletions, self.patterns, self.weight, self.matrix = (
            deletions,
            patterns,
            weight,
            matrix,
        )
        self.cells = _Cells(deletions.strata.subset(psus.codes), patterns)
        self.cell_sums = matrix.sums(weight, self.cells.groups)
        self.full = Groups(self.cells.pattern, patterns.size).sum(self.cell_sums)
        deleting = np.full(psus.size, -1)
        deleting[deletions.psu] = np.arange(len(deletions.psu))
        self.replicate = psus.spread(deleting)
        """The one that deletes each row, or -1."""

    def changes(self, block: range, factor: Floats) -> Floats:
        scale = self.deletions.scale[block.start : block.stop, None]
        return (scale - 1) * self._in_stratum(block, factor) - scale * self._in_psu(block, factor)

    def _in_stratum(self, block: range, factor: Floats) -> Floats:
        cells, found = self.cells, np.empty((len(block), self.matrix.width))
        strata = self.deletions.stratum[block.start : block.stop]
        distinct, firsts = np.unique(strata, return_index=True)
        ends = [*firsts[1:].tolist(), len(block)]
        spans = np.searchsorted(cells.owner, [distinct, distinct + 1]).tolist()
        for first, end, low, high in zip(firsts.tolist(), ends, *spans, strict=True):
            factors = factor[first:end].take(cells.pattern[low:high], axis=1)
            found[first:end] = factors @ self.cell_sums[:, low:high].T
        return found

    def _in_psu(self, block: range, factor: Floats) -> Floats:
        inside = (self.replicate >= block.start) & (self.replicate < block.stop)
        chosen = None if inside.all() else np.flatnonzero(inside)
        line = Groups(self.replicate - block.start, len(block)).subset(chosen)
        weights = factor.take(line.by(self.patterns.subset(chosen)).codes)
        weights *= self.weight if chosen is None else self.weight[chosen]
        return self.matrix.take(chosen).sums(weights, line).T
