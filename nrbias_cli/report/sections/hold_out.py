"""The test of each weighting variable under a weighting that leaves it out."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import MOST_ROWS, exhibit
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import full_sample, row_label
from nrbias_cli.report.document import Block, TextTable
from nrbias_cli.report.sections.bias import WORST, remarks, verdict_columns, with_bold_verdicts
from nrbias_cli.results.results import Results

PURPOSE = (
    "A weighting leaves little or no bias in the variables that it uses, so they are a poor test "
    "of it. Left out, each shows how well the others deal with a characteristic that the weighting "
    "does not know. A bias here is not a bias of the final weights."
)


def table(results: Results, most: int = MOST_ROWS, with_notes: bool = True) -> TextTable:
    rows = rows_of(results, "hold_out", mirror=False)
    has_several = len({row["scheme"] for row in rows}) > 1
    tests = exhibit(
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
        heading=lambda row: f"Scheme “{results.labels(row['scheme'])}”" if has_several else "",
        keep=WORST,
        most=most,
        with_notes=with_notes,
    )
    return with_bold_verdicts(tests)


def blocks(results: Results) -> Iterator[Block]:
    yield table(results)


def methods(results: Results) -> Iterator[str]:
    if "hold_out" in results.tables:
        names = dict.fromkeys(row["variable"] for row in results.rows("hold_out", "variable"))
        yield (
            f"In hold-out tests of {results.labels.listed(names)}, the weighting was repeated "
            "without the variable that was tested."
        )
