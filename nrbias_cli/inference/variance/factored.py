"""Derivatives by PSU that are too many to hold, kept as short combinations of sparse arrays.

With a PSU for each row, the derivatives of a variable's K levels are K numbers for every row. But
a row adds to one level directly, and to the others only through its pattern. So they are
sum_j C_j B_j, with small dense coefficients C_j and bases B_j that are mostly zeros. Differences
and ratios change only the coefficients, and a covariance needs only the bases' cross-products.
A domain's rows reach few PSUs, and their bases hold only those.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Groups, Ints, blocks, divide, renumber
from nrbias_cli.fitting.low_rank import LowRank

_CANCELLED = 1e-5
"""A variance this small beside its terms has lost five digits, and is found again PSU by PSU."""
_NOISE = 1e-18
"""A variance this small beside its terms is rounding noise, and has no correlations."""
_CHOLESKY_ORDER = 200
"""From this order, a Cholesky factor saves much time over eigenvectors."""
_RIDGES = 1e-13, 1e-11
"""Ridges that give singular correlations, such as a variable's levels have, a Cholesky factor.

The first that outweighs rounding is used. Both are far below what a test counts towards the rank.
"""


@dataclass(frozen=True, eq=False)
class PsuBasis:
    """One B_j: M lines of derivatives by PSU, which a `Factored` combines into its K lines."""

    values: Any
    """A dense or sparse array. Shape (M, PSUs)."""
    psus: Ints | None = None
    """The PSUs that `values` are for, in order, if the basis is zero in all others."""

    @property
    def at(self) -> Ints | slice:
        return slice(None) if self.psus is None else self.psus

    def times(self, matrix: Any) -> PsuBasis:
        """This basis times a matrix, which is in SciPy's compressed sparse rows."""
        if self.psus is None:
            return PsuBasis(self.values @ matrix)
        rows = matrix[self.psus]
        codes, reached = renumber(rows.indices, rows.shape[1])
        narrowed = type(rows)((rows.data, codes, rows.indptr), (rows.shape[0], len(reached)))
        return PsuBasis(self.values @ narrowed, reached)


@dataclass(frozen=True, eq=False)
class Factored:
    """The array sum_j C_j B_j, of shape (K, PSUs), with the operations that act on whole lines."""

    terms: Mapping[PsuBasis, Floats]
    """The coefficients of each basis. Shape (K, M)."""
    shape: tuple[int, int]
    __array_ufunc__ = None
    """Makes NumPy leave its operators to this class."""

    @classmethod
    def of(cls, values: Floats | Factored) -> Factored:
        if isinstance(values, Factored):
            return values
        return cls({PsuBasis(values): np.eye(len(values))} if values.any() else {}, values.shape)

    @classmethod
    def of_low_rank(cls, values: LowRank) -> Factored:
        """A `LowRank` as one dense and one sparse basis, as each pair of bases costs a product."""
        from scipy import sparse

        terms = {}
        for is_sparse, stack in ((False, np.vstack), (True, partial(sparse.vstack, format="csr"))):
            if alike := [term for term in values.terms if sparse.issparse(term.basis) == is_sparse]:
                basis = PsuBasis(stack([term.scaled_basis for term in alike]))
                terms[basis] = np.hstack([term.coefficients for term in alike])
        return cls(terms, values.shape)

    @classmethod
    def stack(cls, parts: Sequence[Floats | Factored]) -> Factored:
        factored = list(map(cls.of, parts))
        terms = {
            basis: np.concatenate(
                [p.terms.get(basis, np.zeros((len(p), basis.values.shape[0]))) for p in factored]
            )
            for basis in dict.fromkeys(basis for part in factored for basis in part.terms)
        }
        return cls(terms, (sum(map(len, factored)), factored[0].shape[1]))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        values = np.zeros(self.shape)
        for basis, c in self.terms.items():
            values[:, basis.at] += c @ basis.values
        return values

    def __getitem__(self, lines: Ints | slice | list[int]) -> Factored:
        terms = {basis: kept for basis, c in self.terms.items() if (kept := c[lines]).any()}
        return Factored(terms, (len(np.arange(len(self))[lines]), self.shape[1]))

    def __mul__(self, factors: Floats | float) -> Factored:
        """The product with one number, or with a column that has a number for each line."""
        lines = np.broadcast_shapes((len(self), 1), np.shape(factors))[0]
        return Factored({b: c * factors for b, c in self.terms.items()}, (lines, self.shape[1]))

    def __rmatmul__(self, matrix: Floats) -> Factored:
        return Factored(
            {b: matrix @ c for b, c in self.terms.items()}, (len(matrix), self.shape[1])
        )

    def __add__(self, other: Floats | Factored) -> Factored:
        terms = dict(self.terms)
        for basis, c in Factored.of(other).terms.items():
            terms[basis] = terms[basis] + c if basis in terms else c
        return Factored(terms, self.shape)

    __radd__ = __add__

    def __sub__(self, other: Floats | Factored) -> Factored:
        return self + other * -1.0

    def __rsub__(self, other: Floats | Factored) -> Factored:
        return self * -1.0 + other


class FactoredCovariance:
    """V = sum_i c_i b_i b_i' - sum_h d_h s_h s_h', for the PSUs' derivatives b_i.

    s_h is their sum in stratum h. With d_h = c_i / n_h, that centres them in their strata.
    """

    def __init__(self, strata: Groups, of_psus: Floats, of_strata: Floats) -> None:
        self.strata, self.of_psus, self.of_strata = strata, of_psus, of_strata
        self._shares = divide(of_strata * strata.counts, strata.sum(of_psus))
        self._prepared = WeakKeyDictionary[PsuBasis, tuple[Any, Any]]()
        self._products = WeakKeyDictionary[PsuBasis, WeakKeyDictionary[PsuBasis, Any]]()

    def _weighted_and_sums(self, basis: PsuBasis) -> tuple[Any, Any]:
        """A basis B's transpose with each PSU's row times c_i, and B's sums in the strata."""
        if basis not in self._prepared:
            weighted = (basis.values * self.of_psus[basis.at]).T
            strata = self.strata.subset(basis.psus)
            if isinstance(weighted, np.ndarray):
                self._prepared[basis] = weighted, strata.sum(basis.values)
            else:
                sums = basis.values @ strata.sparse_indicators()
                self._prepared[basis] = weighted.tocsr(), sums.tocsc()
        return self._prepared[basis]

    def _product(self, left: PsuBasis, right: PsuBasis) -> Any:
        """The cross-product of two bases, B_left diag(c) B_right'."""
        known = self._products.setdefault(left, WeakKeyDictionary())
        if right not in known:
            if left in self._products.get(right, ()):
                return self._products[right][left].T
            if left.psus is None and right.psus is not None:
                return self._product(right, left).T
            on_left, on_right = left.values, self._weighted_and_sums(right)[0]
            if right.psus is None:
                on_right = on_right if left.psus is None else on_right[left.psus]
            elif left.psus is not None and not np.array_equal(left.psus, right.psus):
                _, of_left, of_right = np.intersect1d(left.psus, right.psus, True, True)
                on_left, on_right = on_left[:, of_left], on_right[of_right]
            known[right] = on_left @ on_right
        return known[right]

    def _halves(self, of: Factored) -> Iterator[tuple[Floats, Floats]]:
        """Pairs (X, Y) such that V is the symmetric part of sum X Y'."""
        # The sparsest basis goes on the left of a product, which takes time by its entries.
        terms = sorted(of.terms.items(), key=lambda term: term[0].values.size)
        for index, (left, c_left) in enumerate(terms):
            half = c_left @ self._product(left, left)
            for right, c_right in terms[index + 1 :]:
                half += 2 * (c_right @ self._product(left, right).T)
            yield half, c_left
        for run in blocks(self.strata.size, WORKING_ENTRIES // max(len(of), 1)):
            strata, sums = slice(run.start, run.stop), np.zeros((len(of), len(run)))
            for basis, c in terms:
                sums += c @ self._weighted_and_sums(basis)[1][:, strata]
            yield sums * -self.of_strata[strata], sums

    def _sizes(self, of: Factored) -> Floats:
        """Each line's sum of its terms' separate variances, against which cancelling is judged."""
        squares = (c**2 @ self._product(basis, basis).diagonal() for basis, c in of.terms.items())
        return sum(squares, np.zeros(len(of)))

    def _centred(self, of: Factored, lines: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Some lines' derivatives, less their means in the strata, a few lines at a time."""
        for run in blocks(len(lines), WORKING_ENTRIES // of.shape[1]):
            chosen = lines[run.start : run.stop]
            values = np.asarray(of[chosen])
            yield chosen, values - self.strata.spread(self.strata.sum(values) * self._shares)

    def variances(self, of: Factored) -> Floats:
        variances, sizes = np.zeros(len(of)), self._sizes(of)
        for left, right in self._halves(of):
            variances += np.einsum("ij,ij->i", left, right)
        for lines, values in self._centred(of, np.flatnonzero(variances < _CANCELLED * sizes)):
            variances[lines] = values**2 @ self.of_psus
        return variances

    def root(self, of: Factored) -> Floats:
        """A matrix A with A A' = V. It has more columns than lines, as the derivatives have."""
        covariance, sizes = np.zeros((len(of), len(of))), self._sizes(of)
        for left, right in self._halves(of):
            covariance += left @ right.T
        covariance = (covariance + covariance.T) / 2
        variances = covariance.diagonal().copy()
        for lines, values in self._centred(of, np.flatnonzero(variances < _CANCELLED * sizes)):
            variances[lines], weighted = values**2 @ self.of_psus, values * self.of_psus
            covariance[lines] = sum(
                (weighted[:, b.at] @ b.values.T) @ c.T for b, c in of.terms.items()
            )
            covariance[:, lines] = covariance[lines].T
        se, real = np.sqrt(variances), np.flatnonzero(variances > _NOISE * sizes)
        correlations = covariance[np.ix_(real, real)] / np.outer(se[real], se[real])
        root = np.eye(len(of), len(of) + 2)
        root[np.ix_(real, real)] = _root_of_correlations(correlations)
        root *= se[:, None]
        return root


def _root_of_correlations(correlations: Floats) -> Floats:
    """A matrix A such that A A' is `correlations`, whose diagonal is overwritten."""
    for ridge in _RIDGES if len(correlations) >= _CHOLESKY_ORDER else ():
        np.fill_diagonal(correlations, 1 + ridge)
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(correlations) / np.sqrt(1 + ridge)
    np.fill_diagonal(correlations, 1)
    values, vectors = np.linalg.eigh(correlations)
    return vectors * np.sqrt(np.maximum(values, 0))
