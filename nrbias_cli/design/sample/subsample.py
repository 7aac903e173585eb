"""A subsample of nonrespondents: those of a second phase, or those who answered a follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Mask, divide
from nrbias_cli.common.errors import Key, NrbiasError, Warnings, at
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.design.sample.status import marked_as_respondents
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec.fields import Expression, Margin, columns_in
from nrbias_cli.spec.root import Spec

_KEY = ("design", "second_phase")


@dataclass(frozen=True, eq=False)
class Subsample:
    """Within each cell, the `selected` rows stand for all the rows `among` which they were."""

    key: Key
    among: Mask
    selected: Mask
    terms: Sequence[Margin]
    cells: Cells
    has_cell: Mask
    """The rows whose cell is known. All of `among` are, and others may be."""

    @classmethod
    def of(
        cls, key: Key, data: Dataset, among: Mask, selected: Mask, terms: Sequence[Margin]
    ) -> Subsample:
        with at((*key, "cells")):
            hint = "Every row that hands its weight over, or takes it, needs a cell."
            data.require(names := columns_in(terms), among, hint)
        has_cell = data.complete(names)
        return cls(key, among, among & selected, terms, Cells.of(data, terms, has_cell), has_cell)

    @cached_property
    def left(self) -> Mask:
        """The rows that hand their weight over."""
        return self.among & ~self.selected

    @property
    def kinds(self) -> Groups:
        """Groups of rows that get the same factor."""
        cells = self.cells.groups
        codes = (1 + 2 * cells.codes + self.selected) * self.among
        return Groups(codes, 1 + 2 * cells.size)

    def factors(self, weights: Floats) -> Floats:
        """Each row's factor in the full sample, for code that has no chain at hand."""
        cells = self.cells.groups
        ratios = divide(cells.sum(weights * self.among), cells.sum(weights * self.selected))
        return np.where(self.among, cells.spread(ratios) * self.selected, 1.0)


def rows_where(
    condition: Expression, data: Dataset, should_decide: Mask, key: Key, warnings: Warnings
) -> Mask:
    """The rows for which a condition is true. Warns of those that it should decide and cannot."""
    with at(key):
        truth = evaluate_truth(condition.tree, data, warnings)
    if (undecided := should_decide & np.isnan(truth)).any():
        message = Message(
            "missing values leave it undecided in ",
            Count(int(undecided.sum()), "row"),
            ", where it counts as false: ",
            data.describe(undecided),
            ".",
        )
        warnings.add(message, key)
    return truth == 1


def read_second_phase(spec: Spec, data: Dataset, warnings: Warnings) -> Subsample | None:
    """The design's second phase, unless it has none or left nobody out."""
    if not (phase := spec.design.second_phase):
        return None
    if not spec.response:
        raise NrbiasError("it needs the rows' final statuses.", "Add `response`.", _KEY)
    if spec.has_substitutes:
        hint = "Remove response.substitutes, and leave those rows out with `where`."
        raise NrbiasError("it cannot be combined with substitutes.", hint, _KEY)
    drawn = data.numbers(spec.design.weight) > 0 if spec.design.weight else np.ones(len(data), bool)
    among = drawn & rows_where(phase.among, data, drawn, (*_KEY, "among"), warnings)
    selected = rows_where(phase.selected, data, among, (*_KEY, "selected"), warnings)
    if not (left := among & ~selected).any():
        message = "it has no effect, since no row with a base weight is `among` and not `selected`."
        warnings.add(message, _KEY)
        return None
    marked = marked_as_respondents(spec.response, data)
    if not (among & selected & marked).any():
        message = (
            "none of the rows that it selected responded. `among` must be true for all who had not "
            "responded when the subsample was drawn, also for those who did so later."
        )
        warnings.add(message, _KEY)
    if (responded := left & marked).any():
        message_of_rows = Message(
            "it leaves out ",
            Count(int(responded.sum()), "respondent"),
            " that it did not select: ",
            data.describe(responded),
            ". Any that responded before the subsample was drawn should not be `among`.",
        )
        warnings.add(message_of_rows, _KEY)
    return Subsample.of(_KEY, data, among, selected, phase.cells)
