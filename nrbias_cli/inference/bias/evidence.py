"""The figures on which a verdict rests, and how they follow from a comparison.

Each field holds one number for each measure. Nothing here decides anything: the rules are in
`analyses/bias/verdicts.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.fitting.distributions import t_critical, t_p_value
from nrbias_cli.fitting.significance import t_tests
from nrbias_cli.inference.bias.comparison import BiasTest, Comparison
from nrbias_cli.inference.bias.response import Responses
from nrbias_cli.spec.analyses import DEFAULT_TOLERANCE
from nrbias_cli.spec.root import UNADJUSTED

_NO_SHARE = 1e-10
"""So small a share of a variance is rounding noise."""
_SETTLED = 1e-9
"""A p-value below this stays significant under any correction."""


class Figures(NamedTuple):
    """A bias in its statistic's own units. The fields are columns of the table `bias`."""

    reference: Floats
    reference_se: Floats
    estimate: Floats
    estimate_se: Floats
    bias: Floats
    se: Floats
    t: Floats
    ci_low: Floats
    ci_high: Floats
    standardized_bias: Floats
    tolerance: Floats
    bias_bound: Floats
    totals_gap: Floats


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
    nobody_lost: Mask
    """Every row of the sample has a weight, whether it has a value or not."""
    has_one_value: Mask
    is_adjusted: Mask
    is_fixed_by_totals: Mask
    """Outside totals leave the estimate no variance from this sample, though respondents differ."""
    part_from_missing: Floats
    """What rows without a value add to the bias, over the larger of the bias and its se."""
    part_from_factor: Floats
    """What known factors, which the reference lacks, add to the bias, over the bias."""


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
        for comparison in self.test.compare(responses):
            tests, guarded = comparison.tests, comparison.guarded
            tested = self._tested_figures(comparison)
            figures = self.figures(comparison, tested)
            p_rest, rest_bound = self.rest(comparison, tested, figures)
            results = Tests(
                tests.p_value, guarded.p_value, p_rest, rest_bound, np.array(tests.notes)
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

    def margin(self, comparison: Comparison, se: Floats, null_se: Floats) -> Floats:
        """The margin of two one-sided t tests (Schuirmann 1987), with the larger standard error."""
        one_sided = t_critical(min(2 * self.test.options.alpha, 1), comparison.tests.df)
        return one_sided * np.maximum(se, null_se)

    def _tested_figures(self, comparison: Comparison) -> Figures:
        measures, domain, tests = self.test.measures, comparison.domain, comparison.tests
        reference, response = comparison.reference, comparison.response
        statistic = reference.statistic
        # The statistic's change if every row's value changed by one.
        unit = statistic.value(reference.moments.weight, reference.moments.weight)
        sd, covered = reference.moments.sd * unit, np.full(measures.count, np.nan)
        if gap := response.totals_gap:
            covered = statistic.value(*measures.sums(gap.covered, domain.rows))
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
            standardized_bias=divide(tests.difference, sd, np.nan),
            tolerance=self.tolerance(sd, unit),
            bias_bound=abs(tests.difference)
            + self.margin(comparison, tests.se, comparison.guarded.null_se),
            totals_gap=covered - reference.estimates.value,
        )

    def rest(
        self, comparison: Comparison, tested: Figures, figures: Figures
    ) -> tuple[Floats, Floats]:
        """The p-value and the bound of the bias net of the totals' gap."""
        rest = tested.bias - tested.totals_gap
        # The whole difference's margin is the wider, so what passes with it needs no second look.
        bound = np.abs(rest) + tested.bias_bound - np.abs(tested.bias)
        doubtful = (tested.bias_bound <= tested.tolerance) & (bound > tested.tolerance)
        p_rest, margin = self.test_rest(comparison, rest, doubtful)
        return p_rest, np.where(doubtful, np.abs(rest) + margin, bound)

    def test_rest(
        self, comparison: Comparison, rest: Floats, doubtful: Mask
    ) -> tuple[Floats, Floats]:
        """The rest's p where the whole bias is significant, and its margin where `doubtful`."""
        tests, alpha, gap = (
            comparison.tests,
            self.test.options.alpha,
            comparison.response.totals_gap,
        )
        significant = (tests.p_value < alpha) & ~np.isnan(rest)
        if not (gap and (asked := significant | doubtful).any()):
            return np.full(len(rest), np.nan), np.full(len(rest), np.nan)
        measures, statistic, domain = (
            self.test.measures,
            comparison.reference.statistic,
            comparison.domain,
        )
        settled = t_p_value(divide(rest, tests.se), tests.df) < _SETTLED
        wanted = doubtful | (asked & ~settled)
        se = gap.se_of_rest(measures, statistic, domain, comparison.estimates, tests.se, wanted)
        # The guard works on the scale of the reference weights, which the totals may have changed.
        before, after = (
            comparison.reference.moments.weight,
            measures.sums(gap.covered, domain.rows)[1],
        )
        scale = divide(statistic.value(after, after), statistic.value(before, before), 1.0)
        scale = np.where(scale > 0, scale, 1.0)
        guarded = comparison.guard(
            t_tests(np.where(asked, rest / scale, np.nan), se / scale, tests.df, alpha)
        )
        p_rest = np.where(significant, np.nan_to_num(guarded.p_value, nan=1), np.nan)
        return p_rest, self.margin(comparison, se, guarded.null_se * scale)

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
            nobody_lost=np.full(count, np.array_equal(response.has_weight, sample.has_weight)),
            has_one_value=reference.moments.sd == 0,
            is_adjusted=np.full(count, response.scheme != UNADJUSTED),
            is_fixed_by_totals=self._is_fixed_by_totals(comparison, tested),
            part_from_missing=self._part_from_missing(comparison),
            part_from_factor=self._part_from_factor(comparison),
        )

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

    def _part_from_factor(self, comparison: Comparison) -> Floats:
        if (weights := comparison.response.weights_without_known_factors()) is None:
            return np.zeros(self.test.measures.count)
        sums = self.test.measures.sums(weights, comparison.domain.rows)
        part = comparison.estimates.value - comparison.reference.statistic.value(*sums)
        return divide(part, comparison.tests.difference)
