"""Runs the bias test for every statistic that the spec names, against either kind of reference."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.analyses.bias.verdicts import BiasRows
from nrbias_cli.analyses.study import Study
from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.inference.bias.comparison import BiasTest, Comparison
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.quantiles import (
    Distributions,
    Quantile,
    SortedVariables,
    disjoint_domains,
    quantiles_named,
)
from nrbias_cli.inference.estimands.statistics import statistics_named
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.coverage import covered_row_weights


class Tested(NamedTuple):
    measures: Measures
    comparison: Comparison
    figures: dict[str, Any]
    """Its rows of a table like `bias`."""


@dataclass(frozen=True)
class BiasTests:
    study: Study
    estimator: Estimator
    measures: Measures
    domains: Sequence[Domain]
    schemes: Mapping[str, Chain]
    after_each_step: bool = False

    def __iter__(self) -> Iterator[Tested]:
        study, measures, options = self.study, self.measures, self.study.spec.test
        sample = study.full_sample(self.estimator, measures)
        if statistics := statistics_named(options.statistic):
            test = BiasTest(self.estimator, sample, measures, options, statistics, self.domains)
            rows = BiasRows(test, study.reference, self.schemes)
            for comparison in test.compare(self.schemes, self.after_each_step):
                yield Tested(measures, comparison, rows.figures(comparison))
        if (quantiles := quantiles_named(options.statistic)) and (names := measures.amount_names):
            ours = SortedVariables(measures.data, names)
            theirs = (
                ours
                if sample.measures is measures
                else SortedVariables(sample.measures.data, names)
            )
            for quantile in quantiles:
                for domains in disjoint_domains(self.domains):
                    yield from self._of_quantile(quantile, domains, sample, ours, theirs)

    def _of_quantile(
        self,
        quantile: Quantile,
        domains: Sequence[Domain],
        sample: FullSample,
        ours: SortedVariables,
        theirs: SortedVariables,
    ) -> Iterator[Tested]:
        """The test is that of the share at or below the reference's quantile."""
        rows, p = [domain.rows for domain in domains], quantile.p
        reference, their_shares = theirs.by_domain(
            sample.weights, list(map(sample.rows, domains)), p
        )
        shares = their_shares
        if ours is not theirs:
            shares = ours.at_or_below([each.cuts(p)[0] for each in reference], rows)
        of_shares = replace(sample, measures=their_shares)
        test = BiasTest(
            self.estimator, of_shares, shares, self.study.spec.test, [quantile], domains
        )
        table = BiasRows(test, self.study.reference, self.schemes)
        places = {domain.name: index for index, domain in enumerate(domains)}
        own: dict[tuple[str, int], _SchemeQuantiles] = {}
        for comparison in test.compare(self.schemes, self.after_each_step):
            if (key := (comparison.scheme, comparison.position)) not in own:
                own[key] = self._under(self.schemes[key[0]], key[1], quantile, domains, ours)
            at = places[comparison.domain.name]
            amounts = sample.measures.moments(sample.weights, sample.rows(comparison.domain))
            sd = amounts.sd[~self.measures.are_shares]
            convert = partial(_in_own_units, comparison, reference[at], own[key], at, sd, table)
            yield Tested(shares, comparison, table.figures(comparison, convert))

    def _under(
        self,
        chain: Chain,
        position: int,
        quantile: Quantile,
        domains: Sequence[Domain],
        ours: SortedVariables,
    ) -> _SchemeQuantiles:
        rows, alpha = [domain.rows for domain in domains], self.study.spec.test.alpha
        found, shares = ours.by_domain(chain.row_weights(position), rows, quantile.p)
        errors, streams = [], self.estimator.totals(chain, [position], shares.matrix, rows)
        for domain, distributions, (totals,) in zip(domains, found, streams, strict=True):
            share, has_weight = shares.estimate(totals, quantile), chain.row_has_weight(position)
            se = shares.standard_errors(share, quantile, has_weight, domain, chain.survey.psus)
            margin = se * t_critical(alpha, self.estimator.df(domain.rows, share))
            errors.append(se * distributions.slopes(quantile.p, margin))
        covered = covered_row_weights(chain, position, raked=False)
        return _SchemeQuantiles(
            found, errors, [] if covered is None else [ours.distributions(covered, r) for r in rows]
        )


class _SchemeQuantiles(NamedTuple):
    """For each domain."""

    distributions: Sequence[Distributions]
    errors: Sequence[Floats]
    covered: Sequence[Distributions]
    """The full sample's, calibrated to the scheme's outside totals, if it has some."""


def _in_own_units(
    comparison: Comparison,
    reference: Distributions,
    scheme: _SchemeQuantiles,
    at: int,
    sd: Floats,
    table: BiasRows,
) -> dict[str, Any]:
    """The figures that differ from those of the share. p-values stay, and t changes its sign."""
    quantile, tests, alpha = comparison.reference.statistic, comparison.tests, table.options.alpha
    assert isinstance(quantile, Quantile)
    p, own, critical = quantile.p, scheme.distributions[at], t_critical(alpha, tests.df)
    target, estimate = reference.at(p), own.at(p)
    low, high = own.interval(p, critical * tests.se)
    one_sided = t_critical(min(2 * alpha, 1), tests.df)
    ends = own.interval(p, one_sided * np.maximum(tests.se, comparison.guarded.null_se))
    their_margin = comparison.reference.se * t_critical(alpha, comparison.reference.df)
    return {
        "reference": target,
        "reference_se": comparison.reference.se * reference.slopes(p, their_margin),
        "estimate": estimate,
        "estimate_se": scheme.errors[at],
        "bias": estimate - target,
        "relative_bias": divide(estimate - target, target, np.nan),
        "se": tests.se * own.slopes(p, critical * tests.se),
        "t": -tests.t,
        "ci_low": low - target,
        "ci_high": high - target,
        "standardized_bias": divide(estimate - target, sd, np.nan),
        "tolerance": table.tolerance(sd, 1.0),
        "bias_bound": np.maximum(*(np.abs(end - target) for end in ends)),
        "totals_gap": scheme.covered[at].at(p) - target
        if scheme.covered
        else np.full(len(sd), np.nan),
    }
