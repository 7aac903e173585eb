"""Derivatives with respect to one multiplier for each group of rows, such as a PSU."""

from __future__ import annotations

from itertools import compress

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, renumber
from nrbias_cli.fitting.low_rank import Derivatives, LowRank
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.variance.factored import Factored, PsuBasis
from nrbias_cli.inference.variance.quantity import Variation
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.patterns import Patterns, WeightedTotals
from nrbias_cli.weighting.step import StepGradient

_FACTORED_ENTRIES = 250_000
"""Fewer derivatives than these, 2 MB, are quicker to hold than to factor."""
_SPARSE = 8
"""A sparse array pays if it has this many times fewer entries than the dense one."""


def multiplier_derivatives(
    chain: Chain, position: int, gradient: StepGradient, totals: WeightedTotals | None, by: Groups
) -> Floats:
    """The derivatives of K estimates with respect to each group's multiplier. Shape (K, groups).

    The multiplier acts on the weights and counts at `position`, to which `gradient` refers.
    """
    patterns = chain.patterns
    if totals is None:
        sums = patterns.weighted_sums(gradient.weights, chain.row_weights(position), by)
    else:
        scale = chain.full.scales[position][0]
        sums = patterns.total_derivatives(totals, gradient.weights, scale, by)
    if gradient.counts is not None:
        sums += patterns.weighted_sums(gradient.counts, np.ones(len(by.codes)), by)
    return sums


class Multipliers:
    """Gives `multiplier_derivatives` for some groups, and factors them if they are many."""

    def __init__(self, groups: Groups) -> None:
        self.groups = groups
        self._pattern_bases: dict[tuple[Patterns, bool], PsuBasis] = {}

    def derivatives(
        self, chain: Chain, position: int, gradient: StepGradient, totals: WeightedTotals | None
    ) -> Variation:
        if not (totals and self.is_worth_factoring(chain.patterns, totals)):
            return multiplier_derivatives(chain, position, gradient, totals, self.groups)
        variation = self._of_row_values(chain.patterns, totals)
        through_factors = totals.through_factors(gradient.weights, chain.full.scales[position][0])
        for weights, on_patterns in ((totals.unscaled, through_factors), (None, gradient.counts)):
            if on_patterns is not None and on_patterns.any():
                variation += self._through_patterns(chain.patterns, on_patterns, weights)
        return variation

    def is_worth_factoring(self, patterns: Patterns, totals: WeightedTotals) -> bool:
        matrix, count = totals.matrix, self.groups.size
        if matrix.width * count < _FACTORED_ENTRIES:
            return False
        return isinstance(totals.means, LowRank) or (
            _SPARSE * patterns.size <= count
            and any(_is_sparse(block, matrix.height, count) for block in matrix.blocks)
        )

    def _of_row_values(self, patterns: Patterns, totals: WeightedTotals) -> Factored:
        """The derivatives with the factors held: each group's sum of w y.

        Only the groups that have rows in the domain are stored.
        """
        matrix, groups, present = totals.matrix, self.groups, None
        if totals.rows is not None:
            codes, present = renumber(groups.codes[totals.rows], groups.size)
            groups = Groups(codes, len(present))
        weights, terms = totals.row_weights(patterns.groups), {}
        are_sparse = np.array([_is_sparse(b, matrix.height, groups.size) for b in matrix.blocks])
        for is_sparse in np.unique(are_sparse):
            part = Matrix(list(compress(matrix.blocks, are_sparse == is_sparse)), matrix.height)
            lines = np.repeat(are_sparse == is_sparse, np.diff(matrix.starts))
            sums = part.sparse_sums(weights, groups) if is_sparse else part.sums(weights, groups)
            terms[PsuBasis(sums, present)] = np.eye(matrix.width)[:, lines]
        return Factored(terms, (matrix.width, self.groups.size))

    def _through_patterns(
        self, patterns: Patterns, derivatives: Derivatives, weights: Floats | None
    ) -> Factored:
        """`Patterns.weighted_sums` in factored form. Without `weights`, each row counts once."""
        count = len(self.groups.codes)
        if isinstance(derivatives, LowRank):
            row_weights = np.ones(count) if weights is None else weights
            return Factored.of_low_rank(
                patterns.low_rank_sums(derivatives, row_weights, self.groups)
            )
        if (key := (patterns, weights is None)) not in self._pattern_bases:
            indicators = Matrix([Block(patterns.groups.codes, weights, patterns.size)], count)
            self._pattern_bases[key] = PsuBasis(indicators.sparse_sums(np.ones(count), self.groups))
        return Factored(
            {self._pattern_bases[key]: derivatives}, (len(derivatives), self.groups.size)
        )


def _is_sparse(block: Block, rows: int, groups: int) -> bool:
    return _SPARSE * rows <= block.width * groups
