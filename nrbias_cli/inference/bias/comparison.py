"""The test of Lohr, Riddles and Morganstein (2016), for `nrbias test` and the simulations alike.

The bias is the respondents' estimate under a scheme's weights, less the full sample's under the
reference weights. The two overlap, so the standard error is that of the difference itself, with
the weighting repeated. bias / se is referred to t on the design's degrees of freedom, and the
guard then raises that p-value where the counts are too small for it. A reference survey may stand
in for the full sample. The two are then independent, and there is no guard.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from nrbias_cli.common.arrays import Floats
from nrbias_cli.fitting.distributions import Df
from nrbias_cli.fitting.significance import TTests, t_tests
from nrbias_cli.inference.bias.guard import (
    DomainGuard,
    GuardedTests,
    NullModel,
    Residuals,
    null_models,
    shared_passes,
)
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.estimands.domains import WHOLE_SAMPLE, Domain
from nrbias_cli.inference.estimands.measures import Measures, Moments
from nrbias_cli.inference.estimands.statistics import Statistic
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity, standard_errors
from nrbias_cli.spec.analyses import Test
from nrbias_cli.weighting.chain import Chain


class FullSampleEstimates(NamedTuple):
    """One statistic of every measure in one domain, under the reference weights."""

    statistic: Statistic
    estimates: Quantity
    se: Floats
    df: Df
    missing_weight: Floats
    """That of the rows without a value."""
    moments: Moments
    n: Floats
    """The rows that have a value."""
    n_missing: Floats


class Comparison(NamedTuple):
    """The same estimates under the weights at one position of a scheme's chain, and their tests."""

    scheme: str
    position: int
    domain: Domain
    reference: FullSampleEstimates
    estimates: Quantity
    sums: Floats
    root: Floats
    """A such that A A' is the covariance matrix of the biases."""
    bias: Quantity
    tests: TTests
    guard: Callable[[TTests], GuardedTests]
    """For those tests, or for tests of a part of the same differences."""
    guarded: GuardedTests


class _Scheme(NamedTuple):
    name: str
    chain: Chain
    positions: Sequence[int]
    totals: Iterator[list[Quantity]]
    null_models: Sequence[NullModel]
    """One for each position, or none without the guard."""


@dataclass(frozen=True)
class BiasTest:
    estimator: Estimator
    sample: FullSample
    measures: Measures
    options: Test
    statistics: Sequence[Statistic]
    domains: Sequence[Domain] = (WHOLE_SAMPLE,)

    def _df(self, domain: Domain, estimates: Quantity) -> Df:
        survey = self.sample.survey
        return self.estimator.df(
            domain.rows, estimates, {survey: domain.reference_rows} if survey else None
        )

    def _totals(self, chain: Chain, positions: Sequence[int]) -> Iterator[list[Quantity]]:
        rows = [domain.rows for domain in self.domains]
        return self.estimator.totals(chain, positions, self.measures.matrix, rows)

    def full_sample(self) -> Iterator[list[FullSampleEstimates]]:
        """For each domain in turn, each statistic's estimates."""
        sample, measures = self.sample, self.sample.measures
        every = list(map(sample.rows, self.domains))
        for domain, rows, totals in zip(
            self.domains, every, sample.totals(measures.matrix, every), strict=True
        ):
            moments, found = measures.moments(sample.weights, rows), []
            n = measures.rows_with_value(sample.has_weight, rows)
            lacking = domain._replace(rows=rows).count_of(sample.has_weight) - n
            missing_weight = measures.missing_weight(totals.value)
            for statistic in self.statistics:
                own = measures.estimate(totals, statistic)
                errors = own.se(), self._df(domain, own)
                found.append(
                    FullSampleEstimates(
                        statistic, own, *errors, missing_weight, moments, n, lacking
                    )
                )
            yield found

    def compare(
        self,
        schemes: Mapping[str, Chain],
        after_each_step: bool = False,
        full_sample: Iterable[list[FullSampleEstimates]] | None = None,
    ) -> Iterator[Comparison]:
        """By domain, scheme, step and statistic, so that one domain's variation is held at a time.

        A caller that tests schemes one by one may keep `full_sample` and pass it in.
        """
        prepared = []
        is_guarded, weights = self.options.guard and not self.sample.is_outside, self.sample.weights
        for name, chain in schemes.items():
            positions = chain.own_positions if after_each_step else [chain.final]
            models = null_models(chain, positions, weights) if is_guarded else []
            prepared.append(_Scheme(name, chain, positions, self._totals(chain, positions), models))
        passes = shared_passes([m for each in prepared for m in each.null_models], self.measures)
        for domain, references in zip(self.domains, full_sample or self.full_sample(), strict=True):
            guard = DomainGuard(self.measures, domain, references[0].moments)
            residuals = guard.residuals(passes, [reference.statistic for reference in references])
            for scheme in prepared:
                yield from self._compare(scheme, references, guard, residuals)

    def _compare(
        self,
        scheme: _Scheme,
        references: Sequence[FullSampleEstimates],
        guard: DomainGuard,
        residuals: Mapping[NullModel, Sequence[Residuals]],
    ) -> Iterator[Comparison]:
        measures, alpha = self.measures, self.options.alpha
        domain, models = guard.domain, scheme.null_models
        for i, (position, sums) in enumerate(
            zip(scheme.positions, next(scheme.totals), strict=True)
        ):
            # The domain's weight under the scheme, on the scale of the reference weights.
            weights = scheme.chain.full.weights
            scale = weights[scheme.chain.layout.reference].sum() / weights[position].sum()
            domain_weight = sums.value[measures.denominator] * scale
            for j, reference in enumerate(references):
                statistic = reference.statistic
                estimates = measures.estimate(sums, statistic)
                bias = estimates - reference.estimates
                root = bias.root()
                size = measures.noise_scale(reference.estimates, reference.se, statistic)
                df = self._df(domain, bias)
                tests = t_tests(bias.value, standard_errors(root), df, alpha, size)
                guarded: Callable[[TTests], GuardedTests] = _unguarded
                if models:
                    stretch = statistic.divisor(domain_weight)
                    guarded = partial(
                        guard.test, models[i], residuals[models[i]][j], statistic, stretch, alpha
                    )
                yield Comparison(
                    scheme.name,
                    position,
                    domain,
                    reference,
                    estimates,
                    sums.value,
                    root,
                    bias,
                    tests,
                    guarded,
                    guarded(tests),
                )


def _unguarded(tests: TTests) -> GuardedTests:
    return GuardedTests(tests.p_value, tests.se)
