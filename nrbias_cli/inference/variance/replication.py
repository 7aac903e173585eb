"""Replication: every step of the weighting is fitted again in every replicate.

V = sum_r c_r (t_r - t)(t_r - t)', where t is the full sample's estimate, t_r that of replicate r
and c_r the replicate's coefficient. This is Lohr et al.'s equation (2.8) for the jackknife, and
`mse = TRUE` in R's survey.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, blocks, divide
from nrbias_cli.common.errors import NrbiasError, Problem, Warnings
from nrbias_cli.common.messages import Message
from nrbias_cli.common.parallel import Progress, no_progress, threaded
from nrbias_cli.common.words import counted
from nrbias_cli.design.replicates.base import Replicates, Sums, Totals
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.fitting.solver import WarmStart
from nrbias_cli.inference.variance.estimator import FittedModel, WeightVariance
from nrbias_cli.inference.variance.quantity import Quantity, ReplicateSource, Variation
from nrbias_cli.spec.design import Variance
from nrbias_cli.weighting.chain import Chain, ChainOutput
from nrbias_cli.weighting.patterns import Patterns

T = TypeVar("T")

_MOST_DROPPED = 0.5
"""If more than this share of the replicates is lost, the rest do not stand for the design."""

_BLOCK_ENTRIES = 1_000_000
"""Replicates times patterns in a block: 8 MB for each array of weights."""
_FEWEST_REPLICATES = 25
"""With fewer replicates in a block, its matrix products spend their time reading the model."""
_LARGEST_BLOCK_ENTRIES = 16_000_000
"""To hold the fewest replicates, a block's arrays may grow to this size: 128 MB."""
_FEW_PATTERNS = 8
"""Sums over so few patterns, as the reference has, are small and asked for by many analyses."""


@dataclass
class Notices:
    """What one analysis has to tell the reader, beside its tables."""

    warnings: Warnings = field(default_factory=Warnings)
    dropped_replicates: set[int] = field(default_factory=set)
    of_dropping: Warnings = field(default_factory=Warnings)
    """Warnings of why replicates were dropped. The job adds which analyses each concerns."""


class Replication(ReplicateSource, WeightVariance):
    """The selection of the sample, as one analysis sees it: failures go into its `notices`."""

    def __init__(self, replicator: Replicator, options: Variance, notices: Notices) -> None:
        self.replicator, self.replicates = replicator, replicator.replicates
        self.options, self.notices = options, notices
        self.drops_failures = options.on_failed_replicate == "drop"

    def checked(
        self, results: Iterable[tuple[range, T, dict[int, Problem]]]
    ) -> Iterator[tuple[range, T, list[int]]]:
        """Applies `on_failed_replicate` to a run's blocks, and gives the lines that failed."""
        failures: dict[int, Problem] = {}
        for block, result, failed in results:
            failures |= {block[line]: problem for line, problem in sorted(failed.items())}
            if failures and not self.drops_failures:
                replicate, problem = next(iter(failures.items()))
                raise NrbiasError(
                    Message("in ", self.replicates.describe(replicate), ", ", problem.message),
                    Message(
                        problem.hint,
                        " Or set variance.method to linearization, or "
                        "variance.on_failed_replicate to drop.",
                    ),
                    problem.key,
                )
            if failures and block.stop == self.replicates.count:
                self._note_dropped(failures)
            yield block, result, list(failed)

    def _note_dropped(self, failures: dict[int, Problem]) -> None:
        (replicate, problem), count = next(iter(failures.items())), self.replicates.count
        if len(failures) > _MOST_DROPPED * count:
            too_many = f"{len(failures)} of {count} replicates fail, too many to drop."
            message = Message(f"{too_many} In the first, ", problem.message)
            raise NrbiasError(message, problem.hint, problem.key)
        self.notices.dropped_replicates.update(failures)
        message = Message(
            f"dropped {len(failures)} of {counted(count, 'replicate')} and scaled up the rest, so "
            "standard errors may be too small. In ",
            self.replicates.describe(replicate),
            ", ",
            problem.message,
        )
        self.notices.of_dropping.add(message, problem.key)

    def _deviations(
        self, value: Floats, results: Iterable[tuple[range, Floats, dict[int, Problem]]]
    ) -> Floats:
        """t_r - t, of shape (K, replicates), from each block's estimates."""
        deviations = np.empty((len(value), self.replicates.count))
        for block, values, failed in self.checked(results):
            values[failed] = np.nan
            deviations[:, block.start : block.stop] = values.T
        deviations -= value[:, None]
        return deviations

    def totals(
        self, chain: Chain, positions: Sequence[int], matrix: Matrix, domains: Sequence[Ints | None]
    ) -> Iterator[list[Quantity]]:
        adders = [self.replicator.totals(chain.patterns, matrix, rows) for rows in domains]

        def sums(replicates: range | None, output: ChainOutput) -> Floats:
            return np.hstack(
                [add(replicates, output.scales[at]) for add in adders for at in positions]
            )

        value = sums(None, chain.full)[0]
        results = self.replicator.run(chain, lambda block: sums(block.replicates, block.output))
        whole = Quantity(value, {self: self._deviations(value, results)})
        starts = iter(range(0, len(value), matrix.width))
        for _ in domains:
            yield [whole[(start := next(starts)) : start + matrix.width] for _ in positions]

    def of_coefficients(self, chain: Chain, step: int) -> Floats:
        value = chain.full.coefficients[step]
        assert value is not None
        return self._deviations(value[0], self.replicator.coefficients(chain, step))

    def of_model(self, chain: Chain, model: FittedModel) -> Floats:
        def refit(block: ReplicateBlock) -> tuple[Floats, dict[int, Problem]]:
            values, failures = model.apply(block.row_weights(), block.row_multipliers)
            return values, dict(failures)

        results = self.replicator.run(chain, refit, by_row=True)
        return self._deviations(
            model.values,
            (
                (block, values, of_fit | of_weights)
                for block, (values, of_fit), of_weights in results
            ),
        )

    def root(self, value: Floats, variation: Variation) -> Floats:
        """The deviations times sqrt(c_r).

        Dropped replicates pass their coefficients on to the others, if they hold at most half.
        """
        deviations, coefficients = np.asarray(variation), self.replicates.coefficients
        used: Floats = np.broadcast_to(coefficients > 0, deviations.shape)
        if self.drops_failures and (lost := np.isnan(deviations)).any():
            partly = np.flatnonzero(lost[np.isfinite(value)].any(axis=0)).tolist()
            if not self.notices.dropped_replicates.issuperset(partly):
                self.notices.warnings.add(
                    "some estimates cannot be computed in every replicate. Their variance comes "
                    "from the other replicates, scaled up.",
                    ("variance", "on_failed_replicate"),
                )
            deviations, used = np.where(lost, 0.0, deviations), used & ~lost
            share = used @ coefficients / coefficients.sum()
            coefficients = (
                used * coefficients / np.where(share >= 1 - _MOST_DROPPED, share, np.nan)[:, None]
            )
        if self.options.center == "mean":
            mean = divide((deviations * used).sum(axis=1), used.sum(axis=1))
            deviations = deviations - mean[:, None]
        return deviations * np.sqrt(coefficients)


@dataclass(frozen=True)
class ReplicateBlock:
    """Some replicates, with what a chain has made of them."""

    chain: Chain
    replicates: range
    output: ChainOutput
    row_multipliers: Callable[[], Floats]
    base_weights: Callable[[], Floats]

    def row_weights(self) -> Floats:
        """The final weights. Shape (replicates, rows)."""
        return self.chain.patterns.row_weights(self.output.scales[-1], self.base_weights)


class BlockSummary(NamedTuple):
    """What is kept of a block once its weights are gone."""

    coefficients: list[Floats | None]
    failures: dict[int, Problem]
    warm_starts: list[WarmStart | None]


class Replicator:
    """Runs blocks of replicates through chains. Its caches save time, and change no result."""

    def __init__(
        self,
        replicates: Replicates,
        counting: Replicates,
        base_weight: Floats,
        progress: Progress = no_progress,
    ) -> None:
        """`counting` gives the rows' m. It differs from `replicates`, which multiply the base
        weights, where those hold a parent's adjustment or are zero for substitutes.
        """
        self.counting = counting
        self.replicates, self.base_weight, self.progress = replicates, base_weight, progress
        self._summaries = WeakKeyDictionary[Chain, dict[bool, dict[range, BlockSummary]]]()
        self._sums: dict[Patterns, tuple[Sums, Callable[[], Sums]]] = {}
        self._totals = WeakKeyDictionary[Matrix, dict[Patterns, Totals]]()

    def run(
        self, chain: Chain, task: Callable[[ReplicateBlock], T], by_row: bool = False
    ) -> Iterator[tuple[range, T, dict[int, Problem]]]:
        """Each block in order, with what `task` makes of it and the failures of its weighting.

        `by_row` keeps blocks small enough for a task that asks for the rows' weights.
        """
        replicates, sums = self.replicates, self._pattern_sums(chain.patterns)
        earlier = self._summaries.get(chain, {}).get(by_row, {})

        def work(block: range) -> tuple[T, BlockSummary]:
            made = self.block(chain, block, sums, earlier[block].warm_starts if earlier else ())
            output = made.output
            return task(made), BlockSummary(
                output.coefficients, output.failures, output.warm_starts
            )

        pieces, summaries = self._blocks(chain.patterns, by_row), {}
        for block, (result, summaries[block]) in zip(pieces, threaded(work, pieces), strict=True):
            if block is pieces[-1]:
                self._summaries.setdefault(chain, {})[by_row] = summaries
            self.progress("Replicates", block.stop, replicates.count)
            yield block, result, summaries[block].failures

    def block(
        self,
        chain: Chain,
        block: range,
        sums: tuple[Sums, Callable[[], Sums]] | None = None,
        warm_starts: Sequence[WarmStart | None] = (),
    ) -> ReplicateBlock:
        """One block, taken through the chain. A caller with many passes in the patterns' `sums`."""
        base_sums, count_sums = sums or self._pattern_sums(chain.patterns)
        output = chain.apply(
            base_sums(block), cache(lambda: count_sums()(block)), block, warm_starts
        )
        output.failures.update(self.replicates.failures(block))
        multipliers = cache(lambda: self.counting.row_multipliers(block))

        def base_weights() -> Floats:
            same = self.counting is self.replicates
            return (
                multipliers() if same else self.replicates.row_multipliers(block)
            ) * self.base_weight

        return ReplicateBlock(chain, block, output, multipliers, base_weights)

    def coefficients(
        self, chain: Chain, step: int
    ) -> Iterator[tuple[range, Floats, dict[int, Problem]]]:
        """Each block in order, with a step's coefficients and the failures of its weighting.

        The coefficients come from an earlier `run` of the chain, if there was one.
        """
        if not self._summaries.get(chain):
            for _ in self.run(chain, lambda block: None):
                pass
        for block, summary in next(iter(self._summaries[chain].values())).items():
            yield block, np.array(summary.coefficients[step]), summary.failures

    def _blocks(self, patterns: Patterns, by_row: bool) -> list[range]:
        entries = patterns.entries_per_replicate(self.replicates)
        if by_row:
            entries = max(len(self.base_weight), self.replicates.sampling_units.size)
        fewest = min(_FEWEST_REPLICATES, _LARGEST_BLOCK_ENTRIES // entries)
        return blocks(self.replicates.count, max(_BLOCK_ENTRIES // entries, fewest))

    def _pattern_sums(self, patterns: Patterns) -> tuple[Sums, Callable[[], Sums]]:
        """The patterns' sums of the base weights and, once asked for, of the multipliers."""
        if patterns in self._sums:
            return self._sums[patterns]
        row_count = len(self.base_weight)
        sums = (
            patterns.replicate_sums(self.replicates, self.base_weight),
            cache(lambda: patterns.replicate_sums(self.counting, np.ones(row_count))),
        )
        ones = Matrix([Block()], row_count)
        if patterns.size <= _FEW_PATTERNS or self.replicates.condenses(patterns.groups, ones):
            self._sums[patterns] = sums
        return sums

    def totals(self, patterns: Patterns, matrix: Matrix, rows: Ints | None) -> Totals:
        """The function from a block's scales to the matrix's weighted column sums in a domain.

        Chains that share their patterns share the whole sample's sums. With few patterns, one pass
        over the rows serves every domain made of whole patterns.
        """
        replicates, weight, groups = self.replicates, self.base_weight, patterns.groups
        if (rows is None or patterns.size <= _FEW_PATTERNS) and replicates.condenses(
            groups, matrix
        ):
            counts = groups.subset(rows).counts
            if ((counts == 0) | (counts == groups.counts)).all():
                kept = self._totals.setdefault(matrix, {})
                if patterns not in kept:
                    kept[patterns] = patterns.replicate_totals(replicates, weight, matrix, None)
                return lambda block, scale: kept[patterns](block, scale * (counts > 0))
        return patterns.replicate_totals(replicates, weight, matrix.take(rows), rows)
