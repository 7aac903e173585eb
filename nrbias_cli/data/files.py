"""Opens the files that a job names, reads columns from them, and notes what was read."""

from __future__ import annotations

import importlib
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Problems, Warnings
from nrbias_cli.common.machine import is_out_of_memory
from nrbias_cli.common.messages import Message, Secret, suggested_value
from nrbias_cli.common.words import composed, folded, listed_quoted, quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.columns.texts import merge_spellings
from nrbias_cli.data.columns.times import with_times
from nrbias_cli.data.digests import Stamp, WatchedInput, first_stamp, input_path, watch
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.data.readers.foreign import SIGNATURE_BYTES, refuse_foreign
from nrbias_cli.data.readers.missing_codes import without_codes
from nrbias_cli.spec.sources import File

_READERS = {
    "csv": "text.delimited.DelimitedReader",
    "tsv": "text.delimited.DelimitedReader",
    "parquet": "arrow.columnar.ParquetReader",
    "feather": "arrow.columnar.FeatherReader",
    "xlsx": "text.excel.ExcelReader",
    **dict.fromkeys(
        ("dta", "sav", "por", "sas7bdat", "xpt"), "statistical.reader.StatisticalReader"
    ),
}
_FOLDER_READER = "arrow.columnar.FolderReader"
_SUFFIXES = {
    **{kind: kind for kind in _READERS},
    **dict.fromkeys(("txt", "tab", "dat", "psv", "gz", "bz2", "xz", "zst", "zip"), "csv"),
    **dict.fromkeys(("xlsm", "xlsb", "xls", "ods"), "xlsx"),
    **dict.fromkeys(("arrow", "arrows", "ipc"), "feather"),
    **dict.fromkeys(("pq", "parq"), "parquet"),
    "xport": "xpt",
    "zsav": "sav",
}
_OPTIONS = {
    "delimiter": ("csv", "tsv"),
    "decimal": ("csv", "tsv", "xlsx"),
    "header_row": ("csv", "tsv", "xlsx"),
    "skip_rows": ("csv", "tsv", "xlsx"),
    "sheet": ("xlsx", "xpt"),
    "catalog": ("sas7bdat", "xpt"),
    "encoding": ("csv", "tsv", "dta", "sav", "sas7bdat", "xpt"),
}
_LIBRARIES = ("pyarrow", "pyreadstat", "python_calamine", "_csv", "zipfile", "zlib", "_lzma")


def path_not_utf8(path: object) -> NrbiasError:
    return NrbiasError(f"the path {path} is not UTF-8 text.", "Rename the file or its folder.")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the complaints of the libraries that read files into errors for the user.

    A lack of memory is no fault of the file, and is raised as a plain `MemoryError`.
    """
    try:
        yield
    except Exception as error:
        if is_out_of_memory(error):
            raise MemoryError from error
        library = type(error).__module__.partition(".")[0]
        if (
            library not in _LIBRARIES
            and "Calamine" not in str(type(error).__mro__)
            and not isinstance(error, OSError | UnicodeError | EOFError)
        ):
            raise
        if isinstance(error, UnicodeEncodeError) and name in error.object:
            raise path_not_utf8(error.object) from None
        # The operating system's words quote no cell, but a library's may.
        of_system = getattr(error, "strerror", None)
        reason = str(of_system or error).strip().rstrip(".")[:300]
        raise NrbiasError(
            Message(f"cannot read {name}: ", reason if of_system else Secret(reason), "."),
            "Check that the file is whole, and set `format` if its name misleads.",
        ) from None


class Files:
    """The inputs of one job. Their digests are worked out while they are being read."""

    def __init__(self, folder: Path, warnings: Warnings) -> None:
        self.folder = folder
        self.warnings = warnings
        self.specs: dict[Path, str] = {}
        """The digests of the specs that count among the inputs, which were hashed when parsed."""
        self._inputs: dict[Path, WatchedInput] = {}

    @property
    def digests(self) -> dict[Path, str]:
        """The digest of each input as it was read. Stops if a file no longer has those bytes."""
        with reading("an input"):
            return self.specs | {path: watched.digest() for path, watched in self._inputs.items()}

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Read in this block. A file's change is reported in place of the faults it causes."""
        try:
            yield
        except Exception:
            self._require_unchanged()
            raise
        self._require_unchanged()

    def _require_unchanged(self) -> None:
        for watched in self._inputs.values():
            watched.require_unchanged()

    def open(self, file: File, expected: Collection[str] = ()) -> Reader:
        """A file's reader. The `expected` columns help it find the header, delimiter and sheet."""
        path = self._existing(file.path)
        self._watch(path, first_stamp(path))
        kind = _format_of(path, file)
        for option in file.given(*_OPTIONS):
            if kind not in _OPTIONS[option]:
                raise NrbiasError(f"`{option}` has no effect on a {kind} file.", "Remove it.")
        if file.catalog is not None:
            file = file.model_copy(update={"catalog": str(self._existing(file.catalog))})
        catalogs = _catalog_stamps(path, file) if kind in _OPTIONS["catalog"] else {}
        in_parts = kind == "parquet" and path.is_dir()
        module, _, name = (_FOLDER_READER if in_parts else _READERS[kind]).rpartition(".")
        reader = getattr(importlib.import_module(f"nrbias_cli.data.readers.{module}"), name)
        with reading(path.name):
            opened: Reader = reader(path, file, kind, expected)
        for other in opened.other_inputs:
            self._watch(other, catalogs.get(other, ()))
        opened.date_format = file.date_format or ""
        return opened

    def content(self, name: str) -> bytes:
        """The whole of an input that is not a table."""
        path = self._existing(name)
        try:
            stamp, content = first_stamp(path), path.read_bytes()
        except OSError as error:
            message = f"cannot read {path.name}: {error.strerror}."
            raise NrbiasError(message, "Name a file that you may read.") from None
        self._watch(path, stamp)
        return content

    def _existing(self, name: str) -> Path:
        path = input_path(self.folder, name)
        if not os.path.exists(path):
            can_list = os.access(path.parent, os.R_OK) and path.parent.is_dir()
            beside = sorted(os.listdir(path.parent)) if can_list else []
            if not (same := [other for other in beside if composed(other) == composed(path.name)]):
                hint = suggested_value(path.name, beside, "files there")
                message = f"there is no file {path}."
                raise NrbiasError(message, Message("Paths are relative to the spec. ", hint))
            path = path.with_name(same[0])
        if not (path.is_file() or path.is_dir()):
            raise NrbiasError(f"{path} is a pipe or a device.", "Save the data to a file.")
        return path

    def _watch(self, path: Path, stamp: Stamp) -> None:
        if path not in self._inputs:
            self._inputs[path] = watch(path, stamp)


def _catalog_stamps(data: Path, file: File) -> dict[Path, Stamp]:
    """The stamp of each catalog that the reader of a SAS file may turn to, before it does."""
    from nrbias_cli.data.readers.statistical.catalogs import catalogs_in

    paths = catalogs_in(data.parent) if file.catalog is None else [Path(file.catalog)]
    return {path: first_stamp(path) for path in paths}


def _format_of(path: Path, file: File) -> str:
    if path.is_dir():
        return file.format or "parquet"
    with reading(path.name), path.open("rb") as stream:
        refuse_foreign(path.name, stream.read(SIGNATURE_BYTES), "" if file.format else path.name)
    if (kind := file.format or _SUFFIXES.get(path.suffix.lower()[1:])) is None:
        hint = f"Set `format` to one of {listed_quoted(_READERS, 12)}, or convert it to one."
        raise NrbiasError(f"the name {quoted(path.name)} does not tell its format.", hint)
    return kind


def find_column(reader: Reader, name: str) -> str | None:
    """The header that `name` means: itself, or one that differs in case or outer spaces."""
    headers = [header for header in reader.header if header == name] or [
        header for header in reader.header if folded(header) == folded(name)
    ]
    if len(headers) > 1:
        names = listed_quoted(dict.fromkeys(headers))
        message = f"{reader.name} has {len(headers)} columns named {names}."
        raise NrbiasError(message, "Give each column a name of its own.")
    if not headers and folded(name) in map(folded, reader.nested):
        raise NrbiasError(
            f"{quoted(name)} in {reader.name} holds lists or records, not numbers or text.",
            "Give each of its parts a column of its own, or use another column.",
        )
    return headers[0] if headers else None


def read_columns(reader: Reader, requests: Mapping[str, Request], warnings: Warnings) -> Dataset:
    """The requested columns, under the names by which they were asked for."""
    problems, headers = Problems(), dict[str, str]()
    for name, request in requests.items():
        with problems.gather(request.key):
            if (header := find_column(reader, name)) is None:
                hint = suggested_value(name, reader.header, "columns")
                raise NrbiasError(f"{reader.name} has no column {quoted(name)}.", hint)
            if other := [known for known in headers if headers[known] == header]:
                message = f"{quoted(other[0])} and {quoted(name)} are one column of {reader.name}."
                if composed(other[0]) == composed(name):
                    message += " Their accents are typed in two ways."
                raise NrbiasError(message, "Spell it one way throughout the spec.")
            headers[name] = header
    problems.stop_if_any()
    wanted = {headers[name]: request for name, request in requests.items()}
    with reading(reader.name):
        by_header = reader.read(wanted or {reader.header[0]: Request(verbatim=True)}, warnings)
    count = len(next(iter(by_header.values())).values)
    if not count:
        raise NrbiasError(f"{reader.name} has no rows.", "Check that the export finished.")
    columns = {}
    for name, request in requests.items():
        column = replace(by_header[headers[name]], name=name)
        column = merge_spellings(column, request.exact, reader.name, warnings)
        column = without_codes(column, request.missing)
        if not request.verbatim:
            timed = with_times(column, reader.date_format, reader.name, warnings)
            column = replace(timed, missing_codes=column.missing_codes)
        columns[name] = column
    rows = np.arange(count) if reader.positions is None else reader.positions
    return Dataset(reader.name, columns, rows)
