"""What a spec does with its columns, as far as the rules need to know."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from nrbias_cli.data.columns.column import as_number
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.expression import Node
from nrbias_cli.spec.fields import Expression, Reference, columns_in, walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.sources import Cut
from nrbias_cli.spec.studies import OutcomeBias

_CHOOSING = ("if_else", "coalesce")
_NO_AMOUNTS = ("data", "derive", "output", "effort", "order", "asked")
"""The keys that can name a numeric column without computing with it."""


class Amounts(NamedTuple):
    """The numeric columns that enter a calculation."""

    direct: set[str]
    """Those that the spec names as variables, weights and the like."""
    limits: dict[str, list[float]]
    """Those that only expressions and cuts use, with the limits that may keep codes out."""


def amounts_of(spec: Spec, data: Dataset) -> Amounts:
    def is_numeric(name: str) -> bool:
        column = data.columns.get(name)
        return bool(column and column.texts is None and not (column.doubt or column.is_date))

    direct = {
        name
        for key, reference in walk(spec, Reference)
        if not (reference.as_category or isinstance(reference, Expression))
        and key[0] not in _NO_AMOUNTS
        and "replicates" not in key
        for name in reference.columns
        if is_numeric(name) and not data.is_categorical(name) and name not in spec.plausible_values
    }
    limits: dict[str, list[float]] = {}
    unlimited = {str(cut.cut) for _, cut in walk(spec.derive, Cut)}
    expressions = [expression for _, expression in walk(spec, Expression)]
    compared = [pair for expression in expressions for pair in _limits_in(expression.tree)]
    for expression in expressions:
        own = {name for name, _ in _limits_in(expression.tree)}
        for name in _amounts_in(expression.tree, False):
            limits[name] = [number for other, number in compared if other == name]
            # A limit that stands in another expression can act here only through a choice.
            if name not in own and "if_else" not in expression:
                unlimited.add(name)
    limits |= {name: [] for name in unlimited}
    return Amounts(direct, {n: limits[n] for n in limits if is_numeric(n) and n not in direct})


def frame_variables(spec: Spec) -> list[str]:
    """The variables whose values are taken from nonrespondents too."""
    steps = [step for _, step in (*spec.reference_steps, *spec.scheme_steps)]
    terms = [step.terms for step in steps if step.outside.totals is None]
    predictors = spec.outcome_bias.predictors if isinstance(spec.outcome_bias, OutcomeBias) else []
    domains = list(spec.test.domain_terms.values())
    return columns_in([spec.test.variables, domains, terms, predictors, spec.representativity])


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
