"""The statistics that `test.statistic` can name. A new one is a class and one line here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.inference.variance.quantity import Quantity

_RANGES = 100
"""A mean further from zero than so many of its variable's ranges has an arbitrary origin."""
_LEAST_SHARE = 1e-5
"""The least scale of noise, as a share of the mean. With less, rounding passes for a difference."""


class Statistic(ABC):
    """A function of two weighted sums over a domain's rows that have a value of y.

    They are Y = sum w y and W = sum w.
    """

    name: str
    needs_two_psus: bool
    """Whether the variance formula gives zero, not an estimate, when the rows lie in one PSU."""

    @abstractmethod
    def estimate(self, y_sums: Quantity, weight_sums: Quantity) -> Quantity: ...

    @abstractmethod
    def divisor(self, weight_sums: Floats) -> Floats:
        """What Y is divided by to give the statistic."""

    @abstractmethod
    def offset(self, means: Floats) -> Floats:
        """The c in (y - c) / divisor, the statistic's derivative with respect to a row's weight."""

    def noise_scale(self, estimates: Floats, ranges: Floats) -> Floats:
        """What rounding noise in the statistic is judged against, given the range of each y."""
        return np.abs(estimates)

    def value(self, y_sums: Floats, weight_sums: Floats) -> Floats:
        return divide(y_sums, self.divisor(weight_sums), np.nan)


class Total(Statistic):
    """The weighted sum Y = sum w y."""

    name, needs_two_psus = "total", False

    def estimate(self, y_sums: Quantity, weight_sums: Quantity) -> Quantity:
        return y_sums

    def divisor(self, weight_sums: Floats) -> Floats:
        return np.ones(np.shape(weight_sums))

    def offset(self, means: Floats) -> Floats:
        return np.zeros(len(means))


class Mean(Statistic):
    """The weighted mean Y / W, which for a level of a category is its share."""

    name, needs_two_psus = "mean", True

    def estimate(self, y_sums: Quantity, weight_sums: Quantity) -> Quantity:
        return y_sums / weight_sums

    def divisor(self, weight_sums: Floats) -> Floats:
        return weight_sums

    def offset(self, means: Floats) -> Floats:
        return means

    def noise_scale(self, estimates: Floats, ranges: Floats) -> Floats:
        """The mean of something far from zero, such as a date, counts by its range."""
        size = np.abs(estimates)
        return np.clip(_RANGES * ranges, _LEAST_SHARE * size, size)


MEAN, TOTAL = Mean(), Total()
_BY_NAME = {statistic.name: statistic for statistic in (MEAN, TOTAL)}


def statistics_named(names: Iterable[str]) -> list[Statistic]:
    """The named statistics other than quantiles, which are no functions of sums."""
    return [_BY_NAME[name] for name in names if name in _BY_NAME]
