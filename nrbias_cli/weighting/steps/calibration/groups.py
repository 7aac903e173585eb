"""The households or clusters of a calibration: its keys `equal_within` and `cluster`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, divide
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Count, Message, Text
from nrbias_cli.common.words import quoted
from nrbias_cli.fitting.matrix import dense
from nrbias_cli.weighting.step import StepContext

_EQUAL = 1e-6
"""Weights that differ by less than this share were equal before they were rounded."""


class RowGroups:
    """The households or clusters of the rows that a step adjusts."""

    def __init__(self, context: StepContext, names: Sequence[str], cell_ids: Ints) -> None:
        """`cell_ids` gives the group of each cell on which the calibration is solved."""
        self.context, self.name = context, quoted(":".join(names))
        self.of_cell = Groups(cell_ids, int(cell_ids.max()) + 1)
        self.rows = context.patterns.groups.spread(context.adjusted)
        ids = context.survey.data.crossed(names)
        self._ids = ids.codes
        self.of_row = Groups(ids.codes[self.rows], len(ids.levels))

    def totals(self, z: Any, counts: Floats) -> Floats:
        """The totals of z in each cell's group."""
        return self.of_cell.spread(self.of_cell.sum(dense(z) * counts))

    def means(self, z: Any, counts: Floats) -> Floats:
        """The means of z in each cell's group.

        With them in place of z, a group has one factor (Lemaitre and Dufour 1987).
        """
        return self.totals(z, counts) / self.of_cell.spread(self.of_cell.sum(counts))

    def _first(self, values: Floats) -> Floats:
        return self.of_row.spread(self.of_row.pick(values))

    def warn_if_scattered(self) -> None:
        """A group lies within one PSU, or one stratum, unless its numbers start again in each."""
        survey = self.context.survey
        psus = survey.psus.of_row.codes[self.rows]
        unit = "stratum" if survey.psus.unclustered else "PSU"
        units = psus if unit == "PSU" else survey.psus.strata.codes[psus]
        if (units != self._first(units)).any():
            self.context.warn(
                f"values of {self.name} recur in more than one {unit}, and such rows are one "
                f"group. If its numbers start again in each {unit}, derive a unique id."
            )

    def warn_unless_sampled_together(self) -> None:
        survey = self.context.survey
        alone = survey.psus.unclustered and not survey.spec.design.replicates
        if alone and self.of_row.counts.max() > 1:
            self.context.warn(
                f"the design takes each row as sampled alone. If the rows of one {self.name} were "
                "sampled together, name it as design.psu, or standard errors may be too small."
            )

    def _row_weights(self, weights: Floats) -> Floats:
        """A pattern of several rows shares its weight as their base weights do."""
        groups, base = self.context.patterns.groups, self.context.survey.weight
        shares = divide(base, groups.spread(groups.sum(base)), 1.0)
        return (groups.spread(weights) * shares)[self.rows]

    def _describe(self, differ: Mask) -> Text:
        """The rows of the first group that has such a row, and the number of further ones."""
        ids, rows = self.of_row.codes, self.rows.copy()
        rows[self.rows] = ids == ids[np.argmax(differ)]
        others = len(np.unique(ids[differ])) - 1
        more = Message(", and in ", Count(others, "more group")) if others else ""
        return Message(f"{self.name} in ", self.context.survey.data.describe(rows), more)

    def unequal(self, weights: Floats) -> Text:
        """The groups whose rows have different weights, other than 0, if there are any."""
        sizes, largest = np.abs(self._row_weights(weights)), np.zeros(self.of_row.size)
        np.maximum.at(largest, self.of_row.codes, sizes)
        differ = (sizes != 0) & ~np.isclose(sizes, self.of_row.spread(largest), _EQUAL, atol=0)
        return self._describe(differ) if differ.any() else ""

    def require_equal(self, weights: Floats) -> None:
        """Equal factors meet the targets, and give equal weights, only from equal weights."""
        if unequal := self.unequal(weights):
            raise NrbiasError(
                Message("the weights differ within ", unequal, "."),
                "Its rows need one base weight, and earlier steps may use only what they share. If "
                "its numbers start again in each PSU or stratum, list those columns too.",
                (*self.context.key, "equal_within"),
            )

    def require_shared(self, bounded_cells: Groups | None) -> None:
        """Neither `except` nor the cells of the bounds may part a group."""
        context, hint = self.context, "Use columns that a group's rows share."
        to_rows = context.patterns.groups.spread
        if (parted := np.isin(self.of_row.codes, self._ids[to_rows(context.is_held)])).any():
            message = Message("it is true for only some rows of ", self._describe(parted), ".")
            raise NrbiasError(message, hint, (*context.key, "except"))
        cells = to_rows(bounded_cells.codes)[self.rows] if bounded_cells else self.of_row.codes
        if (parted := cells != self._first(cells)).any():
            message = Message("it differs within ", self._describe(parted), ".")
            raise NrbiasError(message, hint, (*context.key, "trim", "within"))
