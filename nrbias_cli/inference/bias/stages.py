"""One stage of response under the null hypothesis, and the sums that the guard needs of it.

The rows that reached the stage have the weights w, and pass it (r = 1) with the probability p. z is
an estimate's linearized value, and e its residual from the weighted regression on the stage's
terms. With a = w e / p, the stage adds sum a (r - p) to the bias, to first order.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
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


class DomainRows:
    """The rows of D domains, one domain after another, each padded to the length of the longest.

    So the domain is an axis: values of shape (K, rows) are K D `lines`, one for each estimate.
    """

    def __init__(self, domains: Sequence[Ints | None], height: int) -> None:
        self.count, self.rows = len(domains), domains[0]
        lengths = np.array([height if rows is None else len(rows) for rows in domains])
        self.length = int(lengths.max())
        self.is_real: Mask | None = None
        if self.count > 1:
            self.is_real = (np.arange(self.length) < lengths[:, None]).ravel()
            self.rows = np.zeros(len(self.is_real), np.intp)
            self.rows[self.is_real] = np.concatenate([np.asarray(rows) for rows in domains])

    def pick(self, values: Floats) -> Floats:
        """The rows' values, with 0 for the padding."""
        return values if self.rows is None else self.unpadded(values[self.rows])

    def unpadded(self, values: Floats) -> Floats:
        return values if self.is_real is None else values * self.is_real

    def lines(self, values: Floats) -> Floats:
        return values.reshape(math.prod(values.shape[:-1]) * self.count, self.length)

    def dot(self, values: Floats, factors: Floats) -> Floats:
        """The sum of `values` times the rows' `factors` in each line."""
        by_domain = values.reshape(len(values), self.count, self.length).swapaxes(0, 1)
        return (by_domain @ self.lines(factors)[..., None])[..., 0].T.ravel()

    def cells(self, groups: Groups) -> tuple[Groups, Ints | None]:
        """The pairs of a domain and a group that some row lies in, and those groups' numbers."""
        if self.rows is None:
            return groups, None
        codes, present = renumber(groups.codes[self.rows], groups.size)
        codes = codes + np.repeat(np.arange(self.count) * len(present), self.length)
        return Groups(codes, self.count * len(present)), present

    def sums(self, cells: Groups, values: Floats) -> Floats:
        """Each line's sums by group."""
        return cells.sum(values).reshape(len(values) * self.count, cells.size // self.count)


class StageInDomains:
    """Its methods take the z of K measures in the domains' rows, of shape (K, rows)."""

    def __init__(self, stage: Stage, domains: DomainRows) -> None:
        self.stage, self.domains = stage, domains
        self.weights = domains.pick(stage.weights)
        self.cells, self.present = domains.cells(stage.patterns)
        self.p = self._of_rows(stage.p)
        self.scale = self.weights / self.p
        """What e is multiplied by in a."""

    def _of_rows(self, of_patterns: Floats) -> Floats:
        return self.stage.patterns.subset(self.domains.rows).spread(of_patterns)

    def _regressed(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Each line's regression on the terms: coefficients, the patterns' fitted values, and e."""
        terms = self.stage.terms
        sums = terms.sums(self.domains.sums(self.cells, z * self.weights), self.present)
        coefficients = self.stage.regression.solve(sums)
        fitted = terms.predict(coefficients, self.present)
        e = z - self.cells.spread(fitted.reshape(len(z), self.cells.size))
        return coefficients, fitted, self.domains.unpadded(e)

    def residuals(self, z: Floats) -> Floats:
        """e, in the domains' rows."""
        return self._regressed(z)[2]

    @cached_property
    def _powers(self) -> tuple[Floats, Floats]:
        """What e^2 is multiplied by in the two variances, and |e|^3 in `Sums.cubes`."""
        of_squares = self._of_rows(self.stage.factors) * self.weights**2
        return of_squares, of_squares[1] * np.abs(1 - 2 * self.p) * self.scale

    @cached_property
    def _clusters(self) -> tuple[Groups, Floats]:
        """The rows' PSUs, and what e is multiplied by in a sqrt(p q)."""
        return self.domains.cells(self.stage.psus.of_row)[0], np.sqrt(self._powers[0][1])

    def sums(self, z: Floats) -> Sums:
        """The sums of each line."""
        (coefficients, fitted, e), (of_squares, of_cubes) = self._regressed(z), self._powers
        domains, squares, d = self.domains, e * e, np.ones(len(fitted))
        variances = np.array([domains.dot(squares, factors) for factors in of_squares])
        if self.stage.rho:
            psus, scale = self._clusters
            if_together = np.sum(domains.sums(psus, e * scale) ** 2, axis=1)
            d = np.maximum(1 + self.stage.rho * (divide(if_together, variances[1], 1.0) - 1), 1)
        if domains.rows is not None:
            # Outside a domain e is minus the fitted value.
            shape = domains.count, fitted.shape[1]
            in_domain = np.einsum(
                "vdp,kdp->vkd",
                self.cells.sum(of_squares).reshape(2, *shape),
                (fitted**2).reshape(len(z), *shape),
            )
            everywhere = np.array([gram.squares(coefficients) for gram in self.stage.grams])
            variances += np.maximum(everywhere - in_domain.reshape(2, -1), 0)
        squares *= np.abs(e, out=e)
        largest = domains.lines(e).max(axis=1, initial=0)
        largest *= np.tile(domains.lines(self.scale).max(axis=1, initial=0), len(z))
        cubes = domains.dot(squares, of_cubes)
        return Sums(variances[0], variances[1], d * variances[1], cubes, largest)
