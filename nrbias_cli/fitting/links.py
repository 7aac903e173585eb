"""The monotone functions a(t) of calibration, and the mean functions f(t) of regression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats


@dataclass(frozen=True)
class Link:
    value: Callable[[Floats], Floats]
    """a(t). It may overwrite t."""
    slope: Callable[[Floats], Floats]
    """a'(t), from a(t)."""
    inverse: Callable[[float], float]
    lower: float = -math.inf
    upper: float = math.inf
    least_predictor: float = -math.inf
    """The t above which a(t) exists."""

    @property
    def is_linear(self) -> bool:
        return math.isinf(self.lower)

    def start(self, typical: float) -> float:
        """The t at which a is `typical`, or 0 if it never is."""
        return self.inverse(typical) if self.lower < typical < self.upper else 0.0


def _exp(t: Floats) -> Floats:
    return np.exp(t, out=t)


def _expit(t: Floats) -> Floats:
    np.exp(np.negative(t, out=t), out=t)
    t += 1
    return np.reciprocal(t, out=t)


def bounded(lower: float | None, upper: float | None) -> Link:
    """(L + exp t) / (1 + exp(t) / U), which is L + (U - L) expit(t - log U)."""
    assert lower is not None and upper is not None
    return Link(
        lambda t: lower + (upper - lower) * _expit(t - math.log(upper)),
        lambda a: (a - lower) * (upper - a) / (upper - lower),
        lambda a: math.log(upper * (a - lower) / (upper - a)),
        lower,
        upper,
    )


IDENTITY = Link(lambda t: t, np.ones_like, lambda a: a)
EXPONENTIAL = Link(_exp, lambda a: a, math.log, 0)
EXPIT = Link(_expit, lambda p: p * (1 - p), lambda p: math.log(p / (1 - p)), 0, 1)

CALIBRATION = {
    "linear": Link(lambda t: t + 1, np.ones_like, lambda a: a - 1),
    "raking": EXPONENTIAL,
    "logistic": Link(lambda t: _exp(t) + 1, lambda a: a - 1, lambda a: math.log(a - 1), 1),
    "empirical_likelihood": Link(
        lambda t: np.where(t > -1, 1 / (1 + t), np.nan),
        lambda a: -a * a,
        lambda a: 1 / a - 1,
        0,
        least_predictor=-1,
    ),
}
FAMILIES = {"linear": IDENTITY, "logistic": EXPIT, "poisson": EXPONENTIAL}
