"""Compares the values of an expression: numbers, texts, ordered categories and dates."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Value, listed_values
from nrbias_cli.common.words import folded, listed_quoted, quoted
from nrbias_cli.data.columns.clock import SECONDS_IN_DAY, date_seconds, parse_duration
from nrbias_cli.data.columns.column import Column, Factor, as_number
from nrbias_cli.data.columns.dataset import Dataset

Operand = Floats | Factor | str
"""Numbers (a truth value is 1 or 0), a column of text or dates, or a text literal."""

_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_EQUALITIES = ("==", "!=")
_SORTABLE = re.compile(r"a{0,2}9*(\.9+)?|9999([-/ ]?a?9+)+")


def is_missing(value: Operand) -> Floats:
    if isinstance(value, str):
        return np.array(False)
    return value.missing if isinstance(value, Factor) else np.isnan(value)


def as_factor(value: Operand, rows: int) -> Factor:
    if isinstance(value, str):
        return Factor("", np.zeros(rows, int), (value,), (value,))
    return value if isinstance(value, Factor) else Column("", np.broadcast_to(value, rows)).factor


def _is_dates(value: Operand) -> bool:
    return isinstance(value, Factor) and value.date_format is not None


def _sort_as_they_read(texts: list[str]) -> bool:
    """Whether texts are codes of one shape, such as B20 or 2024-Q3, with no word to mislead."""
    shapes = {re.sub("[0-9]", "9", re.sub("[a-z]", "a", text)) for text in texts}
    return len(shapes) == 1 and bool(_SORTABLE.fullmatch(shapes.pop()))


@dataclass(frozen=True)
class Comparer:
    data: Dataset
    warnings: Warnings

    def compare(self, operator: str, left: Operand, right: Operand) -> Floats:
        lacking, both = is_missing(left) | is_missing(right), (left, right)
        if any(map(_is_dates, both)) and (operator not in _EQUALITIES or self._all_dates(*both)):
            sides = self._times(left, right)
            lacking = np.isnan(sides[0] + sides[1])
            self._warn_of_midnight(operator, left, right, sides)
        elif any(isinstance(v, Factor) for v in both) or all(isinstance(v, str) for v in both):
            sides = self._ranks(operator, left, right)
        else:
            sides = [self._number(v) if isinstance(v, str) else np.asarray(v) for v in both]
        return np.where(lacking, np.nan, _COMPARISONS[operator](*sides))

    def days_between(self, later: Operand, earlier: Operand) -> Floats:
        return np.subtract(*self._times(later, earlier)) / SECONDS_IN_DAY

    @staticmethod
    def _date_format(*values: Operand) -> str:
        return next((v.date_format for v in values if isinstance(v, Factor) and v.date_format), "")

    def _all_dates(self, *values: Operand) -> bool:
        form = self._date_format(*values)
        return all(
            date_seconds(v, form) is not None if isinstance(v, str) else _is_dates(v)
            for v in values
        )

    def _times(self, *values: Operand) -> list[Floats]:
        times, names = [], [v.name for v in values if isinstance(v, Factor) and v.name]
        zones = {zone for name in names if (zone := self.data.columns[name].zone)}
        if len(zones) > 1:
            self.warnings.add(
                Message(
                    f"{listed_quoted(names)} of {self.data.source} are in the time zones ",
                    listed_values(sorted(zones)),
                    ", and each is taken by its own clock. To compare the moments, export them in "
                    "one zone.",
                )
            )
        for value in values:
            if isinstance(value, Factor) and _is_dates(value):
                if strays := [value.keys[i] for i in np.flatnonzero(np.isnan(value.seconds))]:
                    self.warnings.add(
                        Message(
                            f"{self._place(value)} has ",
                            listed_values(strays, value.name),
                            ", which is no date and counts as missing. List it under data.missing.",
                        )
                    )
                times.append(np.append(value.seconds, np.nan)[value.codes])
                continue
            self._require_one_reading(value)
            form = self._date_format(*values)
            if not isinstance(value, str) or (moment := date_seconds(value, form)) is None:
                name = value.name if isinstance(value, Factor) else value
                other = quoted(name) if isinstance(name, str) else "a number"
                hint = "Write a date in quotes, with the year first, as in '2024-03-31'."
                raise NrbiasError(f"dates stand beside {other}, which is no certain date.", hint)
            times.append(np.array(moment))
        return times

    def _warn_of_midnight(
        self, operator: str, left: Operand, right: Operand, sides: list[Floats]
    ) -> None:
        """A day without a time is its first moment, so `<=` leaves out the rest of it."""
        for day, column, times, moment, splitting in (
            (right, left, sides[0], sides[1], ("<=", ">")),
            (left, right, sides[1], sides[0], (">=", "<")),
        ):
            if isinstance(day, str) and ":" not in day and operator in (*splitting, *_EQUALITIES):
                later = (times > moment) & (times < moment + SECONDS_IN_DAY)
                if isinstance(column, Factor) and later.any():
                    self.warnings.add(
                        Message(
                            f"{quoted(day)} is the start of that day, so ",
                            self.data.describe(later),
                            " with a later time on it count as after it. For a whole day, use >= "
                            "and <.",
                        )
                    )

    def _place(self, factor: Factor) -> str:
        return f"{quoted(factor.name)} of {self.data.source}" if factor.name else "a column"

    def _require_one_reading(self, value: Operand) -> None:
        if isinstance(value, Factor) and value.name:
            self.data.require_time_order(value.name)

    @staticmethod
    def _number(text: str) -> Floats:
        if (number := as_number(text)) is None and (number := parse_duration(text)) is None:
            raise NrbiasError(
                f"numbers are compared with the text {quoted(text)}.",
                "Expressions see codes, not labels: write the code.",
            )
        return np.array(number)

    def _ranks(self, operator: str, left: Operand, right: Operand) -> list[Floats]:
        """Texts as their places in a column's own order, or else in that of the alphabet."""
        ordering, factors = operator not in _EQUALITIES, []
        for value, other in ((left, right), (right, left)):
            if ordering and not isinstance(value, Factor | str):
                raise NrbiasError(
                    f"{operator} compares text with a number.",
                    "Use == or `in`, or recode the text to numbers first.",
                )
            if ordering:
                self._require_one_reading(value)
            if isinstance(other, Factor) and not isinstance(value, Factor):
                factors.append(self._spelled_as(value, other, warn=not ordering))
            else:
                factors.append(as_factor(value, len(self.data)))
        order = sorted({folded(key) for factor in factors for key in factor.keys})
        complete = [factor for factor in factors if len(factor.keys) == len(order)]
        ordered = [factor for factor in complete if list(factor.keys) != sorted(factor.keys)]
        column = next((value for value in (left, right) if isinstance(value, Factor)), None)
        if ordered:
            order = list(map(folded, ordered[-1].keys))
        elif ordering and column and not _sort_as_they_read(order):
            self.warnings.add(
                Message(
                    f"{operator} compares {self._place(column)} as text, in the order ",
                    listed_values(sorted(column.keys, key=folded), column.name, 3),
                    ". If it holds dates, set `date_format`. Otherwise list the values that you "
                    "mean with `in`.",
                )
            )
        place = {key: index for index, key in enumerate(order)}
        return [np.array([*(place[folded(k)] for k in f.keys), -1])[f.codes] for f in factors]

    def _spelled_as(self, value: Floats | str, column: Factor, warn: bool) -> Factor:
        """A text or numbers as categories, under the codes that `column` has for them."""
        factor, keys = as_factor(value, len(self.data)), []
        is_from_spec = np.ndim(value) == 0
        for key in factor.keys:
            level = column.find(key)
            if level is None and warn and len(factor.keys) == 1:
                self.warnings.add(
                    Message(
                        "no row has ",
                        quoted(key) if is_from_spec else Value(key),
                        f" in {self._place(column)}, which an expression looks for. ",
                        column.nearest(key),
                    )
                )
            keys.append(key if level is None else column.keys[level])
        return Factor("", factor.codes, tuple(keys), tuple(keys))
