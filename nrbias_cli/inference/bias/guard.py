"""The guard: a p-value for a bias that holds where the t test's does not.

The t test is a large-sample test of a sum that is skewed when response is far from 50%: for a rare
trait, a skewed amount or a small domain. But the variable is known for the whole sample, so the
sum's distribution is known too, if response depends on the scheme's terms alone. Over the
reference's rows, with their weights w and response indicators r:

1. p is the weighted logistic fit of r on those terms of the scheme that nonrespondents have too.
2. z is the statistic's linearized value, e its residual from the weighted regression on the same
   terms, and a = w e / p. To first order the bias is sum a (r - p).
3. X = max(V - sum a^2 (r - p)^2, 0) is what clustering and outside totals add to the bias's
   variance V. It is taken to be normal. The null variance is X + sum a^2 p (1 - p).
4. A saddlepoint gives the tails of that sum, and the guarded p is the larger one.

The larger is taken because the saddlepoint knows nothing of a design's few degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import (
    WORKING_ENTRIES,
    Floats,
    Groups,
    Ints,
    Mask,
    blocks,
    divide,
    renumber,
)
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.low_rank import Derivatives, LowRank
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.fitting.saddlepoint import NEGLIGIBLE_TILT, largest_p_value, saddlepoint_p_values
from nrbias_cli.fitting.significance import TTests
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures, Moments
from nrbias_cli.inference.estimands.statistics import Statistic

_WORTH_GUARDING = 0.2
"""The guard can only raise a p-value, so one above this, or above alpha, needs none."""
_TERMS_AT_ONCE = 50_000
"""The saddlepoints of a small domain's estimates are found together, in arrays of this size."""
_IMPOSSIBLE = 1e-6
"""A fitted propensity below this belongs to a level without respondents, which adds no variance."""


class GuardedTests(NamedTuple):
    p_value: Floats
    null_se: Floats
    """The standard error of the bias if response depends on the scheme's terms alone."""


class NullModel:
    """Response, as some terms explain it. The masks have a value for each pattern."""

    def __init__(
        self, patterns: Groups, terms: AbsorbedModel, sample: Mask, responded: Mask, weights: Floats
    ) -> None:
        """`weights` are the rows' weights in the reference."""
        self.patterns, self.terms, self.weights = patterns, terms, weights
        sums, squares = patterns.sum(weights), patterns.sum(weights**2)
        self.p = p = self.terms.fit(EXPIT, sums, sums * responded)[0]
        self.inverse_p = np.where(sample & (p > _IMPOSSIBLE), 1 / p, 0.0)
        self.row_factors = weights * self.patterns.spread(self.inverse_p)
        """w / p."""
        self.row_p = self.patterns.spread(p)
        self.largest_factor = float(self.row_factors.max())
        self.regression = self.terms.gram(sums)
        self.variance_factors = [self.inverse_p**2 * v for v in ((responded - p) ** 2, p * (1 - p))]
        """What (w e)^2 is multiplied by in the observed variance, and in the null variance."""
        self.variance_grams = [self.terms.gram(squares * v) for v in self.variance_factors]


class Residuals(NamedTuple):
    """The regression of K linearized values on the terms, each times its statistic's divisor."""

    coefficients: Floats
    observed_variance: Floats
    """sum a^2 (r - p)^2."""
    null_variance: Floats
    """sum a^2 p (1 - p)."""


class _PatternSums(NamedTuple):
    """Some measures' sums within a domain's patterns. h is 1 for a row that has a value."""

    w_y: Derivatives
    w_h: Derivatives
    w2_y: Derivatives
    w2_h: Derivatives
    w2_y2: Derivatives


@dataclass(frozen=True)
class DomainGuard:
    """The guard for the estimates of one domain."""

    measures: Measures
    domain: Domain
    moments: Moments
    """The measures' moments in the domain, under the reference weights."""

    def residuals(
        self, models: Sequence[NullModel], statistics: Sequence[Statistic]
    ) -> dict[NullModel, list[Residuals]]:
        """Each model's residuals, by statistic. Models with the same patterns share a pass."""
        by_patterns: dict[Groups, list[NullModel]] = {}
        for model in models:
            by_patterns.setdefault(model.patterns, []).append(model)
        passes = (self._in_one_pass(sharing, statistics) for sharing in by_patterns.values())
        return dict(chain.from_iterable(passes))

    def _in_one_pass(
        self, models: Sequence[NullModel], statistics: Sequence[Statistic]
    ) -> Iterator[tuple[NullModel, list[Residuals]]]:
        patterns, present = models[0].patterns, None
        if self.domain.rows is not None:
            codes, present = renumber(patterns.codes[self.domain.rows], patterns.size)
            patterns = Groups(codes, len(present))
        centres = np.nan_to_num(self.moments.mean) * self.measures.is_numeric
        shifts = [centres - statistic.offset(self.moments.mean) for statistic in statistics]
        pieces = {model: [list[Residuals]() for _ in shifts] for model in models}
        for span, sums in self._sums(self.domain.pick(models[0].weights), patterns, centres):
            for model in models:
                for parts, shift in zip(pieces[model], shifts, strict=True):
                    parts.append(_regress(model, sums, shift[span], present))
        for model in models:
            yield (
                model,
                [
                    Residuals(*map(np.concatenate, zip(*parts, strict=True)))
                    for parts in pieces[model]
                ],
            )

    def _sums(
        self, weights: Floats, patterns: Groups, centres: Floats
    ) -> Iterator[tuple[slice, _PatternSums]]:
        """Numbers are taken from their `centres`, so that the squares keep their digits."""
        squares, rows = weights**2, self.domain.rows
        everyone = patterns.sum(weights)[None], patterns.sum(squares)[None]

        def of_variable(variable: tuple[slice, Block, Block]) -> _PatternSums:
            span, block, has = variable[0], variable[1], variable[2].take(rows).values
            of_h = everyone
            if has is not None:
                of_h = patterns.sum(weights * has)[None], patterns.sum(squares * has)[None]
            if block.codes is None:
                y = self.measures.values_less(span.start, centres[span.start], rows)
                y *= weights
                of_y = [patterns.sum(values)[None] for values in (y, y * weights, y * y)]
            elif (levels := Matrix([block.take(rows)], len(weights))).has_sparse_sums(patterns):
                w_y, w2_y = (LowRank.of_sums(levels, w, patterns) for w in (weights, squares))
                repeated = [LowRank.of(np.ones((block.width, 1)), sums) for sums in of_h]
                return _PatternSums(w_y, repeated[0], w2_y, repeated[1], w2_y)
            else:
                of_y = [levels.sums(weights, patterns), *[levels.sums(squares, patterns)] * 2]
            w_h, w2_h = (sums.repeat(block.width, axis=0) for sums in of_h)
            return _PatternSums(of_y[0], w_h, of_y[1], w2_h, of_y[2])

        for span, variables in self.measures.variable_groups(WORKING_ENTRIES // patterns.size):
            parts = list(threaded(of_variable, variables, len(weights) > THREADED_LENGTH))
            if any(isinstance(part.w_y, LowRank) for part in parts):
                yield from zip((variable[0] for variable in variables), parts, strict=True)
            else:
                yield span, _PatternSums(*map(np.concatenate, zip(*parts, strict=True)))

    def test(
        self,
        model: NullModel,
        residuals: Residuals,
        statistic: Statistic,
        stretch: Floats,
        alpha: float,
        tests: TTests,
    ) -> GuardedTests:
        """`stretch` turns each bias into the sum of a (r - p), before the statistic's divisor."""
        observed, variance = tests.difference * stretch, (tests.se * stretch) ** 2
        null_variance = np.maximum(variance - residuals.observed_variance, 0)
        null_variance += residuals.null_variance
        offsets, p_value = statistic.offset(self.moments.mean), tests.p_value.copy()
        low, high = self.measures.bounds
        largest_z = np.maximum(np.abs(low - offsets), np.abs(high - offsets))

        def guard(chosen: Ints) -> None:
            fitted = model.terms.predict(residuals.coefficients[chosen])
            largest_fitted = model.largest_factor * np.abs(fitted).max(axis=1)
            largest = model.largest_factor * largest_z[chosen] + largest_fitted
            size, variances = np.abs(observed[chosen]), null_variance[chosen]
            may_rise = largest_p_value(size, largest, variances) > p_value[chosen]
            # Outside the domain z is zero, and the rows there seldom have any weight in S.
            matter = size * largest_fitted > NEGLIGIBLE_TILT * variances
            matter &= self.domain.rows is not None
            batches = list(np.flatnonzero(may_rise & matter)[:, None])
            if len(together := np.flatnonzero(may_rise & ~matter)):
                batches.append(together)
            for lines in batches:
                k, every_row = chosen[lines], matter[lines[0]]
                a, p = self._terms_of_sums(model, k, offsets[k], fitted[lines], every_row)
                # Now that the terms are known, the bound is sharp enough to spare most large sums.
                largest_a = np.maximum(a.max(axis=1), -a.min(axis=1))
                if (largest_p_value(observed[k], largest_a, null_variance[k]) > p_value[k]).any():
                    found = saddlepoint_p_values(observed[k], a, p, null_variance[k])
                    p_value[k] = np.fmax(p_value[k], found)

        doubtful = np.flatnonzero(tests.p_value < max(_WORTH_GUARDING, alpha))
        length = len(model.weights if self.domain.rows is None else self.domain.rows)
        runs = blocks(len(doubtful), _TERMS_AT_ONCE // max(length, model.patterns.size))
        list(threaded(guard, [doubtful[r.start : r.stop] for r in runs], length > THREADED_LENGTH))
        return GuardedTests(p_value, divide(np.sqrt(null_variance), np.abs(stretch), np.nan))

    def _terms_of_sums(
        self, model: NullModel, measures: Ints, offsets: Floats, fitted: Floats, every_row: bool
    ) -> tuple[Floats, Floats]:
        """a for each of the measures, and p, for the domain's rows or for all."""
        rows = self.domain.rows
        inside, used = (rows, None) if every_row else (None, rows)
        a = model.patterns.subset(used).spread(-fitted)
        for line, measure, offset in zip(a, measures.tolist(), offsets, strict=True):
            line[slice(None) if inside is None else inside] += self.measures.values_less(
                measure, offset, rows
            )
        a *= model.row_factors if used is None else model.row_factors[used]
        return a, model.row_p if used is None else model.row_p[used]


def _regress(model: NullModel, sums: _PatternSums, shift: Floats, at: Ints | None) -> Residuals:
    """Regresses z = y + shift h. The sums of squared residuals follow from the sums by pattern."""
    shift = np.nan_to_num(shift)[:, None]
    coefficients = model.regression.solve(model.terms.sums(sums.w_y + shift * sums.w_h, at))
    w2_z = sums.w2_y + shift * sums.w2_h
    w2_z2 = sums.w2_y2 + shift * (sums.w2_y + w2_z)
    variances = []
    for factors, gram in zip(model.variance_factors, model.variance_grams, strict=True):
        present = factors if at is None else factors[at]
        mixed = np.einsum("ij,ij->i", coefficients, model.terms.sums(w2_z * present, at))
        variances.append(np.maximum(w2_z2 @ present - 2 * mixed + gram.squares(coefficients), 0))
    return Residuals(coefficients, *variances)
