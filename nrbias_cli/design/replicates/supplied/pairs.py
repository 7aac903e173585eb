"""Whether a finished weight's replicates are the adjusted forms of the design's, in order.

The variance of a bias needs replicate r of both weights to be the same subsample. An adjustment
changes a replicate's factors little, so they stay nearest to those of the replicate it began with.
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.errors import Key, NrbiasError, Warnings
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.replicates.supplied.columns import ROUNDING, ReplicateColumns

PAIRING_HINT = (
    "Each must be the adjusted form of the base replicate in the same place of "
    "design.replicates, so list both in the same order."
)
_NEAR = 1 / 3
"""A replicate matches another if this share of a squared distance is left. Unrelated, it is 2."""
_UNRELATED = 0.25
"""Pairs correlate near 1, and the replicates of different sets near 0."""
_SUSPECTS = 50
"""This many of the worst pairs are compared with every base replicate."""
_SAME = 1e-3
"""Numbers that differ by less than this part are the same ones, rounded."""


def refuse_base_replicates(finished: ReplicateColumns, base: ReplicateColumns) -> None:
    """Stop if the finished weight's replicate weights are just those of the base weight."""
    rows = finished.checked_rows
    adjusted = not np.allclose(finished.weight[rows], base.weight[rows], rtol=ROUNDING, atol=0)
    if adjusted and np.allclose(
        finished.checked_factors * finished.weight[rows],
        base.factors(rows) * base.weight[rows],
        rtol=_SAME,
        atol=0,
    ):
        raise NrbiasError(
            "these are the replicates of the base weight, not of the finished one.",
            "Name the finished weight's own replicates. If it has none, remove `replicates` here.",
        )


def check_pairs(
    finished: ReplicateColumns, base: ReplicateColumns, data: Dataset, key: Key, warnings: Warnings
) -> None:
    for r, (name, partner) in enumerate(zip(finished.names, base.names, strict=True)):
        if (stray := finished.rows & (finished.columns[r] != 0) & (base.columns[r] == 0)).any():
            fault = f"{quoted(name)} is not 0 where {quoted(partner)} is: "
            raise NrbiasError(Message(fault, data.describe(stray), "."), PAIRING_HINT)
    rows = finished.checked_rows
    after, before = finished.checked_factors - 1, base.factors(rows) - 1
    sizes, finished_sizes = (before**2).sum(axis=1), (after**2).sum(axis=1)
    apart = ((after - before) ** 2).sum(axis=1)
    for r in np.sort(np.argsort(-apart)[:_SUSPECTS]).tolist():
        distances = finished_sizes[r] + sizes - 2 * before @ after[r]
        nearest = int(distances.argmin())
        differ = np.abs(before[nearest] - before[r]).max() > ROUNDING
        if differ and distances[nearest] < _NEAR * min(apart[r], sizes[nearest]):
            raise NrbiasError(
                f"{quoted(finished.names[r])} is paired with {quoted(base.names[r])}, but its "
                f"factors follow those of {quoted(base.names[nearest])}.",
                PAIRING_HINT,
            )
    adjustment = finished.weight[rows] / base.weight[rows]
    if (after * before).sum() < _UNRELATED * np.sqrt(sizes.sum() * finished_sizes.sum()):
        message = "their factors hardly follow those of the base replicates that they pair with."
        warnings.add(f"{message} {PAIRING_HINT}", key)
    elif np.abs(after - before).max() < _SAME and np.ptp(adjustment) > ROUNDING * adjustment.mean():
        warnings.add(
            "they have the factors of the base replicates, so the adjustment is held fixed. "
            "Standard errors may then be too large, or far too small. Name replicates that were "
            "each adjusted, or remove `replicates` here and give `calibrated_to`.",
            key,
        )
