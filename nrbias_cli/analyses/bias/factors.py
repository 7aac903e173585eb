"""The verdicts of a scheme with a known factor, which come from its weights without that factor."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.words import listed_quoted
from nrbias_cli.results import verdicts
from nrbias_cli.results.table import Table
from nrbias_cli.weighting.chain import Chain

_OF_A_VERDICT = (
    "verdict",
    "note",
    "flagged",
    "withheld",
    "mirror",
    "p_guarded",
    "p_adjusted",
    "p_rest",
    "bias_bound",
)


def judged_without_factors(bias: Table, by_step: Table, steps: Mapping[str, int]) -> Table:
    """The rows of each scheme in `steps` get the verdicts of that step of `by_step`."""
    if not steps:
        return bias
    columns = {name: np.array(bias.columns[name], object) for name in _OF_A_VERDICT}
    judged_at = np.full(len(bias), math.nan, object)
    for name, step in steps.items():
        rows = bias.groups("scheme")[name,]
        earlier = by_step.take(by_step.groups("scheme", "step")[name, step])
        judged = {column: earlier.array(column).astype(object) for column in _OF_A_VERDICT}
        judged["note"][judged["note"] == ""] = verdicts.WITHOUT_A_FACTOR
        trimmed = columns["note"][rows] == verdicts.TRIMMED_AFTER_A_FACTOR
        trimmed &= np.isin(judged["verdict"], [verdicts.SMALL, verdicts.FIXED])
        judged["verdict"][trimmed] = verdicts.INCONCLUSIVE
        judged["note"][trimmed] = verdicts.TRIMMED_AFTER_A_FACTOR
        judged_at[rows] = step
        for column, values in judged.items():
            columns[column][rows] = values
    return bias.with_columns(**columns, judged_at_step=judged_at)


def warn_of_factor(chain: Chain, is_judged: bool, warnings: Warnings) -> None:
    context = chain.steps[chain.comparable].context
    consequence = "the verdicts are those of the weights without it"
    if not is_judged:
        remedy = "Move this step to `sample_adjustment`"
        if chain.survey.reference:
            remedy = "Make the factor part of `design.weight`, with `derive`"
        consequence = f"the scheme has no verdicts. {remedy}"
    factor = listed_quoted(context.spec.columns)
    message = f"the full sample's weights are not multiplied by {factor}, so {consequence}."
    warnings.add(message, context.key)
