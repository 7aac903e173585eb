"""The delete-a-group jackknife: Kott, section 4.1."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, Number
from nrbias_cli.design.replicates.base import Replicates
from nrbias_cli.design.replicates.jackknife import require_equal_probabilities
from nrbias_cli.design.sample.psus import Psus

DEFAULT_GROUPS = 30
"""With 29 degrees of freedom, a t interval is within 5% of a normal one."""


class GroupedJackknife(Replicates):
    """The ordered PSUs are dealt round R groups, and c = (R - 1) / R.

    In a stratum of n_h >= R PSUs, those in the replicate's group get m = 0 and the others share
    their weight. In a smaller stratum the group's PSU gets m = 1 - (n_h - 1) z and the others
    1 + z, with z^2 = R / ((R - 1) n_h (n_h - 1)).
    """

    method = "grouped_jackknife"

    def __init__(self, psus: Psus, groups: int | None) -> None:
        require_equal_probabilities(psus, self.method)
        count = groups or min(DEFAULT_GROUPS, psus.count)
        if count > psus.count:
            there_are = Number(f"{psus.count:,}", "fewer")
            message = Message(f"{count:,} groups need as many PSUs, but there are ", there_are, ".")
            raise NrbiasError(message, "Use fewer replicates, or method: jackknife.")
        self.psus, self.sampling_units = psus, psus.of_row
        self.description = f"the delete-a-group jackknife with {count} groups"
        self.coefficients = np.full(count, (count - 1) / count)

    def multipliers(self, block: range) -> Floats:
        psus, count, sizes = self.psus, self.count, self.psus.sizes
        inside = np.arange(psus.count) % count == np.array(block)[:, None]
        members = np.add.reduceat(inside, psus.starts, axis=1, dtype=int)
        z = np.sqrt(count / (count - 1) / (sizes * np.maximum(sizes - 1, 1)))
        large = sizes >= count
        # The changes from 1, for the PSUs in the group and for the others of their stratum.
        in_group = np.where(large, -1.0, -np.maximum(sizes - 1, 1) * z)
        others = np.where(large, members / np.maximum(sizes - members, 1), z * (members > 0))
        return psus.corrected(
            np.where(inside, psus.strata.spread(in_group), psus.strata.spread(others))
        )

    def df(self, psus: Psus, rows: Ints | None) -> float:
        return min(psus.df(rows), self.count - 1)
