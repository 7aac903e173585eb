"""The rows of `bias` as every summary takes them, and the tables that sum up tests."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.results.schemas.bias import SUMMARY
from nrbias_cli.results.schemas.items import ITEM_SUMMARY
from nrbias_cli.results.table import Row, Table, TableBuilder
from nrbias_cli.results.verdicts import (
    MISSING_IN_TOTAL,
    TESTED_VERDICTS,
    TRIMMED_AFTER_A_FACTOR,
    VERDICTS,
)


def like_for_like(bias: Table, by_step: Table | None) -> Table:
    """`bias`, with the figures of the step at which a row was judged, if that is not the last."""
    if by_step is None or "judged_at_step" not in bias.columns:
        return bias
    columns, at_step = (
        {n: list(values) for n, values in bias.columns.items()},
        by_step.groups("scheme", "step"),
    )
    for (scheme,), rows in bias.groups("scheme").items():
        for place, row in enumerate(rows):
            if math.isnan(step := columns["judged_at_step"][row]):
                continue
            earlier = at_step[scheme, step][place]
            is_overruled = columns["note"][row] == TRIMMED_AFTER_A_FACTOR
            kept = ("verdict", "note") if is_overruled else ()
            for name in columns.keys() & by_step.columns.keys() - {*kept}:
                columns[name][row] = by_step.columns[name][earlier]
    return bias.with_columns(**columns)


def is_below(rate: Any, threshold: float) -> Any:
    """Whether a response rate, or each of several, is below a threshold by more than rounding."""
    return rate < threshold * (1 - 1e-12)


def summary_of(bias: Table, alpha: float, design_effects: Mapping[str, float]) -> Table:
    """A row for each scheme and statistic of `bias`. `design_effects` is by scheme."""
    summary, bias = TableBuilder(SUMMARY), _sized_alike(bias)
    for (scheme, statistic), rows in bias.groups("scheme", "statistic").items():
        figures = _summed_up(bias.take(rows), alpha)
        summary.add(
            scheme=scheme, statistic=statistic, design_effect=design_effects[scheme], **figures
        )
    return summary.table()


def _sized_alike(bias: Table) -> Table:
    """`bias` without the sizes of an estimate that one scheme lacks, so that all sum up the same.

    A scheme that has no size at all takes nothing from the others.
    """
    sizes = {name: bias.array(name) for name in ("relative_bias", "standardized_bias")}
    is_partial = bias.array("note") == MISSING_IN_TOTAL
    sizes["standardized_bias"][is_partial] = np.nan
    by_statistic: dict[str, list[list[int]]] = {}
    for (_, statistic), rows in bias.groups("scheme", "statistic").items():
        by_statistic.setdefault(statistic, []).append(rows)
    for values in sizes.values():
        for places in map(np.array, by_statistic.values()):
            lacking = np.isnan(values[places])
            values[places[:, lacking[~lacking.all(axis=1)].any(axis=0)]] = np.nan
    return bias.with_columns(**sizes)


def item_summary_of(item_bias: Table, alpha: float) -> Table:
    summary = TableBuilder(ITEM_SUMMARY)
    for (item,), rows in item_bias.groups("item").items():
        summary.add(item=item, **_summed_up(item_bias.take(rows), alpha))
    return summary.table()


def _summed_up(every: Table, alpha: float) -> Row:
    tests = every.take(np.flatnonzero(~every.array("mirror")).tolist())
    counts = Counter(tests.columns["verdict"])
    tested = sum(counts[verdict] for verdict in TESTED_VERDICTS)
    significant = int((tests.array("p_adjusted") < alpha).sum())
    flagged, relative = sum(tests.columns["flagged"]), _sizes(every.array("relative_bias"))
    standardized = tests.array("standardized_bias")
    return {
        "estimates": len(tests),
        "tested": tested,
        "significant": significant,
        "flagged": flagged,
        "mean_abs_relative_bias": relative.mean(),
        "median_abs_relative_bias": np.median(relative),
        "max_abs_relative_bias": relative.max(),
        "share_significant": significant / tested if tested else math.nan,
        "share_flagged": flagged / tested if tested else math.nan,
        "mean_abs_standardized_bias": _sizes(standardized).mean(),
        "max_abs_standardized_bias": _sizes(standardized).max(),
        **{verdict: counts[verdict] for verdict in VERDICTS},
    }


def _sizes(values: Floats) -> Floats:
    """The absolute values that are not blank, or one blank if there are none."""
    known = values[~np.isnan(values)]
    return np.abs(known) if len(known) else np.array([np.nan])
