"""The total of a variable after regression imputation: Kott, section 6.

Donors are the respondents who have the outcome y, and recipients those who were asked for it
but lack it.

1. Equation (6.4) gives each donor an item weight r = exp(x'g), such that the donors' sum of w r z
   equals the recipients' sum of w z.
2. Equation (6.2) fits y = f(z'b) to the donors, with the weights w r.
3. Equation (6.1) is the total: the donors' sum of w y, plus the recipients' sum of w f(z'b).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Message, Text
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.instruments import instruments_for
from nrbias_cli.fitting.links import EXPONENTIAL
from nrbias_cli.fitting.matrix import cross, dense, independent_columns
from nrbias_cli.fitting.regression import FittedRegression
from nrbias_cli.fitting.solver import Equations, FittedEquations, Solutions
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.inference.estimands.outcome_model import OutcomeRegression, prediction_columns
from nrbias_cli.inference.variance.estimator import ModelValues
from nrbias_cli.spec import regressions
from nrbias_cli.spec.fields import Margin, Reference


class _ItemResponse:
    """The columns of equation (6.4)."""

    def __init__(self, spec: regressions.Imputation, data: Dataset, observed: Mask) -> None:
        donors = np.flatnonzero(observed)
        terms: list[Reference] = [Margin(t) if spec.ratio_to else t for t in spec.terms]
        calibration = terms if spec.calibration is None else spec.calibration
        self.basis = Basis(Terms(data, calibration, np.ones(len(data), bool)), donors)
        self.z = prediction_columns(self.basis, observed)
        model_terms = terms if spec.response_model is None else spec.response_model
        model = Basis(Terms(data, model_terms, observed), donors)
        donors_z, self.prediction = instruments_for(model, self.basis, np.ones(len(donors)))
        if self.prediction is not None:
            self.z = self.prediction.T @ self.z
        self.recipients_z = self.z[:, np.flatnonzero(~observed)]
        self.equations = Equations(model.array, donors_z, EXPONENTIAL)

    def fit(self, donors: Floats, recipients: Floats) -> FittedEquations:
        """The solution of equation (6.4), given the donors' and the recipients' weights."""
        solved = self.equations.fit(donors, self.recipients_z @ recipients)
        if failures := self.failures(solved, solved.solution, donors[None], recipients[None]):
            raise NrbiasError.of(failures.values())
        return solved

    def failures(
        self, solved: FittedEquations, fit: Solutions, donors: Floats, recipients: Floats
    ) -> dict[int, Problem]:
        failures = {}
        for line in np.flatnonzero(~fit.converged).tolist():
            reached = self.equations.z @ (donors[line] * fit.fitted[line])
            miss = np.abs(reached - self.recipients_z @ recipients[line]) / solved.scale
            target: Text = "a target"
            if self.prediction is None:
                target = self.basis.describe(int(np.argmax(miss)))
            failures[line] = Problem(
                Message(
                    "the item-response calibration has no solution: no weighting of the rows that "
                    "have the outcome matches those that lack it. It misses ",
                    target,
                    ".",
                ),
                "Use fewer terms in `response_model` and `calibration`, or response_model: none.",
            )
        return failures


class ImputationModel:
    """An imputation for some rows of the data, whose columns have been checked."""

    def __init__(self, spec: regressions.Imputation, data: Dataset, rows: Mask) -> None:
        self.spec, self.rows, self.row_count = spec, np.flatnonzero(rows), len(data)
        data = data.take(self.rows)
        self.observed = ~data.missing(spec.outcome)
        self.donors, self.recipients = np.flatnonzero(self.observed), np.flatnonzero(~self.observed)
        self.outcome = OutcomeRegression(spec, data, self.observed)
        self.draws_ones = spec.random and spec.family == "logistic"
        if self.draws_ones and not np.isin(self.outcome.y[self.donors], (0, 1)).all():
            raise NrbiasError(
                "random logistic imputation needs an outcome of 0 or 1.", "Use family: linear."
            )
        self.item_response = None
        if spec.weights_items and len(self.recipients):
            self.item_response = _ItemResponse(spec, data, self.observed)

    def fit(self, weights: Floats) -> FittedImputation:
        weights, outcome = weights[self.rows], self.outcome
        if not len(self.recipients):
            return FittedImputation(self, weights, None)
        donors, items = weights[self.donors], None
        if self.item_response:
            items = self.item_response.fit(donors, weights[self.recipients])
            donors = donors * items.solution.fitted[0]
        regression, x, omega = outcome.fit(donors), outcome.x, np.ones(len(donors))
        if self.spec.efficient:
            x, omega = self._with_efficiency(regression, donors)
            regression = outcome.fit(donors / omega, columns=x)
        predictor = _Predictor(items, regression, x[:, self.recipients], omega)
        if self.spec.random:
            predictor = replace(predictor, draws=self._draw(regression, donors / omega))
        return FittedImputation(self, weights, predictor)

    def _with_efficiency(self, regression: FittedRegression, weights: Floats) -> tuple[Any, Floats]:
        """Kott, section 6.1: divide by omega, and add it to z so that both protections stay."""
        omega, z = self.outcome.efficiency(regression, weights), self.outcome.z
        if omega is None:
            raise NrbiasError("the efficiency factor has no finite fit.", "Remove `efficient`.")
        z = dense(z)
        # log omega is linear in z, which carries it to the rows that lack the outcome.
        slopes = np.linalg.lstsq(z[:, self.donors].T, np.log(omega), rcond=None)[0]
        wider = np.vstack([z, np.exp(slopes @ z)])
        gram = cross(wider, self.observed.astype(float), wider)
        return wider[independent_columns(gram, np.arange(len(wider)))], omega

    def _draw(self, regression: FittedRegression, sizes: Floats) -> Floats:
        """Kott, section 6.3: even thresholds in random order, or a systematic sample of donors."""
        rng, count = np.random.default_rng(self.spec.seed), len(self.recipients)
        if self.draws_ones:
            return (rng.permutation(count) + 0.5) / count
        order = rng.permutation(len(sizes))
        ends = np.cumsum(np.maximum(sizes[order], 0))
        chosen = order[np.searchsorted(ends, (rng.random() + np.arange(count)) / count * ends[-1])]
        return rng.permutation(regression.residuals[chosen])


@dataclass(frozen=True, eq=False)
class _Predictor:
    """The full sample's fits. omega and the draws are held in replicates."""

    item_weights: FittedEquations | None
    regression: FittedRegression
    recipients_x: Any
    omega: Floats
    draws: Floats | float = 0.0
    """Each recipient's random draw: a threshold in a logistic model, else a donor's residual."""


@dataclass(frozen=True, eq=False)
class FittedImputation:
    """An imputation fitted on the full sample.

    Its four estimates are the total, the sum of the weights, and those two for donors alone.
    """

    form: ImputationModel
    weights: Floats
    predictor: _Predictor | None
    """The fits that give the imputed values, or None if there is nothing to impute."""

    def _predicted(self, predictor: _Predictor, coefficients: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.form.outcome.link.value(coefficients @ predictor.recipients_x)

    def _imputed(self, predictor: _Predictor, coefficients: Floats) -> Floats:
        predicted = self._predicted(predictor, coefficients)
        if self.form.draws_ones:
            return (predicted > predictor.draws).astype(float)
        return predicted + predictor.draws

    @cached_property
    def completed(self) -> Floats:
        """The outcome y, with the imputed values filled in."""
        y = self.form.outcome.y.copy()
        if predictor := self.predictor:
            coefficients = predictor.regression.solution.coefficients[0]
            y[self.form.recipients] = self._imputed(predictor, coefficients)
        return y

    @cached_property
    def _columns(self) -> Floats:
        y, observed = self.completed, self.form.observed
        return np.array([y, np.ones(len(y)), y * observed, observed])

    @property
    def values(self) -> Floats:
        return self._columns @ self.weights

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        form, predictor = self.form, self.predictor
        weights = weights.take(form.rows, axis=1)
        sums, failures = weights @ self._columns.T, {}
        if predictor:
            donors, recipients = (weights.take(r, axis=1) for r in (form.donors, form.recipients))
            if form.item_response and (solved := predictor.item_weights):
                items = solved.apply(donors, recipients @ form.item_response.recipients_z.T)
                failures = form.item_response.failures(solved, items, donors, recipients)
                donors = donors * items.fitted
            fit = predictor.regression.apply(donors / predictor.omega)
            failures = form.outcome.failures(fit) | failures
            imputed = self._imputed(predictor, fit.coefficients)
            sums[:, 0] = sums[:, 2] + np.einsum("ij,ij->i", recipients, imputed)
        return ModelValues(sums, failures)

    def pull_back(self) -> tuple[Floats, Floats | None]:
        """The estimates' derivatives. Random draws are fixed departures from the prediction."""
        gradient = np.zeros((4, self.form.row_count))
        gradient[:, self.form.rows] = self._columns
        if self.predictor:
            gradient[0, self.form.rows] += self._through_fits(self.predictor)
        return gradient, None

    def _through_fits(self, predictor: _Predictor) -> Floats:
        form, regression = self.form, predictor.regression
        predicted = self._predicted(predictor, regression.solution.coefficients[0])
        slopes = self.weights[form.recipients] * form.outcome.link.slope(predicted)
        on_coefficients = (predictor.recipients_x @ slopes)[None]
        on_donors = regression.pull_back(None, on_coefficients)[0] / predictor.omega
        gradient = np.zeros(len(form.rows))
        if form.item_response and (solved := predictor.item_weights):
            on_targets = solved.pull_back((on_donors * self.weights[form.donors])[None])
            gradient = (on_targets @ form.item_response.z)[0]
            on_donors = (on_donors - gradient[form.donors]) * solved.solution.fitted[0]
        gradient[form.donors] = on_donors
        return gradient
