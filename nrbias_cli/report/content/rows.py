"""Rows of results as reports use them: each knows its labels, and whether it is a percentage."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence, Set
from functools import cache
from operator import itemgetter
from typing import Any

from nrbias_cli.common.labels import Labels
from nrbias_cli.report.content.figures import power_for, size_of_figures
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row, Schema
from nrbias_cli.results.verdicts import SUPPRESSED

_SHARE_A_UNIT = ("scheme", "variable", "outcome", "statistic", "by", "domain")
"""Rows that agree in these keys, as a variable's levels do, are given in one power of ten."""


def described(row: Row, labels: Labels, zero_one_variables: Set[str] = frozenset()) -> Row:
    """Add the keys `labels`, `is_share` and `power` to a row, and return it."""
    is_zero_one = row.get("variable", row.get("outcome")) in zero_one_variables
    is_category = "variable" in row and bool(row.get("level"))
    row["is_share"] = (is_zero_one or is_category) and row.get("statistic", "mean") == "mean"
    row["labels"], row["power"] = labels, 0
    return row


def rows_of(results: Results, table: str, **equal: Any) -> list[Row]:
    """A table's rows that have the given values, `described`.

    A variable's very large or small figures are given in a `power` of ten, which its label names.
    The rows are copies, to which a caller may add keys.
    """
    key = (table, *equal.items())
    if key not in results.reported_rows:
        results.reported_rows[key] = _described_rows(results, table, equal)
    return [row.copy() for row in results.reported_rows[key]]


def _described_rows(results: Results, table: str, equal: Row) -> list[Row]:
    compared = results.compared if table == "bias" else None
    rows = compared.rows(**equal) if compared else results.rows(table, **equal)
    if table in results.tables:
        _put_in_order(rows, results.tables[table].schema, results.labels)
    alike: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        described(row, results.labels, results.zero_one_variables)
        if ("variable" in row or "outcome" in row) and not row["is_share"]:
            alike.setdefault(tuple(map(row.get, _SHARE_A_UNIT)), []).append(row)
    for group in alike.values():
        power = power_for(max(map(size_of_figures, group)))
        for row in group:
            row["power"] = power
    return rows


def _put_in_order(rows: list[Row], schema: Schema, labels: Labels) -> None:
    """Sort the rows that differ only in their level, and then likewise for their domain."""
    keys = [key.name for key in schema.keys]
    for term, cell in (("variable", "level"), ("term", "level"), ("by", "domain")):
        if term not in keys or cell not in keys:
            continue
        groups: dict[Any, list[int]] = {}
        for at, others in enumerate(map(itemgetter(*(k for k in keys if k != cell)), rows)):
            groups.setdefault(others, []).append(at)
        ranking = cache(lambda name: _ranking(labels.columns(name), labels))
        for places in (places for places in groups.values() if places[1:]):
            rank = ranking(rows[places[0]][term])
            ordered = sorted((rows[at] for at in places), key=lambda row: rank(row[cell]))
            for at, row in zip(places, ordered, strict=True):
                rows[at] = row


def in_report_order(rows: list[Row], key: str, columns: Sequence[str], labels: Labels) -> list[Row]:
    """Rows whose `key` names a cell of some columns. Those that name none, as a whole, go first."""
    rank = _ranking(columns, labels)
    return sorted(rows, key=lambda row: rank(row[key]))


def _ranking(columns: Sequence[str], labels: Labels) -> Callable[[str], list[int]]:
    """The function from a cell's name to the places of its levels in their columns."""
    ranks = [{level: at for at, level in enumerate(labels.levels.get(c, ()))} for c in columns]

    @cache
    def rank(cell: str) -> list[int]:
        levels = labels.split(columns, cell)
        return [of_column[level] for of_column, level in zip(ranks, levels or (), strict=False)]

    return rank


def pair_with(rows: Sequence[Row], key: str, others: Sequence[Row]) -> None:
    """Each row gets, under `key`, the row of another scheme about the same estimate."""
    for row, other in zip(rows, others, strict=True):
        row[key] = other


def stated(rows: Sequence[Row], name: str) -> list[Row]:
    """The rows that have a figure in this column."""
    return [row for row in rows if not math.isnan(row[name])]


def trusted(rows: Sequence[Row]) -> list[Row]:
    """The distinct tests whose p-values can be trusted."""
    return [row for row in stated(rows, "p_value") if not (row["mirror"] or row["too_few"])]


def significant(results: Results, rows: Sequence[Row]) -> list[Row]:
    """The rows that are significant after the correction, with the strongest evidence first."""
    below_alpha = [row for row in rows if row["p_adjusted"] < results.spec.test.alpha]
    return sorted(below_alpha, key=size_of_t, reverse=True)


def for_ranking(figure: float) -> float:
    """A figure without its rounding noise, so that equal rows keep their table's order."""
    return float(f"{figure:.8g}")


def size_of_t(row: Row) -> float:
    """A row's |t|, for ranking. A difference without a test stands out most, unless it is zero."""
    if not math.isnan(row["t"]):
        return for_ranking(abs(row["t"]))
    return math.inf if abs(row["difference"]) > 0 else 0.0


def is_suppressed(row: Row) -> bool:
    """Whether a row's figures are withheld to protect confidentiality."""
    return row.get("note") == SUPPRESSED


def withheld_verdicts(results: Results, table: str, scheme: str) -> set[str]:
    """The verdicts that a scheme's withheld rows had."""
    withheld = results.withheld_verdicts
    return {row.verdict for row in withheld if (row.table, row.scheme) == (table, scheme)}
