"""The tables of regressions and imputations."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    FEWEST,
    LEVEL,
    NOTE,
    SCHEME,
    STATISTIC,
    T_TEST,
    TERM,
    WALD_TEST,
    WITH_ERROR,
    WITHHELD_NOTE,
    count,
    number,
    text,
)
from nrbias_cli.results.table import About, Schema, Support

_OF_COEFFICIENTS = Support(About.TERM, counts=("fewest",), model=("regression", "scheme"))

_REGRESSION = text("regression", "The regression's name in the spec.")
COEFFICIENTS = Schema(
    "coefficients",
    "Each regression's coefficients, under several sets of weights.",
    (
        _REGRESSION,
        SCHEME,
        text("weights", "`survey`, `equal`, `ps` (Pfeffermann-Sverchkov) or `reference`."),
        TERM,
        LEVEL,
    ),
    (
        number("estimate", "The coefficient."),
        *T_TEST,
        count("n", "The rows that were fitted."),
        count("n_missing", "The rows left out for a missing value."),
        NOTE,
        FEWEST,
    ),
    _OF_COEFFICIENTS,
)
REGRESSION_BIAS = Schema(
    "regression_bias",
    "The respondents' coefficients against the full sample's.",
    (_REGRESSION, SCHEME, TERM, LEVEL),
    (
        number("reference", "The full sample's coefficient."),
        number("estimate", "The respondents' coefficient."),
        number("bias", "estimate - reference."),
        *T_TEST,
        NOTE,
        FEWEST,
    ),
    _OF_COEFFICIENTS,
)
REGRESSION_TESTS = Schema(
    "regression_tests",
    "Tests of each regression's weights, of its model and of its terms.",
    (
        _REGRESSION,
        SCHEME,
        text("test", "The test, as in [regression.md](regression.md), or a term."),
    ),
    (
        *WALD_TEST,
        NOTE,
        number("p_guarded", "The p that decides: p_satterthwaite, which holds with few events."),
        FEWEST,
    ),
    Support(About.WHOLE, counts=("fewest",)),
)
IMPUTATIONS = Schema(
    "imputations",
    "Means and totals after imputation, beside those of the complete cases.",
    (text("imputation", "The imputation's name in the spec."), SCHEME, STATISTIC),
    (
        number("estimate", "The estimate after imputation."),
        *WITH_ERROR,
        number("complete_case", "The estimate from the respondents who have the item."),
        number("complete_case_se", "Its standard error."),
        number("item_response_rate", "Their share of the weight of those who were asked."),
        number("unweighted_item_response_rate", "Their share of those who were asked."),
        count("n", "The respondents that were asked, and have every term."),
        count("n_imputed", "Those of them whose item was imputed."),
        count("n_missing", "The respondents left out for lacking a term."),
        text("outcome", "The item."),
        count("n_not_asked", "The respondents left out because they were not asked."),
        WITHHELD_NOTE,
        FEWEST,
    ),
    Support(About.WHOLE, counts=("fewest", "n_imputed")),
)
