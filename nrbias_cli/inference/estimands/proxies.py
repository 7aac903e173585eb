"""Proxy pattern-mixture models of a mean (Andridge and Little 2011) and of a share (2020).

A proxy X is the prediction of y from terms that the whole sample has, and rho is its correlation
with y among respondents. Response is taken to depend on X + lambda y, both standardized: on the
proxy alone at lambda = 0, and on y alone at infinity. The gap between the respondents' and the
nonrespondents' X is then carried over to y by the factor g = (lambda + rho) / (lambda rho + 1).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.fitting.links import IDENTITY
from nrbias_cli.fitting.matrix import cross
from nrbias_cli.fitting.regression import FittedRegression, fit_regression
from nrbias_cli.inference.variance.estimator import ModelValues

LAMBDAS = ("0", "1", "inf")
_PROBIT_STEPS = 25
"""The most steps of Newton's method, which needs under ten for a finite probit fit."""
_SETTLED = 1e-9
"""A step this short in the scaled coefficients is the last."""


def _carry_over(rho: Floats) -> Floats:
    """The factor g, for each lambda."""
    return np.array([rho, np.ones(rho.shape), 1 / rho])


@dataclass(frozen=True, eq=False)
class LinearProxy:
    """The model for a number. X is its weighted linear prediction, refitted in each replicate.

    The values are the respondents' mean ybar, the whole sample's mean of X less that, d, and rho^2.
    The estimate is ybar + g d / rho.
    """

    weights: Floats
    answered: Mask
    centre: float
    """A constant that is taken off y for the fit, to keep its digits."""
    regression: FittedRegression

    @classmethod
    def fit(cls, z: Any, y: Floats, answered: Mask, weights: Floats) -> LinearProxy:
        centre = y[answered].mean()
        regression = fit_regression(z, (y - centre) * answered, weights * answered, IDENTITY)
        return cls(weights, answered, centre, regression)

    @property
    def values(self) -> Floats:
        return self._moments(self.weights[None], self.regression.solution.fitted)[0]

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        proxy = self.regression.apply(weights * self.answered).fitted
        return ModelValues(self._moments(weights, proxy), {})

    def _moments(self, weights: Floats, proxy: Floats) -> Floats:
        of_respondents, y = weights * self.answered, self.regression.y
        mean = of_respondents @ y / of_respondents.sum(axis=1)
        squares = np.sum(of_respondents * (y - mean[:, None]) ** 2, axis=1)
        with np.errstate(all="ignore"):
            explained = 1 - np.sum(of_respondents * (y - proxy) ** 2, axis=1) / squares
        gap = np.sum(weights * proxy, axis=1) / weights.sum(axis=1) - mean
        return np.column_stack([mean + self.centre, gap, explained])

    def pull_back(self) -> tuple[Floats, Floats | None]:
        weights, regression, (mean, gap, explained) = self.weights, self.regression, self.values
        mean -= self.centre
        deviation = (regression.y - mean) * self.answered
        on_mean = deviation / (weights @ self.answered)
        through_fit = regression.pull_back(weights[None])[0] * self.answered
        on_gap = (regression.fitted - mean - gap + through_fit) / weights.sum() - on_mean
        unexplained = regression.residuals**2 * self.answered
        on_explained = ((1 - explained) * deviation**2 - unexplained) / (weights @ deviation**2)
        return np.array([on_mean, on_gap, on_explained]), None

    @staticmethod
    def estimates(values: Floats) -> Floats:
        mean, gap, explained = values
        return mean + _carry_over(np.sqrt(explained)) * gap / np.sqrt(explained)

    @property
    def respondent_mean(self) -> float:
        return float(self.values[0])

    @property
    def correlation(self) -> float:
        return math.sqrt(max(self.values[2], 0))


@dataclass(frozen=True, eq=False)
class ProbitProxy:
    """The model for a 0/1 variable. X is the linear predictor of a weighted probit regression.

    X has the mean m0 and the variance v0 among respondents, and m1 and v1 among the rest, and
    rho^2 = v0 / (1 + v0). With the respondents' share ybar, the nonrespondents' share is

        Phi((Phi^-1(ybar) + g (m1 - m0) / sqrt(v0)) / sqrt(1 + g^2 (v1 - v0) / v0)).

    The values are Phi^-1(ybar), the respondents' share of the weight, m0, v0, m1 and v1.
    """

    z: Any
    y: Floats
    answered: Mask
    weights: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, z: Any, y: Floats, answered: Mask, weights: Floats) -> ProbitProxy | None:
        """The fitted model, or None if the probit regression has no finite fit."""
        coefficients = _fit_probit(z, y, weights * answered, np.zeros(z.shape[0]))
        return None if coefficients is None else cls(z, y, answered, weights, coefficients)

    @cached_property
    def values(self) -> Floats:
        return self._moments(self.weights[None], self.coefficients[None])[0]

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """Each row's derivative of its log likelihood, and the inverse of the information."""
        slope, curvature = _probit_derivatives(self.coefficients @ self.z, self.y)
        information = cross(self.z, self.weights * self.answered * curvature, self.z)
        return slope * self.answered, np.linalg.inv(information)

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        """The values under a block's weights, with the probit regression fitted again.

        The steps use the full sample's information. Where they are slow, Newton's method is used.
        """
        of_respondents = weights * self.answered
        coefficients = np.repeat(self.coefficients[None], len(weights), axis=0)
        for _ in range(_PROBIT_STEPS):
            slopes, _ = _probit_derivatives(coefficients @ self.z, self.y)
            steps = ((of_respondents * slopes) @ self.z.T @ self._scores[1]).clip(-1, 1)
            coefficients += steps
            if np.abs(steps).max() < _SETTLED:
                break
        for line in np.flatnonzero(~(np.abs(steps).max(axis=1) < _SETTLED)).tolist():
            refitted = _fit_probit(self.z, self.y, of_respondents[line], self.coefficients)
            coefficients[line] = np.nan if refitted is None else refitted
        return ModelValues(self._moments(weights, coefficients), {})

    def _moments(self, weights: Floats, coefficients: Floats) -> Floats:
        proxy, of_respondents = coefficients @ self.z, weights * self.answered
        with np.errstate(all="ignore"):
            share = of_respondents @ self.y / of_respondents.sum(axis=1)
            columns = [special.ndtri(share), of_respondents.sum(axis=1) / weights.sum(axis=1)]
            for group in (of_respondents, weights - of_respondents):
                group = group / group.sum(axis=1, keepdims=True)
                mean = np.sum(group * proxy, axis=1)
                columns += [mean, np.sum(group * (proxy - mean[:, None]) ** 2, axis=1)]
        return np.column_stack(columns)

    def pull_back(self) -> tuple[Floats, Floats | None]:
        threshold, rate, *moments = self.values
        weights, proxy, (scores, inverse) = self.weights, self.coefficients @ self.z, self._scores
        on_share = (self.y - self.respondent_mean) * self.answered / (weights @ self.answered)
        lines = [on_share / _density(threshold), (self.answered - rate) / weights.sum()]
        for group, mean, variance in (
            (self.answered, *moments[:2]),
            (~self.answered, *moments[2:]),
        ):
            share, deviation = group / (weights @ group), proxy - mean
            for direct, on_proxy in ((deviation, 1.0), (deviation**2 - variance, 2 * deviation)):
                on_coefficients = self.z @ (weights * share * on_proxy)
                lines.append(direct * share + on_coefficients @ inverse @ self.z * scores)
        return np.array(lines), None

    @staticmethod
    def estimates(values: Floats) -> Floats:
        """The share at each lambda. NaN where the nonrespondents' latent variance is negative."""
        threshold, rate, m0, v0, m1, v1 = values
        g = _carry_over(np.sqrt(v0 / (1 + v0)))
        variance = 1 + g**2 * (v1 - v0) / v0
        of_nonrespondents = special.ndtr(
            (threshold + g * (m1 - m0) / np.sqrt(v0)) / np.sqrt(variance)
        )
        share = rate * special.ndtr(threshold) + (1 - rate) * of_nonrespondents
        return share * np.where(variance.real > 0, 1, np.nan)

    @property
    def respondent_mean(self) -> float:
        return float(special.ndtr(self.values[0]))

    @property
    def correlation(self) -> float:
        return math.sqrt(self.values[3] / (1 + self.values[3]))


def _density(x: Floats) -> Floats:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def _probit_derivatives(predictor: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The first derivative of each row's log likelihood, and minus the second."""
    sign = 2 * y - 1
    slope = sign * math.sqrt(2 / math.pi) / special.erfcx(-sign * predictor / math.sqrt(2))
    return slope, slope * (slope + predictor)


def _fit_probit(z: Any, y: Floats, weights: Floats, start: Floats) -> Floats | None:
    coefficients = start
    for _ in range(_PROBIT_STEPS):
        slope, curvature = _probit_derivatives(coefficients @ z, y)
        try:
            step = np.linalg.solve(cross(z, weights * curvature, z), z @ (weights * slope))
        except np.linalg.LinAlgError:
            return None
        coefficients = coefficients + step
        if np.abs(step).max() < _SETTLED:
            return coefficients
    return None
