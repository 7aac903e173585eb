"""Linearization: the derivative of an estimate with respect to each PSU's multiplier.

Give the rows of PSU i in stratum h the base weights m_hi d_k. An estimate t is a function of the
multipliers m through every step of the weighting, and b_hi is its derivative at m = 1. Then

    V = sum_h n_h / (n_h - 1) sum_i (1 - f_hi) (b_hi - b_h)(b_hi - b_h)',

where b_h is the mean over the stratum's n_h PSUs and f_hi its sampling fraction. This is Lohr et
al.'s equation (2.7) and Theorem 5, and Kott and Liao's equations (3) and (4). With unequal
probabilities, f_hi is the PSU's own, which is Brewer's approximation.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Groups, Ints, renumber
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.low_rank import Derivatives, LowRank
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.variance.estimator import FittedModel, WeightVariance
from nrbias_cli.inference.variance.factored import Factored, FactoredCovariance, PsuBasis
from nrbias_cli.inference.variance.quantity import DerivativeSource, Quantity, Variation
from nrbias_cli.weighting.chain import Chain, ChainGradient
from nrbias_cli.weighting.patterns import Patterns, WeightedTotals
from nrbias_cli.weighting.step import StepGradient

_FACTORED_ENTRIES = 250_000
"""Fewer derivatives than these, 2 MB, are quicker to hold than to factor."""
_SPARSE = 8
"""A sparse array pays if it has this many times fewer entries than the dense one."""


class LinearizedSource(DerivativeSource, WeightVariance):
    """A source whose derivatives are found by pulling an estimate's back through the chain."""

    @abstractmethod
    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Variation:
        """The estimates' variation, from their `gradient` with respect to the patterns' weights.

        `totals` describes the estimates if they are weighted sums, and is None otherwise.
        """

    def totals(
        self, chain: Chain, positions: Sequence[int], matrix: Matrix, domains: Sequence[Ints | None]
    ) -> Iterator[list[Quantity]]:
        patterns = chain.patterns
        unscaled = patterns.unscaled_weights(chain.survey.weight)
        sums = patterns.groups.sum(unscaled)

        def of_piece(piece: Matrix, rows: Ints | None) -> Iterator[Quantity]:
            """The totals of some columns at each position.

            A total's derivative with respect to a pattern's weight is the pattern's mean of y.
            """
            means = patterns.means(piece, rows, unscaled, sums)
            for position in positions:
                totals = WeightedTotals(
                    piece, rows, means, chain.full.scales[position][0], unscaled
                )
                gradient = chain.pull_back(position, StepGradient(means))
                value = means @ chain.full.weights[position][0]
                yield Quantity(value, {self: self.derivatives(chain, gradient, totals)})

        # Each piece would bring its own bases, and each pair of bases costs a product.
        is_whole = matrix.has_sparse_sums(patterns.groups)
        width = matrix.width if is_whole else WORKING_ENTRIES // patterns.size
        for rows in domains:
            by_piece = [list(of_piece(piece, rows)) for piece in matrix.take(rows).pieces(width)]
            yield [Quantity.stack(parts) for parts in zip(*by_piece, strict=True)]

    def of_coefficients(self, chain: Chain, step: int) -> Variation:
        gradient = chain.pull_back(step, chain.steps[step].pull_back_coefficients())
        return self.derivatives(chain, gradient, None)

    def of_model(self, chain: Chain, model: FittedModel) -> Variation:
        """The variation of a model's estimates.

        To first order, they move as the weighted sums of their derivatives do.
        """
        on_weights, on_counts = model.pull_back()
        variation = self.of_sums(chain, on_weights)
        return variation if on_counts is None else variation + self.of_counts(chain, on_counts)

    def of_sums(self, chain: Chain, values: Floats) -> Floats:
        """The variation of the sums of `values`, (K, rows), under the chain's final weights."""
        (sums,) = next(self.totals(chain, [chain.final], Matrix.of(values), [None]))
        return np.asarray(sums.variation[self])

    @abstractmethod
    def of_counts(self, chain: Chain, on_counts: Floats) -> Variation:
        """The variation of estimates whose derivatives with respect to the rows' m are given."""


class Linearization(LinearizedSource):
    """The variance from the selection of PSUs. Unless `centred`, it is Kott's equation (3.4)."""

    def __init__(self, psus: Psus, centred: bool = True, scale: Floats | None = None) -> None:
        """The variance is multiplied by the square of `scale`, which a stratum's PSUs share."""
        self.psus, self.centred, self.scale = psus, centred, scale
        self._multipliers = Multipliers(psus.of_row)

    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Variation:
        if self.psus.probabilities is not None:
            # The factored covariance needs one coefficient for all the PSUs of a stratum.
            return multiplier_derivatives(chain, 0, gradient.base, totals, self.psus.of_row)
        return self._multipliers.derivatives(chain, 0, gradient.base, totals)

    @cached_property
    def _covariance(self) -> FactoredCovariance:
        strata, sizes = self.psus.strata, self.psus.sizes
        of_psus = self.psus.coefficients(self.centred)
        of_psus *= 1 if self.scale is None else self.scale**2
        is_centred = self.centred & (sizes > 1)
        of_strata = np.where(is_centred, strata.sum(of_psus) / sizes**2, 0.0)
        return FactoredCovariance(strata, of_psus, of_strata)

    def of_counts(self, chain: Chain, on_counts: Floats) -> Floats:
        return self.psus.of_row.sum(on_counts)

    def root(self, value: Floats, variation: Variation) -> Floats:
        if isinstance(variation, Factored):
            return self._covariance.root(variation)
        root = self.psus.root(variation, self.centred)
        return root if self.scale is None else root * self.scale

    def variances(self, value: Floats, variation: Variation) -> Floats:
        if isinstance(variation, Factored):
            return self._covariance.variances(variation)
        return super().variances(value, variation)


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
