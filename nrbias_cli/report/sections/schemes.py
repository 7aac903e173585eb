"""The weighting schemes, ranked by the bias that they leave."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import fmean

from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import distinct, has_gap, net_of_gap
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.rows import rows_of, stated
from nrbias_cli.report.content.wording import statistic_name
from nrbias_cli.report.document import Block, TextTable
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import MISSING_IN_TOTAL

PURPOSE = (
    "Several ways of weighting were tried. A good one leaves little bias without making the "
    "weights very unequal, which would make estimates less precise."
)
_MEAN = "mean_abs_standardized_bias"


def _ranked(results: Results) -> list[Row]:
    """The schemes' summaries for the first statistic, best first. One weighting is not ranked."""
    rows = rows_of(results, "summary", statistic=results.spec.test.statistic[0])
    return sorted(rows, key=lambda r: (math.isnan(r[_MEAN]), r[_MEAN])) if len(rows) > 2 else []


def table(results: Results) -> TextTable:
    statistic = statistic_name(results.spec.test.statistic[0])
    return exhibit(
        f"Schemes, from the least bias in {statistic}s to the most",
        "summary",
        _ranked(results),
        {
            "Scheme": lambda row: results.labels.heading(row["scheme"]),
            "Mean bias": cells.fixed(_MEAN, 3),
            "Largest": cells.fixed("max_abs_standardized_bias", 3),
            "Biased": cells.count("biased"),
            "Small": cells.count("small"),
            "Inconclusive": cells.count("inconclusive"),
            "Design effect": cells.fixed("design_effect", 3),
        },
        footnote="Biases are absolute, in standard deviations. The design effect is Kish's, from "
        "unequal weights. The order is not tested, and it favours a scheme that weights on a "
        "tested characteristic.",
    )


def blocks(results: Results) -> Iterator[Block]:
    yield table(results)


def findings(results: Results) -> Iterator[str]:
    if len(rows := stated(_ranked(results), _MEAN)) > 1:
        best, worst = (f"{results.labels.quoted(row['scheme'])}" for row in (rows[0], rows[-1]))
        yield (
            f"The mean bias is least with the scheme {best}, at {rows[0][_MEAN]:.3f} standard "
            f"deviations, and greatest with {worst}, at {rows[-1][_MEAN]:.3f}."
        )
    yield from gaps(results)


def gaps(results: Results) -> Iterator[str]:
    for ranked in _ranked(results):
        rows = rows_of(results, "bias", scheme=ranked["scheme"], statistic=ranked["statistic"])
        rows = [row for row in distinct(rows) if row["note"] != MISSING_IN_TOTAL]
        if any(map(has_gap, rows := stated(rows, "standardized_bias"))):
            mean = fmean(abs(net_of_gap(row)["standardized_bias"]) for row in rows)
            yield (
                f"The figures of {results.labels.quoted(ranked['scheme'])} include the gap "
                "between its "
                f"outside totals and the full sample. Without it, its mean bias is {mean:.3f}."
            )
