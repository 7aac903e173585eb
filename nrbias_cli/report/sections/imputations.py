"""Estimates after imputation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from nrbias_cli.common.words import percent
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.figures import estimate_text
from nrbias_cli.report.content.rows import rows_of, stated
from nrbias_cli.report.content.wording import opening, row_label, subject
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

PURPOSE = (
    "Some respondents left a question unanswered. Their answers were predicted from what else is "
    "known of them, to see how much leaving them out changes the estimate."
)


def _rows(results: Results, **equal: str) -> list[Row]:
    items = Counter(imputation.outcome for imputation in results.spec.imputations.values())
    return [
        row | {"variable": row["outcome"], "has_rivals": items[row["outcome"]] > 1}
        for row in rows_of(results, "imputations", **equal)
    ]


def _by_model(row: Row) -> str:
    """The words that tell apart several imputations of one item."""
    return f", by the model {row['labels'].quoted(row['imputation'])}" if row["has_rivals"] else ""


def _has_filter(row: Row) -> bool:
    """Whether some respondents were not asked, as far as a count that may be withheld can tell."""
    return row.get("n_not_asked", 0) != 0


def blocks(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Estimates after imputation, with standard errors",
        "imputations",
        _rows(results),
        {
            "Item": lambda row: row_label(row) + _by_model(row),
            "Item response (%)": cells.rate("item_response_rate"),
            "Imputed": cells.count("n_imputed"),
            "Those who answered": cells.with_error("complete_case", "complete_case_se"),
            "After imputation": cells.with_error(),
        },
        heading=lambda row: (
            "" if row["scheme"] == results.main_scheme else opening(results, row["scheme"])
        ),
    )


def findings(results: Results) -> Iterator[str]:
    for row in stated(stated(_rows(results, statistic="mean"), "estimate"), "complete_case"):
        base = "those asked" if _has_filter(row) else "respondents"
        yield (
            f"{opening(results, row['scheme'])}, {subject(row)} is "
            f"{estimate_text(row, 'complete_case')} among the {percent(row['item_response_rate'])} "
            f"of {base} who gave it, and {estimate_text(row)} with the missing answers "
            f"imputed{_by_model(row)}."
        )


def methods(results: Results) -> Iterator[str]:
    if "imputations" in results.tables:
        yield (
            "Missing items were imputed by regression following Kott, and the variance of the "
            "imputed estimates includes the fitting of the imputation models."
        )
        if any(map(_has_filter, _rows(results))):
            yield (
                "Nothing was imputed for a respondent who was not asked the question. Its response "
                "rate and its estimates are of those who were asked."
            )
