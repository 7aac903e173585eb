"""Rows of results as tables and plots, cut to a length that can be read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from nrbias_cli.report.content.figures import (
    decimals_for,
    even_decimals,
    needed_decimals,
    rounded,
    size_of_figures,
    unscaled_value,
)
from nrbias_cli.report.content.rows import is_suppressed
from nrbias_cli.report.content.wording import (
    estimate_label,
    level_text,
    row_label,
    sentence,
    unit,
    variable_label,
)
from nrbias_cli.report.document import Figure, Gallery, LinePlot, RowStyle, Series, TextTable
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import SUPPRESSED

MOST_ROWS = 60
"""The most rows of a table in the body: a page or so, which holds the states of a country."""
_MOST_ROWS_IN_APPENDIX = 1000
"""A longer table is no longer read, but searched, for which its file serves better."""
_STRONG = {("Verdict", "Biased"), ("Flagged", "Yes")}
"""The headers and cells that are printed in bold."""
MOST_CURVES = 6
"""The most small figures to draw: about half a page."""
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_DIGITS = 3
"""A column of plain numbers shows at least so many digits of each."""

Cell = Callable[[Row], str | float]
"""What a column shows of a row. A text stays as it is, and numbers get even decimals."""
Header = str | tuple[str, str]
"""A column's header, or a spanner and the header under it."""
Columns = Mapping[Any, Cell]
"""A table's columns, each under its `Header`."""


class Selection(NamedTuple):
    """Which rows a long table keeps."""

    rank: Callable[[Row], Any]
    """A row's rank. The lowest are kept, and come first."""
    description: str


@dataclass(frozen=True, kw_only=True)
class CutTable(TextTable):
    """Some rows of a table that an appendix has room for."""

    whole: Callable[[], TextTable]


def _smallest_p(row: Row) -> float:
    return 2.0 if math.isnan(row["p_value"]) else float(row["p_value"])


FIRST_ROWS = Selection(lambda row: 0, "the first")
SMALLEST_P = Selection(_smallest_p, "those with the smallest p-values")


def variable_heading(row: Row) -> str:
    """The heading over a variable's levels. It goes with `level_or_variable` in column one."""
    return f"{variable_label(row)} ({unit(row)})" if row["level"] else ""


def level_or_variable(row: Row) -> str:
    return level_text(row) or row_label(row, with_domain=False)


def exhibit(
    caption: str,
    source: str,
    rows: Sequence[Row],
    columns: Columns,
    *,
    labels: int = 1,
    footnote: str = "",
    heading: Callable[[Row], str] = lambda row: "",
    keep: Selection = FIRST_ROWS,
    most: int = MOST_ROWS,
    with_notes: bool = True,
    extra_decimals: int = 0,
) -> TextTable:
    """A table of the `rows` of the table `source`. Columns without any entry are dropped.

    The first `labels` columns are text. Rows that have a `heading` are gathered under it.
    """
    shown = _gathered(sorted(rows, key=keep.rank)[:most] if len(rows) > most else rows, heading)
    decimals = even_decimals([*map(needed_decimals, shown)], [*map(size_of_figures, shown)])
    shown = [
        row | {"decimals": places + extra_decimals}
        for row, places in zip(shown, decimals, strict=True)
    ]
    cells = {header: _texts([cell(row) for row in shown]) for header, cell in columns.items()}
    label_columns = sum(any(column) for column in list(cells.values())[:labels])
    cells = {header: column for header, column in cells.items() if any(column)}
    notes = dict.fromkeys(row["note"] for row in shown if with_notes and row.get("note"))
    numbers = {note: str(count).translate(_RAISED) for count, note in enumerate(notes, 1)}
    if notes and cells:
        first = next(iter(cells.values()))
        marks = (numbers.get(row.get("note", ""), "") for row in shown)
        first[:] = [
            f"{text}\u00a0{mark}" if mark else text for text, mark in zip(first, marks, strict=True)
        ]
    remarks = [footnote, *(f"{number} {sentence(note)}" for note, number in numbers.items())]
    if not with_notes and any(map(is_suppressed, shown)):
        remarks.append(f"Blank figures are {SUPPRESSED}.")
    if len(shown) < len(rows):
        remarks.append(
            f"{len(shown):,} of {len(rows):,} rows are shown: {keep.description}. The results "
            f"table “{source}” has them all."
        )
    lines = list(_with_headings(map(heading, shown), zip(*cells.values(), strict=True)))
    headers = [header if isinstance(header, str) else header[1] for header in cells]
    table = TextTable(
        headers,
        [line for _, line in lines],
        label_columns,
        caption,
        " ".join(filter(None, remarks)),
        _spanners(list(cells)),
        [style for style, _ in lines] if any(map(heading, shown)) else (),
        frozenset(
            (at, column)
            for at, (_, line) in enumerate(lines)
            for column, pair in enumerate(zip(headers, line, strict=True))
            if pair in _STRONG
        ),
    )
    if not len(shown) < len(rows) <= _MOST_ROWS_IN_APPENDIX:
        return table
    again = partial(exhibit, caption, source, rows, columns, labels=labels, heading=heading)
    whole = partial(again, footnote=footnote, most=len(rows), extra_decimals=extra_decimals)
    return CutTable(**vars(table), whole=whole)


def _gathered(rows: Sequence[Row], heading: Callable[[Row], str]) -> list[Row]:
    groups: dict[str | int, list[Row]] = {}
    for index, row in enumerate(rows):
        groups.setdefault(heading(row) or index, []).append(row)
    return [row for group in groups.values() for row in group]


def _texts(column: Sequence[str | float]) -> list[str]:
    numbers = {at: value for at, value in enumerate(column) if not isinstance(value, str)}
    if not numbers:
        return list(map(str, column))
    sizes = {at: abs(value) for at, value in numbers.items() if 0 < abs(value) < math.inf}
    needed = [decimals_for(size, _DIGITS) for size in sizes.values()]
    decimals = dict(zip(sizes, even_decimals(needed, [*sizes.values()]), strict=True))
    of_zero = min(decimals.values(), default=0)
    return [
        value if isinstance(value, str) else rounded(value, decimals.get(at, of_zero))
        for at, value in enumerate(column)
    ]


def _with_headings(
    headings: Iterator[str], lines: Iterator[tuple[str, ...]]
) -> Iterator[tuple[RowStyle, tuple[str, ...]]]:
    last = ""
    for heading, line in zip(headings, lines, strict=False):
        if heading and heading != last:
            yield "heading", (heading, *[""] * (len(line) - 1))
        yield "member" if heading else "plain", line
        last = heading


def _spanners(headers: Sequence[Header]) -> list[tuple[str, int]]:
    above = ["" if isinstance(header, str) else header[0] for header in headers]
    return [(text, len(list(spanned))) for text, spanned in groupby(above)] if any(above) else []


def by_estimate(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows that are about the same estimate, together."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["variable"], row["level"]), []).append(row)
    return list(groups.values())


def curve_figure(
    rows: Sequence[Row],
    columns: Sequence[str],
    x_label: str,
    x_names: Sequence[str],
    level: float,
    text: str,
) -> Figure:
    """A small figure of one estimate, with a point for each row and a dashed line at `level`.

    The `columns` hold the estimate and the ends of its band. `text` is the alternative text.
    """
    values = [[unscaled_value(row, name) for row in rows] for name in columns]
    y_label, y_unit = ("Percentage", "%") if rows[0]["is_share"] else ("Mean", "")
    series = [Series("", range(len(rows)), *values)]
    plot = LinePlot(series, x_label, y_label, text, level, y_unit, x_names, small=True)
    return Figure(estimate_label(rows[0]), plot)


def curves(
    caption: str, groups: Sequence[list[Row]], draw: Callable[[list[Row]], Figure], footnote: str
) -> Gallery:
    """A small figure for each of the first few groups of rows."""
    if len(groups) > MOST_CURVES:
        footnote += f" {MOST_CURVES} of {len(groups):,} estimates are drawn."
    return Gallery([draw(rows) for rows in groups[:MOST_CURVES]], caption, footnote)
