"""Tail areas of a weighted sum of independent responses, by the saddlepoint approximation.

The sum is S = sum_k a_k (r_k - p_k) + N. Each r_k is 1 with the probability p_k and else 0, and N
is normal with mean zero and variance X. If rows respond in clusters that multiply the variance of
the first part by d, the cumulant function of S is taken to be

    K(t) = sum_k [log(1 - p_k + p_k exp(d t a_k)) - d t a_k p_k] / d + X t^2 / 2.

For an observed s, let t solve K'(t) = s, u = sign(t) sqrt(2 (t s - K(t))) and v = t sqrt(K''(t)).
Barndorff-Nielsen's r* = u + log(v / u) / u is then nearly a standard normal deviate.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from nrbias_cli.common.arrays import Floats, divide

NEGLIGIBLE_TILT, _FAR = 0.02, 3.0
"""A row whose |t a| is below the first counts as normal, where t is that of a sum which lies at
most _FAR standard deviations out. A p near 0.003 moves by 3% at most."""
_SETTLED = 1e-8
"""The relative miss of K'(t). The tail depends on it still less, since u is stationary there."""
_CLOSE = 0.02
"""A last step that changes no t a by more than this, and t by no larger a share, is taken by a
Taylor series, which spares a pass. It seldom moves p by as much as 0.01% of itself."""
_LARGEST_EXPONENT = 600.0
"""Beyond this, a tilted probability is as good as zero, and its reciprocal would overflow."""
_FACTORS, _MODERATE = 32, (1e-9, 1e9)
"""So many numbers within these limits have a product in range, and one logarithm serves them."""
_SEARCH_STEPS = 200
"""Enough steps to double out to any root and to halve the bracket down to it."""


def saddlepoint_deviates(
    observed: Floats, a: Floats, p: Floats, variance: Floats, d: Floats
) -> Floats:
    """|r*| at the `observed` value of each of K sums.

    Shapes: a (K, rows), and p the same, or one line for all. `variance` is all of each sum's,
    d sum a^2 p (1 - p) + X.
    """
    deviates = np.zeros(len(observed))
    tested = np.flatnonzero((variance > 0) & (observed != 0))
    if not len(tested):
        return deviates
    # The sum acts as the mean of 1 / d sums without clusters. One of those is taken in units of its
    # standard deviation, and with the observed value on the right.
    d = d[tested]
    scale = np.copysign(np.sqrt(d / variance[tested]), observed[tested])
    s, a = observed[tested] * scale, a if len(tested) == len(a) else a[tested]
    least = np.abs(NEGLIGIBLE_TILT / (np.minimum(s, _FAR) * scale))[:, None]
    p = _lines(np.atleast_2d(p), tested)
    is_random = (p > 0) & (p < 1)
    is_explicit = ((a > least) | (a < -least)) & is_random
    rows = np.flatnonzero(is_explicit.any(axis=0))
    a, p = a.take(rows, axis=1), np.where(is_random, p, 0.5).take(rows, axis=1)
    a *= is_explicit.take(rows, axis=1)
    a *= scale[:, None]
    normal = np.maximum(1 - _dot(a**2, p * (1 - p)), 0.0)
    # At the edge of the support there is no saddlepoint, and the tail is that of one outcome.
    edge = normal < 1e-12
    largest = np.maximum(a[edge], 0).sum(axis=1) - _dot(a[edge], _lines(p, edge))
    edge[edge] = s[edge] >= largest * (1 - 1e-9)
    at_edge = np.where(a[edge] > 0, _lines(p, edge), 1 - _lines(p, edge))
    log_chance = np.sum(np.log(at_edge), axis=1, where=a[edge] != 0) / d[edge]
    deviates[tested[edge]] = -special.ndtri_exp(log_chance)
    if edge.any():
        a, p = a[~edge], _lines(p, ~edge)
    u, v = _roots(s[~edge], a, p, normal[~edge]) / np.sqrt(d[~edge])
    with np.errstate(all="ignore"):
        corrected = np.where((u > 1e-4) & (v > 0), u + np.log(v / u) / u, 0.0)
    # Near the edge the correction overshoots. Chernoff's bound always holds, and is exact there.
    deviates[tested[~edge]] = np.maximum(corrected, -special.ndtri_exp(-u * u / 2))
    return np.maximum(deviates, 0.0)


def _lines(p: Floats, chosen: Floats) -> Floats:
    """The p of some of the sums. A single line serves them all."""
    return p if len(p) == 1 else p[chosen]


def _dot(a: Floats, p: Floats) -> Floats:
    return a @ p[0] if len(p) == 1 else np.einsum("kr,kr->k", a, p)


def _roots(s: Floats, a: Floats, p: Floats, normal: Floats) -> Floats:
    """u and v of each sum. Its t is sought inside a bracket, and it then leaves the loop."""
    roots, left = np.empty((2, len(s))), np.arange(len(s))
    low, high, t, at_zero = np.zeros(len(s)), np.full(len(s), np.inf), s, _dot(a, p)
    reach = divide(np.array(_CLOSE), np.abs(a).max(axis=1, initial=0), np.inf)
    for steps_left in range(_SEARCH_STEPS, -1, -1):
        ratios, slope, second, third = _tilted(t, a, p)
        miss, second = slope - at_zero + normal * t - s, second + normal
        step = _halley_step(miss, second, third)
        is_close = np.abs(step) <= np.minimum(reach, _CLOSE * t)
        done = is_close | (np.abs(miss) <= _SETTLED * s) | (not steps_left)
        if done.any():
            ended = slice(None) if done.all() else done
            cumulant = (
                _log_sums(t[ended], a[ended], ratios[ended])
                + (normal * t / 2 - at_zero)[ended] * t[ended]
            )
            last = np.where(is_close, step, 0.0)
            gain = t * s - last * (miss + last * (second / 2 + last * third / 6))
            roots[0, left[ended]] = np.sqrt(2 * np.maximum(gain[ended] - cumulant, 0))
            roots[1, left[ended]] = ((t + last) * np.sqrt(np.maximum(second + last * third, 0)))[
                ended
            ]
        if done.all():
            break
        low, high, trial = np.where(miss < 0, t, low), np.where(miss < 0, high, t), t + step
        is_inside = (low < trial) & (trial < np.minimum(high, 2 * t))
        t = np.where(is_inside, trial, np.minimum((low + high) / 2, 2 * t))
        if done.any():
            state = left, s, a, normal, at_zero, reach, low, high, t
            left, s, a, normal, at_zero, reach, low, high, t = (part[~done] for part in state)
            p = _lines(p, ~done)
    return roots


def _tilted(t: Floats, a: Floats, p: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """p / q for the tilted probabilities q, and the first three cumulants of sum a r under them."""
    ratios = np.exp(tilts := _negative_tilts(t, a), out=tilts)
    ratios *= 1 - p
    ratios += p
    means = a * p
    means /= ratios
    rest = a - means
    variances = means * rest
    rest -= means
    return ratios, means.sum(axis=1), variances.sum(axis=1), np.einsum("kr,kr->k", variances, rest)


def _negative_tilts(t: Floats, a: Floats) -> Floats:
    tilts = a * -t[:, None]
    return np.minimum(tilts, _LARGEST_EXPONENT, out=tilts)


def _halley_step(miss: Floats, second: Floats, third: Floats) -> Floats:
    """Halley's step towards K'(t) = s, or Newton's where the two are far apart."""
    with np.errstate(all="ignore"):
        newton = -miss / second
        bend = newton * third / (2 * second)
        return np.where(np.abs(bend) < 0.5, newton / (1 + bend), newton)


def _log_sums(t: Floats, a: Floats, ratios: Floats) -> Floats:
    """sum log(1 - p + p exp(t a)), whose terms are t a + log(p / q)."""
    if _MODERATE[0] < ratios.min(initial=1) and ratios.max(initial=1) < _MODERATE[1]:
        starts = np.arange(0, ratios.shape[1], _FACTORS)
        return np.log(np.multiply.reduceat(ratios, starts, axis=1)).sum(axis=1) + t * a.sum(axis=1)
    return np.sum(np.log(ratios) - _negative_tilts(t, a), axis=1)


def least_deviates(observed: Floats, largest_a: Floats, variance: Floats) -> Floats:
    """A little less than |r*|, by Bernstein's inequality, which needs only a bound on d |a|."""
    size = np.abs(observed)
    return divide(size, np.sqrt(variance + largest_a * size / 3))
