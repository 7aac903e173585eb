"""The tables of the outcomes' bias."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    ESTIMATE_KEYS,
    LABEL,
    LEVEL,
    NOTE,
    OTHER_SURVEY,
    SCHEME,
    VARIABLE,
    WITHHELD_NOTE,
    number,
    text,
)
from nrbias_cli.results.schemas.bias import BIAS_FIGURES
from nrbias_cli.results.table import About, Among, Schema, Support

_SUPPORT = Support(About.VARIABLE, Among.RESPONDENTS | Among.SAMPLE | Among.NONRESPONDENTS)

OUTCOME_BIAS = Schema(
    "outcome_bias",
    "The part of each outcome's bias that its predictors can see, which is not its whole bias. "
    "`estimate` is the outcome's own, `bias` that of its prediction, and `reference` the first "
    "less the second. `n_respondents` counts those who have the outcome.",
    (SCHEME, *ESTIMATE_KEYS),
    (
        *BIAS_FIGURES,
        number("corrected", "estimate - (bias - totals_gap): the regression estimator."),
        number("r_squared", "The share of the outcome's variance that the predictors explain."),
        text("main_predictor", "The predictor that adds most to the bias of the overall mean."),
        NOTE,
        LABEL,
        OTHER_SURVEY,
    ),
    _SUPPORT._replace(revealing=("main_predictor",)),
)
OUTCOME_PREDICTORS = Schema(
    "outcome_predictors",
    "Each predictor's part in the bias of an outcome's overall mean.",
    (SCHEME, VARIABLE, LEVEL, text("predictor", "The column of the data.")),
    (
        number("contribution", "Its bias times its slope. They add up to bias - totals_gap."),
        WITHHELD_NOTE,
        LABEL,
    ),
    _SUPPORT,
)
