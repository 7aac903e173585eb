"""Least squares and Newton's method for a model with one factor of very many levels.

The model's columns x are the indicators of that factor's G groups, and q others. The indicators
are orthogonal to each other, so they are eliminated by group sums, and only a system of order q is
solved. Thousands of weighting cells then cost no more than a few. Coefficients and column sums are
arrays of shape (K, G + q), for K outcomes at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, divide
from nrbias_cli.fitting.links import Link
from nrbias_cli.fitting.low_rank import Derivatives, few_sums_within
from nrbias_cli.fitting.matrix import Matrix, cross

_COLLINEAR = 1e-10
"""A combination of columns that keeps less than this share of its size is left out."""
_NEWTON_STEPS = 50
"""Enough steps for a level without respondents, or without nonrespondents, to reach its limit."""
_LONGEST_STEP = 4.0
"""The most that one step may change a predictor, which keeps Newton's method from overshooting."""
_LARGEST_PREDICTOR = 30.0
"""Beyond this, a probability is 0 or 1 to thirteen digits."""
_SETTLED = 1e-8
"""A step that changes no fitted value by more than this is the last."""


def _parts(values: Floats, groups: int) -> tuple[Floats, Floats]:
    """Split coefficients or sums into those of the factor's indicators and those of the others."""
    return values[:, :groups], values[:, groups:]


@dataclass(frozen=True, eq=False)
class AbsorbedModel:
    groups: Groups
    others: Matrix

    @cached_property
    def _columns(self) -> Any:
        return self.others.array()

    def sums(self, values: Derivatives, rows: Ints | None = None) -> Floats:
        """sum v x, for values v of shape (K, rows). They are zero outside `rows`."""
        columns = self._columns if rows is None else self._columns[:, rows]
        return np.hstack([few_sums_within(self.groups.subset(rows), values), values @ columns.T])

    def predict(self, coefficients: Floats, rows: Ints | None = None) -> Floats:
        """x'b, for some `rows` or for all. Shape (K, rows)."""
        of_groups, of_others = _parts(coefficients, self.groups.size)
        columns = self._columns if rows is None else self._columns[:, rows]
        return self.groups.subset(rows).spread(of_groups) + of_others @ columns

    def gram(self, weights: Floats) -> Gram:
        if not self.others.width:
            return Gram(self.groups.sum(weights), np.empty((0, self.groups.size)), np.empty((0, 0)))
        between = self.others.sums(weights, self.groups)
        return Gram(self.groups.sum(weights), between, cross(self._columns, weights, self._columns))

    def fit(self, link: Link, weights: Floats, amounts: Floats) -> tuple[Floats, bool]:
        """The values a(x'b) for which sum w a x = sum t x, and whether they were found.

        The arguments w and t have the shape (rows,). With t = w r and the logistic function, this
        is the logistic regression of r. With the exponential, it rakes w to the totals of t.
        """
        targets, present = self.sums(amounts[None]), weights > 0
        levels = divide(self.groups.sum(amounts), self.groups.sum(weights), 0.5)
        limits = link.value(np.array([-_LARGEST_PREDICTOR, _LARGEST_PREDICTOR]))
        predictor = self.groups.spread(np.array([link.start(v) for v in levels.clip(*limits)]))
        fitted = link.value(predictor.copy())
        for _ in range(_NEWTON_STEPS if self.others.width else 0):
            miss = targets - self.sums((weights * fitted)[None])
            slopes = link.slope(fitted)
            step = self.predict(self.gram(weights * np.abs(slopes)).solve(miss))[0]
            step *= -1 if slopes.sum() < 0 else 1
            moving = present & (np.abs(predictor) < _LARGEST_PREDICTOR)
            step /= max(np.abs(step).max(where=moving, initial=0) / _LONGEST_STEP, 1)
            # A step goes at most half way to the end of the link's domain.
            room = (link.least_predictor - predictor) / 2
            step /= (cut := np.max(divide(step, room), initial=1) if np.isfinite(room[0]) else 1)
            predictor = np.clip(predictor + step, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
            earlier, fitted = fitted, link.value(predictor.copy())
            change = np.abs(fitted - earlier).max(where=present, initial=0)
            if cut == 1 and change <= _SETTLED * fitted.max(where=present, initial=0):
                return fitted, True
        return fitted, not self.others.width


@dataclass(frozen=True, eq=False)
class Gram:
    """sum w x x', in three parts."""

    of_groups: Floats
    """The diagonal of the indicators' part. Shape (G,)."""
    between: Floats
    """The other columns' weighted sums within the groups. Shape (q, G)."""
    of_others: Floats
    """The other columns' weighted cross-products. Shape (q, q)."""

    @cached_property
    def _inverse_within_groups(self) -> Floats:
        within = self.of_others - divide(self.between, self.of_groups) @ self.between.T
        scale = divide(np.array(1.0), np.sqrt(np.diag(self.of_others)))
        values, vectors = np.linalg.eigh(within * np.outer(scale, scale))
        kept = vectors[:, values > _COLLINEAR] * scale[:, None]
        return kept / values[values > _COLLINEAR] @ kept.T

    def solve(self, sums: Floats) -> Floats:
        """The least-squares coefficients, from sum w y x."""
        of_groups, of_others = _parts(sums, len(self.of_groups))
        within = of_others - divide(of_groups, self.of_groups) @ self.between.T
        slopes = within @ self._inverse_within_groups
        return np.hstack([divide(of_groups - slopes @ self.between, self.of_groups), slopes])

    def squares(self, coefficients: Floats) -> Floats:
        """sum w (x'b)^2 for each of K sets of coefficients."""
        levels, slopes = _parts(coefficients, len(self.of_groups))
        mixed = 2 * levels @ self.between.T + slopes @ self.of_others
        return levels**2 @ self.of_groups + np.einsum("ij,ij->i", mixed, slopes)
