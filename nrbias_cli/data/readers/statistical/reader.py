"""Files of SAS, Stata and SPSS, with their labels.

User-missing and extended codes are missing, unless the spec names them.
"""

from __future__ import annotations

import mmap
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pyreadstat

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Text, Value, listed_values, suggested_value
from nrbias_cli.common.words import code_text, composed, quoted
from nrbias_cli.data.columns.column import Column, text_column
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.data.readers.missing_codes import (
    in_ranges,
    named_rows,
    overlaid,
    with_codes,
    without_codes,
)
from nrbias_cli.data.readers.statistical.catalogs import Catalogs
from nrbias_cli.data.readers.statistical.decoding import BYTES, Decoder, is_about_encoding
from nrbias_cli.data.readers.statistical.display_formats import (
    as_shown,
    time_scale,
    with_period_labels,
)
from nrbias_cli.data.readers.stored_times import time_column
from nrbias_cli.data.readers.text import layout
from nrbias_cli.spec.sources import File

RECORD = 80
"""A transport file is made of records of this many bytes."""
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


_READERS: dict[str, Any] = {
    "xpt": pyreadstat.read_xport,
    "dta": pyreadstat.read_dta,
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
    "sas7bdat": pyreadstat.read_sas7bdat,
}
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")
_RENAMED = re.compile(r"_duplicated\d+$")
"""What pyreadstat appends to a repeated name."""
_FILTERS = Lock()
"""Two threads inside `catch_warnings` would leave the process with each other's filters."""


def _marks_encoding(path: Path, kind: str) -> bool:
    if kind != "dta":
        return kind != "xpt"
    with path.open("rb") as file:
        return bool(_UNICODE_STATA.match(file.read(40)))


def _reader(kind: str, user_missing: bool) -> Any:
    """pyreadstat's function for a kind of file. With `user_missing` it keeps such codes."""
    if not user_missing:
        return _READERS[kind]
    if kind not in ("por", "xpt"):
        return partial(_READERS[kind], user_missing=True)
    # These two functions do not pass the option on to the parser, which has it.
    parser = getattr(getattr(pyreadstat, "_readstat_parser", None), "parser_entry_point", None)
    if parser is None:
        return _READERS[kind]
    return partial(parser, parser_format=kind.replace("xpt", "xport"), user_missing=True)


class StatisticalReader(Reader):
    catalogs: Catalogs | None = None
    choice: Text = ""
    """The warning that one of several data sets was read, if the spec leaves the choice open."""

    def __init__(self, path: Path, file: File, kind: str, expected: Collection[str]) -> None:
        self.name, self.path, self.kind = path.name, path, kind
        as_bytes = file.encoding is not None or not _marks_encoding(path, kind)
        self.decode = Decoder(self.name, file.encoding, as_bytes)
        if kind == "xpt":
            if path.stat().st_size % RECORD:
                raise self._cut_short()
            self._folder = TemporaryDirectory()
            members = split_library(path, Path(self._folder.name))
            self._choose_data_set(members, file.sheet, expected)
        self._read_header()
        if kind in ("sas7bdat", "xpt"):
            displays = {display or "" for display in self.meta.original_variable_types.values()}
            self.catalogs = Catalogs(path, file, displays)
            self.other_inputs = list(self.catalogs.formats)

    def _cut_short(self) -> NrbiasError:
        return NrbiasError(f"{self.name} is cut short.", "Copy or export it again.")

    def _choose_data_set(
        self, members: list[Path], wanted: str | None, expected: Collection[str]
    ) -> None:
        """Turn to the data set that is `wanted`, or else the first with most `expected` columns."""
        names, merits = [], []
        for self.path in members:
            self._read_header()
            names.append(self.decode.leniently(self.meta.table_name or ""))
            merits.append(layout.matches(self.header, expected))
        index = merits.index(max(merits))
        if wanted is not None:
            choices = {str(i + 1): i for i in range(len(names))}
            choices |= {name.upper(): i for i, name in enumerate(names)}
            if (chosen := choices.get(wanted.upper())) is None:
                hint = suggested_value(wanted, names, "data sets")
                raise NrbiasError(f"{self.name} has no data set {quoted(wanted)}.", hint)
            index = chosen
        elif len(members) > 1:
            self.choice = Message(
                f"{self.name} holds the data sets ",
                listed_values(names),
                ", and only ",
                Value(names[index]),
                " was read. Choose one with `sheet`.",
            )
        self.path = members[index]

    def _read_header(self) -> None:
        self.meta = self._load()[1]
        stored = self.meta.column_names
        names = [base if (base := _RENAMED.sub("", n or "")) in stored else n or "" for n in stored]
        self.header = [self.decode.leniently(name) for name in names]

    def _load(self, positions: list[int] | None = None, user_missing: bool = False) -> Any:
        """The columns at these positions, with dates as they are stored, or else only metadata."""
        options: dict[str, Any] = {"encoding": BYTES} if self.decode.as_bytes else {}
        if positions is None:
            options["metadataonly"] = True
        else:
            options["usecols"] = [self.meta.column_names[position] for position in positions]
        read = _reader(self.kind, user_missing)
        try:
            with _FILTERS, catch_warnings():
                simplefilter("ignore", UserWarning)
                return read(
                    str(self.path),
                    output_format="dict",
                    disable_datetime_conversion=True,
                    **options,
                )
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if self.decode.as_bytes or self.kind == "por" or not is_about_encoding(error):
                raise
        self.decode.as_bytes = True
        self.meta = self._load()[1]
        return self._load(positions, user_missing)

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        positions = {name: self.header.index(name) for name in requests}
        table, meta = self._load(list(positions.values()), user_missing=True)
        if meta.number_rows < (self.meta.number_rows or 0):
            raise self._cut_short()
        if self.choice:
            warnings.add(self.choice)
        if self.catalogs:
            self.catalogs.warn_of_failures(warnings)
        columns = {}
        for name, request in requests.items():
            stored = self.meta.column_names[positions[name]]
            values = table.pop(stored)[: meta.number_rows]
            column, extended = self._stored(name, stored, values, meta, warnings)
            columns[name] = self._meant(column, extended, stored, meta, request, warnings)
        self.decode.warn_of_guess(warnings)
        return columns

    def _stored(
        self, name: str, stored: str, values: Any, meta: Any, warnings: Warnings
    ) -> tuple[Column, Column | None]:
        """A column with its labels, and apart from it any extended missing codes, such as .a."""
        storage, extended = meta.readstat_variable_types[stored], None
        if storage == "string":
            column = self._texts(name, values)
        else:
            if stored in meta.missing_user_values:
                extended = self._texts(
                    name, [f".{v}" if isinstance(v, str) else "" for v in values]
                )
                values = [None if isinstance(value, str) else value for value in values]
            column = Column(name, np.array(values, float))
            if storage == "float" and not time_scale(self.kind, _display(meta, stored)):
                # Through text, so that a code stored as 99.9 is the 99.9 that a spec names.
                distinct, position = np.unique(column.values.astype("f4"), return_inverse=True)
                column = Column(name, distinct.astype(str).astype(float)[position])
        labels = {
            self.decode(code) if isinstance(code, str) else code: self.decode(label)
            for code, label in meta.variable_value_labels.get(stored, {}).items()
        }
        if self.catalogs:
            labels = self.catalogs.labels(
                name, _display(meta, stored), storage == "string", warnings
            )
        title = self.decode(meta.column_names_to_labels.get(stored) or "")
        column = replace(column, labels=_by_key(labels, column), title=title)
        return column, extended and replace(extended, labels=column.labels)

    def _texts(self, name: str, values: Any) -> Column:
        codes: dict[Any, int] = {}
        numbered = np.array([codes.setdefault(value, len(codes)) for value in values], int)
        texts = [self.decode(value) if isinstance(value, str) else "" for value in codes]
        return text_column(name, numbered, texts)

    def _meant(
        self,
        column: Column,
        extended: Column | None,
        stored: str,
        meta: Any,
        request: Request,
        warnings: Warnings,
    ) -> Column:
        """The column with its dates, and with only those user-missing codes that the spec names."""
        display = _display(meta, stored)
        scale = time_scale(self.kind, display) if column.texts is None else None
        ranges = [
            {end: self.decode(v) if isinstance(v, str) else v for end, v in ends.items()}
            for ends in meta.missing_ranges.get(stored, [])
        ]
        in_range = in_ranges(column, ranges)
        valid = column.without(in_range) if ranges else column
        named = None
        if (ranges or extended) and (request.named or request.not_missing):
            whole = overlaid(column, extended) if extended else column
            user_missing = ~extended.missing if extended else in_range
            if (rows := named_rows(whole, user_missing, request, self.name, warnings)).any():
                if not extended and not (scale and scale.origin):
                    coded = valid.is_categorical
                    valid = replace(column.without(in_range & ~rows), coded=coded)
                else:
                    named = whole.without(~rows)
        if scale:
            valid = without_codes(valid, request.missing)
            valid = replace(valid, values=as_shown(valid.values, display, scale))
            valid = time_column(valid, scale, request, self.name, warnings)
        elif self.kind == "dta":
            valid = with_period_labels(valid, display)
        codes = column.without(~in_range) if ranges else extended
        return with_codes(overlaid(valid, named) if named else valid, codes)


def _display(meta: Any, stored: str) -> str:
    return str(meta.original_variable_types.get(stored) or "")


def _by_key(labels: Mapping[Any, str], column: Column) -> dict[str, str]:
    """Value labels under the codes as text. Among numbers, a letter is an extended missing code."""
    tidy = {code: composed(label).strip() for code, label in labels.items() if code == code}
    if column.texts is None:
        return {f".{c}" if isinstance(c, str) else code_text(float(c)): t for c, t in tidy.items()}
    by_code = {composed(str(code)).strip(): label for code, label in tidy.items()}
    if not by_code:
        return {}
    spelled = {text.strip(): composed(text).strip() for text in column.texts}
    used = {text: by_code[code] for text, code in spelled.items() if code in by_code}
    return {code: by_code[code] for code in sorted(by_code.keys() - spelled.values())} | used


def split_library(path: Path, folder: Path) -> list[Path]:
    """A transport file for each data set. If there are several, they are written to `folder`.

    pyreadstat reads to the end of a file, and would take later data sets for rows of the first.
    """
    if not path.stat().st_size:
        return [path]
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [m.start() for m in _MEMBER.finditer(content) if m.start() % RECORD == 0]
        if len(starts) < 2:
            return [path]
        members = []
        for start, end in zip(starts, [*starts[1:], len(content)], strict=True):
            members.append(folder / f"{start}.xpt")
            members[-1].write_bytes(content[: starts[0]] + content[start:end])
    return members
