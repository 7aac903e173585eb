"""The guard: a p-value and a bound for a bias, which hold where the t test's do not.

The t test is a large-sample test of a sum that is skewed when response is far from 50%, and it
fails both ways. If all 20 holders of a trait respond at a rate of 95%, as they often will, t is
about 4.5. If all 8 refuse, which never happens by chance, t is still only about 2.8. Its variance V
rests on those who happened to respond, so the guard asks what the variance would be under the null
hypothesis, that the weighting leaves no bias. What is known of that has three cases.

`KnownTerms`: nonrespondents have the terms of the weighting, so their propensities can be fitted.
The bias is sum a (r - p) over all `Stage`s, plus a normal part with the variance X that the design
and outside totals add. A saddlepoint gives its tails.

`UnknownTerms`: only respondents have some term, or the weights were supplied. The respondents'
factors then imply the propensities.

`TwoSamples`: the reference is another survey, with which the data would share a variance.

`docs/methods.md` gives the formulas in this order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, blocks, divide, stacked
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.distributions import Df, t_critical, t_p_value
from nrbias_cli.fitting.saddlepoint import least_deviates, saddlepoint_deviates
from nrbias_cli.fitting.significance import TTests
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.stages import DomainRows, Stage, StageInDomains, Sums
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures, Moments
from nrbias_cli.inference.estimands.statistics import Statistic

_WORTH_GUARDING = 0.2
"""A p above this, and above alpha, with V and with the null variance, needs no saddlepoint."""
_BEYOND_DOUBT = 8.0
"""A bound on r* that is above this stands for it, which spares large samples most saddlepoints."""
_FEW_HOLDERS = 20
"""With fewer responding holders of a trait, `UnknownTerms` takes a saddlepoint too. Its worst case
for the nonrespondents' propensities would halve the power if it were taken always."""
TERMS_AT_ONCE = 100_000
"""The estimates of small domains are taken together, in arrays of about this size."""


class GuardedTests(NamedTuple):
    p_value: Floats
    margin: Floats
    """What is added to the size of the bias for the largest that is not ruled out."""
    half_width: Floats
    """The same margin for a two-sided interval."""
    null_se: Floats
    """The bias's standard error under the null hypothesis. Blank without a model of that."""

    @classmethod
    def of(
        cls, p_value: Floats, alpha: float, df: Df, se: Floats, null_se: Floats, skew: Floats
    ) -> GuardedTests:
        return cls(p_value, margin(alpha, df, se, skew), margin(alpha / 2, df, se, skew), null_se)


Guard = Callable[[TTests], GuardedTests]
"""Guards the t tests of some biases, or of a part of them."""


@dataclass(frozen=True)
class Estimates:
    """One statistic of every measure in some domains, whose biases are to be tested.

    Arrays hold the first domain's estimates, then the second's, and so on.
    """

    measures: Measures
    domains: Sequence[Domain]
    statistic: Statistic
    reference: Moments
    """The measures' moments in the domains, under the reference weights."""
    stretch: Floats
    """What turns each bias into the sum of a (r - p), before the statistic's divisor."""
    alpha: float

    @property
    def count(self) -> int:
        return len(self.domains) * self.measures.count

    @cached_property
    def rows(self) -> DomainRows:
        return DomainRows([domain.rows for domain in self.domains], self.measures.matrix.height)

    def in_blocks(self, task: Callable[[Ints, Floats], None], chosen: Ints) -> None:
        """Runs a task on a few measures at a time, for all that have a `chosen` estimate.

        It gets the places of their estimates in every domain, and their z.
        """
        rows, measures = self.rows, self.measures
        offsets = self.statistic.offset(np.nan_to_num(self.reference.mean))
        places = np.arange(self.count).reshape(rows.count, measures.count).T
        wanted = np.unique(chosen % measures.count)

        def z_of(k: int) -> Floats:
            offset = offsets[places[k]]
            by_row = np.repeat(offset, rows.length) if rows.count > 1 else offset
            return measures.values_less(k, by_row, rows.rows)

        def run(block: range) -> None:
            ks = wanted[block.start : block.stop]
            task(places[ks].ravel(), stacked([z_of(k) for k in ks.tolist()]))

        pieces = blocks(len(wanted), TERMS_AT_ONCE // max(rows.count * rows.length, 1))
        list(threaded(run, pieces, rows.length > THREADED_LENGTH))


def margin(alpha: float, df: Df, se: Floats, skew: Floats) -> Floats:
    """h + sqrt(h^2 + t^2 se^2), with the one-sided quantile t and h = t^2 skew / 2.

    `skew` is the rate at which the variance grows with the bias. Without it this is the margin of
    two one-sided t tests (Schuirmann 1987).
    """
    t = t_critical(min(2 * alpha, 1), df)
    h = t**2 * skew / 2
    return h + np.sqrt(h**2 + (t * se) ** 2)


class NullModel(ABC):
    """How the rows would have responded if the weighting left no bias."""

    @abstractmethod
    def guard(self, estimates: Estimates) -> Guard: ...


class NoModel(NullModel):
    """The t test as it is."""

    def guard(self, estimates: Estimates) -> Guard:
        blank, no_skew = np.full(estimates.count, np.nan), np.zeros(1)
        return lambda tests: GuardedTests.of(
            tests.p_value, estimates.alpha, tests.df, tests.se, blank, no_skew
        )


class _NullSum:
    """The distribution of sum a (r - p) over some stages, for the `chosen` estimates."""

    def __init__(self, stages: Sequence[Stage], estimates: Estimates, chosen: Ints) -> None:
        self.estimates = estimates
        self.stages = [StageInDomains(stage, estimates.rows) for stage in stages]
        sums = np.full((len(Sums._fields), estimates.count), np.nan)

        def add_up(k: Ints, z: Floats) -> None:
            sums[:, k] = np.sum([stage.sums(z) for stage in self.stages], axis=0)

        estimates.in_blocks(add_up, chosen)
        self.sums = Sums(*sums)

    def variance(self, tests: TTests) -> Floats:
        """The null variance, X + d sum a^2 p q, where X = max(V - d sum a^2 (r - p)^2, 0)."""
        design_variance = (tests.se * self.estimates.stretch) ** 2
        return (
            np.maximum(design_variance - self.sums.d * self.sums.observed, 0) + self.sums.clustered
        )

    def guarded(self, p_value: Floats, tests: TTests, variance: Floats) -> GuardedTests:
        """The p-values, with the margin and the standard error that the null `variance` gives."""
        stretch, sums = np.abs(self.estimates.stretch), self.sums
        null_se = divide(np.sqrt(variance), stretch, np.nan)
        skew = divide(sums.d * sums.cubes, sums.expected * stretch)
        se = np.maximum(tests.se, null_se)
        return GuardedTests.of(p_value, self.estimates.alpha, tests.df, se, null_se, skew)

    def p_values(self, tests: TTests, chosen: Ints) -> Floats:
        """The saddlepoint's p for the `chosen` estimates, and the t test's for the others.

        An amount's mean can be right although both its ends respond less, so that response is not
        as the model has it. Its p is therefore never taken to be below the t test's.
        """
        observed, variance = tests.difference * self.estimates.stretch, self.variance(tests)
        rows, sums, deviates = self.estimates.rows, self.sums, np.full(len(observed), np.nan)
        deviates[chosen] = least_deviates(observed, sums.d * sums.largest, variance)[chosen]
        in_doubt = deviates < _BEYOND_DOUBT
        p = np.hstack([rows.lines(stage.p) for stage in self.stages])

        def solve(places: Ints, z: Floats) -> None:
            a = np.hstack([rows.lines(stage.residuals(z) * stage.scale) for stage in self.stages])
            lines = np.flatnonzero(in_doubt[places])
            k = places[lines]
            a, own_p = (a[lines], p[lines % rows.count]) if rows.count > 1 else (a, p)
            deviates[k] = saddlepoint_deviates(observed[k], a, own_p, variance[k], sums.d[k])

        self.estimates.in_blocks(solve, np.flatnonzero(in_doubt))
        of_amounts = np.maximum(tests.p_value, t_p_value(deviates, np.inf))
        are_shares = np.tile(self.estimates.measures.are_shares, rows.count)
        guarded = np.where(are_shares, t_p_value(deviates, tests.df), of_amounts)
        return np.where(np.isnan(deviates), tests.p_value, guarded)


@dataclass(frozen=True)
class KnownTerms(NullModel):
    stages: Sequence[Stage]

    def guard(self, estimates: Estimates) -> Guard:
        null = _NullSum(self.stages, estimates, np.arange(estimates.count))

        def test(tests: TTests) -> GuardedTests:
            variance = null.variance(tests)
            if_normal = t_p_value(
                divide(tests.difference * estimates.stretch, np.sqrt(variance)), np.inf
            )
            # A share that no respondent has may leave the t test no variance, but not the guard.
            doubtful = np.fmin(tests.p_value, if_normal) < max(_WORTH_GUARDING, estimates.alpha)
            return null.guarded(null.p_values(tests, np.flatnonzero(doubtful)), tests, variance)

        return test


class UnknownTerms(NullModel):
    def __init__(
        self,
        patterns: Groups,
        known_terms: AbsorbedModel,
        psus: Psus,
        weights: Floats,
        responded: Mask,
        factors: Floats,
    ) -> None:
        """`factors` are each pattern's f: its final weight over w, on the reference's scale."""
        final = patterns.sum(weights) * factors
        mean_factor = max(final @ factors / final.sum(), 1)
        # A respondent stands for f - 1 others. Under the null hypothesis, any row has the mean.
        p = np.full(len(factors), 1 / mean_factor)
        self.usual = Stage(
            patterns, known_terms, psus, weights, responded, p, factors * (factors - 1)
        )
        # A nonrespondent may belong to the group that responds least.
        p = 1 / np.maximum(np.where(responded, factors, factors.max()), 1)
        self.worst = Stage.of(patterns, known_terms, psus, weights, responded, p)

    def guard(self, estimates: Estimates) -> Guard:
        usual = _NullSum([self.usual], estimates, np.arange(estimates.count))
        unseen = np.maximum(usual.sums.clustered - usual.sums.d * usual.sums.observed, 0)

        def test(tests: TTests) -> GuardedTests:
            variance = (tests.se * estimates.stretch) ** 2 + unseen
            t = divide(tests.difference * estimates.stretch, np.sqrt(variance))
            p_value = np.maximum(tests.p_value, t_p_value(t, tests.df))
            doubtful = np.flatnonzero(p_value < max(_WORTH_GUARDING, estimates.alpha))
            if len(rare := doubtful[self._holders(usual, doubtful) < _FEW_HOLDERS]):
                worst = _NullSum([self.worst], estimates, rare)
                p_value = np.maximum(p_value, worst.p_values(tests, rare))
            return usual.guarded(p_value, tests, variance)

        return test

    def _holders(self, null: _NullSum, chosen: Ints) -> Floats:
        """(The respondents' sum e^2) (sum e^2) / (sum e^4): a rare trait's responding holders."""
        (stage,) = null.stages
        rows, holders = stage.domains, np.full(null.estimates.count, np.nan)
        reached = stage.weights > 0
        responded = reached & rows.pick(self.usual.patterns.spread(self.usual.passed))

        def count(places: Ints, z: Floats) -> None:
            squares = stage.residuals(z) ** 2
            top = rows.dot(squares, responded) * rows.dot(squares, reached)
            holders[places] = divide(top, rows.dot(squares**2, reached), np.inf)

        null.estimates.in_blocks(count, chosen)
        return holders[chosen]


@dataclass(frozen=True)
class TwoSamples(NullModel):
    weights: Floats
    """The final weights of the data's rows."""
    reference: FullSample
    design_df: Callable[[Ints | None], float]

    def guard(self, estimates: Estimates) -> Guard:
        """With Kish's sizes n and the variances v of the two samples, and their pooled variance,
        the null variance is V + sum (pooled - v) / n.
        """
        theirs = estimates.reference
        parts = [self._in_domain(estimates.measures, domain) for domain in estimates.domains]
        weight, sd, squares, their_squares, df = map(np.concatenate, zip(*parts, strict=True))
        over_n1, over_n2 = divide(squares, weight**2), divide(their_squares, theirs.weight**2)
        v1, v2 = sd**2, theirs.sd**2
        pooled = divide(v1 * over_n2 + v2 * over_n1, over_n1 + over_n2)
        unit = estimates.statistic.value(theirs.weight, theirs.weight)
        unseen = np.fmax((pooled - v1) * over_n1 + (pooled - v2) * over_n2, 0) * unit**2
        skewness = np.where(theirs.sd > 0, np.abs(theirs.skewness), 0)
        skew = skewness * theirs.sd * np.abs(over_n1 - over_n2) * unit

        def test(tests: TTests) -> GuardedTests:
            se, least_df = np.sqrt(tests.se**2 + unseen), np.minimum(tests.df, df)
            p_value = t_p_value(divide(tests.difference, se, np.nan), least_df)
            # Against exact totals, a group that the data lack leaves the t test no variance.
            is_absent = (v1 == 0) & (v2 > 0) & (tests.se == 0)
            p_value = np.where(is_absent, p_value, np.maximum(tests.p_value, p_value))
            return GuardedTests.of(p_value, estimates.alpha, least_df, se, se, skew)

        return test

    def _in_domain(self, measures: Measures, domain: Domain) -> tuple[Floats, ...]:
        """The data's sum w, sd and sum w^2, the reference's sum w^2, and the lesser design df."""
        reference, rows = self.reference, self.reference.rows(domain)
        ours = measures.moments(self.weights, domain.rows)
        squares = measures.sums(self.weights**2, domain.rows)[1]
        their_squares, df = np.zeros(measures.count), self.design_df(domain.rows)
        if reference.survey:
            their_squares = reference.measures.sums(reference.weights**2, rows)[1]
            df = min(df, reference.survey.df(rows))
        return ours.weight, ours.sd, squares, their_squares, np.full(measures.count, df or np.inf)
