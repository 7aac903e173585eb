"""Calibration: Kott's equation (3.6), and Kott and Liao's equation (2).

A respondent's factor is a(x'g), where g solves sum_k w_k a(x_k'g) z_k = T over the respondents.
w is the incoming weight, z holds the calibration variables and T their targets. x holds the terms
of the response model, which are z unless the spec has a `model`. a is the spec's `function`. With
`trim`, each w a(x'g) is clipped to its bounds, and g meets the targets with the clipped weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Listing, Message, Text
from nrbias_cli.fitting import links
from nrbias_cli.fitting.instruments import instruments_for
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.matrix import cross, dense
from nrbias_cli.fitting.solver import Equations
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
)
from nrbias_cli.weighting.steps.calibration.problem import CalibrationProblem
from nrbias_cli.weighting.steps.calibration.system import CalibrationColumns, CalibrationSystem
from nrbias_cli.weighting.steps.trim import bounded_cells, find_bounds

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
        self.problem = problem = CalibrationProblem(spec, context, self.remedy)
        problem.require_respondents()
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
            has_model = problem.responded & problem.data.complete(columns_in(form.model))
            terms = Terms(problem.data, form.model, has_model)
            model = Basis(terms, None, problem.counts, self._values(terms))
            x = model.array
            z, prediction = instruments_for(model, basis, problem.counts, form.predict_from)
        elif form.cluster and problem.groups:
            x = problem.groups.totals(z, problem.counts)
        for columns in dict.fromkeys([basis, model]):
            terms = columns.terms
            if numbers := [terms.describe(c) for c in columns.collinear if terms.is_numeric[c]]:
                advice = ". Centre a variable before taking its powers."
                self.context.warn(Message("left out as collinear: ", Listing(numbers), advice))
        link = links.CALIBRATION.get(form.function) or links.bounded(form.lower, form.upper)
        kept = plain if problem.shares.margins else None
        return Equations(x, z, link), CalibrationColumns(problem, kept, basis, prediction), model

    def fit(self, full_sample: StepInput) -> FittedStep:
        spec, problem = self.spec, self.problem
        if spec.equal_within and problem.groups:
            problem.groups.require_equal(full_sample.weights[0])
        problem.sample.require_if_reweighted(self.context, full_sample)
        wanted = problem.wanted(full_sample)
        equations, columns, model_basis = self._equations(wanted.targets[0])
        solved = equations.fit(wanted.weights[0], columns.targets(wanted)[0])
        to_response_scale = self._to_response_scale(model_basis)
        system = CalibrationSystem(problem, columns, solved, full_sample, wanted, to_response_scale)
        output = system.full_output()
        if self.bounded_cells:
            system = self._bounded(system, output)
            output = system.full_output()
        model = None
        if to_response_scale is not None:
            scale = _SCALES[self.form.function]
            covariance = system.solved.working_covariance(to_response_scale)
            model = ResponseModel.of(model_basis, scale, covariance)
        phrase = self.describe(has_model=model_basis is not columns.basis)
        description = StepDescription(
            Message(phrase, self._conditions_phrase(system)),
            [*problem.variables, *(self.form.model or [])],
            targets="outside" if problem.given.are_outside else "sample",
            figures=self._checked_figures(system),
            controls=self._controls(system),
            other_surveys=problem.given.other_surveys,
            model=model,
            against_negative_weights="A bounded or raking `function`, or `trim`, would not.",
        )
        return _FittedCalibration(
            context=self.context,
            full_input=full_sample,
            full_output=output,
            description=description,
            system=system,
        )

    def _to_response_scale(self, model_basis: Basis) -> Floats | None:
        """Factors that are clipped, or that regress on a cluster's totals, model no response."""
        is_model = self.spec.calibrates_for_response and not (self.form.cluster or self.spec.trim)
        if not (is_model and self.context.removes_nonrespondents):
            return None
        sign = 1 if self.form.function == "empirical_likelihood" else -1
        return sign * model_basis.unscaling

    def _bounded(self, system: CalibrationSystem, unbounded: StepOutput) -> CalibrationSystem:
        context, entering = self.context, system.full_input.weights[0]
        if (wrong := context.adjusted & (entering <= 0)).any():
            rows = context.describe_rows(wrong)
            raise NrbiasError(
                Message("an earlier step left no positive weight in ", rows, "."),
                "Give that step `trim` too, or another `function`.",
            )
        assert self.bounded_cells
        weights = entering * unbounded.factor[0]
        return system.within(find_bounds(self.spec.trim, weights, context, self.bounded_cells))

    def _checked_figures(self, system: CalibrationSystem) -> dict[str, float]:
        """The step's figures, after checking that redundant columns meet their targets too."""
        problem, (weights, targets, held) = self.problem, system.full
        basis, fitted = system.columns.basis, system.solved.solution.fitted[0]
        weights, is_exact = weights[0] * fitted, system.columns.prediction is None
        if not is_exact:
            # Only predictions were calibrated, so try weights that would meet the columns.
            z, net = basis.array, (targets - held)[0, basis.kept]
            weights = problem.counts * (np.linalg.solve(cross(z, problem.counts, z), net) @ z)
        miss = problem.misses.check_redundant(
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
        wanted = problem.misses.compared(calibrated, targets[0], held[0])[1]
        located = [terms.locate(column) for column in range(1, terms.width)]
        among_known = problem.shares.margin_sums(np.ones(terms.width)) > 0
        return Controls(
            [part.name for part, _ in located],
            [part.cells.label(cell) for part, cell in located],
            ~terms.is_numeric[1:],
            problem.targets.are_given[1:],
            wanted[1:],
            lambda final: terms.to_raw(terms.matrix.sums(problem.cells.sum(final)))[1:],
            float(wanted[0]),
            np.where(among_known[1:], _AMONG_KNOWN, ""),
        )

    def describe(self, has_model: bool) -> str:
        form, labels = self.form, self.context.survey.labels
        function = form.function.replace("_", "-")
        if form.function == "bounded":
            function += f" ({form.lower:g} to {form.upper:g})"
        text = f"calibration with {function} factors to {self.targets_phrase()}"
        if has_model:
            text += f", with response modelled on {labels.listed(form.model or []) or 'a constant'}"
        if form.cluster:
            text += f", regressing on totals within {labels(form.cluster)}"
        return text

    def targets_phrase(self) -> str:
        given, survey = self.problem.targets.are_given[1:], self.context.survey
        whose = rest = "the reference survey's" if survey.reference else "the sample's"
        if given.any():
            whose = given_by(self.context) + ("" if given.all() else f" and {rest}")
        return f"{whose} totals of {survey.labels.listed(self.form.variables) or 'the weights'}"

    def _conditions_phrase(self, system: CalibrationSystem) -> Text:
        """The end of the description: partly known margins, `equal_within` and `trim`."""
        terms, shares = self.problem.terms, self.problem.shares
        labels, text = self.context.survey.labels, ""
        names = [terms.locate(int(margin.argmax()))[0].name for margin in shares.margins]
        if names:
            text += f", with the shares of {labels.listed(names)} met among those who have a value"
        if self.spec.equal_within:
            unit = labels.crossed(columns_in(self.spec.equal_within))
            text += f", with one factor for each {unit}"
        if bounds := system.bounds:
            return Message(text, ", with every weight ", bounds.phrase, bounds.within)
        return text


class Rake(Calibrate):
    """Calibration to categorical margins with the factors exp(x'g).

    x holds a row's indicators of each margin's levels. Newton's method reaches the weights of
    iterative proportional fitting (Deming and Stephan 1940) in fewer passes.
    """

    remedy = "Merge sparse levels under `derive`, rake to fewer margins, or check the totals."

    def describe(self, has_model: bool) -> str:
        return f"raking to {self.targets_phrase()}"


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedCalibration(FittedStep):
    system: CalibrationSystem

    def warn_of_final_weights(self, weights: Floats) -> None:
        problem = self.system.problem
        groups = problem.groups if problem.spec.equal_within else None
        if groups and (unequal := groups.unequal(weights)):
            self.context.warn(
                Message("later steps leave the weights unequal within ", unequal, ".")
            )

    def apply(self, inputs: StepInput) -> StepOutput:
        wanted = self.system.problem.wanted(inputs)
        limits = self.system.limits(inputs, wanted)
        return self.system.output(self.system.solve(inputs, wanted, limits), wanted, limits)

    def pull_back(self, gradient: Derivatives) -> StepGradient:
        return self.system.pull_back(gradient, self.system.slopes(gradient))

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        return self.system.residuals(gradient, self.system.slopes(gradient))

    def pull_back_coefficients(self) -> StepGradient:
        slopes = self.system.solved.pull_back(None, self.system.to_response_scale)
        return self.system.pull_back(np.zeros((len(slopes), self.context.patterns.size)), slopes)
