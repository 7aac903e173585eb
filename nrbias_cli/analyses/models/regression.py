"""Regressions, and the tests of Kott's section 5.

Two sets of coefficients are compared by the adjusted Wald test of their difference, his equation
(5.1). The standard model is tested by his equation (5.2).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError, Problems, at
from nrbias_cli.common.messages import Listing, Message
from nrbias_cli.fitting.significance import TTests, Wald, t_tests, term_tests, wald_test
from nrbias_cli.inference.estimands.holders import fewest_behind, fewest_in_a_category
from nrbias_cli.inference.estimands.regression import CURVATURE, FittedRegressions, RegressionModel
from nrbias_cli.inference.variance.plausible import combined
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.results.schemas.models import COEFFICIENTS, REGRESSION_BIAS, REGRESSION_TESTS
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec import regressions
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.chain import Chain

_EXACT_FIT = 1e-14
"""A Wald statistic this small is rounding noise."""
_OF_MAGNITUDE = 1e-4
"""The share of a coefficient's magnitude against which noise is judged. A fit loses few digits."""


class Regressions(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.regressions

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        problems, self.regressions = Problems(), []
        for name, spec in self.spec.regressions.items():
            with problems.gather(("regressions", name)):
                self.regressions.append(_Regression(self, name, spec))
        problems.stop_if_any()

    def run(self) -> list[Table]:
        tables = list(map(TableBuilder, (COEFFICIENTS, REGRESSION_BIAS, REGRESSION_TESTS)))
        for regression in self.regressions:
            with at(regression.key):
                regression.add_to(*tables)
        return [table.table() for table in tables]


class _Regression:
    def __init__(self, analysis: Analysis, name: str, spec: regressions.Regression) -> None:
        self.study = study = analysis.study
        self.name, self.spec, self.warnings = name, spec, analysis.warnings
        self.key = ("regressions", name)
        self.scheme = analysis.choose_scheme(spec.scheme, self.key)
        self.chain = study.schemes[self.scheme]
        if spec.sandwich == "uncentered" and study.variance.replicates:
            hint = "Set variance.method to linearization, or remove it."
            raise NrbiasError("has no effect under replication.", hint, (*self.key, "sandwich"))
        self.estimator = study.variance.estimator(
            analysis.notices, centred=spec.sandwich == "centered"
        )
        self.alpha = study.spec.test.alpha
        data, responded = study.survey.data, self.chain.row_has_weight()
        complete, sample = data.complete(columns_in(spec)), study.reference.row_has_weight()
        datasets = study.datasets(spec.outcome)
        self.models = [RegressionModel(spec, dataset, responded & complete) for dataset in datasets]
        self.model = self.models[0]
        self.left_out = int((responded & ~complete).sum())
        if collinear := self.model.outcome.collinear:
            self.warnings.add(Message("left out as collinear: ", Listing(collinear), "."), self.key)
        self._warn_of_thin_levels()
        self.fewest = self._fewest_by_term()

        self.full_sample_models: list[RegressionModel] = []
        self.full_sample_left_out = int((sample & ~complete).sum())
        others = sample & ~responded
        # Answers to a follow-up stand for more than themselves, so they make no full sample.
        followed_up = study.spec.follow_up.variables if study.spec.follow_up else []
        if set(followed_up) & set(columns_in(spec)):
            return
        if others.any() and complete[others].mean() > 0.5 * complete[responded].mean():
            models = [RegressionModel(spec, dataset, sample & complete) for dataset in datasets]
            if models[0].outcome.basis.labels == self.model.outcome.basis.labels:
                self.full_sample_models = models
            else:
                message = "some levels occur among nonrespondents only, so its bias is not tested."
                self.warnings.add(message, self.key)

    def _warn_of_thin_levels(self) -> None:
        """Warns of levels within one PSU: their residuals add up to zero and show no variance."""
        psus, thin = self.study.survey.psus.of_row.codes[self.model.rows], []
        for part in self.model.outcome.basis.terms.parts:
            cells = part.cells.groups
            elsewhere = cells.sum(psus != cells.spread(cells.pick(psus)))
            for cell in np.flatnonzero(elsewhere == 0).tolist():
                thin.append(Message("(", part.cells.describe(cell), ")"))
        if thin:
            message = Message(
                "the rows of ",
                Listing(list(dict.fromkeys(thin))),
                " lie in one PSU, so standard errors and tests that involve the level are too "
                "small. Merge it with another.",
            )
            self.warnings.add(message, self.key)

    def _fewest_by_term(self) -> dict[str, int]:
        """The fewest of the fitted rows that each term's coefficients rest on."""
        outcome = self.model.outcome
        return {
            part.name: min(
                fewest_behind(outcome.y),
                fewest_in_a_category(part.cells.groups.codes),
                *(fewest_behind(outcome.data.numbers(name)) for name in part.numbers),
            )
            for part in outcome.basis.terms.parts
        }

    def _fit(
        self, models: Sequence[RegressionModel], chain: Chain, with_variants: bool = False
    ) -> tuple[dict[str, Quantity], FittedRegressions]:
        """Each variant's coefficients, combined over plausible values, and the first fit."""
        fits = [model.fit(chain.row_weights(), with_variants) for model in models]
        pairs = [(fit.spans, self.estimator.model(chain, fit)) for fit in fits]
        names = [name for name in fits[0].spans if all(name in fit.spans for fit in fits)]
        return {n: combined([values[spans[n]] for spans, values in pairs]) for n in names}, fits[0]

    def add_to(self, coefficients: TableBuilder, biases: TableBuilder, tests: TableBuilder) -> None:
        variants, fitted = self._fit(self.models, self.chain, with_variants=True)
        # Calibration can fix a coefficient, but leaves the unweighted fit its ordinary variance.
        size = _OF_MAGNITUDE * fitted.magnitudes("survey") + np.nan_to_num(variants["equal"].se())
        for weights in ("survey", "equal", "ps"):
            if weights in variants:
                figures = self._coefficients(variants[weights], size, self.model, self.left_out)
                coefficients.add(weights=weights, **figures)

        survey, working = variants["survey"].without_noise(size), fitted.working_covariance()
        results = self._tests_of_weights(variants, size, working)
        results |= self._tests_of_model(variants.get(CURVATURE), fitted)
        if models := self.full_sample_models:
            reference = self._fit(models, self.study.reference)[0]["survey"]
            figures = self._coefficients(reference, size, models[0], self.full_sample_left_out)
            coefficients.add(weights="reference", **figures)
            by_coefficient, results["nonresponse_bias"] = self._difference(
                survey, reference, size, working
            )
            biases.add(
                **self._keys(),
                reference=reference.value,
                estimate=survey.value,
                bias=by_coefficient.difference,
                **by_coefficient.columns,
            )
        terms = self.model.outcome.basis.by_term()
        dfs = self.estimator.term_dfs(survey, terms)
        for term, test in term_tests(terms, survey.value, survey.root(), dfs, working).items():
            results[f"{term} (term)" if term in results else term] = test
        for name, result in results.items():
            fewest = self.fewest.get(name, min(self.fewest.values()))
            keys = {"regression": self.name, "scheme": self.scheme, "test": name}
            tests.add(**keys, fewest=fewest, p_guarded=result.p_satterthwaite, **result._asdict())

    def _tests_of_weights(
        self, variants: dict[str, Quantity], size: Floats, working: Floats
    ) -> dict[str, Wald]:
        survey = variants["survey"]
        tests = {
            "equal_weights": self._difference(survey, variants["equal"], size, working)[1],
            "ps_weights": Wald(note="the P-S factors have no finite fit"),
        }
        if "ps" in variants:
            tests["ps_weights"] = self._difference(survey, variants["ps"], size, working)[1]
        return tests

    def _tests_of_model(self, curve: Quantity | None, fitted: FittedRegressions) -> dict[str, Wald]:
        gamma = both = Wald(note="the fitted values are too few to show a curve")
        if curve:
            curve = curve.without_noise(_OF_MAGNITUDE * fitted.magnitudes(CURVATURE))
            gamma, both = self._joint_test(curve[1:]), self._joint_test(curve)
        if both.chi2 < _EXACT_FIT:
            gamma = both = Wald(note="the model fits every cell's mean, so it cannot fail")
        return {"standard_model": gamma, "standard_model_joint": both}

    def _joint_test(self, estimates: Quantity, working: Floats | None = None) -> Wald:
        df = self.estimator.joint_df(estimates)
        return wald_test(estimates.value, estimates.root(), df, working)

    def _t_tests(self, estimates: Quantity, size: Floats) -> TTests:
        df = self.estimator.df(None, estimates)
        return t_tests(estimates.value, estimates.se(), df, self.alpha, size)

    def _keys(self) -> dict[str, Any]:
        terms, levels = map(list, zip(*self.model.outcome.basis.labels, strict=True))
        fewest = [self.fewest[term] for term in terms]
        if self.spec.ratio_to and not self.spec.terms:
            terms = [str(self.spec.ratio_to)]
        return {
            "regression": self.name,
            "scheme": self.scheme,
            "term": terms,
            "level": levels,
            "fewest": fewest,
        }

    def _coefficients(
        self, coefficients: Quantity, size: Floats, model: RegressionModel, left_out: int
    ) -> dict[str, Any]:
        tests = self._t_tests(coefficients.without_noise(size), size)
        counts = {"n": len(model.rows), "n_missing": left_out}
        return {**self._keys(), "estimate": coefficients.value, **counts, **tests.columns}

    def _difference(
        self, first: Quantity, second: Quantity, size: Floats, working: Floats
    ) -> tuple[TTests, Wald]:
        """The t test of each coefficient's difference between two fits, and their joint test."""
        size = size + np.abs(second.value) + 10 * second.se()
        difference = (first - second).without_noise(size)
        tests = self._t_tests(difference, size)
        if not (tests.se.any() or tests.difference.any()):
            return tests, Wald(note="both fits give the same coefficients")
        return tests, self._joint_test(replace(difference, value=tests.difference), working)
