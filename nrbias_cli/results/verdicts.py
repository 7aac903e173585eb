"""The verdicts of the bias test, and the notes by which a report tells their causes apart."""

from __future__ import annotations

BIASED, SMALL, INCONCLUSIVE, FIXED, UNTESTED = VERDICTS = (
    "biased",
    "small",
    "inconclusive",
    "fixed",
    "untested",
)
TESTED_VERDICTS = (BIASED, SMALL, INCONCLUSIVE)

FIXED_BY_WEIGHTING = "the weighting fixes this difference at zero"
FIXED_BY_TOTALS = (
    "the outside totals fix this estimate, so the difference is their gap from the sample, not "
    "nonresponse bias"
)
EVERYONE_RESPONDED = "every row with a value responded, so there is no difference"
ONE_VALUE = "every row has the same value, so there is no difference"
MISSING_IN_TOTAL = (
    "rows without a value weigh differently in the two totals, so their difference is not judged; "
    "test the mean"
)
AFTER_A_FACTOR = (
    "these weights have a factor that the full sample's lack, so the two estimates are about "
    "different things"
)
WITHOUT_A_FACTOR = "the verdict is that of the weights without their known factor; see bias_by_step"
TRIMMED_AFTER_A_FACTOR = (
    "trimming moves the final estimate by more than the tolerance, and that cannot be tested, "
    "since these weights have a factor that the full sample's lack"
)
UNEVENLY_MISSING = (
    "more nonrespondents than respondents lack a value, so the reference may itself be biased, and "
    "the size of the bias is unknown"
)
MADE_BY_TRIMMING = "most of this bias comes from trimming the weights"
GAP_IS_TRIMMING = f"{MADE_BY_TRIMMING}, which totals_gap includes"
ONLY_THE_GUARD = "the t test has no variance here, so the guard alone decides"
NOT_IN_REFERENCE = "the reference has no row here with a value"
FOUND_BY_GUARD = (
    "the t test and its interval miss this bias, since they do not hold with these counts"
)
ONLY_THE_SHARE = (
    "the share at or below this quantile differs, but so many values are tied that the quantile "
    "does not"
)
ONLY_THE_QUANTILE = (
    "the quantile is lower, but so many values are tied that the share at or below it, which is "
    "tested, is much the same; test the variable in classes"
)
MOSTLY_TOTALS = (
    "without the gap between the outside totals and the sample, this difference is not significant"
)
HIDDEN_BY_TOTALS = (
    "the difference is small, but its part that comes from nonresponse, bias - totals_gap, is not "
    "shown to be"
)
ONLY_TOTALS = "everyone responded, so any difference comes from the outside totals"
NOBODY_RESPONDED = "none of the rows that have a value responded"
WITHHELD = "the t test alone would flag this, but its p-value does not hold with these counts"
TOO_FEW_FOR_INTERVAL = (
    "too few cases, given how rare or skewed the variable is, so the interval may be too short"
)
TOO_FEW_EXPECTED = "fewer than 5 rows are expected in some cell, so p_value may be too small"
WEAK_PROXY = "the proxy is weak, so this says little"
SUPPRESSED = "withheld to protect confidentiality"
"""The one note for a figure of few rows and for one that would give it away by subtraction."""
