"""`except`: rows that keep their weight through a step.

The step itself adjusts only the other rows, and takes what these hold off its targets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import NrbiasError, at
from nrbias_cli.common.messages import Count, Message, Number
from nrbias_cli.common.words import counted
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.spec.fields import Expression
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.wrappers.wrapped import WrappedStep


def with_exception(context: StepContext, exception: Expression) -> StepContext:
    """The step's context, with the rows `held` for which `exception` is true.

    A nonrespondent cannot keep its weight, which passes on as any other's does.
    """
    survey, patterns, key = context.survey, context.patterns, (*context.key, "except")
    with at(key):
        truth = patterns.pick(evaluate_truth(exception.tree, survey.data, context.warnings))
        held = context.keeps_weight & (truth == 1)
        if (held == context.keeps_weight).all():
            raise NrbiasError("it is true for every row that the step would adjust.", "Check it.")

    def warn(rows: Mask, opening: str, noun: str, consequence: str) -> None:
        if rows.any():
            count, places = Count(int(context.row_counts @ rows), noun), context.describe_rows(rows)
            message = Message(f"{opening} ", count, f", {consequence}: ", places, ".")
            context.warnings.add(message, key)

    undecided = context.keeps_weight & np.isnan(truth)
    warn(undecided, "missing values leave it undecided in", "row", "which the step adjusts")
    lost = context.has_weight & ~context.keeps_weight & (truth == 1)
    warn(lost, "it is true for", "nonrespondent", "whose weight goes to rows that are not excepted")
    if not held.any():
        context.warnings.add("it is true for no row that the step would adjust.", key)
    return replace(context, held=held)


class Excepted(Step):
    def __init__(self, inner: Step) -> None:
        super().__init__(inner.spec, inner.context)
        self.inner = inner

    def fit(self, full_sample: StepInput) -> FittedStep:
        inner, context = self.inner.fit(full_sample), self.context
        count = int(context.row_counts @ context.is_held)
        rows = Number(counted(count, "row"), "rows")
        return _FittedExcepted(
            context=context,
            full_input=full_sample,
            full_output=_kept(full_sample, inner.full_output, context.is_held),
            description=inner.description.followed_by(
                ", leaving unchanged the weights of the ", rows, f" where {self.spec.exception}"
            ),
            inner=inner,
        )


def _kept(inputs: StepInput, output: StepOutput, held: Mask) -> StepOutput:
    new = output.replacement
    return replace(
        output,
        factor=np.where(held, 1.0, output.factor),
        replacement=None if new is None else np.where(held, inputs.weights, new),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedExcepted(WrappedStep):
    def apply(self, inputs: StepInput) -> StepOutput:
        return _kept(inputs, self.inner.apply(inputs), self.context.is_held)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        held = self.context.is_held
        return self.inner.pull_back(gradient * ~held).plus("weights", gradient * held)

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        return self.inner.pull_back_response(gradient * ~self.context.is_held)
