"""The logistic model of response, fitted by pseudo-likelihood: Lohr et al., section 3.

b solves sum_k v_k x_k (r_k - p_k) = 0 with logit p_k = x_k'b. The sum is over respondents and
nonrespondents, r is the response indicator, x holds the terms, and v is the fitting weight.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Listing, Message
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.regression import FittedRegression, fit_regression
from nrbias_cli.fitting.solver import Solutions, WarmStart
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.spec.fields import Reference, columns_in
from nrbias_cli.weighting.description import ResponseModel
from nrbias_cli.weighting.phrases import listed_cells
from nrbias_cli.weighting.step import Failures, StepContext, finite_or_nan

SEPARATION_HINT = "Merge the level with another under `derive`, or leave the term out."
_CERTAIN = 1e-7
"""A propensity this near to 0 or 1 is on its way there."""


class Propensities(NamedTuple):
    """A model's fit, with one line for each set of weights."""

    values: Floats
    coefficients: Floats
    failures: Failures
    warm_start: WarmStart | None = None


def model_basis(context: StepContext, terms: Sequence[Reference], members: Mask) -> Basis:
    """The columns of a response model among some patterns, without the collinear ones."""
    context.require(columns_in(terms), members)
    if not (members & ~context.keeps_weight).any():
        message = "every row responded, so there is no propensity to estimate."
        raise NrbiasError(message, "Check `response`, or remove this step.")
    return Basis(Terms(context.patterns.data, terms, members), None, context.row_counts * members)


def warn_of_collinear(context: StepContext, basis: Basis) -> None:
    if basis.collinear:
        columns = Listing([basis.terms.describe(column) for column in basis.collinear])
        context.warn(Message("left out of the model as collinear: ", columns, "."))


class LogisticModel:
    """A model of response among the `members`, whose every level is checked to have respondents."""

    def __init__(self, context: StepContext, terms: Sequence[Reference], members: Mask) -> None:
        self.context = context
        self.basis = basis = model_basis(context, terms, members)
        warn_of_collinear(context, basis)
        if empty := basis.terms.levels_without(context.keeps_weight):
            levels = listed_cells(map(basis.terms.describe, empty))
            message = Message(
                "separation: nobody responded in ", levels, ", so the model has no finite fit."
            )
            raise NrbiasError(message, SEPARATION_HINT)
        self.complete = basis.terms.levels_without(members & ~context.keeps_weight)
        """The levels in which everybody responded."""

    def fit(self, weights: Floats, for_tests: bool = False) -> FittedLogisticModel:
        """A propensity of 1 leaves the weights sound, but no finite coefficient `for_tests`."""
        responded = self.context.keeps_weight.astype(float)
        levels = listed_cells(map(self.basis.terms.describe, self.complete))
        if for_tests and self.complete:
            message = Message(
                "everybody responded in ", levels, ", so its coefficient is not finite."
            )
            raise NrbiasError(message, SEPARATION_HINT)
        regression = fit_regression(self.basis.array, responded, weights, EXPIT)
        fitted = FittedLogisticModel(self.context, self.basis, regression)
        if not regression.is_finite:
            if for_tests or not _is_sound(regression.solution, 0, weights):
                raise NrbiasError.of([fitted.separation(regression.solution, 0, weights)])
            certain = (weights != 0) & (regression.fitted > 1 - _CERTAIN)
            self.context.warn(
                Message(
                    "everybody responded in ",
                    levels if self.complete else self.context.describe_rows(certain),
                    ", where the propensity is therefore 1. The weights are sound, but the model "
                    "has no finite coefficients to report.",
                )
            )
        return fitted


def _is_sound(fit: Solutions, line: int, weights: Floats) -> bool:
    """A propensity may go to 1, but not to 0, where nobody stands for the nonrespondents."""
    return bool(fit.converged[line] and not (fit.fitted[line][weights != 0] < _CERTAIN).any())


@dataclass(frozen=True, eq=False)
class FittedLogisticModel:
    context: StepContext
    basis: Basis
    regression: FittedRegression

    @cached_property
    def model(self) -> ResponseModel:
        basis = self.basis
        covariance = self.regression.solved.working_covariance(basis.unscaling)
        return ResponseModel.of(basis, "logit p", covariance)

    @property
    def full(self) -> Propensities:
        return self._propensities(self.regression.solution, {})

    def apply(self, weights: Floats, warm_start: WarmStart | None) -> Propensities:
        """Fit the model again with other weights v."""
        fit = self.regression.apply(weights, warm_start)
        failures = {
            line: self.separation(fit, line, weights[line])
            for line in np.flatnonzero(~fit.converged | fit.runaway).tolist()
            if not _is_sound(fit, line, weights[line])
        }
        return self._propensities(fit, failures)

    def _propensities(self, fit: Solutions, failures: Failures) -> Propensities:
        coefficients = finite_or_nan(fit.coefficients @ self.basis.unscaling.T, fit.runaway)
        return Propensities(fit.fitted, coefficients, failures, fit.warm_start)

    def separation(self, fit: Solutions, line: int, weights: Floats) -> Problem:
        """Why one line of a fit is not finite."""
        certain = (weights != 0) & (np.minimum(fit.fitted[line], 1 - fit.fitted[line]) < _CERTAIN)
        if not certain.any():
            return Problem("the propensity model does not converge.", "Use fewer terms.")
        steepest = self.basis.describe(1 + int(np.argmax(np.abs(fit.coefficients[line, 1:]))))
        message = Message(
            "separation: the model, above all ",
            steepest,
            ", predicts response perfectly in ",
            self.context.describe_rows(certain),
            ", so it has no finite fit.",
        )
        return Problem(message, SEPARATION_HINT)

    def pull_back(self, on_propensities: Derivatives | None) -> tuple[Derivatives, Derivatives]:
        """Derivatives with respect to the weights v, and to v r, from those on the propensities.

        None asks for the derivatives of the coefficients.
        """
        on_coefficients = self.basis.unscaling if on_propensities is None else None
        leverage = self.regression.leverage(on_propensities, on_coefficients)
        return leverage * self.regression.residuals, leverage
