"""Weights that were made elsewhere.

If the weight comes with replicate weights, each replicate gets its column. If not, a row's weight
is taken to be a constant times its multiplier m, which leaves the variance of the adjustment out.
If the spec says what the weight was `calibrated_to`, m times the weight is raked back to the
weight's totals of those terms. For a poststratified weight, that is Lohr et al.'s equation (2.7).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask, divide
from nrbias_cli.common.errors import NrbiasError, at
from nrbias_cli.common.messages import Count, Message, Number
from nrbias_cli.common.words import quoted
from nrbias_cli.design.replicates.supplied.columns import (
    ReplicateColumns,
    check_columns,
    check_scale,
    warn_of_another_weight,
)
from nrbias_cli.design.replicates.supplied.pairs import (
    PAIRING_HINT,
    check_pairs,
    refuse_base_replicates,
)
from nrbias_cli.design.replicates.supplied.weights import base_replicates
from nrbias_cli.fitting.links import EXPONENTIAL
from nrbias_cli.fitting.low_rank import Derivatives, expanded
from nrbias_cli.fitting.solver import Equations, FittedEquations
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.spec import steps
from nrbias_cli.spec.design import Replicates
from nrbias_cli.spec.fields import Reference, columns_in
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.steps.calibration.targets import TargetMisses

_MOST_CODES = 60
"""Whole numbers with no more values than this may be codes, as of states."""


class Supplied(Step):
    @staticmethod
    def needs_single_rows(spec: Any) -> bool:
        return True

    def __init__(self, spec: steps.Supplied, context: StepContext) -> None:
        super().__init__(spec, context)
        if context.key[-1] != 0:
            raise NrbiasError(
                "it replaces the weights, so the steps before it have no effect.", "Put it first."
            )
        data, kept = context.survey.data, context.adjusted
        data.require([spec.weight], kept, "Every respondent needs a finished weight.")
        given = np.nan_to_num(data.numbers(spec.weight))
        self.weights = given * kept
        if not self.weights.sum() > 0:
            raise NrbiasError(
                f"{quoted(spec.weight)} gives respondents no weight.", "Check the column."
            )
        nonrespondents = kept & context.survey.eligible & ~context.survey.responded
        if nonrespondents.any() and not given[nonrespondents].any():
            raise NrbiasError(
                f"every nonrespondent has 0 in {quoted(spec.weight)}, so it cannot give the "
                "reference.",
                "A final weight belongs in `adjustment`.",
            )
        self._warn_of_rows(
            (given != 0) & ~context.keeps_weight,
            "is not 0",
            "of nonrespondents or ineligible units, where it is ignored",
        )
        self._warn_of_rows((given == 0) & kept, "is 0", "that should have a weight")
        self.replicates: ReplicateColumns | None = None
        if spec.replicates:
            self.replicates = self._read_replicates(spec.replicates)
        elif spec.calibrated_to is None:
            context.warn(
                f"{quoted(spec.weight)} has no replicates of its own, so its adjustment is held "
                "fixed. Standard errors may then be too large, or far too small, which flags bias "
                "that is not there. If it was calibrated to population totals, name the terms "
                "under `calibrated_to`."
            )
        else:
            context.require(columns_in(spec.calibrated_to), kept)
            self.terms = Terms(data, spec.calibrated_to, kept)
            self._warn_of_codes(spec.calibrated_to)

    def _warn_of_rows(self, rows: Mask, fault: str, which: str) -> None:
        if rows.any():
            count, places = Count(int(rows.sum()), "row"), self.context.describe_rows(rows)
            start = f"{quoted(self.spec.weight)} {fault} for "
            self.context.warn(Message(start, count, f" {which}: ", places, "."))

    def _warn_of_codes(self, terms: Sequence[Reference]) -> None:
        data = self.context.patterns.data
        for name in columns_in([term for term in terms if not term.as_category]):
            if not data.is_categorical(name):
                values = np.unique(data.numbers(name)[self.context.keeps_weight])
                if 2 < len(values) <= _MOST_CODES and (values % 1 == 0).all():
                    self.context.warn(
                        Message(
                            f"{quoted(name)} is taken as an amount with one total. If its ",
                            Number(f"{len(values)} values", "values"),
                            " are codes, list it under `categorical`.",
                        )
                    )

    def _read_replicates(self, spec: Replicates) -> ReplicateColumns:
        """The weight's own replicates, checked against it and against the design's."""
        survey, warnings = self.context.survey, self.context.warnings
        design, columns = survey.spec.design.replicates, survey.sample.replicate_columns
        with at(key := (*self.context.key, "replicates")):
            names, count = columns[key], len(columns.get(("design", "replicates"), []))
            if design is None or len(names) != count:
                message = (
                    f"these are {len(names)} replicates, but the design has {count or 'none'}."
                )
                raise NrbiasError(message, PAIRING_HINT)
            for name in spec.given("type", "rho", "scale"):
                if getattr(spec, name) != getattr(design, name):
                    message = f"their `{name}` differs from that of the design's replicates."
                    raise NrbiasError(message, PAIRING_HINT)
            kept, base = self.context.keeps_weight, base_replicates(survey)
            supplied = ReplicateColumns.read(names, survey.data, self.weights, kept, spec.factors)
            check_columns(supplied, survey, self.spec.weight, key, warnings)
            refuse_base_replicates(supplied, base)
            check_scale(supplied, spec.factors, key, warnings)
            check_pairs(supplied, base, survey.data, key, warnings)
            warn_of_another_weight(supplied, design.type, key, warnings)
        return supplied

    def fit(self, full_sample: StepInput) -> FittedStep:
        terms, labels = self.spec.calibrated_to, self.context.survey.labels
        name = f"the supplied weight {labels.quoted(self.spec.weight)}"
        raking = None
        if terms is not None:
            totals = labels.listed(terms) or "the weights"
            phrase = f"{name}, taken to be calibrated to population totals of {totals}"
            z = Basis(self.terms, None, np.abs(self.weights)).array
            raking = _RakingBack(
                Equations(z, z, EXPONENTIAL).fit(self.weights, z @ self.weights),
                TargetMisses(
                    self.terms, np.arange(len(self.weights)), "Use fewer terms in `calibrated_to`."
                ),
            )
        elif self.replicates:
            phrase = f"{name}, with its own replicate weights"
        else:
            phrase = f"{name}, with its adjustment held fixed"
        return _FittedSupplied(
            context=self.context,
            full_input=full_sample,
            full_output=_replaced(full_sample, self.weights[None]),
            description=StepDescription(
                phrase, terms or (), "outside", is_held_fixed=not (raking or self.replicates)
            ),
            weights=self.weights,
            replicates=self.replicates,
            raking=raking,
        )


def _replaced(inputs: StepInput, weights: Floats) -> StepOutput:
    return StepOutput(divide(weights, inputs.weights), replacement=weights)


class _RakingBack(NamedTuple):
    """Rakes a replicate's weights to the supplied weight's own totals of `calibrated_to`."""

    solved: FittedEquations
    misses: TargetMisses

    def apply(self, inputs: StepInput, supplied: Floats) -> StepOutput:
        weights, z = inputs.counts() * supplied, self.solved.equations.z
        targets = np.broadcast_to(z @ supplied, (len(weights), z.shape[0]))
        fit = self.solved.apply(weights, targets, inputs.warm_start)
        failures = {
            line: self.misses.explain(
                weights[line], fit.fitted[line], self.misses.terms.matrix.sums(supplied), None
            )
            for line in np.flatnonzero(~fit.converged).tolist()
        }
        weights *= np.where(fit.converged[:, None], fit.fitted, 1.0)
        return replace(_replaced(inputs, weights), failures=failures, warm_start=fit.warm_start)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedSupplied(FittedStep):
    weights: Floats
    replicates: ReplicateColumns | None
    raking: _RakingBack | None

    def apply(self, inputs: StepInput) -> StepOutput:
        if self.raking:
            return self.raking.apply(inputs, self.weights)
        if not (inputs.replicates and self.replicates):
            return _replaced(inputs, inputs.counts() * self.weights)
        columns = np.array([self.replicates.weights(number) for number in inputs.replicates])
        return _replaced(inputs, np.where(self.context.adjusted, columns, 0.0))

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        if self.raking:
            slopes = self.raking.solved.pull_back(gradient * self.weights)
            gradient = gradient - expanded(slopes, self.raking.solved.equations.z, gradient)
        return StepGradient(gradient * 0.0, counts=gradient * self.weights)

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        return self.pull_back(gradient)
