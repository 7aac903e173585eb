"""The first step of every chain: from base weights to the weights of eligible units.

Within each cell, units of known eligibility get the factor (all weight) / (their weight), so that
they stand for the unknown ones too. Ineligible units then lose their weight. It is the
weighting-class factor of Flores Cervantes and Brick, equation (2.5), for a known status.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from nrbias_cli.design.sample.status import Status
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.phrases import cells_phrase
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


class Eligibility(Step):
    def __init__(self, spec: steps.Eligibility, context: StepContext) -> None:
        super().__init__(spec, context)
        sampled = context.has_weight
        context.require(columns_in(spec.cells), sampled)
        cells = Cells.of(context.patterns.data, spec.cells, sampled)
        known = sampled & (context.patterns.pick(context.survey.status) != Status.UNKNOWN)
        self.has_unknown = bool((known != sampled).any())
        self.ratio = CellRatio(
            replace(context, keeps_weight=known),
            cells.groups,
            cells.describe,
            FittingSample("weights", sampled),
            recipients="rows of known eligibility",
            remedy="Use fewer `eligibility_cells`.",
        ).checked()

    def fit(self, full_sample: StepInput) -> FittedStep:
        description = "removal of ineligible units"
        if self.has_unknown:
            cells = cells_phrase(self.context, self.spec.cells, self.ratio.cells.size)
            description = f"an adjustment for unknown eligibility within {cells}, and {description}"
        return _FittedEligibility(
            context=self.context,
            full_input=full_sample,
            full_output=_of_eligible(
                full_sample, self.ratio.apply(full_sample), self.context
            ).checked(),
            description=StepDescription(description),
            ratio=self.ratio,
        )


def _of_eligible(inputs: StepInput, output: StepOutput, context: StepContext) -> StepOutput:
    return replace(
        output,
        factor=output.factor * context.keeps_weight,
        set_aside=lambda: inputs.weights * output.factor * ~context.keeps_weight,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedEligibility(FittedCells):
    def apply(self, inputs: StepInput) -> StepOutput:
        return _of_eligible(inputs, super().apply(inputs), self.context)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return super().pull_back(gradient * self.context.keeps_weight)

    def pull_back_set_aside(self, gradient: Derivatives) -> StepGradient:
        return super().pull_back(gradient * ~self.context.keeps_weight)

    def pull_back_response(self, gradient: Derivatives) -> None:
        """Eligibility is a fact about a unit, not an outcome of its response."""
