"""A reference survey's columns, coded as the data's are, so that the two can be compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Problems
from nrbias_cli.common.words import listed, listed_quoted, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.fields import Reference, columns_in


def aligned_reference(ours: Dataset, theirs: Dataset, terms: Sequence[Reference]) -> Dataset:
    """Stops at every level that only one of the files has."""
    margins, problems = columns_in([term for term in terms if term.as_category]), Problems()
    columns, kinds = {}, {}
    for name in columns_in(list(terms)):
        with problems.gather(("reference",)):
            kinds[name] = ours.is_categorical(name)
            if kinds[name] or name in margins:
                columns[name] = _in_our_levels(name, ours, theirs)
            else:
                columns[name] = Column(name, theirs.numbers(name))
                if name not in ours.kinds:
                    _check_two_codes(name, ours, theirs)
    problems.stop_if_any()
    return Dataset(theirs.source, columns, theirs.rows, kinds)


def _in_our_levels(name: str, ours: Dataset, theirs: Dataset) -> Column:
    own, other = ours.factor(name), theirs.factor(name)
    places = [own.find(key) for key in other.keys]
    alone = {
        ours.source: [level for index, level in enumerate(own.levels) if index not in places],
        theirs.source: [
            level for level, at in zip(other.levels, places, strict=True) if at is None
        ],
    }
    if found := [
        f"{listed_quoted(levels)} only in {file}" for file, levels in alone.items() if levels
    ]:
        raise NrbiasError(
            f"{quoted(name)} has {', and '.join(found)}.",
            "Give both files the same levels: merge them with a `recode` under `derive`, list a "
            "code under `missing`, or leave its rows out with `where`.",
        )
    column = ours.columns[name]
    by_level = np.empty(len(own.keys) + 1, column.values.dtype)
    by_level[own.codes] = column.values
    by_level[-1] = np.nan if column.texts is None else -1
    return replace(column, values=by_level[np.array([*places, -1], int)[other.codes]])


def _check_two_codes(name: str, ours: Dataset, theirs: Dataset) -> None:
    """A number with two values is a category in all but name, and 1/2 may stand beside 0/1."""
    for one, other in ((ours, theirs), (theirs, ours)):
        values, others = one.numbers(name), other.numbers(name)
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        if ends[0] < ends[1] and (np.isin(values, ends) | np.isnan(values)).all():
            if len(extra := np.unique(others[~(np.isin(others, ends) | np.isnan(others))])):
                raise NrbiasError(
                    f"{quoted(name)} is {ends[0]:g} or {ends[1]:g} in {one.source}, but has "
                    f"{listed([f'{value:g}' for value in extra], 4)} in {other.source}.",
                    "Code it alike in both files, or list a code under `missing`. If it is an "
                    "amount, list it under `numeric`.",
                )
            return
