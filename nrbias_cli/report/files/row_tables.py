"""Writes the tables that have a row for each row of the data, a batch at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from nrbias_cli.common.words import inert

_WRITERS = {"csv": pyarrow.csv.CSVWriter, "parquet": pyarrow.parquet.ParquetWriter}


def _arrow(batch: dict[str, Any], form: str) -> Any:
    if form == "csv":
        batch = {
            inert(name): [inert(text) for text in column] if column.dtype == object else column
            for name, column in batch.items()
        }
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in batch.items()})


def write_batches(batches: Iterable[dict[str, Any]], formats: Sequence[str], stem: Path) -> None:
    """Write the batches as CSV or Parquet, whichever are among the `formats`, or else as CSV."""
    forms = [form for form in formats if form in _WRITERS] or ["csv"]
    with ExitStack() as stack:
        writers: dict[str, Any] = {}
        for batch in batches:
            for form in forms:
                table = _arrow(batch, form)
                if form not in writers:
                    file = stack.enter_context(stem.with_suffix(f".{form}").open("wb"))
                    writers[form] = stack.enter_context(_WRITERS[form](file, table.schema))
                writers[form].write_table(table)
