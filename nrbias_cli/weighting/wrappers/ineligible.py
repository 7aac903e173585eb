"""`keep_ineligible`: a step whose totals count ineligible units too, as a frame's do.

Those rows come back with the weight that they had when they last left, are adjusted with the
respondents, and are dropped again. Their share of the totals is then not put on the respondents.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.design.sample.status import Status
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.wrappers.wrapped import WrappedStep

_NOTE = "the target is without the weight that the step gave to ineligible units"


def ineligible_patterns(context: StepContext) -> Mask:
    survey = context.survey
    return context.patterns.pick(survey.sampled & (survey.status == Status.INELIGIBLE))


def with_ineligible(context: StepContext) -> StepContext:
    rows = ineligible_patterns(context)
    return replace(
        context,
        has_weight=context.has_weight | rows,
        keeps_weight=context.keeps_weight | rows,
        in_reference=context.in_reference | rows,
        returned=rows,
    )


class WithIneligible(Step):
    def __init__(self, inner: Step, context: StepContext) -> None:
        super().__init__(inner.spec, context)
        self.inner, self.rows = inner, ineligible_patterns(context)
        if context.removes_nonrespondents:
            context.warn(
                "this step also adjusts for nonresponse, so ineligible units get a part of the "
                "nonrespondents' weight, and totals come out too low. Put a step that adjusts for "
                "nonresponse before it."
            )

    def fit(self, full_sample: StepInput) -> FittedStep:
        inner = self.inner.fit(inputs := _with_them(full_sample))
        output = _without_them(inputs, inner.full_output, self.rows)
        if (controls := inner.description.controls) and output.set_aside:
            notes = np.where(controls.notes == "", _NOTE, f"; {_NOTE}")
            controls = controls._replace(
                targets=controls.targets - controls.totals(output.set_aside()[0]),
                notes=np.char.add(controls.notes, notes),
            )
        return _FittedWithIneligible(
            context=replace(self.context, held=inner.context.is_held & ~self.rows),
            full_input=full_sample,
            full_output=output,
            description=replace(inner.description, controls=controls).followed_by(
                " (ineligible units, which those totals count, took part in this step and were "
                "then dropped)"
            ),
            inner=inner,
            rows=self.rows,
        )


def _with_them(inputs: StepInput) -> StepInput:
    assert inputs.set_aside
    back = inputs.set_aside()
    return replace(inputs, weights=inputs.weights + back, reference=inputs.reference + back)


def _without_them(inputs: StepInput, output: StepOutput, rows: Mask) -> StepOutput:
    return replace(
        output,
        factor=output.factor * ~rows,
        set_aside=lambda: inputs.weights * output.factor * rows,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedWithIneligible(WrappedStep):
    rows: Mask

    def apply(self, inputs: StepInput) -> StepOutput:
        inputs = _with_them(inputs)
        return _without_them(inputs, self.inner.apply(inputs), self.rows)

    def _through_return(self, gradient: StepGradient) -> StepGradient:
        """Add the derivatives for the weights set aside, which joined both kinds of weight."""
        on_returned = gradient.weights
        if gradient.reference is not None:
            on_returned = on_returned + gradient.reference
        return gradient.plus("set_aside", on_returned * self.rows)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return self._through_return(self.inner.pull_back(gradient * ~self.rows))

    def pull_back_set_aside(self, gradient: Derivatives) -> StepGradient:
        return self._through_return(self.inner.pull_back(gradient * self.rows))

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        return self.inner.pull_back_response(gradient * ~self.rows)

    def pull_back_coefficients(self) -> StepGradient:
        return self._through_return(self.inner.pull_back_coefficients())
