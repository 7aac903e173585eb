"""The data of a model y = f(z'b), as regression and imputation both need them."""

from __future__ import annotations

from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Listing, Message, Number, Secret, Text
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.links import FAMILIES
from nrbias_cli.fitting.regression import FittedRegression, efficiency_factors, fit_regression
from nrbias_cli.fitting.solver import Solutions
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.spec import regressions
from nrbias_cli.spec.fields import Margin


def outcome_values(spec: regressions.OutcomeModel, data: Dataset) -> Floats:
    """The outcome y, which must lie in its family's range."""
    name = spec.outcome
    if data.is_categorical(name):
        try:
            return data.flag(name)
        except NrbiasError:
            hint = "Make a 1/0 column of it under `derive`, or list it under `numeric`."
            raise NrbiasError(f"the outcome {quoted(name)} is categorical.", hint) from None
    y, link = data.numbers(name), FAMILIES[spec.family]
    if (outside := (y < link.lower) | (y > link.upper)).any():
        wanted = "between 0 and 1" if spec.family == "logistic" else "0 or more"
        raise NrbiasError(
            Message(
                f"a {spec.family} outcome is {wanted}, but {quoted(name)} is ",
                Secret(f"{y[outside][0]:g}", "otherwise"),
                " in ",
                data.describe(outside),
                ".",
            ),
            "Recode it under `derive`, list missing codes under data.missing, or change `family`.",
        )
    return y


def positive_values(name: str, data: Dataset, role: str) -> Floats:
    values = data.numbers(name)
    if (wrong := values <= 0).any():
        rows = data.describe(wrong)
        message = Message(f"{role} must be positive, but {quoted(name)} is not in ", rows, ".")
        raise NrbiasError(message, "Correct it, or leave these rows out with `where`.")
    return values


def prediction_columns(basis: Basis, fitted: Mask) -> Any:
    """The basis for all rows of its terms, which the `fitted` rows must be able to speak for."""
    if fitted.all():
        return basis.array
    everyone = Basis(basis.terms, None)
    if everyone.size > basis.size:
        columns = basis.terms.levels_without(fitted)
        columns = columns or np.setdiff1d(everyone.kept, basis.kept).tolist()
        levels = Listing([Message("(", basis.terms.describe(column), ")") for column in columns])
        raise NrbiasError(
            Message("the rows that have the outcome say nothing about ", levels, "."),
            "Merge the level with another under `derive`, or leave the term out.",
        )
    return basis.terms.matrix.array()[basis.kept]


class OutcomeRegression:
    """A model's y, x and z over the rows of `data`. The model is fitted on the `fitted` rows.

    x is z, except in the group-ratio model (Kott 2.4), where z marks the groups and x is q z.
    """

    def __init__(
        self, spec: regressions.OutcomeModel, data: Dataset, fitted: Mask, intercept: bool = True
    ) -> None:
        if not fitted.any():
            raise NrbiasError(
                "no respondent has the outcome and every term.", "Check the missing values."
            )
        self.spec, self.data, self.link = spec, data, FAMILIES[spec.family]
        self.y = outcome_values(spec, data)
        terms = [Margin(term) for term in spec.terms] if spec.ratio_to else spec.terms
        intercept = not terms if spec.ratio_to else intercept
        self.rows = np.flatnonzero(fitted)
        self.basis = Basis(Terms(data, terms, np.ones(len(data), bool), intercept), self.rows)
        if self.basis.size >= len(self.rows) or not self.basis.size:
            count = Number(str(len(self.rows)), "the")
            size = Number(str(self.basis.size), "so many")
            message = Message(count, " complete rows cannot fit ", size, " coefficients.")
            raise NrbiasError(message, "Use fewer terms, or check the missing values.")
        self.x = self.z = prediction_columns(self.basis, fitted)
        if spec.ratio_to:
            self.x = self.z * positive_values(spec.ratio_to, data, "the size")

    @property
    def collinear(self) -> list[Text]:
        """The columns that were left out as collinear, described for a message."""
        return [self.basis.terms.describe(column) for column in self.basis.collinear]

    def fit(
        self, weights: Floats, offset: Floats | None = None, columns: Any = None
    ) -> FittedRegression:
        """The regression under these weights. Raises `NrbiasError` if the fit is not finite.

        `columns`, if given, stand in for both x and z.
        """
        x, z = (self.x, self.z) if columns is None else (columns, columns)
        if len(self.rows) < len(self.data):
            fitted_x = x[:, self.rows]
            x, z = fitted_x, fitted_x if z is x else z[:, self.rows]
        regression = fit_regression(x, self.y[self.rows], weights, self.link, z, offset)
        if failures := self.failures(regression.solution):
            raise NrbiasError.of(failures.values())
        return regression

    def efficiency(self, regression: FittedRegression, weights: Floats) -> Floats | None:
        """Pfeffermann and Sverchkov's factor omega for the fitted rows, or None if not finite.

        It is fitted to w for a logistic model, and otherwise to w e^2 / f'.
        """
        if self.spec.family != "logistic":
            weights = weights * regression.residuals**2 / self.link.slope(regression.fitted)
        return efficiency_factors(regression.z, weights)

    def failures(self, fit: Solutions) -> dict[int, Problem]:
        """Why some of a block's fits are not finite, by their line."""
        hint = "Merge levels under `derive`, or leave the term out."
        return {
            line: Problem(self._why_not_finite(fit.coefficients[line, : self.basis.size]), hint)
            for line in np.flatnonzero(~fit.converged | fit.runaway).tolist()
        }

    def _why_not_finite(self, coefficients: Floats) -> Text:
        outcome = quoted(self.spec.outcome)
        if len(coefficients) == 1:
            return f"{outcome} never varies, so the model has no finite fit."
        steepest = self.basis.describe(int(np.argmax(np.abs(coefficients[1:]))) + 1)
        return Message(
            "separation: the terms, above all ",
            steepest,
            f", predict {outcome} perfectly in some rows, so the model has no finite fit.",
        )
