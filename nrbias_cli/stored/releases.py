"""Gives the rows of `bias` from releases 1.0 and 1.1 what a comparison needs and they lack."""

from __future__ import annotations

import math

from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import FIXED, INCONCLUSIVE, ONE_VALUE, UNTESTED

_FEW_HOLDERS = 10
"""With fewer holders of a trait expected to respond, or not to, a bias's se may be too small."""


def up_to_date(row: Row, alpha: float) -> Row:
    """The row, with a `null_se` and a `verdict`. `alpha` is its run's."""
    if "null_se" in row:
        return row
    if "bias_bound" in row:
        return row | {"null_se": _from_bound(row, alpha)}
    blanks = dict.fromkeys(("standardized_bias", "null_se"), math.nan)
    if row["se"] == 0 and row["bias"] == 0:
        has_one_value = row["reference_se"] == 0 and row["n_respondents"] < row["n"]
        return row | blanks | {"verdict": FIXED, "note": ONE_VALUE if has_one_value else ""}
    if math.isnan(row["p_value"]):
        return row | blanks | {"verdict": UNTESTED}
    return row | blanks | {"verdict": INCONCLUSIVE, "null_se": _from_counts(row)}


def _from_bound(row: Row, alpha: float) -> float:
    """Release 1.1 has bias_bound = |bias| + h + sqrt(h^2 + t^2 S^2), with h >= 0.

    So (bias_bound - |bias|) / t is never less than S, the larger of the se and the null se.
    """
    t = float(t_critical(min(2 * alpha, 1), row["df"]))
    return (row["bias_bound"] - abs(row["bias"])) / t if t > 0 else math.nan


def _from_counts(row: Row) -> float:
    """Release 1.0 has no guard, so a rare trait gets the null se of response at random.

    Its holders, of whom there are about (reference / reference_se)^2, then add sum w^2 q / p to the
    variance, which is reference_se^2 q / p. Other variables keep their own se.
    """
    p, size = row["n_respondents"] / row["n"], abs(row["reference"])
    if row["statistic"] == "mean" and 0 <= row["reference"] <= 1:
        size = min(size, 1 - size)
    if not (p and size**2 * min(p, 1 - p) < _FEW_HOLDERS * row["reference_se"] ** 2):
        return math.nan
    return float(row["reference_se"]) * math.sqrt((1 - p) / p)
