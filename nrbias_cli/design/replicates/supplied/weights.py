"""Replicate weights that came with the data.

Their sums by pattern take one pass over the file's own columns.
The rows are put in the order of their patterns, and each pattern's rows then give one matrix
product, replicate weights times values. Any weighting that is constant within patterns follows from
those sums, without another look at the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from nrbias_cli.common.arrays import (
    Floats,
    Groups,
    Ints,
    Singletons,
    blocks,
    divide,
    placed,
    renumber,
)
from nrbias_cli.common.errors import NrbiasError, Warnings, at
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.common.parallel import threaded
from nrbias_cli.common.words import quoted
from nrbias_cli.design.replicates.base import Replicates, Sums, Totals
from nrbias_cli.design.replicates.supplied.columns import (
    ReplicateColumns,
    check_columns,
    check_scale,
    warn_of_another_weight,
    warn_of_copies,
)
from nrbias_cli.design.replicates.supplied.types import (
    JackknifeStrata,
    check_type,
    jackknife_strata,
    stratum_size,
)
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.matrix import Block, Matrix

_KEY = ("design", "replicates")
_ROWS_PER_ENTRY = 40
"""The columns are read in place, so a block's size counts one entry for this many rows."""
_SINGLE_PRECISION = 2e-7
"""A file may keep its replicates to seven digits, and its weight to more."""
_NEVER_BY_CHANCE = 20
"""Random replicates leave out half the rows at most, so no row is out of this many by chance."""
_PIECE_ROWS, _PIECE_COLUMNS = 32_000, 8
"""Unsorted weights become floats in pieces of this size, which stay in the cache. With smaller
ones, threads wait for each other."""
_SORTED_BYTES = 55_000_000
"""Rows are sorted in runs of this size. In shorter ones, a pattern has too few for its product to
pay. In longer ones, fetching them misses the cache."""
_FEW_SUMS = 40
"""Up to so many sums for each replicate, a column for each is quicker than sorting."""


def base_replicates(survey: Survey) -> ReplicateColumns:
    """The columns of design.replicates."""
    spec, data = survey.spec.design.replicates, survey.data
    if spec is None:
        raise NrbiasError("there are no replicate weights.", "Name them under design.replicates.")
    with at(_KEY):
        names = survey.sample.replicate_columns[_KEY]
        everyone = np.ones(len(data), bool)
        return ReplicateColumns.read(names, data, survey.weight, everyone, spec.factors)


def _check_zeros(given: ReplicateColumns, survey: Survey, warnings: Warnings) -> None:
    """Check that a row has a weight in some replicate if, and only if, it has a base weight."""
    unsampled, left_out = ~survey.drawn, survey.drawn.copy()
    can_stray = unsampled.any() and not given.are_factors
    for name, column in zip(given.names, given.columns, strict=True):
        if left_out.any():
            left_out &= column == 0
        if can_stray and (stray := unsampled & (column != 0)).any():
            rows = survey.data.describe(stray)
            raise NrbiasError(
                Message(f"{quoted(name)} is not 0 where the base weight is: ", rows, "."),
                "Check that they are replicates of design.weight. If they are factors that "
                "multiply it, set `factors: true`.",
            )
    nonrespondents = survey.eligible & ~survey.responded
    if nonrespondents.any() and not (nonrespondents & ~left_out).any():
        raise NrbiasError(
            "every nonrespondent with a base weight has 0 in every replicate, as in those of a "
            "final weight.",
            "Name the replicates of the base weight here. A final weight and its replicates can "
            "be tested with the `supplied` step.",
        )
    if left_out.any() and len(given.names) >= _NEVER_BY_CHANCE:
        warnings.add(
            Message(
                "every replicate is 0 in ",
                Count(int(left_out.sum()), "row"),
                " with a base weight: ",
                survey.data.describe(left_out),
                ". If they are replicates of a later weight, standard errors are wrong: name those "
                "of design.weight.",
            ),
            _KEY,
        )


class SuppliedReplicates(Replicates):
    """A row's multiplier m is its replicate weight over its base weight, or the file's factor.

    For R replicates the coefficient c is (R - 1) / R for jk1, 1 for jk2, (n_h - 1) / n_h for jkn,
    1 / (R (1 - rho)^2) for brr and fay, 4 / R for sdr and 1 / R for the bootstrap. These are the
    scales of R's survey package, except that its bootstrap has 1 / (R - 1).
    """

    method = "supplied"

    def __init__(self, survey: Survey, warnings: Warnings) -> None:
        design, given = survey.spec.design, base_replicates(survey)
        assert design.replicates is not None
        for name in design.given("fpc", "lonely_psu"):
            raise NrbiasError(
                "has no effect with supplied replicates.", "Remove it.", ("design", name)
            )
        self.spec, self.has_psus = design.replicates, bool(design.psu)
        self.whole, self.weight = survey.sample.data, design.weight
        self.names, self.columns = given.names, given.columns
        self.sampling_units = Singletons(len(survey.data))
        # What turns a column into multipliers, which are 0 in rows without a base weight.
        self.inverse = (
            survey.drawn.astype(float)
            if given.are_factors
            else divide(np.array(1.0), survey.weight)
        )
        with at(_KEY):
            check_columns(given, survey, design.weight, _KEY, warnings)
            _check_zeros(given, survey, warnings)
            check_scale(given, self.spec.factors, _KEY, warnings)
            self.coefficients = self._coefficients(len(self.names))
            factors = given.checked_factors
            if warn_of_another_weight(given, self.spec.type, _KEY, warnings):
                # The type is then judged about the weight that the replicates do centre on.
                centre = factors.mean(axis=0)
                factors = factors[:, centre > 0] / centre[centre > 0]
            check_type(factors, self.names, self.spec, self.coefficients, _KEY, warnings)
            warn_of_copies(given, self.spec.type, survey, _KEY, warnings)
        self.strata = self._strata(given, survey, warnings)
        kind = f"{self.spec.type} " if self.spec.type else ""
        self.description = f"{len(self.names)} supplied {kind}replicates"

    def _strata(
        self, given: ReplicateColumns, survey: Survey, warnings: Warnings
    ) -> JackknifeStrata | None:
        """The strata that the replicates show, if the degrees of freedom must come from them."""
        is_described = self.has_psus and (survey.spec.design.strata or self.spec.type is None)
        if self.spec.type not in ("jkn", None) or is_described or survey.spec.variance.df:
            return None
        strata = jackknife_strata(given, self.coefficients)
        if strata and self.spec.type is None and not strata.df(None):
            # A paired jackknife looks like this when `where` keeps only the PSUs that it drops.
            return None
        if strata is None and self.spec.type == "jkn":
            warnings.add(
                "the replicates do not show their strata, so the degrees of freedom are not "
                "reduced by them, and may be too many. Name design.strata and design.psu, or set "
                "variance.df to PSUs minus strata.",
                _KEY,
            )
        return strata

    def _coefficients(self, count: int) -> Floats:
        spec = self.spec
        if spec.scale:
            if len(spec.scale) not in (1, count) or not any(spec.scale):
                message = f"`scale` has {len(spec.scale)} numbers for {count} replicates."
                raise NrbiasError(message, "Give one positive number, or one for each replicate.")
            return np.broadcast_to(spec.scale, count).astype(float)
        if spec.type == "jkn":
            return 1 - 1 / self._stratum_sizes()
        half_samples = 1 / (count * (1 - (spec.rho or 0)) ** 2)
        by_type = {"jk1": 1 - 1 / count, "jk2": 1.0, "sdr": 4 / count, "bootstrap": 1 / count}
        return np.full(count, by_type.get(str(spec.type), half_samples))

    def _stratum_sizes(self) -> Floats:
        """Each replicate's n_h, from the whole file, since `where` may leave out its stratum."""
        weight = self.whole.numbers(self.weight) if self.weight else np.ones(len(self.whole))
        sizes = []
        for name in self.names:
            column = self.whole.numbers(name)
            unchanged = np.ones(len(column)) if self.spec.factors else weight
            is_changed = ~np.isclose(column, unchanged, rtol=_SINGLE_PRECISION, atol=0)
            rows = np.flatnonzero(is_changed & (weight > 0) & ~np.isnan(column))
            sizes.append(stratum_size(column[rows], unchanged[rows]))
            if sizes[-1] is None:
                raise NrbiasError(
                    f"{quoted(name)} does not show the size of its stratum.",
                    "Check `type`. If it is right, give `scale`: (n_h - 1) / n_h for each "
                    "replicate, from the file's documentation.",
                )
        return np.array(sizes, float)

    def multipliers(self, block: range) -> Floats:
        out = np.empty((len(block), len(self.inverse)))
        for line, replicate in zip(out, block, strict=True):
            np.multiply(self.columns[replicate], self.inverse, out=line)
        return out

    def entries_per_replicate(self, patterns: Groups) -> int:
        return len(self.inverse) // _ROWS_PER_ENTRY

    def pattern_sums(self, patterns: Groups, values: Floats) -> Sums:
        scale, ones = values * self.inverse, Matrix([Block()], len(values))
        if not self.condenses(patterns, ones):
            return lambda block: np.array([patterns.sum(self.columns[r] * scale) for r in block])
        sums = sums_by_pattern(self.columns, scale, patterns, ones, None)[:, :, 0].T
        return lambda block: sums[block.start : block.stop].copy()

    def condenses(self, patterns: Groups, matrix: Matrix) -> bool:
        """Whether sums by pattern and replicate are fewer numbers than the matrix has."""
        return matrix.is_narrow and patterns.size * self.count <= matrix.height

    def pattern_totals(
        self, patterns: Groups, weight: Floats, matrix: Matrix, rows: Ints | None
    ) -> Totals:
        codes, present = renumber(patterns.subset(rows).codes, patterns.size)
        domain_patterns = Groups(codes, len(present))
        if not self.condenses(domain_patterns, matrix):
            return super().pattern_totals(patterns, weight, matrix, rows)
        sums = sums_by_pattern(self.columns, weight * self.inverse, domain_patterns, matrix, rows)
        full = matrix.sums(weight if rows is None else weight[rows], domain_patterns).T

        def totals(block: range | None, factor: Floats) -> Floats:
            if block is None:
                return factor[:, present] @ full
            return np.einsum("rp,prk->rk", factor[:, present], sums[:, block.start : block.stop])

        return totals

    def _lookup(self, block: range, sampling_units: Groups) -> Callable[[slice], Floats]:
        """Look multipliers up in the file's columns, so that no second copy of them is made."""

        def lookup(run: slice) -> Floats:
            rows = sampling_units.codes_of(run)
            return (np.array([self.columns[r][rows] for r in block]) * self.inverse[rows]).T

        return lookup

    def describe(self, replicate: int) -> str:
        return f"the replicate {quoted(self.names[replicate])}"

    def df(self, psus: Psus, rows: Ints | None) -> float:
        if self.strata:
            return self.strata.df(rows)
        if self.has_psus:
            return psus.df(rows)
        return self.count if self.spec.type == "jk2" else self.count - 1


def sums_by_pattern(
    columns: Sequence[Floats], scale: Floats, patterns: Groups, matrix: Matrix, rows: Ints | None
) -> Floats:
    """sum_k columns_rk scale_k y_k within each pattern. Shape (patterns, columns, matrix.width).

    `patterns` and `matrix` have the `rows` of a domain, and `columns` and `scale` have all rows.
    """
    codes = patterns.codes
    total = np.zeros((patterns.size, len(columns), matrix.width))
    kind, sums_wanted = np.result_type(*{c.dtype for c in columns}), patterns.size * matrix.width

    def side_by_side(run: range) -> Floats:
        span = slice(run.start, run.stop)
        chosen = span if rows is None else rows[span]
        values = matrix.take(span).dense(scale[chosen])
        # Many sums are of nothing, such as those of respondents' patterns for another status.
        inside = codes[span] == np.arange(patterns.size)[:, None]
        pattern, column = np.nonzero((inside[:, None] & (values != 0)).any(axis=2))
        values, sums = values[column], np.zeros(total.shape)
        values *= inside[pattern]
        for part in blocks(len(columns), _PIECE_COLUMNS):
            some = slice(part.start, part.stop)
            weights = np.concatenate([c[chosen] for c in columns[some]], dtype=float)
            sums[pattern, some, column] = np.dot(weights.reshape(len(part), -1), values.T).T
        return sums

    def in_order(run: range) -> Floats:
        span = slice(run.start, run.stop)
        chosen, groups = span if rows is None else rows[span], Groups(codes[span], patterns.size)
        order, places = groups.sorting()
        values = matrix.take(span).placed(places).dense(placed(scale[chosen], places))
        weights = np.empty((len(columns), len(run)), kind)
        for line, column in zip(weights, columns, strict=True):
            # The copy brings the run into the cache, where it is sorted more quickly.
            column[chosen].astype(kind).take(order, out=line, mode="wrap")
        sums, ends = np.empty(total.shape), np.cumsum(groups.counts).tolist()
        for line, (start, end) in zip(sums, pairwise([0, *ends]), strict=True):
            np.matmul(weights[:, start:end].astype(float), values[:, start:end].T, out=line)
        return sums

    if sums_wanted <= _FEW_SUMS:
        return sum(threaded(side_by_side, blocks(len(codes), _PIECE_ROWS)), total)
    if matrix.width == 1:
        # One value a row is too little work to pay for sorting.
        places = slice(None) if rows is None else rows
        values = matrix.dense()[0] * scale[places]
        by_column = threaded(lambda column: patterns.sum(column[places] * values), columns)
        return np.array(list(by_column)).T[:, :, None]
    length = _SORTED_BYTES // (kind.itemsize * len(columns) + total.itemsize * matrix.width)
    for sums in threaded(in_order, blocks(len(codes), length)):
        total += sums
    return total
