"""The table `bias_differences`, from the groups' rows of the bias test.

The rules are the bias test's own: what it does not judge is not compared, two mirrored levels are
one test, and the gap from outside totals raises no flag.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nrbias_cli.analyses.groups.contrasts import (
    Contrast,
    ContrastFamilies,
    Covariance,
    column,
    contrasts_of,
    tested_contrast,
)
from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.distributions import t_critical, t_p_value
from nrbias_cli.fitting.significance import NO_VARIANCE
from nrbias_cli.results import verdicts
from nrbias_cli.results.schemas import differences as notes
from nrbias_cli.results.table import Row, Schema, Table, TableBuilder
from nrbias_cli.spec.analyses import Flag, Test, quantile_level

_SAY_NOTHING_OF_RESPONSE = (verdicts.FIXED_BY_TOTALS, verdicts.ONLY_TOTALS, verdicts.ONE_VALUE)
"""The notes of fixed biases that cannot be compared. The others are truly zero."""


class Group(NamedTuple):
    name: str
    rows: Sequence[Row]
    """The group's rows of `bias`. All groups have the same estimates, in one order."""
    alpha: float
    """The level of the rows' intervals."""


class BiasDifferences:
    """Gathers the differences. They are corrected and flagged together, once all are known."""

    def __init__(self, schema: Schema, options: Test) -> None:
        self._rows, self._options = TableBuilder(schema), options
        self._meets_conditions: list[bool] = []

    def add(
        self,
        groups: Sequence[Group],
        covariance: Callable[[Contrast], Covariance] | None = None,
        **keys: object,
    ) -> None:
        """Add every contrast of some groups. Without a `covariance` they are independent."""
        null_se = np.array([_null_se(group) for group in groups])
        for contrast in contrasts_of([group.name for group in groups]):
            rows = [groups[group].rows for group in contrast.groups]
            by_estimate, bias = list(zip(*rows, strict=True)), column(rows, "bias")
            figures = {name: column(rows, name) for name in ("se", "df")}
            figures |= {"estimate": bias, "null_se": null_se[contrast.groups]}
            has_variance = np.fmax(figures["se"], figures["null_se"]).T > 0
            obstacles = list(map(_obstacle, by_estimate, has_variance.tolist()))
            tests = tested_contrast(
                contrast,
                figures,
                obstacles,
                self._options.alpha,
                covariance and covariance(contrast),
            )
            tests["note"] = [
                note or _remark(of_estimate)
                for note, of_estimate in zip(tests["note"], by_estimate, strict=True)
            ]
            if contrast.baseline:
                # A row that is withheld gives no figure at all.
                is_shown = np.array(obstacles) != verdicts.SUPPRESSED
                tests["baseline_bias"], tests["bias"] = np.where(is_shown, bias, np.nan)
            gap = contrast.coefficients @ np.array([list(map(_gap, group)) for group in rows])
            gap[(gap == 0) | np.isnan(tests["difference"])] = np.nan
            self._rows.add(**keys, **tests, totals_gap=gap)
            least = np.max([_least_to_flag(group, self._options.flag) for group in rows], axis=0)
            self._meets_conditions += (abs(tests["difference"]) * contrast.span >= least).tolist()

    def judged(self) -> Table:
        """The table with its flags. The tests of one scheme and statistic share a correction."""
        table, options, family = self._rows.table(), self._options, ("scheme", "statistic")
        if not len(table):
            return table
        families = ContrastFamilies(table, family)
        p_adjusted = families.adjusted(table.array("p_value"), options.correction)
        rest = table.array("difference") - np.nan_to_num(table.array("totals_gap"))
        p_rest = t_p_value(divide(rest, table.array("guarded_se"), np.nan), table.array("df"))
        only_totals = families.adjusted(p_rest, options.correction) >= options.alpha
        significant, is_large = p_adjusted < options.alpha, np.array(self._meets_conditions)
        flagged = significant & is_large & ~only_totals
        note = np.array(table.columns["note"], object)
        note[significant & ~is_large] = notes.SHORT_OF_FLAG
        note[significant & only_totals] = notes.MOSTLY_GAPS
        return table.with_columns(
            p_adjusted=p_adjusted,
            flagged=flagged,
            mirror=families.mirror_beside(flagged),
            note=note,
        ).sorted_by(*family)


def _null_se(group: Group) -> Floats:
    """The rows' null standard errors.

    Among tied values a quantile moves by jumps, which its se understates. So for a quantile the
    longer arm of Woodruff's interval, over t, counts too.
    """
    bias, low, high, df, null_se = (
        column([group.rows], name)[0] for name in ("bias", "ci_low", "ci_high", "df", "null_se")
    )
    is_quantile = [quantile_level(row["statistic"]) is not None for row in group.rows]
    of_arm = np.maximum(bias - low, high - bias) / t_critical(group.alpha, df)
    return np.where(is_quantile, np.fmax(null_se, of_arm), null_se)


def _obstacle(rows: Sequence[Row], has_variance: Sequence[bool]) -> str:
    """Why the groups' biases in one estimate cannot be compared, or nothing."""
    for note in (verdicts.SUPPRESSED, notes.NOT_IN_RUN):
        if any(row["note"] == note for row in rows):
            return note
    for row, varies in zip(rows, has_variance, strict=True):
        if row["verdict"] == verdicts.UNTESTED or row["note"] in _SAY_NOTHING_OF_RESPONSE:
            return f"{notes.NOT_COMPARABLE}: {row['note']}"
        if row["verdict"] != verdicts.FIXED and not varies:
            return f"{notes.NOT_COMPARABLE}: {NO_VARIANCE}"
    return notes.ALL_FIXED if all(row["verdict"] == verdicts.FIXED for row in rows) else ""


def _remark(rows: Sequence[Row]) -> str:
    """How to read a difference that was tested."""
    if any(row["note"] == verdicts.UNEVENLY_MISSING for row in rows):
        return verdicts.UNEVENLY_MISSING
    has_factor = any(row.get("judged_at_step", math.nan) >= 0 for row in rows)
    return notes.WITHOUT_FACTORS if has_factor else ""


def _gap(row: Row) -> float:
    """The part of a bias that outside totals make, or NaN where that cannot be told."""
    if "totals_gap" not in row or row["note"] == verdicts.GAP_IS_TRIMMING:
        return math.nan
    return 0.0 if math.isnan(row["totals_gap"]) else float(row["totals_gap"])


def _least_to_flag(rows: Sequence[Row], rule: Flag) -> Floats:
    """The least difference that `test.flag` lets be flagged, going by one group's figures."""

    def figure(name: str) -> Floats:
        return np.abs(column([rows], name)[0])

    least = np.fmax(rule.min_bias or 0, (rule.min_relative_bias or 0) * figure("reference"))
    sd = divide(figure("bias"), figure("standardized_bias"))
    least = np.fmax(least, (rule.min_standardized_bias or 0) * sd)
    least[figure("n_respondents") < (rule.min_respondents or 0)] = np.inf
    if rule.max_cv:
        least[figure("estimate_se") > rule.max_cv * figure("estimate")] = np.inf
    return least
