"""Weighted regression: b solves sum_k w_k z_k (y_k - f(x_k'b)) = 0, Kott's equation (2.8).

f is the link's mean function. z is x, except in a ratio model.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.fitting.links import EXPONENTIAL, Link
from nrbias_cli.fitting.low_rank import Derivatives, expanded
from nrbias_cli.fitting.solver import Equations, FittedEquations, Solutions, WarmStart


@dataclass(frozen=True, eq=False)
class FittedRegression:
    """A regression with its solution for the full sample."""

    y: Floats
    solved: FittedEquations

    @property
    def x(self) -> Any:
        return self.solved.equations.x

    @property
    def z(self) -> Any:
        return self.solved.equations.z

    @property
    def solution(self) -> Solutions:
        return self.solved.solution

    @property
    def is_finite(self) -> bool:
        """Whether the fit converged to finite coefficients."""
        return bool(self.solution.converged[0] and not self.solution.runaway[0])

    @property
    def fitted(self) -> Floats:
        return self.solution.fitted[0]

    @property
    def residuals(self) -> Floats:
        return self.y - self.fitted

    def apply(self, weights: Floats, warm_start: WarmStart | None = None) -> Solutions:
        """Fit again with other weights, of shape (sets, rows)."""
        return self.solved.apply(weights, (weights * self.y) @ self.z.T, warm_start)

    def leverage(
        self, on_fitted: Derivatives | None, on_coefficients: Floats | None = None
    ) -> Derivatives:
        """Derivatives of K estimates with respect to each row's w y. Shape (K, rows).

        The arguments are their derivatives with respect to the fitted values and to b.
        """
        return expanded(self.solved.pull_back(on_fitted, on_coefficients), self.z, on_fitted)

    def pull_back(self, on_fitted: Floats | None, on_coefficients: Floats | None = None) -> Floats:
        """Derivatives of K estimates with respect to the weights. Shape (K, rows).

        The arguments are their derivatives with respect to the fitted values and to b.
        """
        return np.asarray(self.leverage(on_fitted, on_coefficients)) * self.residuals


def fit_regression(
    x: Any, y: Floats, weights: Floats, link: Link, z: Any = None, offset: Floats | None = None
) -> FittedRegression:
    """Fit the full sample. Shapes: x and z (columns, rows); y, weights and offset (rows,)."""
    equations = Equations(x, x if z is None else z, link, float(np.abs(y).mean()), offset)
    return FittedRegression(y, equations.fit(weights, equations.z @ (weights * y)))


def efficiency_factors(z: Any, values: Floats) -> Floats | None:
    """Pfeffermann and Sverchkov's omega: an unweighted Poisson fit of `values` (Kott, section 2.3).

    None if that fit is not finite.
    """
    if not values.mean() > 0:
        return None
    fit = fit_regression(z, values / values.mean(), np.ones(len(values)), EXPONENTIAL)
    return fit.fitted if fit.is_finite else None
