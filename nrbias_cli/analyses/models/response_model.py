"""The coefficients of each response model, and a Wald test of each of its terms.

The coefficients' variance runs through the earlier steps, as in Kott and Liao's equation (4).
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.analyses.study import Analysis
from nrbias_cli.fitting.significance import Wald, t_tests
from nrbias_cli.inference.variance.quantity import standard_errors
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.weighting import RESPONSE_COEFFICIENTS, RESPONSE_MODEL
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec

_RUNAWAY = "a factor is at its limit, so the coefficients are not finite"


class ResponseModels(Analysis):
    response_variance = WholeRowVariance

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.response or spec.reference

    def run(self) -> list[Table]:
        by_coefficient, by_term = TableBuilder(RESPONSE_COEFFICIENTS), TableBuilder(RESPONSE_MODEL)
        alpha = self.spec.test.alpha
        for scheme, number, chain, index in self.study.numbered_steps():
            if (model := chain.steps[index].description.model) is None:
                continue
            coefficients = self.estimator.coefficients(chain, index)
            size = np.abs(coefficients.value) + model.units
            coefficients = coefficients.without_noise(size)
            values, root = coefficients.value, coefficients.root()
            df = self.estimator.df(None, coefficients)
            finite = not np.isnan(values).any()
            tests = t_tests(values, standard_errors(root), df, alpha, size)
            terms, levels = zip(*model.labels, strict=True)
            by_coefficient.add(
                scheme=scheme,
                step=number,
                term=list(terms),
                level=list(levels),
                estimate=values,
                scale=model.scale,
                **tests.columns | ({} if finite else {"note": _RUNAWAY}),
            )
            dfs = self.estimator.term_dfs(coefficients, model.terms)
            for term, test in model.test_terms(values, root, dfs).items():
                test = test if finite else Wald(note=_RUNAWAY)
                by_term.add(scheme=scheme, step=number, term=term, **test._asdict())
        return [by_coefficient.table(), by_term.table()]
