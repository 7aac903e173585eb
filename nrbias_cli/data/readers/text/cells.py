"""From the cells of a text file or a sheet to typed columns, for the rows that are cases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Count, Message, Secret
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.common.words import listed
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.texts import interpret
from nrbias_cli.data.readers.base import Request
from nrbias_cli.data.readers.text.marks import DecimalMarks, marks_shown


class TextCells(NamedTuple):
    codes: Ints
    texts: list[str]
    numeric: frozenset[int] = frozenset()
    """The texts that a sheet stores as numbers. They have a decimal point, and no doubt."""

    @property
    def missing(self) -> Mask:
        return np.array([*(not text.strip() for text in self.texts), True])[self.codes]

    def take(self, rows: Ints) -> TextCells:
        """The cells of some rows. Texts that none of them has are emptied, and decide nothing."""
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.texts) + 1)[1:] > 0
        texts = [text if kept else "" for text, kept in zip(self.texts, used.tolist(), strict=True)]
        return TextCells(codes, texts, self.numeric)

    def typed(self, missing: Sequence[str] = ()) -> list[str]:
        """The texts whose decimal mark is open."""
        texts = enumerate(self.texts)
        return [t for i, t in texts if i not in self.numeric and t.strip() not in missing]

    def with_mark(self, mark: str) -> list[str]:
        if mark == "." or not self.numeric:
            return self.texts
        return [t.replace(".", mark) if i in self.numeric else t for i, t in enumerate(self.texts)]


@dataclass(frozen=True)
class CellTable:
    """The requested columns of one file, before their texts are interpreted."""

    source: str
    columns: Mapping[str, Column | TextCells]
    positions: Ints
    """Each row's place under the header, from 0."""

    def take(self, rows: Ints) -> CellTable:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return CellTable(self.source, columns, self.positions[rows])

    def warn_of_empty_rows(self, first: int, warnings: Warnings) -> None:
        """Warn of empty rows between cases, from position `first` on. Row numbers count them."""
        if len(self.positions) and self.positions[-1] + 1 - first > len(self.positions):
            empty = np.setdiff1d(np.arange(first, self.positions[-1]), self.positions)
            count = Count(len(empty), "empty row")
            rows = Secret(listed((empty[:3] + 1).tolist(), total=len(empty)))
            warnings.add(Message(f"{self.source}: passed over ", count, " (", rows, ")."))

    def interpreted(
        self, requests: Mapping[str, Request], marks: DecimalMarks, warnings: Warnings
    ) -> dict[str, Column]:
        cells = {name: c for name, c in self.columns.items() if isinstance(c, TextCells)}
        typed = {
            n: c.typed(requests[n].missing) for n, c in cells.items() if not requests[n].verbatim
        }
        if not marks.given:
            shown = marks_shown(t for name, t in typed.items() if not requests[name].as_category)
            by_amounts = shown | marks.shown_by_amounts
            marks = replace(marks, shown=marks.shown | shown, shown_by_amounts=by_amounts)

        def interpret_column(name: str) -> tuple[Column, Warnings]:
            column, request, notes = self.columns[name], requests[name], Warnings()
            if isinstance(column, TextCells):
                mark = marks.of_column(name, typed.get(name, ()), request.as_category, notes)
                texts = column.with_mark(mark or ".")
                column = interpret(
                    name, column.codes, texts, request, self.source, notes, mark, self.positions
                )
            return column, notes

        columns, is_long = {}, len(self.positions) > THREADED_LENGTH
        results = threaded(interpret_column, list(self.columns), is_long)
        for name, (column, notes) in zip(self.columns, results, strict=True):
            columns[name] = column
            warnings.extend(note for note in notes if note not in warnings)
        return columns
