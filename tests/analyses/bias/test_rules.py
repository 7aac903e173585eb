"""Each rule of docs/verdicts.md, on figures that are given and not computed."""

import numpy as np
import pytest

from nrbias_cli.analyses.bias.verdicts import judge
from nrbias_cli.fitting.significance import NO_DF, NO_DIFFERENCE
from nrbias_cli.inference.bias import evidence
from nrbias_cli.results import verdicts as notes
from nrbias_cli.spec import analyses

SMALL = {
    "reference": 10,
    "reference_se": 0.5,
    "estimate": 10.1,
    "estimate_se": 0.6,
    "bias": 0.1,
    "se": 0.1,
    "t": 1,
    "ci_low": -0.1,
    "ci_high": 0.3,
    "sd": 10,
    "tolerance": 0.5,
    "bias_bound": 0.3,
    "totals_gap": np.nan,
    "null_se": 0.1,
    "guarded_low": -0.1,
    "guarded_high": 0.3,
    "p_value": 0.3,
    "p_guarded": 0.3,
    "p_rest": np.nan,
    "rest_bound": np.nan,
    "obstacle": "",
    "n": 100,
    "n_respondents": 70,
    "too_few": False,
    "all_responded": False,
    "only_totals": False,
    "has_one_value": False,
    "is_adjusted": True,
    "is_fixed_by_totals": False,
    "part_from_missing": 0,
    "excess_missing": 0,
    "has_known_factor": False,
    "part_from_trimming": 0,
    "gap_is_trimming": False,
    "is_moved_by_trimming": False,
}
SIGNIFICANT = {"bias": 1, "bias_bound": 1.2, "p_value": 0.001, "p_guarded": 0.001}
EQUAL = {"p_value": np.nan, "p_guarded": np.nan, "obstacle": NO_DIFFERENCE}


class OneTest:
    def adjusted(self, p, correction):
        return p


def verdict_of(changes, **flag):
    given = SMALL | changes
    kinds = evidence.Figures, evidence.Tests, evidence.Circumstances
    parts = (kind(*(np.array([given[name]]) for name in kind._fields)) for kind in kinds)
    found = judge(evidence.Evidence(*parts), OneTest(), analyses.Test(flag=flag))
    return found.verdict[0], found.note[0]


@pytest.mark.parametrize(
    ("changes", "verdict", "note"),
    [
        ({}, "small", ""),
        ({"bias_bound": 0.51}, "inconclusive", ""),
        (SIGNIFICANT, "biased", ""),
        (SIGNIFICANT | {"p_guarded": 0.2}, "inconclusive", notes.WITHHELD),
        (SIGNIFICANT | {"p_rest": 0.2}, "inconclusive", notes.MOSTLY_TOTALS),
        ({"rest_bound": 0.51}, "inconclusive", notes.HIDDEN_BY_TOTALS),
        (EQUAL, "fixed", notes.FIXED_BY_WEIGHTING),
        (EQUAL | {"all_responded": True}, "fixed", notes.EVERYONE_RESPONDED),
        (EQUAL | {"has_one_value": True}, "fixed", notes.ONE_VALUE),
        (SIGNIFICANT | {"is_fixed_by_totals": True}, "fixed", notes.FIXED_BY_TOTALS),
        (SIGNIFICANT | {"only_totals": True}, "fixed", notes.ONLY_TOTALS),
        (EQUAL | {"obstacle": NO_DF}, "untested", NO_DF),
        (SIGNIFICANT | {"part_from_missing": 0.11}, "untested", notes.MISSING_IN_TOTAL),
        ({"has_known_factor": True}, "untested", notes.AFTER_A_FACTOR),
        ({"excess_missing": 0.049}, "small", ""),
        ({"excess_missing": 0.051}, "inconclusive", notes.UNEVENLY_MISSING),
        (SIGNIFICANT | {"excess_missing": 0.051}, "biased", notes.UNEVENLY_MISSING),
        (SIGNIFICANT | {"part_from_trimming": 0.51}, "biased", notes.MADE_BY_TRIMMING),
        (SIGNIFICANT | {"p_rest": 0.2, "gap_is_trimming": True}, "biased", notes.GAP_IS_TRIMMING),
        ({"is_moved_by_trimming": True}, "untested", notes.TRIMMED_AFTER_A_FACTOR),
        (SIGNIFICANT | {"p_value": np.nan}, "biased", notes.ONLY_THE_GUARD),
        (SIGNIFICANT | {"p_value": 0.06}, "biased", notes.FOUND_BY_GUARD),
    ],
)
def test_each_rule(changes, verdict, note):
    assert verdict_of(changes) == (verdict, note)


@pytest.mark.parametrize(
    ("key", "met", "unmet"),
    [
        ("min_bias", 1, 1.1),
        ("min_relative_bias", 0.1, 0.11),
        ("min_standardized_bias", 0.1, 0.11),
        ("min_respondents", 70, 71),
        # The estimate's own cv is 0.059. Its reference's se, or the bias's, would give less.
        ("max_cv", 0.06, 0.055),
    ],
)
def test_each_condition_of_a_flag(key, met, unmet):
    assert verdict_of(SIGNIFICANT, **{key: met})[0] == "biased"
    assert verdict_of(SIGNIFICANT, **{key: unmet})[0] == "inconclusive"
