"""`results.xlsx`: a formatted sheet for each table."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import xlsxwriter

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import counted
from nrbias_cli.results.table import Kind, Table

_MOST_ROWS = 1_048_575
_MOST_CHARACTERS, _LONGEST_NAME = 32_767, 31
"""Excel's own limits, for a sheet under its header, for a cell and for a sheet's name."""
_CREATED = datetime(2000, 1, 1)
"""The workbook's date, which is fixed so that the same results give the same bytes."""
_HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F4E79"}


def _check_limits(name: str, table: Table) -> None:
    cells = (value for column in table.columns.values() for value in column)
    if len(table) > _MOST_ROWS:
        excess = f"{counted(len(table), 'row')}, and an Excel sheet holds {_MOST_ROWS:,}"
    elif any(isinstance(value, str) and len(value) > _MOST_CHARACTERS for value in cells):
        excess = f"a text longer than an Excel cell's {_MOST_CHARACTERS:,} characters"
    else:
        return
    hint = "Use csv or parquet in place of xlsx."
    raise NrbiasError(f"the table {name} has {excess}.", hint, ("output", "formats"))


def _number_format(value: float, whole: bool) -> str:
    size = abs(value)
    if size >= 1e15 or 0 < size < 1e-4:
        return "0.00E+00"
    return "#,##0" if whole or size >= 1e5 else "#,##0.0000"


def _width(name: str, column: Sequence[Any]) -> int:
    def length(value: Any) -> int:
        if isinstance(value, str):
            return len(value)
        return 12 if not isinstance(value, float) or not 1e8 < abs(value) < 1e15 else 19

    return min(max([len(name) + 2, *map(length, column)]) + 2, 60)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy such a string into the file as rich-text markup.
        sheet.write_rich_string(row, column, text[:1], style, text[1:])
    elif text:
        sheet.write_string(row, column, text)


def _write_sheet(sheet: Any, table: Table, styles: Mapping[str, Any]) -> None:
    for at, (name, column) in enumerate(table.columns.items()):
        is_text = table.schema.columns[name].kind is Kind.TEXT
        sheet.write_string(0, at, name, styles["text header" if is_text else "header"])
        sheet.set_column(at, at, _width(name, column))
        whole = all(v.is_integer() for v in column if isinstance(v, float) and math.isfinite(v))
        for row, value in enumerate(column, 1):
            if isinstance(value, str):
                _write_text(sheet, row, at, value, styles["plain"])
            elif isinstance(value, bool):
                sheet.write_boolean(row, at, value)
            elif value is not None and math.isfinite(value):
                sheet.write_number(row, at, value, styles[_number_format(value, whole)])
            elif value is not None and math.isinf(value):
                sheet.write_string(row, at, str(value), styles["infinite"])
    sheet.freeze_panes(1, min(len(table.schema.keys), 3))
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()


def write_workbook(tables: Mapping[str, Table], path: Path) -> None:
    """Write the workbook. It is built in memory, so that a failure is a plain `OSError`."""
    for name, table in tables.items():
        _check_limits(name, table)
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties({"created": _CREATED})
    styles = {
        "plain": book.add_format(),
        "infinite": book.add_format({"align": "right"}),
        "text header": book.add_format(_HEADER),
        "header": book.add_format(_HEADER | {"align": "center"}),
        **{f: book.add_format({"num_format": f}) for f in ("0.00E+00", "#,##0", "#,##0.0000")},
    }
    for name, table in tables.items():
        title = name.replace("parent_", "p_") if len(name) > _LONGEST_NAME else name
        _write_sheet(book.add_worksheet(title), table, styles)
    book.close()
    path.write_bytes(content.getbuffer())
