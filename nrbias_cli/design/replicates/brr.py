"""Balanced repeated replication, and Fay's variant of it (McCarthy 1969; Judkins 1990)."""

from __future__ import annotations

import itertools
import math

import numpy as np

from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.design.replicates.base import Replicates
from nrbias_cli.design.replicates.jackknife import require_pairs
from nrbias_cli.design.sample.psus import Psus


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % d for d in range(2, math.isqrt(number) + 1))


def _conference(prime: int) -> Ints:
    """The quadratic character of j - i, bordered. It is skew if the prime is 3 mod 4."""
    character = np.full(prime, -1, np.int8)
    character[np.arange(prime) ** 2 % prime] = 1
    character[0] = 0
    matrix = np.zeros((prime + 1, prime + 1), np.int8)
    matrix[0, 1:], matrix[1:, 0] = 1, character[-1]
    for row in range(prime):
        matrix[row + 1, 1:] = np.roll(character, row)
    return matrix


def hadamard(order: int) -> Ints | None:
    """A Hadamard matrix, or None if Paley's constructions and Sylvester's doubling reach none."""
    double = np.array([[1, 1], [1, -1]], np.int8)
    if order <= 2:
        return double[:order, :order]
    if order % 4:
        return None
    if _is_prime(order - 1):
        return _conference(order - 1) + np.eye(order, dtype=np.int8)
    if order % 8 == 4 and _is_prime(order // 2 - 1):
        diagonal = np.kron(
            np.eye(order // 2, dtype=np.int8), np.array([[1, -1], [-1, -1]], np.int8)
        )
        return np.kron(_conference(order // 2 - 1), double) + diagonal
    half = hadamard(order // 2)
    return None if half is None else np.kron(double, half)


class BalancedRepeated(Replicates):
    """Half-samples from a Hadamard matrix of order R, with Fay's factor rho (0 for plain BRR).

    One PSU of each stratum gets m = 2 - rho and the other m = rho, and c = 1 / (R (1 - rho)^2).
    """

    method = "brr"

    def __init__(self, psus: Psus, rho: float) -> None:
        require_pairs(psus, self.method)
        varying = psus.fraction < 1
        strata = int(varying.sum())
        if strata >= limits.REPLICATES:
            message = (
                f"{strata:,} strata need more than the limit of {limits.REPLICATES:,} replicates."
            )
            raise NrbiasError(message, "Use grouped_jackknife or linearization.")
        matrix = next(m for m in map(hadamard, itertools.count(strata + 1)) if m is not None)
        # Without the column of ones, each PSU is in exactly half of the replicates.
        self.signs = (matrix * matrix[:, :1])[:, 1:]
        self.column = psus.strata.spread(np.maximum(np.cumsum(varying) - 1, 0))
        self.change = (1 - rho) * (1 - 2 * (psus.position % 2))
        self.psus, self.sampling_units = psus, psus.of_row
        self.coefficients = np.full(len(matrix), 1 / (len(matrix) * (1 - rho) ** 2))
        name = f"Fay's method (rho {rho:g})" if rho else "balanced repeated replication"
        self.description = f"{name} with {len(matrix)} replicates"

    def multipliers(self, block: range) -> Floats:
        signs = self.signs[block.start : block.stop].take(self.column, axis=1)
        return self.psus.corrected(signs * self.change)
