"""Patterns: groups of rows that the weighting cannot tell apart, and so gives the same factor.

Steps see one line for each pattern, with the sum of its rows' weights. That is what makes a large
sample with categorical weighting variables fast. Where few rows are alike, each row is a pattern
of its own. The steps cannot tell the two cases apart: all that differs is in this module.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Groups, Ints, Singletons, divide
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.replicates.base import Replicates, Sums, Totals
from nrbias_cli.fitting.low_rank import Derivatives, LowRank, few_sums_within
from nrbias_cli.fitting.matrix import Matrix

_ROWS_PROBED, _NEARLY_ALL = 2000, 0.9
"""If nearly all of a column's first values differ, it is continuous and is not worth sorting."""
_LEAST_ROWS_PER_PATTERN = 2
"""With fewer rows in the average pattern, grouping them costs more than it saves."""
_TABLE_ENTRIES_PER_ROW = 20
"""A table of weights by pattern and group pays while it is not much larger than the data."""


class WeightedTotals(NamedTuple):
    """The sums of K columns over a domain, under the weights at some position of a chain."""

    matrix: Matrix
    """The columns, in the domain's rows."""
    rows: Ints | None
    means: Derivatives
    """The totals' derivatives with respect to the patterns' weights, from `Patterns.means`."""
    scale: Floats
    unscaled: Floats
    """Each row's weight apart from its pattern's scale, from `Patterns.unscaled_weights`."""

    def row_weights(self, patterns: Groups) -> Floats:
        """The weights of the domain's rows."""
        unscaled = self.unscaled if self.rows is None else self.unscaled[self.rows]
        return patterns.subset(self.rows).spread(self.scale) * unscaled

    def through_factors(self, gradient: Derivatives, scale: Floats) -> Derivatives:
        """The part of the patterns' gradient that acts on the totals by changing the factors."""
        return gradient * scale - self.means * self.scale


@dataclass(frozen=True, eq=False)
class Patterns(ABC):
    """A sample's rows, divided into patterns.

    A chain carries a *scale* for each pattern, from which its rows' weights follow.
    """

    data: Dataset
    """One row of each pattern."""
    groups: Groups
    """The pattern of each row."""

    @property
    def size(self) -> int:
        return self.groups.size

    def pick(self, values: Floats) -> Floats:
        """Each pattern's value of something that its rows share."""
        return self.groups.pick(values)

    @abstractmethod
    def base_scale(self, base_weights: Floats) -> Floats:
        """The scale before any step, from the patterns' base weights."""

    @abstractmethod
    def next_scale(self, scale: Floats, factor: Floats, weights: Floats) -> Floats:
        """The scale after a step that gave the patterns these factors and weights."""

    @abstractmethod
    def row_weights(self, scale: Floats, base_weights: Callable[[], Floats]) -> Floats:
        """The rows' weights, from the scale and the rows' base weights."""

    @abstractmethod
    def unscaled_weights(self, base_weight: Floats) -> Floats:
        """What a pattern's scale is multiplied by to give each of its rows its weight."""

    @abstractmethod
    def entries_per_replicate(self, replicates: Replicates) -> int:
        """The numbers that one replicate takes up, which limits the size of a block."""

    @abstractmethod
    def replicate_sums(self, replicates: Replicates, values: Floats) -> Sums:
        """A function that sums `values` times the rows' multipliers, within the patterns."""

    @abstractmethod
    def replicate_totals(
        self, replicates: Replicates, base_weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        """A function from a block's scales to the weighted sums of `matrix`, a domain's `rows`."""

    def means(
        self, matrix: Matrix, rows: Ints | None, unscaled: Floats, sums: Floats
    ) -> Derivatives:
        """Each pattern's mean of each column, which is zero outside the domain's `rows`.

        The rows have `unscaled_weights`, with these `sums` by pattern. Shape (columns, patterns).
        """
        inside, groups = unscaled if rows is None else unscaled[rows], self.groups.subset(rows)
        if matrix.has_sparse_sums(groups):
            return LowRank.of_sums(matrix, inside, groups) * divide(np.array(1.0), sums)
        return divide(matrix.sums(inside, groups), sums)

    @abstractmethod
    def total_derivatives(
        self, totals: WeightedTotals, gradient: Derivatives, scale: Floats, by: Groups
    ) -> Floats:
        """Derivatives of K totals with respect to a multiplier for each group of rows.

        `gradient` holds their derivatives with respect to the patterns' weights at some position
        of the chain, and `scale` is the scale there. Shape (K, groups).
        """

    @abstractmethod
    def weighted_sums(self, values: Derivatives, weights: Floats, by: Groups) -> Floats:
        """sum w v within groups of rows, for values v (K, patterns). Shape (K, groups)."""

    def low_rank_sums(self, values: LowRank, weights: Floats, by: Groups) -> LowRank:
        """The sums that `weighted_sums` gives, kept in low-rank form."""
        return (values.take(self.groups.codes) * weights).sums_within(by)


class GroupedRows(Patterns):
    """Patterns of several rows.

    A row's weight is its base weight times the scale: the product of its pattern's factors.
    """

    def base_scale(self, base_weights: Floats) -> Floats:
        return np.ones(base_weights.shape)

    def next_scale(self, scale: Floats, factor: Floats, weights: Floats) -> Floats:
        return scale * factor

    def row_weights(self, scale: Floats, base_weights: Callable[[], Floats]) -> Floats:
        weights = self.groups.spread(scale)
        weights *= base_weights()
        return weights

    def unscaled_weights(self, base_weight: Floats) -> Floats:
        return base_weight

    def entries_per_replicate(self, replicates: Replicates) -> int:
        return max(self.size, replicates.entries_per_replicate(self.groups))

    def replicate_sums(self, replicates: Replicates, values: Floats) -> Sums:
        return replicates.pattern_sums(self.groups, values)

    def replicate_totals(
        self, replicates: Replicates, base_weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        return replicates.pattern_totals(self.groups, base_weight, matrix, rows)

    def total_derivatives(
        self, totals: WeightedTotals, gradient: Derivatives, scale: Floats, by: Groups
    ) -> Floats:
        """The gradient takes each row to be at its pattern's mean, so its own value is put in."""
        sums = totals.matrix.sums(totals.row_weights(self.groups), by.subset(totals.rows))
        if (through_factors := totals.through_factors(gradient, scale)).any():
            sums += self.weighted_sums(through_factors, totals.unscaled, by)
        return sums

    def weighted_sums(self, values: Derivatives, weights: Floats, by: Groups) -> Floats:
        if isinstance(values, LowRank):
            return np.asarray(self.low_rank_sums(values, weights, by))
        size = self.size * by.size
        if size <= min(WORKING_ENTRIES, _TABLE_ENTRIES_PER_ROW * len(weights)):
            return values @ self.groups.table(by, weights)
        sums = np.empty((len(values), by.size))
        step = max(WORKING_ENTRIES // len(weights), 1)
        for start in range(0, len(values), step):
            lines = slice(start, start + step)
            sums[lines] = by.sum(self.groups.spread(values[lines]) * weights)
        return sums


class SingleRows(Patterns):
    """Each row is a pattern, and the scale is its weight."""

    def __init__(self, data: Dataset) -> None:
        super().__init__(data, Singletons(len(data)))

    def base_scale(self, base_weights: Floats) -> Floats:
        return base_weights

    def next_scale(self, scale: Floats, factor: Floats, weights: Floats) -> Floats:
        return weights

    def row_weights(self, scale: Floats, base_weights: Callable[[], Floats]) -> Floats:
        return scale

    def unscaled_weights(self, base_weight: Floats) -> Floats:
        return np.broadcast_to(1.0, self.size)

    def entries_per_replicate(self, replicates: Replicates) -> int:
        return max(self.size, replicates.sampling_units.size)

    def replicate_sums(self, replicates: Replicates, values: Floats) -> Sums:
        return lambda block: replicates.row_multipliers(block) * values

    def replicate_totals(
        self, replicates: Replicates, base_weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        columns = matrix.array().T
        return lambda _, weights: (weights if rows is None else weights.take(rows, 1)) @ columns

    def means(
        self, matrix: Matrix, rows: Ints | None, unscaled: Floats, sums: Floats
    ) -> Derivatives:
        if matrix.has_sparse_sums(self.groups):
            return super().means(matrix, rows, unscaled, sums)
        if rows is None:
            return matrix.dense()
        values = np.zeros((matrix.width, self.size))
        values[:, rows] = matrix.dense()
        return values

    def total_derivatives(
        self, totals: WeightedTotals, gradient: Derivatives, scale: Floats, by: Groups
    ) -> Floats:
        return self.weighted_sums(gradient, scale, by)

    def weighted_sums(self, values: Derivatives, weights: Floats, by: Groups) -> Floats:
        return few_sums_within(by, values * weights)


def find_patterns(
    data: Dataset,
    names: Iterable[str],
    classes: Ints,
    class_count: int,
    least_rows: float = _LEAST_ROWS_PER_PATTERN,
) -> Patterns:
    """Group the rows that agree in the named columns and in `classes`, such as their status.

    With fewer than `least_rows` in the average pattern, each row stays on its own.
    """
    names = list(dict.fromkeys(names))
    for name in names:
        column = data.columns[name]
        long = column.texts is None and len(column.values) > 2 * _ROWS_PROBED
        if long and len(np.unique(column.values[:_ROWS_PROBED])) > _NEARLY_ALL * _ROWS_PROBED:
            return SingleRows(data)
    factors = [data.factor(name) for name in names]
    parts = [(classes, class_count), *((f.codes + 1, len(f.levels) + 1) for f in factors)]
    groups = Groups.crossing(parts, len(data))
    if least_rows * groups.size > len(data):
        return SingleRows(data)
    return GroupedRows(data.take(groups.members), groups)
