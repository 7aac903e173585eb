"""The rescaled bootstrap of Rao and Wu."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.design.replicates.base import Replicates
from nrbias_cli.design.replicates.jackknife import require_equal_probabilities
from nrbias_cli.design.sample.psus import Psus

DEFAULT_REPLICATES = 500
"""With this many replicates, the draws add about 3% of noise to a standard error."""


class Bootstrap(Replicates):
    """Each of R replicates draws n_h - 1 of a stratum's n_h PSUs, with replacement.

    A PSU that is drawn j times gets m = j n_h / (n_h - 1), and c = 1 / R (Rao and Wu 1988).

    Each replicate has its own random stream, so it can be made again instead of being kept.
    """

    method = "bootstrap"

    def __init__(self, psus: Psus, replicates: int | None, seed: int) -> None:
        require_equal_probabilities(psus, self.method)
        count = replicates or DEFAULT_REPLICATES
        self.psus, self.sampling_units, self.seed = psus, psus.of_row, seed
        self.description = f"the Rao-Wu bootstrap with {count} replicates"
        self.coefficients = np.full(count, 1 / count)
        drawn = psus.strata.codes[psus.position > 0]
        self.first, self.choices = psus.starts[drawn], psus.sizes[drawn]
        self.scale = psus.strata.spread(psus.sizes / np.maximum(psus.sizes - 1, 1))
        self.lonely = psus.starts[psus.sizes == 1]

    def multipliers(self, block: range) -> Floats:
        changes = np.empty((len(block), self.psus.count))
        for change, replicate in zip(changes, block, strict=True):
            rng = np.random.default_rng([self.seed, replicate])
            draws = self.first + (rng.random(len(self.first)) * self.choices).astype(np.intp)
            np.multiply(np.bincount(draws, minlength=len(change)), self.scale, out=change)
            change[self.lonely] = 2 * (rng.random(len(self.lonely)) < 0.5)
        changes -= 1
        return self.psus.corrected(changes)

    def df(self, psus: Psus, rows: Ints | None) -> float:
        return min(psus.df(rows), self.count - 1)
