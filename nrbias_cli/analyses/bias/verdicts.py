"""The verdict on each estimate, as `docs/verdicts.md` states it.

Outside totals add a gap of their own to a difference. It must neither raise a flag nor hide a bias.
So a difference is flagged only if the rest is significant too, and is small only if the rest is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nrbias_cli.analyses.multiplicity import Families
from nrbias_cli.common.arrays import Floats, Mask, Texts, first_of
from nrbias_cli.fitting.significance import NO_DIFFERENCE, TOO_FEW
from nrbias_cli.inference.bias.evidence import Evidence
from nrbias_cli.results import verdicts as notes
from nrbias_cli.results.verdicts import BIASED, FIXED, INCONCLUSIVE, SMALL, UNTESTED
from nrbias_cli.spec.analyses import Flag, Test

_NEGLIGIBLE_PART = 0.1
"""Missing values that make up this share of a total's bias, or of its se, change no verdict."""


class Verdicts(NamedTuple):
    """The fields are columns of the table `bias`."""

    verdict: Texts
    note: Texts
    p_adjusted: Floats
    flagged: Mask
    withheld: Mask


def judge(evidence: Evidence, families: Families, options: Test) -> Verdicts:
    """`biased` if flagged, else `small` if the bound is within the tolerance, else `inconclusive`.

    A difference that says nothing about nonresponse is `fixed` or `untested` instead, and does not
    count when the p-values of its family are corrected for their number.
    """
    (figures, tests, circumstances), alpha = evidence, options.alpha
    set_aside, reason = not_judged(evidence)

    def adjusted(p: Floats) -> Floats:
        return families.adjusted(np.where(set_aside == "", p, np.nan), options.correction)

    p_adjusted, has_rest = adjusted(tests.p_guarded), ~np.isnan(tests.p_rest)
    only_totals = has_rest & (adjusted(np.where(has_rest, tests.p_rest, tests.p_guarded)) >= alpha)
    only_totals &= ~circumstances.gap_is_trimming
    may_be_flagged = _meets_conditions(evidence, options.flag) & ~only_totals
    flagged = may_be_flagged & (p_adjusted < alpha)
    withheld = may_be_flagged & (adjusted(tests.p_value) < alpha) & ~flagged

    within_tolerance = figures.bias_bound <= figures.tolerance
    hidden = within_tolerance & (tests.rest_bound > figures.tolerance)
    # The rows that the reference lacks are taken to lie one standard deviation from the rest.
    uneven = circumstances.excess_missing * figures.sd > figures.tolerance
    verdict = first_of(
        (set_aside != "", set_aside),
        (flagged, BIASED),
        (within_tolerance & ~hidden & ~uneven, SMALL),
        (True, INCONCLUSIVE),
    )
    note = first_of(
        (set_aside != "", reason),
        (uneven, notes.UNEVENLY_MISSING),
        (withheld, notes.WITHHELD),
        (only_totals & (p_adjusted < alpha), notes.MOSTLY_TOTALS),
        (flagged & circumstances.gap_is_trimming, notes.GAP_IS_TRIMMING),
        (flagged & (circumstances.part_from_trimming > 1 / 2), notes.MADE_BY_TRIMMING),
        (np.isnan(tests.p_value), notes.ONLY_THE_GUARD),
        (flagged & (tests.p_value >= alpha), notes.FOUND_BY_GUARD),
        (hidden, notes.HIDDEN_BY_TOTALS),
        # Ties can part a quantile from the share at or below it, which is what is tested.
        (
            (figures.bias == 0) & (np.minimum(tests.p_value, tests.p_guarded) < alpha),
            notes.ONLY_THE_SHARE,
        ),
        ((figures.ci_high < 0) & (tests.p_value >= alpha), notes.ONLY_THE_QUANTILE),
        (circumstances.too_few, TOO_FEW),
    )
    return Verdicts(verdict, note, p_adjusted, flagged, withheld)


def not_judged(evidence: Evidence) -> tuple[Texts, Texts]:
    """The verdict `fixed` or `untested`, and its reason. Both are empty where neither applies."""
    _, tests, case = evidence
    equal, no_test = tests.obstacle == NO_DIFFERENCE, np.isnan(tests.p_guarded)
    causes: list[tuple[Mask, str, Texts | str]] = [
        (case.is_moved_by_trimming, UNTESTED, notes.TRIMMED_AFTER_A_FACTOR),
        (case.has_known_factor, UNTESTED, notes.AFTER_A_FACTOR),
        (equal & (case.n == 0), UNTESTED, tests.obstacle),
        (equal & case.all_responded, FIXED, notes.EVERYONE_RESPONDED),
        (equal & case.has_one_value, FIXED, notes.ONE_VALUE),
        (equal & case.is_adjusted, FIXED, notes.FIXED_BY_WEIGHTING),
        (equal, FIXED, tests.obstacle),
        (case.is_fixed_by_totals, FIXED, notes.FIXED_BY_TOTALS),
        (case.only_totals & ~case.gap_is_trimming, FIXED, notes.ONLY_TOTALS),
        (no_test & (case.n > 0) & (case.n_respondents == 0), UNTESTED, notes.NOBODY_RESPONDED),
        (no_test & (case.n == 0) & (case.n_respondents > 0), UNTESTED, notes.NOT_IN_REFERENCE),
        (no_test, UNTESTED, tests.obstacle),
        (case.part_from_missing > _NEGLIGIBLE_PART, UNTESTED, notes.MISSING_IN_TOTAL),
    ]
    return (
        first_of(*((holds, verdict) for holds, verdict, _ in causes)),
        first_of(*((holds, reason) for holds, _, reason in causes)),
    )


def _meets_conditions(evidence: Evidence, rule: Flag) -> Mask:
    """Whether a bias meets every condition of `test.flag`."""
    figures, size = evidence.figures, np.abs(evidence.figures.bias)
    holds = (size >= (rule.min_bias or 0)) & (size > 0)
    holds &= size >= (rule.min_relative_bias or 0) * np.abs(figures.reference)
    holds &= evidence.circumstances.n_respondents >= (rule.min_respondents or 0)
    if rule.min_standardized_bias:
        holds &= size >= rule.min_standardized_bias * figures.sd
    if rule.max_cv:
        holds &= figures.estimate_se <= rule.max_cv * np.abs(figures.estimate)
    return holds
