"""Means and totals after imputation, beside the complete cases'."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.errors import Key, NrbiasError, Problems, at
from nrbias_cli.common.messages import Count, Listing, Message
from nrbias_cli.common.words import quoted
from nrbias_cli.fitting.significance import df_of, t_tests
from nrbias_cli.inference.estimands.holders import fewest_behind
from nrbias_cli.inference.estimands.imputation import FittedImputation, ImputationModel
from nrbias_cli.inference.estimands.outcome_model import outcome_values
from nrbias_cli.inference.estimands.statistics import MEAN, TOTAL
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.models import IMPUTATIONS
from nrbias_cli.results.table import RowTable, Table, TableBuilder
from nrbias_cli.spec import regressions
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.chain import Chain


class _Imputation(NamedTuple):
    name: str
    scheme: str
    chain: Chain
    model: ImputationModel
    left_out: int
    """The number of respondents that were asked, but lack a term."""
    not_asked: int


class Imputations(Analysis):
    response_variance = WholeRowVariance
    """This source covers item response too, and errs on the side of too large a variance."""

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.imputations

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.ids = study.row_ids(self.warnings)
        problems, self.imputations = Problems(), []
        for name, spec in self.spec.imputations.items():
            with problems.gather(key := ("imputations", name)):
                self.imputations.append(self._checked(name, spec, key))
        problems.stop_if_any()

    def _checked(self, name: str, spec: regressions.Imputation, key: Key) -> _Imputation:
        if name in self.ids or f"{name}_imputed" in self.spec.imputations:
            raise NrbiasError("two columns of the imputed table would share a name.", "Rename it.")
        scheme = self.choose_scheme(spec.scheme, key)
        data, chain = self.survey.data, self.study.schemes[scheme]
        complete = data.complete(column for column in columns_in(spec) if column != spec.outcome)
        not_asked = chain.row_has_weight() & data.not_asked(spec.outcome)
        if not (asked := chain.row_has_weight() & ~not_asked).any():
            hint = "Check `asked`, and the codes that mean that it was not asked."
            raise NrbiasError(f"no respondent was asked {quoted(spec.outcome)}.", hint)
        model = ImputationModel(spec, data, asked & complete)
        if (lacking := asked & ~complete).any():
            count, rows = Count(int(lacking.sum()), "respondent"), data.describe(lacking)
            message = Message(
                "its mean and total leave out ", count, " lacking a term: ", rows, "."
            )
            self.warnings.add(message, key)
        if collinear := model.outcome.collinear:
            self.warnings.add(Message("left out as collinear: ", Listing(collinear), "."), key)
        return _Imputation(name, scheme, chain, model, int(lacking.sum()), int(not_asked.sum()))

    def run(self) -> list[Table | RowTable]:
        table, completed = TableBuilder(IMPUTATIONS), dict(self.ids)
        for imputation in self.imputations:
            with at(key := ("imputations", imputation.name)):
                fitted = imputation.model.fit(imputation.chain.row_weights())
                self._estimate(imputation, fitted, table)
            if below := int((fitted.completed < imputation.model.outcome.link.lower).sum()):
                count = Count(below, "imputed value")
                self.warnings.add(Message("donors' residuals make ", count, " negative."), key)
            completed |= self._completed(imputation, fitted)
        return [table.table(), RowTable("imputed", lambda scratch: iter([completed]))]

    def _estimate(
        self, imputation: _Imputation, fitted: FittedImputation, table: TableBuilder
    ) -> None:
        model, sums = imputation.model, self.estimator.model(imputation.chain, fitted)
        for statistic in (MEAN, TOTAL):
            pair = statistic.estimate(sums[[0, 2]], sums[[1, 3]])
            tests = t_tests(
                pair.value, pair.se(), self.estimator.df(None, pair), self.spec.test.alpha
            )
            table.add(
                imputation=imputation.name,
                scheme=imputation.scheme,
                statistic=statistic.name,
                outcome=model.spec.outcome,
                estimate=pair.value[0],
                se=tests.se[0],
                df=df_of(tests.df, 0),
                ci_low=tests.ci_low[0],
                ci_high=tests.ci_high[0],
                complete_case=pair.value[1],
                complete_case_se=tests.se[1],
                item_response_rate=sums.value[3] / sums.value[1],
                unweighted_item_response_rate=model.observed.mean(),
                n=len(model.rows),
                n_imputed=len(model.recipients),
                n_missing=imputation.left_out,
                n_not_asked=imputation.not_asked,
                fewest=fewest_behind(model.outcome.y[model.donors]),
            )

    def _completed(self, imputation: _Imputation, fitted: FittedImputation) -> dict[str, Any]:
        """The completed column and its flag. Nonrespondents and those not asked are blank."""
        data, places, model = self.survey.data, self.survey.places, imputation.model
        count = len(self.survey.sample.data)
        values, imputed = np.full(count, np.nan), np.zeros(count, bool)
        responded = np.flatnonzero(imputation.chain.row_has_weight())
        values[places[responded]] = outcome_values(model.spec, data.take(responded))
        values[places[model.rows]] = fitted.completed
        imputed[places[model.rows]] = ~model.observed
        return {imputation.name: values, f"{imputation.name}_imputed": imputed}
