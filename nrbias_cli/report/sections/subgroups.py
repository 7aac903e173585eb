"""Bias within subgroups."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.common.words import counted
from nrbias_cli.report.content.bias_rows import after_weighting, distinct
from nrbias_cli.report.content.bias_tables import (
    WORST,
    before_and_after,
    main_columns,
    main_footnote,
    tally_of,
)
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.rows import is_suppressed
from nrbias_cli.report.content.wording import domain_label, row_label
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import SUPPRESSED

PURPOSE = "Bias can cancel out in the sample as a whole, so subgroups were tested as well."


def _rows(results: Results) -> list[Row]:
    has_subgroups = results.spec.test.domain_terms
    return [row for row in after_weighting(results) if row["by"]] if has_subgroups else []


def findings(results: Results) -> Iterator[str]:
    return tally_of(results, _rows(results), ", within subgroups")


def blocks(results: Results) -> Iterator[Block]:
    every = distinct(_rows(results))
    rows = [row for row in every if not is_suppressed(row)]
    footnote = main_footnote(results, rows)
    if left_out := len(every) - len(rows):
        footnote += f" {counted(left_out, 'estimate is', 'estimates are')} {SUPPRESSED}."
    yield exhibit(
        f"Bias within subgroups, {before_and_after(results)}",
        "bias",
        rows,
        {
            "Characteristic": lambda row: row_label(row, with_domain=False),
            **main_columns(results, results.main_scheme),
        },
        footnote=footnote,
        heading=domain_label,
        keep=WORST,
    )
