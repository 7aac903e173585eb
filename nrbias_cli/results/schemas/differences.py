"""The tables that compare groups, such as an experiment's arms, and stored runs."""

from __future__ import annotations

from dataclasses import replace

from nrbias_cli.results.columns import (
    DF,
    INTERVAL,
    LABEL,
    LEVEL,
    NOTE,
    RUN,
    SCHEME,
    STATISTIC,
    TREND,
    VARIABLE,
    flag,
    number,
    text,
)
from nrbias_cli.results.schemas.bias import BIAS
from nrbias_cli.results.table import About, Among, Schema, Support

RESPONSE_RATE, R_INDICATOR, ADJUSTED_R = "response_rate", "r_indicator", "adjusted_r_indicator"

NOT_IN_RUN = "one of these runs does not have this estimate"
NOT_COMPARABLE = "one of these biases cannot be compared"
ALL_FIXED = "these biases are fixed at zero, so there is nothing to test"
WITHOUT_FACTORS = "the biases are those of the weights without their known factor"
MOSTLY_GAPS = "without the part that outside totals make, this difference is not significant"
SHORT_OF_FLAG = "the difference is significant, but does not meet the conditions of test.flag"

_BY = text("by", f"The term of `test.compare`, or `{RUN}` for stored runs.")
_CONTRAST = (
    _BY,
    text("domain", f"The group or run, or `{TREND}` for the slope over all of them."),
    text("baseline", "The first group or run. Blank for a trend."),
)
_INDICATOR = text(
    "indicator", f"`{RESPONSE_RATE}` (RR4 with base weights), `{R_INDICATOR}` or `{ADJUSTED_R}`."
)
_TEST = (
    number("difference", "The group's figure less the baseline's, or the slope of a trend."),
    number("se", "Its standard error."),
    DF,
    number("p_value", "The p-value of difference / guarded_se, referred to t."),
    number("p_adjusted", "p_value after `test.correction`."),
    flag("flagged", "Whether p_adjusted is below alpha, unless the note says why not."),
    number("guarded_se", "se, with each group's null se in place of its own where that is larger."),
    *INTERVAL,
    flag("mirror", "True for a row that repeats another's test. Counts and corrections skip it."),
)
_OF_RESPONSE = Support(
    About.DOMAIN, Among.RESPONDENTS | Among.SAMPLE | Among.SAMPLED | Among.NONRESPONDENTS
)

BIAS_DIFFERENCES = Schema(
    "bias_differences",
    "Each group's bias less the baseline's. The interval goes by guarded_se, and corrections run "
    "within a scheme and statistic.",
    (SCHEME, VARIABLE, LEVEL, STATISTIC, *_CONTRAST),
    (
        *_TEST,
        number("bias", "The group's bias. Blank for a trend."),
        number("baseline_bias", "The baseline's bias. Blank for a trend."),
        number("totals_gap", "The part of the difference that outside totals make, if any."),
        NOTE,
        LABEL,
    ),
    BIAS.support._replace(compares_domains=True),
)
GROUP_RESPONSE = Schema(
    "group_response",
    "Each compared group's response rate, and with `representativity` its R-indicators.",
    (_INDICATOR, _BY, text("domain", "The group or run.")),
    (number("estimate", "The indicator."), number("se", "Its standard error."), DF, NOTE),
    _OF_RESPONSE,
)
RESPONSE_DIFFERENCES = Schema(
    "response_differences",
    "Each group's response rate and adjusted R-indicator, less the baseline's. The interval goes "
    "by guarded_se, and corrections run within an indicator.",
    (_INDICATOR, *_CONTRAST),
    (*_TEST, NOTE),
    _OF_RESPONSE._replace(compares_domains=True),
)
TABLES = (BIAS_DIFFERENCES, GROUP_RESPONSE, RESPONSE_DIFFERENCES)

RUN_DIFFERENCES = replace(
    BIAS_DIFFERENCES,
    keys=(
        *BIAS_DIFFERENCES.keys,
        text("subgroup_by", "The runs' own `by`. Blank for the whole sample."),
        text("subgroup", "The runs' own `domain`."),
    ),
)
"""`bias_differences` as `nrbias compare` writes it."""
