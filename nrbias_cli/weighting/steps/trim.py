"""Trimming: holds the weights within bounds, and keeps their sum.

A row with the weight w and the multiplier m ends at clip(c w, lower m, upper m), where each cell's
constant c keeps the sum of its weights. So what is cut or added is spread in proportion to the
weights, where R's `trimWeights` spreads it in equal parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Mask, divide
from nrbias_cli.common.errors import Problem
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import figure
from nrbias_cli.fitting.low_rank import Derivatives, few_sums_within, spread
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.steps.bounds import RowBounds, bounded_cells, find_bounds

_ROUNDING = 1e-13
"""A weight so little beyond a bound is at it."""
_SUM_KEPT = 1e-9


class Trim(Step):
    @staticmethod
    def needs_single_rows(spec: steps.Step) -> bool:
        return True

    def __init__(self, spec: steps.Trim, context: StepContext) -> None:
        super().__init__(spec, context)
        self.cells = bounded_cells(spec, context)

    def fit(self, full_sample: StepInput) -> FittedStep:
        rows, weights = self.context.adjusted, full_sample.weights[0]
        bounds = find_bounds(self.spec, weights, self.context, self.cells)
        form = _Trimming(bounds, self.cells, rows)
        trimmed = form.trim(weights, full_sample.counts()[0])
        cells = self.context.survey.labels.crossed(columns_in(self.spec.within))
        within = f" within {cells}" if cells else ""
        phrase = Message(
            "trimming to ",
            bounds.description,
            f", with the other weights scaled to keep the sum{within}",
        )
        return _FittedTrim(
            context=self.context,
            full_input=full_sample,
            full_output=form.apply(full_sample).checked(),
            description=StepDescription(
                phrase, figures={"rows_trimmed": int(trimmed.at_bound.sum())}
            ),
            form=form,
            trimmed=trimmed,
        )


class _Trimmed(NamedTuple):
    factor: Floats
    at_bound: Mask
    problem: Problem | None


@dataclass(frozen=True, eq=False)
class _Trimming:
    bounds: RowBounds
    cells: Cells
    rows: Mask

    def trim(self, weights: Floats, counts: Floats) -> _Trimmed:
        """The method of Bitran and Hax (1981), in all cells at once.

        If more weight lies above the upper bound than is lacking below the lower one, c can only
        rise, so the rows above it stay there, and the other way round.
        """
        rows = np.flatnonzero(self.rows & (weights != 0) & (counts != 0))
        cells, w, m = self.cells.groups.subset(rows), weights[rows], counts[rows]
        lower, upper = self.bounds.lower[rows], self.bounds.upper[rows]
        own, sums, constant = w / m, cells.sum(w), np.ones(cells.size)
        ends, held = own.copy(), np.zeros(len(rows), bool)
        while True:
            above, below = ends > upper * (1 + _ROUNDING), ends < lower * (1 - _ROUNDING)
            if not (beyond := above | below).any():
                break
            clipped = np.clip(ends, lower, upper)
            rises = cells.spread(cells.sum(np.abs(m) * (ends - clipped) * beyond) > 0)
            held |= (newly := np.where(rises, above, below))
            ends[newly] = clipped[newly]
            constant = divide(sums - cells.sum(m * ends * held), cells.sum(w * ~held))
            ends = np.where(held, ends, cells.spread(constant) * own)
        factor, at_bound = np.ones(len(weights)), np.zeros(len(weights), bool)
        factor[rows], at_bound[rows] = ends / own, held
        kept = np.isclose(cells.sum(m * ends), sums, rtol=_SUM_KEPT, atol=0)
        failed = ~kept | ((constant <= 0) & (cells.sum(~held) > 0))
        return _Trimmed(factor, at_bound, self._problem(failed, cells, rows, w, m))

    def _problem(
        self, failed: Mask, cells: Groups, rows: Floats, w: Floats, m: Floats
    ) -> Problem | None:
        if not failed.any():
            return None
        inside = cells.codes == (cell := int(np.argmax(failed)))
        mean, row = w[inside].sum() / m[inside].sum(), rows[inside][0]
        place = f"in {self.cells.describe(cell)}, " * bool(self.cells.factors)
        if mean < self.bounds.lower[row]:
            return Problem(
                f"{place}the lower bound {figure(self.bounds.lower[row])} is above the mean weight "
                f"{figure(mean)}, so the sum of the weights cannot be kept.",
                "Lower the bound.",
            )
        return Problem(
            f"{place}the cap {figure(self.bounds.upper[row])} is below the mean weight "
            f"{figure(mean)}, so the excess has nowhere to go.",
            "Raise the cap.",
        )

    def apply(self, inputs: StepInput) -> StepOutput:
        lines = list(map(self.trim, inputs.weights, inputs.counts()))
        failures = {line: found.problem for line, found in enumerate(lines) if found.problem}
        return StepOutput(np.array([found.factor for found in lines]), failures)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedTrim(FittedStep):
    form: _Trimming
    trimmed: _Trimmed

    def apply(self, inputs: StepInput) -> StepOutput:
        return self.form.apply(inputs)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        (factor, at_bound, _), rows = self.trimmed, self.form.rows
        weights, cells = self.full_input.weights[0], self.form.cells.groups
        free = weights * (rows & ~at_bound)
        means = divide(few_sums_within(cells, gradient * free), cells.sum(free))
        mean = spread(cells, means, gradient) * rows
        centred = (gradient - mean) * factor
        return StepGradient(mean + centred * ~at_bound, counts=centred * (weights * at_bound))
