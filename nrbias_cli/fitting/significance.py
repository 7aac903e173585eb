"""t tests, multiplicity corrections and joint tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide, first_of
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

    def part(self, span: slice, df: Df) -> TTests:
        """Some of the tests, whose degrees of freedom are `df`."""
        figures = {name: values[span] for name, values in vars(self).items() if name != "df"}
        return TTests(df=df, **figures)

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
    notes = first_of(
        (np.isnan(difference), NO_ROWS),
        (np.isnan(se), NO_REPLICATE),
        (constant & zero, NO_DIFFERENCE),
        (constant, NO_VARIANCE),
        (np.less_equal(df, 0), NO_DF),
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


def simes_p_values(p: Floats) -> Floats:
    """For each line of p, the p-value that its m nulls all hold: the least of m p_(i) / i.

    That is the test of Simes (1986). A NaN does not count.
    """
    counts = np.count_nonzero(~np.isnan(p), axis=-1, keepdims=True)
    scaled = np.sort(p) * counts / np.arange(1, p.shape[-1] + 1)
    return np.minimum(np.fmin.reduce(scaled, axis=-1, initial=np.nan), 1)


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
    return wald_tests(b[None], root[None], [df], working)[0]


def wald_tests(
    b: Floats, root: Floats, dfs: Sequence[Df], working: Floats | None = None
) -> list[Wald]:
    """`wald_test` of several sets of K estimates. Shapes: b (sets, K), root (sets, K, any)."""
    if not b.shape[1]:
        return [Wald(note="there is nothing to test")] * len(b)
    least = [df.min().item() if isinstance(df, np.ndarray | np.generic) else df for df in dfs]
    se, whitening = np.sqrt(np.einsum("sij,sij->si", root, root)), _whitening(working)
    notes = first_of(
        (np.isnan(se + b).any(axis=1), NO_REPLICATE),
        (np.less_equal(least, 0), NO_DF),
        (~(se.all(axis=1) if whitening is None else se.any(axis=1)), NO_VARIANCE),
    )
    walds, tested = [Wald(note=note) for note in notes.tolist()], np.flatnonzero(notes == "")
    if not len(tested):
        return walds
    if len(tested) < len(b):
        b, root, se = b[tested], root[tested], se[tested]
    if whitening is not None:
        # In these coordinates nothing depends on which levels are the baselines.
        b, root, se = b @ whitening.T, whitening @ root, np.ones(b.shape)
    of_tested = _of_standardized(b / se, root, se, [least[at] for at in tested])
    for at, wald in zip(tested, of_tested, strict=True):
        walds[at] = wald
    return walds


def _of_standardized(t: Floats, root: Floats, se: Floats, dfs: Sequence[float]) -> Iterator[Wald]:
    """The Wald test of each line of t, from the eigenvalues of its covariance matrix."""
    if t.shape[1] <= root.shape[2]:
        values, vectors = np.linalg.eigh(root @ root.swapaxes(1, 2) / (se[..., None] * se[:, None]))
    else:
        vectors, singular, _ = np.linalg.svd(root / se[..., None], full_matrices=False)
        values = singular**2
    kept = values > _RANK_TOLERANCE * values.max(axis=1, keepdims=True)
    squared_scores = np.einsum("sij,si->sj", vectors, t) ** 2 * kept
    squares = np.sum(t**2, axis=1)
    # With as many contrasts as df, V is singular by shortage of PSUs exactly when b lies outside
    # its span: a dependence among the contrasts themselves holds for b too.
    is_outside = squares - squared_scores.sum(axis=1) > 1e-6 * squares
    chi2s, ranks = divide(squared_scores, values * kept).sum(axis=1), kept.sum(axis=1)
    moments = np.column_stack([squares, values.sum(axis=1), np.sum(values**2, axis=1)])
    for chi2, rank, outside, df, (quadratic, trace, trace_of_square) in zip(
        chi2s.tolist(), ranks.tolist(), is_outside.tolist(), dfs, moments.tolist(), strict=True
    ):
        approximate = satterthwaite(quadratic, trace, trace_of_square, df)
        if rank > df or (outside and rank >= min(df, root.shape[2] - 1)):
            yield Wald(
                f_satterthwaite=approximate[0],
                df1_satterthwaite=approximate[1],
                p_satterthwaite=approximate[2],
                note="more contrasts than degrees of freedom: only the Satterthwaite test exists",
            )
        else:
            df2 = df - rank + 1
            f = chi2 / rank * (1.0 if math.isinf(df) else df2 / df)
            note = "a combination that has no variance is left out" if outside else ""
            yield Wald(chi2, rank, df2, f, f_p_value(f, rank, df2), *approximate, note)


def single_wald_test(tests: TTests, at: int) -> Wald:
    """What `wald_test` gives for one difference alone: F is the square of t."""
    if math.isnan(p := tests.p_value.item(at)):
        return Wald(note=tests.notes[at])
    f, df = tests.t.item(at) * tests.t.item(at), np.asarray(df_of(tests.df, at)).item()
    return Wald(f, 1, df, f, p, f, 1.0, p)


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
