"""Trimming: holds the weights within bounds, and keeps their sum.

A row with the weight w and the multiplier m ends at clip(c w, lower m, upper m), where each cell's
constant c keeps the sum of its weights. So what is cut or added is spread in proportion to the
weights, where R's `trimWeights` spreads it in equal parts.

The bounds are found on the full sample, and held in replicates. A calibration's `trim` uses the
same bounds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, divide
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Message, Number, Text
from nrbias_cli.common.words import figure
from nrbias_cli.fitting.low_rank import Derivatives, few_sums_within, spread
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.phrases import amount
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)

_ROUNDING = 1e-13
"""A weight so little beyond a bound is at it."""
_SUM_KEPT = 1e-9


@dataclass(frozen=True, eq=False)
class RowBounds:
    """A row with the multiplier m ends between m times these. A lacking bound is infinite."""

    lower: Floats
    upper: Floats
    phrase: Text
    """`at most 40`, for a step's description."""
    within: str
    """` within region`, if cells have their own bounds."""


def bounded_cells(spec: steps.Bounds, context: StepContext) -> Cells:
    """The cells of `within`, among the rows that the step adjusts."""
    context.require(columns_in(spec.within), context.adjusted)
    return Cells.of(context.patterns.data, spec.within, context.adjusted)


def find_bounds(
    spec: steps.Bounds, weights: Floats, context: StepContext, cells: Cells
) -> RowBounds:
    """Each row's bounds, from the positive `weights` of the adjusted rows in its cell."""
    rows = context.adjusted & (weights > 0)
    by_cell = cells.groups.subset(np.flatnonzero(rows)).split(weights[rows])
    (lower, least), (upper, most) = (_bound(spec, end, by_cell) for end in ("min", "max"))
    if (crossed := lower > upper).any():
        cell = int(np.argmax(crossed))
        low, high = _shown_bounds(spec, lower[cell], upper[cell])
        fault = Message("the lower bound ", low, " is above the upper bound ", high)
        raise NrbiasError(
            Message("in ", cells.describe(cell), ", ", fault, "."),
            "Give both as weights, both as ratios or both as percentiles.",
        )
    for key, bound, end in (("min_percentile", lower, np.min), ("max_percentile", upper, np.max)):
        extremes = np.array([end(w) if len(w) else np.nan for w in by_cell])
        if getattr(spec, key) not in (None, 0, 100) and np.allclose(extremes, bound, 1e-9, 0):
            context.warn(
                f"`{key}` trims nothing, because so many weights are tied at that end. It still "
                "binds in replicates, which changes standard errors. Remove it, or move it inwards."
            )
    if least and most:
        phrase = Message("between ", least, " and ", most)
    else:
        phrase = Message("at least ", least) if least else Message("at most ", most)
    columns = context.survey.labels.crossed(columns_in(spec.within))
    within = f" within {columns}" if columns else ""
    return RowBounds(cells.groups.spread(lower), cells.groups.spread(upper), phrase, within)


def _bound(spec: steps.Bounds, end: str, by_cell: list[Floats]) -> tuple[Floats, Text]:
    """Each cell's bound at one end, and a phrase for it. Percentiles are R's type 7."""
    given, ratio, percentile = (
        getattr(spec, f"{end}_{k}") for k in ("weight", "ratio", "percentile")
    )
    none = np.inf if end == "max" else -np.inf
    if ratio is None and percentile is None:
        return np.full(len(by_cell), given or none), figure(given)
    level, times = (50, ratio) if percentile is None else (percentile, 1)
    bounds = np.array([times * np.percentile(w, level) if len(w) else none for w in by_cell])
    rule = f"{ratio:g} times the median" if percentile is None else f"percentile {percentile:g}"
    if len(bounds) != 1:
        return bounds, rule
    phrase = f"{figure(bounds[0])} ({rule})"
    # A percentile, unlike the median, may lie among a few extreme rows and give away their weight.
    return bounds, phrase if percentile is None else Number(phrase, rule)


def _shown_bounds(spec: steps.Bounds, lower: float, upper: float) -> tuple[Text, Text]:
    return (
        amount(lower, is_in_spec=spec.min_weight is not None),
        amount(upper, is_in_spec=spec.max_weight is not None),
    )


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
        form = _Trimming(self.spec, bounds, self.cells, rows)
        trimmed = form.trim(weights, full_sample.counts()[0])
        others = f", with the other weights scaled to keep the sum{bounds.within}"
        phrase = Message("trimming to ", bounds.phrase, others)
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
    spec: steps.Bounds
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
        starts, sums, constant = w / m, cells.sum(w), np.ones(cells.size)
        ends, held = starts.copy(), np.zeros(len(rows), bool)
        while True:
            above, below = ends > upper * (1 + _ROUNDING), ends < lower * (1 - _ROUNDING)
            if not (beyond := above | below).any():
                break
            clipped = np.clip(ends, lower, upper)
            rises = cells.spread(cells.sum(np.abs(m) * (ends - clipped) * beyond) > 0)
            held |= (newly := np.where(rises, above, below))
            ends[newly] = clipped[newly]
            constant = divide(sums - cells.sum(m * ends * held), cells.sum(w * ~held))
            ends = np.where(held, ends, cells.spread(constant) * starts)
        factor, at_bound = np.ones(len(weights)), np.zeros(len(weights), bool)
        factor[rows], at_bound[rows] = ends / starts, held
        kept = np.isclose(cells.sum(m * ends), sums, rtol=_SUM_KEPT, atol=0)
        failed = ~kept | ((constant <= 0) & (cells.sum(~held) > 0))
        return _Trimmed(factor, at_bound, self._problem(failed, cells, rows, w, m))

    def _problem(
        self, failed: Mask, cells: Groups, rows: Ints, w: Floats, m: Floats
    ) -> Problem | None:
        if not failed.any():
            return None
        inside = cells.codes == (cell := int(np.argmax(failed)))
        mean, row = w[inside].sum() / m[inside].sum(), rows[inside][0]
        lower, upper = _shown_bounds(self.spec, self.bounds.lower[row], self.bounds.upper[row])
        place = Message("in ", self.cells.describe(cell), ", ") if self.cells.factors else ""
        if mean < self.bounds.lower[row]:
            fault = Message("the lower bound ", lower, " is above the mean weight ", amount(mean))
            effect, hint = "the sum of the weights cannot be kept", "Lower the bound."
        else:
            fault = Message("the cap ", upper, " is below the mean weight ", amount(mean))
            effect, hint = "the excess has nowhere to go", "Raise the cap."
        return Problem(Message(place, fault, f", so {effect}."), hint)

    def apply(self, inputs: StepInput) -> StepOutput:
        lines = list(map(self.trim, inputs.weights, inputs.counts()))
        failures = {line: trimmed.problem for line, trimmed in enumerate(lines) if trimmed.problem}
        return StepOutput(np.array([trimmed.factor for trimmed in lines]), failures)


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
