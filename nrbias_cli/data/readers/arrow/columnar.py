"""Parquet files, Feather files, and folders of Parquet files.

A folder's subfolders may give the values of keys, as in region=North. Each part is read by its own
schema. Arrow would force the first part's on all the others.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nrbias_cli.common.arrays import Ints, blocks
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Listing, Message, Number, Secret, Text
from nrbias_cli.common.parallel import read_ahead
from nrbias_cli.common.words import counted, folded, quoted
from nrbias_cli.data.columns.column import Column, text_column
from nrbias_cli.data.columns.texts import interpret
from nrbias_cli.data.columns.times import date_column
from nrbias_cli.data.readers.arrow.fields import (
    plain_intervals,
    split_nested,
    stored_type,
    table_column,
    time_scale,
)
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.spec.sources import File

_COLUMNS_AT_ONCE = 8
"""Arrow's threads decode a column each, and only a few such sets are held in two forms."""
_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"
_NOTES = (".txt", ".md", ".json", ".yaml", ".yml", ".crc", ".log", ".pdf", ".ini")
"""Files that describe the data, and are no part of them."""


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
        for group, table in zip(groups, read_ahead(self.file.read, groups), strict=True):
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


class Part(NamedTuple):
    name: Text
    """The part's path within the folder, for messages."""
    path: Path
    schema: Any
    rows: int
    keys: dict[str, str]
    """The values that the part's subfolders give, with the empty text for missing."""

    @property
    def columns(self) -> list[str]:
        return [*self.schema.names, *(key for key in self.keys if key not in self.schema.names)]


def _parts(folder: Path) -> list[Part]:
    parts = []
    for path in sorted(folder.rglob("*"), key=str):
        within = path.relative_to(folder)
        is_hidden = any(step[0] in "._" and "=" not in step for step in within.parts)
        if is_hidden or path.suffix.lower() in _NOTES or not path.is_file():
            continue
        # A path such as school=Hogwarts/0.parquet holds a value of its rows.
        name = within.as_posix()
        shown = Secret(name, "a part") if "=" in name else name
        try:
            with pq.ParquetFile(path) as file:
                schema, rows = file.schema_arrow, file.metadata.num_rows
        except pa.ArrowInvalid:
            raise NrbiasError(
                Message(shown, f" in {folder.name} is not a whole Parquet file."),
                "Export it again, or take it out of the folder.",
            ) from None
        pairs = [step.split("=", 1) for step in within.parts[:-1] if "=" in step]
        keys = {unquote(key): "" if text == _MISSING_KEY else unquote(text) for key, text in pairs}
        parts.append(Part(shown, path, schema, rows, keys))
    return [part for part in parts if part.rows] or parts


class FolderReader(Reader):
    def __init__(self, path: Path, file: File, kind: str, expected: Collection[str]) -> None:
        self.name, self.parts = path.name, _parts(path)
        self.is_delta = (path / "_delta_log").is_dir()
        self.header = []
        nested = {n: None for p in self.parts for n in split_nested(p.schema)[1]}
        self.nested = list(nested)
        for part in self.parts:
            known = set(map(folded, self.header))
            self.header += [n for n in part.columns if folded(n) not in known and n not in nested]
        if not self.header:
            raise NrbiasError(f"{self.name} holds no Parquet data.", "Name a data file.")

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        if self.is_delta:
            warnings.add(
                f"{self.name} is a Delta table whose log was not read, so rows that were replaced "
                "or deleted may count. Export it as plain Parquet."
            )
        return {name: self._column(name, request, warnings) for name, request in requests.items()}

    def _spelling(self, part: Part, name: str) -> str | None:
        spellings = [other for other in part.columns if other == name]
        spellings = spellings or [other for other in part.columns if folded(other) == folded(name)]
        if len(spellings) > 1:
            fault = f" in {self.name} has {len(spellings)} columns named {quoted(name)}."
            raise NrbiasError(Message(part.name, fault), "Give each column a name of its own.")
        return spellings[0] if spellings else None

    def _column(self, name: str, request: Request, warnings: Warnings) -> Column:
        spelled = [(part, self._spelling(part, name)) for part in self.parts]
        if lacking := [part for part, spelling in spelled if spelling is None]:
            rows = Number(counted(sum(part.rows for part in lacking), "row"), "rows")
            warnings.add(
                Message(
                    f"{quoted(name)} in {self.name} was read as missing in the ",
                    rows,
                    " of ",
                    Listing([part.name for part in lacking], 3),
                    ", where there is no such column.",
                )
            )
        pieces, kinds, has_keys = [], dict[Text, Any](), False
        for part, spelling in spelled:
            if spelling in part.schema.names:
                with pq.ParquetFile(part.path) as file:
                    table = file.read([spelling])
                piece = table_column(table, str(spelling), request, self.name, warnings)
                if not piece.missing.all():
                    kinds[part.name] = stored_type(table.field(spelling).type)
            else:
                key = part.keys.get(spelling or "", "")
                piece = text_column(name, np.zeros(part.rows, int), [key])
                has_keys = has_keys or bool(key)
            pieces.append(piece)
        self._check_kinds(name, kinds)
        filled = [piece for piece in pieces if not piece.missing.all()]
        if all(piece.texts is None for piece in filled):
            return _stacked_numbers(name, pieces, filled)
        codes, texts = _stacked_texts(pieces)
        if has_keys or any(piece.texts is None for piece in filled):
            # A number would not have been written with a zero in front.
            coded = any(re.fullmatch("0[0-9]+", text) for text in texts)
            request = replace(request, as_category=request.as_category or coded)
            return replace(interpret(name, codes, texts, request, self.name, warnings), coded=coded)
        ordered = any(list(piece.texts or ()) != sorted(piece.texts or ()) for piece in filled)
        column = text_column(name, codes, texts, ordered)
        return _with_one_spelling(column) if all(piece.is_date for piece in filled) else column

    def _check_kinds(self, name: str, kinds: Mapping[Text, Any]) -> None:
        """Numbers in one part and times in another have no common reading. Text may be either."""
        examples = {}
        for part, kind in kinds.items():
            if scale := time_scale(kind):
                examples["dates" if scale.origin else "durations"] = part
            elif "string" not in str(kind):
                examples["numbers"] = part
        if len(examples) > 1:
            held = Listing([Message(f"{what} in ", part) for what, part in examples.items()])
            message = Message(f"{quoted(name)} in {self.name} holds ", held, ".")
            raise NrbiasError(message, "Give it one type in all parts.")


def _stacked_numbers(name: str, pieces: Sequence[Column], filled: Sequence[Column]) -> Column:
    values = [p.values if p.texts is None else np.full(len(p.values), np.nan) for p in pieces]
    spellings = {key: text for piece in filled for key, text in piece.spellings.items()}
    return Column(
        name,
        np.concatenate(values),
        spellings=spellings if all(piece.spellings for piece in filled) else {},
        coded=any(piece.coded for piece in filled),
    )


def _stacked_texts(pieces: Sequence[Column]) -> tuple[Ints, list[str]]:
    codes, texts = [], list[str]()
    for piece in pieces:
        piece_codes = piece.factor.codes if piece.texts is None else piece.values
        codes.append(np.where(piece.missing, -1, piece_codes + len(texts)))
        texts += piece.factor.levels if piece.texts is None else piece.texts
    return np.concatenate(codes), texts


def _with_one_spelling(dates: Column) -> Column:
    """The dates of all parts spelled alike, though only some parts may have times of day."""
    moments = np.array([*(dates.texts or ()), "NaT"], "M8[us]")
    return date_column(dates.name, moments[dates.values])
