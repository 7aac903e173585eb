"""A reference survey's columns, coded as the data's are, so that the two can be compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Problems
from nrbias_cli.common.messages import Message, Secret, joined, listed_values
from nrbias_cli.common.words import listed, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.fields import Reference, columns_in


def aligned_reference(data: Dataset, reference: Dataset, terms: Sequence[Reference]) -> Dataset:
    """The reference survey's columns for the `terms`, with the levels and kinds of the data.

    A level that only one of the two files has is an error.
    """
    margins, problems = columns_in([term for term in terms if term.as_category]), Problems()
    columns, kinds = {}, {}
    for name in columns_in(list(terms)):
        with problems.gather(("reference",)):
            kinds[name] = data.is_categorical(name)
            if kinds[name] or name in margins:
                columns[name] = _in_levels_of_data(name, data, reference)
            else:
                columns[name] = Column(name, reference.numbers(name))
                if name not in data.kinds:
                    _check_two_codes(name, data, reference)
    problems.stop_if_any()
    return Dataset(reference.source, columns, reference.rows, kinds)


def _in_levels_of_data(name: str, data: Dataset, reference: Dataset) -> Column:
    factor, reference_factor = data.factor(name), reference.factor(name)
    places = [factor.find(key) for key in reference_factor.keys]
    unmatched = {
        data.source: [level for index, level in enumerate(factor.levels) if index not in places],
        reference.source: [
            level for level, at in zip(reference_factor.levels, places, strict=True) if at is None
        ],
    }
    if only_in := [
        Message(listed_values(levels, name), f" only in {file}")
        for file, levels in unmatched.items()
        if levels
    ]:
        raise NrbiasError(
            Message(f"{quoted(name)} has ", joined(", and ", only_in), "."),
            "Give both files the same levels: merge them with a `recode` under `derive`, list a "
            "code under `missing`, or leave its rows out with `where`.",
        )
    column = data.columns[name]
    by_level = np.empty(len(factor.keys) + 1, column.values.dtype)
    by_level[factor.codes] = column.values
    by_level[-1] = np.nan if column.texts is None else -1
    return replace(column, values=by_level[np.array([*places, -1], int)[reference_factor.codes]])


def _check_two_codes(name: str, data: Dataset, reference: Dataset) -> None:
    """A number with two values is a category in all but name, and 1/2 may stand beside 0/1."""
    for one, other in ((data, reference), (reference, data)):
        values, others = one.numbers(name), other.numbers(name)
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        if ends[0] < ends[1] and (np.isin(values, ends) | np.isnan(values)).all():
            if len(extra := np.unique(others[~(np.isin(others, ends) | np.isnan(others))])):
                codes = Secret(f"{ends[0]:g} or {ends[1]:g}", "one of two codes")
                extras = Secret(listed([f"{value:g}" for value in extra], 4), "other values")
                raise NrbiasError(
                    Message(
                        f"{quoted(name)} is ",
                        codes,
                        f" in {one.source}, but has ",
                        extras,
                        f" in {other.source}.",
                    ),
                    "Code it alike in both files, or list a code under `missing`. If it is an "
                    "amount, list it under `numeric`.",
                )
            return
