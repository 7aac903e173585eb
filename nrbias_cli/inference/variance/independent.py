"""Treats the variation of some estimates as independent of that of all others."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nrbias_cli.common.arrays import Floats
from nrbias_cli.inference.variance.quantity import (
    DerivativeSource,
    Quantity,
    VariancePart,
    VarianceSource,
    Variation,
)


@dataclass(frozen=True)
class _Copy(DerivativeSource):
    """A share of one source's variance, which cancels against no other copy's."""

    source: VarianceSource
    number: int
    share: float

    @property
    def part(self) -> VariancePart | None:
        return self.source.part

    def root(self, value: Floats, variation: Variation) -> Floats:
        return self.source.root(value, variation) * math.sqrt(self.share)


def independent(estimates: Quantity, number: int = 0, share: float = 1.0) -> Quantity:
    """The estimates with a `share` of their variance, under sources that only this `number` has."""
    variation = estimates.variation.items()
    return Quantity(estimates.value, {_Copy(s, number, share): lines for s, lines in variation})
