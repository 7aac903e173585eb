"""R-indicators (Schouten, Cobben and Bethlehem 2009), and their partial forms.

R = 1 - 2 S, where S is the weighted standard deviation of the propensities from a logistic model of
response. A variable's unconditional partial indicator is the part of S between its levels. The
conditional one is the part between its levels within the cells of the other variables.

A variable with many levels has a large partial indicator by chance alone. The Rao-Scott F of its
independence from response is the variation between its levels over what chance gives, so the
adjusted indicator keeps the share 1 - 1 / F of the squared one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrbias_cli.analyses.response.independence import independence_test
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, Groups, divide
from nrbias_cli.common.errors import Problem, at
from nrbias_cli.common.messages import Omission
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.matrix import Block, Matrix, cross
from nrbias_cli.fitting.regression import FittedRegression, fit_regression
from nrbias_cli.fitting.significance import RaoScott, adjust_p_values
from nrbias_cli.fitting.solver import Solutions
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.inference.variance.estimator import ModelValues
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.response import PARTIAL_INDICATORS, REPRESENTATIVITY
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import Spec

_KEY = ("representativity", "model")
_NUMBER_GROUPS = 5
"""A continuous variable is cut into this many groups for its partial indicators."""
_NO_FIT = Problem("the response model does not converge.", "Use fewer terms.")


@dataclass(frozen=True, eq=False)
class PropensityMoments:
    """The weighted mean and variance of fitted propensities, and then the model's coefficients."""

    weights: Floats
    regression: FittedRegression

    @property
    def shares(self) -> Floats:
        return self.weights / self.weights.sum()

    @cached_property
    def values(self) -> Floats:
        return _moments(self.weights[None], self.regression.solution)[0]

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        fit = self.regression.apply(weights)
        failures = dict.fromkeys(np.flatnonzero(~fit.converged).tolist(), _NO_FIT)
        return ModelValues(_moments(weights, fit), failures)

    def pull_back(self) -> tuple[Floats, Floats | None]:
        regression, shares, (mean, variance) = self.regression, self.shares, self.values[:2]
        deviation = regression.fitted - mean
        direct = np.array([deviation, deviation**2 - variance]) / self.weights.sum()
        through_fit = regression.pull_back(np.array([shares, 2 * shares * deviation]))
        identity = np.eye(regression.x.shape[0])
        return np.vstack([direct + through_fit, regression.pull_back(None, identity)]), None

    def adjusted_r(self, estimates: Quantity) -> float:
        """The R-indicator without the part of S^2 that comes from the coefficients' errors."""
        x, slope, shares = self.regression.x, EXPIT.slope(self.regression.fitted), self.shares
        mean, root = x @ (shares * slope), estimates[2:].root()
        noise = np.sum(root @ root.T * (cross(x, shares * slope**2, x) - np.outer(mean, mean)))
        return float(1 - 2 * np.sqrt(np.maximum(estimates.value[1] - noise, 0)))


def _moments(weights: Floats, fit: Solutions) -> Floats:
    shares = weights / weights.sum(axis=1, keepdims=True)
    mean = np.sum(shares * fit.fitted, axis=1)
    variance = np.sum(shares * (fit.fitted - mean[:, None]) ** 2, axis=1)
    return np.column_stack([mean, variance, fit.coefficients])


def indicators_of(moments: Floats) -> Floats:
    mean, variance = moments
    return np.array([1 - 2 * np.sqrt(variance), np.sqrt(variance) / mean, mean])


class Representativity(Analysis):
    response_variance = WholeRowVariance

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.representativity

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        assert self.spec.representativity
        terms, data = self.spec.representativity.model, self.survey.data
        self.names, self.sample = columns_in(terms), study.reference.row_has_weight()
        with at(_KEY):
            data.require(self.names, self.sample, "The terms must be known for the whole sample.")
            self.basis = Basis(Terms(data, terms, self.sample), None)

    def _omitted(self, reason: str) -> list[Table]:
        self.warnings.add(Omission(f"the R-indicators are left out, since {reason}."), _KEY)
        return []

    def run(self) -> list[Table]:
        if not (self.sample & ~self.survey.responded).any():
            return self._omitted("every unit known to be eligible responded")
        chain, responded = self.study.reference, self.survey.responded.astype(float)
        weights = chain.row_weights()
        regression = fit_regression(self.basis.array, responded, weights, EXPIT)
        if not regression.solution.converged[0]:
            return self._omitted("their response model does not converge with these terms")
        moments = PropensityMoments(weights, regression)
        with at(_KEY):
            estimates = self.estimator.model(chain, moments)
        indicators, adjusted = estimates[:2].map(indicators_of), moments.adjusted_r(estimates)
        table, errors = TableBuilder(REPRESENTATIVITY), indicators.se()
        table.add(
            indicator=["r_indicator", "adjusted_r_indicator", "cv", "mean_propensity"],
            estimate=np.insert(indicators.value, 1, adjusted),
            se=np.insert(errors, 1, errors[0]),
        )
        return [table.table(), self._partials(moments)]

    def _categories(self, name: str) -> Factor:
        """A variable's levels. A number with many values is cut at its quintiles."""
        data = self.survey.data
        factor = data.factor(name)
        if data.is_categorical(name) or len(factor.levels) <= 2 * _NUMBER_GROUPS:
            return factor
        values = data.numbers(name)
        cuts = np.unique(
            np.quantile(values[self.sample], np.arange(1, _NUMBER_GROUPS) / _NUMBER_GROUPS)
        )
        labels = (*(f"up to {cut:.6g}" for cut in cuts), f"over {cuts[-1]:.6g}")
        return Factor(name, np.searchsorted(cuts, np.nan_to_num(values)), labels, labels)

    def _partials(self, moments: PropensityMoments) -> Table:
        table = TableBuilder(PARTIAL_INDICATORS)
        shares, p = moments.shares[self.sample], moments.regression.fitted[self.sample]
        factors = {name: self._categories(name) for name in self.names}
        parts = {name: (f.codes[self.sample], len(f.levels)) for name, f in factors.items()}
        tests = [self._independence(factor) for factor in factors.values()]
        adjusted = adjust_p_values(np.array([t.p_value for t in tests]), self.spec.test.correction)
        for (name, factor), test, p_adjusted in zip(factors.items(), tests, adjusted, strict=True):
            levels = Groups(*parts[name])
            others = Groups.crossing(
                [part for other, part in parts.items() if other != name], len(p)
            )
            between = divide(
                levels.sum(shares * (p - moments.values[0])), np.sqrt(np.abs(levels.sum(shares)))
            )
            residuals = p - others.spread(divide(others.sum(shares * p), others.sum(shares)))
            within = np.abs(levels.sum(shares * residuals**2))
            whole = np.linalg.norm(between)
            table.add(
                variable=name,
                unconditional=whole,
                conditional=np.sqrt(within.sum()),
                adjusted_unconditional=whole * np.sqrt(1 - 1 / np.maximum(test.f, 1)),
                p_value=test.p_value,
                p_adjusted=p_adjusted,
                note=test.note,
            )
            table.add(
                variable=name,
                level=list(factor.shown),
                unconditional=between,
                conditional=np.sqrt(within),
            )
        return table.table()

    def _independence(self, factor: Factor) -> RaoScott:
        chain, responded = self.study.reference, self.survey.responded
        matrix = Matrix([Block(factor.codes.clip(0), None, len(factor.levels))], len(responded))
        sides = [np.flatnonzero(self.sample & (responded == side)) for side in (True, False)]
        totals = [sums for (sums,) in self.estimator.totals(chain, [chain.final], matrix, sides)]
        rows = np.array([matrix.take(side).sums(np.ones(len(side))) for side in sides])
        return independence_test(totals, rows, self.estimator.design_df(None))
