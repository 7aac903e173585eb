"""From the cells of a text file or a sheet to typed columns, for the rows that are cases.

A column's decimal mark is told from its own numbers. Where every one of them could be read in two
ways, as 25,400 can, other columns may only confirm a reading that suits this kind of file.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Count, Message, Secret, Value
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.common.words import listed, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.numerals import ambiguous_number, decimal_evidence
from nrbias_cli.data.columns.texts import interpret
from nrbias_cli.data.readers.base import Request

_CHOICES = re.compile(r"[1-9][0-9]?(?:,[1-9][0-9]?)+")
_MOST_CHOICES = 30
"""A question seldom offers more boxes to tick."""
_RISING_BY_CHANCE = 3
"""Ticked boxes are listed in order. So many decimal numbers seldom all look like that."""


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


def could_be_choices(texts: Sequence[str]) -> bool:
    """Whether every text with a comma could list the boxes that were ticked, as 1,3 does."""
    has_comma = False
    for text in (text.strip() for text in texts if "," in text):
        parts = text.split(",")
        if not _CHOICES.fullmatch(text) or len(set(parts)) < len(parts):
            return False
        if max(map(int, parts)) > _MOST_CHOICES:
            return False
        has_comma = True
    return has_comma


def marks_shown(columns: Iterable[Sequence[str]]) -> frozenset[str]:
    """The decimal marks that some column's numbers must have."""
    marks = (decimal_evidence(texts) for texts in columns if not could_be_choices(texts))
    return frozenset(filter(None, marks))


@dataclass(frozen=True)
class DecimalMarks:
    """What is known of one file's decimal marks."""

    source: str
    given: str | None
    delimiter: str
    """The character between fields, or the empty text for a workbook."""
    shown: frozenset[str]
    """The marks that the numbers of some column must have."""
    shown_by_amounts: frozenset[str] = frozenset()
    """The marks shown by the columns that the spec uses, other than as categories."""

    def of_column(
        self, name: str, texts: Sequence[str], as_category: bool, warnings: Warnings
    ) -> str | None:
        """A column's decimal mark, or None if a comma in it is no part of a number."""
        where = f"{quoted(name)} in {self.source}"
        if could_be_choices(texts) and self._lists_choices(name, texts, as_category, warnings):
            return None
        if mark := self.given or decimal_evidence(texts):
            if mark == self.delimiter and as_category and not self.given:
                return None
            if mark == self.delimiter and not self.given:
                warnings.add(
                    f"{where}: commas were read as decimal marks. If they part a list of "
                    "answers, name the column under `categorical`; if not, set `decimal`."
                )
            return mark
        if not (doubt := ambiguous_number(texts)):
            return "."
        mark, sure = self._plausible("," if "," in doubt else ".")
        if as_category and not sure:
            return None
        key = f"`decimal` beside the file's path, as in {{path: {self.source}, decimal: '.'}}"
        number = Value(doubt, name)
        if mark is None:
            readings = ", with a decimal mark or a thousands separator."
            raise NrbiasError(Message(f"{where} has ", number, readings), f"Set {key}.")
        if not sure:
            role = "a decimal mark" if mark in doubt else "a thousands separator"
            warnings.add(
                Message(f"{where}: ", number, f" was read with {role}. To be sure, set {key}.")
            )
        return mark

    def _lists_choices(
        self, name: str, texts: Sequence[str], as_category: bool, warnings: Warnings
    ) -> bool:
        example = max(texts, key=lambda text: text.count(","))
        certain = example.count(",") > 1 or self.given == "."
        lists = {tuple(map(int, text.split(","))) for text in texts if "," in text}
        all_rise = len(lists) >= _RISING_BY_CHANCE and all(p == tuple(sorted(p)) for p in lists)
        if not certain and (self.given or (self.shown == {","} and not all_rise)):
            return False
        if as_category:
            return True
        where, shown = f"{quoted(name)} in {self.source}", Value(example, name)
        if certain or "." in self.shown or self.delimiter == ",":
            remedy = "" if certain else " If its comma is a decimal mark, set `decimal`."
            warnings.add(Message(f"{where} was read as categories, such as ", shown, f".{remedy}"))
            return True
        remedy = "If it lists answers, name the column under `categorical`; if not, set `decimal`."
        warnings.add(Message(f"{where}: ", shown, f" was read as a number. {remedy}"))
        return False

    def _plausible(self, character: str) -> tuple[str | None, bool]:
        """The mark of numbers that have this character before three digits, and whether surely."""
        usual = {";": ",", ",": "."}.get(self.delimiter)
        if character == "." and (usual == "." or (not usual and "," not in self.shown)):
            return ".", self.shown != {","}
        if len(self.shown) != 1:
            return None, False
        (mark,) = self.shown
        if mark == character:
            return mark, mark == usual
        # As a thousands separator it makes a number 1,000 times as large.
        confirmed = mark == usual or (not usual and self.shown_by_amounts == self.shown)
        return mark if confirmed else None, False
