"""The tables of what the weighting did."""

from __future__ import annotations

from nrbias_cli.results.columns import (
    LEVEL,
    METHOD,
    NOTE,
    P_VALUE,
    REFERENCE,
    SCHEME,
    STEP,
    T_TEST,
    TERM,
    WALD_TEST,
    WITHHELD_NOTE,
    count,
    number,
    text,
)
from nrbias_cli.results.table import About, Among, Schema, Support

_WEIGHTED = Among.RESPONDENTS | Among.SAMPLE
_OF_CELLS = Support(About.CELL, _WEIGHTED, ("n", "n_respondents"))

WEIGHTS_SUMMARY = Schema(
    "weights_summary",
    f"The weights after each step. The steps before any scheme are under `{REFERENCE}`, from the "
    "base weights as step 0.",
    (SCHEME, STEP, METHOD),
    (
        count("n", "The rows that have a weight."),
        number("sum", "The sum of their weights."),
        number("min", "The smallest weight."),
        number("median", "The median weight."),
        number("max", "The largest weight."),
        number("design_effect", "Kish's n sum w^2 / (sum w)^2."),
        number("min_factor", "The smallest factor by which the step multiplied a weight."),
        number("max_factor", "The largest."),
        number("rows_trimmed", "The rows whose weight or propensity was held at a bound."),
        number("cells_merged", "How many fewer cells merging left."),
        number("worst_margin_miss", "The largest relative miss of a calibration's targets."),
        WITHHELD_NOTE,
    ),
    Support(About.WHOLE, counts=("n",), extremes=("min", "max", "min_factor", "max_factor")),
)
CELLS = Schema(
    "cells",
    "The cells of each step that adjusts within cells, after any merging.",
    (SCHEME, STEP, text("cell", "Its levels, joined by `:`. Blank for a single cell.")),
    (
        count("n", "Its rows. Blank where given totals need the cells of respondents only."),
        count("n_respondents", "Those that keep a weight."),
        number("response_rate", "Their share, weighted as the step weights it."),
        number("factor", "What their weights are multiplied by."),
        text("merged", "The cells that were merged into it, parted by `;`."),
        WITHHELD_NOTE,
    ),
    _OF_CELLS,
)
MARGINS = Schema(
    "margins",
    "Each step's targets, beside what the scheme's final weights give.",
    (SCHEME, STEP, TERM, LEVEL),
    (
        number("target", "The total that the step was to meet."),
        number("final", "The total under the final weights."),
        number("relative_miss", "(final - target) / target."),
        number("target_share", "A level's share of its term's targets."),
        number("final_share", "Its share under the final weights."),
        text(
            "source",
            "Where the target comes from: the step's `totals`, the `sample` or the `reference`.",
        ),
        NOTE,
    ),
    Support(About.MARGIN, _WEIGHTED),
)
RESPONSE_COEFFICIENTS = Schema(
    "response_coefficients",
    "The coefficients of each step's model of response.",
    (SCHEME, STEP, TERM, LEVEL),
    (
        number("estimate", "The coefficient. Larger means more response."),
        *T_TEST,
        text("scale", "The function of the propensity p that is linear in the coefficients."),
        NOTE,
    ),
    Support(About.TERM, _WEIGHTED, model=("scheme", "step")),
)
RESPONSE_MODEL = Schema(
    "response_model",
    "A test of each term of those models.",
    (SCHEME, STEP, TERM),
    (*WALD_TEST, NOTE),
    Support(About.TERM, _WEIGHTED),
)
MODEL_SELECTION = Schema(
    "model_selection",
    "The rounds in which a propensity model's terms were selected.",
    (
        SCHEME,
        STEP,
        count("round", "The round, from 1."),
        text("action", "`added`, `removed` or `left out`."),
        TERM,
    ),
    (
        number("f", "The term's adjusted Wald F."),
        number("df1", "Its numerator degrees of freedom."),
        number("df2", "Its denominator degrees of freedom."),
        P_VALUE,
        WITHHELD_NOTE,
    ),
    Support(About.TERM, _WEIGHTED),
)
TREE_CELLS = Schema(
    "tree_cells",
    "The cells that a classification tree grew.",
    (SCHEME, STEP, count("cell", "The cell's number."), text("rule", "Which rows are in it.")),
    (
        count("n", "Its rows."),
        count("n_respondents", "Its respondents."),
        number("response_rate", "Its weighted response rate."),
        WITHHELD_NOTE,
    ),
    _OF_CELLS,
)
