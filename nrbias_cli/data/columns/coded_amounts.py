"""Warns of codes that are used as amounts, as when 999998, "Don't know", enters a mean income."""

from __future__ import annotations

import re
from collections.abc import Iterator

from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Listing, Message, Secret, listed_values
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.column import Column, as_number
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.expression import Node
from nrbias_cli.spec.fields import Expression, Reference, columns_in, walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.sources import Cut

NO_ANSWER = re.compile(
    r"refus|declin|n.?t know|\bdk\b|missing|n/a|\bna\b|no (answer|response|data)|unknown|skip"
    r"|\biap\b|inapp|\bniu\b|prefer not|invalid"
    r"|can.?t (choose|say)|wei(ß|ss) nicht|keine angabe|verweigert|ne sait|sans r[ée]ponse|no sabe"
    r"|no contesta|weet niet|non (sa|risponde)\b|n[ãa]o sabe"
    r"|not (app|asc|ask|ans|avail|in univ|rep|sure|stated|known)",
    re.IGNORECASE,
)
_END_OF_SCALE = re.compile(r"\d|\b(or|and) (more|less|over|under|older|above|below)|top.?cod", re.I)
_CUSTOMARY = re.compile(r"-\d+|9+\d(\.9+)?|7{2,}|8+|9")
"""The numbers that surveys set aside for missing answers."""
_NINES = re.compile(r"9{2,}[6-9]")
"""Numbers such as 998, which are codes even among amounts if they have a label."""
_FEWEST_CATEGORIES = 3
_CHOOSING = ("if_else", "coalesce")


def warn_of_coded_amounts(spec: Spec, data: Dataset, warnings: Warnings) -> None:
    """Warn of labelled codes in the columns used as numbers. `data` has the analysed rows."""
    if not (labelled := {name for name, column in data.columns.items() if column.labels}):
        return
    direct = {
        name
        for key, reference in walk(spec, Reference)
        if not (reference.as_category or isinstance(reference, Expression))
        and key[0] not in ("data", "derive", "output", "effort")
        for name in reference.columns
        if name in labelled and not data.is_categorical(name)
    }
    trees = [expression.tree for _, expression in walk(spec, Expression)]
    computed = {name for tree in trees for name in _amounts_in(tree, False)}
    computed |= {cut.cut for _, cut in walk(spec.derive, Cut)}
    limits = [(name, number) for tree in trees for name, number in _limits_in(tree)]
    told: set[str] = set()
    for name in sorted(
        (direct | computed) & labelled, key=lambda name: (name in spec.derive, name)
    ):
        if told.intersection(columns_in(spec.derive.get(name))):
            continue
        column, where = data.columns[name], f"{quoted(name)} in {data.source}"
        if column.texts is not None:
            continue
        codes = _codes_of_no_answer(column)
        if name not in direct:
            codes = _not_set_aside(column, codes, [n for other, n in limits if other == name])
        keys = column.factor.keys
        unlabelled = [key for key in keys if key not in column.labels]
        mostly_labelled = len(keys) >= _FEWEST_CATEGORIES and 2 * len(unlabelled) < len(keys)
        if name in direct and name not in spec.numeric and mostly_labelled:
            warnings.add(
                Message(
                    f"{where} is used as a number, since its ",
                    listed_values(unlabelled, name),
                    " has no label while its other codes have. List it under `categorical`, or "
                    "under `numeric` if that is right.",
                )
            )
        elif codes:
            told.add(name)
            warnings.add(
                Message(
                    f"{where} is used as a number, with ",
                    Listing([column.describe_code(key) for key in codes], 4),
                    f" among its values. If that means missing, set data.missing: {{{name}: [",
                    Secret(", ".join(codes)),
                    "]}.",
                )
            )


def _codes_of_no_answer(column: Column) -> list[str]:
    """The labelled codes that occur, other than those that name a point of the scale."""
    keys = column.factor.keys
    plain = [float(key) for key in keys if key not in column.labels]

    def stands_apart(key: str) -> bool:
        outside = bool(plain) and not min(plain) <= float(key) <= max(plain) + 1
        customary = outside and _CUSTOMARY.fullmatch(key)
        return bool(customary or _NINES.fullmatch(key)) and not _END_OF_SCALE.search(
            column.labels[key]
        )

    return [
        key
        for key in keys
        if key in column.labels and (NO_ANSWER.search(column.labels[key]) or stands_apart(key))
    ]


def _not_set_aside(column: Column, codes: list[str], limits: list[float]) -> list[str]:
    """The codes that no expression sets aside by naming a limit between them and the amounts."""
    amounts = [float(key) for key in column.factor.keys if key not in codes]
    low, high = min(amounts, default=0), max(amounts, default=0)
    return [
        key
        for key in codes
        if not any(high <= n <= float(key) or float(key) <= n <= low for n in limits)
    ]


def _amounts_in(node: Node, as_amount: bool) -> Iterator[str]:
    if node.kind == "column" and as_amount:
        yield node.text
    ordering = node.kind == "compare" and not set(node.operators) <= {"==", "!="}
    computing = node.kind in ("arithmetic", "negative", "call") and node.text != "is_missing"
    for part in node.parts:
        yield from _amounts_in(part, as_amount if node.text in _CHOOSING else ordering or computing)


def _limits_in(node: Node) -> Iterator[tuple[str, float]]:
    """Each column and number that are compared with each other."""
    if node.kind in ("compare", "in"):
        numbers = [number for part in node.parts if (number := _literal(part)) is not None]
        yield from (
            (p.text, number) for p in node.parts if p.kind == "column" for number in numbers
        )
    for part in node.parts:
        yield from _limits_in(part)


def _literal(node: Node) -> float | None:
    if node.kind == "negative" and (number := _literal(node.parts[0])) is not None:
        return -number
    return as_number(node.text) if node.kind == "number" else None
