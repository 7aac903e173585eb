"""The variance that nonresponse adds to an estimate: Kott and Liao, equation (5).

It includes the variance of a second phase, which full response would have spared.
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.variance.estimator import Estimator, WeightVariance
from nrbias_cli.inference.variance.response import ResponseVariance, SubsampleVariance
from nrbias_cli.results.schemas.outcomes import NONRESPONSE_VARIANCE
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.chain import Chain

_KEY = ("outcomes",)


class AddedVariance(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        steps = (step for _, step in spec.scheme_steps)
        calibrates = spec.test.variables and any(step.calibrates_for_response for step in steps)
        return spec.response and (set(spec.outcomes) - set(spec.plausible_values) or calibrates)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.measures = study.followed_up([], _KEY)
        survey, whole = self.survey, np.ones(len(self.survey.weight))
        sources: list[WeightVariance] = [ResponseVariance(survey, whole)]
        if survey.second_phase:
            sources.append(SubsampleVariance(survey, whole, survey.second_phase))
        self.of_response = Estimator(sources, study.variance.df)

    def run(self) -> list[Table]:
        table = TableBuilder(NONRESPONSE_VARIANCE)
        for scheme, chain in self.study.schemes.items():
            sums = self.measures.sums(chain.row_weights())
            for statistic, variance in zip(self.statistics, self._variances(chain), strict=True):
                table.add(
                    scheme=scheme,
                    variable=self.measures.variables,
                    level=self.measures.levels,
                    statistic=statistic.name,
                    estimate=statistic.value(*sums),
                    variance=variance,
                    se=np.sqrt(variance),
                    note=np.where(
                        np.isnan(variance), "a supplied weight does not say how it was adjusted", ""
                    ),
                )
        return [table.table()]

    def _variances(self, chain: Chain) -> Floats:
        """The variance that nonresponse adds under one scheme. Shape (statistics, measures)."""
        every, count = self.measures, len(self.survey.weight)
        variances = np.full((len(self.statistics), every.count), np.nan)
        if any(step.role is Role.SUPPLIED and not step.description.terms for step in chain.steps):
            return variances
        for span, _ in every.variable_groups(WORKING_ENTRIES // count):
            measures = Measures(every.data, list(dict.fromkeys(every.variables[span])), _KEY)
            totals = self.of_response.total(chain, measures.matrix)
            for line, statistic in zip(variances, self.statistics, strict=True):
                line[span] = np.nan_to_num(measures.estimate(totals, statistic).se() ** 2)
        return variances
