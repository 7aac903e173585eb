"""The variables of an analysis as columns of numbers, from whose totals the statistics follow."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, cache_runs, divide
from nrbias_cli.common.errors import Key, NrbiasError, Problems
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.fitting.significance import NOISE, TOO_FEW, TTests
from nrbias_cli.inference.estimands.domains import Domain, limit_levels
from nrbias_cli.inference.estimands.holders import fewest_behind, fewest_in_a_category
from nrbias_cli.inference.estimands.statistics import Statistic
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.weighting.chain import Chain

_CONSTANT = 1e-13
"""A standard deviation this small beside the mean is rounding noise."""
_FEWEST_CASES = 10
"""The usual least count for a t test or interval: of rows, and of holders of a rare trait."""


class Moments(NamedTuple):
    """The weighted distribution of each measure, among the rows that have a value."""

    weight: Floats
    mean: Floats
    sd: Floats
    skewness: Floats

    def too_few(self, counts: Floats) -> Mask:
        """Whether a mean of so many rows is too far from normal for a t test or interval.

        That needs ten rows, times the squared skewness if that is over 1. For a rare trait this
        comes to about ten expected holders.
        """
        return counts < _FEWEST_CASES * np.fmax(self.skewness**2, 1)

    def marked(self, tests: TTests, counts: Floats) -> dict[str, Any]:
        """The columns of tests between groups, the smallest of which has so many rows."""
        too_few = tests.tested & self.too_few(counts)
        return tests.columns | {"too_few": too_few, "note": np.where(too_few, TOO_FEW, tests.notes)}


class Measures:
    """One measure for each numeric variable, and one for each level of a categorical one.

    `matrix` holds their columns, and then the indicators of having a value, which are the
    denominators of their means. A row without a value adds to neither.
    """

    def __init__(self, data: Dataset, names: Sequence[str], key: Key) -> None:
        self.data = data
        self.variables: list[str] = []
        self.levels: list[str] = []
        self.spans: dict[str, slice] = {}
        blocks, bottoms, denominator = [], [Block()], list[int]()
        problems = Problems()
        for index, name in enumerate(names):
            with problems.gather((*key, index)):
                missing = data.missing(name)
                if missing.all():
                    raise NrbiasError(
                        f"{quoted(name)} is missing in every analysed row.", "Remove it."
                    )
                known = (~missing).astype(float) if missing.any() else None
                levels: Sequence[str] = [""]
                if data.is_categorical(name):
                    factor = data.factor(name)
                    limit_levels(name, len(levels := factor.shown), data)
                    blocks.append(Block(np.maximum(factor.codes, 0), known, len(levels)))
                else:
                    values = data.numbers(name)
                    blocks.append(Block(None, values if known is None else np.nan_to_num(values)))
                if known is not None:
                    bottoms.append(Block(None, known))
                self.spans[str(name)] = slice(len(self.levels), len(self.levels) + len(levels))
                self.variables += [str(name)] * len(levels)
                self.levels += levels
                denominator += [0 if known is None else len(bottoms) - 1] * len(levels)
        problems.stop_if_any()
        self.count = len(self.levels)
        self.is_numeric = np.array([not data.is_categorical(n) for n in self.variables], bool)
        self.matrix = Matrix([*blocks, *bottoms], len(data))
        self._known = Matrix(bottoms, len(data))
        self._denominator = np.array(denominator, int)
        self.denominator = self.count + self._denominator
        """The column of `matrix` that divides each measure."""
        self._last_moments: tuple[Floats, Moments] | None = None

    @property
    def amount_names(self) -> list[str]:
        """The variables that have quantiles."""
        return [name for name, span in self.spans.items() if not self.are_shares[span.start]]

    @cached_property
    def are_shares(self) -> Mask:
        """The levels of categories, and the variables that hold only 0 and 1."""
        low, high = self.bounds
        shares = (low >= 0) & (high <= 1)
        for k in np.flatnonzero(shares & self.is_numeric).tolist():
            shares[k] = not (self.data.numbers(self.variables[k]) % 1 > 0).any()
        return shares

    def take(self, rows: Ints) -> Measures:
        """The same measures for a sample of the rows, which may lack some levels."""
        sample = copy.copy(self)
        sample.data = self.data.take(rows)
        sample.matrix, sample._known = self.matrix.take(rows), self._known.take(rows)
        sample._last_moments = None
        vars(sample).pop("_variables", None)
        return sample

    def estimate(self, totals: Quantity, statistic: Statistic) -> Quantity:
        """Each measure's statistic, from the totals of `matrix`."""
        return statistic.estimate(totals[: self.count], totals[self.denominator])

    def missing_weight(self, totals: Floats) -> Floats:
        """The weight of the rows without a value, from the totals of `matrix`."""
        return totals[self.count] - totals[self.denominator]

    def sums(self, weights: Floats, rows: Ints | None = None) -> tuple[Floats, Floats]:
        """Each measure's sum w y and sum w, over a domain's rows that have a value."""
        totals = self.matrix.take(rows).sums(weights if rows is None else weights[rows])
        return totals[: self.count], totals[self.denominator]

    def moments(self, weights: Floats, rows: Ints | None = None) -> Moments:
        """Each measure's moments in a domain's rows, under weights that are not negative.

        A level that nobody has is infinitely skewed.
        """
        if rows is not None:
            return self._moments(weights, rows)
        # Several analyses ask for the whole sample's, mostly under the same weights.
        if not (self._last_moments and np.array_equal(self._last_moments[0], weights)):
            self._last_moments = weights.copy(), self._moments(weights, None)
        return self._last_moments[1]

    def _moments(self, weights: Floats, rows: Ints | None) -> Moments:
        y_sums, weight_sums = self.sums(weights, rows)
        mean = divide(y_sums, weight_sums, np.nan)
        domain_weights = weights if rows is None else weights[rows]
        second = np.maximum(mean * (1 - mean), 0)
        third = second * (1 - 2 * mean)

        def powers(k: int) -> tuple[float, float]:
            sums = np.zeros(2)
            for run in cache_runs(len(domain_weights)):
                deviations = self.values_less(k, mean[k], run if rows is None else rows[run])
                weighted = domain_weights[run] * deviations
                squares = np.dot(weighted, deviations)
                weighted *= deviations
                sums += squares, np.dot(weighted, deviations)
            return sums[0] / weight_sums[k], sums[1] / weight_sums[k]

        amounts = np.flatnonzero(self.is_numeric & (weight_sums > 0)).tolist()
        is_long = len(domain_weights) > THREADED_LENGTH
        for k, central_moments in zip(amounts, threaded(powers, amounts, is_long), strict=True):
            second[k], third[k] = central_moments
        sd = np.sqrt(second)
        sd[sd <= np.where(self.is_numeric, _CONSTANT * np.abs(mean), NOISE)] = 0
        return Moments(weight_sums, mean, sd, divide(third, sd**3, np.inf))

    def values_less(
        self, measure: int, offset: Floats | float, rows: Ints | slice | None
    ) -> Floats:
        """One measure's y less `offset` in a domain's rows, and zero in those without a value."""
        span, block, known = self._variables[self.variables[measure]]
        block, has_value = block.take(rows), known.take(rows).values
        y = block.values if block.codes is None else block.codes == measure - span.start
        assert y is not None
        return y - offset if has_value is None else (y - offset) * has_value

    @cached_property
    def _variables(self) -> dict[str, tuple[slice, Block, Block]]:
        """Each variable's measures, their columns, and the indicator of having a value."""
        return {
            name: (span, block, self._known.blocks[self._denominator[span.start]])
            for (name, span), block in zip(self.spans.items(), self.matrix.blocks, strict=False)
        }

    def variable_groups(
        self, width: int
    ) -> Iterator[tuple[slice, list[tuple[slice, Block, Block]]]]:
        """Whole variables, about `width` measures at a time, with the span that they fill."""
        groups: dict[int, list[tuple[slice, Block, Block]]] = {}
        for variable in self._variables.values():
            groups.setdefault(variable[0].start // max(width, 1), []).append(variable)
        for group in groups.values():
            yield slice(group[0][0].start, group[-1][0].stop), group

    def standard_errors(
        self,
        estimates: Quantity,
        statistic: Statistic,
        has_weight: Mask,
        domain: Domain,
        psus: Psus,
    ) -> Floats:
        """The estimates' standard errors, with rounding noise set to zero.

        A mean of rows in one PSU has none.
        """
        se = estimates.se()
        noise = se <= NOISE * self.noise_scale(estimates, np.zeros(self.count), statistic)
        if statistic.needs_two_psus:
            for name, span in self.spans.items():
                if noise[span].any():
                    used = domain.pick(has_weight & ~self.data.missing(name))
                    psu_codes = domain.pick(psus.of_row.codes)[used]
                    if len(psu_codes) and np.ptp(psu_codes) == 0:
                        se[span] = np.nan
        return np.where(noise & ~np.isnan(se), 0.0, se)

    def noise_scale(self, estimates: Quantity, se: Floats, statistic: Statistic) -> Floats:
        """What rounding noise in a difference from `estimates` is judged against.

        An estimate near zero counts as ten times its standard error.
        """
        ranges = np.where(self.is_numeric, self.bounds[1] - self.bounds[0], np.inf)
        return np.fmax(statistic.noise_scale(estimates.value, ranges), 10 * se)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the largest value of each measure."""
        low, high = np.zeros(self.count), np.ones(self.count)
        for k in np.flatnonzero(self.is_numeric).tolist():
            values = self.data.numbers(self.variables[k])
            low[k], high[k] = np.fmin.reduce(values), np.fmax.reduce(values)
        return low, high

    def by_level(self, name: str, given: float | Mapping[str, float]) -> Floats:
        """A spec's figures for each of a variable's measures; NaN where there is none."""
        categorical = self.data.is_categorical(name)
        if not isinstance(given, Mapping):
            if categorical:
                raise NrbiasError(
                    f"{quoted(name)} is categorical.", "Give level: proportion for its levels."
                )
            values = self.data.numbers(name)
            if not 0 <= given <= 1 and np.isin(values[~np.isnan(values)], (0, 1)).all():
                raise NrbiasError(
                    f"{quoted(name)} is 1/0, so its mean is at most 1.",
                    "Divide percentages by 100.",
                )
            return np.array([given])
        if not categorical:
            raise NrbiasError(
                f"{quoted(name)} is numeric.", "Give one number, or list it under `categorical`."
            )
        factor = self.data.factor(name)
        values = np.full(len(factor.levels), np.nan)
        for level, value in given.items():
            if (index := factor.find(level)) is None:
                raise NrbiasError(
                    f"{quoted(name)} has no level {quoted(level)}.", factor.nearest(level)
                )
            if not 0 <= value <= 1 or not np.isnan(values[index]):
                message = f"{quoted(level)} needs one proportion between 0 and 1."
                raise NrbiasError(message, "Divide percentages by 100, and name each level once.")
            values[index] = value
        return values

    def keys(self, domain: Domain, statistic: Statistic) -> dict[str, Any]:
        """The columns that name the measures in a table."""
        names = {"variable": self.variables, "level": self.levels}
        return {**names, "by": domain.by, "domain": domain.name, "statistic": statistic.name}

    def pieces(self, width: int) -> Iterator[tuple[slice, Floats, Floats]]:
        """About `width` measures at a time: their span, their rows' values, and who has one."""
        height = self.matrix.height
        for span, variables in self.variable_groups(width):
            values = Matrix([block for _, block, _ in variables], height)
            known = [has for _, block, has in variables for _ in range(block.width)]
            yield span, values.dense(), Matrix(known, height).dense()

    def fewest_behind(self, among: Mask) -> Ints:
        """The fewest rows of `among` that a figure of each measure's variable rests on."""
        fewest, data = np.zeros(self.count, int), self.data
        for name, span in self.spans.items():
            if data.is_categorical(name):
                fewest[span] = fewest_in_a_category(data.factor(name).codes[among])
            else:
                fewest[span] = fewest_behind(data.numbers(name)[among])
        return fewest

    def rows_with_value(self, among: Mask, rows: Ints | None) -> Floats:
        """The number of a domain's rows that are `among` and have a value, for each measure."""
        return self.weight_with_value(among, rows).astype(int)

    def weight_with_value(self, weights: Floats, rows: Ints | None) -> Floats:
        """For each measure, the weight of a domain's rows that have a value."""
        return self._known.take(rows).sums(weights if rows is None else weights[rows])[
            self._denominator
        ]


def totals_of_each(
    estimator: Estimator, chain: Chain, several: Sequence[Measures], domains: Sequence[Ints | None]
) -> Iterator[list[Quantity]]:
    """The totals of several measures' matrices, domain by domain, in one pass of the weighting."""
    matrices = [measures.matrix for measures in several]
    joined = Matrix([block for matrix in matrices for block in matrix.blocks], matrices[0].height)
    ends = np.cumsum([0, *(matrix.width for matrix in matrices)]).tolist()
    for (sums,) in estimator.totals(
        chain, [chain.final], joined if several[1:] else matrices[0], domains
    ):
        yield [sums[start:end] for start, end in pairwise(ends)]
