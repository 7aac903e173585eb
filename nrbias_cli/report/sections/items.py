"""Item response rates, and the bias of the items below the threshold."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import fmean

from nrbias_cli.common.words import capitalized, counted, percent, rate_and_threshold
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import badness, tested, with_verdict
from nrbias_cli.report.content.bias_tables import WORST, remarks, verdict_columns
from nrbias_cli.report.content.exhibits import Selection, exhibit
from nrbias_cli.report.content.figures import too_high_or_low
from nrbias_cli.report.content.rows import is_suppressed, rows_of, stated
from nrbias_cli.report.content.wording import MOST_NAMED, row_label, some_of, subject
from nrbias_cli.report.document import Block
from nrbias_cli.report.summary.findings import Finding, Kind
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, INCONCLUSIVE, SUPPRESSED

PURPOSE = (
    "A respondent may leave a question unanswered. An item's rate is the weighted share of those "
    "asked who answered it. Where that is low, those who answered are compared with all who were "
    "asked, in characteristics that are known for both."
)
_LOWEST = Selection(lambda row: (not row["low"], row["rate"]), "those with the lowest rates")
_MOST_BIASED = Selection(lambda row: (-row["flagged"], -row["inconclusive"]), "the worst")


def _threshold(results: Results) -> float:
    assert results.spec.items
    return results.spec.items.threshold


def _label(row: Row) -> str:
    return str(row["labels"].heading(row["item"]))


def findings(results: Results) -> Iterator[str]:
    every = rows_of(results, "item_rates")
    if not (rates := stated(every, "rate")):
        return
    low, lowest = [row for row in rates if row["low"]], min(rates, key=lambda row: row["rate"])
    rate = percent(lowest["rate"])
    if low:
        rate = rate_and_threshold(lowest["rate"], _threshold(results))[0]
    tests = rows_of(results, "item_bias", mirror=False)
    threshold = f"{100 * _threshold(results):g}%"
    if low:
        items = some_of(len(low), len(rates), "item")
        yield f"The item response rate is below {threshold} for {items}{_verdicts(tests)}."
    else:
        yield f"No item's response rate is below {threshold}."
    yield f"{'The lowest' if rates[1:] else 'It'} is {rate}, for {results.labels(lowest['item'])}."
    if biased := sorted(with_verdict(tests, BIASED), key=badness):
        items = results.labels.listed(dict.fromkeys(row["item"] for row in biased), MOST_NAMED)
        if len({row["item"] for row in biased}) > 1:
            yield f"The items with a bias are {items}."
        for row in Finding.of(Kind.BIASED, biased).largest:
            item = results.labels(row["item"])
            yield f"Among those who answered {item}, {subject(row)} is {too_high_or_low(row)}."
    if withheld := sum(map(is_suppressed, [*every, *tests])):
        yield f"That leaves out {counted(withheld, 'figure')} {SUPPRESSED}."


def _verdicts(tests: list[Row]) -> str:
    """A clause on the worst verdict that any item has."""
    for verdict, words in (
        (BIASED, "bias was found"),
        (INCONCLUSIVE, "the tests are inconclusive"),
    ):
        if items := {row["item"] for row in with_verdict(tests, verdict)}:
            return f", and {words} for {counted(len(items), 'item')}"
    shown = "that are shown " if any(map(is_suppressed, tests)) else ""
    return f", and all tests {shown}find any bias to be small" if tested(tests) else ""


def blocks(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Item response rates",
        "item_rates",
        [
            row | {"note": row["note"] if row["asked"] == 0 or is_suppressed(row) else ""}
            for row in rows_of(results, "item_rates")
        ],
        {
            "Item": _label,
            "Asked": cells.count("asked"),
            "Answered": cells.count("answered"),
            "Rate (%)": cells.rate("rate"),
            "SE": cells.rate("se"),
            "With unit nonresponse (%)": cells.rate("total_rate"),
        },
        footnote="Counts are of respondents, and rates are weighted. SE is the standard error.",
        keep=_LOWEST,
    )
    rates = {row["item"]: row["rate"] for row in results.rows("item_rates")}
    significant: dict[str, list[bool]] = {}
    for row in stated(
        results.rows("item_bias", "item", "relative_bias", "p_adjusted"), "relative_bias"
    ):
        significant.setdefault(row["item"], []).append(row["p_adjusted"] < results.spec.test.alpha)
    yield exhibit(
        "The bias of each item below the threshold, over all characteristics",
        "item_summary",
        [
            row
            | {"rate": rates[row["item"]], "share": fmean(significant.get(row["item"], [math.nan]))}
            for row in rows_of(results, "item_summary")
        ],
        {
            "Item": _label,
            "Rate (%)": cells.rate("rate"),
            ("Absolute relative bias (%)", "Mean"): cells.rate("mean_abs_relative_bias"),
            ("Absolute relative bias (%)", "Median"): cells.rate("median_abs_relative_bias"),
            "Significant (%)": cells.rate("share"),
            **{("Tests", capitalized(n)): cells.count(n) for n in (BIASED, "small", INCONCLUSIVE)},
        },
        footnote="The percentages count every category. Among the tests, the two categories of a "
        "characteristic are one.",
        keep=_MOST_BIASED,
    )


def technical(results: Results) -> Iterator[Block]:
    rows = rows_of(results, "item_bias", mirror=False)
    yield exhibit(
        "Those who answered each item below the threshold, against all who were asked it",
        "item_bias",
        rows,
        {
            "Characteristic": row_label,
            "Asked": cells.estimate("reference"),
            "Answered": cells.estimate("estimate"),
            "Bias": cells.difference("bias"),
            "Relative bias (%)": cells.relative,
            **verdict_columns(),
        },
        footnote=f"{remarks(results, rows)} Tests are corrected within each item.",
        heading=_label,
        keep=WORST,
    )


def methods(results: Results) -> Iterator[str]:
    if "item_rates" in results.tables:
        yield (
            "Item response rates and the items' bias follow standards 1-3 and 4-4 of NCES (2012), "
            "with the final weights."
        )
