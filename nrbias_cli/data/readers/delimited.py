"""CSV files."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from nrbias_cli.data.column import Column
from nrbias_cli.data.readers.arrow import coded_texts, is_number, typed_column
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.data.texts import interpret
from nrbias_cli.errors import Warnings
from nrbias_cli.spec.sources import File


class DelimitedReader(Reader):
    def __init__(self, path: Path, file: File, kind: str) -> None:
        self.name, self.path = path.name, path
        with path.open(encoding="utf-8-sig", newline="") as text:
            self.header = next(csv.reader(text), [])

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        text = pa.dictionary(pa.int32(), pa.string())
        options = pyarrow.csv.ConvertOptions(
            include_columns=list(requests),
            column_types={name: text for name, request in requests.items() if request.as_category},
            null_values=[""],
            true_values=[],
            false_values=[],
            auto_dict_encode=True,
        )
        table = pyarrow.csv.read_csv(self.path, convert_options=options)
        return {
            name: typed_column(name, table[name])
            if is_number(table[name].type)
            else interpret(name, *coded_texts(table[name]), request, self.name, warnings)
            for name, request in requests.items()
        }
