"""The test against a follow-up of nonrespondents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import counted
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import badness, has_gap, tested, with_verdict
from nrbias_cli.report.content.bias_tables import WORST, remarks, verdict_columns
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.figures import amount_text, estimate_text, too_high_or_low
from nrbias_cli.report.content.rows import is_suppressed, rows_of
from nrbias_cli.report.content.wording import (
    as_tested,
    named,
    row_label,
    scheme_heading,
    sentence,
    subject,
)
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, SMALL, SUPPRESSED, UNEVENLY_MISSING
from nrbias_cli.spec.fields import columns_in

PURPOSE = (
    "Some nonrespondents answered a few of the survey's questions in a follow-up. Weighted to "
    "stand for all nonrespondents, they give direct evidence on the bias in those answers."
)


def _cells(results: Results) -> str:
    options = results.spec.follow_up
    names = columns_in(options.cells) if options else []
    return f" with the same {results.labels.listed(names)}" if names else ""


def _result(results: Results, row: Row) -> str:
    when = as_tested(results)
    if row["verdict"] == BIASED:
        return (
            f"By the follow-up, {subject(row)} is {too_high_or_low(row)} {when}: "
            f"{estimate_text(row)}, against {estimate_text(row, 'reference')}"
        )
    if row["note"] == UNEVENLY_MISSING:
        return f"The follow-up does not settle whether {subject(row)} is biased {when}"
    size = "is at most" if row["verdict"] == SMALL else "is not established, but may be up to"
    bound = amount_text(row, "bias_bound")
    return f"By the follow-up, the bias in {subject(row)} {when} {size} {bound}"


def worst(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """The worst of some tested estimates, with what it assumes. The whole sample's go first."""
    row = _worst(rows)
    yield f"{_result(results, row)}."
    if has_gap(row):
        side = "higher" if row["totals_gap"] > 0 else "lower"
        gap = amount_text(row, "totals_gap")
        yield f"Outside totals would make it {gap} {side} even if everyone had responded."
    yield (
        f"That assumes that the {counted(int(row['n_follow_up']), 'nonrespondent')} who answered "
        f"{'is' if row['n_follow_up'] == 1 else 'are'} like the others{_cells(results)}."
    )
    if others := [other for other in with_verdict(rows, BIASED) if other is not row]:
        yield f"It also shows a bias in {named(others, rows)}."


def _worst(rows: Sequence[Row]) -> Row:
    return min(rows, key=lambda row: (not row["flagged"], bool(row["by"]), badness(row)))


def findings(results: Results) -> Iterator[str]:
    every = rows_of(results, "follow_up", scheme=results.main_scheme, mirror=False)
    if not (rows := tested(every)):
        if every:
            yield f"The follow-up gives no verdict. {sentence(every[0]['note'])}"
        return
    yield from worst(results, rows)
    if withheld := sum(map(is_suppressed, every)):
        yield f"That leaves out {counted(withheld, 'estimate')} {SUPPRESSED}."


def blocks(results: Results) -> Iterator[Block]:
    rows = rows_of(results, "follow_up", mirror=False)
    yield exhibit(
        "The respondents against the respondents and the follow-up together",
        "follow_up",
        rows,
        {
            "Estimate": row_label,
            "Follow-up answers": cells.count("n_follow_up"),
            "With the follow-up": cells.estimate("reference"),
            "Respondents": cells.estimate("estimate"),
            "Bias": cells.difference("bias"),
            f"{cells.confidence(results)} interval": cells.between(
                "guarded_low", "guarded_high", signed=True
            ),
            **verdict_columns(),
        },
        footnote=remarks(results, rows),
        heading=lambda row: scheme_heading(results, row["scheme"]),
        keep=WORST,
    )


def methods(results: Results) -> Iterator[str]:
    if "follow_up" in results.tables:
        yield (
            "Those who answered the follow-up were given the weight of all nonrespondents"
            f"{_cells(results)} (Hansen and Hurwitz 1946). With the respondents, they took the "
            "full sample's place in the test of bias."
        )
