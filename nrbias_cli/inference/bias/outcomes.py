"""The bias of an outcome, as far as columns that are known for the whole sample can see it.

An outcome y is known for respondents only, but its prediction x'b is known for everyone, and is
tested like any variable. The prediction's bias is D'b, where D holds the predictors' biases. b is
an estimate too, so D' V(b) D is added to the variance. The part of y that x does not predict may
have any bias, of which nothing here tells.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.fitting.significance import NOISE
from nrbias_cli.inference.bias.comparison import BiasTest
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Response
from nrbias_cli.inference.estimands.domains import WHOLE_SAMPLE, Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.predictions import Fit
from nrbias_cli.inference.estimands.statistics import MEAN, Statistic
from nrbias_cli.inference.variance.independent import independent
from nrbias_cli.inference.variance.plausible import combined
from nrbias_cli.inference.variance.quantity import Quantity


class Prediction(NamedTuple):
    """One outcome's regression. That of a category has a line for each level."""

    fits: Sequence[Fit]
    """A fit for each plausible value, or just one."""
    asked: Mask | bool
    """The rows that the outcome is about, or True for all."""

    @property
    def r_squared(self) -> Floats:
        return np.mean([fit.r_squared for fit in self.fits], axis=0)

    def values(self, model: AbsorbedModel) -> Floats:
        """x'b, which is missing in the rows that were not asked. Shape (levels, rows)."""
        predicted = np.mean([fit.predict(model) for fit in self.fits], axis=0)
        return np.where(self.asked, predicted, np.nan)

    def predictors_bias(
        self, response: Response, sample: FullSample, domain: Domain, statistic: Statistic
    ) -> Floats:
        """D: the bias of each column of x."""
        predictors = self.fits[0].regression.predictors
        return self._estimates(
            predictors.in_data, response.weights(), domain.rows, statistic
        ) - self._estimates(predictors.in_reference, sample.weights, sample.rows(domain), statistic)

    def _estimates(
        self, model: AbsorbedModel, weights: Floats, rows: Ints | None, statistic: Statistic
    ) -> Floats:
        """A statistic of each centred column of x. It is 0 in a domain that has no weight."""
        weights = weights if self.asked is True else weights * self.asked
        sums = model.sums((weights if rows is None else weights[rows])[None], rows)
        centred = self.fits[0].regression.centred(sums)[0]
        return np.nan_to_num(statistic.value(centred, sums[:, 0]))

    def contributions(self, response: Response, sample: FullSample) -> Floats:
        """Each predictor's part of the mean's bias, net of the gap from outside totals.

        Shape (levels, predictors).
        """
        biases = self.predictors_bias(response, sample, WHOLE_SAMPLE, MEAN)
        if response.covered:
            biases -= self.predictors_bias(response.covered, sample, WHOLE_SAMPLE, MEAN)
        predictors = self.fits[0].regression.predictors
        is_own = predictors.owner[:, None] == np.arange(len(predictors.names))
        parts = (np.mean([fit.slopes for fit in self.fits], axis=0) * biases) @ is_own
        return np.where(np.abs(parts) > NOISE * np.sqrt(self.fits[0].variance)[:, None], parts, 0.0)


def as_measures(predictions: Floats, data: Dataset) -> Measures:
    """Predictions for the rows of some data, of shape (outcomes, rows), as variables."""
    columns = {str(k): Column(str(k), values) for k, values in enumerate(predictions)}
    return Measures(Dataset(data.source, columns, data.rows), list(columns), ())


class SlopeErrors:
    """The error that the estimation of b brings into D'b, for each domain and statistic.

    The sums behind it are made for a basis of all the D, so that many domains cost no more than
    the columns of x.
    """

    def __init__(
        self,
        predictions: Sequence[Prediction],
        response: Response,
        sample: FullSample,
        estimands: Sequence[tuple[Domain, Statistic]],
    ) -> None:
        self._lines = {(d.by, d.name, s): line for line, (d, s) in enumerate(estimands)}
        self._predictions, self._biases, self._in_basis, columns = predictions, [], [], []
        for prediction in predictions:
            biases = np.array([prediction.predictors_bias(response, sample, *e) for e in estimands])
            left, sizes, basis = np.linalg.svd(biases, full_matrices=False)
            self._biases.append(biases)
            self._in_basis.append(left * sizes)
            leverages = prediction.fits[0].regression.leverages(basis)
            columns += [leverages * e for fit in prediction.fits for e in fit.residuals]
        self._sums = next(response.totals(Matrix.of(np.vstack(columns)), [None]))

    def of(self, domain: Domain, statistic: Statistic) -> Quantity:
        """Zeros that have the variance D' V(b) D, independently of all other estimates."""
        line, errors, end = self._lines[domain.by, domain.name, statistic], [], 0
        parts = self._predictions, self._biases, self._in_basis
        for prediction, biases, in_basis in zip(*parts, strict=True):
            by_value = []
            for fit in prediction.fits:
                combinations = np.kron(np.eye(len(fit.slopes)), in_basis[line])
                start, end = end, end + combinations.shape[1]
                error = self._sums[start:end].times(combinations)
                by_value.append(replace(error, value=fit.slopes @ biases[line]))
            errors.append(combined(by_value))
        error = independent(Quantity.stack(errors))
        return replace(error, value=np.zeros(len(error)))


@dataclass(frozen=True, kw_only=True)
class PredictionTest(BiasTest):
    """The bias test of predictions, whose slopes have errors of their own."""

    errors: SlopeErrors

    def estimate(self, sums: Quantity, domain: Domain, statistic: Statistic) -> Quantity:
        return super().estimate(sums, domain, statistic) - self.errors.of(domain, statistic)
