"""Rows that are not one unit each: forms sent twice, stacked imputations, a row for each visit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nrbias_cli.common.arrays import Groups, Ints
from nrbias_cli.common.errors import NrbiasError, Warnings, at
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.common.words import folded, listed_quoted, quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.id_columns import IMPUTATION_NUMBER, OF_THE_UNIT
from nrbias_cli.data.other_files.joins import key_text
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.spec.fields import columns_in

_FEWEST_IDS = 20
_ROWS_TO_AN_ID = 25
"""A column with fewer values, or more rows to each, numbers the members of something."""
_NEARLY_UNIQUE = 0.75
"""With this share of different values an id is the rows' own, whatever it is the id of."""


def declared_id_repeats(survey: Survey, warnings: Warnings) -> None:
    """`data.id` says that each analysed row is a unit of its own."""
    if not (names := columns_in(survey.spec.data.id)):
        return
    data = survey.data
    with at(("data", "id")):
        data.require(names, None, "Every analysed row needs an id.")
        if repeats := _repeats(data, names, data.crossed(names).codes):
            raise NrbiasError(
                repeats,
                "Remove the duplicates, or pick one row for each unit with `where`. If it takes "
                "several columns to identify a unit, list them all.",
            )


def rows_are_not_units(survey: Survey, warnings: Warnings) -> None:
    """A column that is plainly an id should not repeat, unless the design says why it does.

    It does if the spec groups rows by the column, or if the id starts anew in each stratum, PSU,
    unit of the level above or group that is compared.
    """
    if (found := survey.sample.id_like) is None:
        return
    spec, ids = survey.spec, found.restrict(survey.places)
    for name in filter(IMPUTATION_NUMBER.fullmatch, ids.columns):
        sizes = np.unique(ids.factor(name).codes, return_counts=True)[1]
        if len(sizes) > 1 and (sizes == sizes[0]).all():
            warnings.add(
                f"{quoted(name)} in {ids.source} has several values, so the rows may be stacked "
                "imputations, which repeat each unit. Standard errors are then too small. Pick one "
                "with `where`, or name `data.id` if each row is a unit."
            )
            return
    design, steps = spec.design, [spec.sample_adjustment, spec.adjustment, spec.schemes]
    grouping = columns_in([design.strata, design.psu, design.parent, spec.test.compare])
    explained = set(map(folded, columns_in([design, steps, spec.test.by, spec.test.compare])))
    factors = [survey.data.factor(name) for name in grouping]
    within = [(factor.codes + 1, len(factor.keys) + 1) for factor in factors]
    of_the_unit = list(filter(OF_THE_UNIT.fullmatch, ids.columns))
    has_own_id = any(len(ids.factor(name).keys) == len(ids) for name in of_the_unit)
    for name in of_the_unit if has_own_id else ids.columns:
        if folded(name) in explained or not _is_plainly_an_id(ids, name):
            continue
        factor, known = ids.factor(name), np.flatnonzero(~ids.missing(name))
        keys = Groups.crossing([*within, (factor.codes + 1, len(factor.keys) + 1)], len(ids))
        if repeats := _repeats(ids.take(known), [name], keys.codes[known]):
            warnings.add(
                Message(
                    repeats,
                    " Each row counts as a unit of its own, so duplicates distort the response "
                    "rate and every estimate. Remove them, make the unit the `psu` if it rightly "
                    "has several rows, or name the columns that do identify a row under `data.id`.",
                )
            )
            return


def _is_plainly_an_id(ids: Dataset, name: str) -> bool:
    distinct, rows = len(ids.factor(name).keys), int((~ids.missing(name)).sum())
    if OF_THE_UNIT.fullmatch(name):
        return distinct >= max(min(_FEWEST_IDS, rows / 2), rows / _ROWS_TO_AN_ID)
    return distinct >= _NEARLY_UNIQUE * len(ids)


def _repeats(data: Dataset, names: Sequence[str], keys: Ints) -> Message | None:
    """The sentence that says which of the rows' `keys` occur more than once, if any do."""
    sizes = np.bincount(keys)
    if not (repeated := sizes[keys] > 1).any():
        return None
    first = int(np.argmax(repeated))
    return Message(
        f"{listed_quoted(names)} {'repeats' if len(names) == 1 else 'repeat'} ",
        Count(int((sizes > 1).sum()), "value"),
        ", in ",
        Count(int(repeated.sum()), "row"),
        ". The first is ",
        key_text(data, names, first),
        ", in ",
        data.describe(keys == keys[first]),
        ".",
    )
