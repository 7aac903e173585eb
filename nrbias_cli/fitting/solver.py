"""Solves sum_k w_k a(x_k'g) z_k = T for the coefficients g.

Row k has the weight w_k, the model columns x_k and the calibration columns z_k. The function a is
monotone, and T holds the targets. This is the calibration equation, Kott's (3.6). With
T = sum w y z it is the estimating equation of a weighted regression, his (2.8), and so also that
of a propensity model.

`Equations.fit` solves it for the full sample. The `FittedEquations` that it returns solves it for
any other weights, starting from that solution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.fitting.links import Link
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.matrix import cross

_TARGETS_MET = 1e-12
"""The largest miss of a target, relative to its size, at which Newton's method stops."""
_ROUNDING_MISS = 1e-9
"""A miss that is put down to rounding once no step reduces it."""
_REPLICATE_REDUCTION = 1e-8
"""A replicate has converged when its miss at the full-sample fit has shrunk by this factor."""
_SMALLEST_MISS = 2e-14
"""What double precision can reach, so no replicate is asked for less."""
_NEWTON_STEPS = 100
"""Enough steps for a coefficient under separation to run until its targets are met."""
_SECANT_STEPS = 25
"""A replicate usually needs three steps. One that needs this many is better off with Newton's."""
_DIVERGING = 10
"""A miss that has grown so many times will not come back without Newton's safeguards."""
_NEARLY_FLAT = 1e-6
"""Clipped rows get this share of a usual slope, so that a level with only such rows can move."""
_LONGEST_STEP = 5.0
"""The most that one step may change a row's x'g, which keeps exp(x'g) from overflowing."""
_RUNAWAY_STEP = 0.3
"""A last step this long in x'g shows that the coefficients had not settled."""
_CACHE_ENTRIES = 50_000
"""Replicates times rows in one matrix product: 400 kB, which stays in the processor's cache."""
_FEWEST_ROWS = 256
"""With fewer rows in a matrix product, Python's overhead outweighs the cache."""
_MOSTLY_ACTIVE = 0.6
"""Above this share of unconverged replicates, a pass over all costs less than copying those."""
_ILL_CONDITIONED = 1e13
"""A solution so much larger than its right side has lost nearly all its digits."""
_BISECTIONS = 40
_NEAR_ENOUGH = (-0.1, 0.5)
"""A line search ends where so much of the first miss is left, or has been overshot."""


class Limits(NamedTuple):
    """The bounds to which each row's a(x'g) is clipped. They have the shape of the weights."""

    lower: Floats
    upper: Floats

    def take(self, sets: Mask | int) -> Limits:
        return Limits(self.lower[sets], self.upper[sets])

    def hold(self, fitted: Floats) -> Mask:
        """The values that are at a limit."""
        return (fitted <= self.lower) | (fitted >= self.upper)


class WarmStart(NamedTuple):
    """Solutions found earlier. They are used only if they still meet the targets."""

    coefficients: Floats
    tolerance: Floats
    runaway: Mask


@dataclass(frozen=True)
class Solutions:
    """Solutions of the equations, with one line for each set of weights."""

    coefficients: Floats
    """g. Shape (sets, columns)."""
    fitted: Floats
    """a(x'g). Shape (sets, rows)."""
    converged: Mask
    runaway: Mask
    """Whether the targets are met only as some coefficient grows without bound: separation."""
    warm_start: WarmStart | None = None
    """What a caller may keep, to spare the search if it solves the same equations again."""

    @classmethod
    def of(cls, by_set: Sequence[tuple[Floats, Floats, bool, bool]]) -> Solutions:
        """Stack what `Equations.newton` gives for each set of weights."""
        coefficients, fitted, converged, runaway = map(np.array, zip(*by_set, strict=True))
        return cls(coefficients, fitted, converged, runaway)


@dataclass(frozen=True, eq=False)
class Equations:
    """The parts of the equations that do not depend on the weights."""

    x: Any
    """The model columns. Shape (columns, rows), dense or sparse."""
    z: Any
    """The calibration columns, in the shape of x."""
    link: Link
    typical_value: float = 0.0
    """The size of a, by which misses are judged where the targets themselves are near zero."""
    offset: Floats | None = None
    """A known part of each row's x'g."""

    def fit(self, weights: Floats, targets: Floats) -> FittedEquations:
        """Solve by Newton's method. Shapes: weights (rows,), targets (columns,)."""
        with np.errstate(all="ignore"):
            magnitudes = abs(self.z) @ np.abs(weights)
            magnitudes[magnitudes == 0] = 1
            typical = max(np.max(np.abs(targets) / magnitudes), self.typical_value)
            scale = magnitudes * (typical or 1)
            # Start where a is as nearly constant as x allows, at the level of the first target.
            level = self.link.start(float(targets[0] / (self.z[:1] @ weights)[0]))
            wanted = np.abs(weights) * (level if self.offset is None else level - self.offset)
            start = _solve_scaled(cross(self.x, np.abs(weights), self.x), self.x @ wanted)
            if not np.isfinite(self._values(start @ self.x, slice(None))[weights != 0]).all():
                # Where x holds no constant, that start can lie where a does not exist.
                start = np.zeros(len(start))
            solution = Solutions.of([self.newton(weights, targets, scale, start)])
        return FittedEquations(self, weights, scale, solution)

    def jacobian(self, weights: Floats, slopes: Floats) -> Floats:
        """sum w a' z x', the derivative of the left side with respect to g."""
        return cross(self.z, weights * slopes, self.x)

    def newton(
        self,
        weights: Floats,
        targets: Floats,
        scale: Floats,
        coefficients: Floats,
        limits: Limits | None = None,
    ) -> tuple[Floats, Floats, bool, bool]:
        """Newton's method from `coefficients`: (g, a(x'g), converged, runaway).

        Where its step does not reduce the miss, shorter and then damped steps are tried.
        """
        if limits:
            return *self._newton_within(weights, targets, scale, coefficients, limits), False

        def evaluate(trial: Floats) -> tuple[Floats, Floats]:
            fitted = self._values(trial @ self.x, slice(None))
            if not np.isfinite(fitted.sum()):
                # a(x'g) need not exist for a row without weight.
                fitted[(weights == 0) & ~np.isfinite(fitted)] = self.link.value(np.zeros(1))[0]
            return fitted, (targets - self.z @ (weights * fitted)) / scale

        fitted, miss = evaluate(coefficients)
        moved = 0.0
        for _ in range(_NEWTON_STEPS):
            if not np.abs(miss).max() > _TARGETS_MET:
                break
            jacobian = self.jacobian(weights, self.link.slope(fitted))
            for step in _trial_steps(jacobian / scale[:, None], miss):
                length = 0.0
                if not self.link.is_linear:
                    length = np.abs(step @ self.x).max(where=weights != 0, initial=0.0)
                trial = coefficients + step * min(1.0, _LONGEST_STEP / (length or 1.0))
                trial_fitted, trial_miss = evaluate(trial)
                if trial_miss @ trial_miss < (1 - 1e-8) * (miss @ miss):
                    coefficients, fitted, miss, moved = trial, trial_fitted, trial_miss, length
                    break
                if np.abs(miss).max() < 10 * _TARGETS_MET:
                    return coefficients, fitted, True, moved > _RUNAWAY_STEP
            else:
                break
        converged = bool(np.abs(miss).max() < _ROUNDING_MISS)
        return coefficients, fitted, converged, moved > _RUNAWAY_STEP

    def _newton_within(
        self, weights: Floats, targets: Floats, scale: Floats, coefficients: Floats, limits: Limits
    ) -> tuple[Floats, Floats, bool]:
        """Newton's method where a(x'g) is clipped to limits: (g, a(x'g), converged).

        The miss can then stay the same over a long way, so it cannot judge a step. Where x is z,
        the solution is the least of a convex function whose gradient is the miss. A step is
        therefore followed until the miss is at right angles to it. Without a solution, the closest
        approach is returned.
        """

        def evaluate(trial: Floats) -> tuple[Floats, Floats]:
            fitted = np.clip(self._values(trial @ self.x, slice(None)), *limits)
            fitted[weights == 0] = 1
            return fitted, targets - self.z @ (weights * fitted)

        fitted, miss = evaluate(coefficients)
        closest, flat = (
            (np.inf, coefficients, fitted),
            _NEARLY_FLAT * self.link.slope(fitted).mean(),
        )
        for _ in range(_NEWTON_STEPS):
            if (size := np.abs(miss / scale).max()) < closest[0]:
                closest = size, coefficients, fitted
            if not size > _TARGETS_MET:
                break
            slopes = np.where(limits.hold(fitted), flat, self.link.slope(fitted))
            step = _solve_scaled(self.jacobian(weights, slopes), miss)
            step *= min(1.0, _LONGEST_STEP / np.abs(step @ self.x).max(initial=1.0))
            along = step if self.x is self.z else miss / scale**2
            coefficients, fitted, miss = _follow(
                evaluate, coefficients, step, along / (along @ miss)
            )
        return closest[1], closest[2], bool(closest[0] < _ROUNDING_MISS)

    def left_side(
        self,
        weights: Floats,
        fitted: Floats,
        coefficients: Floats | None = None,
        limits: Limits | None = None,
    ) -> Floats:
        """sum w a z for each set of weights. Given coefficients, it first fills `fitted` anew."""
        count = fitted.shape[1]
        dense = isinstance(self.x, np.ndarray) and isinstance(self.z, np.ndarray)
        step = max(_CACHE_ENTRIES // len(weights), _FEWEST_ROWS) if dense else count
        totals = np.zeros((len(weights), self.z.shape[0]))
        for start in range(0, count, step):
            rows = slice(start, start + step)
            x, z = (self.x[:, rows], self.z[:, rows]) if dense else (self.x, self.z)
            if coefficients is None:
                part = fitted[:, rows] * weights[:, rows]
            else:
                part = self._values(coefficients @ x, rows)
                if limits:
                    np.clip(part, limits.lower[:, rows], limits.upper[:, rows], out=part)
                fitted[:, rows] = part
                part *= weights[:, rows]
            totals += part @ z.T
        return totals

    def _values(self, predictor: Floats, rows: slice) -> Floats:
        if self.offset is not None:
            predictor = predictor + self.offset[rows]
        return self.link.value(np.ascontiguousarray(predictor))


@dataclass(frozen=True, eq=False)
class FittedEquations:
    """The equations with their solution for the full sample."""

    equations: Equations
    weights: Floats
    scale: Floats
    """The size of each target, against which its miss is judged."""
    solution: Solutions
    limits: Limits | None = None

    def within(self, limits: Limits, targets: Floats) -> FittedEquations:
        """The full sample's solution once a(x'g) is clipped."""
        with np.errstate(all="ignore"):
            clipped = self.equations.newton(
                self.weights, targets, self.scale, self.solution.coefficients[0], limits
            )
        return replace(self, solution=Solutions.of([clipped]), limits=limits)

    @property
    def slopes(self) -> Floats:
        """Each row's a', which is zero at a limit."""
        slopes = self.equations.link.slope(self.solution.fitted[0])
        return slopes * ~self.limits.hold(self.solution.fitted[0]) if self.limits else slopes

    @cached_property
    def inverse_jacobian(self) -> Floats:
        jacobian = self.equations.jacobian(self.weights, self.slopes)
        return _solve_scaled(jacobian, np.eye(len(jacobian)))

    def working_covariance(self, transform: Floats) -> Floats:
        """(sum |w a'| x x')^-1, for the coefficients `transform` g.

        For a regression, that is their covariance under the model, up to a factor.
        """
        x, slopes = self.equations.x, self.slopes
        return transform @ _solve_scaled(cross(x, np.abs(self.weights * slopes), x), transform.T)

    def pull_back(
        self, on_fitted: Derivatives | None, on_coefficients: Floats | None = None
    ) -> Floats:
        """Derivatives of K estimates with respect to the targets T. Shape (K, columns).

        The arguments are their derivatives with respect to the fitted values, (K, rows), and to
        g, (K, columns). The derivative with respect to w_k is minus a_k z_k' times the result.
        """
        total = 0.0 if on_coefficients is None else on_coefficients
        if on_fitted is not None:
            total = total + (on_fitted * self.slopes) @ self.equations.x.T
        return total @ self.inverse_jacobian

    def apply(
        self,
        weights: Floats,
        targets: Floats,
        warm_start: WarmStart | None = None,
        limits: Limits | None = None,
    ) -> Solutions:
        """Solve for other weights, (sets, rows), and targets, (sets, columns)."""
        with np.errstate(all="ignore"):
            if warm_start is not None and len(warm_start.tolerance) == len(weights):
                coefficients, tolerance, runaway = warm_start
                fitted = np.empty(weights.shape)
                miss = targets - self.equations.left_side(weights, fitted, coefficients, limits)
                if (met := self._largest(miss) <= tolerance).all():
                    return Solutions(coefficients, fitted, met, runaway, warm_start)
            return self._search(weights, targets, limits)

    def _largest(self, miss: Floats) -> Floats:
        return np.abs(miss / self.scale).max(axis=1)

    def _search(self, weights: Floats, targets: Floats, limits: Limits | None) -> Solutions:
        """Solve for each set of weights, starting from the full sample's solution.

        The full sample's Jacobian is corrected by Broyden's secant updates, so a pass costs two
        matrix products. A replicate that is slow gets full Newton steps.
        """
        equations, full = self.equations, self.solution
        coefficients = np.repeat(full.coefficients, len(weights), axis=0)
        fitted = np.repeat(full.fitted, len(weights), axis=0)
        miss = targets - equations.left_side(
            weights, fitted, coefficients if limits else None, limits
        )
        first_miss = self._largest(miss)
        tolerance = np.maximum(_REPLICATE_REDUCTION * first_miss, _SMALLEST_MISS)
        converged, steps = first_miss <= tolerance, list[Floats]()
        active = ~converged
        for _ in range(_SECANT_STEPS):
            if not active.any():
                break
            steps.append(_broyden_step(miss @ self.inverse_jacobian.T, steps) * active[:, None])
            coefficients += np.nan_to_num(steps[-1], copy=False)
            if active.mean() > _MOSTLY_ACTIVE:
                miss = targets - equations.left_side(weights, fitted, coefficients, limits)
            else:
                part = np.empty((active.sum(), weights.shape[1]))
                bounds = limits and limits.take(active)
                totals = equations.left_side(weights[active], part, coefficients[active], bounds)
                fitted[active], miss[active] = part, targets[active] - totals
            size = self._largest(miss)
            converged |= active & (size <= tolerance)
            active &= ~converged & (size < _DIVERGING * first_miss)

        runaway = np.repeat(full.runaway, len(weights))
        for line in np.flatnonzero(~converged).tolist():
            coefficients[line], fitted[line], converged[line], ran_away = equations.newton(
                weights[line],
                targets[line],
                self.scale,
                full.coefficients[0],
                limits and limits.take(line),
            )
            runaway[line] |= ran_away
            tolerance[line] = _ROUNDING_MISS
        warm_start = WarmStart(coefficients, tolerance + _SMALLEST_MISS, runaway)
        return Solutions(coefficients, fitted, converged, runaway, warm_start)


def _broyden_step(chord: Floats, earlier: list[Floats]) -> Floats:
    """Broyden's step, from the step that the first Jacobian gives and the steps taken so far."""

    def along(step: Floats) -> Floats:
        length = np.einsum("ij,ij->i", step, step)
        return (np.einsum("ij,ij->i", step, chord) / np.where(length > 0, length, 1))[:, None]

    for index in range(len(earlier) - 1):
        chord = chord + earlier[index + 1] * along(earlier[index])
    return chord / (1 - along(earlier[-1])) if earlier else chord


def _solve_scaled(matrix: Floats, right: Floats) -> Floats:
    """An equilibrated solve, in which equations and unknowns without weight stay at zero."""
    rows, columns = np.abs(matrix).max(axis=1), np.abs(matrix).max(axis=0)
    if not np.isfinite(rows.sum()):
        return np.full(right.shape, np.nan)
    rows, columns = np.sqrt(np.where(rows > 0, rows, 1)), np.sqrt(np.where(columns > 0, columns, 1))
    unit, right = matrix / np.outer(rows, columns), (right.T / rows).T
    try:
        answer = np.linalg.solve(unit, right)
        if np.abs(answer).max() > _ILL_CONDITIONED * np.abs(right).max():
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:
        answer = np.linalg.lstsq(unit, right, rcond=0.1 / _ILL_CONDITIONED)[0]
    return (answer.T / columns).T


def _trial_steps(jacobian: Floats, miss: Floats) -> Iterator[Floats]:
    """Newton's step and its halves, then Levenberg-Marquardt steps.

    The damped steps lead to the closest approach when there is no solution, which shows the
    target that is out of reach.
    """
    step = _solve_scaled(jacobian, miss)
    for halvings in range(5):
        yield step / 2**halvings
    normal = jacobian.T @ jacobian
    for power in range(-10, 5, 2):
        damping = 10.0**power * np.trace(normal) / len(normal)
        yield _solve_scaled(normal + damping * np.eye(len(normal)), jacobian.T @ miss)


def _follow(
    evaluate: Callable[[Floats], tuple[Floats, Floats]], start: Floats, step: Floats, along: Floats
) -> tuple[Floats, Floats, Floats]:
    """A line search: the whole step, or if that overshoots, a part that leaves little of the miss.

    `evaluate` gives the fitted values and the miss, whose product with `along` is 1 at the start.
    Returns the point reached, with those two.
    """
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(_BISECTIONS):
        point = start + share * step
        fitted, miss = evaluate(point)
        left = miss @ along
        if left >= _NEAR_ENOUGH[0] and (share == 1 or left <= _NEAR_ENOUGH[1]):
            break
        low, high = (share, high) if left > 0 else (low, share)
        share = (low + high) / 2
    return point, fitted, miss
