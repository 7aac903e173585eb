"""The figures on which a verdict rests, and how they follow from a comparison.

Each field holds one number for each measure. Nothing here decides anything: the rules are in
`analyses/bias/verdicts.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.significance import NOISE, t_tests
from nrbias_cli.inference.bias.comparison import BiasTest, Comparison
from nrbias_cli.inference.bias.response import Response, Responses
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.spec.analyses import DEFAULT_TOLERANCE
from nrbias_cli.spec.root import UNADJUSTED

_NO_SHARE = 1e-10
"""So small a share of a variance is rounding noise."""


class Figures(NamedTuple):
    """A bias in its statistic's own units. The fields but `sd` are columns of the table `bias`."""

    reference: Floats
    reference_se: Floats
    estimate: Floats
    estimate_se: Floats
    bias: Floats
    se: Floats
    t: Floats
    ci_low: Floats
    ci_high: Floats
    sd: Floats
    """The change in the statistic if every value changed by one standard deviation."""
    tolerance: Floats
    bias_bound: Floats
    totals_gap: Floats
    null_se: Floats
    guarded_low: Floats
    guarded_high: Floats


class Tests(NamedTuple):
    """What the tests of a bias found."""

    p_value: Floats
    p_guarded: Floats
    p_rest: Floats
    """The guarded p of the bias net of the totals' gap, where the whole bias is significant."""
    rest_bound: Floats
    """As `bias_bound`, for the bias net of the totals' gap."""
    obstacle: NDArray[np.str_]
    """Why there is no t test, where there is none."""


class Circumstances(NamedTuple):
    """What else bears on the meaning of a difference."""

    n: Ints
    n_respondents: Ints
    too_few: Mask
    all_responded: Mask
    """Every row with a value responded."""
    only_totals: Mask
    """Every row of the sample has a weight, and outside totals make the whole difference."""
    has_one_value: Mask
    is_adjusted: Mask
    is_fixed_by_totals: Mask
    """Outside totals leave the estimate no variance from this sample, though respondents differ."""
    part_from_missing: Floats
    """What rows without a value add to the bias, over the larger of the bias and its se."""
    excess_missing: Floats
    """The share of the reference's weight that is left out because more nonrespondents than
    respondents lack the variable, or lack what makes the domain."""
    has_known_factor: Mask
    """The weights have a factor that the reference's lack."""
    part_from_trimming: Floats
    """What trimming adds to a significant bias, over that bias, both net of the totals' gap."""
    gap_is_trimming: Mask
    """Most of a significant difference is made by bounds that a step with outside totals has, and
    that would make it without those totals too."""
    is_moved_by_trimming: Mask
    """The weights have a known factor, and trimming moves the estimate beyond the tolerance."""


class Evidence(NamedTuple):
    figures: Figures
    tests: Tests
    circumstances: Circumstances

    @classmethod
    def joined(cls, parts: Sequence[Evidence]) -> Evidence:
        """The evidence on all the measures of several parts, in their order."""
        figures, tests, circumstances = (
            map(np.concatenate, zip(*groups, strict=True)) for groups in zip(*parts, strict=True)
        )
        return cls(Figures(*figures), Tests(*tests), Circumstances(*circumstances))


@dataclass(frozen=True)
class Examiner:
    """Gathers the evidence on means and totals, whose bias is the very difference that is tested.

    A statistic that is tested through another has a subclass with its own `figures`.
    """

    test: BiasTest
    psus: Psus

    def examine(self, responses: Sequence[Responses]) -> Iterator[tuple[Comparison, Evidence]]:
        covered = _CoveredTotals(self.test)
        for comparison in self.test.compare(responses):
            tests, estimates = comparison.tests, covered.estimates(comparison)
            tested = self._tested_figures(comparison, estimates)
            figures = self.figures(comparison, tested)
            p_rest, margin = self._test_rest(comparison, estimates)
            rest_bound = np.abs(figures.bias - figures.totals_gap) + self.rest_margin(
                figures, margin
            )
            results = Tests(
                tests.p_value,
                comparison.guarded.p_value,
                p_rest,
                rest_bound,
                np.array(tests.notes, object),
            )
            yield comparison, Evidence(figures, results, self._circumstances(comparison, tested))

    def figures(self, comparison: Comparison, tested: Figures) -> Figures:
        """The statistic's figures, given those of the difference that was tested."""
        return tested

    def tolerance(self, sd: Floats, unit: Floats | float) -> Floats:
        """The spec's amount times `unit` for a variable that has one, else a multiple of `sd`."""
        given = self.test.options.tolerance
        if not isinstance(given, dict):
            return given * sd
        by_name = {str(name): amount for name, amount in given.items()}
        amounts = np.array([by_name.get(name, np.nan) for name in self.test.measures.variables])
        return np.where(np.isnan(amounts), DEFAULT_TOLERANCE * sd, amounts * unit)

    def rest_margin(self, figures: Figures, tested_margin: Floats) -> Floats:
        """The margin of the bias net of the totals' gap, given that of the tested difference."""
        return tested_margin

    def _tested_figures(self, comparison: Comparison, covered: _Covered | None) -> Figures:
        measures, domain, tests = self.test.measures, comparison.domain, comparison.tests
        reference, response = comparison.reference, comparison.response
        statistic = reference.statistic
        # The statistic's change if every row's value changed by one.
        unit = statistic.value(reference.moments.weight, reference.moments.weight)
        sd, gap = reference.moments.sd * unit, np.full(measures.count, np.nan)
        if covered:
            gap = covered.estimates.value - reference.estimates.value
        return Figures(
            reference=reference.estimates.value,
            reference_se=reference.se,
            estimate=comparison.estimates.value,
            estimate_se=measures.standard_errors(
                comparison.estimates, statistic, response.has_weight, domain, self.psus
            ),
            bias=tests.difference,
            se=tests.se,
            t=tests.t,
            ci_low=tests.ci_low,
            ci_high=tests.ci_high,
            sd=sd,
            tolerance=self.tolerance(sd, unit),
            bias_bound=abs(tests.difference) + comparison.guarded.margin,
            totals_gap=gap,
            null_se=comparison.guarded.null_se,
            guarded_low=tests.difference - comparison.guarded.half_width,
            guarded_high=tests.difference + comparison.guarded.half_width,
        )

    def _test_rest(self, comparison: Comparison, covered: _Covered | None) -> tuple[Floats, Floats]:
        """The p and the margin of the bias net of the totals' gap.

        Its standard error is never taken to be larger than the whole bias's, which also stands in
        where it has none.
        """
        tests, reference, alpha = comparison.tests, comparison.reference, self.test.options.alpha
        if not covered:
            return np.full(len(tests.se), np.nan), np.full(len(tests.se), np.nan)
        rest, statistic = comparison.estimates - covered.estimates, reference.statistic
        se = np.where((se := rest.se()) > NOISE * tests.se, np.minimum(se, tests.se), tests.se)
        # The guard works on the scale of the reference weights, which the totals may have changed.
        before, after = reference.moments.weight, covered.weight
        scale = divide(statistic.value(after, after), statistic.value(before, before), 1.0)
        scale = np.where(scale > 0, scale, 1.0)
        significant = _is_significant(comparison, alpha) & ~np.isnan(rest.value)
        tested = np.where(significant, rest.value / scale, np.nan)
        df = self.test.df(comparison.domain, rest)
        guarded = comparison.guard(t_tests(tested, se / scale, df, alpha))
        return np.where(
            significant, np.nan_to_num(guarded.p_value, nan=1), np.nan
        ), guarded.margin * scale

    def _circumstances(self, comparison: Comparison, tested: Figures) -> Circumstances:
        measures, sample = self.test.measures, self.test.sample
        reference, response, count = comparison.reference, comparison.response, measures.count
        n, respondents = (
            reference.n,
            measures.rows_with_value(response.has_weight, comparison.domain.rows),
        )
        smaller_group = np.minimum(respondents, n if sample.is_outside else n - respondents)
        return Circumstances(
            n=n,
            n_respondents=respondents,
            too_few=comparison.tests.tested & reference.moments.too_few(smaller_group),
            all_responded=(n == respondents) & (not sample.is_outside),
            only_totals=self._only_totals(comparison, tested),
            has_one_value=reference.moments.sd == 0,
            is_adjusted=np.full(count, response.scheme != UNADJUSTED),
            is_fixed_by_totals=self._is_fixed_by_totals(comparison, tested),
            part_from_missing=self._part_from_missing(comparison),
            excess_missing=self._excess_missing(comparison),
            has_known_factor=np.full(count, response.has_known_factor),
            part_from_trimming=self._part_from_trimming(comparison, tested),
            gap_is_trimming=self._gap_is_trimming(comparison, tested),
            is_moved_by_trimming=self._is_moved_by_trimming(comparison, tested),
        )

    def _only_totals(self, comparison: Comparison, tested: Figures) -> Mask:
        response, has_gap = comparison.response, np.isfinite(tested.totals_gap)
        if not (
            response.covered and np.array_equal(response.has_weight, self.test.sample.has_weight)
        ):
            return np.zeros(len(has_gap), bool)
        is_all = np.isclose(tested.bias, tested.totals_gap, rtol=NOISE**0.5, atol=0)
        return has_gap & (is_all | (response.untrimmed is None))

    def _is_fixed_by_totals(self, comparison: Comparison, tested: Figures) -> Mask:
        share_of_sample = comparison.estimates.variance_shares().get(None, 1.0)
        fixed = (tested.estimate_se == 0) | (share_of_sample < _NO_SHARE)
        fixed &= np.isfinite(tested.totals_gap)
        if fixed.any():
            weights = np.abs(comparison.response.weights())
            moments = self.test.measures.moments(weights, comparison.domain.rows)
            offset = comparison.reference.statistic.offset(moments.mean)
            fixed &= (moments.sd > 0) | (moments.mean != offset)
        return fixed

    def _part_from_missing(self, comparison: Comparison) -> Floats:
        """A row without a value would have added the others' mean to a total, and 0 to a mean."""
        reference, tests = comparison.reference, comparison.tests
        extra_weight = self.test.measures.missing_weight(comparison.sums) - reference.missing_weight
        mean = reference.moments.mean
        part = extra_weight * (mean - reference.statistic.offset(mean))
        return divide(np.abs(part), np.fmax(np.abs(tests.difference), tests.se))

    def _excess_missing(self, comparison: Comparison) -> Floats:
        measures, sample, domain = self.test.measures, self.test.sample, comparison.domain
        excess, by_domain = np.zeros(measures.count), self._in_no_domain.get(domain.by)
        if sample.is_outside or not (comparison.reference.n_missing.any() or by_domain is not None):
            return excess
        responded = comparison.response.has_weight
        for weights, sign in ((sample.weights, 1), (sample.weights * responded, -1)):
            with_value = measures.weight_with_value(weights, domain.rows)
            excess += sign * (1 - divide(with_value, domain.pick(weights).sum(), np.nan))
            if by_domain is not None:
                excess += sign * divide(weights[by_domain].sum(), weights.sum())
        return excess

    @cached_property
    def _in_no_domain(self) -> dict[str, Ints]:
        """The reference's rows that lack a term of `test.by`, for each term that some lack."""
        lacking: dict[str, Mask] = {}
        for domain in self.test.domains:
            if domain.rows is not None and not self.test.sample.is_outside:
                lacking.setdefault(domain.by, self.test.sample.has_weight.copy())[domain.rows] = (
                    False
                )
        return {by: np.flatnonzero(rows) for by, rows in lacking.items() if rows.any()}

    def _part_from_trimming(self, comparison: Comparison, tested: Figures) -> Floats:
        significant = _is_significant(comparison, self.test.options.alpha)
        if not (significant.any() and (untrimmed := comparison.response.untrimmed)):
            return np.zeros(len(significant))
        start = (
            self._value(comparison, untrimmed.covered) if untrimmed.covered else tested.reference
        )
        rest = tested.bias - np.nan_to_num(tested.totals_gap)
        return significant * (1 - divide(self._value(comparison, untrimmed) - start, rest, 1.0))

    def _gap_is_trimming(self, comparison: Comparison, tested: Figures) -> Mask:
        significant = _is_significant(comparison, self.test.options.alpha)
        covered = comparison.response.covered
        if not (significant.any() and covered and (bounded := covered.at_own_totals)):
            return np.zeros(len(significant), bool)
        part = divide(self._value(comparison, bounded) - tested.reference, tested.bias)
        return significant & (part > 1 / 2)

    def _is_moved_by_trimming(self, comparison: Comparison, tested: Figures) -> Mask:
        response, measures = comparison.response, self.test.measures
        statistic = comparison.reference.statistic
        if not (response.has_known_factor and response.untrimmed):
            return np.zeros(len(tested.bias), bool)
        move = tested.estimate - self._value(comparison, response.untrimmed)
        # The factor multiplies a total, and so the change in it that can be tolerated.
        before, after = comparison.reference.moments.weight, comparison.sums[measures.denominator]
        scale = divide(statistic.value(after, after), statistic.value(before, before))
        return (np.abs(move) > scale * tested.tolerance) & (tested.sd > 0)

    def _value(self, comparison: Comparison, response: Response) -> Floats:
        """The comparison's statistic under other weights, without its variance."""
        sums = self.test.measures.sums(response.weights(), comparison.domain.rows)
        return comparison.reference.statistic.value(*sums)


def _is_significant(comparison: Comparison, alpha: float) -> Mask:
    return np.fmin(comparison.tests.p_value, comparison.guarded.p_value) < alpha


class _Covered(NamedTuple):
    """What the full sample gives in a domain, once it is brought to a scheme's outside totals."""

    estimates: Quantity
    weight: Floats


class _CoveredTotals:
    """Follows the comparisons from domain to domain, with each response's covered totals."""

    def __init__(self, test: BiasTest) -> None:
        self.measures, self.rows = test.measures, [domain.rows for domain in test.domains]
        self._streams: dict[Response, Iterator[Quantity]] = {}
        self._latest: dict[Response, tuple[Domain, Quantity]] = {}

    def estimates(self, comparison: Comparison) -> _Covered | None:
        if not (covered := comparison.response.covered):
            return None
        if covered not in self._streams:
            self._streams[covered] = covered.totals(self.measures.matrix, self.rows)
        if covered not in self._latest or self._latest[covered][0] is not comparison.domain:
            self._latest[covered] = comparison.domain, next(self._streams[covered])
        totals = self._latest[covered][1]
        estimates = self.measures.estimate(totals, comparison.reference.statistic)
        return _Covered(estimates, totals.value[self.measures.denominator])
