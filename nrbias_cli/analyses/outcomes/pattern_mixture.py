"""Means under a range of assumptions about how much response depends on the variable itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import at
from nrbias_cli.common.messages import Omission
from nrbias_cli.fitting.significance import t_tests
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.inference.estimands.outcome_model import prediction_columns
from nrbias_cli.inference.estimands.proxies import LAMBDAS, LinearProxy, ProbitProxy
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.outcomes import PATTERN_MIXTURE
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.results.verdicts import WEAK_PROXY
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import Spec

_KEY = ("sensitivity", "proxies")
_WEAK_PROXY = 0.3
"""Below this correlation, the estimates at large lambda mostly magnify noise."""


class PatternMixture(Analysis):
    response_variance = WholeRowVariance

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.sensitivity and spec.sensitivity.proxies

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        options, data = self.spec.sensitivity, self.survey.data
        sample = study.reference.row_has_weight()
        assert options
        self.measures = study.followed_up(options.variables, _KEY[:1], list(options.tipping))
        with at(_KEY):
            data.require(
                columns_in(options.proxies), sample, "Proxies must be known for the whole sample."
            )
            self.terms = Terms(data, options.proxies, sample)
        self.has_nonrespondents = (sample & ~self.survey.responded).any()
        if not self.has_nonrespondents:
            message = Omission(
                "the pattern-mixture model is left out, since every unit known to be eligible "
                "responded."
            )
            self.warnings.add(message, _KEY)

    def run(self) -> list[Table]:
        if not self.has_nonrespondents:
            return []
        measures, table = self.measures, TableBuilder(PATTERN_MIXTURE)
        for span, values, known in measures.pieces(1):
            if self.study.is_filtered(measures.variables[span.start]):
                continue
            answered = self.survey.responded & (known[0] > 0)
            with at(_KEY):
                z = prediction_columns(Basis(self.terms, np.flatnonzero(answered)), answered)
            for index, y in enumerate(values, span.start):
                table.add(
                    variable=measures.variables[index],
                    level=measures.levels[index],
                    **{"lambda": list(LAMBDAS)},
                    **self._figures(z, y, answered),
                )
        return [table.table()]

    def _figures(self, z: Any, y: Floats, answered: Mask) -> dict[str, Any]:
        if np.ptp(y[answered]) == 0:
            return {"note": "the respondents all give one answer"}
        chain, estimator = self.study.reference, self.estimator
        form = ProbitProxy if np.isin(y[answered], (0, 1)).all() else LinearProxy
        proxy = form.fit(z, y * answered, answered, chain.row_weights())
        if proxy is None:
            return {
                "note": "the proxies predict it perfectly in some rows, so it has no finite fit"
            }
        estimates = estimator.model(chain, proxy).map(proxy.estimates)
        tests = t_tests(estimates.value, estimates.se(), estimator.df(), self.spec.test.alpha)
        interval = tests.interval_columns
        if form is ProbitProxy:
            interval |= {end: interval[end].clip(0, 1) for end in ("ci_low", "ci_high")}
        notes = {
            "the model has no solution at this lambda": np.isnan(estimates.value),
            WEAK_PROXY: np.full(len(LAMBDAS), proxy.correlation < _WEAK_PROXY),
            "no standard error: some replicates have no solution": np.isnan(tests.se),
        }
        return {
            "estimate": estimates.value,
            **interval,
            "respondent_mean": proxy.respondent_mean,
            "correlation": proxy.correlation,
            "note": np.select(list(notes.values()), list(notes), ""),
        }
