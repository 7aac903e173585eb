"""Tail areas of a weighted sum of independent responses, by the saddlepoint approximation.

The sum is S = sum_k a_k (r_k - p_k) + N. Each r_k is 1 with the probability p_k and else 0, and N
is normal with mean zero and variance X. The cumulant function of S is

    K(t) = sum_k [log(1 - p_k + p_k exp(t a_k)) - t a_k p_k] + X t^2 / 2.

For an observed s, let t solve K'(t) = s, u = sign(t) sqrt(2 (t s - K(t))) and v = t sqrt(K''(t)).
The tail beyond s is then nearly Phi(-|u + log(v / u) / u|), Barndorff-Nielsen's formula.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.fitting import special

NEGLIGIBLE_TILT = 0.02
"""A row whose |t a| is below this counts as normal. A p near 0.003 moves by 3% at most."""
_SETTLED = 1e-8
"""The relative miss of K'(t). The tail depends on it still less, since u is stationary there."""
_CLOSE = 1e-4
"""A last step within this share of t is taken by a Taylor series, which spares a pass."""
_LARGEST_EXPONENT = 600.0
"""Beyond it a tilted probability is as good as zero, and its reciprocal would overflow."""
_SEARCH_STEPS = 200
"""Enough to double out to any root and to halve the bracket down to it."""


def saddlepoint_p_values(observed: Floats, a: Floats, p: Floats, variance: Floats) -> Floats:
    """Twice the tail beyond `observed`, for each of K sums over the same responses.

    Shapes: a (K, rows), p (rows,). `variance` is all of each sum's, sum a^2 p (1 - p) + X.
    """
    found = np.ones(len(observed))
    if not len(own := np.flatnonzero((variance > 0) & (observed != 0))):
        return found
    # In units of the standard deviation, and with the observed value on the right.
    scale = np.copysign(variance[own] ** -0.5, observed[own])
    s, a = observed[own] * scale, a if len(own) == len(a) else a[own]
    is_explicit = np.abs(a) > np.abs(NEGLIGIBLE_TILT / (s * scale))[:, None]
    rows = np.flatnonzero(is_explicit.any(axis=0) & (p > 0) & (p < 1))
    a, p = a.take(rows, axis=1), p.take(rows)
    a *= is_explicit.take(rows, axis=1)
    a *= scale[:, None]
    normal = np.maximum(1 - a**2 @ (p * (1 - p)), 0.0)
    # At the edge of the support there is no saddlepoint, and the tail is that of one outcome.
    edge = normal < 1e-12
    edge[edge] = s[edge] >= (np.maximum(a[edge], 0).sum(axis=1) - a[edge] @ p) * (1 - 1e-9)
    found[own[edge]] = 2 * np.prod(np.where(a[edge] > 0, p, 1 - p), axis=1, where=a[edge] != 0)
    found[own[~edge]] = 2 * _tails(s[~edge], a[~edge] if edge.any() else a, p, normal[~edge])
    return np.minimum(found, 1.0)


def _tails(s: Floats, a: Floats, p: Floats, normal: Floats) -> Floats:
    t, at = _near_saddlepoints(s, a, p, normal)
    # log(1 - p + p exp(x)) is x + log(p / q), where q is the tilted probability.
    logs = np.log(np.divide(p, at.tilted, out=at.tilted), out=at.tilted)
    logs -= _negative_tilts(t, a)
    cumulant = logs.sum(axis=1) - t * (a @ p) + normal * t * t / 2
    step = np.where(at.is_close(t), at.step, 0.0)
    u = np.sqrt(np.maximum(2 * (t * s - cumulant) - at.miss * step, 0.0))
    with np.errstate(all="ignore"):
        v = (t + step) * np.sqrt(at.second + at.third * step)
        corrected = np.where((u > 1e-4) & (v > 0), u + np.log(v / u) / u, 0.0)
    # Near the edge the correction overshoots. Chernoff's bound always holds, and is exact there.
    return np.minimum(special.ndtr(-np.maximum(corrected, 0.0)), np.exp(-u * u / 2))


def _negative_tilts(t: Floats, a: Floats) -> Floats:
    tilts = a * -t[:, None]
    return np.minimum(tilts, _LARGEST_EXPONENT, out=tilts)


class _Tilt(NamedTuple):
    """The sums at some t."""

    tilted: Floats
    """The rows' tilted probabilities."""
    miss: Floats
    """K'(t) - s."""
    second: Floats
    """K''(t)."""
    third: Floats

    @property
    def step(self) -> Floats:
        """Halley's, or Newton's where the two are far apart."""
        with np.errstate(all="ignore"):
            newton = -self.miss / self.second
            bend = newton * self.third / (2 * self.second)
            return np.where(np.abs(bend) < 0.5, newton / (1 + bend), newton)

    def is_close(self, t: Floats) -> Mask:
        return np.abs(self.step) <= _CLOSE * t


def _near_saddlepoints(s: Floats, a: Floats, p: Floats, normal: Floats) -> tuple[Floats, _Tilt]:
    """Each t at which K'(t) is nearly s. The search is kept inside a bracket."""
    low, high, t, odds_against = np.zeros(len(s)), np.full(len(s), np.inf), s, (1 - p) / p
    at_zero = a @ p
    for count in range(1, _SEARCH_STEPS + 1):
        tilted = np.exp(tilts := _negative_tilts(t, a), out=tilts)
        tilted *= odds_against
        tilted += 1
        terms = a * np.reciprocal(tilted, out=tilted)
        miss, rest = terms.sum(axis=1) - at_zero + normal * t - s, a - terms
        variances = terms * rest
        rest -= terms
        at = _Tilt(
            tilted, miss, variances.sum(axis=1) + normal, np.einsum("kr,kr->k", variances, rest)
        )
        is_settled = at.is_close(t) | (np.abs(miss) <= _SETTLED * s)
        if is_settled.all() or count == _SEARCH_STEPS:
            break
        low, high, trial = np.where(miss < 0, t, low), np.where(miss < 0, high, t), t + at.step
        is_inside = (low < trial) & (trial < np.minimum(high, 2 * t))
        further = np.where(is_inside, trial, np.minimum((low + high) / 2, 2 * t))
        t = np.where(is_settled, t, further)
    return t, at


def largest_p_value(observed: Floats, largest_a: Floats, variance: Floats) -> Floats:
    """Bernstein's bound on that p-value, which needs only a bound on |a|."""
    size = np.abs(observed)
    with np.errstate(all="ignore"):
        return 2 * np.exp(-(size**2) / (2 * variance + 2 * largest_a * size / 3))
