"""The tables of the outcomes, and of what they might have been."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    ESTIMATE,
    ESTIMATE_KEYS,
    FEWEST,
    LABEL,
    LEVEL,
    MANY_TESTS,
    NOTE,
    OTHER_SURVEY,
    RAO_SCOTT_TEST,
    SCHEME,
    STATISTIC,
    T_TEST,
    TOO_FEW,
    VARIABLE,
    WITH_ERROR,
    WITHHELD_NOTE,
    count,
    number,
    text,
)
from nrbias_cli.results.table import About, Among, Schema, Support

_OF_OUTCOMES = Support(About.VARIABLE, Among.RESPONDENTS | Among.ADDED)
_OF_CUTOFFS = Support(About.VARIABLE, counts=("fewest",))

ESTIMATES = Schema(
    "estimates",
    "The outcomes under each scheme.",
    (SCHEME, *ESTIMATE_KEYS),
    (
        count("n", "The respondents that have a value."),
        count("n_missing", "The respondents that have none."),
        ESTIMATE,
        *WITH_ERROR,
        TOO_FEW,
        NOTE,
        LABEL,
        number("logit_low", "For a share, the lower end of the interval of its log odds."),
        number("logit_high", "Its upper end. Reports show this interval."),
        OTHER_SURVEY,
    ),
    _OF_OUTCOMES,
)
COMPARISONS = Schema(
    "comparisons",
    "How each outcome differs between two schemes.",
    (SCHEME, text("baseline", "The scheme that it is compared with."), *ESTIMATE_KEYS),
    (
        number("difference", "The scheme's estimate less the baseline's."),
        number("log_ratio", "The logarithm of their ratio."),
        *T_TEST,
        NOTE,
        LABEL,
        OTHER_SURVEY,
    ),
    _OF_OUTCOMES,
)
NONRESPONSE_VARIANCE = Schema(
    "nonresponse_variance",
    "The part of an estimate's variance that nonresponse adds.",
    (SCHEME, VARIABLE, LEVEL, STATISTIC),
    (
        ESTIMATE,
        number("variance", "The variance that comes from who responds."),
        number("se", "Its square root."),
        NOTE,
        LABEL,
    ),
    _OF_OUTCOMES,
)
BENCHMARKS = Schema(
    "benchmarks",
    "Estimates against figures from an outside source.",
    (SCHEME, VARIABLE, LEVEL),
    (
        ESTIMATE,
        number("benchmark", "The outside figure."),
        number("benchmark_se", "Its standard error, which adds to the test's."),
        number("difference", "estimate - benchmark."),
        *T_TEST,
        *MANY_TESTS,
        NOTE,
        LABEL,
    ),
    _OF_OUTCOMES,
)
BENCHMARK_FIT = Schema(
    "benchmark_fit",
    "Whether a variable's whole distribution fits its benchmark.",
    (SCHEME, VARIABLE),
    (*RAO_SCOTT_TEST, NOTE, LABEL),
    _OF_OUTCOMES,
)
_CUTOFF = text("cutoff", "The last attempt or date that counts as early.")
EFFORT = Schema(
    "effort",
    "The estimates that an earlier end of the fieldwork would have given.",
    (SCHEME, _CUTOFF, VARIABLE, LEVEL),
    (
        count("n_respondents", "Those who had responded by the cut-off."),
        number("response_rate", "RR4 with base weights, with later ones as nonrespondents."),
        number("estimate", "The mean, with the weighting repeated for them."),
        number("estimate_se", "Its standard error."),
        number("estimate_low", "The lower end of its interval."),
        number("estimate_high", "The upper end."),
        number("final", "The mean at the end of the fieldwork."),
        number("difference", "estimate - final."),
        *T_TEST,
        *MANY_TESTS,
        NOTE,
        LABEL,
        FEWEST,
    ),
    _OF_CUTOFFS,
)
EARLY_LATE = Schema(
    "early_late",
    "Early against late respondents, with the final weights.",
    (SCHEME, VARIABLE, LEVEL, _CUTOFF),
    (
        number("early", "The early respondents' mean."),
        number("late", "The late respondents' mean."),
        number("difference", "early - late."),
        *T_TEST,
        *MANY_TESTS,
        NOTE,
        LABEL,
        FEWEST,
    ),
    _OF_CUTOFFS,
)
SENSITIVITY = Schema(
    "sensitivity",
    "The bias under assumptions about the nonrespondents.",
    (
        SCHEME,
        VARIABLE,
        LEVEL,
        text("assumption", "`multiple` or `percentile`."),
        number(
            "value",
            "The multiple of the mean that the scheme implies, or the respondents' percentile.",
        ),
    ),
    (
        ESTIMATE,
        number("assumed", "The true mean if the assumption holds."),
        number("bias", "estimate - assumed."),
        number("relative_bias", "bias / assumed."),
        number("se", "The standard error of the estimate."),
        number("standardized_bias", "The bias in standard deviations of the respondents' values."),
        LABEL,
        WITHHELD_NOTE,
    ),
    _OF_OUTCOMES,
)
TIPPING_POINTS = Schema(
    "tipping_points",
    "What the nonrespondents must be like for a mean to reach a threshold.",
    (SCHEME, VARIABLE, LEVEL),
    (
        ESTIMATE,
        number("threshold", "As in `sensitivity.tipping`."),
        number("nonrespondent_mean", "The nonrespondents' mean that would give the threshold."),
        number("shift", "That mean, less the one that the scheme implies for them."),
        number("multiple", "That mean over the one that the scheme implies."),
        NOTE,
        LABEL,
    ),
    _OF_OUTCOMES,
)
PATTERN_MIXTURE = Schema(
    "pattern_mixture",
    "Proxy pattern-mixture estimates of a mean.",
    (
        VARIABLE,
        LEVEL,
        text("lambda", "`0` if response depends on the proxy alone, `1`, or `inf` if on y alone."),
    ),
    (
        number("estimate", "The mean under that assumption."),
        *WITH_ERROR,
        number("respondent_mean", "The respondents' mean, with the reference weights."),
        number("correlation", "That of the variable and its proxy, among respondents."),
        NOTE,
        LABEL,
    ),
    _OF_OUTCOMES,
)
