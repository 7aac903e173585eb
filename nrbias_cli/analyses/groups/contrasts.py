"""Tests of differences between groups (Lohr, Riddles and Morganstein 2016, section 5).

A contrast D = sum c_g t_g of the groups' estimates is one group's less the baseline's, or their
least-squares slope. Its variance V comes from their covariances, or is sum c_g^2 se_g^2 if the
groups are independent. A group's se is too small when a rare trait's few holders all happen to
respond. So with S_g the larger of its se and its null se, D is tested with the variance

    V + sum c_g^2 (S_g^2 - se_g^2).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.analyses.multiplicity import Families
from nrbias_cli.common.arrays import Floats, Mask, divide
from nrbias_cli.common.words import NUMBER
from nrbias_cli.fitting.distributions import Df
from nrbias_cli.fitting.significance import t_tests
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.results.columns import TREND
from nrbias_cli.results.table import Row, Table


class Contrast(NamedTuple):
    domain: str
    baseline: str
    groups: list[int]
    """The positions of the groups that it is made of. A baseline comes first."""
    coefficients: Floats
    span: float = 1.0
    """What turns it into a difference between two groups: for a trend, the range of the values."""

    def of(self, by_group: Sequence[Quantity]) -> Quantity:
        """The contrast of estimates that carry their variation."""
        total = Quantity(np.zeros(len(by_group[0])), {})
        for group, c in zip(self.groups, self.coefficients, strict=True):
            total -= scaled(by_group[group], np.array([-c]))
        return total


def scaled(estimates: Quantity, factors: Floats) -> Quantity:
    """The estimates times one factor, or times a factor each."""
    variation = {source: part * factors[:, None] for source, part in estimates.variation.items()}
    return Quantity(estimates.value * factors, variation)


def contrasts_of(names: Sequence[str]) -> list[Contrast]:
    """Each group against the first. If their names are numbers, the slope on those too."""
    contrasts = [
        Contrast(name, names[0], [0, group], np.array([-1.0, 1.0]))
        for group, name in enumerate(names[1:], 1)
    ]
    if all(map(NUMBER.fullmatch, names)):
        values = np.array(names, float)
        if 0 < (span := float(np.ptp(values))) < np.inf:
            x = values - values.mean()
            contrasts.append(
                Contrast(TREND, "", np.flatnonzero(x).tolist(), x[x != 0] / (x @ x), span)
            )
    return contrasts


class Covariance(NamedTuple):
    """What is known of a contrast whose groups lie in one sample."""

    se: Floats
    df: Df
    """The degrees of freedom of the groups' rows together."""


def column(groups: Sequence[Sequence[Row]], name: str) -> Floats:
    """One figure of each group's rows. Shape (groups, K)."""
    return np.array([[row[name] for row in rows] for rows in groups], float)


def tested_contrast(
    contrast: Contrast,
    figures: Mapping[str, Floats],
    obstacles: Sequence[str],
    alpha: float,
    covariance: Covariance | None,
) -> dict[str, Any]:
    """The columns of one contrast's tests, for K estimates.

    `figures` are the `estimate`, `se`, `null_se` and `df` in the contrast's groups, each of shape
    (groups, K). An estimate with an obstacle gets that as its note, and no test. The degrees of
    freedom are Satterthwaite's, and at most those of the groups' rows together.
    """
    c, dfs = contrast.coefficients[:, None], figures["df"]
    variances, null_variances = (c * figures["se"]) ** 2, (c * figures["null_se"]) ** 2
    if_independent = variances.sum(axis=0)
    terms = divide(divide(variances, if_independent) ** 2, dfs).sum(axis=0)
    df = np.where(terms > 0, divide(np.array(1.0), terms), dfs.min(axis=0))
    se = np.sqrt(if_independent)
    if covariance:
        se, df = covariance.se, np.minimum(df, covariance.df)
    unseen = np.fmax(null_variances - variances, 0).sum(axis=0)
    difference = (c * figures["estimate"]).sum(axis=0)
    is_tested = np.array(obstacles) == ""
    tests = t_tests(difference, np.where(is_tested, np.sqrt(se**2 + unseen), np.nan), df, alpha)
    return {
        "domain": contrast.domain,
        "baseline": contrast.baseline,
        "difference": difference,
        "se": se,
        "df": df,
        "p_value": tests.p_value,
        "guarded_se": tests.se,
        "ci_low": tests.ci_low,
        "ci_high": tests.ci_high,
        "note": [ours or theirs for ours, theirs in zip(obstacles, tests.notes, strict=True)],
    }


class ContrastFamilies(Families):
    """The trend over two groups is their difference again, and counts as no further test."""

    def __init__(self, table: Table, family: Sequence[str]) -> None:
        super().__init__(table, "difference", family)
        others = [key.name for key in table.schema.keys if key.name not in ("domain", "baseline")]
        self._originals = np.arange(len(table))
        for first, *rest in table.groups(*others).values():
            if len(rest) == 1 and not table.columns["baseline"][rest[0]]:
                self._originals[rest[0]] = first
        self._repeats = self._originals != np.arange(len(table))

    def mirror_beside(self, flagged: Mask) -> Mask:
        return super().mirror_beside(flagged) | self._repeats

    def adjusted(self, p: Floats, correction: str) -> Floats:
        counted = np.where(self._repeats, np.nan, p)
        # Release 1.0 gives a null se for only the rarer of two mirrored totals.
        counted[self.firsts] = np.fmax(counted[self.firsts], counted[self.seconds])
        return np.where(np.isnan(p), np.nan, super().adjusted(counted, correction)[self._originals])
