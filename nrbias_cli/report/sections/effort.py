"""How estimates moved as the fieldwork went on."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.common.words import capitalized, counted
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import (
    MOST_CURVES,
    SMALLEST_P,
    by_estimate,
    curve_figure,
    curves,
    exhibit,
    level_or_variable,
    variable_heading,
)
from nrbias_cli.report.content.figures import estimate_text, unscaled_value
from nrbias_cli.report.content.rows import rows_of, significant, size_of_t, stated, trusted
from nrbias_cli.report.content.wording import (
    corrected_text,
    estimate_label,
    named,
    row_label,
    subject,
    t_test_note,
    under_scheme,
)
from nrbias_cli.report.document import Block, Figure
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

PURPOSE = (
    "Those who took most effort to reach may resemble those who never responded. If an estimate "
    "was still moving as they came in, it may have further to go. A steady estimate does not show "
    "that the remaining nonrespondents are alike."
)


def _curve(rows: list[Row], measure: str) -> Figure:
    first, last, label = rows[0], rows[-1], estimate_label(rows[0])
    text = (
        f"{label}: from {estimate_text(first) or 'no estimate'} at the cut-off {first['cutoff']} "
        f"to {estimate_text(last) or 'no estimate'} at {last['cutoff']}."
    )
    columns = ("estimate", "estimate_low", "estimate_high")
    cutoffs, final = [str(row["cutoff"]) for row in rows], unscaled_value(last, "final")
    return curve_figure(rows, columns, f"Cut-off in {measure}", cutoffs, final, text)


def blocks(results: Results) -> Iterator[Block]:
    if not ((options := results.spec.effort) and (late := rows_of(results, "early_late"))):
        return
    rows, measure = rows_of(results, "effort"), results.labels(options.column)
    when = under_scheme(results, late[0]["scheme"])
    groups = [
        curve for curve in by_estimate(rows) if not curve[0]["mirror"] and stated(curve, "estimate")
    ]
    if len(groups) > MOST_CURVES:
        groups.sort(key=lambda curve: min(map(SMALLEST_P.rank, curve)))
    yield curves(
        f"Estimates as the fieldwork went on, {when}",
        groups,
        lambda curve: _curve(curve, measure),
        "Each point uses those who had responded by a cut-off, with the weighting repeated. Bands "
        f"are {cells.confidence(results)} intervals, and the dashed line is the final estimate.",
    )
    yield exhibit(
        f"Early against late respondents, {when}",
        "early_late",
        late,
        {
            "Estimate": level_or_variable,
            "Early": cells.estimate("early"),
            "Late": cells.estimate("late"),
            **cells.t_test(results),
        },
        footnote=f"The cut-off in {measure} is {late[0]['cutoff']}. " + t_test_note(results),
        heading=variable_heading,
        keep=SMALLEST_P,
    )


def technical(results: Results) -> Iterator[Block]:
    groups = [curve for curve in by_estimate(rows_of(results, "effort")) if not curve[0]["mirror"]]
    yield exhibit(
        "The estimate at each cut-off of the fieldwork, against the final one",
        "effort",
        [row for curve in groups for row in curve[:-1]],
        {
            "Cut-off": cells.text("cutoff"),
            "Response rate (%)": cells.rate("response_rate"),
            "Estimate": cells.estimate("estimate"),
            "Final": cells.estimate("final"),
            **cells.t_test(results),
        },
        footnote=t_test_note(results),
        heading=row_label,
        keep=SMALLEST_P,
    )


def _early_and_late(row: Row) -> str:
    return (
        f"{subject(row)} is {estimate_text(row, 'early')} among the early and "
        f"{estimate_text(row, 'late')} among the late."
    )


def _late_respondents(results: Results, measure: str) -> Iterator[str]:
    every = rows_of(results, "early_late", mirror=False)
    if tested := trusted(every):
        late = f"Late respondents, those after the cut-off of {tested[0]['cutoff']} in {measure},"
        if differing := significant(results, tested):
            yield f"{late} differ significantly from early ones in {named(differing, every)}."
            text = _early_and_late(differing[0])
            yield f"Most clearly, {text}" if differing[1:] else capitalized(text)
        else:
            tests = counted(len(tested), "test")
            yield f"{late} were not found to differ from early ones in {tests}."
    if few := sorted((row for row in every if row["too_few"]), key=size_of_t, reverse=True):
        yield f"Too few cases exist to judge early against late respondents in {named(few, every)}."
        yield from (capitalized(_early_and_late(r)) for r in stated(few, "difference")[:1])


def findings(results: Results) -> Iterator[str]:
    if (options := results.spec.effort) is None:
        return
    every, measure = rows_of(results, "effort", mirror=False), results.labels(options.column)
    yield from _late_respondents(results, measure)
    if tested := trusted(every):
        when = under_scheme(results, tested[0]["scheme"])
        if moving := significant(results, tested):
            cutoffs = list(dict.fromkeys(row["cutoff"] for row in every))
            latest = max((row["cutoff"] for row in moving), key=cutoffs.index)
            last = [row for row in moving if row["cutoff"] == latest]
            yield (
                f"{capitalized(when)}, ending the fieldwork at the cut-off of {latest} would have "
                f"changed {named(last)} significantly."
            )
            row = last[0]
            yield (
                f"{capitalized(subject(row)) if last[1:] else 'It'} would have been "
                f"{estimate_text(row)}, and not {estimate_text(row, 'final')}."
            )
        else:
            tests = counted(len(tested), "test")
            yield f"{capitalized(when)}, no change over the fieldwork was detected in {tests}."
    if few := [curve[0] for curve in by_estimate([row for row in every if row["too_few"]])]:
        yield f"Too few cases exist to judge some cut-offs for {named(few)}."


def methods(results: Results) -> Iterator[str]:
    if not ((options := results.spec.effort) and "early_late" in results.tables):
        return
    measure, correction = results.labels(options.column), corrected_text(results.spec.test)
    if cutoffs := {row["cutoff"] for row in results.rows("effort", "cutoff")}:
        yield (
            f"The weighting was repeated at {len(cutoffs)} cut-offs of {measure}, and each "
            f"estimate was tested against the final one, with p-values {correction}."
        )
    else:
        yield (
            f"Respondents who were early and late by {measure} were compared under the final "
            f"weights, with p-values {correction}."
        )
