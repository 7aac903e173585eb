"""Evaluates parsed expressions on columns. Missing stays missing, in three-valued logic."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Value, listed_values
from nrbias_cli.common.words import folded, listed_quoted, quoted
from nrbias_cli.data.columns.clock import SECONDS_IN_DAY, date_seconds, parse_duration
from nrbias_cli.data.columns.column import Column, Factor, as_number, text_column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.expression import Node

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "//": np.floor_divide,
    "**": np.power,
}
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

_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "abs": np.abs,
    "ceil": np.ceil,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "round": lambda value, digits=0: np.round(value * 10.0**digits) / 10.0**digits,
}


def _decided(values: Iterable[Floats], decisive: float) -> Floats:
    """`or` is decided by a 1 and `and` by a 0, whatever else is missing."""
    result = np.array(1 - decisive)
    for value in values:
        settled = (result == decisive) | (value == decisive)
        result = np.where(settled, decisive, np.where(np.isnan(value), np.nan, result))
    return result


class _Evaluation:
    def __init__(self, data: Dataset, warnings: Warnings) -> None:
        self.data = data.without_missing_levels()
        self.warnings = warnings
        self.comparer = Comparer(self.data, warnings)
        self.undefined: list[tuple[str, Mask]] = []
        """Each operation that had no finite result, and the rows that are still missing for it."""

    def warn_of_undefined(self) -> None:
        for what, rows in self.undefined:
            if rows.any():
                opening = f"{quoted(what)} has no finite result in "
                self.warnings.add(
                    Message(opening, self.data.describe(rows), ": these are missing.")
                )

    def value(self, node: Node, used: Mask | bool = True) -> Operand:
        """A node's value, of which only the `used` rows go into the result.

        An operation within it is to blame only where the value is both used and missing.
        """
        first = len(self.undefined)
        value = self.computed(node)
        for _, rows in self.undefined[first:]:
            rows &= used & is_missing(value)
        return value

    def computed(self, node: Node) -> Operand:
        match node.kind:
            case "number":
                return self.defined(np.array(float(node.text)), [], node.text)
            case "text":
                return node.text
            case "column" if self.data.columns[node.text].texts is not None:
                if self.data.columns[node.text].doubt:
                    self.data.is_categorical(node.text)
                return self.data.factor(node.text)
            case "column":
                return self.data.numbers(node.text)
            case "negative":
                return -self.number(node.parts[0])
            case "not":
                return 1 - self.truth(node.parts[0])
            case "and" | "or":
                return _decided(map(self.truth, node.parts), float(node.kind == "or"))
            case "compare":
                self.refuse_days_beside_seconds(node)
                pairs = zip(node.operators, pairwise(map(self.value, node.parts)), strict=True)
                return _decided([self.comparer.compare(op, *pair) for op, pair in pairs], 0)
            case "in":
                left, items = self.value(node.parts[0]), map(self.value, node.parts[1:])
                return _decided((self.comparer.compare("==", left, item) for item in items), 1)
            case "arithmetic":
                return self.arithmetic(node)
        return self.call(node)

    def arithmetic(self, node: Node) -> Floats:
        self.refuse_days_beside_seconds(node)
        rest = list(zip(node.operators, node.parts[1:], strict=True))
        dates = [n for part in node.parts[:2] for n in branches(part) if self.holds_dates(n)]
        if dates and rest[0][0] == "-":
            result = self.comparer.days_between(
                self.value(node.parts[0]), self.value(rest.pop(0)[1])
            )
        else:
            result = self.number(node.parts[0])
        for operator, part in rest:
            operands = [result, self.number(part)]
            result = self.defined(_ARITHMETIC[operator](*operands), operands, operator)
        return result

    def refuse_days_beside_seconds(self, node: Node) -> None:
        """A difference of dates is in days, and a duration in seconds."""
        columns = self.data.columns
        durations = [
            p.text for p in node.parts if p.kind == "column" and columns[p.text].is_duration
        ]
        in_days = any(
            self.holds_dates(part) or (part.operators == ("-",) and self.holds_dates(part.parts[0]))
            for part in node.parts
        )
        if durations and in_days and not {"*", "/"} & set(node.operators):
            raise NrbiasError(
                f"{quoted(durations[0])} is in seconds, and stands beside dates, which count days.",
                f"Compare the dates' difference with {durations[0]} / 86400.",
            )

    def holds_dates(self, node: Node) -> bool:
        return node.kind == "column" and self.data.columns[node.text].is_date

    def number(self, node: Node) -> Floats:
        if node.kind == "column":
            return self.data.numbers(node.text)
        value = self.value(node)
        if isinstance(value, Factor | str):
            raise NrbiasError("a text stands where a number is needed.", "Check the quotes.")
        return value

    def truth(self, node: Node) -> Floats:
        if node.kind == "column":
            return self.data.flag(node.text)
        value = self.number(node)
        if not np.isin(value[~np.isnan(value)], (0, 1)).all():
            raise NrbiasError(
                "a number stands where true or false is needed.", "Compare it, as in `age > 0`."
            )
        return value

    def defined(self, result: Floats, operands: list[Floats], what: str) -> Floats:
        """The result, made missing where an operand is and where there is no finite answer."""
        lacking = reduce(np.logical_or, map(np.isnan, operands), np.array(False))
        undefined = np.broadcast_to(~np.isfinite(result) & ~lacking, len(self.data))
        if undefined.any():
            self.undefined.append((what, undefined.copy()))
        return np.where(lacking | ~np.isfinite(result), np.nan, result)

    def call(self, node: Node) -> Operand:
        if node.text == "is_missing":
            return is_missing(self.value(node.parts[0])).astype(float)
        if node.text == "if_else":
            test = self.truth(node.parts[0])
            taken = [test == 1, test == 0]
            return self.choose(taken, list(map(self.value, node.parts[1:], taken)))
        if node.text == "coalesce":
            values = [self.value(part) for part in node.parts]
            return self.choose([~is_missing(value) for value in values], values)
        if node.text in ("min", "max") and any(map(self.holds_dates, node.parts)):
            return reduce(partial(self.extreme, node.text), map(self.value, node.parts))
        operands = [self.number(part) for part in node.parts]
        return self.defined(_FUNCTIONS[node.text](*operands), operands, node.text)

    def extreme(self, which: str, one: Operand, other: Operand) -> Operand:
        """The earlier or the later of two dates."""
        is_first = self.comparer.compare("<" if which == "min" else ">=", one, other)
        return self.choose([is_first == 1, is_first == 0], [one, other])

    def choose(self, conditions: list[Floats], values: list[Operand]) -> Operand:
        """The value of the first condition that holds; missing if none does."""
        numbers = [value for value in values if not isinstance(value, Factor | str)]
        if len(numbers) == len(values):
            return np.select(conditions, numbers, np.nan)
        texts: list[str] = []
        choices = []
        for value in values:
            factor = as_factor(value, len(self.data))
            choices.append(np.where(factor.missing, -1, factor.codes + len(texts)))
            texts += factor.keys
        chosen = text_column("", np.select(conditions, choices, -1), texts).factor
        formats = [value.date_format for value in values if isinstance(value, Factor)]
        return chosen if None in formats else replace(chosen, date_format=next(iter(formats), None))


def branches(node: Node) -> Iterator[Node]:
    """The parts of an expression whose values it passes on unchanged."""
    if node.kind == "call" and node.text in ("if_else", "coalesce"):
        for part in node.parts[1:] if node.text == "if_else" else node.parts:
            yield from branches(part)
    else:
        yield node


def evaluate(name: str, tree: Node, data: Dataset, warnings: Warnings) -> Column:
    """An expression's column. If it only passes categories on, they keep their kind and labels."""
    evaluation = _Evaluation(data, warnings)
    with np.errstate(all="ignore"):
        value = evaluation.value(tree)
    evaluation.warn_of_undefined()
    if isinstance(value, Factor | str):
        factor = as_factor(value, len(data))
        column = replace(
            text_column(name, factor.codes, factor.keys), date_format=factor.date_format
        )
    else:
        column = Column(name, np.broadcast_to(value, len(data)).astype(float))
    passed = [node for node in branches(tree) if node.kind == "column" or list(node.columns())]
    if not passed or any(node.kind != "column" for node in passed):
        return column
    sources = [data.columns[node.text] for node in passed]
    if tree.kind == "column":
        return replace(sources[0], name=name, coded=data.is_categorical(tree.text))
    labels: dict[str, str] = {}
    for source in sources:
        for key in set(source.factor.keys) & source.labels.keys():
            if folded(labels.setdefault(key, source.labels[key])) != folded(source.labels[key]):
                warnings.add(
                    Message(
                        Message("the code ", Value(key), " means ", Value(labels[key], name)),
                        " in one of its columns and ",
                        Value(source.labels[key], source.name),
                        f" in {quoted(source.name)}, and these become one. Recode one of them "
                        "first.",
                    )
                )
    coded = all(data.is_categorical(source.name) for source in sources)
    return replace(column, labels=labels, coded=coded)


def evaluate_truth(tree: Node, data: Dataset, warnings: Warnings) -> Floats:
    """A condition's value in each row: 1, 0, or NaN where missing values leave it undecided."""
    evaluation = _Evaluation(data, warnings)
    with np.errstate(all="ignore"):
        truth = evaluation.truth(tree)
    evaluation.warn_of_undefined()
    return np.broadcast_to(truth, len(data))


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
