"""Draws stratified samples, of one stage or two, from a population file."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, Number, Text, Value
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.psus import read_psus
from nrbias_cli.spec.design import Design
from nrbias_cli.spec.simulation import Sampling


class Frame:
    def __init__(self, sampling: Sampling, data: Dataset) -> None:
        self.sampling = sampling
        design = Design.model_construct(strata=sampling.strata, psu=sampling.psu)
        self.psus = psus = read_psus(design, data, np.ones(len(data), bool))
        self.rows = psus.of_row.order()
        self.units = psus.of_row.counts
        self.first_row = np.cumsum(self.units) - self.units
        self.wanted = self._sizes(data)
        if not sampling.by_size and (short := self.wanted > psus.sizes).any():
            h = int(np.argmax(short))
            place: Text = "the population"
            if sampling.strata:
                place = Message("stratum ", Value(psus.stratum_names[h]))
            available = Number(f"{psus.sizes[h]:,}", "a few")
            message = Message(place, " has only ", available, " to draw from.")
            raise NrbiasError(message, "Lower `size`.")

    def _sizes(self, data: Dataset) -> Ints:
        size, strata = self.sampling.size, self.sampling.strata
        if not isinstance(size, dict):
            return np.full(self.psus.strata.size, int(size))
        if strata is None:
            raise NrbiasError(
                "`size` is given by stratum, but there are no `strata`.", "Give one number."
            )
        factor, sizes = data.factor(strata), np.zeros(self.psus.strata.size, int)
        for level, count in size.items():
            if (index := factor.find(level)) is None:
                raise NrbiasError(f"there is no stratum {quoted(level)}.", factor.nearest(level))
            sizes[index] = count
        if not sizes.all():
            stratum = Value(factor.levels[int(np.argmin(sizes))], strata)
            raise NrbiasError(Message("stratum ", stratum, " has no size."), "Add it.")
        return sizes

    def draw(self, rng: np.random.Generator) -> tuple[Ints, dict[str, Floats]]:
        """The sampled rows, with their weight, stratum and PSU."""
        chosen, weights = [], []
        for start, available, wanted in zip(
            self.psus.starts, self.psus.sizes, self.wanted, strict=True
        ):
            if self.sampling.by_size:
                sizes = self.units[start : start + available]
                shares = sizes / sizes.sum()
                drawn = rng.choice(available, wanted, p=shares)
                weights.append(1 / (wanted * shares[drawn]))
            else:
                drawn = rng.choice(available, wanted, replace=False)
                weights.append(np.full(wanted, available / wanted))
            chosen.append(start + drawn)
        psus = np.concatenate(chosen)
        units = self.units[psus]
        taken = np.minimum(units, self.sampling.units or units)
        hits = Groups(np.repeat(np.arange(len(psus)), taken), len(psus))
        within = np.arange(taken.sum()) - hits.spread(np.cumsum(taken) - taken)
        if self.sampling.units:
            within = np.concatenate(
                [rng.choice(u, t, replace=False) for u, t in zip(units, taken, strict=True)]
            )
        return self.rows[hits.spread(self.first_row[psus]) + within], {
            "weight": hits.spread(np.concatenate(weights) * units / taken),
            "strata": hits.spread(self.psus.strata.codes[psus]),
            "psu": hits.codes,
        }
