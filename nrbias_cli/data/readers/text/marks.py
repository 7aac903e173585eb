"""Tells each column's decimal mark from the column's own numbers.

Other columns never overrule those. Where every number could be read in two ways, as 25,400 can,
they may only confirm a reading that is plausible for this kind of file.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Value
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.numerals import ambiguous_number, decimal_evidence

_CHOICES = re.compile(r"[1-9][0-9]?(?:,[1-9][0-9]?)+")
_MOST_CHOICES = 30
"""A question seldom offers more boxes to tick."""
_RISING_BY_CHANCE = 3
"""Ticked boxes are listed in order. So many decimal numbers seldom all look like that."""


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
