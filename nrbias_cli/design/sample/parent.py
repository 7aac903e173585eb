"""Links a level's rows, such as students, to the rows of the level above, such as schools."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.common.errors import NrbiasError, Problems, Warnings, at
from nrbias_cli.common.messages import Count, Message, Text
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.joins import key_text, matching_rows, require_unique

KEY = ("design", "parent")


class ParentRows(NamedTuple):
    """What the weighting of the level above has made of its rows."""

    file: Dataset
    places: Ints
    """Where the parent's analysed rows stand in its file. The arrays below cover those rows."""
    weight: Floats
    has_weight: Mask
    propensity: Floats
    """The probability of response that the parent's weighting implies."""
    is_unused_substitute: Mask
    """The substitutes that responded, if the parent's scheme does not use substitutes."""


def link_to_parent(
    by: Sequence[str], data: Dataset, inside: Mask, parent: ParentRows, warnings: Warnings
) -> Ints:
    """Each row's place among the parent's analysed rows, or -1 if its `where` leaves that out."""
    with at((*KEY, "by")):
        data.require(by, inside, "Every row needs it, to find its unit of the level above.")
        keyed = parent.file.take(np.flatnonzero(parent.file.complete(by)))
        require_unique(keyed, by, "The parent has one row for each unit. Add a column to `by`.")
        in_file = matching_rows(data, parent.file, by)
    analysed = np.full(len(parent.file) + 1, -1)
    analysed[parent.places] = np.arange(len(parent.places))
    rows, problems = analysed[in_file], Problems()
    faults = [
        (in_file < 0, f"has no row in {parent.file.source}", "Add it there, or correct `by`."),
        (
            (rows >= 0) & parent.is_unused_substitute[rows],
            "is a substitute, which the parent's scheme leaves out",
            "Name another `scheme`, or leave these rows out with `where`.",
        ),
        (
            (rows >= 0) & ~parent.has_weight[rows] & ~parent.is_unused_substitute[rows],
            f"is no respondent in {parent.file.source}, so it has no weight",
            "Correct its status there, or leave these rows out with `where`.",
        ),
        (
            (rows >= 0) & parent.has_weight[rows] & (parent.weight[rows] <= 0),
            "has a final weight that is not positive",
            "Give the parent's calibration `trim`, or another `function`.",
        ),
    ]
    for wrong, what, hint in faults:
        if (wrong := wrong & inside).any():
            unit = key_text(data, by, int(np.argmax(wrong)))
            others = len(np.unique(data.take(np.flatnonzero(wrong)).crossed(by).codes)) - 1
            more: Text = ""
            if others:
                more = Message(" The same holds for ", Count(others, "more unit"), ".")
            message = Message("the unit ", unit, f" {what}: ", data.describe(wrong), ".", more)
            problems.add(message, hint, KEY)
    problems.stop_if_any()
    if not (inside & (rows >= 0)).any():
        raise NrbiasError("its `where` leaves out the units of all rows here.", "Check it.", KEY)
    if (outside := inside & (rows < 0)).any():
        warnings.add(
            Message(
                "its `where` leaves out the units of ",
                Count(int(outside.sum()), "row"),
                ", which are left out too: ",
                data.describe(outside),
                ".",
            ),
            KEY,
        )
    if (empty := parent.has_weight & ~np.isin(np.arange(len(parent.places)), rows)).any():
        warnings.add(
            Message(
                f"{data.source} has no rows for ",
                Count(int(empty.sum()), "respondent"),
                " of the level above: ",
                parent.file.take(parent.places).describe(empty),
                ". Unless they have no members, make them nonrespondents there, or their weight "
                "is lost.",
            ),
            KEY,
        )
    return rows
