"""Evaluates parsed expressions on columns. Missing stays missing, in three-valued logic."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Value
from nrbias_cli.common.words import folded, quoted
from nrbias_cli.data.columns.column import Column, Factor, text_column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.comparisons import Comparer, Operand, as_factor, is_missing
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


def _decided(values: list[Floats], decisive: float) -> Floats:
    """`or` is decided by a 1 and `and` by a 0, whatever else is missing."""
    result = np.array(1 - decisive)
    for value in values:
        settled = (result == decisive) | (value == decisive)
        result = np.where(settled, decisive, np.where(np.isnan(value), np.nan, result))
    return result


class _Evaluation:
    def __init__(self, data: Dataset, warnings: Warnings) -> None:
        self.data = data
        self.warnings = warnings
        self.comparer = Comparer(data, warnings)

    def value(self, node: Node) -> Operand:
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
                return self.logic(node)
            case "compare":
                self.refuse_days_beside_seconds(node)
                pairs = zip(node.operators, pairwise(map(self.value, node.parts)), strict=True)
                return _decided([self.comparer.compare(op, *pair) for op, pair in pairs], 0)
            case "in":
                left, is_among = self.value(node.parts[0]), np.array(0.0)
                for item in node.parts[1:]:
                    is_among = _decided(
                        [is_among, self.comparer.compare("==", left, self.value(item))], 1
                    )
                return is_among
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

    def logic(self, node: Node) -> Floats:
        result = self.truth(node.parts[0])
        for part in node.parts[1:]:
            result = _decided([result, self.truth(part)], float(node.kind == "or"))
        return result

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
            rows = self.data.describe(undefined)
            self.warnings.add(
                Message(f"{quoted(what)} has no finite result in ", rows, ": these are missing.")
            )
        return np.where(lacking | ~np.isfinite(result), np.nan, result)

    def call(self, node: Node) -> Operand:
        if node.text == "is_missing":
            return is_missing(self.value(node.parts[0])).astype(float)
        if node.text == "if_else":
            test = self.truth(node.parts[0])
            return self.choose([test == 1, test == 0], [self.value(p) for p in node.parts[1:]])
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
    with np.errstate(all="ignore"):
        value = _Evaluation(data, warnings).value(tree)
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
    with np.errstate(all="ignore"):
        return np.broadcast_to(_Evaluation(data, warnings).truth(tree), len(data))
