"""The R-indicators of the groups of one sample, with their variation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.analyses.response.representativity import PropensityMoments, indicators_of
from nrbias_cli.analyses.study import Study
from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.regression import fit_regression
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.variance.estimator import Estimator, FittedModel, ModelValues
from nrbias_cli.inference.variance.quantity import Quantity


def r_indicators(study: Study, estimator: Estimator, group: Domain) -> Quantity | None:
    """The group's plain and adjusted R-indicator, from a response model fitted to it alone.

    None if that model cannot be fitted, in the sample or in a replicate.
    """
    assert study.spec.representativity and group.rows is not None
    survey, chain = study.survey, study.reference
    rows = group.rows[chain.row_has_weight()[group.rows]]
    responded, weights = survey.responded[rows].astype(float), chain.row_weights()[rows]
    if not np.ptp(responded):
        return None
    terms = Terms(
        survey.data.take(rows), study.spec.representativity.model, np.ones(len(rows), bool)
    )
    regression = fit_regression(Basis(terms, None).array, responded, weights, EXPIT)
    if not regression.solution.converged[0]:
        return None
    moments = PropensityMoments(weights, regression)
    try:
        estimates = estimator.model(chain, _WithinRows(moments, rows, len(survey.data)))
    except NrbiasError:
        return None
    plain = estimates[:2].map(indicators_of)[[0]]
    return Quantity.stack([plain, replace(plain, value=np.array([moments.adjusted_r(estimates)]))])


@dataclass(frozen=True, eq=False)
class _WithinRows:
    """A model that was fitted to some of the rows, and that needs no multipliers."""

    model: FittedModel
    rows: Ints
    all_rows: int

    @property
    def values(self) -> Floats:
        return self.model.values

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        return self.model.apply(weights[:, self.rows], counts)

    def pull_back(self) -> tuple[Floats, None]:
        derivatives = np.zeros((len(self.values), self.all_rows))
        derivatives[:, self.rows] = self.model.pull_back()[0]
        return derivatives, None
