"""Estimates together with their variation, in a form that differences and functions preserve.

A variance is a sum over independent sources, such as the selection of PSUs. For each source, an
estimate carries either its deviations in that source's replicates, or its derivatives with respect
to that source's random inputs. Subtracting two estimates subtracts those, which gives the
difference its right variance however much the two overlap.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, divide
from nrbias_cli.fitting.significance import NOISE
from nrbias_cli.inference.variance.factored import Factored

Variation = Floats | Factored
"""An array with a line for each estimate, or a `Factored` that stands for one."""
SmoothFunction = Callable[[Floats], Floats]
"""A function from K estimates to L, applied to many sets at once: (K, sets) to (L, sets).

It must take complex numbers too.
"""

_COMPLEX_STEP = 1e-30
"""The step of a complex derivative, so small that its square vanishes beside any estimate."""
_VANISHED = 1e-11
"""A replicate's denominator this small, relative to the full sample's, is zero but for rounding."""


class VariancePart(Protocol):
    """A part of a variance that has its own degrees of freedom, such as another survey's."""

    def df(self, rows: Ints | None = None) -> float: ...


class VarianceSource(ABC):
    """One independent source of variance. It says what an estimate's variation under it means."""

    @property
    def part(self) -> VariancePart | None:
        """The part that this source belongs to, or None if it has the sample design's df."""
        return None

    @abstractmethod
    def root(self, value: Floats, variation: Variation) -> Floats:
        """A matrix A such that A A' is this source's covariance, with NaN where unknown."""

    def variances(self, value: Floats, variation: Variation) -> Floats:
        """The estimates' variances from this source: the diagonal of A A'."""
        return standard_errors(self.root(value, variation)) ** 2

    @abstractmethod
    def of_ratio(
        self, ratio: Floats, top: Variation, bottom: Variation, bottom_value: Floats
    ) -> Variation:
        """The variation of a ratio, from that of its top and its bottom."""

    @abstractmethod
    def of_function(
        self, function: SmoothFunction, value: Floats, variation: Variation
    ) -> Variation:
        """The variation of a function of the estimates."""


class ReplicateSource(VarianceSource):
    """A source whose variation is t_r - t for each replicate r, with NaN where t_r is unknown.

    Such a variation is always a plain array.
    """

    def of_ratio(
        self, ratio: Floats, top: Variation, bottom: Variation, bottom_value: Floats
    ) -> Floats:
        top, bottom = np.asarray(top), np.asarray(bottom)
        bottoms = bottom + bottom_value[:, None]
        bottoms[np.abs(bottoms) <= _VANISHED * np.abs(bottom_value[:, None])] = np.nan
        variation = bottom * -ratio[:, None]
        variation += top
        variation /= bottoms
        return variation

    def of_function(self, function: SmoothFunction, value: Floats, variation: Variation) -> Floats:
        deviations = function(value[:, None] + np.asarray(variation)) - function(value[:, None])
        return np.where(np.isfinite(deviations), deviations, np.nan)


class DerivativeSource(VarianceSource):
    """A source whose variation is the derivative of t with respect to each random input."""

    def of_ratio(
        self, ratio: Floats, top: Variation, bottom: Variation, bottom_value: Floats
    ) -> Variation:
        if isinstance(top, Factored):
            bottom = Factored.of(bottom)
        variation = bottom * -ratio[:, None]
        variation += top
        variation *= divide(np.array(1.0), bottom_value, np.nan)[:, None]
        return variation

    def of_function(
        self, function: SmoothFunction, value: Floats, variation: Variation
    ) -> Variation:
        """The delta method. A complex step gives the Jacobian to full precision."""
        stepped = function(value[:, None] + 1j * _COMPLEX_STEP * np.eye(len(value)))
        return stepped.imag / _COMPLEX_STEP @ variation


@dataclass(frozen=True)
class Quantity:
    """K estimates, and how they vary under each source of variance."""

    value: Floats
    """The estimates. Shape (K,)."""
    variation: Mapping[VarianceSource, Variation]
    """The variation under each source, in K lines. A source that is not listed adds none."""

    @classmethod
    def under_all(cls, parts: Sequence[Quantity]) -> Quantity:
        """One quantity from the same estimates under each of several sources."""
        return cls(parts[0].value, {s: v for part in parts for s, v in part.variation.items()})

    @classmethod
    def stack(cls, parts: Sequence[Quantity]) -> Quantity:
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.value for part in parts]),
            {source: _stacked(lines) for source, lines in _aligned(parts).items()},
        )

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, items: Ints | slice | list[int]) -> Quantity:
        return Quantity(self.value[items], {s: v[items] for s, v in self.variation.items()})

    def __sub__(self, other: Quantity) -> Quantity:
        pairs = _aligned([self, other])
        return Quantity(self.value - other.value, {s: a - b for s, (a, b) in pairs.items()})

    def __truediv__(self, other: Quantity) -> Quantity:
        """The ratios of the estimates, item by item, with NaN where the bottom vanishes."""
        ratio, pairs = divide(self.value, other.value, np.nan), _aligned([self, other])
        return Quantity(
            ratio, {s: s.of_ratio(ratio, a, b, other.value) for s, (a, b) in pairs.items()}
        )

    def times(self, matrix: Floats) -> Quantity:
        """Linear combinations of the estimates, one for each line of `matrix`."""
        return Quantity(matrix @ self.value, {s: matrix @ v for s, v in self.variation.items()})

    def map(self, function: SmoothFunction) -> Quantity:
        with np.errstate(all="ignore"):
            return Quantity(
                function(self.value[:, None])[:, 0],
                {s: s.of_function(function, self.value, v) for s, v in self.variation.items()},
            )

    def without_noise(self, size: Floats | float, se: Floats | None = None) -> Quantity:
        """The same estimates, with no variation left where it is rounding noise beside `size`.

        A caller that has their standard errors may pass them in.
        """
        se = self.se() if se is None else se
        if not (is_noise := se <= NOISE * size).any():
            return self
        return Quantity(self.value, {s: v * ~is_noise[:, None] for s, v in self.variation.items()})

    def root(self) -> Floats:
        """A matrix A such that A A' is the covariance matrix, summed over the sources."""
        roots = [source.root(self.value, v) for source, v in self.variation.items()]
        return roots[0] if len(roots) == 1 else np.hstack([np.empty((len(self), 0)), *roots])

    def se(self) -> Floats:
        """The standard errors. An estimate that does not exist has none."""
        parts = (source.variances(self.value, v) for source, v in self.variation.items())
        return np.sqrt(sum(parts, np.where(np.isnan(self.value), np.nan, 0.0)))

    def variance_shares(self) -> dict[VariancePart | None, Floats]:
        """Each part's share of the variance, or nothing if all of it is the sample's own."""
        if not any(source.part for source in self.variation):
            return {}
        parts: dict[VariancePart | None, Floats] = {}
        for source, variation in self.variation.items():
            parts[source.part] = parts.get(source.part, 0) + source.variances(self.value, variation)
        whole = np.sum(list(parts.values()), axis=0)
        return {part: divide(variance, whole, np.nan) for part, variance in parts.items()}


def _aligned(parts: Sequence[Quantity]) -> dict[VarianceSource, list[Variation]]:
    """The parts' variations, by source, with zeros for a part that a source does not move."""
    widths = {s: v.shape[1] for part in parts for s, v in part.variation.items()}
    return {
        source: [
            part.variation[source] if source in part.variation else np.zeros((len(part), width))
            for part in parts
        ]
        for source, width in widths.items()
    }


def _stacked(parts: Sequence[Variation]) -> Variation:
    arrays = [part for part in parts if not isinstance(part, Factored)]
    return np.concatenate(arrays) if len(arrays) == len(parts) else Factored.stack(parts)


def standard_errors(root: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", root, root))
