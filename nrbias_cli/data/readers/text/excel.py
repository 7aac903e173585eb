"""Excel workbooks."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, listed_values, suggested_value
from nrbias_cli.common.words import code_text, quoted
from nrbias_cli.data.columns.column import Column, as_number
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.data.readers.missing_codes import without_codes
from nrbias_cli.data.readers.text import layout
from nrbias_cli.data.readers.text.cells import CellTable, DecimalMarks, TextCells, marks_shown
from nrbias_cli.data.readers.text.summary_rows import LAST_ROWS, without_summaries
from nrbias_cli.spec.sources import File

_DAY_ZERO, _LEAP_DAY_OF_1900 = date(1899, 12, 30), 60
"""Excel counts days from here, and among them a 29 February 1900 that never was."""


def _text(cell: Any) -> str:
    return code_text(cell) if isinstance(cell, float) else str(cell)


def _head(rows: list[list[Any]], most: int) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows[:most]]


class ExcelReader(Reader):
    def __init__(self, path: Path, file: File, kind: str, expected: Collection[str]) -> None:
        self.name, self.file = path.name, file
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if file.sheet is not None:
            numbered = {str(number): name for number, name in enumerate(names, 1)}
            if file.sheet not in (*names, *numbered):
                hint = suggested_value(file.sheet, names, "sheets")
                raise NrbiasError(f"{self.name} has no sheet {quoted(file.sheet)}.", hint)
            names = [file.sheet if file.sheet in names else numbered[file.sheet]]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
        merit = {
            name: max(
                layout.matches(row, expected) for row in _head(rows, 30 + (file.header_row or 0))
            )
            for name, rows in sheets.items()
            if rows
        }
        best = [name for name in merit if merit[name] == max(merit.values())]
        if len(best) > 1:
            message = Message(f"{self.name} has the sheets ", listed_values(best), ".")
            raise NrbiasError(message, "Choose one with `sheet`.")
        rows = sheets[best[0]] if best else []
        head = _head(rows, layout.rows_to_sample(file))
        index = layout.find_header(head, expected, file.header_row, self.name)
        self.header, self.rows, self.head = head[index], rows[index + 1 :], head[index + 1 :]

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        given = self.file.skip_rows
        self.labels = (
            layout.count_label_rows(self.head, layout.named_codes(requests))
            if given is None
            else given
        )
        places = [
            place
            for place, row in enumerate(self.rows)
            if place >= self.labels and any(not isinstance(c, str) or c.strip() for c in row)
        ]
        rows = [self.rows[place] for place in places]
        columns = {}
        for name, request in requests.items():
            position = self.header.index(name)
            columns[name] = _cells(name, [row[position] for row in rows], request)
        table = CellTable(self.name, columns, np.array(places, int))
        table.warn_of_empty_rows(self.labels, warnings)
        table = without_summaries(
            table,
            self.header,
            _head(rows[:1] + rows[-LAST_ROWS:], 1 + LAST_ROWS),
            lambda: [_as_texts(cells) for cells in zip(*rows, strict=True)],
            warnings,
        )
        layout.warn_of_top(self.name, self.file, 0, self.labels, warnings)
        self.positions = table.positions
        first = zip(*rows[: layout.SAMPLE_ROWS], strict=True)
        shown = marks_shown([c for c in cells if isinstance(c, str)] for cells in first)
        return table.interpreted(
            requests, DecimalMarks(self.name, self.file.decimal, "", shown), warnings
        )


def _cells(name: str, values: list[Any], request: Request) -> Column | TextCells:
    if all(type(value) in (float, int) or value == "" for value in values):
        numbers = np.array([np.nan if value == "" else value for value in values], float)
        return without_codes(Column(name, numbers), request.missing)
    codes = {as_number(code): code for code in request.missing}
    codes.pop(None, None)
    if codes:
        values = [codes.get(_stored_number(value), value) for value in values]
    return _as_texts(values)


def _as_texts(values: Sequence[Any]) -> TextCells:
    code_of: dict[tuple[str, bool], int] = {}
    numbered = [code_of.setdefault((_text(v), isinstance(v, float)), len(code_of)) for v in values]
    numeric = frozenset(code for (_, is_number), code in code_of.items() if is_number)
    return TextCells(np.array(numbered, int), [text for text, _ in code_of], numeric)


def _stored_number(cell: Any) -> float | None:
    """The number that a sheet stores in a cell. A code formatted as a date arrives as a date."""
    if type(cell) is date:
        days = (cell - _DAY_ZERO).days
        return days - (days <= _LEAP_DAY_OF_1900)
    if isinstance(cell, timedelta):
        return cell / timedelta(days=1)
    return cell if type(cell) in (float, int) else None
