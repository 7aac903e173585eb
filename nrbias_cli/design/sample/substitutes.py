"""Substitutes: rows that were approached in place of sampled units that did not respond.

They are no part of the sample. They have no base weight, and lie in their originals' PSUs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.common.errors import NrbiasError, Problems, at
from nrbias_cli.common.messages import Message, Value
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.joins import matching_rows, require_unique
from nrbias_cli.design.sample.status import Status
from nrbias_cli.spec import design

KEY = ("response", "substitutes")


@dataclass(frozen=True)
class Substitutes:
    original_of: Ints
    """The sampled row that each analysed row stands in for. A sampled row stands for itself."""
    rows: Ints
    """The substitutes that responded."""
    ratios: Floats
    """Each responding substitute's weight in the file, over its original's base weight."""

    @cached_property
    def originals(self) -> Ints:
        return self.original_of[self.rows]

    @cached_property
    def responded(self) -> Mask:
        return np.bincount(self.rows, minlength=len(self.original_of)) > 0

    @cached_property
    def replaced(self) -> Mask:
        return np.bincount(self.originals, minlength=len(self.original_of)) > 0


def find_originals(spec: design.Substitutes, data: Dataset) -> Ints:
    """The sampled row behind each row of the file. A second substitute may name the first."""
    with at(KEY):
        data.require([spec.id], None, "Every row needs an id.")
        require_unique(data, [spec.id], "Give each row an id of its own, substitutes too.")
        named = replace(data, columns={spec.id: data.columns[spec.replaces]})
        replaced = matching_rows(named, data, [spec.id])
        is_substitute = ~data.missing(spec.replaces)
        if (unknown := is_substitute & (replaced < 0)).any():
            factor = data.factor(spec.replaces)
            raise NrbiasError(
                Message(
                    f"{quoted(spec.replaces)} names ",
                    Value(factor.levels[factor.codes[unknown][0]]),
                    f", which is no row's {quoted(spec.id)}, in ",
                    data.describe(unknown),
                    ".",
                ),
                "Keep the original's row in the file, as a nonrespondent. Leave the column blank "
                "in sampled rows, or list its code for none under data.missing.",
            )
        originals = np.where(is_substitute, replaced, np.arange(len(data)))
        for _ in range(len(data).bit_length()):
            originals = originals[originals]
        if (circular := is_substitute[originals]).any():
            raise NrbiasError(
                Message(
                    "a substitute leads back to no sampled row in ", data.describe(circular), "."
                ),
                f"Leave {quoted(spec.replaces)} blank in the original's row.",
            )
    return originals


def read_substitutes(
    data: Dataset, original_of: Ints, status: Ints, weight: Floats, file_weight: Floats
) -> Substitutes:
    """The substitutes that responded, once their statuses and weights are checked.

    `weight` is the base weight, which is 0 for substitutes, and `file_weight` is the file's column.
    A substitute that is blank there takes its original's weight.
    """
    is_substitute, problems = original_of != np.arange(len(data)), Problems()
    responded = is_substitute & (status <= Status.PARTIAL)
    uses = np.bincount(original_of[responded], minlength=len(data))[original_of]
    faults = [
        (
            is_substitute & (status[original_of] <= Status.PARTIAL),
            "a substitute stands in for a respondent",
            "Correct the original's status, or leave unused substitutes out with `where`.",
        ),
        (
            responded & (status[original_of] > Status.NONRESPONDENT),
            "a substitute responded for a unit that is ineligible or of unknown eligibility",
            "Count the original as a nonrespondent, or leave the substitute out with `where`.",
        ),
        (
            responded & (uses > 1),
            "several substitutes responded for one unit",
            "Keep the first that was approached, and leave the others out with `where`.",
        ),
        (
            responded & ((file_weight <= 0) | (weight[original_of] == 0)),
            "a substitute that responded, or its original, has no positive weight",
            "Correct it. A substitute with a blank weight takes its original's.",
        ),
    ]
    for rows, what, hint in faults:
        if rows.any():
            problems.add(Message(f"{what} in ", data.describe(rows), "."), hint, KEY)
    problems.stop_if_any()
    ratios = np.nan_to_num(file_weight[responded] / weight[original_of[responded]], nan=1.0)
    return Substitutes(original_of, np.flatnonzero(responded), ratios)
