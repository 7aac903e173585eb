"""Parquet files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pyarrow.parquet as pq

from nrbias_cli.data.column import Column
from nrbias_cli.data.readers.arrow import typed_column
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.errors import Warnings
from nrbias_cli.spec.sources import File


class ParquetReader(Reader):
    def __init__(self, path: Path, file: File, kind: str) -> None:
        self.name = path.name
        self.file = pq.ParquetFile(path)
        self.header = list(self.file.schema_arrow.names)

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        return {name: typed_column(name, self.file.read([name])[0]) for name in requests}
