"""The tables of item nonresponse."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    ESTIMATE_KEYS,
    LABEL,
    NOTE,
    OTHER_SURVEY,
    SCHEME,
    count,
    flag,
    number,
    text,
)
from nrbias_cli.results.schemas.bias import BIAS_FIGURES, SUMMARY
from nrbias_cli.results.table import About, Among, Schema, Support

_ITEM = text("item", "The question's column.")

ITEM_RATES = Schema(
    "item_rates",
    "Each item's response rate, under the main scheme's final weights.",
    (_ITEM,),
    (
        count("asked", "The respondents who were asked it."),
        count("answered", "Those of them who have a value."),
        number("rate", "The weighted share of those asked who answered."),
        number("se", "The rate's standard error."),
        number("total_rate", "The rate times the overall unit response rate."),
        flag("low", "Whether the rate is below `items.threshold`."),
        NOTE,
    ),
    Support(About.WHOLE, counts=("asked", "answered")),
)
ITEM_BIAS = Schema(
    "item_bias",
    "The bias test of each item below the threshold. The full sample is all who were asked it, and "
    "the respondents are those who answered. Tests are corrected within an item.",
    (_ITEM, SCHEME, *ESTIMATE_KEYS),
    (*BIAS_FIGURES, NOTE, LABEL, OTHER_SURVEY),
    Support(About.VARIABLE, Among.RESPONDENTS),
)
ITEM_SUMMARY = Schema(
    "item_summary",
    "How much bias each item below the threshold has, as `summary` tells it of `bias`.",
    (_ITEM,),
    [column for column in SUMMARY.figures if column.name != "design_effect"],
    Support(About.BIAS),
)
