"""Splits a difference into the gap that outside totals make, and the rest, which is nonresponse.

With the reference weights w, the covered weights c and the scheme's weights f, the gap is the
estimate under c less that under w. Both c and f meet the same totals, so to first order the rest is
sum (f - c) e, where e is the residual of the statistic's linearized value on the scheme's terms.
That is a total over the full sample, whose variance is far below the whole difference's.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Mask, blocks, divide
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.fitting.absorbed import AbsorbedModel, Gram
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.bias_test import Comparison
from nrbias_cli.inference.domains import Domain
from nrbias_cli.inference.estimator import Estimator
from nrbias_cli.inference.measures import Measures
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.coverage import covered_row_weights
from nrbias_cli.weighting.scheme_terms import model_of_terms


class TotalsGap:
    """For the weights at one position of a scheme's chain."""

    def __init__(
        self,
        estimator: Estimator,
        reference: Chain,
        measures: Measures,
        chain: Chain,
        position: int,
    ) -> None:
        self.estimator, self.reference, self.measures = estimator, reference, measures
        self.chain, self.position = chain, position
        self.covered = covered_row_weights(chain, position)
        self._last_sums: tuple[Domain, tuple[Floats, Floats]] | None = None

    def gap(self, comparison: Comparison) -> Floats:
        """The difference that the totals would have made if all had responded. NaN without any."""
        if self.covered is None:
            return np.full(self.measures.count, np.nan)
        sums = self._covered_sums(comparison.domain)
        return comparison.reference.statistic.value(*sums) - comparison.reference.estimates.value

    def _covered_sums(self, domain: Domain) -> tuple[Floats, Floats]:
        """Kept while the comparisons are those of one domain."""
        assert self.covered is not None
        if not (self._last_sums and self._last_sums[0] is domain):
            self._last_sums = domain, self.measures.sums(self.covered, domain.rows)
        return self._last_sums[1]

    @cached_property
    def _terms(self) -> AbsorbedModel:
        chain, start = self.chain, self.chain.layout.reference
        steps = chain.steps[start : self.position]
        rows = chain.layout.has_weight[start] | chain.layout.has_weight[self.position]
        return model_of_terms(chain.patterns, steps, rows)

    @cached_property
    def _regression(self) -> Gram:
        assert self.covered is not None
        return self._terms.gram(self.chain.patterns.groups.sum(self.covered))

    @cached_property
    def _changes(self) -> tuple[Floats, Floats]:
        """(f - c)^2, and (f - c) / w."""
        change = self.chain.row_weights(self.position) - self.covered
        return change**2, divide(change, self.reference.row_weights())

    def se_of_rest(self, comparison: Comparison, wanted: Mask) -> Floats:
        """Each takes a pass over all rows, so the others get the whole difference's larger one."""
        se, rows, covered = comparison.tests.se.copy(), comparison.domain.rows, self.covered
        if covered is None or not wanted.any():
            return se
        statistic, patterns = comparison.reference.statistic, self.chain.patterns.groups
        y_sums, weight_sums = self._covered_sums(comparison.domain)
        offsets = statistic.offset(divide(y_sums, weight_sums))
        regression, inside = self._regression, patterns.subset(rows)
        squares, per_weight = self._changes

        own_covered = comparison.domain.pick(covered)

        def rest(k: int) -> tuple[Block, float]:
            """Its values in the reference's total, and its variance from who responds."""
            z = self.measures.values_less(k, offsets[k], rows)
            sums = self._terms.sums(inside.sum(own_covered * z)[None])
            e = patterns.spread(-self._terms.predict(regression.solve(sums))[0])
            e[slice(None) if rows is None else rows] += z
            variance = float(np.dot(np.square(e), squares))
            return Block(values=np.multiply(e, per_weight, out=e)), variance

        chosen, is_long = np.flatnonzero(wanted), len(squares) > THREADED_LENGTH
        for run in blocks(len(chosen), WORKING_ENTRIES // len(squares)):
            columns, variances = zip(*threaded(rest, chosen[run].tolist(), is_long), strict=True)
            by_design = self.estimator.total(self.reference, Matrix(columns, len(squares))).se()
            # Who responds varies even where an fpc leaves the design no variance.
            largest = np.fmax(by_design, np.sqrt(variances))
            own = largest / statistic.divisor(weight_sums)[chosen[run]]
            # This is of first order only, and a part does not vary more than the whole.
            se[chosen[run]] = np.minimum(own, se[chosen[run]])
        return se
