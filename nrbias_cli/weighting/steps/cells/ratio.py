"""The ratio adjustment within cells, which several steps share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Mask, divide
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Count, Message, Number, Text
from nrbias_cli.data.other_files.sample import OtherColumns
from nrbias_cli.fitting.low_rank import Derivatives, few_sums_within, spread
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.phrases import amount
from nrbias_cli.weighting.step import (
    FittedStep,
    FittingSample,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
    WeightKind,
)

_MOST_CELLS_NAMED = 10
"""More empty cells than this have one cause, and would bury it."""
_ALL_HELD = 1e-9
"""So small a share of a target is what rounding leaves when the rows under `except` hold it all."""


def nobody_in(cell: Text, remedy: str, recipients: str = "respondents") -> Problem:
    message = Message("the cell ", cell, f" has no {recipients} to take the weight.")
    return Problem(message, remedy)


@dataclass(frozen=True, eq=False)
class CellRatio:
    """Gives the respondents of cell c the factor T_c / R_c, and everyone else 0.

    R_c is the sum of their weights. T_c is the cell's given total, or else the sum of the fitting
    sample's weights in it. If that sample is unweighted, R_c counts the respondents too. Rows
    under `except` are not in R_c, and what they hold is taken off T_c.
    """

    context: StepContext
    cells: Groups
    """The cell of each pattern."""
    describe: Callable[[int], Text]
    """A cell's name, for messages."""
    sample: FittingSample
    totals: Floats | None = None
    population_size: float | None = None
    """The size of the population, if known. The sample's T_c are scaled to add up to it."""
    recipients: str = "respondents"
    """What messages call those who take over the weight."""
    remedy: str = "Set min_respondents to merge small cells, or adjust by fewer variables."
    labels: Sequence[Sequence[str]] = ()
    """A cell's name in tables, or the names of the cells that it was merged from."""
    outside: Callable[[Floats, Floats], Sequence[tuple[OtherColumns, Floats]]] | None = None
    """Turns derivatives with respect to the T_c and to the population's size into derivatives with
    respect to the sums of other surveys, if the totals come from there."""
    totals_are_in_spec: bool = False

    def checked(self) -> CellRatio:
        """Stop at every cell that has weight to pass on and nobody to take it."""
        context = self.context
        rows = self.cells.sum(context.row_counts * self.sample.members)
        wanted = rows > 0 if self.totals is None else self.totals != 0
        if context.returned is not None:
            rows = self.cells.sum(context.row_counts * (self.sample.members & ~context.returned))
            wanted &= (rows > 0) | (self.cells.sum(context.returned) == 0)
        empty = np.flatnonzero(wanted & (self.cells.sum(context.respondents & self.has_cell) == 0))
        messages: list[Text] = []
        for cell in empty[:_MOST_CELLS_NAMED].tolist():
            has: Text = "a total"
            if rows[cell]:
                inside = context.describe_rows(self.sample.members & (self.cells.codes == cell))
                has = Message(Count(int(rows[cell]), "row"), " (", inside, ")")
            lack = f" but no {self.recipients} to take the weight."
            messages.append(Message("the cell ", self.describe(cell), " has ", has, lack))
        if (more := len(empty) - _MOST_CELLS_NAMED) > 0:
            messages.append(
                Message(Number(f"{more:,}", "some"), f" more cells have no {self.recipients}.")
            )
        if messages:
            raise NrbiasError.of(Problem(message, self.remedy) for message in messages)
        return self

    def fit(self, full_sample: StepInput, description: StepDescription) -> FittedCells:
        self._check_held(full_sample)
        return FittedCells(
            context=self.context,
            full_input=full_sample,
            full_output=self.apply(full_sample).checked(),
            description=self.listed_in(description, full_sample),
            ratio=self,
        )

    def listed_in(self, description: StepDescription, full_sample: StepInput) -> StepDescription:
        """A step's description, with these cells added."""
        known = self.sample.members if self.totals is None else self.context.keeps_weight
        return replace(
            description,
            decisions={**description.decisions, "cells": self._listing(full_sample)},
            listed_cells=Groups(np.where(known, self.cells.codes, -1), self.cells.size),
        )

    def _listing(self, full_sample: StepInput) -> list[dict[str, Any]]:
        """The rows of the table `cells`. With given totals, nonrespondents have no known cell."""
        context, cells = self.context, self.cells
        members = self.sample.members & (context.respondents | ~context.keeps_weight)
        weights = self.sample.weights(full_sample)[0] * members
        rows = cells.sum(context.row_counts * members)
        respondents = cells.sum(context.row_counts * members * context.keeps_weight)
        rates = divide(cells.sum(weights * context.keeps_weight), cells.sum(weights), np.nan)
        if self.totals is not None and (context.in_reference & ~context.keeps_weight).any():
            rows = rates = np.full(cells.size, np.nan)
        if context.survey.reference:
            rates = np.full(cells.size, np.nan)
        factors = divide(*self.sums(full_sample), np.nan)[0]
        return [
            {
                "cell": labels[0],
                "n": rows[cell] if np.isnan(rows[cell]) else int(rows[cell]),
                "n_respondents": int(respondents[cell]),
                "response_rate": rates[cell],
                "factor": factors[cell],
                "merged": "; ".join(labels[1:]),
            }
            for cell, labels in enumerate(self.labels)
        ]

    def _check_held(self, full_sample: StepInput) -> None:
        """The rows under `except` must leave a cell's other respondents some of its target."""
        gross, (left, respondents) = self.targets(full_sample)[0], self._net_sums(full_sample)
        wrong = (gross != left[0]) & np.where(respondents[0] == 0, left[0] != 0, left[0] <= 0)
        for cell in np.flatnonzero(wrong)[:1].tolist():
            others = "no other respondent" if left[0, cell] > 0 else "nothing left for the others"
            held = amount(gross[cell] - left[0, cell], 6)
            target = amount(gross[cell], 6, self.totals_are_in_spec)
            fault = Message("the rows under `except` hold ", held, " of the target ", target)
            raise NrbiasError(
                Message("in the cell ", self.describe(cell), ", ", fault, f", with {others}."),
                "Except fewer rows, or merge the cell with another.",
            )

    @property
    def _respondents_kind(self) -> WeightKind:
        return "counts" if self.sample.kind == "counts" else "weights"

    @cached_property
    def has_cell(self) -> Mask:
        """False for the patterns under `except` that are in no cell, whatever their code."""
        return self.sample.members | ~self.context.is_held

    @cached_property
    def _held(self) -> Mask:
        return self.context.is_held & self.sample.members

    @cached_property
    def _adjusted(self) -> Floats:
        """The mask of adjusted patterns as numbers, which spares every product a conversion."""
        return self.context.adjusted.astype(float)

    def targets(self, inputs: StepInput) -> Floats:
        """Each cell's target, before the weight of the rows under `except` is taken off."""
        if self.totals is not None:
            return np.broadcast_to(self.totals, (len(inputs.weights), self.cells.size))
        targets = self.cells.sum(self.sample.weights(inputs))
        if self.population_size:
            sums = targets.sum(axis=1, keepdims=True)
            targets = targets * divide(np.array(self.population_size), sums)
        return targets

    def _net_sums(self, inputs: StepInput) -> tuple[Floats, Floats]:
        weights = self.sample.weights(inputs) if self.sample.kind == "counts" else inputs.weights
        targets = self.targets(inputs)
        if self._held.any():
            left = targets - self.cells.sum(weights * self._held)
            targets = np.where(np.abs(left) > _ALL_HELD * np.abs(targets), left, 0.0)
        return targets, self.cells.sum(weights * self._adjusted)

    def sums(self, inputs: StepInput) -> tuple[Floats, Floats]:
        """T_c and R_c. A cell whose respondents are all held has nothing to meet."""
        targets, respondents = self._net_sums(inputs)
        if self._held.any():
            all_held = (self.cells.sum(self.context.adjusted) == 0) & (
                self.cells.sum(self._held) > 0
            )
            targets = np.where(all_held & (inputs.replicates is not None), 0.0, targets)
        return targets, respondents

    def apply(self, inputs: StepInput) -> StepOutput:
        targets, respondents = self.sums(inputs)
        failures = {}
        for line, cell in np.argwhere((respondents == 0) & (targets != 0)).tolist():
            if line not in failures:
                failures[line] = nobody_in(self.describe(cell), self.remedy, self.recipients)
        factor = self.cells.spread(divide(targets, respondents))
        factor *= self._adjusted
        return StepOutput(factor, failures)

    def pull_back_respondents(
        self, inputs: StepInput, gradient: Derivatives
    ) -> tuple[StepGradient, Floats]:
        """The derivatives through the respondents' weights and R_c, and those on each T_c."""
        responded, cells = self.context.adjusted, self.cells
        targets, respondents = self.sums(inputs)
        factor = divide(targets, respondents)
        on_factors = few_sums_within(cells, gradient * (inputs.weights * responded))
        on_targets = divide(on_factors, respondents)
        direct = StepGradient(gradient * (cells.spread(factor) * responded))
        through_sum = spread(cells, -on_targets * factor, gradient) * responded
        return direct.plus(self._respondents_kind, through_sum), on_targets

    def pull_back(self, inputs: StepInput, gradient: Derivatives) -> StepGradient:
        pulled, on_targets = self.pull_back_respondents(inputs, gradient)
        if self._held.any():
            on_held = spread(self.cells, -on_targets, gradient) * self._held
            pulled = pulled.plus(self._respondents_kind, on_held)
        if self.totals is not None:
            on_size = np.zeros(len(on_targets))
            return pulled.plus_outside(self.outside(on_targets, on_size) if self.outside else ())
        if size := self.population_size:
            mean = (on_targets * self.targets(inputs)).sum(axis=1, keepdims=True) / size
            pulled = pulled.plus_outside(
                self.outside(on_targets, mean[:, 0]) if self.outside else ()
            )
            on_targets = (on_targets - mean) * (size / self.sample.weights(inputs).sum())
        on_sample = spread(self.cells, on_targets, gradient) * self.sample.members
        return pulled.plus(self.sample.kind, on_sample)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedCells(FittedStep):
    """A step that is a ratio adjustment within cells which are now settled."""

    ratio: CellRatio

    def cells_of(self, sample: Mask) -> Groups | None:
        return None if (sample & ~self.ratio.sample.members).any() else self.ratio.cells

    def poststrata(self) -> tuple[Groups, Floats] | None:
        return None if self.ratio.totals is None else (self.ratio.cells, self.ratio.totals)

    def apply(self, inputs: StepInput) -> StepOutput:
        return self.ratio.apply(inputs)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return self.ratio.pull_back(self.full_input, gradient)

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        return self.ratio.pull_back_respondents(self.full_input, gradient)[0]
