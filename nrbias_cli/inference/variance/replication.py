"""Replication: every step of the weighting is fitted again in every replicate.

V = sum_r c_r (t_r - t)(t_r - t)', where t is the full sample's estimate, t_r that of replicate r
and c_r the replicate's coefficient. This is Lohr et al.'s equation (2.8) for the jackknife, and
`mse = TRUE` in R's survey.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, divide
from nrbias_cli.common.errors import NrbiasError, Problem, Warnings
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import counted
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.variance.estimator import FittedModel, WeightVariance
from nrbias_cli.inference.variance.quantity import Quantity, ReplicateSource, Variation
from nrbias_cli.inference.variance.replicator import ReplicateBlock, Replicator
from nrbias_cli.spec.design import Variance
from nrbias_cli.weighting.chain import Chain, ChainOutput

T = TypeVar("T")

_MOST_DROPPED = 0.5
"""If more than this share of the replicates is lost, the rest do not stand for the design."""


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
