"""The tables `group_response` and `response_differences`, from the groups' indicators."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nrbias_cli.analyses.groups.contrasts import (
    Contrast,
    ContrastFamilies,
    Covariance,
    contrasts_of,
    tested_contrast,
)
from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.results.schemas.differences import (
    GROUP_RESPONSE,
    R_INDICATOR,
    RESPONSE_DIFFERENCES,
)
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.analyses import Test


class Indicator(NamedTuple):
    """One group's response rate or R-indicator."""

    group: str
    estimate: float = math.nan
    se: float = math.nan
    df: float = math.nan
    note: str = ""
    """Why it cannot be compared."""
    n: float = math.nan
    """The rows that a response rate is a share of."""


class ResponseDifferences:
    """Gathers the groups' indicators and their differences."""

    def __init__(self, options: Test) -> None:
        self._options = options
        self._groups, self._differences = map(TableBuilder, (GROUP_RESPONSE, RESPONSE_DIFFERENCES))

    def add(
        self,
        indicator: str,
        by: str,
        groups: Sequence[Indicator],
        covariance: Callable[[Contrast], Covariance] | None = None,
    ) -> None:
        """Add one indicator of some groups. Without a `covariance` they are independent.

        Chance alone lowers a small group's plain R-indicator, so only the adjusted one is tested.
        """
        keys = {"indicator": indicator, "by": by}
        for name, estimate, se, df, note, _ in groups:
            self._groups.add(**keys, domain=name, estimate=estimate, se=se, df=df, note=note)
        if indicator == R_INDICATOR:
            return
        for contrast in contrasts_of([group.group for group in groups]):
            chosen = [groups[group] for group in contrast.groups]
            figures = {
                name: np.array([[getattr(group, name)] for group in chosen], float)
                for name in ("estimate", "se", "df", "n")
            }
            figures["null_se"] = (
                _binomial_se(figures["estimate"], figures["n"]) * self._options.guard
            )
            obstacle = next((group.note for group in chosen if group.note), "")
            tests = tested_contrast(
                contrast,
                figures,
                [obstacle],
                self._options.alpha,
                covariance and covariance(contrast),
            )
            self._differences.add(**keys, **tests)

    def tables(self) -> list[Table]:
        """The two tables. The tests of one indicator share a correction."""
        groups, table = self._groups.table(), self._differences.table()
        if not len(table):
            return []
        families = ContrastFamilies(table, ["indicator"])
        p_adjusted = families.adjusted(table.array("p_value"), self._options.correction)
        flagged = p_adjusted < self._options.alpha
        table = table.with_columns(
            p_adjusted=p_adjusted, flagged=flagged, mirror=families.mirror_beside(flagged)
        )
        return [groups.sorted_by("indicator"), table.sorted_by("indicator")]


def _binomial_se(rates: Floats, n: Floats) -> Floats:
    """The rates' null standard errors: sqrt(p q / n), where p is their pooled rate.

    A small group in which everyone responded has no standard error of its own.
    """
    pooled = divide(np.sum(rates * n), np.sum(n), np.nan)
    return np.sqrt(divide(np.abs(pooled * (1 - pooled)), n, np.nan))
