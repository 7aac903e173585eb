"""What the estimates would be if nonrespondents differed in ways that the data cannot show."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import size_in_sds
from nrbias_cli.report.content.exhibits import Selection, exhibit
from nrbias_cli.report.content.figures import estimate_text, too_high_or_low
from nrbias_cli.report.content.rows import rows_of, stated
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    opening,
    row_label,
    statistic_name,
    subject,
    under_scheme,
)
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

PURPOSE = (
    "Weighting assumes that nonrespondents are like the respondents who stand in for them. The "
    "data cannot test that, but they can show what would follow if it were wrong."
)
_LARGEST = Selection(lambda row: -size_in_sds(row), "those with the largest bias")


def _assumption(row: Row) -> str:
    if row["assumption"] == "multiple":
        return f"{row['value']:g} times what the weighting implies"
    name = f"p{row['value']:g}"
    place = statistic_name(name) if name[1:].isdigit() else f"percentile {name[1:]}"
    return f"the respondents' {place}"


def blocks(results: Results) -> Iterator[Block]:
    if rows := rows_of(results, "tipping_points"):
        yield exhibit(
            "What nonrespondents must be like for an estimate to reach a threshold, "
            + under_scheme(results, rows[0]["scheme"]),
            "tipping_points",
            rows,
            {
                "Outcome": row_label,
                "Estimate": cells.estimate("estimate"),
                "Threshold": cells.estimate("threshold"),
                ("Nonrespondents", "Would need"): cells.estimate("nonrespondent_mean"),
                ("Nonrespondents", "Shift"): cells.difference("shift"),
                ("Nonrespondents", "Multiple"): cells.number("multiple"),
            },
            footnote="The shift and the multiple are from the mean that the weighting implies.",
        )


def technical(results: Results) -> Iterator[Block]:
    if rows := rows_of(results, "sensitivity"):
        yield exhibit(
            f"The bias {under_scheme(results, rows[0]['scheme'])}, for each assumption about "
            "nonrespondents",
            "sensitivity",
            rows,
            {
                "If nonrespondents averaged": _assumption,
                "Estimate (SE)": cells.with_error(),
                "The truth would be": cells.estimate("assumed"),
                "Bias": cells.difference("bias"),
                "Relative bias (%)": cells.relative,
            },
            heading=row_label,
            keep=_LARGEST,
        )


def findings(results: Results) -> Iterator[str]:
    if rows := stated(rows_of(results, "sensitivity"), "standardized_bias"):
        worst = max(rows, key=size_in_sds)
        yield (
            f"In the worst case considered, nonrespondents average {_assumption(worst)}, and "
            f"{subject(worst)} {under_scheme(results, worst['scheme'])} would be "
            f"{too_high_or_low(worst)}."
        )
    for row in stated(rows_of(results, "tipping_points"), "nonrespondent_mean")[:MOST_NAMED]:
        row["implied"] = row["nonrespondent_mean"] - row["shift"]
        now, then, needed, implied = (
            estimate_text(row, name)
            for name in ("estimate", "threshold", "nonrespondent_mean", "implied")
        )
        beyond = " That is outside the range of the respondents' answers." if row["note"] else ""
        yield (
            f"{opening(results, row['scheme'])}, {subject(row)} is {now}. For its true value to be "
            f"{then}, it would have to be {needed} among nonrespondents, where the weighting "
            f"implies {implied}.{beyond}"
        )


def methods(results: Results) -> Iterator[str]:
    if "sensitivity" in results.tables:
        yield (
            "Sensitivity was assessed by placing nonrespondents at multiples of the means that the "
            "weighting implies for them, or at the respondents' percentiles."
        )
