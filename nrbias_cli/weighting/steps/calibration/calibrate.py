"""Calibration: Kott's equation (3.6), and Kott and Liao's equation (2).

A respondent's factor is a(x'g), where g solves sum_k w_k a(x_k'g) z_k = T over the respondents.
w is the incoming weight, z holds the calibration variables and T their targets. x holds the terms
of the response model, which are z unless the spec has a `model`. a is the spec's `function`. With
`trim`, each w a(x'g) is clipped to its bounds, and g meets the targets with the clipped weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import listed
from nrbias_cli.fitting import links
from nrbias_cli.fitting.instruments import instruments_for
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.matrix import cross
from nrbias_cli.fitting.solver import Equations, Limits, Solutions
from nrbias_cli.fitting.terms import Basis, Terms
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.controls.estimated import given_by
from nrbias_cli.weighting.description import Controls, ResponseModel, StepDescription
from nrbias_cli.weighting.step import (
    FittedStep,
    Step,
    StepContext,
    StepGradient,
    StepInput,
    StepOutput,
    finite_or_nan,
)
from nrbias_cli.weighting.steps.bounds import bounded_cells, find_bounds
from nrbias_cli.weighting.steps.calibration.columns import dense
from nrbias_cli.weighting.steps.calibration.misses import TargetMisses
from nrbias_cli.weighting.steps.calibration.problem import CalibrationProblem, Wanted
from nrbias_cli.weighting.steps.calibration.system import CalibrationColumns, CalibrationSystem

_SCALES = {
    "linear": "1 - 1/p",
    "raking": "log p",
    "logistic": "logit p",
    "bounded": "bounded logit p",
    "empirical_likelihood": "p - 1",
}
_AMONG_KNOWN = "the target is its share of the weight of the rows that have a value"


class Calibrate(Step):
    remedy = "Use fewer or coarser terms, a `function` with a wider range, or check the totals."

    @staticmethod
    def needs_single_rows(spec: Any) -> bool:
        return spec.trim is not None

    def __init__(self, spec: steps.CalibrationStep, context: StepContext) -> None:
        super().__init__(spec, context)
        self.form = spec.form
        self.problem = problem = CalibrationProblem(spec, context)
        problem.require_respondents(
            "Merge the level with another under `derive`, or leave the term out."
        )
        self.misses = TargetMisses(problem.terms, problem.adjusted, self.remedy, problem.shares)
        self.bounded_cells = bounded_cells(spec.trim, context) if spec.trim else None
        if spec.equal_within and problem.groups:
            problem.groups.require_shared(self.bounded_cells.groups if self.bounded_cells else None)
            problem.groups.warn_unless_sampled_together()

    def _values(self, terms: Terms) -> Any:
        """The adjusted cells' columns, or their means within `equal_within`."""
        problem = self.problem
        array = terms.matrix.take(problem.adjusted).array()
        if self.spec.equal_within and problem.groups:
            return problem.groups.means(array, problem.counts)
        return dense(array) if problem.shares.margins else array

    def _equations(self, targets: Floats) -> tuple[Equations, CalibrationColumns, Basis]:
        """The equations, their columns, and the basis of the model's columns x."""
        form, problem = self.form, self.problem
        plain = centred = self._values(problem.terms)
        if problem.shares.margins:
            centred = problem.shares.centred(plain, targets)
        basis = model = Basis(problem.terms, None, problem.counts, centred)
        x, z, prediction = basis.array, basis.array, None
        if form.model is not None and set(form.model) != set(problem.variables):
            terms = Terms(problem.data, form.model, problem.responded)
            model = Basis(terms, None, problem.counts, self._values(terms))
            x = model.array
            z, prediction = instruments_for(model, basis, problem.counts, form.predict_from)
        elif form.cluster and problem.groups:
            x = problem.groups.totals(z, problem.counts)
        for each in dict.fromkeys([basis, model]):
            terms = each.terms
            if numbers := [terms.describe(c) for c in each.collinear if terms.is_numeric[c]]:
                self.context.warn(
                    f"left out as collinear: {listed(numbers)}. Centre a variable before taking "
                    "its powers."
                )
        link = links.CALIBRATION.get(form.function) or links.bounded(form.lower, form.upper)
        kept = plain if problem.shares.margins else None
        return Equations(x, z, link), CalibrationColumns(problem, kept, basis, prediction), model

    def fit(self, full_sample: StepInput) -> FittedStep:
        spec, problem = self.spec, self.problem
        if spec.equal_within and problem.groups:
            problem.groups.require_equal(full_sample.weights[0])
        wanted = problem.wanted(full_sample)
        equations, columns, model_basis = self._equations(wanted.targets[0])
        solved = equations.fit(wanted.weights[0], columns.targets(wanted)[0])
        system = CalibrationSystem(problem, columns, solved, full_sample, wanted)
        outputs = _Outputs(self, system, model_basis)
        output = outputs.output(solved.solution, wanted, None).checked()
        if self.bounded_cells:
            outputs = _Outputs(self, self._bounded(system, output), model_basis)
            limits = outputs.system.limits(full_sample, wanted)
            output = outputs.output(outputs.system.solved.solution, wanted, limits).checked()
        model = outputs.response_model
        if model:
            covariance = outputs.system.solved.working_covariance(outputs.to_response_scale)
            model = model._replace(working_covariance=covariance)
        description = StepDescription(
            Message(self.describe(model_basis is not columns.basis), self._limits(outputs.system)),
            [*problem.variables, *(self.form.model or [])],
            targets="outside" if problem.given.are_outside else "sample",
            figures=self._checked_figures(outputs.system),
            controls=self._controls(outputs.system),
            other_surveys=problem.given.other_surveys,
            model=model,
            against_negative_weights="A bounded or raking `function`, or `trim`, would not.",
        )
        return _FittedCalibration(
            context=self.context,
            full_input=full_sample,
            full_output=output,
            description=description,
            outputs=outputs,
        )

    def _bounded(self, system: CalibrationSystem, unbounded: StepOutput) -> CalibrationSystem:
        context, entering = self.context, system.full_input.weights[0]
        if (wrong := context.adjusted & (entering <= 0)).any():
            raise NrbiasError(
                f"an earlier step left no positive weight in {context.describe_rows(wrong)}.",
                "Give that step `trim` too, or another `function`.",
            )
        assert self.bounded_cells
        weights = entering * unbounded.factor[0]
        return system.within(find_bounds(self.spec.trim, weights, context, self.bounded_cells))

    def _checked_figures(self, system: CalibrationSystem) -> dict[str, float]:
        """Columns that were dropped as redundant must meet their targets too."""
        problem, (weights, targets, held) = self.problem, system.full
        basis, fitted = system.columns.basis, system.solved.solution.fitted[0]
        weights, is_exact = weights[0] * fitted, system.columns.prediction is None
        if not is_exact:
            # Only predictions were calibrated, so try weights that would meet the columns.
            z, net = basis.array, (targets - held)[0, basis.kept]
            weights = problem.counts * (np.linalg.solve(cross(z, problem.counts, z), net) @ z)
        miss = self.misses.check_redundant(
            weights, targets[0], bool(problem.given.covering), self.context.warn, held[0]
        )
        figures = {"worst_margin_miss": miss} if is_exact else {}
        if limits := system.solved.limits:
            figures["rows_trimmed"] = int(limits.hold(fitted).sum())
        return figures

    def _controls(self, system: CalibrationSystem) -> Controls:
        problem, (weights, targets, held) = self.problem, system.full
        terms = problem.terms
        calibrated = weights[0] * system.solved.solution.fitted[0]
        wanted = self.misses.compared(calibrated, targets[0], held[0])[1]
        located = [terms.locate(column) for column in range(1, terms.width)]
        among_known = problem.shares.margin_sums(np.ones(terms.width)) > 0
        return Controls(
            [part.name for part, _ in located],
            [part.cells.label(cell) for part, cell in located],
            ~terms.is_numeric[1:],
            problem.targets.are_given[1:],
            wanted[1:],
            lambda own: terms.to_raw(terms.matrix.sums(problem.cells.sum(own)))[1:],
            float(wanted[0]),
            np.where(among_known[1:], _AMONG_KNOWN, ""),
        )

    def describe(self, has_own_model: bool) -> str:
        form, labels = self.form, self.context.survey.labels
        function = form.function.replace("_", "-")
        if form.function == "bounded":
            function += f" ({form.lower:g} to {form.upper:g})"
        text = f"calibration with {function} factors to {self.targets_phrase()}"
        if has_own_model:
            text += f", with response modelled on {labels.listed(form.model or []) or 'a constant'}"
        if form.cluster:
            text += f", regressing on totals within {labels(form.cluster)}"
        return text

    def targets_phrase(self) -> str:
        given, survey = self.problem.targets.are_given[1:], self.context.survey
        whose = rest = "the reference survey's" if survey.reference else "the sample's"
        if given.any():
            whose = given_by(self.context) + f" and {rest}" * (not given.all())
        return f"{whose} totals of {survey.labels.listed(self.form.variables) or 'the weights'}"

    def _limits(self, system: CalibrationSystem) -> str:
        """The end of the description."""
        problem, labels, text = self.problem, self.context.survey.labels, ""
        names = [problem.terms.locate(int(own.argmax()))[0].name for own in problem.shares.margins]
        if names:
            text += f", with the shares of {labels.listed(names)} met among those who have a value"
        if self.spec.equal_within:
            unit = labels.crossed(columns_in(self.spec.equal_within))
            text += f", with one factor for each {unit}"
        if system.bounds:
            cells = labels.crossed(columns_in(self.spec.trim.within))
            text += f", with every weight {system.bounds.description}"
            text += f" within {cells}" * bool(cells)
        return text


class Rake(Calibrate):
    """Calibration to categorical margins with the factors exp(x'g).

    x holds a row's indicators of each margin's levels. Newton's method reaches the weights of
    iterative proportional fitting (Deming and Stephan 1940) in fewer passes.
    """

    remedy = "Merge sparse levels under `derive`, rake to fewer margins, or check the totals."

    def describe(self, has_own_model: bool) -> str:
        return f"raking to {self.targets_phrase()}"


@dataclass(frozen=True, eq=False)
class _Outputs:
    """Turns solutions into a step's output."""

    step: Calibrate
    system: CalibrationSystem
    model_basis: Basis

    def output(self, fit: Solutions, wanted: Wanted, limits: Limits | None) -> StepOutput:
        system, misses = self.system, self.step.misses
        link = system.solved.equations.link if system.columns.prediction is None else None
        failures = {
            line: misses.explain(
                wanted.weights[line],
                fit.fitted[line],
                wanted.targets[line],
                link,
                wanted.held[line],
                limits and limits.take(line),
            )
            for line in np.flatnonzero(~fit.converged).tolist()
        }
        coefficients = None
        if self.response_model:
            coefficients = finite_or_nan(fit.coefficients @ self.to_response_scale.T, fit.runaway)
        factor = system.problem.to_patterns(fit.fitted)
        return StepOutput(factor, failures, coefficients, fit.warm_start)

    @cached_property
    def response_model(self) -> ResponseModel | None:
        """Factors that are clipped, or that regress on a cluster's totals, are no such model."""
        step, basis = self.step, self.model_basis
        is_model = step.spec.calibrates_for_response and not (step.form.cluster or step.spec.trim)
        if not (is_model and step.context.removes_nonrespondents):
            return None
        return ResponseModel(basis.labels, basis.by_term(), _SCALES[step.form.function])

    @property
    def to_response_scale(self) -> Floats:
        """From g to the coefficients of the raw columns, signed so that more is more response."""
        sign = 1 if self.step.form.function == "empirical_likelihood" else -1
        return sign * self.model_basis.unscaling


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedCalibration(FittedStep):
    outputs: _Outputs

    def for_full_response(self) -> links.Link:
        """Raking stands in for a model of response, whose terms only respondents may have."""
        has_model = self.outputs.step.form.model
        return links.EXPONENTIAL if has_model else self.outputs.system.solved.equations.link

    def warn_of_final_weights(self, weights: Floats) -> None:
        groups = self.outputs.system.problem.groups
        if groups and self.outputs.step.spec.equal_within and (unequal := groups.unequal(weights)):
            self.context.warn(
                Message("later steps leave the weights unequal within ", unequal, ".")
            )

    def apply(self, inputs: StepInput) -> StepOutput:
        system = self.outputs.system
        wanted = system.problem.wanted(inputs)
        limits = system.limits(inputs, wanted)
        return self.outputs.output(system.solve(inputs, wanted, limits), wanted, limits)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return self.outputs.system.pull_back(gradient, self.outputs.system.slopes(gradient))

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        return self.outputs.system.residuals(gradient, self.outputs.system.slopes(gradient))

    def pull_back_coefficients(self) -> StepGradient:
        system = self.outputs.system
        slopes = system.solved.pull_back(None, self.outputs.to_response_scale)
        return system.pull_back(np.zeros((len(slopes), self.context.patterns.size)), slopes)
