"""What the analyst could change in the spec. Only these sentences of a summary name its keys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.report.content.bias_rows import has_gap, short_of_flag, tested, weighted_on
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.steps import Role


def advice(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """The sentences of advice. `rows` are the main scheme's distinct tests."""
    spec = results.spec
    if not (spec.response or spec.reference):
        yield "The spec has no `response`. To test for bias, name the column of who responded."
        return
    if not (spec.test.variables or "hold_out" in results.tables):
        yield "To test for bias, list variables that nonrespondents have too in test.variables."
    if short_of_flag(results, rows):
        yield "The further conditions for calling an estimate biased are those in test.flag."
    gaps = [r for r in rows if has_gap(r) or (r["note"] == verdicts.FIXED_BY_TOTALS and r["bias"])]
    applied = any(step.has_outside_totals for step in results.reference_steps)
    if spec.response and not applied and any(row["verdict"] != verdicts.SMALL for row in gaps):
        yield (
            "The outside totals differ from the full sample. To test for nonresponse bias alone, "
            "apply the same totals under sample_adjustment."
        )
    causes = (verdicts.FIXED_BY_WEIGHTING, verdicts.FIXED_BY_TOTALS)
    used = weighted_on(results, judged := tested(rows))
    is_circular = len(used) == len(judged) and (used or any(r["note"] in causes for r in rows))
    is_supplied = any(step.role is Role.SUPPLIED for step in results.schemes[results.main_scheme])
    if is_circular and not (is_supplied or spec.test.hold_out):
        yield "Set test.hold_out to leave each weighting variable out in turn, and test it."
