"""`asked`: blanks each question for those to whom it was not put.

A row was not asked if the condition is false, or if it is undecided because a question in it was
not asked either. If it is undecided because such a question went unanswered, the row counts as
asked: NCES standard 1-3 takes only valid skips off the base of an item's response rate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import NrbiasError, Problems, Warnings
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.common.words import listed_quoted
from nrbias_cli.data.columns.column import Column, as_number
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.derive import derive
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.data.expressions.unasked import not_asked_in
from nrbias_cli.data.gaps.fieldwork import Fieldwork
from nrbias_cli.data.readers.missing_codes import overlaid
from nrbias_cli.data.requests import compared_texts
from nrbias_cli.spec.fields import Expression
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.sources import Derivation


class Routing(NamedTuple):
    """What a condition says of each row."""

    skipped: Mask
    undecided: Mask


class Doubt(NamedTuple):
    """Where the data and one column's condition do not settle each other."""

    name: str
    condition: Expression
    blanked: Mask
    """The rows that were not asked, and yet had a value."""
    undecided: Mask
    """The rows that lack a value, and may or may not have been asked."""
    coded: Mask
    """The rows that were asked by the condition, and not by their code."""


def asked_by_column(spec: Spec) -> dict[str, Expression]:
    """The spec's `asked`, with the columns of plausible values in place of their name."""
    return {
        column: condition
        for name, condition in spec.asked.items()
        for column in spec.plausible_values.get(name, [name])
    }


def with_derived_and_asked(
    data: Dataset,
    derivations: Mapping[str, Derivation],
    asked: Mapping[str, Expression],
    warnings: Warnings,
) -> tuple[Dataset, list[Doubt]]:
    """The data with their derived columns, and without the values of those who were not asked.

    A condition may read a derived column or a question with a condition of its own, and a derived
    column may read a question. So both are worked out again until they agree, in whatever order
    the spec lists them. Each pass settles one more link of a chain of filters.
    """
    skipped = dict.fromkeys(asked, np.zeros(len(data), bool))
    for _ in range(len(asked) + 1):
        notes = Warnings()
        result, blanked = _blanked(data, derivations, skipped, notes)
        routings = _routings(result, asked, derivations, notes)
        changed = [name for name in asked if (routings[name].skipped != skipped[name]).any()]
        if not changed:
            break
        skipped = {name: routing.skipped for name, routing in routings.items()}
    else:
        message = f"who was asked {listed_quoted(changed)} depends on its own result."
        raise NrbiasError(
            message, "Write each condition in terms of earlier questions.", ("asked",)
        )
    warnings.extend(note for note in notes if note not in warnings)
    doubts = []
    for name, condition in asked.items():
        # A condition on the question alone only names its codes.
        if condition.columns != (name,):
            unanswered = result.missing(name) & ~result.not_asked(name)
            undecided = routings[name].undecided
            coded = result.not_asked(name) & data.unasked.get(name, False)
            coded &= ~skipped[name] & ~undecided
            doubts.append(Doubt(name, condition, blanked[name], undecided & unanswered, coded))
    return result, doubts


def _blanked(
    data: Dataset,
    derivations: Mapping[str, Derivation],
    skipped: Mapping[str, Mask],
    warnings: Warnings,
) -> tuple[Dataset, dict[str, Mask]]:
    """A copy with derived columns and blank `skipped` rows, and those of them that had values."""
    data = replace(data, columns=dict(data.columns), unasked=dict(data.unasked))
    blanked: dict[str, Mask] = {}

    def blank(name: str) -> None:
        if name in skipped:
            blanked[name] = blanked.get(name, False) | (skipped[name] & ~data.missing(name))
            data.columns[name] = data.columns[name].without(skipped[name])
            data.set_not_asked(name, data.not_asked(name) | skipped[name])

    for name in list(data.columns):
        blank(name)
    derive(data, derivations, warnings, blank)
    return data, blanked


def _routings(
    data: Dataset,
    asked: Mapping[str, Expression],
    derivations: Mapping[str, Derivation],
    warnings: Warnings,
) -> dict[str, Routing]:
    problems, by_condition = Problems(), dict[Expression, Routing]()
    for name, condition in asked.items():
        if condition in by_condition:
            continue
        notes, columns = Warnings(), {name: data.columns[name] for name in condition.columns}
        for other, code in compared_texts(condition.tree):
            if other not in derivations and (codes := data.as_read[other].missing_codes):
                columns[other] = _with_code(columns[other], codes, code)
        with problems.gather(("asked", name)):
            seen = replace(data, columns=columns)
            truth = evaluate_truth(condition.tree, seen, notes)
            skipped = (truth == 0) | not_asked_in(condition.tree, seen)
            by_condition[condition] = Routing(skipped, np.isnan(truth) & ~skipped)
        for note in notes:
            warnings.add(note.message, ("asked", name))
    problems.stop_if_any()
    return {name: by_condition[condition] for name, condition in asked.items()}


def _with_code(column: Column, codes: Column, code: str) -> Column:
    """The column with one of its missing codes as a value."""
    if not (rows := codes.named([code])).any():
        return column
    if column.texts is None and (number := as_number(code)) is not None:
        return replace(column, values=np.where(rows, number, column.values))
    return overlaid(column, codes.without(~rows))


def warn_of_doubts(
    doubts: Sequence[Doubt], data: Dataset, fieldwork: Fieldwork, warnings: Warnings
) -> None:
    """Warn of each kind of doubt once for a condition, however many questions it filters."""
    for condition in dict.fromkeys(doubt.condition for doubt in doubts):
        alike = [doubt for doubt in doubts if doubt.condition == condition]
        for rows_of, finding, treatment in (
            (
                {doubt.name: doubt.blanked & fieldwork.analysed for doubt in alike},
                "that were not asked have a value in",
                "These values are left out. Check the condition.",
            ),
            (
                {doubt.name: doubt.undecided & fieldwork.responded for doubt in alike},
                "in which missing values leave it undecided have no value in",
                "That counts as item nonresponse. To count it as not asked, write "
                f"coalesce({condition}, false).",
            ),
            (
                {doubt.name: doubt.coded & fieldwork.responded for doubt in alike},
                "in which it is true have a code for not asked in",
                "They count as not asked. If the code's label is wrong, give the column an empty "
                "list under data.not_applicable.",
            ),
        ):
            if names := [name for name, rows in rows_of.items() if rows.any()]:
                rows = np.any(list(rows_of.values()), axis=0)
                count, where = Count(int(rows.sum()), "row"), data.describe(rows)
                message = Message(f"rows {finding} {listed_quoted(names)} (", count, "): ", where)
                warnings.add(Message(message, f". {treatment}"), ("asked", names[0]))
