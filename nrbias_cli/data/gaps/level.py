"""`missing_as_level`: which columns get the level `(missing)`, and which of their rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import Key, NrbiasError, Problems, Warnings, format_key
from nrbias_cli.common.messages import Message, Number
from nrbias_cli.common.words import percent, quoted
from nrbias_cli.data.columns.column import Column, text_column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.gaps.fieldwork import Fieldwork, fieldwork_of
from nrbias_cli.data.readers.missing_codes import overlaid
from nrbias_cli.spec.fields import Expression, Reference, columns_in, walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.steps import TargetStep

MISSING_LEVEL = "(missing)"
_KEY = ("missing_as_level",)
_DESCRIBING = ("data", "derive", "categorical", "numeric", "asked", "missing_as_level")
"""The spec's keys that say what a column holds, and put it to no use."""
_THRESHOLDS = (("test", "tolerance"), ("sensitivity", "tipping"))
_NEEDING_GAPS = (
    ("design",),
    ("output",),
    ("response", "substitutes"),
    ("plausible_values",),
    ("benchmarks",),
    ("items", "variables"),
    ("follow_up", "variables"),
)
"""The parts of a spec where a missing value is a fault, or is the very thing that is studied."""
_NAMING_ONE_ROLE = ("stage", "cluster", "by", "weight", "outcome", "ratio_to", "offset", "column")
"""The keys that name one such column, in whichever part they stand."""
_MOST_CODES = 25
"""A column of numbers with more values than this holds amounts."""
_NOTABLE_EXCESS = 0.5
"""If so much more of the nonrespondents lack a column, it was not known before the fieldwork."""

Uses = list[tuple[Key, Reference]]


def with_missing_levels(
    spec: Spec, data: Dataset, keys: Sequence[str], warnings: Warnings
) -> Dataset:
    """The sample with the level. `keys` are the columns by which a lower level finds its rows."""
    fieldwork, uses = fieldwork_of(spec, data), dict[str, Uses]()
    for key, reference in walk(spec, Reference):
        describes = key[0] in _DESCRIBING or key[:2] in _THRESHOLDS
        if not (describes or isinstance(reference, Expression)):
            for name in reference.columns:
                uses.setdefault(name, []).append((key, reference))
    barred = dict(_needing_gaps(spec, uses)) | dict.fromkeys(keys, ("design", "parent", "by"))
    if isinstance(spec.missing_as_level, list):
        names = _listed(spec.missing_as_level, data, uses, barred, warnings)
    else:
        names = _categories(data, uses, barred, fieldwork, warnings)
    stages = [fieldwork.responded, *_passed_stages(spec, data)]
    rows = {name: _rows_reached(name, data, fieldwork, stages, warnings) for name in names}
    return with_level_in(data, rows, spec.outcomes)


def with_level_in(data: Dataset, rows: Mapping[str, Mask], outcomes: Collection[str]) -> Dataset:
    """The data with the level in some `rows` of each column, which is categorical from now on.

    An outcome is not estimated from those who were not asked, so they do not join its level.
    """
    columns = dict(data.columns)
    for name, missing in rows.items():
        joining = missing & ~data.not_asked(name) if name in outcomes else missing
        columns[name] = _with_level(replace(columns[name], coded=True, doubt=None), joining)
    before = {name: data.columns[name] for name in rows}
    return replace(data, columns=columns, before_levels=before)


def _with_level(column: Column, rows: Mask) -> Column:
    """A column that has a level of that name already gets no second one."""
    if not rows.any():
        return column
    known = column.factor.matches(MISSING_LEVEL)
    key = column.factor.keys[known[0]] if known else MISSING_LEVEL
    return overlaid(column, text_column(column.name, np.where(rows, 0, -1), [key]))


def _needing_gaps(spec: Spec, uses: Mapping[str, Uses]) -> Iterator[tuple[str, Key]]:
    """Each column whose missing values some part of the spec must see, with that part's key."""
    for name, mentions in uses.items():
        for key, _ in mentions:
            in_part = any(key[: len(part)] == part for part in _NEEDING_GAPS)
            has_role = key[-1] in _NAMING_ONE_ROLE or "equal_within" in key
            if (in_part and "cells" not in key) or has_role:
                yield name, key
    yield from ((name, ("plausible_values", name)) for name in spec.plausible_values)
    if spec.items and not spec.items.variables:
        yield from ((name, ("items",)) for name in spec.outcomes)
    for key, step in (*spec.reference_steps, *spec.scheme_steps):
        if isinstance(step, TargetStep) and step.ignores_missing:
            yield from ((name, (*key, "missing")) for name in columns_in(step.terms))


def _used_as_amount(name: str, data: Dataset, uses: Uses) -> Key | None:
    if data.kinds.get(name, data.columns[name].is_categorical):
        return None
    return next((key for key, reference in uses if not reference.as_category), None)


def _listed(
    names: Sequence[str],
    data: Dataset,
    uses: Mapping[str, Uses],
    barred: Mapping[str, Key],
    warnings: Warnings,
) -> list[str]:
    """The columns that the spec lists, once each is checked to be able to have the level."""
    problems = Problems()
    for name in names:
        has_many_values = name not in data.kinds and len(data.factor(name).keys) > _MOST_CODES
        if name in barred:
            problems.add(
                f"{format_key(barred[name])} needs the missing values of {quoted(name)} as they "
                "are.",
                "Make a copy of the column under `derive`, and give that the level.",
                _KEY,
            )
        elif name not in uses:
            message = f"{quoted(name)} is in no step or analysis. Expressions do not see the level."
            warnings.add(message, _KEY)
        elif data.kinds.get(name) is False or (
            has_many_values and _used_as_amount(name, data, uses[name])
        ):
            problems.add(
                f"{quoted(name)} is an amount, which has no levels.",
                "Make classes of it with a `cut` under `derive`, or list it under `categorical`.",
                _KEY,
            )
    problems.stop_if_any()
    return list(names)


def _categories(
    data: Dataset,
    uses: Mapping[str, Uses],
    barred: Mapping[str, Key],
    fieldwork: Fieldwork,
    warnings: Warnings,
) -> list[str]:
    """The columns that are categories wherever they are used, and whose gaps nothing needs."""
    names = []
    for name, mentions in uses.items():
        obstacle = barred.get(name) or _used_as_amount(name, data, mentions)
        makes_groups = any(r.as_category and key != obstacle for key, r in mentions)
        if not obstacle and data.kinds.get(name) is not False:
            names.append(name)
        elif obstacle and makes_groups and (data.missing(name) & fieldwork.analysed).any():
            use = "needs its missing values" if name in barred else "uses it as an amount"
            warnings.add(
                f"{quoted(name)} gets no level {quoted(MISSING_LEVEL)}, since "
                f"{format_key(obstacle)} {use}. A copy of it under `derive` would get one.",
                _KEY,
            )
    return names


def _passed_stages(spec: Spec, data: Dataset) -> Iterator[Mask]:
    """The rows that passed each earlier stage of the fieldwork. The steps report any faults."""
    for stage in {step.fieldwork_stage for _, step in spec.scheme_steps}:
        with suppress(NrbiasError):
            if stage:
                yield data.flag(stage) == 1


def _rows_reached(
    name: str, data: Dataset, fieldwork: Fieldwork, stages: Sequence[Mask], warnings: Warnings
) -> Mask:
    """The rows that lack a column though it could have been known for them.

    A column that none of a stage's nonrespondents has was collected at that stage or later. Were
    they to join its level, the level would only tell who responded.
    """
    missing = data.missing(name)
    rows = missing & fieldwork.analysed
    for passed in stages:
        if (lost := fieldwork.silent & ~passed).any() and missing[lost].all():
            rows &= passed
    if fieldwork.silent.any() and fieldwork.responded.any():
        of_silent, of_respondents = rows[fieldwork.silent].mean(), rows[fieldwork.responded].mean()
        if of_silent - of_respondents > _NOTABLE_EXCESS:
            warnings.add(
                Message(
                    f"{quoted(name)} is missing for ",
                    Number(percent(of_silent), "far more"),
                    " of the nonrespondents, against ",
                    Number(percent(of_respondents), "fewer"),
                    f" of the respondents. If it comes from the interview, {quoted(MISSING_LEVEL)} "
                    "mostly tells who responded: do not weight by it or test it.",
                ),
                _KEY,
            )
    return rows
