"""A subsample takes over the weight of the rows from which it was drawn (Hansen and Hurwitz 1946).

Within each cell, the selected rows get the factor (the weight of all rows among which they were
selected) / (their own weight). The rest of those rows get 0, and all other rows keep their weight.
A second phase opens a chain in this way, and a follow-up closes one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import Groups, Mask
from nrbias_cli.common.messages import Message
from nrbias_cli.design.sample.subsample import Subsample
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.phrases import cells_phrase, listed_cells
from nrbias_cli.weighting.step import (
    FittedStep,
    FittingSample,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.steps.cells.ratio import CellRatio, FittedCells


class HandOver(Step):
    def __init__(self, subsample: Subsample, context: StepContext) -> None:
        super().__init__(context.spec, context)
        pick, cells = context.patterns.pick, subsample.cells
        among, self.subsample = pick(subsample.among), subsample
        self.others = context.has_weight & ~among
        self.ratio = CellRatio(
            replace(context, keeps_weight=pick(subsample.selected)),
            Groups(pick(cells.groups.codes), cells.size),
            cells.describe,
            FittingSample("weights", among, is_partial=True),
            recipients="rows of the subsample",
            remedy="Use fewer `cells`." if subsample.terms else "Check its condition.",
        ).checked()
        selected, left = map(cells.groups.sum, (subsample.selected, subsample.left))
        if len(lone := np.flatnonzero((selected == 1) & (left > 0))):
            context.warn(
                Message(
                    "the subsample is too thin to show its variance in ",
                    listed_cells(map(cells.describe, lone.tolist())),
                    ", so standard errors may be too small. Use fewer `cells`.",
                )
            )

    def fit(self, full_sample: StepInput) -> FittedStep:
        count = np.count_nonzero(self.subsample.cells.groups.sum(self.subsample.among))
        phrase = (
            "a transfer of weight to the subsample of nonrespondents from those outside it, "
            f"within {cells_phrase(self.context, self.subsample.terms, int(count))}"
        )
        return _FittedHandOver(
            context=self.context,
            full_input=full_sample,
            full_output=_with_others(self.ratio.apply(full_sample), self.others).checked(),
            description=StepDescription(phrase),
            ratio=self.ratio,
            others=self.others,
        )


def _with_others(output: StepOutput, others: Mask) -> StepOutput:
    return replace(output, factor=output.factor + others)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedHandOver(FittedCells):
    others: Mask
    """The patterns that keep their weight as it is."""

    def apply(self, inputs: StepInput) -> StepOutput:
        return _with_others(super().apply(inputs), self.others)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return super().pull_back(gradient).plus("weights", gradient * self.others)
