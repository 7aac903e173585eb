"""A second stage of sampling: units within PSUs, or within the rows of a parent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.psus import Psus, StageColumns, read_stage
from nrbias_cli.spec.design import Design
from nrbias_cli.spec.fields import columns_in

KEY = ("design", "second_stage")


@dataclass(frozen=True)
class SecondStage:
    units: Psus
    """The second stage's units, as a design whose strata are the first stage's PSUs."""
    shares: Floats
    """The share f_h of the variance within each PSU that the first stage's variance leaves out."""

    @cached_property
    def scale(self) -> Floats:
        """The square root of f_h, for each second-stage unit."""
        return self.units.strata.spread(np.sqrt(self.shares))


def read_second_stage(
    design: Design, data: Dataset, inside: Mask, row_shares: Floats, warnings: Warnings
) -> SecondStage:
    """The design's second stage. `row_shares` holds the f_h of each row that is `inside`."""
    assert design.second_stage
    above: Sequence[str] = (
        design.parent.by if design.parent else columns_in([design.strata, design.psu])
    )
    stage = design.second_stage
    columns = StageColumns(above, columns_in(stage.unit), stage.fpc, KEY, "PSU", "unit")
    units = read_stage(columns, data, inside)
    shares = np.zeros(units.strata.size)
    shares[units.strata.codes[units.of_row.codes]] = row_shares
    if not shares.any():
        message = "it has no effect, since no `fpc` takes its variance out of the first stage's."
        warnings.add(message, KEY)
    alone = (units.sizes == 1) & (units.fraction < 1)
    if (lonely := alone & (shares > 0)).any():
        one_unit = Message("only one unit was sampled in the PSU ", units.listed_strata(lonely))
        if design.lonely_psu == "fail":
            raise NrbiasError(
                Message(one_unit, ", which gives no variance within it."),
                "Set design.lonely_psu to certainty, which adds none there, or to adjust.",
                KEY,
            )
        done = (
            "it adds no variance" if design.lonely_psu == "certainty" else "it is centred at zero"
        )
        warnings.add(Message(one_unit, f": {done}."), KEY)
        if design.lonely_psu == "certainty":
            units = replace(units, fraction=np.where(alone, 1.0, units.fraction), waived=alone)
    return SecondStage(units, shares)


def warn_of_take_all_strata(design: Design, psus: Psus, warnings: Warnings) -> None:
    """Warn of strata whose clusters were all taken, in a design without a second stage."""
    if not design.fpc:
        return
    used = psus.strata.sum(psus.of_row.counts) > psus.sizes
    if (whole := used & (psus.fraction == 1) & ~np.array(psus.waived)).any():
        of_strata = Message(" of stratum ", psus.listed_strata(whole)) if design.strata else ""
        warnings.add(
            Message(
                "every PSU",
                of_strata,
                " was taken, which leaves no variance from sampling there. If rows were sampled "
                "within PSUs, add design.second_stage.",
            ),
            ("design", "fpc"),
        )
