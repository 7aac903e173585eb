"""Replicates for rows that have the multipliers of other rows."""

from __future__ import annotations

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.messages import Text
from nrbias_cli.design.replicates.base import Replicates


class BorrowedReplicates(Replicates):
    """Row k has the multipliers of the row `lenders[k]`: its original, or its parent."""

    def __init__(self, replicates: Replicates, lenders: Ints) -> None:
        self.lent, self.sampling_units = replicates, replicates.sampling_units.subset(lenders)
        self.method, self.description = replicates.method, replicates.description
        self.coefficients = replicates.coefficients

    def multipliers(self, block: range) -> Floats:
        return self.lent.multipliers(block)

    def describe(self, replicate: int) -> Text:
        return self.lent.describe(replicate)
