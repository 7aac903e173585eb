"""Tables as CSV and Parquet. Those with a row for each row of the data go a batch at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from nrbias_cli.common.words import code_text, inert
from nrbias_cli.results.table import Kind, Table

Columns = Mapping[str, Sequence[Any]]
_NEEDS_QUOTES = re.compile('[,"\r\n]')


def _figure_cell(value: float) -> str:
    return "" if math.isnan(value) else code_text(value)


def csv_cell(value: Any) -> str:
    if isinstance(value, float):
        return _figure_cell(value)
    if isinstance(value, str):
        return inert(value)
    return "" if value is None else str(value).lower()


def _quoted_cell(value: Any) -> str:
    text = csv_cell(value)
    if not isinstance(value, str):
        return text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: Sequence[Any]) -> list[str]:
    if set(map(type, column)) != {float}:
        # Such columns mostly repeat a few values.
        return list(map(lru_cache(maxsize=None, typed=True)(_quoted_cell), column))
    return list(map(_figure_cell, column))


def write_csv(columns: Columns, path: Path) -> None:
    lines = chain([map(_quoted_cell, columns)], zip(*map(_cells, columns.values()), strict=True))
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        # A line with one blank cell must not pass for an empty line.
        file.writelines((",".join(line) or '""') + "\r\n" for line in lines)


def _typed(column: Sequence[Any], kind: Kind) -> Any:
    """A column with the type that its table declares, even if it is empty or has blanks."""
    if kind is Kind.COUNT:
        # Blanks make floats of whole numbers. The cast refuses to round.
        return _typed(column, Kind.NUMBER).cast(pa.int64())
    types = {Kind.TEXT: pa.string(), Kind.NUMBER: pa.float64(), Kind.FLAG: pa.bool_()}
    return pa.array(column, types[kind], from_pandas=True)


def write_parquet(table: Table, path: Path) -> None:
    declared = table.schema.columns
    arrays = {name: _typed(column, declared[name].kind) for name, column in table.columns.items()}
    pyarrow.parquet.write_table(pa.table(arrays), path)


WRITERS: dict[str, Callable[[Table, Path], None]] = {
    "csv": lambda table, path: write_csv(table.columns, path),
    "parquet": write_parquet,
}
_BATCH_WRITERS = {"csv": pyarrow.csv.CSVWriter, "parquet": pyarrow.parquet.ParquetWriter}


def _arrow(batch: dict[str, Any], form: str) -> Any:
    if form == "csv":
        batch = {
            inert(name): [inert(text) for text in column] if column.dtype == object else column
            for name, column in batch.items()
        }
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in batch.items()})


def write_batches(batches: Iterable[dict[str, Any]], formats: Sequence[str], stem: Path) -> None:
    """Write the batches as CSV or Parquet, whichever are among the `formats`, or else as CSV."""
    forms = [form for form in formats if form in _BATCH_WRITERS] or ["csv"]
    with ExitStack() as stack:
        writers: dict[str, Any] = {}
        for batch in batches:
            for form in forms:
                table = _arrow(batch, form)
                if form not in writers:
                    file = stack.enter_context(stem.with_suffix(f".{form}").open("wb"))
                    writers[form] = stack.enter_context(_BATCH_WRITERS[form](file, table.schema))
                writers[form].write_table(table)
