"""The one list of rules. Each has its reason in its docstring, and a row in docs/data.md.

A rule refuses only what is certainly wrong, and warns of what may be right. None changes a value.
"""

from __future__ import annotations

from nrbias_cli.common.errors import Problems, Warnings
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.scrutiny import codes, fillers, repeats, scales

RULES = (
    repeats.declared_id_repeats,
    repeats.rows_are_not_units,
    codes.labelled_codes,
    codes.unlabelled_codes,
    fillers.one_value_for_nonrespondents,
    fillers.ticked_or_blank,
    scales.mean_among_totals,
    scales.fpc_against_weights,
    scales.benchmark_se_in_points,
)


def scrutinize(survey: Survey, warnings: Warnings) -> None:
    problems = Problems()
    for rule in RULES:
        with problems.gather():
            rule(survey, warnings)
    problems.stop_if_any()
