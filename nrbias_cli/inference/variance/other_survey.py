"""The variance that comes from another survey: Kott, section 4.1.

It is the variance of an estimate over that survey's design, with this sample held fixed. The other
survey reaches an estimate only through some of its weighted sums, so the estimate's derivatives
with respect to those carry their variation over, whichever method either survey has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Ints
from nrbias_cli.data.other_files.sample import OtherColumns, OtherSample
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.inference.variance.estimator import WeightVariance
from nrbias_cli.inference.variance.linearization import LinearizedSource
from nrbias_cli.inference.variance.quantity import Quantity, SmoothFunction, Variation
from nrbias_cli.weighting.chain import Chain, ChainGradient
from nrbias_cli.weighting.patterns import WeightedTotals


@dataclass(frozen=True, eq=False)
class OtherSurvey(LinearizedSource):
    sample: OtherSample
    chain: Chain
    """A chain without steps, since the other survey's weights are taken as they are."""
    source: WeightVariance
    """The variance of the other survey's design."""
    units: int
    """The number of the other survey's replicates or PSUs."""
    description: str
    design_df: Callable[[Ints | None], float]
    _kept: WeakKeyDictionary[OtherColumns, Floats] = field(default_factory=WeakKeyDictionary)

    @property
    def part(self) -> OtherSurvey:
        return self

    def df(self, rows: Ints | None = None) -> float:
        """A domain without rows here gets variance only through targets, which rest on all rows."""
        return self.design_df(rows if rows is not None and len(rows) else None)

    def totals_of_its_rows(
        self, matrix: Matrix, domains: Sequence[Ints | None]
    ) -> Iterator[Quantity]:
        """The weighted column sums of a matrix of the other survey's rows, domain by domain."""
        for (sums,) in self.source.totals(self.chain, [0], matrix, domains):
            yield Quantity(sums.value, {self: sums.variation[self.source]})

    def _variation(self, blocks: Sequence[Block]) -> Floats:
        (sums,) = self.totals_of_its_rows(Matrix(blocks, len(self.sample.data)), [None])
        return np.asarray(sums.variation[self])

    def moves(self, chain: Chain) -> bool:
        return any(self.sample in step.description.other_surveys for step in chain.steps)

    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Floats:
        pairs = [pair for pair in gradient.base.outside if pair[0].sample is self.sample]
        variation = np.zeros((len(gradient.base.weights), self.units))
        if sum(on_sums.shape[1] for _, on_sums in pairs) * self.units > WORKING_ENTRIES:
            # With a PSU for each of many rows, the K estimates are far fewer than the sums.
            by_row = sum(_spread(columns, on_sums) for columns, on_sums in pairs)
            shape = len(variation), len(self.sample.data)
            return self._variation(Matrix.of(np.broadcast_to(by_row, shape)).blocks)
        if new := {columns: on.shape[1] for columns, on in pairs if columns not in self._kept}:
            lines = self._variation([Block(c.codes, c.values, width) for c, width in new.items()])
            self._kept.update(zip(new, np.split(lines, np.cumsum([*new.values()])), strict=False))
        for columns, on_sums in pairs:
            variation += on_sums @ self._kept[columns]
        return variation

    def of_counts(self, chain: Chain, on_counts: Floats) -> Floats:
        return np.zeros((len(on_counts), self.units))

    def root(self, value: Floats, variation: Variation) -> Floats:
        return self.source.root(value, variation)

    def variances(self, value: Floats, variation: Variation) -> Floats:
        return self.source.variances(value, variation)

    def of_ratio(
        self, ratio: Floats, top: Variation, bottom: Variation, bottom_value: Floats
    ) -> Variation:
        return self.source.of_ratio(ratio, top, bottom, bottom_value)

    def of_function(
        self, function: SmoothFunction, value: Floats, variation: Variation
    ) -> Variation:
        return self.source.of_function(function, value, variation)


def _spread(columns: OtherColumns, on_sums: Floats) -> Floats:
    by_row = on_sums if columns.codes is None else on_sums[:, columns.codes]
    return by_row if columns.values is None else by_row * columns.values
