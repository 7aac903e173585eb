"""Predicts outcomes from columns that are known for the whole sample.

b is the weighted least-squares fit of an outcome y on the predictors x, among the respondents who
have y. With G = sum w x x' and the residuals e, a contrast D'b moves to first order as the weighted
sum of (D' G^+ x) e does, which gives its variance.

x has an indicator for each level of a category, and one for lacking a value. Each predictor is
centred on those respondents, so a level that none of them has gets that predictor's mean effect.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, divide
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.matrix import Block, Matrix


class Predictors:
    """The columns x of some predictors, in the data and in any reference survey."""

    def __init__(
        self, are_categories: Mapping[str, bool], data: Dataset, reference: Dataset | None
    ) -> None:
        self.names, files = list(are_categories), [data, reference] if reference else [data]
        terms: list[list[Block]] = []
        owners: list[int] = []
        for place, (name, is_category) in enumerate(are_categories.items()):
            if is_category:
                count = len(data.factor(name).levels)
                terms.append([_levels(file.factor(name).codes, count) for file in files])
            else:
                # Centring keeps a number far from zero, such as a date, apart from the intercept.
                centre = np.nanmean(data.numbers(name))
                terms.append([Block(None, np.nan_to_num(f.numbers(name) - centre)) for f in files])
                if any(file.missing(name).any() for file in files):
                    terms.append([_levels(-1 * file.missing(name), 1) for file in files])
            owners += [place] * (len(terms) - len(owners))
        models = [
            AbsorbedModel(
                Groups(np.zeros(len(file), np.intp), 1),
                Matrix([term[at] for term in terms], len(file)),
            )
            for at, file in enumerate(files)
        ]
        self.in_data, self.in_reference = models[0], models[-1]
        """An intercept and x, for the rows of the data and of what they are tested against."""
        self.owner: Ints = np.repeat(owners, np.diff(self.in_data.others.starts))
        """The place in `names` of each column's predictor."""


def _levels(codes: Ints, count: int) -> Block:
    """The indicators of `count` levels, and after them that of the missing code -1."""
    return Block(np.where(codes < 0, count, codes), None, count + 1)


class Regression:
    """The regression on some predictors, under weights that are 0 where the outcome is missing."""

    def __init__(self, predictors: Predictors, weights: Floats) -> None:
        self.predictors, self.weights, self._model = predictors, weights, predictors.in_data
        self._gram = self._model.gram(weights)
        self._means = self._gram.between[:, 0] / weights.sum()
        self._is_known: Mask = np.diag(self._gram.of_others) > 0
        """The columns that some weighted row has. The others have no coefficient."""

    @property
    def coefficient_count(self) -> int:
        """The number of coefficients, if no predictor is made up of others."""
        categories = sum(block.codes is not None for block in self._model.others.blocks)
        return 1 + int(self._is_known.sum()) - categories

    def centred(self, sums: Floats) -> Floats:
        """Sums of the centred x, from those of the intercept and x. Shape (sets, columns)."""
        x, weight, centred = self._model.others, sums[:, 0], sums[:, 1:] * self._is_known
        for start, block in zip(x.starts, x.blocks, strict=False):
            span = slice(start, start + block.width)
            of_term = weight if block.codes is None else centred[:, span].sum(axis=1)
            centred[:, span] -= np.outer(of_term, self._means[span])
        return centred

    def fit(self, y: Floats) -> Fit:
        """The fits of several outcomes. Shape of y: (outcomes, rows)."""
        # Measured from one respondent's value, a constant leaves no rounding noise to predict.
        origin = y[:, np.argmax(self.weights)]
        deviations = y - origin[:, None]
        mean = deviations @ self.weights / self.weights.sum()
        deviations -= mean[:, None]
        coefficients = self._gram.solve(self._model.sums(deviations * self.weights))
        residuals = (deviations - self._model.predict(coefficients)) * (self.weights > 0)
        variance = deviations**2 @ self.weights / self.weights.sum()
        return Fit(self, origin + mean, variance, coefficients[:, 1:], residuals)

    def leverages(self, contrasts: Floats) -> Floats:
        """Each row's D' G^+ x, for contrasts D of the slopes. Shape (contrasts, rows)."""
        with_intercept = np.hstack([np.zeros((len(contrasts), 1)), contrasts])
        return self._model.predict(self._gram.solve(with_intercept))


@dataclass(frozen=True)
class Fit:
    """Each field has a line for each outcome."""

    regression: Regression
    mean: Floats
    variance: Floats
    slopes: Floats
    residuals: Floats

    @property
    def r_squared(self) -> Floats:
        weights = self.regression.weights
        unexplained = self.residuals**2 @ weights / weights.sum()
        return np.clip(1 - divide(unexplained, self.variance, np.nan), 0, 1)

    def predict(self, model: AbsorbedModel) -> Floats:
        """The predictions for the rows of one of the predictors' files. Shape (outcomes, rows)."""
        # Centring is linear, so what it makes of unit sums gives the effect of each column.
        effects = self.slopes @ self.regression.centred(np.eye(1 + model.others.width)).T
        return self.mean[:, None] + model.predict(effects)
