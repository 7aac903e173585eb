"""How a step's totals move with the other surveys from which they are estimated.

A term's totals T are another survey's sums t, scaled to the size S of the population: T = S t / n.
n is the sum of that survey's weights, and S is given or is itself such a sum.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.data.other_files.sample import OtherColumns, OtherSample
from nrbias_cli.weighting.step import StepContext


class Origin(NamedTuple):
    """Where one term's totals come from."""

    columns: OtherColumns
    cells: Ints
    """The term's cell to which each of the `columns` adds."""
    are_counts: bool


@dataclass(frozen=True)
class EstimatedTotals:
    size: float
    size_from: OtherSample | None
    origins: Mapping[str, Origin]
    """Each term's origin, by its name. Totals that the spec or a table gives have none."""

    @property
    def surveys(self) -> frozenset[OtherSample]:
        """The samples behind the totals that have a sampling error."""
        samples = [self.size_from, *(origin.columns.sample for origin in self.origins.values())]
        return frozenset(sample for sample in samples if sample and sample.design)

    def pull_back(
        self, on_size: Floats, on_totals: Mapping[str, Floats]
    ) -> Sequence[tuple[OtherColumns, Floats]]:
        """From derivatives with respect to S, (K,), and to each term's T to those on the sums."""
        return [pair for pair in self._pull_back(on_size, on_totals) if pair[0].sample.design]

    def _pull_back(
        self, on_size: Floats, on_totals: Mapping[str, Floats]
    ) -> Iterator[tuple[OtherColumns, Floats]]:
        for name, (columns, cells, are_counts) in self.origins.items():
            sample = columns.sample
            on_sums = on_totals[name][:, cells] * (self.size / sample.size)
            whole = on_sums @ np.array([entry.total for entry in columns.entries])
            on_size, on_n = on_size + whole / self.size, -whole[:, None] / sample.size
            # Counts add up to n themselves, even where some rows lack the variable.
            yield from (
                [(columns, on_sums + on_n)]
                if are_counts
                else [(columns, on_sums), (sample.ones, on_n)]
            )
        if self.size_from:
            yield self.size_from.ones, on_size[:, None]


def given_by(context: StepContext) -> str:
    """The word by which a step's description says whose `totals` it was given."""
    tallies = context.tallies
    return "another survey's" if tallies and tallies[()].sample.design else "population"
