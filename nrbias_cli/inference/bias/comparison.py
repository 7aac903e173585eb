"""The test of Lohr, Riddles and Morganstein (2016), for `nrbias test` and the simulations alike.

The bias is the respondents' estimate under a scheme's weights, less the full sample's under the
reference weights. The two overlap, so the standard error is that of the difference itself, with
the weighting repeated. bias / se is referred to t on the design's degrees of freedom, and the
guard then corrects that p-value where the counts are too small for it. A reference survey may stand
in for the full sample. The two are then independent.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.fitting.distributions import Df
from nrbias_cli.fitting.significance import TTests, t_tests
from nrbias_cli.inference.bias.guard import (
    TERMS_AT_ONCE,
    Estimates,
    Guard,
    GuardedTests,
    NoModel,
    NullModel,
    TwoSamples,
)
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Response, Responses
from nrbias_cli.inference.estimands.domains import WHOLE_SAMPLE, Domain
from nrbias_cli.inference.estimands.measures import Measures, Moments
from nrbias_cli.inference.estimands.statistics import Statistic
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity, standard_errors
from nrbias_cli.spec.analyses import Test

_DOMAINS_AT_ONCE = 32
"""The guard crosses the domains with their rows' patterns, which more would make costly."""
_ENTRIES_HELD = WORKING_ENTRIES // 8
"""The largest size of the roots of the domains that wait, each of which holds several arrays."""


class FullSampleEstimates(NamedTuple):
    """One statistic of every measure in one domain, under the reference weights."""

    statistic: Statistic
    estimates: Quantity
    se: Floats
    df: Df
    missing_weight: Floats
    """The weight of the rows without a value."""
    moments: Moments
    n: Floats
    """The number of rows that have a value."""
    n_missing: Floats


class Comparison(NamedTuple):
    """The respondents' estimates of one statistic in one domain, tested against the reference."""

    measures: Measures
    response: Response
    domain: Domain
    reference: FullSampleEstimates
    estimates: Quantity
    sums: Floats
    root: Floats
    """A such that A A' is the covariance matrix of the biases."""
    bias: Quantity
    tests: TTests
    guard: Guard
    guarded: GuardedTests


class _Difference(NamedTuple):
    """A comparison that is yet to be tested."""

    response: Response
    model: NullModel
    domain: Domain
    reference: FullSampleEstimates
    estimates: Quantity
    sums: Floats
    root: Floats
    bias: Quantity
    se: Floats
    df: Df
    size: Floats
    """What rounding noise is judged against."""


@dataclass(frozen=True)
class BiasTest:
    """Tests any weighted respondents against any reference."""

    estimator: Estimator
    sample: FullSample
    measures: Measures
    options: Test
    statistics: Sequence[Statistic]
    domains: Sequence[Domain] = (WHOLE_SAMPLE,)

    def df(self, domain: Domain, estimates: Quantity) -> Df:
        survey = self.sample.survey
        return self.estimator.df(
            domain.rows, estimates, {survey: domain.reference_rows} if survey else None
        )

    def full_sample(self) -> Iterator[list[FullSampleEstimates]]:
        """The reference's estimates of each statistic, for each domain in turn."""
        sample, measures = self.sample, self.sample.measures
        every = list(map(sample.rows, self.domains))
        for domain, rows, totals in zip(
            self.domains, every, sample.totals(measures.matrix, every), strict=True
        ):
            moments, by_statistic = measures.moments(sample.weights, rows), []
            n = measures.rows_with_value(sample.has_weight, rows)
            lacking = domain._replace(rows=rows).count_of(sample.has_weight) - n
            missing_weight = measures.missing_weight(totals.value)
            for statistic in self.statistics:
                estimates = measures.estimate(totals, statistic)
                se, df = estimates.se(), self.df(domain, estimates)
                by_statistic.append(
                    FullSampleEstimates(
                        statistic, estimates, se, df, missing_weight, moments, n, lacking
                    )
                )
            yield by_statistic

    def compare(
        self,
        responses: Sequence[Responses],
        full_sample: Iterable[list[FullSampleEstimates]] | None = None,
    ) -> Iterator[Comparison]:
        """The comparisons by domain, so that the variation of only a few is held at a time.

        A caller that tests responses one by one may keep `full_sample` and pass it in.
        """
        members = [member for group in responses for member in group.members]
        is_long = len(self.sample.weights) > THREADED_LENGTH
        models = list(threaded(self._null_model, members, is_long))
        rows = [domain.rows for domain in self.domains]
        streams = [group.totals(self.measures.matrix, rows) for group in responses]
        waiting: list[list[_Difference]] = []
        by_domain = zip(self.domains, full_sample or self.full_sample(), strict=True)
        for at, (domain, references) in enumerate(by_domain):
            totals = (sums for stream in streams for sums in next(stream))
            waiting.append(
                [
                    self._difference(response, model, domain, reference, sums)
                    for response, model, sums in zip(members, models, totals, strict=True)
                    for reference in references
                ]
            )
            if not self._has_room(waiting, at + 1):
                tested = [self._tested(alike) for alike in zip(*waiting, strict=True)]
                waiting = []
                yield from chain.from_iterable(zip(*tested, strict=True))

    def _has_room(self, waiting: Sequence[Sequence[_Difference]], following: int) -> bool:
        """Whether the `following` domain can be tested together with those that are waiting."""
        rows = [domain.rows for domain in self.domains[following - len(waiting) : following + 1]]
        lengths = [len(of_domain) for of_domain in rows if of_domain is not None]
        held = sum(difference.root.size for of_domain in waiting for difference in of_domain)
        return (
            len(waiting) < len(lengths) <= _DOMAINS_AT_ONCE
            and len(lengths) * max(lengths) * self.measures.count <= TERMS_AT_ONCE
            and held <= _ENTRIES_HELD
        )

    def estimate(self, sums: Quantity, domain: Domain, statistic: Statistic) -> Quantity:
        """The respondents' estimates in a domain, from their sums there."""
        return self.measures.estimate(sums, statistic)

    def _null_model(self, response: Response) -> NullModel:
        if not self.options.guard:
            return NoModel()
        if self.sample.is_outside:
            return TwoSamples(np.abs(response.weights()), self.sample, self.estimator.design_df)
        return response.null_model()

    def _difference(
        self,
        response: Response,
        model: NullModel,
        domain: Domain,
        reference: FullSampleEstimates,
        sums: Quantity,
    ) -> _Difference:
        estimates = self.estimate(sums, domain, reference.statistic)
        bias = estimates - reference.estimates
        root = bias.root()
        size = self.measures.noise_scale(reference.estimates, reference.se, reference.statistic)
        bias = bias.without_noise(size, se := standard_errors(root))
        df = self.df(domain, bias)
        return _Difference(
            response, model, domain, reference, estimates, sums.value, root, bias, se, df, size
        )

    def _tested(self, differences: Sequence[_Difference]) -> Iterator[Comparison]:
        """Tests one response and statistic in several domains at once."""
        count = self.measures.count
        parts = [(d.bias.value, d.se, np.full(count, d.df), d.size) for d in differences]
        value, se, df, size = map(np.concatenate, zip(*parts, strict=True))
        tests = t_tests(value, se, df, self.options.alpha, size)
        guard = self._guard(differences)
        guarded = guard(tests)
        for at, one in enumerate(differences):
            span = slice(at * count, (at + 1) * count)
            yield Comparison(
                self.measures,
                one.response,
                one.domain,
                one.reference,
                one.estimates,
                one.sums,
                one.root,
                one.bias,
                tests.part(span, one.df),
                partial(self._guard_alone, one) if differences[1:] else guard,
                GuardedTests(*(values[span] for values in guarded)),
            )

    def _guard(self, differences: Sequence[_Difference]) -> Guard:
        first, measures = differences[0], self.measures
        statistic, domains = first.reference.statistic, [d.domain for d in differences]
        moments = zip(*(d.reference.moments for d in differences), strict=True)
        weights = np.concatenate([d.sums[measures.denominator] for d in differences])
        return first.model.guard(
            Estimates(
                measures,
                domains,
                statistic,
                Moments(*map(np.concatenate, moments)),
                statistic.divisor(weights * first.response.scale),
                self.options.alpha,
            )
        )

    def _guard_alone(self, difference: _Difference, tests: TTests) -> GuardedTests:
        return self._guard([difference])(tests)
