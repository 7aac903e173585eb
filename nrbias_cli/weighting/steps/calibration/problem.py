"""What a calibration is to meet, and among which rows, before any weight is known."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import quoted
from nrbias_cli.fitting.low_rank import Derivatives, LowRank, expanded, sums_within
from nrbias_cli.fitting.terms import Terms
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import Reference, columns_in
from nrbias_cli.weighting.controls.matching import ControlTotals
from nrbias_cli.weighting.patterns import SingleRows, find_patterns
from nrbias_cli.weighting.phrases import listed_cells
from nrbias_cli.weighting.step import FittingSample, StepContext, StepGradient, StepInput
from nrbias_cli.weighting.steps.calibration.groups import RowGroups
from nrbias_cli.weighting.steps.calibration.targets import KnownShares, TargetMisses, Targets

_LEAST_PATTERNS_PER_CELL = 1.3
"""Every pass of the solver goes over the cells, so even a few less repay summing into them."""


class Wanted(NamedTuple):
    """The weights to calibrate and the totals to meet, with one line for each set of weights.

    The totals are of all the scaled columns.
    """

    weights: Floats
    """The incoming weights of the adjusted cells."""
    targets: Floats
    held: Floats
    """The totals that the rows under `except` hold."""


class CalibrationProblem:
    """Sums the chain's patterns into cells of the calibration's own variables.

    Raking therefore stays cheap after a step with continuous terms.
    """

    def __init__(self, spec: steps.CalibrationStep, context: StepContext, remedy: str) -> None:
        self.spec, self.context = spec, context
        data, form = context.patterns.data, spec.form
        self.variables = variables = spec.target_terms
        ignores_missing = spec.ignores_missing
        self.given = given = ControlTotals(context, variables, ignores_missing)
        free = [term for term in variables if term not in given.covering]
        self.sample, of_stage = _sources_of_targets(given, free, ignores_missing)
        group = columns_in([form.cluster, spec.equal_within])
        names = columns_in([*variables, *(form.model or [])])
        context.require(group, context.adjusted)
        if not ignores_missing:
            apart = context.held_without(columns_in(variables))
            apart &= given.are_all_the_samples and not of_stage
            self.sample = self.sample.without(apart)
            context.require(columns_in([t for t in free if t not in of_stage]), self.sample.members)
            context.require(names, context.adjusted)
            context.require(columns_in(variables), context.keeps_weight & ~apart)

        roles = np.zeros(context.patterns.size, np.intp)
        for role in (
            context.has_weight,
            context.keeps_weight,
            context.adjusted,
            context.respondents,
            self.sample.members,
        ):
            roles = 2 * roles + role
        cells = (
            SingleRows(data)
            if spec.trim
            else find_patterns(data, [*names, *group], roles, 2**5, _LEAST_PATTERNS_PER_CELL)
        )
        self.cells, self.data = cells.groups, cells.data
        self.responded, self.held = cells.pick(context.keeps_weight), cells.pick(context.is_held)
        self.adjusted = np.flatnonzero(self.responded & ~self.held)
        self.counts = self.cells.sum(context.row_counts)[self.adjusted]
        members = cells.pick(self.sample.members)
        rows = dict.fromkeys(map(str, free), members) | {
            str(term): cells.pick(given.rows_with_totals(term.columns))
            for term in variables
            if term in given.covering
        }
        rows |= dict.fromkeys(of_stage, cells.pick(context.has_weight))
        partly_known = self._leave_out_missing(rows) if ignores_missing else []
        self.terms = Terms(cells.data, variables, members, True, rows)
        self.shares = KnownShares([self.terms.owner == index + 1 for index in partly_known])
        self.targets = Targets(self.terms, given, of_stage)
        self.misses = TargetMisses(
            self.terms, self.adjusted, remedy, self.shares, self.targets.are_in_spec
        )
        self.groups = None
        if group:
            self.groups = RowGroups(context, group, cells.data.crossed(group).codes[self.adjusted])
            self.groups.warn_if_scattered()

    def _leave_out_missing(self, rows: dict[str, Mask]) -> list[int]:
        """Narrow each term's rows to those that have it. Returns the terms that lost some."""
        narrowed = []
        for index, term in enumerate(self.variables):
            known = self.data.complete(term.columns)
            if not (known & self.responded).any():
                raise NrbiasError(f"no respondent has {quoted(term)}.", "Leave the margin out.")
            if (rows[term] & ~known).any():
                if not (term.as_category or all(map(self.data.is_categorical, term.columns))):
                    raise NrbiasError(f"{quoted(term)} has an amount, and so no shares to meet.")
                rows[term] = rows[term] & known
                narrowed.append(index)
        return narrowed

    def require_respondents(self) -> None:
        respondents = self.cells.pick(self.context.respondents)
        only_ineligible = self.terms.levels_without(respondents | ~self.responded)
        if empty := [c for c in self.terms.levels_without(respondents) if c not in only_ineligible]:
            levels = listed_cells(map(self.terms.describe, empty))
            lack = ", but no respondent there to take the weight."
            hint = "Merge the level with another under `derive`, or leave the term out."
            raise NrbiasError(Message("the sample has ", levels, lack), hint)

    def wanted(self, inputs: StepInput) -> Wanted:
        weights, targets = self.cells.sum(inputs.weights), self.targets
        sample = self.cells.sum(self.sample.weights(inputs)) if targets.varies else None
        totals = targets(sample, weights if targets.of_stage.any() else None)
        shape = len(weights), self.terms.width
        held = (weights * self.held) @ targets.array.T if self.held.any() else np.zeros(shape)
        return Wanted(weights.take(self.adjusted, axis=1), np.broadcast_to(totals, shape), held)

    def pull_back(
        self, inputs: StepInput, pulled: StepGradient, on_targets: Floats, on_held: Floats
    ) -> StepGradient:
        """Adds the derivatives that pass through `wanted`'s targets and held totals."""
        targets, cells = self.targets, self.cells

        def on_patterns(on_sums: Floats, among: Mask | float = 1.0) -> Derivatives:
            return self._spread(expanded(on_sums, targets.array, pulled.weights) * among)

        if self.held.any():
            pulled = pulled.plus("weights", on_patterns(on_held, self.held))
        if not targets.varies:
            return pulled
        passed = cells.sum(inputs.weights) if targets.of_stage.any() else None
        sample = cells.sum(self.sample.weights(inputs))
        on_sample, on_passed = targets.pull_back(sample, passed, on_targets)
        if on_passed is not None:
            pulled = pulled.plus("weights", on_patterns(on_passed))
        return pulled.plus(self.sample.kind, on_patterns(on_sample))

    def _spread(self, values: Derivatives) -> Derivatives:
        if isinstance(values, LowRank):
            return values.take(self.cells.codes)
        return self.cells.spread(values)

    def to_patterns(self, values: Floats) -> Floats:
        """Gives each pattern the values of its adjusted cell, or zero if it has none."""
        return np.hstack([values, np.zeros((len(values), 1))]).take(self._places, axis=1)

    def derivatives_to_patterns(self, values: Derivatives) -> Derivatives:
        if isinstance(values, LowRank):
            return self._spread(values.sums_within(Groups(self.adjusted, self.cells.size)))
        return self.to_patterns(values)

    @cached_property
    def _places(self) -> Ints:
        """The position of each pattern's cell among the adjusted cells, or else the one after."""
        places = np.full(self.cells.size, len(self.adjusted))
        places[self.adjusted] = np.arange(len(self.adjusted))
        return self.cells.spread(places)

    def to_cells(self, values: Derivatives) -> Derivatives:
        """Sums over the patterns of each adjusted cell."""
        return sums_within(self.cells, values).take(self.adjusted, axis=-1)


def _sources_of_targets(
    given: ControlTotals, terms: Sequence[Reference], ignores_missing: bool
) -> tuple[FittingSample, list[Reference]]:
    """The sample that gives these terms their targets, and those that a stage gives theirs instead.

    A term that shares a column with one of the latter joins them, or their targets would clash.
    """
    lacking = [
        term
        for term in terms
        if given.fitting_sample(term.columns, ignores_missing).kind != "reference"
    ]
    reference = given.fitting_sample([])
    if not lacking:
        return reference, []
    sample = FittingSample("weights", given.context.has_weight)
    of_stage = [term for term in terms if set(term.columns) & set(columns_in(lacking))]
    given.warn_of_stage(sample, of_stage)
    return (sample, []) if len(of_stage) == len(terms) else (reference, of_stage)
