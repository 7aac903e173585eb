"""Parquet files and Feather files."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from nrbias_cli.common.arrays import ask_for_huge_pages, blocks
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.parallel import read_ahead
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.readers.arrow.fields import plain_intervals, split_nested, table_column
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.spec.sources import File

_COLUMNS_AT_ONCE = 8
"""Arrow's threads decode a column each, and only a few such sets are held in two forms."""


class ParquetReader(Reader):
    def __init__(self, path: Path, file: File, kind: str, expected: Collection[str]) -> None:
        self.name = path.name
        schema = pq.read_schema(path)
        self.header, self.nested = split_nested(schema)
        # Texts are stored as codes, and are best kept so. A repeated name would be ambiguous.
        texts = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
        is_plain = len(set(schema.names)) == len(schema) and not self.nested
        self.file = pq.ParquetFile(path, read_dictionary=texts if is_plain else None)
        if not self.header:
            raise NrbiasError(f"{self.name} holds no Parquet data.", "Name a data file.")

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        names, columns = list(requests), dict[str, Column]()
        groups = [names[run.start : run.stop] for run in blocks(len(names), _COLUMNS_AT_ONCE)]

        def decoded(group: list[str]) -> Any:
            ask_for_huge_pages(8 * len(group) * self.file.metadata.num_rows)
            return self.file.read(group)

        for group, table in zip(groups, read_ahead(decoded, groups), strict=True):
            columns |= {n: table_column(table, n, requests[n], self.name, warnings) for n in group}
        return columns


class FeatherReader(Reader):
    table: Any = None
    """The whole content of a file whose columns cannot be read one by one."""

    @plain_intervals()
    def __init__(self, path: Path, file: File, kind: str, expected: Collection[str]) -> None:
        self.name, self.path = path.name, str(path)
        with path.open("rb") as stream:
            start = stream.read(4)
        if start == b"FEA1":
            from pyarrow import feather

            self.table = feather.read_table(self.path)
        elif start == b"\xff\xff\xff\xff":
            self.table = pa.ipc.open_stream(self.path).read_all()
        self.schema = (pa.ipc.open_file(self.path) if self.table is None else self.table).schema
        self.header, self.nested = split_nested(self.schema)
        if not self.header:
            raise NrbiasError(
                f"{self.name} has no columns of numbers or text.", "Name a data file."
            )

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        table = self.table
        if table is None:
            fields = sorted(map(self.schema.names.index, requests))
            options = pa.ipc.IpcReadOptions(included_fields=fields)
            with plain_intervals():
                table = pa.ipc.open_file(self.path, options=options).read_all()
        return {
            name: table_column(table, name, request, self.name, warnings)
            for name, request in requests.items()
        }
