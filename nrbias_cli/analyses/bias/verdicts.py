"""From the bias test's figures to a verdict for each estimate.

An estimate is `biased` if it is flagged. Otherwise it is `small` if two one-sided t tests
(Schuirmann 1987) show that its bias is within the tolerance: |bias| + t se is at most the
tolerance, with the one-sided quantile t and the larger of the bias's se and its null se. Otherwise
it is `inconclusive`. A difference that says nothing about nonresponse is `fixed`, and one that
cannot be judged is `untested`.

Outside totals add a gap of their own to a difference. It must neither raise a flag, nor hide a
bias: so a difference is flagged only if the rest is significant too, and is small only if the rest
is small too.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nrbias_cli.analyses.multiplicity import Families
from nrbias_cli.analyses.study import share_of_other_surveys
from nrbias_cli.common.arrays import Floats, Mask, divide
from nrbias_cli.fitting.distributions import t_critical, t_p_value
from nrbias_cli.fitting.significance import NO_DIFFERENCE, TOO_FEW, t_tests
from nrbias_cli.inference.bias.comparison import BiasTest, Comparison
from nrbias_cli.inference.bias.totals_gap import TotalsGap
from nrbias_cli.results import verdicts
from nrbias_cli.results.table import Table
from nrbias_cli.spec.analyses import DEFAULT_TOLERANCE, Test
from nrbias_cli.spec.root import UNADJUSTED
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.coverage import other_factors

_NEGLIGIBLE_PART = 0.1
"""Missing values that make up this share of a total's bias, or of its se, change no verdict."""
_NO_SHARE = 1e-10
"""So small a share of a variance is rounding noise."""
_SETTLED = 1e-9
"""A p-value below this stays significant under any correction."""


class BiasRows:
    """Gives the rows of a table like `bias`, with the verdicts that they have unless flagged."""

    def __init__(self, test: BiasTest, reference: Chain, schemes: Mapping[str, Chain]) -> None:
        measures, options, self.reference = test.measures, test.options, reference
        self.test, self.schemes, self.measures, self.options = test, schemes, measures, options
        self.psus, self.sample = reference.survey.psus, reference.row_has_weight()
        self._gaps: dict[tuple[str, int], TotalsGap] = {}
        self._has_weight: dict[tuple[str, int], tuple[Mask, bool]] = {}
        given = options.tolerance if isinstance(options.tolerance, dict) else {}
        amounts = {str(name): amount for name, amount in given.items()}
        self.amounts = np.array([amounts.get(name, np.nan) for name in measures.variables])
        self.in_sds = (
            DEFAULT_TOLERANCE if isinstance(options.tolerance, dict) else options.tolerance
        )

    def tolerance(self, sd: Floats, unit: Floats | float) -> Floats:
        return np.where(np.isnan(self.amounts), self.in_sds * sd, self.amounts * unit)

    def figures(
        self, comparison: Comparison, in_own_units: Callable[[], dict[str, Any]] | None = None
    ) -> dict[str, Any]:
        """For a quantile, whose share was tested, `in_own_units` replaces some of the figures."""
        measures, domain, tests = self.measures, comparison.domain, comparison.tests
        reference, statistic = comparison.reference, comparison.reference.statistic
        has_weight, nobody_lost = self._weighted(comparison)
        n, is_outside = reference.n, self.test.sample.is_outside
        respondents = measures.rows_with_value(has_weight, domain.rows)
        # The statistic's change if every row's value changed by one.
        unit = statistic.value(reference.moments.weight, reference.moments.weight)
        sd = reference.moments.sd * unit
        margin = t_critical(min(2 * self.options.alpha, 1), tests.df)
        figures = {
            "scheme": comparison.scheme,
            **measures.keys(domain, statistic),
            "n": n,
            "n_respondents": respondents,
            "n_missing": reference.n_missing,
            "reference": reference.estimates.value,
            "reference_se": reference.se,
            "estimate": comparison.estimates.value,
            "estimate_se": measures.standard_errors(
                comparison.estimates, statistic, has_weight, domain, self.psus
            ),
            "bias": tests.difference,
            "relative_bias": divide(tests.difference, reference.estimates.value, np.nan),
            **tests.columns,
            "p_guarded": comparison.guarded.p_value,
            "standardized_bias": divide(tests.difference, sd, np.nan),
            "tolerance": self.tolerance(sd, unit),
            "bias_bound": abs(tests.difference)
            + margin * np.maximum(tests.se, comparison.guarded.null_se),
            "totals_gap": self._totals_gap(comparison).gap(comparison),
            "too_few": tests.tested
            & reference.moments.too_few(
                np.minimum(respondents, n if is_outside else n - respondents)
            ),
            **share_of_other_surveys(self.test.estimator, comparison.bias),
        }
        figures["p_rest"], hidden = self._judge_rest(comparison, figures, margin)
        by_totals = self._fixed_by_totals(comparison, figures)
        if in_own_units:
            figures |= in_own_units()
            bias, bound = np.abs(figures["bias"]), figures["bias_bound"]
            rest = np.abs(figures["bias"] - figures["totals_gap"])
            hidden = (bound <= figures["tolerance"]) & (rest + bound - bias > figures["tolerance"])
        return figures | self._verdicts(comparison, figures, hidden, by_totals, nobody_lost)

    def _weighted(self, comparison: Comparison) -> tuple[Mask, bool]:
        """The rows that have a weight, and whether they are the whole sample."""
        if (key := (comparison.scheme, comparison.position)) not in self._has_weight:
            rows = self.schemes[key[0]].row_has_weight(key[1])
            self._has_weight[key] = rows, bool((rows == self.sample).all())
        return self._has_weight[key]

    def _totals_gap(self, comparison: Comparison) -> TotalsGap:
        test, key = self.test, (comparison.scheme, comparison.position)
        if key not in self._gaps:
            self._gaps[key] = TotalsGap(
                test.estimator, self.reference, test.measures, self.schemes[key[0]], key[1]
            )
        return self._gaps[key]

    def _judge_rest(
        self, comparison: Comparison, figures: dict[str, Any], margin: float
    ) -> tuple[Floats, Mask]:
        """p_rest, and where a small difference has a rest that is not shown to be small."""
        tests, tolerance, alpha = comparison.tests, figures["tolerance"], self.options.alpha
        rest = tests.difference - figures["totals_gap"]
        significant = (tests.p_value < alpha) & ~np.isnan(rest)
        # The whole difference's margin is the wider, so what passes with it needs no second look.
        widest = figures["bias_bound"] - np.abs(tests.difference)
        doubtful = (figures["bias_bound"] <= tolerance) & (np.abs(rest) + widest > tolerance)
        if not (asked := significant | doubtful).any():
            return np.full(len(rest), np.nan), doubtful
        settled = t_p_value(divide(rest, tests.se), tests.df) < _SETTLED
        gap = self._totals_gap(comparison)
        se = gap.se_of_rest(comparison, doubtful | (asked & ~settled))
        # The guard works on the scale of the reference weights.
        scale = gap.scale(comparison)
        scaled = t_tests(np.where(asked, rest / scale, np.nan), se / scale, tests.df, alpha)
        own = comparison.guard(scaled)
        large = np.abs(rest) + margin * np.maximum(se, own.null_se * scale) > tolerance
        return np.where(significant, np.nan_to_num(own.p_value, nan=1), np.nan), doubtful & large

    def _verdicts(
        self,
        comparison: Comparison,
        figures: dict[str, Any],
        hidden: Mask,
        by_totals: Mask,
        nobody_lost: bool,
    ) -> dict[str, Any]:
        """The first of these causes that holds gives a row its verdict and its note."""
        tests, notes = comparison.tests, np.array(comparison.tests.notes)
        equal, small = notes == NO_DIFFERENCE, figures["bias_bound"] <= figures["tolerance"]
        by_test = np.where(small, verdicts.SMALL, verdicts.INCONCLUSIVE)
        all_responded = (figures["n"] == figures["n_respondents"]) & (
            not self.test.sample.is_outside
        )
        only_share = (figures["bias"] == 0) & (tests.p_value < self.options.alpha)
        # Weight that moves from a tied quantile to below it leaves the tested share as it was.
        unseen = (figures["ci_high"] < 0) & (tests.p_value >= self.options.alpha)
        only_gap = nobody_lost & np.isfinite(figures["totals_gap"])
        unanswered = (figures["n"] > 0) & (figures["n_respondents"] == 0)
        causes: list[tuple[Any, Any, Any]] = [
            (equal & (figures["n"] == 0), verdicts.UNTESTED, notes),
            (equal & all_responded, verdicts.FIXED, verdicts.EVERYONE_RESPONDED),
            (equal & (comparison.reference.moments.sd == 0), verdicts.FIXED, verdicts.ONE_VALUE),
            (equal & (comparison.scheme == UNADJUSTED), verdicts.FIXED, notes),
            (equal, verdicts.FIXED, verdicts.FIXED_BY_WEIGHTING),
            (by_totals, verdicts.FIXED, verdicts.FIXED_BY_TOTALS),
            (only_gap, verdicts.FIXED, verdicts.ONLY_TOTALS),
            (~tests.tested & unanswered, verdicts.UNTESTED, verdicts.NOBODY_RESPONDED),
            (~tests.tested, verdicts.UNTESTED, notes),
            (self._upset_by_missing(comparison), verdicts.UNTESTED, verdicts.MISSING_IN_TOTAL),
            (self._upset_by_factor(comparison), verdicts.UNTESTED, verdicts.MOSTLY_A_FACTOR),
            (hidden, verdicts.INCONCLUSIVE, verdicts.HIDDEN_BY_TOTALS),
            (only_share, by_test, verdicts.ONLY_THE_SHARE),
            (unseen, by_test, verdicts.ONLY_THE_QUANTILE),
            (figures["too_few"], by_test, TOO_FEW),
        ]
        verdict, note = by_test, np.full(len(notes), "")
        for holds, own_verdict, own_note in reversed(causes):
            if holds.any():
                verdict, note = (
                    np.where(holds, own_verdict, verdict),
                    np.where(holds, own_note, note),
                )
        return {"verdict": verdict, "note": note}

    def _fixed_by_totals(self, comparison: Comparison, figures: dict[str, Any]) -> Mask:
        """The estimate has no variance from this sample, though its respondents differ."""
        own_share = comparison.estimates.variance_shares().get(None, 1.0)
        fixed = (figures["estimate_se"] == 0) | (own_share < _NO_SHARE)
        fixed &= np.isfinite(figures["totals_gap"])
        if fixed.any():
            weights = self.schemes[comparison.scheme].row_weights(comparison.position)
            moments = self.measures.moments(np.abs(weights), comparison.domain.rows)
            offset = comparison.reference.statistic.offset(moments.mean)
            fixed &= (moments.sd > 0) | (moments.mean != offset)
        return fixed

    def _upset_by_factor(self, comparison: Comparison) -> Mask:
        """Whether `multiply` steps make over half of a significant difference."""
        chain, position, tests = (
            self.schemes[comparison.scheme],
            comparison.position,
            comparison.tests,
        )
        factors = other_factors(chain, chain.layout.reference, position, "multiply")
        if isinstance(factors, float):
            return np.zeros(self.measures.count, bool)
        without = chain.row_weights(position) / chain.patterns.groups.spread(factors)
        sums = self.measures.sums(without, comparison.domain.rows)
        part = comparison.estimates.value - comparison.reference.statistic.value(*sums)
        return (tests.p_value < self.options.alpha) & (divide(part, tests.difference) > 1 / 2)

    def _upset_by_missing(self, comparison: Comparison) -> Mask:
        """Whether it matters that rows without a value have other weight in the two estimates.

        Each such row would have added the mean of the others to a total. A mean is not moved.
        """
        measures, reference, tests = self.measures, comparison.reference, comparison.tests
        in_missing_rows = measures.missing_weight(comparison.sums) - reference.missing_weight
        mean = reference.moments.mean
        part = in_missing_rows * (mean - reference.statistic.offset(mean))
        return np.abs(part) > _NEGLIGIBLE_PART * np.fmax(np.abs(tests.difference), tests.se)


def judged(table: Table, options: Test, family: Sequence[str]) -> Table:
    """With p corrected within each family and statistic, and with the flags and final verdicts."""
    table = table.sorted_by(*family, "statistic")
    if not len(table):
        return table
    families = Families(table, "bias", [*family, "statistic"])
    is_tested = np.isin(table.array("verdict"), verdicts.TESTED_VERDICTS)
    p_guarded, p_rest = table.array("p_guarded"), table.array("p_rest")
    guarded, plain, of_rest = (
        families.adjusted(np.where(is_tested, p, np.nan), options.correction)
        for p in (p_guarded, table.array("p_value"), np.where(np.isnan(p_rest), p_guarded, p_rest))
    )
    large = _large_enough(table, options)
    of_totals = ~np.isnan(p_rest) & (of_rest >= options.alpha)
    significant = guarded < options.alpha
    flagged = significant & large & ~of_totals
    withheld = (plain < options.alpha) & large & ~of_totals & ~flagged
    # A relative condition can flag one share of two. That one then stands for the test.
    mirror, swapped = families.mirror.copy(), flagged[families.seconds] & ~flagged[families.firsts]
    mirror[families.firsts], mirror[families.seconds] = swapped, ~swapped
    notes = np.select(
        [withheld, significant & of_totals],
        [verdicts.WITHHELD, verdicts.MOSTLY_TOTALS],
        table.array("note"),
    )
    return table.with_columns(
        p_adjusted=guarded,
        flagged=flagged,
        verdict=np.where(flagged, verdicts.BIASED, table.array("verdict")),
        withheld=withheld,
        mirror=mirror,
        note=notes,
    )


def _large_enough(table: Table, options: Test) -> Mask:
    """Whether the conditions of `test.flag` hold."""
    rule, bias = options.flag, np.abs(table.array("bias"))
    holds = (bias >= (rule.min_bias or 0)) & (bias > 0)
    holds &= bias >= (rule.min_relative_bias or 0) * np.abs(table.array("reference"))
    holds &= table.array("n_respondents") >= (rule.min_respondents or 0)
    if rule.min_standardized_bias:
        holds &= ~(np.abs(table.array("standardized_bias")) < rule.min_standardized_bias)
    if rule.max_cv:
        holds &= table.array("estimate_se") <= rule.max_cv * np.abs(table.array("estimate"))
    return holds
