"""Multiplies each weight by a known factor, such as one over a probability of selection."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import quoted
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.spec import steps
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)


class Multiply(Step):
    def __init__(self, spec: steps.Multiply, context: StepContext) -> None:
        super().__init__(spec, context)
        rows, data = context.adjusted, context.survey.data
        hint = (
            "Every row that has a weight here needs a positive factor. If only respondents have "
            "one, put this step after the adjustment for nonresponse."
        )
        data.require([spec.by], context.patterns.groups.spread(rows), hint)
        self.factor = np.where(rows, context.patterns.data.numbers(spec.by), 1.0)
        if (wrong := self.factor <= 0).any():
            places = context.describe_rows(wrong)
            message = Message(f"{quoted(spec.by)} is not positive in ", places, ".")
            raise NrbiasError(message, hint)

    def fit(self, full_sample: StepInput) -> FittedStep:
        return _FittedMultiply(
            context=self.context,
            full_input=full_sample,
            full_output=StepOutput(self.factor[None].copy()),
            description=StepDescription(
                f"multiplication by {self.context.survey.labels(self.spec.by)}"
            ),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedMultiply(FittedStep):
    def apply(self, inputs: StepInput) -> StepOutput:
        return StepOutput(np.repeat(self.full_output.factor, len(inputs.weights), axis=0))

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return StepGradient(gradient * self.full_output.factor)
