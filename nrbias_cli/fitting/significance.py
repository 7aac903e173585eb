"""t tests, multiplicity corrections and joint tests."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.fitting.distributions import Df, f_p_value, t_critical, t_p_value
from nrbias_cli.fitting.terms import TermSpan

NOISE = 1e-7
"""A standard error this small, relative to what was subtracted, is rounding noise."""
_RANK_TOLERANCE = 1e-9
"""An eigenvalue of a correlation matrix this small, beside the largest, counts as zero."""

NO_ROWS = "no row with a weight has a value"
NO_REPLICATE = (
    "no standard error: the rows lie in one PSU, or it cannot be computed in every replicate"
)
NO_DF = "the domain leaves no degrees of freedom"
NO_VARIANCE = "the difference has no sampling variance, so it cannot be tested"
TOO_FEW = (
    "too few cases for a t test or interval, given how rare or skewed the variable is, so p_value "
    "may be too small"
)
NO_DIFFERENCE = "the difference is zero and has no variance, so there is nothing to test"


@dataclass(frozen=True)
class TTests:
    """Tests of H0: difference = 0. What cannot be computed is NaN, and `notes` says why."""

    difference: Floats
    se: Floats
    df: Df
    t: Floats
    p_value: Floats
    ci_low: Floats
    ci_high: Floats
    notes: list[str]

    @property
    def tested(self) -> Mask:
        return ~np.isnan(self.p_value)

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that tables of t tests share."""
        names = ("se", "t", "df", "p_value", "ci_low", "ci_high")
        return {name: getattr(self, name) for name in names} | {"note": self.notes}

    @property
    def interval_columns(self) -> dict[str, Any]:
        """The table columns of an estimate that has an interval but no test."""
        return {name: getattr(self, name) for name in ("se", "df", "ci_low", "ci_high")}


def t_tests(
    difference: Floats, se: Floats, df: Df, alpha: float, size: Floats | float = 0.0
) -> TTests:
    """t = difference / se, referred to Student's t on df, with intervals of level 1 - alpha.

    `size` is the magnitude of the estimates that were subtracted. A difference or a standard
    error that is rounding noise beside it is set to zero.
    """
    constant, zero = se <= NOISE * size, np.abs(difference) <= NOISE * size
    difference = np.where(zero & (constant | np.isnan(se)), 0.0, difference)
    se = np.where(constant, 0.0, se)
    t = difference / np.where(constant, np.nan, se)
    reasons = [
        np.isnan(difference),
        np.isnan(se),
        constant & zero,
        constant,
        np.broadcast_to(np.less_equal(df, 0), len(se)),
    ]
    notes = np.select(
        reasons, [NO_ROWS, NO_REPLICATE, NO_DIFFERENCE, NO_VARIANCE, NO_DF], ""
    ).tolist()
    margin = t_critical(alpha, df) * se
    return TTests(
        difference, se, df, t, t_p_value(t, df), difference - margin, difference + margin, notes
    )


def adjust_p_values(p: Floats, correction: str) -> Floats:
    """Correct the m p-values that are not NaN for multiplicity, as R's p.adjust does.

    Bonferroni multiplies each by m. Holm multiplies the i-th smallest by m - i + 1, and Benjamini
    and Hochberg by m / i, and both then restore the order.
    """
    order = np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))]
    ranked, count = p[order], len(order)
    if correction == "bonferroni":
        ranked = ranked * count
    elif correction == "holm":
        ranked = np.maximum.accumulate(ranked * np.arange(count, 0, -1))
    elif correction == "bh":
        ranked = np.minimum.accumulate((ranked * count / np.arange(1, count + 1))[::-1])[::-1]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(ranked, 1)
    return adjusted


def simes_p_value(p: Floats) -> float:
    """The p-value that all of m nulls hold: the least of m p_(i) / i (Simes 1986)."""
    adjusted = adjust_p_values(p, "bh")
    return float(np.nanmin(adjusted)) if (~np.isnan(adjusted)).any() else math.nan


class Wald(NamedTuple):
    """A joint test of H0: b = 0. The names are the columns of the tables."""

    chi2: float = math.nan
    df1: float = math.nan
    df2: float = math.nan
    f: float = math.nan
    p_value: float = math.nan
    f_satterthwaite: float = math.nan
    df1_satterthwaite: float = math.nan
    p_satterthwaite: float = math.nan
    note: str = ""

    @property
    def deciding_p(self) -> float:
        """The adjusted Wald test's p-value, or Satterthwaite's where that test does not exist."""
        return self.p_satterthwaite if math.isnan(self.p_value) else self.p_value


def wald_test(b: Floats, root: Floats, df: Df, working: Floats | None = None) -> Wald:
    """The adjusted Wald F of Kott's equation (5.1), and the Satterthwaite-adjusted F.

    The estimates b have the covariance V = root root'. chi2 = b' V^+ b on the rank df1 of V, and
    F = (df - df1 + 1) chi2 / (df df1). The Satterthwaite test matches two moments of b' W^-1 b. W
    is the `working` covariance, by default V's diagonal, and the rank is judged relative to it.
    If the estimates have their own degrees of freedom, the least is taken.
    """
    if not len(b):
        return Wald(note="there is nothing to test")
    if np.isnan(root).any() or np.isnan(b).any():
        return Wald(note=NO_REPLICATE)
    if (df := np.min(df).item()) <= 0:
        return Wald(note=NO_DF)
    se = np.sqrt(np.einsum("ij,ij->i", root, root))
    whitening = _whitening(working)
    if not se.any() or (whitening is None and not se.all()):
        return Wald(note=NO_VARIANCE)
    if whitening is not None:
        # In these coordinates nothing depends on which levels are the baselines.
        b, root = whitening @ b, whitening @ root
        se = np.ones(len(b))
    t = b / se
    if len(b) <= root.shape[1]:
        values, vectors = np.linalg.eigh(root @ root.T / np.outer(se, se))
    else:
        vectors, singular, _ = np.linalg.svd(root / se[:, None], full_matrices=False)
        values = singular**2
    kept = values > _RANK_TOLERANCE * values.max()
    rank, scores = int(kept.sum()), vectors[:, kept].T @ t

    approximate = satterthwaite(float(t @ t), values.sum(), np.sum(values**2), df)

    # With as many contrasts as df, V is singular by shortage of PSUs exactly when b lies outside
    # its span: a dependence among the contrasts themselves holds for b too.
    outside = t @ t - scores @ scores > 1e-6 * (t @ t)
    if rank > df or (outside and rank >= min(df, root.shape[1] - 1)):
        note = "more contrasts than degrees of freedom: only the Satterthwaite test exists"
        return Wald(
            f_satterthwaite=approximate[0],
            df1_satterthwaite=approximate[1],
            p_satterthwaite=approximate[2],
            note=note,
        )
    chi2 = float(np.sum(scores**2 / values[kept]))
    df2 = df - rank + 1
    f = chi2 / rank * (1.0 if math.isinf(df) else df2 / df)
    note = "a combination that has no variance is left out" if outside else ""
    return Wald(chi2, rank, df2, f, f_p_value(f, rank, df2), *approximate, note)


def single_wald_tests(tests: TTests) -> list[Wald]:
    """What `wald_test` gives for each difference alone: F is the square of t."""
    squares, dfs = (tests.t**2).tolist(), np.broadcast_to(tests.df, len(tests.t)).tolist()
    return [
        Wald(note=note) if math.isnan(p) else Wald(f, 1, df, f, p, f, 1.0, p)
        for f, df, p, note in zip(squares, dfs, tests.p_value.tolist(), tests.notes, strict=True)
    ]


def df_of(df: Df, items: Ints | slice | int) -> Df:
    """The degrees of freedom of some of the estimates."""
    return df[items] if isinstance(df, np.ndarray) else df


def _whitening(covariance: Floats | None) -> Floats | None:
    """A such that A W A' is the identity, if there is a W and it is positive definite."""
    if covariance is None or not (np.diag(covariance) > 0).all():
        return None
    scale = 1 / np.sqrt(np.diag(covariance))
    try:
        return np.linalg.inv(np.linalg.cholesky(covariance * np.outer(scale, scale))) * scale
    except np.linalg.LinAlgError:
        return None


def uncorrelated_combinations(root: Floats) -> Floats:
    """A such that A V A' is diagonal, with a line for each dimension of V = root root'."""
    scale = divide(np.array(1.0), np.linalg.norm(root, axis=1))
    vectors, singular, _ = np.linalg.svd(root * scale[:, None], full_matrices=False)
    return vectors[:, singular**2 > _RANK_TOLERANCE * singular[0] ** 2].T * scale


def term_tests(
    terms: Mapping[str, TermSpan],
    b: Floats,
    root: Floats,
    dfs: Mapping[str, float],
    working: Floats | None,
) -> dict[str, Wald]:
    """Wald tests that each term's coefficients in b are zero."""
    return {
        term: wald_test(
            b[at], root[at], dfs[term], None if working is None else working[np.ix_(at, at)]
        )
        for term, (at, _) in terms.items()
    }


def satterthwaite(
    quadratic: float, trace: float, trace_of_square: float, df: float
) -> tuple[float, float, float]:
    """F, its numerator df and p for a sum of chi-squares whose weights have these two sums."""
    f, df1 = float(quadratic / trace), float(trace**2 / trace_of_square)
    return f, df1, f_p_value(f, df1, df)


class RaoScott(NamedTuple):
    chi2: float = math.nan
    f: float = math.nan
    df1: float = math.nan
    df2: float = math.nan
    p_value: float = math.nan
    note: str = ""


def rao_scott(pearson: float, n: int, covariance: Floats, simple: Floats, df: float) -> RaoScott:
    """The second-order F for Pearson's statistic on proportions, on df1 and df1 df.

    The design effects are the eigenvalues of `covariance` relative to `simple`, which is n times
    the covariance of the same contrasts under simple random sampling.
    """
    if np.isnan(covariance).any() or df <= 0:
        return RaoScott(n * pearson, note=NO_REPLICATE if df > 0 else NO_DF)
    effects = np.linalg.solve(simple, covariance)
    if np.trace(effects) <= NOISE**2:
        return RaoScott(n * pearson, note=NO_VARIANCE)
    f, df1, _ = satterthwaite(pearson, np.trace(effects), np.sum(effects * effects.T), df)
    return RaoScott(n * pearson, f, df1, df1 * df, f_p_value(f, df1, df1 * df))
