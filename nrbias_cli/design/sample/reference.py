"""A reference survey's columns, coded as the data's are, so that the two can be compared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError, Problems, Warnings
from nrbias_cli.common.messages import Message, Secret, joined, listed_values
from nrbias_cli.common.words import code_text, listed, quoted
from nrbias_cli.data.columns.column import Column, as_number
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.outside import Outside
from nrbias_cli.spec.fields import columns_in

_KEY = ("reference",)
_SAME_LEVELS = (
    "give both files the same levels: merge them with a `recode` under `derive`, list a code under "
    "`missing`, or leave its rows out with `where`."
)


def aligned_with_reference(
    data: Dataset, outside: Outside, warnings: Warnings
) -> tuple[Dataset, Dataset]:
    """The data, and the reference survey's columns with the codes and kinds of the data.

    A level that only one file has becomes a level of both, with no rows in the other.
    """
    assert outside.reference
    reference, terms = outside.reference.data, list(outside.reference_terms)
    margins, problems = columns_in([term for term in terms if term.as_category]), Problems()
    weighted = {
        name
        for term in outside.weighted_to_reference
        for name in term.columns
        if term.as_category or data.is_categorical(name)
    }
    in_data, in_reference, kinds = dict(data.columns), {}, {}
    for name in columns_in(terms):
        with problems.gather(_KEY):
            kinds[name] = data.is_categorical(name)
            if kinds[name] or name in margins:
                _check_levels(name, data, reference, name in weighted, warnings)
                in_data[name], in_reference[name] = _with_levels_of_both(name, data, reference)
            else:
                in_reference[name] = Column(name, reference.numbers(name))
                if name not in data.kinds:
                    _check_two_codes(name, data, reference)
    problems.stop_if_any()
    aligned = Dataset(reference.source, in_reference, reference.rows, kinds)
    return replace(data, columns=in_data), aligned


def _check_levels(
    name: str, data: Dataset, reference: Dataset, is_weighted_by: bool, warnings: Warnings
) -> None:
    """A level that only one file has is a finding, unless it is weighted by or none is shared."""
    factor, reference_factor = data.factor(name), reference.factor(name)
    places = [factor.find(key) for key in reference_factor.keys]
    shared = set(places) - {None}
    unmatched = {
        data.source: [level for index, level in enumerate(factor.levels) if index not in shared],
        reference.source: [
            level for level, at in zip(reference_factor.levels, places, strict=True) if at is None
        ],
    }
    only_in = [
        Message(listed_values(levels, name), f" only in {file}")
        for file, levels in unmatched.items()
        if levels
    ]
    if not only_in:
        return
    found = Message(f"{quoted(name)} has ", joined(", and ", only_in), ".")
    if not shared:
        raise NrbiasError(found, f"The files share no level, so {_SAME_LEVELS}")
    if is_weighted_by:
        raise NrbiasError(found, f"A step weights by it, so {_SAME_LEVELS}")
    meaning = "That counts as a difference between the surveys. If it is only one of coding,"
    warnings.add(Message(found, f" {meaning} {_SAME_LEVELS}"), _KEY)


def _with_levels_of_both(name: str, data: Dataset, reference: Dataset) -> tuple[Column, Column]:
    """The data's column and the reference's, both in the codes of the data."""
    column, factor, reference_factor = data.columns[name], data.factor(name), reference.factor(name)
    places = [factor.find(key) for key in reference_factor.keys]
    by_level = np.empty(len(factor.keys) + 1, float if column.texts is None else np.int32)
    by_level[factor.codes] = column.values
    by_level[-1] = np.nan if column.texts is None else -1
    values = by_level[np.array([*(-1 if at is None else at for at in places), -1])]
    if new := [index for index, at in enumerate(places) if at is None]:
        if column.texts is None and not data.is_categorical(name):
            reference.numbers(name)  # Refuses a text, for which an amount has no code.
        keys = [reference_factor.keys[index] for index in new]
        levels = [reference_factor.levels[index] for index in new]
        column, values[new] = _with_codes_for(column, keys, levels)
    values = values[reference_factor.codes]
    if len(new) == 0 and len(set(places)) == len(factor.keys):
        return column, replace(column, values=values)
    return replace(column, elsewhere=values), replace(
        column, values=values, elsewhere=column.values
    )


def _with_codes_for(column: Column, keys: list[str], levels: list[str]) -> tuple[Column, Floats]:
    """A column that can hold some further categories, and the values that stand for them."""
    if column.texts is not None:
        texts = tuple(dict.fromkeys([*column.texts, *keys]))
        places = {text: place for place, text in enumerate(texts)}
        column, values = replace(column, texts=texts), np.array([places[key] for key in keys])
    else:
        values = np.array([as_number(key) for key in keys], float)
        # A text among numeric codes gets a code of its own, and is that code's label.
        is_text, last = np.isnan(values), np.nanmax(np.append(column.values, values))
        values[is_text] = last + 1 + np.arange(is_text.sum())
        keys = [code_text(value) for value in values.tolist()]
    labels = {key: level for key, level in zip(keys, levels, strict=True) if level != key}
    return replace(column, labels={**column.labels, **labels}), values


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
                    "Code it alike in both files, or list a code under `missing`. If the files do "
                    "differ, list it under `categorical`, or under `numeric` if it is an amount.",
                )
            return
