"""Makes results fit to be shared. A job's results pass through here before anything sees them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.messages import Privacy, worded
from nrbias_cli.common.words import listed, listed_quoted, quoted
from nrbias_cli.results.disclosure.census import Census, few
from nrbias_cli.results.disclosure.items import columns_and_items_behind, with_items
from nrbias_cli.results.disclosure.rows import TableRows
from nrbias_cli.results.results import Histogram, Results, WithheldVerdict
from nrbias_cli.results.summary import item_summary_of, like_for_like, summary_of
from nrbias_cli.results.table import Kind, Table
from nrbias_cli.results.verdicts import SUPPRESSED, UNTESTED

WARN_BELOW = 3
"""The least threshold in use. In a figure of two rows, each can work out the other's value."""
_PAIRS_NAMED = 5


def protected(results: Results, census: Census, privacy: Privacy) -> Results:
    """The results with notes that quote no row, and with small figures withheld or warned of."""
    least, rows = results.spec.output.min_count, TableRows(results.tables, census)
    notices = list(_notice_of_ids(rows))
    if least:
        close: list[tuple[str, ...]] = []
        marked = with_items(rows, lambda of: of.to_withhold(least, close))
        results = _withheld(results, marked, least)
        notices += _notice_of_close_terms(close)
    else:
        notices += _warning(rows)
    return replace(
        results,
        tables={name: _published(table, privacy) for name, table in results.tables.items()},
        warnings=tuple(dict.fromkeys([*results.warnings, *notices])),
        warnings_in_full=(*results.warnings_in_full, *notices),
    )


def _notice_of_ids(rows: TableRows) -> Iterator[str]:
    if names := rows.numbered_columns():
        yield (
            f"the values of {listed_quoted(names)} could identify rows, since most belong to only "
            "one or two, so tables call them #1, #2 and so on. To have names, group the values "
            "under `derive`."
        )


def _notice_of_close_terms(close: Sequence[tuple[str, ...]]) -> Iterator[str]:
    """Say why large groups are withheld. A step's cells are named by the columns that make them."""
    if pairs := [" and of ".join(map(quoted, pair)) for pair in dict.fromkeys(close)]:
        more = f"; and {len(pairs) - _PAIRS_NAMED:,} more pairs" if pairs[_PAIRS_NAMED:] else ""
        yield (
            "some groups hold nearly the same rows, and subtracting one from another could "
            "disclose the few in which they differ, so some of their figures are withheld. They "
            f"are groups of {'; of '.join(pairs[:_PAIRS_NAMED])}{more}. A third column with "
            "similar groups could still give those rows away. To be safe and lose less, use one "
            "column of each pair, or make the two agree under `derive`."
        )


def _warning(rows: TableRows) -> Iterator[str]:
    """Warn of small figures by table and column. Naming categories would point at the rows."""
    small = with_items(rows, lambda of: of.resting_on_fewer(WARN_BELOW))
    if names := [name for name in small if small[name].any()]:
        tables = f"{'tables' if len(names) > 1 else 'table'} {listed(names, 30)}"
        columns = listed_quoted(columns_and_items_behind(rows, small, WARN_BELOW), 12)
        cause = f" The small groups are those of {columns}." if columns else ""
        if rows.has_quantiles(small):
            cause += " A percentile rests on the few rows that lie beyond it."
        yield (
            f"some figures rest on fewer than {WARN_BELOW} rows or respondents, and may disclose "
            f"their values.{cause} The figures are in the {tables}. Before sharing the results, "
            "merge small categories, or set output.min_count to withhold such figures."
        )


def _published(table: Table, privacy: Privacy) -> Table:
    """The table without its private columns, and with its notes worded for sharing."""
    columns = {n: c for n, c in table.columns.items() if not table.schema.columns[n].private}
    if "note" in columns:
        columns["note"] = tuple(worded(note, privacy) for note in columns["note"])
    return Table(table.schema, columns)


def _withheld(results: Results, rows: Mapping[str, Mask], least: int) -> Results:
    tables = {name: _blanked(table, rows[name]) for name, table in results.tables.items()}
    shown = {name: tables[name] for name in ("bias", "hold_out") if name in tables}
    if "bias" in tables:
        shown["bias"] = like_for_like(tables["bias"], tables.get("bias_by_step"))
        effects = {row["scheme"]: row["design_effect"] for row in tables["summary"].rows()}
        tables["summary"] = summary_of(shown["bias"], results.spec.test.alpha, effects)
    if "item_bias" in tables:
        tables["item_summary"] = item_summary_of(tables["item_bias"], results.spec.test.alpha)
    verdicts = {
        WithheldVerdict(name, row["scheme"], row["verdict"])
        for name, table in shown.items()
        for row, note in zip(
            results.rows(name, "scheme", "verdict"), table.columns["note"], strict=True
        )
        if note == SUPPRESSED
    }
    # A bar of equal weights or propensities is a cell, and its height that cell's count.
    with_cells = {row["scheme"] for row in _rows_of(tables, "cells") if row["note"] == SUPPRESSED}
    drawn = [bars for bars in results.histograms if bars.scheme not in with_cells]
    return replace(
        results,
        tables=tables,
        withheld_verdicts=frozenset(verdicts),
        histograms=tuple(filter(None, (_without_sparse_bins(bars, least) for bars in drawn))),
    )


def _rows_of(tables: Mapping[str, Table], name: str) -> list[dict[str, Any]]:
    return tables[name].rows() if name in tables else []


def _blanked(table: Table, withheld: Mask) -> Table:
    """The table with the `withheld` rows blank, but for their keys and texts that name things."""
    blanks: dict[str, Any] = {"note": SUPPRESSED, "verdict": UNTESTED}
    blanks |= dict.fromkeys(table.schema.support.revealing, "")
    for column in table.schema.figures:
        if column.kind is not Kind.TEXT:
            blanks[column.name] = False if column.kind is Kind.FLAG else math.nan
    columns: dict[str, Sequence[Any]] = {**table.columns}
    if "note" in table.schema.columns:
        columns.setdefault("note", [""] * len(table))
    if "mirror" in columns and withheld.any():
        columns["mirror"] = _mirrors_left(table, withheld)
    flags = withheld.tolist()
    for name in blanks.keys() & columns.keys() if withheld.any() else ():
        blank = blanks[name]
        columns[name] = [blank if out else v for v, out in zip(columns[name], flags, strict=True)]
    columns |= {name: [math.nan] * len(table) for name in table.schema.support.extremes}
    return table.with_columns(**columns)


def _mirrors_left(table: Table, withheld: Mask) -> list[bool]:
    """The column `mirror`, in which a level whose partner is withheld now stands for their test."""
    mirror, varies = table.array("mirror"), table.array("se") > 0
    for rows in table.groups(*(k.name for k in table.schema.keys if k.name != "level")).values():
        if len(rows) > 1 and (withheld[rows] & varies[rows]).any():
            mirror[rows] = False
    return list(mirror.tolist())


def _without_sparse_bins(histogram: Histogram, least: int) -> Histogram | None:
    """The histogram without its bars of few rows. Its ends become those of the bars left."""
    counts = np.array(histogram.counts)
    counts[few(counts, least)] = 0
    if not len(left := np.flatnonzero(counts)):
        return None
    ends = histogram.edges[left[0]], histogram.edges[left[-1] + 1]
    return histogram._replace(counts=counts.tolist(), least=ends[0], most=ends[1])
