"""One stage of response under the null hypothesis, and the sums that the guard needs of it.

The rows that reached the stage have the weights w, and pass it (r = 1) with the probability p. z is
an estimate's linearized value, and e its residual from the weighted regression on the stage's
terms. With a = w e / p, the stage adds sum a (r - p) to the bias, to first order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, divide, renumber
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.absorbed import AbsorbedModel, Gram
from nrbias_cli.fitting.links import EXPIT

_FLOOR = 0.1
"""No p is less than this part of the least that the scheme's own factors imply. One outlying
nonrespondent could otherwise get a p near 0, and make up the whole variance."""


class Sums(NamedTuple):
    """Sums over the rows for each of K estimates, with q = 1 - p. Those of several stages add."""

    observed: Floats
    """sum a^2 (r - p)^2."""
    expected: Floats
    """sum a^2 p q."""
    clustered: Floats
    """d sum a^2 p q, where d is the effect of rows that respond together."""
    cubes: Floats
    """sum |a|^3 p q |1 - 2 p|, over the domain's rows."""
    largest: Floats
    """A bound on |a| in the domain."""

    @property
    def d(self) -> Floats:
        return divide(self.clustered, self.expected, 1.0)


@dataclass(frozen=True, eq=False)
class Stage:
    """`passed`, `p` and `observed` have a value for each pattern."""

    patterns: Groups
    terms: AbsorbedModel
    psus: Psus
    weights: Floats
    """Each row's w, which is 0 if it did not reach the stage."""
    passed: Mask
    p: Floats
    observed: Floats
    """What (w e)^2 is multiplied by in the variance that was observed."""

    @classmethod
    def of(
        cls,
        patterns: Groups,
        terms: AbsorbedModel,
        psus: Psus,
        weights: Floats,
        passed: Mask,
        p: Floats,
    ) -> Stage:
        return cls(patterns, terms, psus, weights, passed, p, ((passed - p) / p) ** 2)

    @classmethod
    def fitted(
        cls,
        patterns: Groups,
        terms: AbsorbedModel,
        psus: Psus,
        weights: Floats,
        passed: Mask,
        largest_factor: float,
    ) -> Stage:
        """The stage whose p is the weighted logistic fit of r on the terms."""
        sums = patterns.sum(weights)
        p = np.maximum(terms.fit(EXPIT, sums, sums * passed)[0], _FLOOR / max(largest_factor, 1))
        return cls.of(patterns, terms, psus, weights, passed, p)

    @cached_property
    def regression(self) -> Gram:
        return self.terms.gram(self.patterns.sum(self.weights))

    @cached_property
    def factors(self) -> Floats:
        """What (w e)^2 is multiplied by in `Sums.observed` and in `Sums.expected`."""
        return np.array([self.observed, (1 - self.p) / self.p])

    @cached_property
    def grams(self) -> list[Gram]:
        """They give those two sums for rows whose z is 0, as it is outside a domain."""
        squares = self.patterns.sum(self.weights**2)
        return [self.terms.gram(squares * factor) for factor in self.factors]

    @cached_property
    def rho(self) -> float:
        """The correlation of (r - p) / sqrt(p q) between the rows of one PSU, from 0 to 1."""
        if self.psus.unclustered:
            return 0.0
        scores = divide(self.passed - self.p, np.sqrt(self.p * (1 - self.p)))
        reached, psus = self.weights > 0, self.psus.of_row
        scores = self.patterns.spread(scores) * reached
        squares = psus.sum(scores**2)
        products = np.sum(psus.sum(scores) ** 2 - squares)
        return float(np.clip(divide(products, squares @ (psus.sum(reached) - 1)), 0, 1))


class StageInDomain:
    """Its methods take the z of some estimates in the domain's rows, of shape (K, rows)."""

    def __init__(self, stage: Stage, rows: Ints | None) -> None:
        self.stage, self.rows = stage, rows
        self.weights = stage.weights if rows is None else stage.weights[rows]
        self.patterns, self.present = _among(stage.patterns, rows)
        self.p = self.patterns.spread(self._of_present(stage.p))
        self.scale = self.weights / self.p
        """What e is multiplied by in a."""

    def _of_present(self, values: Floats) -> Floats:
        return values if self.present is None else values[..., self.present]

    def _regressed(self, z: Floats) -> tuple[Floats, Floats]:
        """The coefficients of z's regression on the terms, and each pattern's fitted value."""
        terms = self.stage.terms
        sums = terms.sums(self.patterns.sum(z * self.weights), self.present)
        coefficients = self.stage.regression.solve(sums)
        return coefficients, terms.predict(coefficients, self.present)

    def residuals(self, z: Floats) -> Floats:
        """e, in the domain's rows."""
        return z - self.patterns.spread(self._regressed(z)[1])

    @cached_property
    def _powers(self) -> tuple[Floats, Floats]:
        """What e^2 is multiplied by in the two variances, and |e|^3 in `Sums.cubes`."""
        p, factors = self._of_present(self.stage.p), self._of_present(self.stage.factors)
        squares = self.weights**2
        cubes = self.patterns.spread(factors[1] * np.abs(1 - 2 * p) / p) * squares * self.weights
        return self.patterns.spread(factors) * squares, cubes

    @cached_property
    def _clusters(self) -> tuple[Groups, Floats]:
        """The rows' PSUs, and what e is multiplied by in a sqrt(p q)."""
        return _among(self.stage.psus.of_row, self.rows)[0], np.sqrt(self._powers[0][1])

    def sums(self, z: Floats) -> Sums:
        (coefficients, fitted), (of_squares, of_cubes) = self._regressed(z), self._powers
        e = z - self.patterns.spread(fitted)
        squares = e * e
        variances, d = np.dot(of_squares, squares.T), np.ones(len(z))
        if self.stage.rho:
            psus, scale = self._clusters
            if_together = np.sum(psus.sum(e * scale) ** 2, axis=1)
            d = np.maximum(1 + self.stage.rho * (divide(if_together, variances[1], 1.0) - 1), 1)
        if self.rows is not None:
            # Outside the domain e is minus the fitted value.
            in_domain = self.patterns.sum(of_squares) @ (fitted**2).T
            everywhere = np.array([gram.squares(coefficients) for gram in self.stage.grams])
            variances += np.maximum(everywhere - in_domain, 0)
        squares *= np.abs(e, out=e)
        largest = e.max(axis=1, initial=0) * self.scale.max(initial=0)
        return Sums(
            variances[0], variances[1], d * variances[1], np.dot(squares, of_cubes), largest
        )


def _among(groups: Groups, rows: Ints | None) -> tuple[Groups, Ints | None]:
    """The groups that some rows lie in, numbered anew, and their old numbers."""
    if rows is None:
        return groups, None
    codes, present = renumber(groups.codes[rows], groups.size)
    return Groups(codes, len(present)), present
