"""A regression under several sets of weights at once: Kott, sections 2 and 5."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.common.errors import Problem
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.links import IDENTITY
from nrbias_cli.fitting.matrix import cross, independent_columns
from nrbias_cli.fitting.regression import FittedRegression, fit_regression
from nrbias_cli.inference.estimands.outcome_model import OutcomeRegression, positive_values
from nrbias_cli.inference.variance.estimator import ModelValues
from nrbias_cli.spec import regressions

CURVATURE = "curvature"


class _Variant(NamedTuple):
    """One of a regression's fits, such as that with equal weights."""

    regression: FittedRegression
    transform: Floats
    """The matrix that turns the fit's coefficients into those that are reported."""
    factor: Floats | float = 1.0
    """What the survey weights are multiplied by."""
    unweighted: bool = False
    """Whether the fit is weighted by the multipliers alone."""


class RegressionModel:
    """A regression on some rows of the data, whose columns have been checked."""

    def __init__(self, spec: regressions.Regression, data: Dataset, rows: Mask) -> None:
        self.rows, self.row_count = np.flatnonzero(rows), len(data)
        data = data.take(self.rows)
        self.outcome = OutcomeRegression(spec, data, np.ones(len(data), bool), spec.intercept)
        self.offset = data.numbers(spec.offset) if spec.offset else None
        if spec.offset and spec.family == "poisson":
            self.offset = np.log(positive_values(spec.offset, data, "the exposure"))

    def fit(self, weights: Floats, with_variants: bool = False) -> FittedRegressions:
        """The fit with the survey weights and, `with_variants`, those that Kott's tests need."""
        weights, unscaling = weights[self.rows], self.outcome.basis.unscaling
        survey = self.outcome.fit(weights, self.offset)
        variants = {"survey": _Variant(survey, unscaling)}
        if with_variants:
            equal = self.outcome.fit(np.ones(len(weights)), self.offset)
            variants["equal"] = _Variant(equal, unscaling, unweighted=True)
            if (omega := self.outcome.efficiency(survey, weights)) is not None:
                efficient = self.outcome.fit(weights / omega, self.offset)
                variants["ps"] = _Variant(efficient, unscaling, 1 / omega)
            if curvature := _curvature(survey, weights):
                variants[CURVATURE] = curvature
        return FittedRegressions(self.outcome, self.rows, self.row_count, variants)


def _curvature(survey: FittedRegression, weights: Floats) -> _Variant | None:
    """Kott's equation (5.2): alpha and gamma in y = alpha + beta f + gamma f^2, with f held."""
    mean, sd = survey.fitted.mean(), survey.fitted.std()
    if not sd > 1e-9 * abs(mean):
        return None
    u = (survey.fitted - mean) / sd
    x = np.array([np.ones(len(u)), u, u * u])
    if len(independent_columns(cross(x, np.ones(len(u)), x), np.arange(3))) < 3:
        return None
    transform = np.array([[1, -mean / sd, (mean / sd) ** 2], [0, 0, sd**-2]])
    return _Variant(fit_regression(x, survey.y, weights, IDENTITY), transform)


@dataclass(frozen=True, eq=False)
class FittedRegressions:
    """The coefficients of each variant, one after another. The P-S factors are held."""

    outcome: OutcomeRegression
    rows: Ints
    row_count: int
    variants: Mapping[str, _Variant]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each variant's coefficients are among the values."""
        ends = np.cumsum([0, *(len(v.transform) for v in self.variants.values())]).tolist()
        return {name: slice(ends[at], ends[at + 1]) for at, name in enumerate(self.variants)}

    @cached_property
    def values(self) -> Floats:
        return np.concatenate(
            [v.transform @ v.regression.solution.coefficients[0] for v in self.variants.values()]
        )

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        weights, values, failures = weights.take(self.rows, axis=1), [], dict[int, Problem]()
        for regression, transform, factor, unweighted in self.variants.values():
            fit = regression.apply(
                counts().take(self.rows, axis=1) if unweighted else weights * factor
            )
            failures |= self.outcome.failures(fit)
            values.append(fit.coefficients @ transform.T)
        return ModelValues(np.hstack(values), failures)

    def pull_back(self) -> tuple[Floats, Floats | None]:
        on_weights, on_counts = np.zeros((2, len(self.values), self.row_count))
        for name, (regression, transform, factor, unweighted) in self.variants.items():
            target = on_counts if unweighted else on_weights
            target[self.spans[name], self.rows] = regression.pull_back(None, transform) * factor
        return on_weights, on_counts if "equal" in self.variants else None

    def magnitudes(self, name: str) -> Floats:
        """How large a variant's coefficients would be if each column mattered as much as any."""
        variant = self.variants[name]
        largest = np.abs(variant.regression.solution.coefficients[0]).max()
        return np.abs(variant.transform).sum(axis=1) * largest

    def working_covariance(self) -> Floats:
        """The model-based covariance of the survey-weighted coefficients, up to a factor."""
        survey = self.variants["survey"]
        return survey.regression.solved.working_covariance(survey.transform)
