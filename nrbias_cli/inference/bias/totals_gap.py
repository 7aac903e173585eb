"""Splits a difference into the gap that outside totals make, and the rest, which is nonresponse.

With the reference weights w, the covered weights c and the scheme's weights f, the gap is the
estimate under c less that under w, and the rest is the estimate under f less that under c. The
estimate under f carries its own variation through every step. That under c is linearized here. The
two mostly cancel, so the rest varies far less than the whole difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Mask, blocks, divide
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.fitting.absorbed import AbsorbedModel, Gram
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.statistics import Statistic
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.coverage import CoveringStep
from nrbias_cli.weighting.scheme_terms import model_of_terms

_EXPLAINED = 1e-5
"""Residuals this small beside the whole difference's standard error are rounding noise."""


class _Linearized(NamedTuple):
    """One estimate under c."""

    values: Floats
    """What each row's w multiplies."""
    varying: dict[int, Floats]
    """What each pattern's weight multiplies, by its position in the chain."""
    response_variance: float
    """sum (f - c)^2 e^2, for the residuals e on all the scheme's terms."""


class TotalsGap:
    """The gap at one position of a scheme's chain, whose covering `steps` are given."""

    def __init__(
        self,
        estimator: Estimator,
        reference: Chain,
        chain: Chain,
        steps: Sequence[CoveringStep],
        position: int,
    ) -> None:
        self.estimator, self.reference, self.chain = estimator, reference, chain
        self.steps, self.position = steps, position
        self._row_factors = chain.patterns.groups.spread(steps[-1].factors)
        self.covered = chain.row_weights(chain.layout.reference) * self._row_factors

    @cached_property
    def _terms(self) -> AbsorbedModel:
        chain, start = self.chain, self.chain.layout.reference
        steps = chain.steps[start : self.position]
        rows = chain.layout.has_weight[start] | chain.layout.has_weight[self.position]
        return model_of_terms(chain.patterns, steps, rows)

    def _pattern_weights(self, factors: Floats) -> Floats:
        return self.chain.full.weights[self.chain.layout.reference][0] * factors

    @cached_property
    def _regression(self) -> Gram:
        return self._terms.gram(self._pattern_weights(self.steps[-1].factors))

    @cached_property
    def _step_regressions(self) -> list[Gram]:
        return [s.terms.gram(self._pattern_weights(s.factors * s.elasticity)) for s in self.steps]

    @cached_property
    def _squared_changes(self) -> Floats:
        """(f - c)^2."""
        return (self.chain.row_weights(self.position) - self.covered) ** 2

    def _fitted_by_steps(self, sums: Floats) -> tuple[Floats, dict[int, Floats]]:
        """From the sums of c z by pattern, b and the x'B of the steps whose totals vary.

        From the last step back, each replaces z by its residual on the step's terms x. Then
        sum c z varies as sum w (z c / w - b) does, plus the scheme's totals of those x'B.
        """
        taken, varying = np.zeros(len(sums)), {}
        for step, regression in zip(self.steps[::-1], self._step_regressions[::-1], strict=True):
            left = (sums - self._pattern_weights(taken)) * step.elasticity
            fitted = step.terms.predict(regression.solve(step.terms.sums(left[None])))[0]
            taken += step.factors * fitted
            if step.totals_vary:
                varying[step.position] = fitted
        return taken, varying

    def _rest(self, estimates: Quantity, covered: Sequence[_Linearized]) -> Quantity:
        """The bias net of the totals' gap. Use its standard error only: its value is not centred.

        Another survey's errors move both estimates alike, so they are left out.
        """
        patterns, height = self.chain.patterns.groups, len(self._row_factors)
        columns = Matrix([Block(values=each.values) for each in covered], height)
        rest = estimates - self.estimator.total(self.reference, columns)
        for position in covered[0].varying:
            fitted = [Block(values=patterns.spread(each.varying[position])) for each in covered]
            totals = self.estimator.totals(self.chain, [position], Matrix(fitted, height), [None])
            rest = rest - next(totals)[0]
        return Quantity(rest.value, {s: v for s, v in rest.variation.items() if not s.part})

    def se_of_rest(
        self,
        measures: Measures,
        statistic: Statistic,
        domain: Domain,
        estimates: Quantity,
        whole_se: Floats,
        wanted: Mask,
    ) -> Floats:
        """Standard errors of the bias net of the totals' gap.

        Each costs a pass over the rows, so only the `wanted` ones are computed. The others get the
        standard error of the whole bias, which is never smaller.
        """
        se, rows, patterns = whole_se.copy(), domain.rows, self.chain.patterns.groups
        if not wanted.any():
            return se
        y_sums, weight_sums = measures.sums(self.covered, rows)
        offsets = statistic.offset(divide(y_sums, weight_sums))
        divisors, inside = statistic.divisor(weight_sums), patterns.subset(rows)
        regression, squares = self._regression, self._squared_changes
        covered, factors = domain.pick(self.covered), domain.pick(self._row_factors)
        domain_rows = slice(None) if rows is None else rows

        def linearized(k: int) -> _Linearized:
            z = measures.values_less(k, offsets[k], rows) / divisors[k]
            sums = inside.sum(covered * z)
            fitted = self._terms.predict(regression.solve(self._terms.sums(sums[None])))[0]
            taken, varying = self._fitted_by_steps(sums)
            e, values = patterns.spread(-fitted), patterns.spread(-taken)
            e[domain_rows] += z
            values[domain_rows] += np.multiply(z, factors, out=z)
            return _Linearized(values, varying, float(np.dot(np.square(e, out=e), squares)))

        chosen, is_long = np.flatnonzero(wanted), len(squares) > THREADED_LENGTH
        for run in blocks(len(chosen), WORKING_ENTRIES // len(squares)):
            k = chosen[run]
            parts = list(threaded(linearized, k.tolist(), is_long))
            # Who responds varies even where an fpc leaves the design no variance.
            by_response = np.sqrt([part.response_variance for part in parts])
            found = np.fmax(self._rest(estimates[k], parts).se(), by_response)
            # Where the terms explain a variable wholly, its rest may be of second order, or zero.
            is_usable = (found < se[k]) & (by_response > _EXPLAINED * se[k])
            se[k] = np.where(is_usable, found, se[k])
        return se
