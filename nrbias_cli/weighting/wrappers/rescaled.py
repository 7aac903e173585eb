"""A response-rate step that comes after nonresponse has been dealt with.

Its factors f would raise the weights w a second time, so they are multiplied by the constant
c = sum w / sum w f, which keeps the sum of the weights. The papers have no such step: this is
our convention.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.low_rank import Derivatives, expanded
from nrbias_cli.weighting.step import FittedStep, Step, StepGradient, StepInput, StepOutput
from nrbias_cli.weighting.wrappers.wrapped import WrappedStep


class Rescaled(Step):
    def __init__(self, inner: Step) -> None:
        super().__init__(inner.spec, inner.context)
        self.inner = inner
        self.context.warn(
            "an earlier step has adjusted for nonresponse already. This one is fitted on the "
            "reference sample and keeps the sum of the weights; it usually belongs first."
        )

    def fit(self, full_sample: StepInput) -> FittedStep:
        inner = self.inner.fit(full_sample)
        return _FittedRescaled(
            context=self.context,
            full_input=full_sample,
            full_output=_rescaled(full_sample.weights * self.context.adjusted, inner.full_output),
            description=inner.description.followed_by(", rescaled to keep the sum of the weights"),
            inner=inner,
        )


def _constant(weights: Floats, output: StepOutput) -> Floats:
    return divide(weights.sum(axis=1), np.sum(weights * output.factor, axis=1))[:, None]


def _rescaled(weights: Floats, output: StepOutput) -> StepOutput:
    return replace(output, factor=_constant(weights, output) * output.factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedRescaled(WrappedStep):
    def apply(self, inputs: StepInput) -> StepOutput:
        return _rescaled(inputs.weights * self.context.adjusted, self.inner.apply(inputs))

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        rows = self.context.adjusted
        weights = self.full_input.weights * rows
        means = gradient @ (weights * self.full_output.factor).T / weights.sum()
        mean = expanded(means, rows[None].astype(float), gradient)
        constant = _constant(weights, self.inner.full_output)
        return self.inner.pull_back(constant * (gradient - mean)).plus("weights", mean)
