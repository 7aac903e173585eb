"""CSV and its relatives. Arrow parses them; Python's slower reader is for finding faults."""

from __future__ import annotations

import copy
import io
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from nrbias_cli.common import own_csv
from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.machine import is_command
from nrbias_cli.common.messages import Message, Secret
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.common.words import counted, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.readers.arrow.arrays import coded_values, is_number, typed_column
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.data.readers.text import layout, parsing
from nrbias_cli.data.readers.text.cells import CellTable, DecimalMarks, TextCells, marks_shown
from nrbias_cli.data.readers.text.content import Content
from nrbias_cli.data.readers.text.summary_rows import LAST_ROWS, without_summaries
from nrbias_cli.spec.sources import File

_CUT_HINT = "Export the file again. If it is whole, check its quotes and `delimiter`."
_SAMPLE_CELLS, _SAMPLE_COLUMNS = 30, 300
"""Enough cells and columns to tell the decimal marks, and few enough to look at one by one."""
_TAIL_BYTES = 1 << 16
"""The end of a file, which holds its last row."""
_BLOCK_BYTES, _LONGEST_ROW_BYTES = 1 << 20, 1 << 26
_NARROW_COLUMNS, _FEW_OF = 40, 4
"""A file of more columns is read in blocks, if less than one in so many is wanted."""


def _is_text(array: Any) -> bool:
    return bool(pa.types.is_dictionary(array.type))


def _coded_bytes(array: Any) -> tuple[Ints, list[bytes]]:
    """A column as (codes, bytes). Arrow left its strings unchecked: they may be in a code page."""
    if array.type == parsing.TEXT:
        return coded_values(array)
    chunks = [
        pa.DictionaryArray.from_arrays(c.indices, c.dictionary.view(pa.binary()), safe=False)
        for c in array.chunks
    ]
    return coded_values(pa.chunked_array(chunks, parsing.TEXT))


class DelimitedReader(Reader):
    def __init__(self, path: Path, file: File, kind: str, expected: Collection[str]) -> None:
        self.name, self.file = path.name, file
        self.content = content = Content(path, file.encoding)
        # Latin-1 keeps one character for each byte, so positions in the text are offsets.
        text = content.head.decode("latin-1")
        spelled = [name.encode().decode("latin-1") for name in expected]
        self.delimiter = file.delimiter or layout.find_delimiter(text, spelled)
        sample = list(layout.records(text, self.delimiter, layout.rows_to_sample(file)))
        rows = [row for row, _ in sample]
        self.skipped = layout.find_header(rows, spelled, file.header_row, self.name)
        self._text, self._records = text, sample
        self.titles = sum(not layout.is_blank(row) for row in rows[: self.skipped])
        self.raw_header = [cell.encode("latin-1") for cell in rows[self.skipped]]
        content.settle_encoding(self.raw_header, None)
        self.header = [cell.decode(content.encoding) for cell in self.raw_header]

    def with_rows(self, chosen: Mask) -> DelimitedReader:
        """A reader of the file's top, which has its header, and of the `chosen` of its records."""
        top = np.arange(len(chosen)) < len(self._records)
        reader = copy.copy(self)
        reader.content = self.content.with_records(chosen | top)
        return reader

    def _pass_labels(self, requests: Mapping[str, Request]) -> None:
        """Settle where the cases begin."""
        records, given = self._records, self.file.skip_rows
        below = [row for row, _ in records[self.skipped + 1 :]]
        codes = [code.encode().decode("latin-1") for code in layout.named_codes(requests)]
        self.labels = layout.count_label_rows(below, codes) if given is None else given
        self.offset = records[min(self.skipped + self.labels, len(records) - 1)][1]
        self.header_lines = len(self._text[: self.offset].encode("latin-1").splitlines())
        self.sample = list(zip_longest(*below[self.labels :], fillvalue=""))
        """The first cells of each column."""

    def _read_as_numbers(self, field: int, marks: DecimalMarks, mark: str) -> bool:
        """Whether Arrow may convert the column itself, with this decimal mark."""
        if marks.given or (self.delimiter != ";" and "," not in marks.shown):
            return True
        return marks_shown(self.sample[field : field + 1]) == {mark}

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        self._pass_labels(requests)
        shown = marks_shown(cells[:_SAMPLE_CELLS] for cells in self.sample[:_SAMPLE_COLUMNS])
        marks = DecimalMarks(self.name, self.file.decimal, self.delimiter, shown)
        mark = marks.given or ("," if shown == {","} and self.delimiter != "," else ".")
        fields = {name: str(self.header.index(name)) for name in requests}
        as_text = [
            fields[name]
            for name, request in requests.items()
            if request.as_category
            or request.verbatim
            or request.is_id
            or not self._read_as_numbers(int(fields[name]), marks, mark)
        ]
        table = self._parse(list(fields.values()), as_text, mark)
        # Dates and the like are wanted as they were written.
        inferred = [
            f for f in fields.values() if not (is_number(table[f].type) or _is_text(table[f]))
        ]
        if inferred:
            again = self._parse(inferred, inferred, ".")
        arrays = {
            name: (again if field in inferred else table)[field] for name, field in fields.items()
        }
        count = table.num_rows
        del table
        positions = self._check_whole(count, fields.values(), warnings) + self.labels

        def in_threads(convert: Callable[[str], Any], names: list[str]) -> dict[str, Any]:
            return dict(zip(names, threaded(convert, names, count > THREADED_LENGTH), strict=True))

        of_text = [name for name in requests if _is_text(arrays[name])]
        coded = in_threads(lambda name: _coded_bytes(arrays.pop(name)), of_text)
        numbers = in_threads(lambda name: typed_column(name, arrays.pop(name)), list(arrays))
        raw = [self.raw_header[int(field)] for field in fields.values()]
        self.content.settle_encoding(
            [*raw, *(t for _, texts in coded.values() for t in texts)], warnings
        )
        encoding = self.content.encoding
        cells = {
            n: TextCells(c, [t.decode(encoding) for t in texts]) for n, (c, texts) in coded.items()
        }
        cell_table = CellTable(self.name, {**numbers, **cells}, positions)
        if (rows := self._filled_rows(cell_table)) is not None:
            cell_table = cell_table.take(rows)
        cell_table.warn_of_empty_rows(self.labels, warnings)
        edges = [[cells[0] for cells in self.sample], *self._last_rows()]
        cell_table = without_summaries(
            cell_table, self.header, edges, lambda: self._every_column(rows), warnings
        )
        above = self.skipped if self.titles else 0
        layout.warn_of_top(self.name, self.file, above, self.labels, warnings)
        self.positions = cell_table.positions
        if any((column.values[:_SAMPLE_CELLS] % 1 > 0).any() for column in numbers.values()):
            marks = replace(marks, shown_by_amounts=shown & {mark})
        return cell_table.interpreted(requests, marks, warnings)

    def _last_rows(self) -> list[list[str]]:
        with self.content.open(self.offset) as file:
            start = file.tell()
            file.seek(max(file.seek(0, io.SEEK_END) - _TAIL_BYTES, start))
            lines = file.read().decode(self.content.encoding, "replace").splitlines()
        rows = (
            row
            for line in reversed(lines)
            for row in own_csv.reader([line], delimiter=self.delimiter)
        )
        return list(islice((row for row in rows if not layout.is_blank(row)), LAST_ROWS))[::-1]

    def _every_column(self, rows: Ints | None = None) -> list[TextCells]:
        fields = [str(index) for index in range(len(self.header))]
        columns = [
            TextCells(codes, [text.decode(self.content.encoding, "replace") for text in texts])
            for codes, texts in map(coded_values, self._parse(fields, fields, ".").columns)
        ]
        return columns if rows is None else [column.take(rows) for column in columns]

    def _uses_few(self, count: int) -> bool:
        """Whether so many columns are a small part of a wide file."""
        return len(self.header) > max(_NARROW_COLUMNS, _FEW_OF * count)

    def _parse(self, fields: list[str], as_text: list[str], decimal: str) -> Any:
        names = [str(index) for index in range(len(self.header))]
        convert = parsing.conversion(fields, as_text, decimal)
        method = parsing.parse_in_blocks if self._uses_few(len(fields)) else parsing.parse_whole

        if is_command():
            # Arrow's own handler loses a signal that arrives as the parsing ends.
            pa.enable_signal_handlers(False)

        def parse(careful: bool, block_bytes: int) -> Any:
            with self.content.arrow_stream(self.offset) as stream:
                form = parsing.Form(names, self.delimiter, careful, block_bytes)
                return method(stream, form, convert)

        with suppress(pa.ArrowInvalid):
            return parse(False, _BLOCK_BYTES)
        if not len(self._audit()):
            raise NrbiasError(f"{self.name} has no rows.", "Check that the export finished.")
        with suppress(pa.ArrowInvalid):
            return parse(True, self._block_bytes_clear_of_breaks())
        return parse(True, _LONGEST_ROW_BYTES)

    def _block_bytes_clear_of_breaks(self) -> int:
        """A size of block that never parts CR from LF, where Arrow would drop a cell's LF."""
        size = _BLOCK_BYTES
        with self.content.open(self.offset) as file:
            start, end = file.tell(), file.seek(0, io.SEEK_END)

            def parts_a_break(cut: int) -> bool:
                file.seek(cut - 1)
                return file.read(2) == b"\r\n"

            while any(map(parts_a_break, range(start + size, end, size))):
                size += size // 16 + 1
        return size

    def _audit(self) -> Ints:
        """The places of the rows of full width. Stops at any other that is not blank."""
        with io.TextIOWrapper(self.content.open(self.offset), "latin-1", newline="") as text:
            reader = own_csv.reader(text, delimiter=self.delimiter, strict=True)
            places, line = [], self.header_lines
            try:
                for place, row in enumerate(reader):
                    if len(row) != len(self.header) and not layout.is_blank(row):
                        raise self._wrong_width(row, line + 1)
                    if len(row) == len(self.header):
                        places.append(place)
                    line = self.header_lines + reader.line_num
            except own_csv.Error:
                fault = f" of {self.name} is not closed where its field ends."
                message = Message("a quote in line ", Secret(str(line + 1)), fault)
                raise NrbiasError(message, _CUT_HINT) from None
        return np.array(places, int)

    def _wrong_width(self, row: list[str], line: int) -> NrbiasError:
        widths = f"{counted(len(row), 'field')}, but the header has {len(self.header)}"
        text = Secret(quoted(self.delimiter.join(row)), "'...'")
        return NrbiasError(
            Message("line ", Secret(str(line)), f" of {self.name} has {widths}: ", text, "."),
            f"The file may be cut short, or have a footnote. {_CUT_HINT}",
        )

    def _check_whole(self, count: int, fields: Collection[str], warnings: Warnings) -> Ints:
        """Each row's place, which counts the empty lines that Arrow passes over.

        A quote that is never closed would swallow rows, and a cut may fall in the last field.
        """
        lines, has_quotes, last = 0, False, b""
        with self.content.open(self.offset) as file:
            while chunk := file.read(1 << 20):
                lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
                has_quotes, last = has_quotes or b'"' in chunk, chunk
        ended = last.endswith((b"\n", b"\r", b"\x1a"))
        places, between = np.arange(count), lines - last[len(last.rstrip()) :].count(b"\n")
        if between >= count or (has_quotes and (lines != count or not ended)):
            places = self._audit()
            if len(places) != count:
                raise NrbiasError(f"the quotes of {self.name} leave its rows in doubt.", _CUT_HINT)
        if not ended and count > layout.SAMPLE_ROWS and str(len(self.header) - 1) in fields:
            warnings.add(
                f"the last line of {self.name} has no line ending. Check that the file is not cut "
                "short."
            )
        return places

    def _filled_rows(self, table: CellTable) -> Ints | None:
        """The rows to keep, if some are empty in every column of the file."""
        empty: Mask = np.ones(len(table.positions), bool)
        for part in table.columns.values():
            empty &= part.missing
            if not empty.any():
                return None
        if self._uses_few(len(table.columns)):
            file, width = self.content.open(self.offset), len(self.header)
            with io.TextIOWrapper(file, self.content.encoding, "replace", newline="") as text:
                rows = own_csv.reader(text, delimiter=self.delimiter)
                return np.flatnonzero([any(map(str.strip, r)) for r in rows if len(r) == width])
        for column in self._every_column():
            empty &= column.missing
        return np.flatnonzero(~empty)
