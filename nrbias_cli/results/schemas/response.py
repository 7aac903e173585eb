"""The tables of who responded."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    BY,
    DF,
    DOMAIN,
    LABEL,
    LEVEL,
    MANY_TESTS,
    NOTE,
    OVERALL,
    P_ADJUSTED,
    RAO_SCOTT_TEST,
    STAGE,
    SUBSTITUTION,
    T_TEST,
    TOO_FEW,
    VARIABLE,
    WITHHELD_NOTE,
    count,
    number,
    text,
)
from nrbias_cli.results.table import About, Among, Schema, Support

_OF_BOTH_SIDES = Support(About.VARIABLE, Among.RESPONDENTS | Among.NONRESPONDENTS)

RESPONSE_RATES = Schema(
    "response_rates",
    f"AAPOR's response rates. by is `{STAGE}` for a stage of the fieldwork, `{OVERALL}` for the "
    f"product over all levels and earlier stages, and `{SUBSTITUTION}` for the rates `before` "
    "and `after` it.",
    (
        BY,
        DOMAIN,
        text(
            "weights",
            "`base` for weighted rates, `none` for unweighted ones, and `size` for base weights "
            "times `response_rates.size`.",
        ),
    ),
    (
        number("rr1", "Complete responses over all eligible and unknown units."),
        number("rr2", "The same, counting partial responses."),
        number("rr3", "Complete responses over eligible units and a share e of unknown ones."),
        number("rr4", "The same, counting partial responses. Reports give this rate."),
        number("rr5", "Complete responses over eligible units."),
        number("rr6", "The same, counting partial responses."),
        number("e", "The share of unknown units that is taken to be eligible."),
        count("n", "The sampled rows, without those that a second phase did not select."),
        count("respondents", "Those that responded completely."),
        count("partials", "Those that responded in part."),
        count("nonrespondents", "The eligible ones that did not respond."),
        count("ineligible", "The ineligible ones."),
        count("unknown", "Those of unknown eligibility."),
        *(number(f"rr{n}_se", f"The standard error of rr{n}.") for n in range(1, 7)),
        DF,
        NOTE,
    ),
    Support(About.DOMAIN, Among.RESPONDENTS | Among.SAMPLE | Among.SAMPLED, ("n", "respondents")),
)
RESPONDENT_COMPARISON = Schema(
    "respondent_comparison",
    "Respondents against nonrespondents, with base weights.",
    (VARIABLE, LEVEL),
    (
        number("respondents", "The respondents' mean."),
        number("nonrespondents", "The nonrespondents' mean."),
        number("difference", "The first less the second."),
        *T_TEST,
        *MANY_TESTS,
        NOTE,
        LABEL,
    ),
    _OF_BOTH_SIDES,
)
INDEPENDENCE = Schema(
    "independence",
    "Whether response is independent of each categorical test variable, with base weights.",
    (VARIABLE,),
    (count("n", "The eligible rows that have a value."), *RAO_SCOTT_TEST, TOO_FEW, NOTE, LABEL),
    _OF_BOTH_SIDES,
)
REPRESENTATIVITY = Schema(
    "representativity",
    "How much the propensities to respond vary.",
    (text("indicator", "`r_indicator`, `adjusted_r_indicator`, `cv` or `mean_propensity`."),),
    (number("estimate", "The indicator."), number("se", "Its standard error."), WITHHELD_NOTE),
    Support(About.WHOLE),
)
PARTIAL_INDICATORS = Schema(
    "partial_indicators",
    "The part of that variation that goes with each level. A blank level is the whole variable.",
    (VARIABLE, LEVEL),
    (
        number("unconditional", "Between the variable's levels. Negative is under-represented."),
        number("conditional", "Between its levels within the cells of the other variables."),
        number(
            "adjusted_unconditional", "For a whole variable: unconditional, less what chance gives."
        ),
        number("p_value", "That of the Rao-Scott test of its independence from response."),
        P_ADJUSTED,
        NOTE,
        LABEL,
    ),
    Support(About.VARIABLE, Among.RESPONDENTS | Among.SAMPLE),
)
