"""The test of each weighting variable under a weighting that leaves it out."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import badness, has_gap, tested, with_verdict
from nrbias_cli.report.content.bias_tables import WORST, remarks, verdict_columns
from nrbias_cli.report.content.exhibits import MOST_ROWS, exhibit
from nrbias_cli.report.content.figures import too_high_or_low
from nrbias_cli.report.content.rows import is_suppressed, rows_of, withheld_verdicts
from nrbias_cli.report.content.wording import MOST_NAMED, full_sample, named, row_label, subject
from nrbias_cli.report.document import Block, TextTable
from nrbias_cli.report.summary.sentences import tally, without_gap
from nrbias_cli.results.results import Results
from nrbias_cli.results.verdicts import BIASED, SUPPRESSED, UNTESTED

PURPOSE = (
    "A weighting leaves little or no bias in the variables that it uses, so they are a poor test "
    "of it. Left out, each shows how well the others deal with a characteristic that the weighting "
    "does not know. A bias here is not a bias of the final weights."
)


def table(results: Results, most: int = MOST_ROWS, with_notes: bool = True) -> TextTable:
    rows = rows_of(results, "hold_out", mirror=False)
    has_several = len({row["scheme"] for row in rows}) > 1
    return exhibit(
        "Each weighting variable, after a weighting that leaves it out",
        "hold_out",
        rows,
        {
            "Left out": row_label,
            capitalized(full_sample(results)): cells.estimate("reference"),
            "Bias": cells.difference("bias"),
            **verdict_columns(),
        },
        footnote=remarks(results, rows),
        heading=lambda row: f"Scheme {results.labels.quoted(row['scheme'])}" if has_several else "",
        keep=WORST,
        most=most,
        with_notes=with_notes,
    )


def findings(results: Results) -> Iterator[str]:
    if not (every := rows_of(results, "hold_out", mirror=False)):
        return
    schemes = list(dict.fromkeys(row["scheme"] for row in every))
    scheme = results.main_scheme if results.main_scheme in schemes else schemes[-1]
    rows = sorted((row for row in every if row["scheme"] == scheme), key=badness)
    whose = "" if scheme == results.main_scheme else f" {results.labels.quoted(scheme)}"
    if judged := tested(rows):
        names = list(dict.fromkeys(row["variable"] for row in judged))
        yield (
            f"In hold-out tests, the weighting{whose} was repeated without "
            f"{'each of ' if names[1:] else ''}{results.labels.listed(names, 2 * MOST_NAMED)}, "
            "which was then tested."
        )
        yield tally(judged)
    else:
        yield (
            f"In hold-out tests, no variable of the weighting{whose} has a verdict that can be "
            "shown."
        )
    if biased := with_verdict(rows, BIASED):
        if biased[1:]:
            yield f"When a variable is left out, bias appears in {named(biased, rows)}."
        yield f"{capitalized(subject(biased[0]))} is then {too_high_or_low(biased[0])}."
        if has_gap(biased[0]):
            yield without_gap(biased[0], "it")
        yield "A characteristic that the weighting does not use may be biased as well."
    if BIASED in withheld_verdicts(results, "hold_out", scheme):
        yield f"Bias appears in at least one estimate that is {SUPPRESSED}."
    untested = [row for row in with_verdict(rows, UNTESTED) if not is_suppressed(row)]
    if judged and untested:
        yield f"No hold-out verdict can be given for {named(untested, rows)}."


def blocks(results: Results) -> Iterator[Block]:
    yield table(results)


def methods(results: Results) -> Iterator[str]:
    if "hold_out" in results.tables:
        names = dict.fromkeys(row["variable"] for row in results.rows("hold_out", "variable"))
        yield (
            f"In hold-out tests of {results.labels.listed(names)}, the weighting was repeated "
            "without the variable that was tested."
        )
