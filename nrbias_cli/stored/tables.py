"""Reads a stored table back, from CSV, Parquet or the workbook."""

from __future__ import annotations

import hashlib
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrbias_cli.common import own_csv
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import inert
from nrbias_cli.job.runner import BIAS_IN_RECORD
from nrbias_cli.results.table import Kind, Row, Schema
from nrbias_cli.stored.folders import RUN_AGAIN

_WORKBOOK = "results.xlsx"
_Lines = Sequence[Sequence[Any]]
"""A header, and then the rows. There are none if the table was not stored."""


def stored_rows(folder: Path, record: dict[str, Any], schema: Schema) -> list[Row]:
    """A table's rows, with those of today's columns that its release wrote."""
    header, *lines = _lines(folder, record, schema.name) or [[]]
    kinds = {name: column.kind for name, column in schema.columns.items()}
    return [
        {
            name: _typed(cell, kinds[name])
            for name, cell in zip(header, line, strict=True)
            if name in kinds
        }
        for line in lines
    ]


def _lines(folder: Path, record: dict[str, Any], name: str) -> _Lines:
    files = record["files"]
    if (file := f"{name}.csv") in files:
        return _of_csv(_content(folder / file, files[file]).decode())
    if (file := f"{name}.parquet") in files:
        return _of_parquet(_content(folder / file, files[file]))
    if _WORKBOOK in files:
        return _of_sheet(_content(folder / _WORKBOOK, files[_WORKBOOK]), name)
    return _of_csv(record.get(BIAS_IN_RECORD, "")) if name == "bias" else []


def _content(path: Path, digest: str) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise NrbiasError(f"cannot read {path}: {error.strerror}.", RUN_AGAIN) from None
    if hashlib.sha256(content).hexdigest() != digest:
        raise NrbiasError(f"{path} is damaged, or was edited after nrbias wrote it.", RUN_AGAIN)
    return content


def _of_csv(text: str) -> _Lines:
    """The lines, without the apostrophes that keep a spreadsheet from running a text."""
    return [
        [cell[1:] if cell[:1] == "'" and inert(cell[1:]) == cell else cell for cell in line]
        for line in own_csv.reader(io.StringIO(text, newline=""))
    ]


def _of_parquet(content: bytes) -> _Lines:
    import pyarrow
    import pyarrow.parquet

    columns = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read().to_pydict()
    return [list(columns), *zip(*columns.values(), strict=True)]


def _of_sheet(content: bytes, name: str) -> _Lines:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return book.get_sheet_by_name(name).to_python() if name in book.sheet_names else []


def _typed(cell: Any, kind: Kind) -> Any:
    if kind is Kind.TEXT:
        return cell or ""
    if kind is Kind.FLAG:
        return cell in (True, "true")
    return math.nan if cell in (None, "") else float(cell)
