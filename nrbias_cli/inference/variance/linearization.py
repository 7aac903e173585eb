"""Linearization: the derivative of an estimate with respect to each PSU's multiplier.

Give the rows of PSU i in stratum h the base weights m_hi d_k. An estimate t is a function of the
multipliers m through every step of the weighting, and b_hi is its derivative at m = 1. Then

    V = sum_h (1 - f_h) n_h / (n_h - 1) sum_i (b_hi - b_h)(b_hi - b_h)',

where b_h is the mean over the stratum's n_h PSUs and f_h its sampling fraction. This is Lohr et
al.'s equation (2.7) and Theorem 5, and Kott and Liao's equations (3) and (4).
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Ints
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.variance.estimator import FittedModel, WeightVariance
from nrbias_cli.inference.variance.factored import Factored, FactoredCovariance
from nrbias_cli.inference.variance.multipliers import Multipliers
from nrbias_cli.inference.variance.quantity import DerivativeSource, Quantity, Variation
from nrbias_cli.weighting.chain import Chain, ChainGradient
from nrbias_cli.weighting.patterns import WeightedTotals
from nrbias_cli.weighting.step import StepGradient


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
        return self._multipliers.derivatives(chain, 0, gradient.base, totals)

    @cached_property
    def _covariance(self) -> FactoredCovariance:
        strata, sizes = self.psus.strata, self.psus.sizes
        of_psus = strata.spread(self.psus.coefficients(self.centred))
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
