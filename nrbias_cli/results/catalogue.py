"""Every table that a job can write, in the order in which they are listed."""

from __future__ import annotations

from nrbias_cli.results.schemas import (
    bias,
    differences,
    follow_up,
    items,
    models,
    outcome_bias,
    outcomes,
    response,
    weighting,
)

SCHEMAS = {
    schema.name: schema
    for schema in (
        bias.BIAS,
        bias.JOINT,
        bias.SUMMARY,
        bias.BIAS_BY_STEP,
        bias.HOLD_OUT,
        *differences.TABLES,
        *follow_up.TABLES,
        outcomes.ESTIMATES,
        outcomes.COMPARISONS,
        outcome_bias.OUTCOME_BIAS,
        outcome_bias.OUTCOME_PREDICTORS,
        outcomes.NONRESPONSE_VARIANCE,
        weighting.WEIGHTS_SUMMARY,
        weighting.CELLS,
        weighting.MARGINS,
        weighting.RESPONSE_COEFFICIENTS,
        weighting.RESPONSE_MODEL,
        response.RESPONSE_RATES,
        response.RESPONDENT_COMPARISON,
        response.INDEPENDENCE,
        items.ITEM_RATES,
        items.ITEM_BIAS,
        items.ITEM_SUMMARY,
        outcomes.BENCHMARKS,
        outcomes.BENCHMARK_FIT,
        outcomes.EFFORT,
        outcomes.EARLY_LATE,
        outcomes.SENSITIVITY,
        outcomes.TIPPING_POINTS,
        outcomes.PATTERN_MIXTURE,
        response.REPRESENTATIVITY,
        response.PARTIAL_INDICATORS,
        weighting.MODEL_SELECTION,
        weighting.TREE_CELLS,
        models.COEFFICIENTS,
        models.REGRESSION_BIAS,
        models.REGRESSION_TESTS,
        models.IMPUTATIONS,
    )
}
ROW_TABLES = {
    "imputed": "Each imputation's completed column, and `<name>_imputed`, true where imputed.",
    "weights": "Each scheme's weight, and then its replicates as `<scheme>_<number>`.",
}
"""The tables with a row for each row of the data. The spec's names give their columns."""
