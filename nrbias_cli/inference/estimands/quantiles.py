"""Medians and percentiles, by Woodruff's (1952) method under every variance method.

The quantile q is the least value at which the weighted distribution function F reaches p. The
jackknife is not consistent for it, but it is for the share F(q), which is a mean. So the share's
standard error s gives the interval from F^-1(p - t s) to F^-1(p + t s). That holds with ties too.

The standard error of q is the width of the like interval about F(q), over 2 t, as in R's
`svyquantile`. Without ties the two intervals are the same. With them it is zero only deep in a tie.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, distinct_values, divide
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.statistics import Mean
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.spec.analyses import quantile_level

_ROUNDING = 1e-11
"""A share that falls short of p by no more than this has reached it."""
_DEEP_IN_A_TIE = 3
"""A quantile that so many margins of the share do not move has no sampling error to speak of."""


class Quantile(Mean):
    """A median or percentile. What it estimates from sums is the share at or below the quantile."""

    def __init__(self, name: str, p: float) -> None:
        self.name, self.p = name, p


def quantiles_named(names: Iterable[str]) -> list[Quantile]:
    return [Quantile(name, p) for name in names if (p := quantile_level(name))]


def disjoint_domains(domains: Sequence[Domain]) -> list[list[Domain]]:
    """The domains, grouped by term. Those of a term share no row, so one column serves them all."""
    return [list(group) for _, group in groupby(domains, lambda domain: domain.by)]


@dataclass(frozen=True)
class Distributions:
    """The weighted distribution functions F of some variables in one domain.

    The methods take and give one figure for each variable.
    """

    values: Sequence[Floats]
    """The distinct values that have a weight, in order."""
    shares: Sequence[Floats]
    """F at each of the `values`."""

    def at(self, p: Floats | float) -> Floats:
        """F^-1, which is NaN for a variable without values."""
        quantiles = np.full(len(self.values), np.nan)
        for k, share in enumerate(np.broadcast_to(p, len(quantiles)).tolist()):
            if len(values := self.values[k]) and not np.isnan(share):
                reached = np.searchsorted(self.shares[k], share - _ROUNDING)
                quantiles[k] = values[min(reached, len(values) - 1)]
        return quantiles

    def cuts(self, p: float) -> tuple[Floats, Floats]:
        """The value at which each share is taken, and F there.

        That is the quantile, unless it is the largest value, where F cannot vary.
        """
        cuts, shares_at_cuts = np.full((2, len(self.values)), np.nan)
        for k, (values, shares) in enumerate(zip(self.values, self.shares, strict=True)):
            if len(values):
                at = max(min(int(np.searchsorted(shares, p - _ROUNDING)), len(values) - 2), 0)
                cuts[k], shares_at_cuts[k] = values[at], shares[at]
        return cuts, shares_at_cuts

    def interval(self, p: float, margin: Floats) -> tuple[Floats, Floats]:
        """Woodruff's interval for the quantile, where `margin` is the share's t s."""
        return self.at(p - margin), self.at(p + margin)

    def slopes(self, p: float, margin: Floats) -> Floats:
        """What turns the share's standard error into the quantile's."""
        centre, (low, high) = self.cuts(p)[1], self.interval(p, _DEEP_IN_A_TIE * margin)
        width = self.at(centre + margin) - self.at(centre - margin)
        return divide(width, 2 * margin) * (low < high)

    def are_too_short(self, p: float, margin: Floats) -> Mask:
        """Whether the interval would reach beyond the data."""
        return (margin > min(p, 1 - p)) & np.isfinite(self.at(p))


class SortedVariables:
    """Some numeric variables of one file."""

    def __init__(self, data: Dataset, names: Sequence[str]) -> None:
        self.data, self.names = data, list(map(str, names))
        self._sorted = [distinct_values(data.numbers(name)) for name in self.names]

    def distributions(self, weights: Floats, rows: Ints | None) -> Distributions:
        values, shares = [], []
        domain_weights = weights if rows is None else weights[rows]
        for codes, distinct in self._sorted:
            domain_codes = codes if rows is None else codes[rows]
            sums = np.bincount(domain_codes + 1, domain_weights, len(distinct) + 1)[1:]
            used = np.flatnonzero(sums)
            values.append(distinct[used])
            # Negative weights can make F fall, and the quantile is where it first reaches p.
            shares.append(np.maximum.accumulate(divide(np.cumsum(sums[used]), sums.sum())))
        return Distributions(values, shares)

    def at_or_below(self, cuts: Sequence[Floats], domains: Sequence[Ints | None]) -> Measures:
        """Indicators of y <= its cut, with each of some disjoint domains' own cuts."""
        columns = {}
        for k, name in enumerate(self.names):
            y, limits = self.data.numbers(name), np.zeros(len(self.data))
            for domain_cuts, rows in zip(cuts, domains, strict=True):
                limits[slice(None) if rows is None else rows] = domain_cuts[k]
            columns[name] = Column(name, np.where(np.isnan(y), np.nan, y <= limits))
        return Measures(Dataset(self.data.source, columns, self.data.rows), self.names, ())

    def by_domain(
        self, weights: Floats, domains: Sequence[Ints | None], p: float
    ) -> DomainQuantiles:
        distributions = [self.distributions(weights, rows) for rows in domains]
        cuts = [of_domain.cuts(p)[0] for of_domain in distributions]
        return DomainQuantiles(distributions, self.at_or_below(cuts, domains))


class DomainQuantiles(NamedTuple):
    """Each domain's distributions under one set of weights, and the shares at their quantiles."""

    distributions: Sequence[Distributions]
    measures: Measures


def as_quantile(share: Quantity, slopes: Floats, value: Floats) -> Quantity:
    """A quantile, or a difference of two, that varies as a share does. It falls as that rises."""
    variation = {source: part * -slopes[:, None] for source, part in share.variation.items()}
    return replace(share, value=value, variation=variation)
