"""The variance that comes from who responds, which a finite population correction must not remove.

Units respond independently. With one stage, the variance of an estimate t given the sample is

    sum_k (1 - p_k) (dt / dr_k)^2

over the respondents, where r_k is the response indicator and p_k the propensity. For one
calibration, dt / dr_k is d_k e_k / p_k, which gives Kott and Liao's equation (5). With several
stages, each adds the same sum with its own indicator, and with the probability of being lost at
that stage in place of 1 - p_k. Those probabilities add up to 1 - p_k, so nothing counts twice.

A design's variance without a correction includes all this. With the correction 1 - f it includes
only that share, so the share f is added back, as in Shao and Steel's reverse framework.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, Singletons, divide
from nrbias_cli.design.sample.subsample import Subsample
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.inference.variance.factored import Factored, FactoredCovariance, PsuBasis
from nrbias_cli.inference.variance.linearization import LinearizedSource, Multipliers
from nrbias_cli.inference.variance.quantity import Variation
from nrbias_cli.weighting.chain import Chain, ChainGradient
from nrbias_cli.weighting.coverage import Stage, chances_in_second_phase, stages_of
from nrbias_cli.weighting.patterns import WeightedTotals


class _Placement:
    """Turns derivatives by row into a source's columns.

    Each line of `factors` gives one set of columns: the derivatives of the `rows`, times that line.
    """

    def __init__(self, rows: Ints, factors: Floats, row_count: int) -> None:
        self.rows, self.factors, self.row_count = rows, factors, row_count
        self._placed = WeakKeyDictionary[PsuBasis, PsuBasis]()

    @cached_property
    def _matrix(self) -> Any:
        from scipy import sparse

        columns = np.flatnonzero(self.factors)
        entries = self.factors.ravel()[columns], (self.rows[columns % len(self.rows)], columns)
        return sparse.csr_array(entries, (self.row_count, self.factors.size))

    def __call__(self, by_row: Variation) -> Variation:
        shape = len(by_row), self.factors.size
        if not isinstance(by_row, Factored):
            return (by_row.take(self.rows, axis=1)[:, None] * self.factors).reshape(shape)
        for basis in by_row.terms:
            if basis not in self._placed:
                self._placed[basis] = basis.times(self._matrix)
        return Factored({self._placed[basis]: c for basis, c in by_row.terms.items()}, shape)


class _RowSource(LinearizedSource):
    """A source in which each row adds the share f of its variance, independently of the others.

    Its variation is already a root of its covariance.
    """

    def __init__(self, survey: Survey, shares: Floats) -> None:
        self.survey, self.multipliers = survey, Multipliers(Singletons(len(shares)))
        self.rows = np.flatnonzero((shares > 0) & self._varying_rows())
        self.scale, self.width = np.sqrt(shares[self.rows]), len(self.rows)

    def _varying_rows(self) -> Mask:
        # A substitute had no chance to be in the sample, so all that it adds comes from response.
        eligible, substitutes = self.survey.eligible, self.survey.substitutes
        return eligible | substitutes.responded if substitutes else eligible

    def _placement(self, factors: Floats) -> _Placement:
        return _Placement(self.rows, factors * self.scale, len(self.survey.weight))

    @cached_property
    def _covariance(self) -> FactoredCovariance:
        together = Groups(np.zeros(self.width, np.intp), 1)
        return FactoredCovariance(together, np.ones(self.width), np.zeros(1))

    def root(self, value: Floats, variation: Variation) -> Floats:
        return self._covariance.root(variation) if isinstance(variation, Factored) else variation

    def variances(self, value: Floats, variation: Variation) -> Floats:
        if isinstance(variation, Factored):
            return self._covariance.variances(variation)
        return super().variances(value, variation)


class ResponseVariance(_RowSource):
    """The variance of who responds, for a scheme's estimates and their biases."""

    def __init__(self, survey: Survey, shares: Floats) -> None:
        super().__init__(survey, shares)
        self._placements = WeakKeyDictionary[Chain, dict[int, dict[int, _Placement]]]()
        spec = survey.spec
        self._reference_stages = sum(bool(step.fieldwork_stage) for step in spec.sample_adjustment)
        scheme_stages = 1 + max(
            sum(bool(step.fieldwork_stage) for _, step in steps)
            for steps in spec.all_schemes.values()
        )
        self._departures = scheme_stages if scheme_stages > 1 else 0
        self._per_row = self._reference_stages + 1 + self._departures
        self.width *= self._per_row

    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Variation:
        shape = len(gradient.base.weights), self.width
        is_factored = totals and self.multipliers.is_worth_factoring(chain.patterns, totals)
        variation: Variation = Factored({}, shape) if is_factored else np.zeros(shape)
        for index, place in self._by_stage(chain, len(gradient.after_step)).items():
            on_response = chain.steps[index].pull_back_response(gradient.after_step[index])
            assert on_response is not None
            variation += place(self.multipliers.derivatives(chain, index, on_response, totals))
        return variation

    def of_counts(self, chain: Chain, on_counts: Floats) -> Variation:
        placed = (place(on_counts) for place in self._by_stage(chain, chain.final).values())
        return sum(placed, np.zeros((len(on_counts), self.width)))

    def _by_stage(self, chain: Chain, position: int) -> dict[int, _Placement]:
        """The placement of each stage before a position of the chain, by the stage's step."""
        known = self._placements.setdefault(chain, {})
        if position not in known:
            stages = [stage for stage in stages_of(chain) if stage.step < position]
            factors = map(self._placement, self._factors(chain, stages))
            known[position] = dict(zip((stage.step for stage in stages), factors, strict=True))
        return known[position]

    def _factors(self, chain: Chain, stages: Sequence[Stage]) -> Floats:
        """What each stage's dt / dr is multiplied by in each column. Shape (stages, columns, rows).

        Every chain fills the same columns, so that they subtract. Each stage of the reference has
        its own. A scheme's stages share one for the mean of their derivatives, and have further
        ones for their departures from it.
        """
        mean_column, pattern = self._reference_stages, chain.patterns.groups.codes[self.rows]
        factors = np.zeros((len(stages), self._per_row, len(self.rows)))
        lost = np.zeros((len(stages), len(self.rows)))
        in_scheme = [
            number for number, stage in enumerate(stages) if stage.step >= chain.layout.reference
        ]
        for number, stage in enumerate(stages):
            passed = chain.layout.has_weight[stage.step + 1]
            lost[number] = ((stage.reaching - stage.passing) * passed)[pattern]
            if number not in in_scheme:
                factors[number, number] = np.sqrt(lost[number])
        all_lost = lost[in_scheme].sum(axis=0)
        shares = divide(lost[in_scheme], all_lost)
        factors[in_scheme, mean_column] = shares * np.sqrt(all_lost)
        for column, number in enumerate(in_scheme[: self._departures], mean_column + 1):
            factors[in_scheme, column] = -shares * np.sqrt(lost[number])
            factors[number, column] += np.sqrt(lost[number])
        return factors


class SubsampleVariance(_RowSource):
    """The variance of who is selected in a second phase, or answers a follow-up.

    It is the sum for one stage, in which a selected row's p is 1 over its factor.
    """

    def __init__(self, survey: Survey, shares: Floats, subsample: Subsample) -> None:
        self.subsample = subsample
        super().__init__(survey, shares)

    def _varying_rows(self) -> Mask:
        return self.subsample.selected

    def _step(self, chain: Chain) -> int | None:
        keys = [step.context.key for step in chain.steps]
        return keys.index(self.subsample.key) if self.subsample.key in keys else None

    def moves(self, chain: Chain) -> bool:
        return self._step(chain) is not None

    def _place(self, chain: Chain, step: int) -> _Placement:
        lost = np.maximum(1 - divide(np.array(1.0), chain.steps[step].full_output.factor[0]), 0)
        if step >= chain.layout.sample:
            lost *= chances_in_second_phase(chain)
        return self._placement(np.sqrt(lost[chain.patterns.groups.codes[self.rows]])[None])

    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Variation:
        if (step := self._step(chain)) is None or step not in gradient.after_step:
            return np.zeros((len(gradient.base.weights), self.width))
        on_selection = chain.steps[step].pull_back_response(gradient.after_step[step])
        assert on_selection is not None
        by_row = self.multipliers.derivatives(chain, step, on_selection, totals)
        return self._place(chain, step)(by_row)

    def of_counts(self, chain: Chain, on_counts: Floats) -> Variation:
        step = self._step(chain)
        assert step is not None
        return self._place(chain, step)(on_counts)


class WholeRowVariance(_RowSource):
    """The variance of who responds, for contrasts such as respondents less nonrespondents.

    Under the null hypothesis, all that a row adds to such a contrast comes from the group that it
    happened to fall in. So the share f of each row's whole variance is added back.
    """

    def _varying_rows(self) -> Mask:
        rows, phase = super()._varying_rows(), self.survey.second_phase
        return rows | phase.among if phase else rows

    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Variation:
        return self._place(self.multipliers.derivatives(chain, 0, gradient.base, totals))

    @cached_property
    def _place(self) -> _Placement:
        return self._placement(np.ones((1, len(self.rows))))

    def of_counts(self, chain: Chain, on_counts: Floats) -> Variation:
        return self._place(on_counts)
