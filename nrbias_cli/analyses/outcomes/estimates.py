"""Outcomes under each scheme, and the differences between schemes.

Two schemes weight the same respondents, so their difference is tested as a bias is in Lohr et al.:
t = difference / se, where se is that of the difference itself. A share also gets the interval of
its log odds, expit(logit p +- t se / (p (1 - p))), which stays between 0 and 1.

A difference of quantiles is tested as that of the share at or below the baseline scheme's quantile.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, Mask, divide
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.common.words import quoted
from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.fitting.significance import NO_DF, NO_REPLICATE, NO_ROWS, TTests, t_tests
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures, totals_of_each
from nrbias_cli.inference.estimands.quantiles import (
    Quantile,
    SortedVariables,
    as_quantile,
    disjoint_domains,
    quantiles_named,
)
from nrbias_cli.inference.estimands.statistics import MEAN, TOTAL, Statistic
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.plausible import combined
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.results.schemas.outcomes import COMPARISONS, ESTIMATES
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.results.verdicts import TOO_FEW_FOR_INTERVAL
from nrbias_cli.spec.root import Spec

_NO_SHARE = "the estimate has no variance, so another survey has no share of it"


class Estimates(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.outcomes

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.sets = study.measures_of_each_value(self.spec.outcomes, ("outcomes",))
        self.check_statistics([values[0] for values in self.sets], ("outcomes",))
        self.domains = self.find_domains()
        self.weights = {name: np.abs(chain.row_weights()) for name, chain in study.schemes.items()}
        self.has_weight = {name: chain.row_has_weight() for name, chain in study.schemes.items()}
        for name in self.spec.outcomes:
            unanswered = self.survey.data.missing(name) & ~self.survey.data.not_asked(name)
            lacking = int((unanswered & self.survey.responded).sum())
            if lacking and TOTAL in self.statistics:
                message = Message(
                    f"the total of {quoted(name)} leaves out ",
                    Count(lacking, "respondent"),
                    " without a value.",
                )
                self.warnings.add(message, ("outcomes",))

    def run(self) -> list[Table]:
        estimates, comparisons = TableBuilder(ESTIMATES), TableBuilder(COMPARISONS)
        quantiles = quantiles_named(self.spec.test.statistic)
        for values in self.sets:
            for estimate in itertools.chain(
                self._means_and_totals(values),
                quantile_estimates(self.study, self.estimator, values, quantiles, self.domains),
            ):
                keys = estimate.measures.keys(estimate.domain, estimate.statistic)
                keys = {"scheme": estimate.scheme, **keys}
                if estimate.baseline is None:
                    estimates.add(**keys, **self._figures(estimate))
                else:
                    comparisons.add(baseline=estimate.baseline, **keys, **self._change(estimate))
        return [
            estimates.table().sorted_by("scheme", "statistic", "by"),
            comparisons.table().sorted_by("scheme", "baseline", "statistic", "by"),
        ]

    def _means_and_totals(self, values: Sequence[Measures]) -> Iterator[Estimate]:
        """Each scheme's means and totals, and their differences from the earlier schemes'.

        `values` holds the same measures for each plausible value, or just once.
        """
        rows = [domain.rows for domain in self.domains]
        streams = {
            scheme: totals_of_each(self.estimator, chain, values, rows)
            for scheme, chain in self.study.schemes.items()
        }
        for domain in self.domains if self.statistics else ():
            totals = {scheme: next(stream) for scheme, stream in streams.items()}
            for statistic in self.statistics:
                earlier: list[Estimate] = []
                for scheme, sums in totals.items():
                    by_value = [
                        measures.estimate(total, statistic)
                        for measures, total in zip(values, sums, strict=True)
                    ]
                    estimate = Estimate(scheme, domain, statistic, values[0], combined(by_value))
                    yield estimate
                    for other in earlier:
                        change = estimate.quantity - other.quantity
                        yield estimate._replace(
                            quantity=change, baseline=other.scheme, start=other.quantity
                        )
                    earlier.append(estimate)

    def _tests(self, estimate: Estimate, se: Floats, size: Floats | float = 0.0) -> TTests:
        df = self.estimator.df(estimate.domain.rows, estimate.quantity)
        return t_tests(estimate.quantity.value, se, df, self.spec.test.alpha, size)

    def _figures(self, estimate: Estimate) -> dict[str, Any]:
        measures, domain, statistic = estimate.measures, estimate.domain, estimate.statistic
        has_weight = self.has_weight[estimate.scheme]
        se = measures.standard_errors(
            estimate.quantity, statistic, has_weight, domain, self.survey.psus
        )
        estimate = estimate._replace(quantity=estimate.quantity.without_noise(0.0, se))
        tests = self._tests(estimate, se)
        n = measures.rows_with_value(has_weight, domain.rows)
        weights = self.weights[estimate.scheme]
        moments = measures.moments(weights, domain.rows)
        no_interval = np.isin(tests.notes, (NO_ROWS, NO_REPLICATE, NO_DF))
        is_amount = measures.is_numeric & ~(measures.are_shares & (statistic is MEAN))
        is_exact = (se == 0) & ((moments.sd > 0) | is_amount)
        # Kish's effective size would mislead for an amount, whose large values are often sampled
        # with small weights on purpose.
        squares = measures.weight_with_value(weights**2, domain.rows)
        cases = np.where(measures.are_shares, divide(moments.weight**2, squares), n)
        too_few = (moments.too_few(cases) | estimate.too_few) & ~no_interval & ~is_exact
        shares = self.share_of_other_surveys(estimate.quantity)
        notes = [tests.notes, TOO_FEW_FOR_INTERVAL, _NO_SHARE]
        return {
            "n": n,
            "n_missing": domain.count_of(has_weight) - n,
            "estimate": estimate.quantity.value,
            **tests.interval_columns,
            **estimate.special_figures,
            **_logit_interval(tests, measures, statistic),
            **shares,
            "too_few": too_few,
            "note": np.select([no_interval, too_few, (se == 0) & bool(shares)], notes, ""),
        }

    def _change(self, estimate: Estimate) -> dict[str, Any]:
        assert estimate.start
        baseline = estimate.start.value
        size = estimate.measures.noise_scale(
            estimate.start, np.nan_to_num(estimate.start.se()), estimate.statistic
        )
        se = estimate.quantity.se()
        estimate = estimate._replace(quantity=estimate.quantity.without_noise(size, se))
        tests = self._tests(estimate, se, size)
        ratio = divide(baseline + estimate.quantity.value, baseline, np.nan)
        return {
            "difference": tests.difference,
            "log_ratio": np.log(np.where(ratio > 0, ratio, np.nan)),
            **tests.columns,
            **estimate.special_figures,
            **self.share_of_other_surveys(estimate.quantity),
        }


def _logit_interval(tests: TTests, measures: Measures, statistic: Statistic) -> dict[str, Floats]:
    """The interval from a share's log odds. It is blank for an amount and a share of 0 or 1."""
    p = np.where(measures.are_shares & (statistic is MEAN), tests.difference, np.nan)
    p[(p <= 0) | (p >= 1)] = np.nan
    margin = (tests.ci_high - tests.difference) / (p * (1 - p))
    ends = (special.expit(special.logit(p) + sign * margin) for sign in (-1, 1))
    return dict(zip(("logit_low", "logit_high"), ends, strict=True))


class Estimate(NamedTuple):
    """Some measures' estimates under a scheme, or their differences from a `baseline` scheme's."""

    scheme: str
    domain: Domain
    statistic: Statistic
    measures: Measures
    quantity: Quantity
    baseline: str | None = None
    start: Quantity | None = None
    """The baseline's estimates."""
    special_figures: Mapping[str, Any] = MappingProxyType({})
    """The table's figures that do not follow from the estimate and its standard error."""
    too_few: Mask | bool = False


def quantile_estimates(
    study: Study,
    estimator: Estimator,
    values: Sequence[Measures],
    quantiles: Sequence[Quantile],
    domains: Sequence[Domain],
) -> Iterator[Estimate]:
    """The quantiles in each domain under each scheme, and their differences between schemes.

    `values` holds the measures for each plausible value. With several, intervals are t intervals.
    """
    if not (quantiles and (names := values[0].amount_names)):
        return
    variables = [SortedVariables(measures.data, names) for measures in values]
    for quantile in quantiles:
        for group in disjoint_domains(domains):
            streams = [_of_one_value(study, estimator, one, quantile, group) for one in variables]
            for by_value in zip(*streams, strict=True):
                quantity = combined([one.quantity for one in by_value])
                estimate = by_value[0]._replace(quantity=quantity)
                if len(by_value) > 1:
                    starts = [one.start for one in by_value if one.start]
                    estimate = estimate._replace(
                        special_figures={}, start=combined(starts) if starts else None
                    )
                yield estimate


def _of_one_value(
    study: Study,
    estimator: Estimator,
    variables: SortedVariables,
    quantile: Quantile,
    domains: Sequence[Domain],
) -> Iterator[Estimate]:
    p, alpha, rows = quantile.p, study.spec.test.alpha, [domain.rows for domain in domains]
    schemes = list(study.schemes)
    chains = study.schemes.values()
    by_scheme = [variables.by_domain(chain.row_weights(), rows, p) for chain in chains]
    # Under each scheme, the shares at its own quantiles and at those of the schemes before it.
    streams = [
        totals_of_each(estimator, chain, [one.measures for one in by_scheme[: at + 1]], rows)
        for at, chain in enumerate(chains)
    ]
    for index, domain in enumerate(domains):
        earlier: list[tuple[Quantity, Quantity]] = []
        for at, scheme in enumerate(schemes):
            distributions, measures = by_scheme[at].distributions[index], by_scheme[at].measures
            *others, share = (measures.estimate(sums, quantile) for sums in next(streams[at]))
            margin = share.se() * t_critical(alpha, estimator.df(domain.rows, share))
            quantity = as_quantile(share, distributions.slopes(p, margin), distributions.at(p))
            low, high = distributions.interval(p, margin)
            estimate = Estimate(scheme, domain, quantile, measures, quantity)
            yield estimate._replace(
                special_figures={"ci_low": low, "ci_high": high},
                too_few=distributions.are_too_short(p, margin),
            )
            for baseline, share_at_start, (baseline_share, start) in zip(
                schemes, others, earlier, strict=False
            ):
                change = (share_at_start - baseline_share).without_noise(1.0)
                df = estimator.df(domain.rows, change)
                tests = t_tests(change.value, change.se(), df, alpha, 1.0)
                margin = tests.se * t_critical(alpha, df)
                low, high = (end - start.value for end in distributions.interval(p, margin))
                difference = quantity.value - start.value
                yield estimate._replace(
                    quantity=as_quantile(change, distributions.slopes(p, margin), difference),
                    baseline=baseline,
                    start=start,
                    special_figures=tests.columns
                    | {"t": -tests.t, "ci_low": low, "ci_high": high}
                    | {"se": tests.se * distributions.slopes(p, margin)},
                )
            earlier.append((share, quantity))
