"""Inverse propensity weighting, and weighting classes formed from propensities.

A respondent's factor is 1 / max(p, `min_propensity`), where p is its fitted probability of
response (Lohr et al., section 3). With `classes`, the quantiles of p make weighting classes, and
the factor is one over the class's response rate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.common.messages import Message, Number
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import Term, columns_in, crossing_of
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import (
    FittedStep,
    FittingSample,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
)
from nrbias_cli.weighting.steps.cells.ratio import CellRatio, FittedCells
from nrbias_cli.weighting.steps.cells.weighting_class import warn_of_unweighted_totals
from nrbias_cli.weighting.steps.propensity.logistic import (
    FittedLogisticModel,
    LogisticModel,
    Propensities,
)
from nrbias_cli.weighting.steps.propensity.refined import FittedRefinedCellModel, RefinedCellModel
from nrbias_cli.weighting.steps.propensity.selection import select_terms

_SMALL_PROPENSITY = 0.02
"""A respondent with a smaller propensity stands for over fifty units, which is worth a warning."""


class Propensity(Step):
    def __init__(self, spec: steps.Propensity, context: StepContext) -> None:
        super().__init__(spec, context)
        self.sample = FittingSample.for_model(context, spec.weighted)
        context.require(columns_in(spec.model), self.sample.members)
        self.given_model = None if spec.select else self._model_of(spec.model)
        self.divides_by_rates = not (spec.classes and spec.weighted)
        if not spec.weighted:
            warn_of_unweighted_totals(context)

    def _model_of(self, terms: Sequence[Term]) -> LogisticModel | RefinedCellModel:
        if self.spec.refine_cells:
            return RefinedCellModel(self.context, terms, self.spec.refine_cells, self.sample)
        return LogisticModel(self.context, terms, self.sample.members)

    def fit(self, full_sample: StepInput) -> FittedStep:
        spec, weights = self.spec, self.sample.weights(full_sample)[0]
        terms, decisions = spec.model, {}
        if spec.select:
            terms, decisions["model_selection"] = select_terms(
                self.context, spec.model, spec.select, self.sample, weights
            )
        fitted = (self.given_model or self._model_of(terms)).fit(weights)
        propensities = fitted.full.values[0]
        model = self._model_phrase(terms)
        of_model = StepDescription(
            model,
            [*crossing_of(spec.refine_cells or []), *terms],
            model=fitted.model,
            propensities=propensities,
            decisions=decisions,
        )
        if spec.classes:
            classes = self._form_classes(propensities)
            use = f"a weighting-class adjustment within {classes.cells.size} classes"
            description = replace(of_model, phrase=f"{use} of propensities from {model}")
            return _FittedClasses(
                context=self.context,
                full_input=full_sample,
                full_output=_with_model(classes.apply(full_sample), fitted.full).checked(),
                description=classes.listed_in(description, full_sample),
                sample=self.sample,
                fitted_model=fitted,
                ratio=classes,
            )
        floor = spec.min_propensity or np.finfo(float).tiny
        raised = f", with propensities raised to at least {floor:g}" if spec.min_propensity else ""
        return _FittedInverse(
            context=self.context,
            full_input=full_sample,
            full_output=_inverses(fitted.full, floor, self.context.adjusted),
            description=replace(
                of_model,
                phrase=f"inverse propensity weighting by {model}{raised}",
                figures=examine_smallest(self.context, propensities, spec.min_propensity),
            ),
            sample=self.sample,
            fitted_model=fitted,
            floor=floor,
        )

    def _form_classes(self, propensities: Floats) -> CellRatio:
        context, members = self.context, self.sample.members
        cells, names = class_of_propensities(context, propensities, members, self.spec.classes)
        return CellRatio(
            context,
            Groups(cells, len(names)),
            names.__getitem__,
            self.sample,
            remedy="Use fewer classes.",
            labels=[[name] for name in names],
        ).checked()

    def _model_phrase(self, terms: Sequence[Term]) -> str:
        spec, labels = self.spec, self.context.survey.labels
        fit = "a weighted" if spec.weighted else "an unweighted"
        phrase = f"{fit} logistic regression of response on {labels.listed(terms) or 'a constant'}"
        if spec.select:
            phrase += " (chosen by stepwise Wald tests)"
        if spec.refine_cells:
            cells = labels.crossed(spec.refine_cells)
            phrase += f", used to refine the response rates of the cells of {cells}"
        return phrase


def examine_smallest(
    context: StepContext, propensities: Floats, floor: float | None, is_share: bool = False
) -> dict[str, int]:
    """Count the respondents whose propensity is raised, or warn if one should be.

    A propensity that `is_share` of a population is small by nature, and is judged by the median.
    """
    p = propensities[context.adjusted]
    if floor:
        return {"rows_trimmed": int(context.row_counts[context.adjusted] @ (p < floor))}
    if (smallest := p.min()) < _SMALL_PROPENSITY * (np.median(p) if is_share else 1):
        context.warn(
            Message(
                "a respondent has the propensity ",
                Number(f"{smallest:.2g}"),
                ", and so the factor ",
                Number(f"{1 / smallest:,.0f}"),
                ". Consider min_propensity or classes.",
            )
        )
    return {}


def class_of_propensities(
    context: StepContext, propensities: Floats, members: Mask, wanted: int
) -> tuple[Ints, list[str]]:
    """Each propensity's class, and the names of the classes.

    The cuts are the unweighted quantiles among the `members`, which are the first patterns. A
    propensity on a cut belongs to the class below.
    """
    # Rounded, so that equal rows stay tied whatever the order of the arithmetic.
    rounded, rows = propensities.round(11), np.flatnonzero(members)
    every_row = np.repeat(rounded[rows], context.patterns.groups.counts[rows])
    classes = np.searchsorted(np.quantile(every_row, np.arange(1, wanted) / wanted), rounded)
    used = np.unique(classes[rows])
    if len(used) < wanted:
        context.warn(f"tied propensities leave {len(used)} classes, not {wanted}.")
    names = [f"propensity class {number + 1}" for number in range(len(used))]
    return np.minimum(np.searchsorted(used, classes), len(used) - 1), names


def _with_model(output: StepOutput, fit: Propensities) -> StepOutput:
    return replace(
        output,
        failures={**output.failures, **fit.failures},
        coefficients=fit.coefficients,
        warm_start=fit.warm_start,
    )


def _inverses(fit: Propensities, floor: float, responded: Mask) -> StepOutput:
    factor = np.maximum(fit.values, floor)
    return _with_model(StepOutput(np.divide(responded, factor, out=factor)), fit)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedPropensity(FittedStep):
    sample: FittingSample
    fitted_model: FittedLogisticModel | FittedRefinedCellModel

    def refit(self, inputs: StepInput) -> Propensities:
        return self.fitted_model.apply(self.sample.weights(inputs), inputs.warm_start)

    def pull_back_coefficients(self) -> StepGradient:
        on_weights, _ = self.fitted_model.pull_back(None)
        return StepGradient(np.zeros(on_weights.shape)).plus(self.sample.kind, on_weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedClasses(_FittedPropensity, FittedCells):
    """The classes are held. The model is fitted again only for the variance of its coefficients."""

    def apply(self, inputs: StepInput) -> StepOutput:
        return _with_model(self.ratio.apply(inputs), self.refit(inputs))


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedInverse(_FittedPropensity):
    floor: float

    def apply(self, inputs: StepInput) -> StepOutput:
        return _inverses(self.refit(inputs), self.floor, self.context.adjusted)

    def _through_model(
        self, gradient: Derivatives
    ) -> tuple[StepGradient, Derivatives, Derivatives]:
        """The derivatives with p held, and those through p on the fitting weights v and on v r."""
        factor = self.full_output.factor
        direct = gradient * factor
        slope = -self.full_input.weights * factor * (self.fitted_model.full.values > self.floor)
        return StepGradient(direct), *self.fitted_model.pull_back(direct * slope)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        direct, on_weights, _ = self._through_model(gradient)
        return direct.plus(self.sample.kind, on_weights)

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        direct, _, on_responses = self._through_model(gradient)
        return direct.plus(self.sample.kind, on_responses)
