"""Has Arrow parse some columns of a delimited file, and infer each one's type from all its rows.

To infer types, Arrow keeps every cell of the file until the end, wanted or not. So a few columns
of a wide file are first copied out, block by block, and their types are inferred from the copy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.csv

TEXT = pa.dictionary(pa.int32(), pa.binary())


@dataclass(frozen=True)
class Form:
    """How a file is cut into cells."""

    names: list[str]
    delimiter: str
    careful: bool
    """Whether to allow line breaks in cells and skip odd rows, which an audit has found blank."""
    block_bytes: int

    def options(self, use_threads: bool) -> tuple[Any, Any]:
        """Arrow's options for reading and for parsing."""
        read = pyarrow.csv.ReadOptions(
            use_threads=use_threads, block_size=self.block_bytes, column_names=self.names
        )
        parse = pyarrow.csv.ParseOptions(
            delimiter=self.delimiter,
            newlines_in_values=self.careful,
            invalid_row_handler=(lambda row: "skip") if self.careful else None,
        )
        return read, parse


def conversion(fields: list[str], as_text: list[str], decimal: str) -> Any:
    """Arrow's options for reading the `fields`. Only an empty cell is missing."""
    return pyarrow.csv.ConvertOptions(
        include_columns=fields,
        column_types=dict.fromkeys(as_text, TEXT),
        null_values=[""],
        true_values=[],
        false_values=[],
        decimal_point=decimal,
        check_utf8=False,
        auto_dict_encode=True,
        auto_dict_max_cardinality=1 << 30,
    )


def parse_whole(stream: Any, form: Form, convert: Any) -> Any:
    """The table of the wanted columns, in memory that follows the size of the file."""
    return pyarrow.csv.read_csv(stream, *form.options(use_threads=not form.careful), convert)


def parse_in_blocks(stream: Any, form: Form, convert: Any) -> Any:
    """The same table as from `parse_whole`, in memory that follows the wanted columns."""
    fields = convert.include_columns
    verbatim = pyarrow.csv.ConvertOptions(
        include_columns=fields, column_types=dict.fromkeys(fields, pa.string()), check_utf8=False
    )
    copy, no_header = pa.BufferOutputStream(), pyarrow.csv.WriteOptions(include_header=False)
    # Each block is let go at once. Kept, their small arrays would pin the heap's large gaps.
    for block in pyarrow.csv.open_csv(stream, *form.options(use_threads=False), verbatim):
        pyarrow.csv.write_csv(block, copy, no_header)
    # The copy quotes every cell, which can make a row three times as long.
    return pyarrow.csv.read_csv(
        pa.BufferReader(copy.getvalue()),
        pyarrow.csv.ReadOptions(block_size=4 * form.block_bytes, column_names=fields),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert,
    )
