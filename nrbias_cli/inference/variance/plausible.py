"""Combines the estimates from M plausible values by Rubin's (1987) rule.

The estimate is their mean. Its variance is the mean of their variances, plus 1 + 1 / M times the
variance between the estimates, which has M - 1 degrees of freedom.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.inference.variance.independent import independent
from nrbias_cli.inference.variance.quantity import (
    DerivativeSource,
    Quantity,
    VarianceSource,
    Variation,
)


@dataclass(frozen=True)
class BetweenValues(DerivativeSource):
    """The variance between the M estimates. The variation is each estimate less their mean."""

    count: int

    @property
    def part(self) -> BetweenValues:
        return self

    def df(self, rows: Ints | None = None) -> float:
        return self.count - 1

    def root(self, value: Floats, variation: Variation) -> Floats:
        return np.asarray(variation) * math.sqrt((1 + 1 / self.count) / (self.count - 1))


def combined(estimates: Sequence[Quantity]) -> Quantity:
    """The mean of the M estimates, with Rubin's variance.

    Ratios must be taken before combining. Differences may be taken after it.
    """
    if (count := len(estimates)) == 1:
        return estimates[0]
    values = np.array([estimate.value for estimate in estimates]).T
    variation: dict[VarianceSource, Variation] = {}
    for number, estimate in enumerate(estimates):
        variation |= independent(estimate, number, share=1 / count).variation
    mean = values.mean(axis=1)
    return Quantity(mean, variation | {BetweenValues(count): values - mean[:, None]})
