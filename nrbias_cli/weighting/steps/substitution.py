"""Puts each substitute that responded in the place of its original.

A substitute gets the original's incoming weight, times its own base weight over the original's. So
it has the original's multiplier in every replicate, and any adjustment that the original had.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.design.sample.substitutes import Substitutes
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.spec import steps
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import FittedStep, Step, StepGradient, StepInput, StepOutput


class Substitution(Step):
    @staticmethod
    def needs_single_rows(spec: steps.Step) -> bool:
        return True

    def fit(self, full_sample: StepInput) -> FittedStep:
        substitutes = self.context.survey.substitutes
        assert substitutes
        count = Count(len(substitutes.rows), "substitute")
        return _FittedSubstitution(
            context=self.context,
            full_input=full_sample,
            full_output=_substituted(full_sample.weights, substitutes),
            description=StepDescription(Message("putting ", count, " in place of nonrespondents")),
            substitutes=substitutes,
        )


def _substituted(weights: Floats, substitutes: Substitutes) -> StepOutput:
    factor = 1.0 - substitutes.replaced[None].repeat(len(weights), axis=0)
    new = weights * factor
    new[:, substitutes.rows] = weights[:, substitutes.originals] * substitutes.ratios
    return StepOutput(factor, replacement=new)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedSubstitution(FittedStep):
    substitutes: Substitutes

    def apply(self, inputs: StepInput) -> StepOutput:
        return _substituted(inputs.weights, self.substitutes)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        substitutes, count = self.substitutes, gradient.shape[1]
        takers, ratios = np.arange(count), np.ones(count)
        takers[substitutes.originals] = substitutes.rows
        ratios[substitutes.originals] = substitutes.ratios
        return StepGradient(gradient.take(takers, axis=1) * ratios)
