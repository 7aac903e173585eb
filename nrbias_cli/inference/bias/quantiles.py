"""The bias of a median or percentile.

It is tested as the bias of the share at or below the reference's quantile, so the p-values are that
share's. Its other figures are in the variable's own units, by Woodruff's method.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.inference.bias.comparison import BiasTest, Comparison
from nrbias_cli.inference.bias.evidence import Examiner, Figures
from nrbias_cli.inference.bias.response import Response
from nrbias_cli.inference.estimands.quantiles import (
    Distributions,
    Quantile,
    SortedVariables,
    disjoint_domains,
)


class _InReference(NamedTuple):
    """The variables' distributions in one domain of the reference."""

    distributions: Distributions
    sd: Floats


class _AmongRespondents(NamedTuple):
    """The variables' distributions in one domain, and the standard errors of their quantiles."""

    distributions: Distributions
    se: Floats


@dataclass(frozen=True)
class QuantileExaminer(Examiner):
    """Gathers the evidence on one quantile, in domains that share no row."""

    quantile: Quantile
    variables: SortedVariables
    references: dict[str, _InReference]
    """The reference's distributions, by the name of their domain."""
    _respondents: dict[Response, dict[str, _AmongRespondents]] = field(default_factory=dict)

    def figures(self, comparison: Comparison, tested: Figures) -> Figures:
        p, alpha, tests = self.quantile.p, self.test.options.alpha, comparison.tests
        domain, response = comparison.domain, comparison.response
        in_reference, sd = self.references[domain.name]
        distributions, estimate_se = self._among(response)[domain.name]
        reference, estimate = in_reference.at(p), distributions.at(p)
        margin = tested.se * t_critical(alpha, tests.df)
        reference_margin = tested.reference_se * t_critical(alpha, comparison.reference.df)
        low, high = distributions.interval(p, margin)
        ends, gap = distributions.interval(p, comparison.guarded.margin), np.full(len(sd), np.nan)
        if covered := response.covered:
            gap = self.variables.distributions(covered.weights(), domain.rows).at(p) - reference
        slopes = distributions.slopes(p, margin)
        guarded_low, guarded_high = distributions.interval(p, comparison.guarded.half_width)
        return Figures(
            reference=reference,
            reference_se=tested.reference_se * in_reference.slopes(p, reference_margin),
            estimate=estimate,
            estimate_se=estimate_se,
            bias=estimate - reference,
            se=tested.se * slopes,
            t=-tested.t,  # The quantile falls as the share rises.
            ci_low=low - reference,
            ci_high=high - reference,
            sd=sd,
            tolerance=self.tolerance(sd, 1.0),
            bias_bound=np.maximum(*(np.abs(end - reference) for end in ends)),
            totals_gap=gap,
            null_se=tested.null_se * slopes,
            guarded_low=guarded_low - reference,
            guarded_high=guarded_high - reference,
        )

    def rest_margin(self, figures: Figures, tested_margin: Floats) -> Floats:
        """The whole bias's margin, which is the wider."""
        return figures.bias_bound - np.abs(figures.bias)

    def _among(self, response: Response) -> dict[str, _AmongRespondents]:
        if response not in self._respondents:
            self._respondents[response] = dict(self._estimate(response))
        return self._respondents[response]

    def _estimate(self, response: Response) -> Iterator[tuple[str, _AmongRespondents]]:
        test, quantile = self.test, self.quantile
        rows = [domain.rows for domain in test.domains]
        by_domain, shares = self.variables.by_domain(response.weights(), rows, quantile.p)
        streams = test.domains, by_domain, response.totals(shares.matrix, rows)
        for domain, distributions, totals in zip(*streams, strict=True):
            share = shares.estimate(totals, quantile)
            se = shares.standard_errors(share, quantile, response.has_weight, domain, self.psus)
            margin = se * t_critical(test.options.alpha, test.estimator.df(domain.rows, share))
            yield (
                domain.name,
                _AmongRespondents(distributions, se * distributions.slopes(quantile.p, margin)),
            )


def quantile_examiners(
    test: BiasTest, psus: Psus, quantiles: Sequence[Quantile]
) -> Iterator[Examiner]:
    """Examiners for the quantiles of those of a test's variables that are amounts."""
    measures, sample = test.measures, test.sample
    if not (quantiles and (names := measures.amount_names)):
        return
    in_data = in_reference = SortedVariables(measures.data, names)
    if sample.is_outside:
        in_reference = SortedVariables(sample.measures.data, names)
    for quantile in quantiles:
        for domains in disjoint_domains(test.domains):
            reference_rows = list(map(sample.rows, domains))
            by_domain, reference_shares = in_reference.by_domain(
                sample.weights, reference_rows, quantile.p
            )
            shares = reference_shares
            if sample.is_outside:
                cuts = [distributions.cuts(quantile.p)[0] for distributions in by_domain]
                shares = in_data.at_or_below(cuts, [domain.rows for domain in domains])
            references = {}
            for domain, rows, distributions in zip(domains, reference_rows, by_domain, strict=True):
                sd = sample.measures.moments(sample.weights, rows).sd[~measures.are_shares]
                references[domain.name] = _InReference(distributions, sd)
            of_shares = replace(
                test,
                sample=replace(sample, measures=reference_shares),
                measures=shares,
                statistics=[quantile],
                domains=domains,
            )
            yield QuantileExaminer(of_shares, psus, quantile, in_data, references)
