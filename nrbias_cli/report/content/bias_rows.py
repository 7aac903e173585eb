"""The rows of the bias test, paired with those before weighting and ordered by how bad they are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from nrbias_cli.fitting.significance import NOISE
from nrbias_cli.report.content.rows import for_ranking, pair_with, rows_of
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results, StepTaken
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, FIXED, INCONCLUSIVE, SMALL, UNTESTED
from nrbias_cli.spec.root import UNADJUSTED

_WORST_FIRST = (BIASED, INCONCLUSIVE, SMALL, UNTESTED, FIXED)
_NOTABLE_GAP = 0.2
"""A gap from outside totals is notable above this share of both the bias and the tolerance."""


def after_weighting(results: Results, scheme: str = "", **equal: Any) -> list[Row]:
    """A scheme's rows, by default the main one's. Under `before`, each has its unadjusted row."""
    schemes = (scheme or results.main_scheme, UNADJUSTED)
    after, before = (rows_of(results, "bias", scheme=name, **equal) for name in schemes)
    pair_with(after, "before", before)
    return after


def in_tolerances(row: Row, column: str) -> float:
    """The size of one of a row's figures, as a multiple of its tolerance."""
    size = abs(row[column])
    if not size > 0:
        return 0.0
    return for_ranking(size / row["tolerance"]) if row["tolerance"] > 0 else math.inf


def size_in_sds(row: Row) -> float:
    size = abs(row["standardized_bias"])
    return for_ranking(size) if size > NOISE else 0.0


def badness(row: Row) -> tuple[int, bool, float]:
    """Sorts the worst first: by verdict, and then by size against the tolerance.

    The size is that of the bias from nonresponse, or of the largest that an inconclusive test does
    not rule out. Where no bias is found, the whole sample comes before its subgroups.
    """
    verdict = row["verdict"]
    size = in_tolerances(net_of_gap(row), "bias_bound" if verdict == INCONCLUSIVE else "bias")
    return _WORST_FIRST.index(verdict), bool(row["by"]) and verdict != BIASED, -size


def distinct(rows: Sequence[Row]) -> list[Row]:
    """The rows without their mirrors, which leaves one for each test."""
    return [row for row in rows if not row["mirror"]]


def tested(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] in verdicts.TESTED_VERDICTS]


def with_verdict(rows: Sequence[Row], verdict: str) -> list[Row]:
    return [row for row in rows if row["verdict"] == verdict]


def with_note(rows: Sequence[Row], note: str) -> list[Row]:
    return [row for row in rows if row["note"] == note]


def short_of_flag(results: Results, rows: Sequence[Row]) -> list[Row]:
    """The rows that are significant, and fail a condition of `test.flag`."""
    explained = verdicts.MOSTLY_TOTALS, verdicts.ONLY_THE_SHARE, verdicts.UNEVENLY_MISSING
    significant = [row for row in tested(rows) if row["p_adjusted"] < results.spec.test.alpha]
    return [row for row in significant if not row["flagged"] and row["note"] not in explained]


def exceeds_tolerance(row: Row) -> bool:
    """Whether even the near end of the interval for a row's bias exceeds the tolerance."""
    return bool(2 * abs(row["bias"]) - row["bias_bound"] > row["tolerance"])


def has_gap(row: Row) -> bool:
    """Whether outside totals make enough of a row's difference to be worth telling."""
    if row["note"] == verdicts.GAP_IS_TRIMMING:
        return False
    notable = abs(row["totals_gap"]) > _NOTABLE_GAP * max(abs(row["bias"]), row["tolerance"])
    return notable or row["note"] in (verdicts.MOSTLY_TOTALS, verdicts.HIDDEN_BY_TOTALS)


def net_of_gap(row: Row) -> Row:
    """The row with its bias cut to the part that comes from nonresponse."""
    if math.isnan(row["totals_gap"]) or row["note"] == verdicts.GAP_IS_TRIMMING:
        return row
    rest = row["bias"] - row["totals_gap"]
    share = rest / row["bias"] if row["bias"] else 1
    sizes = {name: row[name] * share for name in ("standardized_bias", "relative_bias")}
    return row | {"bias": rest, **sizes}


def judged_steps(results: Results) -> dict[int, StepTaken]:
    """The main scheme's steps that its verdicts go by, by their numbers."""
    steps = results.schemes[results.main_scheme]
    return {number: step for number, step in enumerate(steps, 1) if step.is_judged}


def weighted_on(results: Results, rows: Sequence[Row]) -> list[Row]:
    """The rows whose variable the main scheme uses, which makes a small bias weak evidence.

    That includes a copy of the variable, or classes of it, or a column that it is made from.
    """
    steps = judged_steps(results).values()
    used = results.spec.drawn_on_by(name for step in steps for name in step.variables)
    return [row for row in rows if row["variable"] in used]
