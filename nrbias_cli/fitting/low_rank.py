"""Derivatives by pattern that are too many to hold, kept in the form that the weighting gives them.

With a pattern for each row, the derivatives of a variable's K levels are K numbers for every row.
They start as sparse indicators. Each step multiplies them by a factor for each pattern, and adds
what passes through its few cells or coefficients. So they stay a short sum of C_j B_j diag(s_j).

A step's `pull_back` treats a `LowRank` as it does an array, except that it sums within groups by
`sums_within`, and goes from its cells or coefficients to the patterns by `spread` or `expanded`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.fitting.matrix import Matrix

_ROUNDING = 1e-14
"""A sum of two scales that is this small beside one of them is zero but for rounding."""
_MOSTLY_ZEROS = 4
"""A basis with so many entries for each that is not zero is smaller and quicker when sparse."""


class LowRankTerm(NamedTuple):
    """One product C B diag(s) in the sum that makes up a `LowRank`."""

    coefficients: Floats
    """C. Shape (K, M)."""
    basis: Any
    """B, dense or sparse. Shape (M, columns)."""
    scale: Floats
    """s. Shape (columns,)."""

    @property
    def scaled_basis(self) -> Any:
        """B diag(s)."""
        scaled = self.basis * self.scale
        return scaled if isinstance(scaled, np.ndarray) else scaled.tocsr()


class LowRank:
    """A stand-in for an array of shape (K, columns), in what acts on whole lines or columns."""

    __array_ufunc__ = None
    """NumPy then leaves its operators to this class."""

    def __init__(self, terms: Iterable[LowRankTerm], shape: tuple[int, int]) -> None:
        self.terms = [term for term in terms if term.scale.any()]
        self.shape = shape

    @classmethod
    def of(cls, coefficients: Floats, basis: Any) -> LowRank:
        if isinstance(basis, np.ndarray) and _MOSTLY_ZEROS * np.count_nonzero(basis) <= basis.size:
            from scipy import sparse

            basis = sparse.csr_array(basis)
        width = basis.shape[1]
        return cls([LowRankTerm(coefficients, basis, np.ones(width))], (len(coefficients), width))

    @classmethod
    def of_sums(cls, matrix: Matrix, weights: Floats, groups: Groups) -> LowRank:
        """A matrix's weighted column sums within groups."""
        return cls.of(np.eye(matrix.width), matrix.sparse_sums(weights, groups))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return sum((t.coefficients @ t.scaled_basis for t in self.terms), np.zeros(self.shape))

    def any(self) -> bool:
        return bool(self.terms)

    def take(self, columns: Ints, axis: int = -1) -> LowRank:
        assert axis != 0
        terms = (LowRankTerm(c, b[:, columns], s[columns]) for c, b, s in self.terms)
        return LowRank(terms, (len(self), len(columns)))

    def sums_within(self, groups: Groups) -> LowRank:
        ones = np.ones(groups.size)
        terms = (LowRankTerm(c, b @ groups.sparse_indicators(s), ones) for c, b, s in self.terms)
        return LowRank(terms, (len(self), groups.size))

    def __mul__(self, factors: Floats | float) -> LowRank:
        """Multiply by one number, by a line with one for each column, or by a column of them."""
        if np.shape(factors) == (len(self), 1):
            return LowRank((LowRankTerm(c * factors, b, s) for c, b, s in self.terms), self.shape)
        line = np.broadcast_to(factors, (1, self.shape[1]))[0]
        return LowRank((LowRankTerm(c, b, s * line) for c, b, s in self.terms), self.shape)

    __rmul__ = __mul__

    def __matmul__(self, matrix: Any) -> Floats:
        """The matrix product, as a plain array, since the matrix has few columns."""
        products = (t.coefficients @ (t.scaled_basis @ matrix) for t in self.terms)
        return sum(products, np.zeros((len(self), *matrix.shape[1:])))

    def __add__(self, other: Derivatives) -> LowRank:
        """The sum, with terms joined that differ only in s, lest each step double their number."""
        assert isinstance(other, LowRank), "the derivatives of one pull-back all have one form"
        terms: dict[tuple[int, int], LowRankTerm] = {}
        for c, b, s in [*self.terms, *other.terms]:
            if earlier := terms.get(key := (id(c), id(b))):
                total = earlier.scale + s
                terms[key] = LowRankTerm(c, b, total * (np.abs(total) > _ROUNDING * np.abs(s)))
            else:
                terms[key] = LowRankTerm(c, b, s)
        return LowRank(terms.values(), self.shape)

    def __sub__(self, other: Derivatives) -> LowRank:
        return self + other * -1.0


Derivatives = Floats | LowRank
"""An array with a line for each estimate, or a `LowRank` that stands for one."""


def expanded(coefficients: Floats, basis: Any, like: Derivatives | float | None) -> Derivatives:
    """coefficients @ basis, in the same form as `like`."""
    return LowRank.of(coefficients, basis) if isinstance(like, LowRank) else coefficients @ basis


def spread(groups: Groups, values: Floats, like: Derivatives) -> Derivatives:
    """Give each column its group's values, in the same form as `like`."""
    if isinstance(like, LowRank):
        return LowRank.of(values, groups.sparse_indicators().T)
    return groups.spread(values)


def sums_within(groups: Groups, values: Derivatives) -> Derivatives:
    """The sums of each group's columns, in the same form as `values`."""
    return values.sums_within(groups) if isinstance(values, LowRank) else groups.sum(values)


def few_sums_within(groups: Groups, values: Derivatives) -> Floats:
    """The sums of each group's columns as a plain array, for groups that are few."""
    return np.asarray(sums_within(groups, values))
