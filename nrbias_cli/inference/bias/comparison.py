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
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.fitting.distributions import Df
from nrbias_cli.fitting.significance import TTests, t_tests
from nrbias_cli.inference.bias.guard import (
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
        """The comparisons by domain, so that one domain's variation is held at a time.

        A caller that tests responses one by one may keep `full_sample` and pass it in.
        """
        members = [member for group in responses for member in group.members]
        is_long = len(self.sample.weights) > THREADED_LENGTH
        models = list(threaded(self._null_model, members, is_long))
        rows = [domain.rows for domain in self.domains]
        streams = [group.totals(self.measures.matrix, rows) for group in responses]
        for domain, references in zip(self.domains, full_sample or self.full_sample(), strict=True):
            totals = (sums for stream in streams for sums in next(stream))
            for response, model, sums in zip(members, models, totals, strict=True):
                for reference in references:
                    yield self._compare(response, model, domain, reference, sums)

    def estimate(self, sums: Quantity, domain: Domain, statistic: Statistic) -> Quantity:
        """The respondents' estimates in a domain, from their sums there."""
        return self.measures.estimate(sums, statistic)

    def _null_model(self, response: Response) -> NullModel:
        if not self.options.guard:
            return NoModel()
        if self.sample.is_outside:
            return TwoSamples(np.abs(response.weights()), self.sample, self.estimator.design_df)
        return response.null_model()

    def _compare(
        self,
        response: Response,
        model: NullModel,
        domain: Domain,
        reference: FullSampleEstimates,
        sums: Quantity,
    ) -> Comparison:
        estimates = self.estimate(sums, domain, reference.statistic)
        bias = estimates - reference.estimates
        root = bias.root()
        size = self.measures.noise_scale(reference.estimates, reference.se, reference.statistic)
        bias = bias.without_noise(size, se := standard_errors(root))
        tests = t_tests(bias.value, se, self.df(domain, bias), self.options.alpha, size)
        stretch = reference.statistic.divisor(
            sums.value[self.measures.denominator] * response.scale
        )
        guard = model.guard(
            Estimates(
                self.measures,
                domain,
                reference.statistic,
                reference.moments,
                stretch,
                self.options.alpha,
            )
        )
        return Comparison(
            self.measures,
            response,
            domain,
            reference,
            estimates,
            sums.value,
            root,
            bias,
            tests,
            guard,
            guard(tests),
        )
