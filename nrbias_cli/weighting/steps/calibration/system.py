"""A calibration's equations, with their solution for the full sample, and its derivative."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.low_rank import Derivatives, expanded
from nrbias_cli.fitting.solver import Equations, FittedEquations, Limits, Solutions
from nrbias_cli.fitting.terms import Basis
from nrbias_cli.weighting.step import StepGradient, StepInput
from nrbias_cli.weighting.steps.bounds import RowBounds
from nrbias_cli.weighting.steps.calibration.problem import CalibrationProblem, Wanted


@dataclass(frozen=True, eq=False)
class CalibrationColumns:
    """From the columns of the problem's terms to those of the equations."""

    problem: CalibrationProblem
    plain: Any
    """The adjusted cells' values of all the terms' columns, before any is centred or dropped."""
    basis: Basis
    prediction: Floats | None
    """Turns the calibration columns into as many as the model has, if they are more."""

    def targets(self, wanted: Wanted) -> Floats:
        """T, for the equations."""
        targets, shares = wanted.targets - wanted.held, self.problem.shares
        if shares.margins:
            targets = np.array(list(map(shares.centred, targets, wanted.targets)))
        independent = targets[:, self.basis.kept]
        return independent if self.prediction is None else independent @ self.prediction

    def pull_back(self, on_targets: Floats) -> Floats:
        """From derivatives with respect to T to those of all the centred columns."""
        found = np.zeros((len(on_targets), self.problem.terms.width))
        found[:, self.basis.kept] = (
            on_targets if self.prediction is None else on_targets @ self.prediction.T
        )
        return found


@dataclass(frozen=True, eq=False)
class CalibrationSystem:
    problem: CalibrationProblem
    columns: CalibrationColumns
    solved: FittedEquations
    full_input: StepInput
    full: Wanted
    bounds: RowBounds | None = None

    def within(self, bounds: RowBounds) -> CalibrationSystem:
        """With each weight w a(x'g) clipped to its bounds."""
        bounded = replace(self, bounds=bounds)
        limits = bounded.limits(self.full_input, self.full)
        assert limits
        solved = self.solved.within(limits.take(0), self.columns.targets(self.full)[0])
        return replace(bounded, solved=solved)

    def limits(self, inputs: StepInput, wanted: Wanted) -> Limits | None:
        """Those of the factors. A row that a replicate leaves out has none."""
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
        found, start = [], self.solved.solution.coefficients[0]
        for line, weights in enumerate(wanted.weights):
            z = shares.centred(self.columns.plain, wanted.targets[line])[self.columns.basis.kept]
            equations, own = (
                Equations(z, z, self.solved.equations.link),
                limits and limits.take(line),
            )
            with np.errstate(all="ignore"):
                found.append(
                    equations.newton(weights, targets[line], self.solved.scale, start, own)
                )
        return Solutions.of(found)

    def slopes(self, gradient: Derivatives) -> Floats:
        """b: the derivatives with respect to T, from those with respect to the new weights."""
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
        """`residuals`, and z'b through the targets."""
        problem, targets = self.problem, self.full.targets[0]
        on_centred = self.columns.pull_back(slopes)
        on_net = on_targets = problem.shares.uncentred(on_centred, targets)
        if problem.shares.margins:
            on_shares = self._on_shares(gradient, slopes, on_centred)
            on_targets = on_net + problem.shares.through_shares(on_shares, targets)
        found = self.residuals(gradient, slopes)
        found = found.plus_outside(problem.targets.pull_back_outside(targets, on_targets))
        return problem.pull_back(self.full_input, found, on_targets, -on_net)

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
