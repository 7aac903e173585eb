"""Reads a data file for `init`, and refuses one that has no column names."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.words import NUMBER
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.files import Files, path_not_utf8, read_columns, reading
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.data.readers.text.content import Content
from nrbias_cli.data.readers.text.delimited import DelimitedReader
from nrbias_cli.spec.fields import FileName
from nrbias_cli.spec.sources import File
from nrbias_cli.starter.screening import Screening, screen
from nrbias_cli.starter.statuses import may_be_status

_HEADER_WITH_ROW_NAMES = re.compile(rb'("")?([,;\t][^,;\t\r\n]+)+[\r\n]')
"""R and pandas leave the first name blank, so that a short header can pass for a title."""
_LINES_SEEN = 100
_RECORD_DIGITS = 7
"""A first line with so many digits is a record, not the name of a single column."""


def read_for_draft(path: Path) -> tuple[Dataset, Screening | None]:
    """Every row of the columns that have a name of their own and can be read.

    Of a large and wide text file, only the columns that pass a screening are read.
    """
    if re.search("[\ud800-\udfff]", str(path)):
        raise path_not_utf8(path)
    files = Files(Path(), Warnings())
    with files.unchanged():
        reader = _open(files, path)
        names = _column_names(reader, path)
        screening = screen(reader, names) if isinstance(reader, DelimitedReader) else None
        return _read(reader, screening.kept if screening else names), screening


def _column_names(reader: Reader, path: Path) -> list[str]:
    uses = Counter(name.strip() for name in reader.header)
    names = [name.strip() for name in reader.header if name.strip() and uses[name.strip()] == 1]
    if all(NUMBER.fullmatch(name.strip()) for name in reader.header):
        raise NrbiasError(
            f"the header row of {path.name} holds numbers, not column names.",
            "Add a row of names at the top.",
        )
    return names


def _read(reader: Reader, names: list[str]) -> Dataset:
    try:
        data = read_columns(reader, {name: Request() for name in names}, Warnings())
    except NrbiasError:
        if isinstance(reader, DelimitedReader) or not (readable := _readable(reader, names)):
            raise
        data = read_columns(reader, {name: Request() for name in readable}, Warnings())
    # Files often mark the codes of nonresponse as missing. A spec that names them gets them back.
    statuses = {
        name: Request(not_missing=list(column.labels))
        for name, column in data.columns.items()
        if column.labels and column.missing.any() and may_be_status(name)
    }
    if statuses:
        data.columns.update(read_columns(reader, statuses, Warnings()).columns)
    return data


def _readable(reader: Reader, names: list[str]) -> list[str]:
    """The columns that can be read, which leaves out those of lists and the like."""
    readable = []
    for name in names:
        with suppress(NrbiasError):
            read_columns(reader, {name: Request()}, Warnings())
            readable.append(name)
    return readable


def _open(files: Files, path: Path) -> Reader:
    try:
        reader = files.open(File(path=FileName(path)))
    except NrbiasError:
        head = b""
        with suppress(NrbiasError), reading(path.name):
            head = Content(path, None).head if path.is_file() else b""
        _refuse_fixed_width(path.name, head)
        raise
    if isinstance(reader, DelimitedReader):
        _refuse_fixed_width(path.name, reader.content.head)
        if reader.skipped and _HEADER_WITH_ROW_NAMES.match(reader.content.head):
            return files.open(File(path=FileName(path), header_row=1))
    return reader


def _refuse_fixed_width(name: str, head: bytes) -> None:
    """Stop if most of a file's lines have no delimiter, yet each holds several values."""
    lines = [line for line in head.splitlines()[:_LINES_SEEN] if line.strip()]
    undelimited = [line for line in lines if not re.search(rb"[,;\t|]", line)]
    if len(lines) < 2 or 2 * len(undelimited) <= len(lines):
        return
    starts_with_record = len(re.findall(rb"[0-9]", lines[0])) >= _RECORD_DIGITS
    spaced = all(len(line.split()) > 1 for line in lines) and all(
        re.search(rb"[0-9]", line) for line in lines[1:]
    )
    if starts_with_record or spaced:
        layout = "fixed-width or space-separated" if spaced else "fixed-width"
        raise NrbiasError(
            f"{name} looks like a {layout} file, from which no spec can be drafted.",
            "Convert it to CSV with a row of column names, or to a Parquet, Stata or SPSS file. "
            "Its codebook, or the SAS, SPSS or Stata program that came with it, gives the "
            "columns' positions for read_fwf in readr or pandas.",
        ) from None
