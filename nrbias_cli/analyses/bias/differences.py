"""The groups of `test.compare`: their biases, response rates and R-indicators against the first's.

The groups may share PSUs and weighting cells, so each difference carries its variation through the
whole weighting. `analyses/groups` has the tests, which stored runs share.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from nrbias_cli.analyses.bias.tested import BiasTable, examine_schemes
from nrbias_cli.analyses.groups.biases import BiasDifferences, Group
from nrbias_cli.analyses.groups.contrasts import Contrast, Covariance, scaled
from nrbias_cli.analyses.groups.indicators import r_indicators
from nrbias_cli.analyses.groups.response import Indicator, ResponseDifferences
from nrbias_cli.analyses.response.rates import rates_of_groups
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Ints, divide
from nrbias_cli.common.messages import Omission
from nrbias_cli.common.words import quoted
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.variance.other_survey import OtherSurvey
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.bias import BIAS
from nrbias_cli.results.schemas.differences import (
    ADJUSTED_R,
    BIAS_DIFFERENCES,
    R_INDICATOR,
    RESPONSE_RATE,
)
from nrbias_cli.results.table import Table
from nrbias_cli.spec.root import Spec

_KEY = ("test", "compare")
_NO_MODEL = "a group's own model of response cannot be fitted"


class Differences(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.test.compare

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        domains = self.find_test_domains() if self.spec.test.variables else self.find_domains()
        in_sample = study.reference.row_has_weight()
        self.groups: dict[str, list[Domain]] = {}
        """The groups of each term that has two or more."""
        for term in map(str, self.spec.test.compare):
            groups = [d for d in domains if d.by == term and d.count_of(in_sample)]
            if len(groups) > 1:
                self.groups[term] = groups
            else:
                message = f"the groups of {quoted(term)} are not compared, since there is only one."
                self.warnings.add(Omission(message), _KEY)
        if not (self.spec.test.variables or self.spec.response):
            message = "no groups are compared, since there is no variable to test and no response."
            self.warnings.add(Omission(message), _KEY)

    def run(self) -> list[Table]:
        biases = BiasDifferences(BIAS_DIFFERENCES, self.spec.test)
        response = ResponseDifferences(self.spec.test)
        for term, groups in self.groups.items():
            if self.spec.test.variables:
                self._add_biases(biases, term, groups)
            if self.spec.response:
                self._add_response(response, term, groups)
        return [biases.judged(), *response.tables()]

    def _add_biases(self, table: BiasDifferences, term: str, groups: list[Domain]) -> None:
        study, options = self.study, self.spec.test
        measures = study.measures(options.variables, ("test", "variables"))
        tests, biases = BiasTable(BIAS, self.estimator), dict[tuple[str, str], list[Quantity]]()
        survey = study.full_sample(self.estimator, measures).survey
        for comparison, evidence in examine_schemes(
            study, self.estimator, measures, groups, study.schemes
        ):
            scheme, step = comparison.response.scheme, comparison.response.step
            is_final = step == len(study.schemes[scheme].scheme)
            tests.add(comparison, evidence, judged_at_step=np.nan if is_final else step)
            # A quantile varies as a multiple of the share that was tested.
            bias = scaled(comparison.bias, divide(evidence.figures.se, comparison.tests.se, 1.0))
            biases.setdefault((scheme, comparison.reference.statistic.name), []).append(bias)
        judged = tests.judged(options, "scheme")
        positions = judged.groups("scheme", "statistic", "domain")
        for (scheme, statistic), of_groups in biases.items():
            rows = [judged.take(positions[scheme, statistic, g.name]).rows() for g in groups]
            table.add(
                [
                    Group(g.name, of_group, options.alpha)
                    for g, of_group in zip(groups, rows, strict=True)
                ],
                self._covariance(groups, of_groups, survey),
                **{name: [row[name] for row in rows[0]] for name in ("variable", "level")},
                scheme=scheme,
                statistic=statistic,
                by=term,
            )

    def _add_response(self, table: ResponseDifferences, term: str, groups: list[Domain]) -> None:
        # Who responds varies even in a census, which a test between its groups must allow for.
        estimator = self.study.variance.estimator(self.notices, WholeRowVariance)

        def add(name: str, estimates: Sequence[Quantity], sizes: Sequence[float]) -> None:
            indicators = [
                Indicator(
                    group.name,
                    estimate.value.item(),
                    estimate.se().item(),
                    estimator.design_df(group.rows),
                    "" if estimate.variation else _NO_MODEL,
                    n,
                )
                for group, estimate, n in zip(groups, estimates, sizes, strict=True)
            ]
            table.add(name, term, indicators, self._covariance(groups, estimates))

        add(RESPONSE_RATE, *zip(*rates_of_groups(self.study, estimator, groups), strict=True))
        if not self.spec.representativity:
            return
        fitted = [r_indicators(self.study, estimator, group) for group in groups]
        if any(pair is None for pair in fitted):
            message = f"some R-indicators by {quoted(term)} are left out, since {_NO_MODEL}."
            self.warnings.add(Omission(message), _KEY)
        pairs = [pair or Quantity(np.full(2, np.nan), {}) for pair in fitted]
        for place, name in enumerate((R_INDICATOR, ADJUSTED_R)):
            add(name, [pair[[place]] for pair in pairs], [np.nan] * len(groups))

    def _covariance(
        self, groups: list[Domain], estimates: Sequence[Quantity], survey: OtherSurvey | None = None
    ) -> Callable[[Contrast], Covariance]:
        """`survey` is the reference, if that is another survey with a design."""

        def of_contrast(contrast: Contrast) -> Covariance:
            chosen, difference = [groups[at] for at in contrast.groups], contrast.of(estimates)
            rows = _united([group.rows for group in chosen])
            theirs = _united([group.reference_rows for group in chosen])
            df = self.estimator.df(rows, difference, {survey: theirs} if survey else None)
            return Covariance(difference.se(), df)

        return of_contrast


def _united(parts: Sequence[Ints | None]) -> Ints | None:
    known = [rows for rows in parts if rows is not None]
    return np.sort(np.concatenate(known)) if known else None
