"""Weighting classes: Flores Cervantes and Brick, equations (2.4) and (2.5).

A respondent's factor is one over the response rate of its cell c. Weighted, that is the sum of the
cell's incoming weights over the sum of its respondents'. Unweighted, it is the cell's n_c rows
over its r_c respondents.
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in, crossing_of
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import FittedStep, FittingSample, StepContext, StepInput
from nrbias_cli.weighting.steps.cells.merging import CellAdjustment
from nrbias_cli.weighting.steps.cells.ratio import CellRatio


class WeightingClass(CellAdjustment):
    def __init__(self, spec: steps.WeightingClass, context: StepContext) -> None:
        names = columns_in(spec.cells)
        sample = FittingSample.for_response(context, spec.weighted)
        sample = sample.without(context.held_without(names))
        context.require(names, sample.members)
        cells = Cells.of(context.patterns.data, spec.cells, sample.members)
        labels = [[cells.label(cell)] for cell in range(cells.size)]
        ratio = CellRatio(context, cells.groups, cells.describe, sample, labels=labels)
        super().__init__(spec, context, ratio, cells.levels.tolist())
        self.divides_by_rates = not spec.weighted
        if not spec.weighted:
            warn_of_unweighted_totals(context)

    def fit(self, full_sample: StepInput) -> FittedStep:
        ratio, cells, figures = self.settled(full_sample)
        rates = "weighted" if self.spec.weighted else "unweighted"
        phrase = f"a weighting-class adjustment by the {rates} response rate within {cells}"
        terms = crossing_of(self.spec.cells)
        return ratio.fit(full_sample, StepDescription(phrase, terms, figures=figures))


def warn_of_unweighted_totals(context: StepContext) -> None:
    survey = context.survey
    weights = survey.sample_weight[survey.eligible]
    if "total" in survey.spec.test.statistic and np.ptp(weights) > 0:
        context.warn(
            "unweighted factors with unequal weights can bias totals badly (Flores Cervantes and "
            "Brick 2016). Compare with weighted: true."
        )
