"""The outcomes' medians and percentiles under each scheme, and their differences.

A difference is tested as that of the share at or below the baseline scheme's quantile.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from nrbias_cli.analyses.study import Study
from nrbias_cli.common.arrays import Mask
from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.fitting.significance import t_tests
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures, totals_of_each
from nrbias_cli.inference.estimands.quantiles import (
    Quantile,
    SortedVariables,
    as_quantile,
    disjoint_domains,
)
from nrbias_cli.inference.estimands.statistics import Statistic
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.plausible import combined
from nrbias_cli.inference.variance.quantity import Quantity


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
                change = share_at_start - baseline_share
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
