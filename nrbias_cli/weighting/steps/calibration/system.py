"""A calibration's equations, with their solution for the full sample, and its derivative."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.low_rank import Derivatives, expanded
from nrbias_cli.fitting.solver import Equations, FittedEquations, Limits, Solutions
from nrbias_cli.fitting.terms import Basis
from nrbias_cli.weighting.step import StepGradient, StepInput, StepOutput, finite_or_nan
from nrbias_cli.weighting.steps.calibration.problem import CalibrationProblem, Wanted
from nrbias_cli.weighting.steps.trim import RowBounds


@dataclass(frozen=True, eq=False)
class CalibrationColumns:
    """The map from the columns of the problem's terms to the columns of the equations."""

    problem: CalibrationProblem
    plain: Any
    """The adjusted cells' values of all the terms' columns, before any is centred or dropped."""
    basis: Basis
    prediction: Floats | None
    """Turns the calibration columns into as many as the model has, if they are more."""

    def targets(self, wanted: Wanted) -> Floats:
        """The right side T of the equations."""
        targets, shares = wanted.targets - wanted.held, self.problem.shares
        if shares.margins:
            targets = np.array(list(map(shares.centred, targets, wanted.targets)))
        independent = targets[:, self.basis.kept]
        return independent if self.prediction is None else independent @ self.prediction

    def pull_back(self, on_targets: Floats) -> Floats:
        """From derivatives with respect to T to those of all the centred columns."""
        on_columns = np.zeros((len(on_targets), self.problem.terms.width))
        on_columns[:, self.basis.kept] = (
            on_targets if self.prediction is None else on_targets @ self.prediction.T
        )
        return on_columns


@dataclass(frozen=True, eq=False)
class CalibrationSystem:
    problem: CalibrationProblem
    columns: CalibrationColumns
    solved: FittedEquations
    full_input: StepInput
    full: Wanted
    to_response_scale: Floats | None
    """Turns g into coefficients of the raw columns, signed so that more is more response. None if
    the factors are no model of response."""
    bounds: RowBounds | None = None

    def within(self, bounds: RowBounds) -> CalibrationSystem:
        """The system solved again, with each weight w a(x'g) clipped to its bounds."""
        bounded = replace(self, bounds=bounds)
        limits = bounded.limits(self.full_input, self.full)
        assert limits
        solved = self.solved.within(limits.take(0), self.columns.targets(self.full)[0])
        return replace(bounded, solved=solved)

    def limits(self, inputs: StepInput, wanted: Wanted) -> Limits | None:
        """The bounds as limits on the factors. A row that a replicate leaves out has none."""
        if self.bounds is None:
            return None
        rows = self.problem.adjusted
        per_weight = divide(inputs.counts().take(rows, axis=1), wanted.weights)
        lower, upper = np.full((2, *per_weight.shape), np.inf)
        np.negative(lower, out=lower)
        for limit, bound in ((lower, self.bounds.lower), (upper, self.bounds.upper)):
            np.multiply(per_weight, bound[rows], out=limit, where=per_weight > 0)
        return Limits(lower, upper)

    def solve(self, inputs: StepInput, wanted: Wanted, limits: Limits | None) -> Solutions:
        targets, shares = self.columns.targets(wanted), self.problem.shares
        if not (shares.margins and self.problem.targets.varies):
            return self.solved.apply(wanted.weights, targets, inputs.warm_start, limits)
        # The sample's shares differ between replicates, and so do the centred columns.
        solutions, start = [], self.solved.solution.coefficients[0]
        for line, weights in enumerate(wanted.weights):
            z = shares.centred(self.columns.plain, wanted.targets[line])[self.columns.basis.kept]
            equations = Equations(z, z, self.solved.equations.link)
            line_limits = limits and limits.take(line)
            with np.errstate(all="ignore"):
                solutions.append(
                    equations.newton(weights, targets[line], self.solved.scale, start, line_limits)
                )
        return Solutions.of(solutions)

    def output(self, fit: Solutions, wanted: Wanted, limits: Limits | None) -> StepOutput:
        """The factors of a solution, with the reason for each line that did not converge."""
        link = self.solved.equations.link if self.columns.prediction is None else None
        failures = {
            line: self.problem.misses.explain(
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
        if self.to_response_scale is not None:
            coefficients = finite_or_nan(fit.coefficients @ self.to_response_scale.T, fit.runaway)
        factor = self.problem.to_patterns(fit.fitted)
        return StepOutput(factor, failures, coefficients, fit.warm_start)

    def full_output(self) -> StepOutput:
        limits = self.limits(self.full_input, self.full)
        return self.output(self.solved.solution, self.full, limits).checked()

    def slopes(self, gradient: Derivatives) -> Floats:
        """The derivatives b with respect to T, from those with respect to the new weights."""
        return self.solved.pull_back(self.problem.to_cells(gradient * self.full_input.weights))

    def residuals(self, gradient: Derivatives, slopes: Floats) -> StepGradient:
        """Kott and Liao, equation (4): a (y - z'b) for a respondent.

        A weight at a bound is that bound times m, so its part goes to the multiplier.
        """
        problem, solved = self.problem, self.solved
        factors, predicted = solved.solution.fitted, expanded(slopes, solved.equations.z, gradient)
        residuals = problem.to_patterns(factors) * (
            gradient - problem.derivatives_to_patterns(predicted)
        )
        if solved.limits is None:
            return StepGradient(residuals)
        at_bound = problem.to_patterns(solved.limits.hold(factors))
        return StepGradient(
            residuals * (1 - at_bound), counts=residuals * at_bound * self.full_input.weights
        )

    def pull_back(self, gradient: Derivatives, slopes: Floats) -> StepGradient:
        """The whole derivative: the `residuals`, and z'b through the targets."""
        problem, targets = self.problem, self.full.targets[0]
        on_centred = self.columns.pull_back(slopes)
        on_net = on_targets = problem.shares.uncentred(on_centred, targets)
        if problem.shares.margins:
            on_shares = self._on_shares(gradient, slopes, on_centred)
            on_targets = on_net + problem.shares.through_shares(on_shares, targets)
        pulled = self.residuals(gradient, slopes)
        pulled = pulled.plus_outside(problem.targets.pull_back_outside(targets, on_targets))
        return problem.pull_back(self.full_input, pulled, on_targets, -on_net)

    def _on_shares(self, gradient: Derivatives, slopes: Floats, on_centred: Floats) -> Floats:
        """A share s_j moves x'g by -g_j h, and its equation by the weight of rows with h = 1."""
        problem, solved, plain, full = self.problem, self.solved, self.columns.plain, self.full
        on_factors = problem.to_cells(gradient * self.full_input.weights)
        predicted = expanded(slopes, solved.equations.z, gradient)
        on_predictor = (on_factors - predicted * full.weights) * solved.slopes
        coefficients = self.columns.pull_back(solved.solution.coefficients)
        surplus = (full.weights * solved.solution.fitted) @ plain.T + full.held - full.targets
        sums = problem.shares.margin_sums
        return on_centred * sums(surplus) - coefficients * sums(on_predictor @ plain.T)
