"""Corrects a table's p-values for their number, counting a two-level variable as one test."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.fitting.significance import adjust_p_values
from nrbias_cli.results.table import Table

_MIRRORED = 1e-6
"""Two figures that agree to this relative error are one figure, computed twice."""


def mirror_pairs(
    variables: Iterable[Sequence[int]], differences: Floats, errors: Floats
) -> list[tuple[int, int]]:
    """The pairs of rows that are one test, among the rows of each variable.

    They are its only two levels, or its only two that vary, and their differences cancel. That
    holds for any two shares, and for two totals whose sum is fixed.
    """
    pairs = []
    for rows in variables:
        pair = rows if len(rows) == 2 else [row for row in rows if errors[row] > 0]
        if len(pair) == 2:
            first, second = pair
            scale = np.nan_to_num(errors[first])
            if _same(differences[first], -differences[second], scale) and _same(
                errors[first], errors[second], scale
            ):
                pairs.append((first, second))
    return pairs


def _same(first: float, second: float, scale: float) -> bool:
    both_blank = math.isnan(first) and math.isnan(second)
    return both_blank or math.isclose(first, second, rel_tol=_MIRRORED, abs_tol=_MIRRORED * scale)


class Families:
    """A table's tests, in families within which they are corrected."""

    def __init__(self, table: Table, difference: str, family: Sequence[str]) -> None:
        """`difference` names the tested column, and `family` the keys that a family shares."""
        others = [key.name for key in table.schema.keys if key.name != "level"]
        variables = table.groups(*others).values()
        pairs = mirror_pairs(variables, table.array(difference), table.array("se"))
        if "standardized_bias" in table.columns:
            # Beside a third level two shares differ in spread. The larger bias counts, by any name.
            sizes = np.abs(table.array("standardized_bias"))
            pairs = [(b, a) if sizes[b] > sizes[a] * (1 + _MIRRORED) else (a, b) for a, b in pairs]
        self.firsts, self.seconds = np.array(pairs, int).reshape(-1, 2).T
        self.families = list(table.groups(*family).values()) or [list(range(len(table)))]
        self.mirror: Mask = np.isin(np.arange(len(table)), self.seconds)

    def mirror_beside(self, flagged: Mask) -> Mask:
        """The rows that repeat a test, chosen so that a flagged row of a pair is the one kept.

        A relative condition can flag one share of two.
        """
        mirror, swapped = self.mirror.copy(), flagged[self.seconds] & ~flagged[self.firsts]
        mirror[self.firsts], mirror[self.seconds] = swapped, ~swapped
        return mirror

    def adjusted(self, p: Floats, correction: str) -> Floats:
        """The p-values corrected within each family. A blank stays blank, and does not count."""
        p, adjusted = np.where(self.mirror, np.nan, p), np.empty(len(p))
        for rows in self.families:
            adjusted[rows] = adjust_p_values(p[rows], correction)
        adjusted[self.seconds] = adjusted[self.firsts]
        return adjusted


def corrected(table: Table, correction: str, *family: str) -> Table:
    """A table of t tests of `difference`, with its columns p_adjusted and mirror filled."""
    families = Families(table, "difference", family)
    adjusted = families.adjusted(table.array("p_value"), correction)
    return table.with_columns(p_adjusted=adjusted, mirror=families.mirror)
