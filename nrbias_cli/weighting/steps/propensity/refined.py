"""Cell response rates, refined by further variables: the model of the SIPP study.

The source is section 4 of the study of regression adjustment for nonresponse in the Survey of
Income and Program Participation.

Let q be a cell's response rate, r the overall rate, and u the linear prediction of response from
the cells and the terms, less q. Then

    logit p = a0 + a1 logit q + a2 u + a3 u^2 + a4 (q - r) u

All three fits are repeated in every replicate. A cell in which everyone responded has p = 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.fitting.links import EXPIT, IDENTITY
from nrbias_cli.fitting.low_rank import Derivatives, expanded, few_sums_within, spread
from nrbias_cli.fitting.matrix import cross, independent_columns
from nrbias_cli.fitting.regression import FittedRegression, fit_regression
from nrbias_cli.fitting.solver import WarmStart
from nrbias_cli.fitting.terms import INTERCEPT, Cells, TermSpan
from nrbias_cli.spec.fields import Reference, crossing_of
from nrbias_cli.weighting.description import ResponseModel
from nrbias_cli.weighting.step import FittingSample, StepContext
from nrbias_cli.weighting.steps.cells.ratio import CellRatio, nobody_in
from nrbias_cli.weighting.steps.propensity.logistic import Propensities, model_basis

_NAMES = (
    INTERCEPT,
    "logit cell rate",
    "refinement",
    "refinement squared",
    "cell rate x refinement",
)
_HINT = "Use fewer `refine_cells` or terms."


class _Regressors(NamedTuple):
    """The model's five columns under one set of weights."""

    x: Floats
    cell_rate: Floats
    modelled: Mask
    """The patterns whose cell has both respondents and nonrespondents."""


class RefinedCellModel:
    def __init__(
        self,
        context: StepContext,
        terms: Sequence[Reference],
        cells: Sequence[Reference],
        sample: FittingSample,
    ) -> None:
        self.members, self.responded = sample.members, context.adjusted.astype(float)
        self.basis = model_basis(context, [*crossing_of(cells), *terms], sample.members)
        self.cells = Cells.of(context.patterns.data, cells, sample.members)
        CellRatio(context, self.cells.groups, self.cells.describe, sample, remedy=_HINT).checked()

    def fit(self, weights: Floats) -> FittedRefinedCellModel:
        linear = fit_regression(self.basis.array, self.responded, weights, IDENTITY)
        regressors = self.regressors(weights, linear.fitted)
        # Where the terms add nothing to the cells, u is rounding noise.
        candidates = np.arange(5 if np.abs(regressors.x[2]).max() > 1e-9 else 2)
        columns = independent_columns(cross(regressors.x, weights, regressors.x), candidates)
        logistic, problem = self.logistic(weights, regressors, columns)
        if problem:
            raise NrbiasError.of([problem])
        return FittedRefinedCellModel(self, weights, linear, regressors, columns, logistic)

    def regressors(self, weights: Floats, prediction: Floats) -> _Regressors:
        groups = self.cells.groups
        q = groups.spread(divide(groups.sum(weights * self.responded), groups.sum(weights), 1.0))
        modelled = self.members & (q < 1 - 1e-12) & (q > 0)
        u, safe = prediction - q, np.where(modelled, q, 0.5)
        overall = weights @ self.responded / weights.sum()
        x = np.array([np.ones(len(q)), np.log(safe / (1 - safe)), u, u * u, (q - overall) * u])
        return _Regressors(x * modelled, q, modelled)

    def logistic(
        self, weights: Floats, regressors: _Regressors, columns: Ints
    ) -> tuple[FittedRegression, Problem | None]:
        """The last of the three fits, and why it cannot be used, if so."""
        x, cell_rate, modelled = regressors
        fit = fit_regression(x[columns], self.responded * modelled, weights * modelled, EXPIT)
        if (empty := (cell_rate <= 0) & (weights != 0)).any():
            cell = self.cells.describe(self.cells.groups.codes[np.argmax(empty)])
            return fit, nobody_in(cell, _HINT)
        if not fit.is_finite:
            return fit, Problem("separation: the refined model has no finite fit.", _HINT)
        return fit, None


@dataclass(frozen=True, eq=False)
class FittedRefinedCellModel:
    form: RefinedCellModel
    weights: Floats
    linear: FittedRegression
    regressors: _Regressors
    columns: Ints
    """Which of the five columns are not collinear in the full sample. Replicates use the same."""
    logistic: FittedRegression

    @cached_property
    def model(self) -> ResponseModel:
        names = [_NAMES[column] for column in self.columns.tolist()]
        terms = {
            name: TermSpan(np.array([at])) for at, name in enumerate(names) if name != INTERCEPT
        }
        return ResponseModel([(name, "") for name in names], terms, "logit p")

    @cached_property
    def full(self) -> Propensities:
        values = np.where(self.regressors.modelled, self.logistic.fitted, 1.0)
        return Propensities(values[None], self.logistic.solution.coefficients, {})

    def apply(self, weights: Floats, warm_start: WarmStart | None) -> Propensities:
        linear = self.linear.apply(weights, warm_start)
        values, coefficients, failures = np.ones(weights.shape), [], {}
        for line, v in enumerate(weights):
            regressors = self.form.regressors(v, linear.fitted[line])
            fit, problem = self.form.logistic(v, regressors, self.columns)
            if problem:
                failures[line] = problem
            values[line] = np.where(regressors.modelled, fit.fitted, 1.0)
            coefficients.append(fit.solution.coefficients[0])
        return Propensities(values, np.array(coefficients), failures, linear.warm_start)

    def pull_back(self, on_propensities: Derivatives | None) -> tuple[Derivatives, Derivatives]:
        """The derivatives that `FittedLogisticModel.pull_back` gives, through all three fits."""
        logistic, v, (x, q, modelled) = self.logistic, self.weights, self.regressors
        responded, members = self.form.responded, self.form.members
        slope = EXPIT.slope(logistic.fitted) * modelled
        if on_propensities is None:
            on_scores = logistic.solved.pull_back(None, np.eye(len(self.columns)))
        else:
            on_scores = logistic.solved.pull_back(on_propensities * modelled)
        leverage = expanded(on_scores, logistic.z, on_propensities)
        residuals = logistic.residuals * modelled

        # Each column acts on p directly, and through the score equations.
        a, on_all_scores = np.zeros(5), np.zeros((len(on_scores), 5))
        a[self.columns] = logistic.solution.coefficients[0]
        on_all_scores[:, self.columns] = on_scores
        on_fitted = leverage * -v if on_propensities is None else on_propensities - leverage * v
        on_predictor, scores = on_fitted * slope, (v * residuals)[None]
        on_x = [
            on_predictor * a[j] + expanded(on_all_scores[:, [j]], scores, leverage)
            for j in range(5)
        ]
        u, overall = x[2], v @ responded / v.sum()
        on_u = on_x[2] + 2 * u * on_x[3] + (q - overall) * on_x[4]
        on_q = on_x[1] * divide(np.array(1.0), q * (1 - q)) + u * on_x[4] - on_u

        groups = self.form.cells.groups
        on_cells = divide(few_sums_within(groups, on_q), groups.sum(v))
        by_cell = spread(groups, on_cells, leverage) * members
        by_mean = expanded(-(on_x[4] @ u)[:, None], members[None] / v.sum(), leverage)
        by_line = self.linear.leverage(on_u)
        on_weights = (
            leverage * residuals
            + by_cell * (responded - q)
            + by_mean * (responded - overall)
            + by_line * self.linear.residuals
        )
        return on_weights, leverage + by_cell + by_mean + by_line
