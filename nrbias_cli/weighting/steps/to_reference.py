"""Steps that model who is in the data, against a reference survey in place of nonrespondents.

`propensity` solves the pseudo-likelihood equations of Chen, Li and Wu (2020),

    sum over the data of d x = sum over the reference of w p(x) x,  with logit p = x'b,

where d is a row's incoming weight, 1 for a volunteer, and w the reference's. The factor is 1 / p.
Classes of p and the leaves of a `tree` are cells, each scaled to the reference's total there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Groups, Ints, Mask, blocks
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Count, Message, Secret, Text
from nrbias_cli.common.words import counted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.sample import OtherColumns, OtherSample
from nrbias_cli.data.other_files.totals import Entry
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.low_rank import Derivatives, expanded
from nrbias_cli.fitting.matrix import dense
from nrbias_cli.fitting.solver import Equations, FittedEquations
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import Reference, columns_in
from nrbias_cli.weighting.description import ResponseModel, StepDescription
from nrbias_cli.weighting.patterns import find_patterns
from nrbias_cli.weighting.phrases import amount, listed_cells
from nrbias_cli.weighting.step import (
    FittedStep,
    FittingSample,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.steps.cells.poststratify import Poststratify
from nrbias_cli.weighting.steps.cells.ratio import CellRatio
from nrbias_cli.weighting.steps.cells.tree import TreeGrower, squared_weights
from nrbias_cli.weighting.steps.propensity.logistic import warn_of_collinear
from nrbias_cli.weighting.steps.propensity.propensity import class_of_propensities, examine_smallest

_POPULATION_SCALE = 0.5
"""Weights that add up to this share of the reference's are on its scale, and are divided by their
mean, since p is a share of the population."""
_NO_FIT = Problem(
    "the propensity model has no finite fit: for some of its terms the data have more rows than "
    "the reference's weights add up to, or lie outside its range.",
    "Use fewer or coarser terms, or `calibrate`. The reference's weights must add up to the size "
    "of the population.",
)


class BothSamples:
    """The data's patterns, followed by the reference's, in the columns of some terms."""

    def __init__(self, context: StepContext, terms: Sequence[Reference]) -> None:
        survey, names, data = context.survey, columns_in(list(terms)), context.patterns.data
        assert survey.reference and survey.sample.outside.reference
        self.context, self.sample = context, survey.sample.outside.reference
        context.require(names, context.has_weight)
        survey.reference.require(
            names,
            None,
            "List it under `missing_as_level`, fill it in with `coalesce` under `derive`, or leave "
            "these rows out with reference.where.",
        )
        one_role = np.zeros(len(survey.reference), np.intp)
        patterns = find_patterns(survey.reference, names, one_role, 1)
        self.reference_rows, self.count = patterns.groups, len(data)
        columns = {
            name: replace(
                data.columns[name],
                values=np.concatenate([data.stored(name), patterns.data.stored(name)]),
            )
            for name in names
        }
        size = self.count + patterns.size
        self.data = Dataset("both files", columns, np.arange(size), survey.reference.kinds)
        self.reference_weights = patterns.groups.sum(self.sample.weight)
        self.members: Mask = np.concatenate([context.has_weight, self.reference_weights > 0])

    def ratio(
        self, cells: Ints, labels: Sequence[str], describe: Callable[[int], Text], remedy: str
    ) -> CellRatio:
        """Scales the data in each of these cells of the patterns to the reference's total."""
        data_cells, reference_cells = np.split(cells, [self.count])
        totals = Groups(reference_cells, len(labels)).sum(self.reference_weights)
        entries = tuple(Entry((label,), total) for label, total in zip(labels, totals, strict=True))
        columns = OtherColumns(
            self.sample, self.reference_rows.spread(reference_cells), None, entries
        )
        if not totals.all():
            empty = describe(int(np.argmin(totals)))
            raise NrbiasError(Message("the reference has no rows in the cell ", empty, "."), remedy)
        return CellRatio(
            self.context,
            Groups(data_cells, len(labels)),
            describe,
            FittingSample("weights", self.context.has_weight),
            totals,
            remedy=remedy,
            labels=[[label] for label in labels],
            outside=lambda on_totals, _: [(columns, on_totals)] if self.sample.design else [],
        ).checked()

    @property
    def other_surveys(self) -> frozenset[OtherSample]:
        return frozenset([self.sample] if self.sample.design else [])


class ClassesToReference(Poststratify):
    """Weighting classes get the reference's totals, as they would their nonrespondents' weight."""

    def __init__(self, spec: steps.WeightingClass, context: StepContext) -> None:
        context.refuse_against_reference({"weighted": not spec.weighted})
        super().__init__(spec, context)


class PseudoPropensity(Step):
    def __init__(self, spec: steps.Propensity, context: StepContext) -> None:
        super().__init__(spec, context)
        context.refuse_against_reference(
            {"select": spec.select, "refine_cells": spec.refine_cells, "except": spec.exception}
        )
        self.both = both = BothSamples(context, spec.model)
        self.sample = FittingSample("weights" if spec.weighted else "counts", context.has_weight)
        terms = Terms(both.data, spec.model, both.members)
        in_data = np.arange(len(both.members)) < both.count
        for rows, file in ((in_data, context.survey.data), (~in_data, both.sample.data)):
            if empty := terms.levels_without(rows & both.members):
                levels = listed_cells(map(terms.describe, empty))
                hint = "Merge it with another level under `derive`, or leave the term out."
                raise NrbiasError(Message(f"{file.source} has no rows with ", levels, "."), hint)
        self.basis = basis = Basis(terms, None, both.members.astype(float))
        warn_of_collinear(context, basis)
        self.data_x, self.reference_x = basis.array[:, : both.count], basis.array[:, both.count :]

    def fit(self, full_sample: StepInput) -> FittedStep:
        spec, context, both = self.spec, self.context, self.both
        weights, rows = full_sample.weights[0], context.row_counts @ context.has_weight
        scale = (
            rows / weights.sum() if weights.sum() > _POPULATION_SCALE * both.sample.size else 1.0
        )
        if rows >= both.sample.size:
            size, count = amount(both.sample.size), Count(int(rows), "row")
            raise NrbiasError(
                Message(
                    "the reference's weights add up to ", size, ", and the data have ", count, "."
                ),
                "Scale its weights to the size of the population, or use `calibrate`.",
            )
        form = _PseudoLikelihood(self, scale, spec.min_propensity or np.finfo(float).tiny)
        solved = Equations(self.reference_x, self.reference_x, EXPIT).fit(
            both.reference_weights, form.targets(full_sample)[0]
        )
        if not solved.solution.converged[0] or solved.solution.runaway[0]:
            raise NrbiasError.of([_NO_FIT])
        p = EXPIT.value(solved.solution.coefficients[0] @ self.basis.array)
        terms = context.survey.labels.listed(spec.model) or "a constant"
        model = f"a pseudo-likelihood logistic regression on {terms}"
        description = StepDescription(
            f"inverse propensity weighting by {model}, against the reference survey",
            spec.model,
            other_surveys=both.other_surveys,
            propensities=p[: both.count],
        )
        if spec.classes:
            cells, names = class_of_propensities(context, p, context.has_weight, spec.classes)
            classes = f"{len(names)} classes of propensities from {model}"
            phrase = f"scaling to the reference survey within {classes}"
            ratio = both.ratio(cells, names, names.__getitem__, "Use fewer classes.")
            return ratio.fit(full_sample, replace(description, phrase=phrase))
        covariance = solved.working_covariance(self.basis.unscaling)
        fitted = both.reference_rows.spread(solved.solution.fitted[0])
        return _FittedPseudo(
            context=context,
            full_input=full_sample,
            full_output=form.output(solved.solution.coefficients, []),
            description=replace(
                description,
                figures=examine_smallest(
                    context, p[: both.count], spec.min_propensity, is_share=True
                ),
                model=ResponseModel.of(self.basis, "logit p", covariance),
            ),
            form=form,
            solved=solved,
            columns=[
                OtherColumns(both.sample, None, both.reference_rows.spread(x) * fitted)
                for x in dense(self.reference_x)
            ],
        )


@dataclass(frozen=True, eq=False)
class _PseudoLikelihood:
    """The left side of the pseudo-likelihood equations, and the factors from their solution."""

    step: PseudoPropensity
    scale: float
    """What the incoming weights are multiplied by first."""
    floor: float

    @property
    def fitting_scale(self) -> float:
        return self.scale if self.step.sample.kind == "weights" else 1.0

    def targets(self, inputs: StepInput) -> Floats:
        return self.step.sample.weights(inputs) @ self.step.data_x.T * self.fitting_scale

    def output(self, coefficients: Floats, failed: Sequence[int]) -> StepOutput:
        p = np.maximum(EXPIT.value(coefficients @ self.step.data_x), self.floor)
        return StepOutput(
            self.scale * self.step.context.has_weight / p,
            dict.fromkeys(failed, _NO_FIT),
            coefficients @ self.step.basis.unscaling.T,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedPseudo(FittedStep):
    form: _PseudoLikelihood
    solved: FittedEquations
    columns: Sequence[OtherColumns]
    """The products p x, over the reference's rows."""

    def apply(self, inputs: StepInput) -> StepOutput:
        targets, weights = self.form.targets(inputs), self.solved.weights
        coefficients, failed = np.empty(targets.shape), list[int]()
        for lines in blocks(len(targets), WORKING_ENTRIES // len(weights)):
            every = np.broadcast_to(weights, (len(lines), len(weights)))
            fit = self.solved.apply(every, targets[lines])
            coefficients[lines] = fit.coefficients
            failed += (lines.start + np.flatnonzero(~fit.converged | fit.runaway)).tolist()
        return self.form.output(coefficients, failed)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        p, direct = self.description.propensities, gradient * self.full_output.factor
        assert p is not None
        on_predictor = direct * self.full_input.weights * (p - 1) * (p > self.form.floor)
        return self._through_fit(StepGradient(direct), on_predictor @ self.form.step.data_x.T)

    def pull_back_coefficients(self) -> StepGradient:
        unscaling = self.form.step.basis.unscaling
        direct = StepGradient(np.zeros((len(unscaling), self.context.patterns.size)))
        return self._through_fit(direct, unscaling)

    def _through_fit(self, direct: StepGradient, on_coefficients: Floats) -> StepGradient:
        form, slopes = self.form, self.solved.pull_back(None, on_coefficients)
        on_sample = expanded(slopes, form.step.data_x, direct.weights) * form.fitting_scale
        whole = direct.plus(form.step.sample.kind, on_sample)
        on_sums = [(columns, -slopes[:, [j]]) for j, columns in enumerate(self.columns)]
        return whole.plus_outside(on_sums if self.description.other_surveys else [])


class TreeToReference(Step):
    """The tree tells the data's rows from the reference's, with equal weight on both."""

    def __init__(self, spec: steps.Tree, context: StepContext) -> None:
        super().__init__(spec, context)
        context.refuse_against_reference({"except": spec.exception})
        self.both = BothSamples(context, spec.variables)

    def fit(self, full_sample: StepInput) -> FittedStep:
        both, context, spec = self.both, self.context, self.spec
        weights, reference = full_sample.weights[0], both.reference_weights
        data_squares = squared_weights(context, weights)
        reference_squares = both.reference_rows.sum(both.sample.weight**2)
        grower = TreeGrower(
            spec,
            both.data,
            np.concatenate([context.has_weight, np.zeros(len(reference), bool)]),
            np.concatenate([context.row_counts, both.reference_rows.counts]),
            np.concatenate([weights / weights.sum(), reference / reference.sum()]),
            np.concatenate(
                [data_squares / weights.sum() ** 2, reference_squares / reference.sum() ** 2]
            ),
        )
        cells, rules = grower.grow(both.members)
        phrase = (
            f"scaling to the reference survey within {counted(cells.size, 'cell')} of a "
            f"classification tree on {self.context.survey.labels.listed(spec.variables)}"
        )
        description = StepDescription(phrase, spec.variables, other_surveys=both.other_surveys)
        ratio = both.ratio(cells.codes, rules, lambda c: Secret(rules[c]), "Raise min_respondents.")
        return ratio.fit(full_sample, description)
