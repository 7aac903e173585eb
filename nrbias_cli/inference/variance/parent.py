"""Carries the variance of the level above, such as schools, to the estimates of its members.

A member's base weight is its parent's final weight W times its own weight within it. So whatever
moves W moves the estimates: the parent's multipliers, through every step of the parent's weighting.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, divide
from nrbias_cli.common.errors import Problem
from nrbias_cli.common.messages import Message
from nrbias_cli.design.replicates.base import BorrowedReplicates
from nrbias_cli.design.sample.parent import KEY
from nrbias_cli.inference.variance.linearization import LinearizedSource, multiplier_derivatives
from nrbias_cli.inference.variance.quantity import VariancePart, Variation
from nrbias_cli.inference.variance.replication import Replicator
from nrbias_cli.weighting.chain import Chain, ChainGradient
from nrbias_cli.weighting.patterns import WeightedTotals

_BLOCKS_KEPT = 4
"""Refitted blocks are kept, as a thread asks for a block several times while it works on it."""


class ParentReplicates(BorrowedReplicates):
    """Members' replicates. A member's multiplier is its parent's replicate weight over W."""

    def __init__(self, replicator: Replicator, chain: Chain, parents: Groups) -> None:
        super().__init__(replicator.replicates, parents.codes)
        self.sampling_units, per_weight = parents, divide(np.array(1.0), chain.row_weights())

        @lru_cache(_BLOCKS_KEPT)
        def refit(block: range) -> tuple[Floats, Mapping[int, Problem]]:
            made = replicator.block(chain, block)
            return made.row_weights() * per_weight, made.output.failures

        self._refit = refit

    def multipliers(self, block: range) -> Floats:
        return self._refit(block)[0]

    def failures(self, block: range) -> Mapping[int, Problem]:
        return {
            line: Problem(
                Message("the parent's weighting fails: ", problem.message), problem.hint, KEY
            )
            for line, problem in self._refit(block)[1].items()
        }


class ThroughParent(LinearizedSource):
    """One of the parent's sources of variance, as it reaches the members' estimates.

    To first order, such an estimate moves as a weighted total over the parents does.
    """

    def __init__(self, source: LinearizedSource, chain: Chain, parents: Groups) -> None:
        self.source, self.chain, self.parents = source, chain, parents

    @property
    def part(self) -> VariancePart | None:
        return self.source.part

    def moves(self, chain: Chain) -> bool:
        return self.source.moves(self.chain)

    def derivatives(
        self, chain: Chain, gradient: ChainGradient, totals: WeightedTotals | None
    ) -> Floats:
        base, parents = gradient.base, self.parents
        by_parent = multiplier_derivatives(chain, 0, replace(base, counts=None), totals, parents)
        variation = self.source.of_sums(self.chain, divide(by_parent, self.chain.row_weights()))
        if base.counts is not None:
            counts = chain.patterns.weighted_sums(base.counts, np.ones(len(parents.codes)), parents)
            variation += self.source.of_counts(self.chain, counts)
        return variation

    def of_counts(self, chain: Chain, on_counts: Floats) -> Variation:
        return self.source.of_counts(self.chain, self.parents.sum(on_counts))

    def root(self, value: Floats, variation: Variation) -> Floats:
        return self.source.root(value, variation)
