"""Bias before and after weighting: the main table and plot, and the tests' details."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import capitalized, counted, listed_quoted
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import (
    after_weighting,
    badness,
    distinct,
    has_gap,
    tested,
    with_verdict,
)
from nrbias_cli.report.content.bias_tables import WORST, before_and_after, tables_of, tally_of
from nrbias_cli.report.content.exhibits import (
    SMALLEST_P,
    exhibit,
)
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import (
    as_tested,
    deciding_p,
    estimate_label,
    full_sample,
    named,
    opening,
    row_label,
    statistic_name,
    tolerance_text,
    under_scheme,
    variable_label,
)
from nrbias_cli.report.document import Block, Figure, IntervalPlot, Intervals
from nrbias_cli.results.columns import ALL_VARIABLES
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, FIXED, SMALL
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED

_MOST_PLOTTED = 24
"""The most estimates in the plot: half a page."""


def purpose(results: Results) -> str:
    test, whole = results.spec.test, full_sample(results)
    rows = results.rows(
        "bias", "totals_gap", "bias", "tolerance", "note", "verdict", scheme=results.main_scheme
    )
    even = further = ""
    if any(map(has_gap, rows)):
        even = ", even with the gap from the outside totals taken out"
    if test.flag.model_fields_set:
        further = " and it meets the further conditions under Methods"
    text = (
        f"Where a characteristic is known for the {whole}, its bias can be measured: it is the "
        f"respondents' estimate less the {whole}'s. An estimate is called biased if that "
        f"difference is significant at the {test.alpha:g} level{even}{further}. Otherwise its bias "
        f"is called small if it is shown to be within {tolerance_text(test)}, and the test is "
        "inconclusive if it is not."
    )
    if with_verdict(rows, FIXED):
        text += (
            " A difference is “fixed” if it could not have come out otherwise, and so tests "
            "nothing."
        )
    return text


def findings(results: Results) -> Iterator[str]:
    where = ", in the sample as a whole" if results.spec.test.domain_terms else ""
    rows = after_weighting(results, by="")
    yield from tally_of(results, rows, where)


def blocks(results: Results) -> Iterator[Block | str]:
    yield from tables_of(results, results.main_scheme)
    rows = after_weighting(results, by="")
    yield " ".join(_disagreements(results, distinct(rows)))
    yield _plot(results, rows)


def _disagreements(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """Why an estimate is significant in one place and not in the next, where a reader would ask."""
    alpha = results.spec.test.alpha
    compared = results.rows("respondent_comparison", "variable", "level", "p_adjusted")
    differs = {(row["variable"], row["level"]): row["p_adjusted"] < alpha for row in compared}
    guarded = (
        ", of which only that of bias is guarded against small counts"
        if results.spec.test.guard
        else ""
    )
    means = [row for row in rows if row["statistic"] == "mean" and tested([row["before"]])]
    for is_earlier, text in (
        (True, "significant between respondents and nonrespondents, but not as a bias"),
        (False, "significant as a bias, but not between respondents and nonrespondents"),
    ):
        if apart := [
            row
            for row in means
            if differs.get((row["variable"], row["level"])) == is_earlier
            and (row["before"]["p_adjusted"] < alpha) != is_earlier
        ]:
            yield (
                f"{opening(results, UNADJUSTED)}, the difference in {named(apart, rows)} is "
                f"{text}. These are different tests{guarded}, and each p is "
                "corrected for the tests in its own table."
            )
    pairs = [(row, row["before"]) for row in tested(rows) if tested([row["before"]])]
    if puzzling := [
        after
        for after, before in pairs
        if (after["p_adjusted"] < alpha) != (before["p_adjusted"] < alpha)
        and (after["p_adjusted"] < alpha) == (abs(after["bias"]) <= abs(before["bias"]))
    ]:
        yield (
            f"In {named(puzzling, rows)}, the smaller of the biases before and after weighting is "
            "the significant one. The weighting changes the standard error too, and the number of "
            "tests that p is corrected for."
        )
    if single := [r for r in tested(rows) if r["p_value"] < alpha <= r["p_adjusted"]]:
        yield (
            f"{capitalized(as_tested(results))}, the interval for the bias in "
            f"{named(single, rows)} "
            "excludes zero, but that bias is not significant. The interval is that of a single "
            f"t test, while p is {deciding_p(results)}."
        )


def _standard_deviation(row: Row) -> float:
    """The variable's standard deviation, from its bias after weighting or else before."""
    for test in (row, row["before"]):
        if 0 < abs(test["standardized_bias"]) < math.inf:
            return test["bias"] / test["standardized_bias"]
    return math.nan


def _plot(results: Results, every: Sequence[Row]) -> Figure:
    drawable = [row for row in distinct(every) if _standard_deviation(row) > 0]
    rows = sorted(drawable, key=badness)[:_MOST_PLOTTED]
    sds = [_standard_deviation(row) for row in rows]

    def in_sds(tests: Sequence[Row], name: str) -> list[float]:
        return [row[name] / sd for row, sd in zip(tests, sds, strict=True)]

    drawn = {UNADJUSTED: [row["before"] for row in rows], results.main_scheme: rows}
    series = [
        Intervals(
            opening(results, scheme), *(in_sds(tests, n) for n in ("bias", "ci_low", "ci_high"))
        )
        for scheme, tests in drawn.items()
    ]
    biased, has_statistics = with_verdict(rows, BIASED), len(results.spec.test.statistic) > 1
    caption = f"Bias {before_and_after(results)}, with {cells.confidence(results)} intervals"
    plot = IntervalPlot(
        [(row_label if has_statistics else estimate_label)(row) for row in rows],
        series,
        "Bias, in standard deviations of the characteristic",
        f"{caption}, for {counted(len(rows), 'estimate')}. {opening(results)}, "
        + (f"bias is found in {named(biased)}." if biased else "none is found to be biased."),
        tolerance=in_sds(rows, "tolerance"),
    )
    said = {
        "The worst come first.": len(rows) > 1,
        f"{len(rows)} of {len(drawable):,} estimates are drawn.": len(rows) < len(drawable),
        "The verdict “small” rests on one-sided tests, so its bar may reach a little beyond the "
        "tolerance.": bool(with_verdict(rows, SMALL)),
        "The intervals are those of single t tests, so whether one excludes zero does not decide "
        "its verdict.": results.spec.test.guard or results.spec.test.correction != "none",
    }
    return Figure(caption, plot, " ".join(text for text, applies in said.items() if applies))


def _joint_label(row: Row) -> str:
    name = "All together" if row["variable"] == ALL_VARIABLES else variable_label(row)
    return name if row["statistic"] == "mean" else f"{name} ({statistic_name(row['statistic'])})"


def technical(results: Results) -> Iterator[Block | str]:
    for scheme in results.schemes:
        if scheme not in (UNADJUSTED, SUBSTITUTED, results.main_scheme):
            yield from tables_of(results, scheme)
    rows, when = after_weighting(results, by=""), under_scheme(results)
    yield exhibit(
        f"The bias test in detail, {when}",
        "bias",
        distinct(rows),
        {
            "Characteristic": row_label,
            "Respondents": cells.count("n_respondents"),
            "Bias": cells.difference("bias"),
            "SE": cells.estimate("se"),
            f"{cells.confidence(results)} interval": cells.between(signed=True),
            "Largest not ruled out": cells.estimate("bias_bound"),
            "Tolerance": cells.estimate("tolerance"),
            "Gap from outside totals": cells.difference("totals_gap"),
            "p of t test": cells.p_value(),
        },
        footnote="The respondents are those that have a value. SE is the standard error. "
        "The largest bias not ruled out comes from one-sided tests.",
        keep=WORST,
        extra_decimals=1,
    )
    footnote = "The Wald F rejects too often when a category is rare."
    if results.spec.test.guard:
        footnote += (
            " The guarded p combines the tests of the single estimates, and allows for that."
        )
    if any(map(has_gap, rows)):
        footnote += " These tests include the gap between the outside totals and the full sample."
    yield exhibit(
        f"Joint tests of each characteristic's bias, {when}",
        "joint",
        rows_of(results, "joint", scheme=results.main_scheme, by=""),
        {
            "Characteristic": _joint_label,
            **cells.F_TEST,
            **({"Guarded p": cells.p_value("p_guarded")} if results.spec.test.guard else {}),
        },
        footnote=footnote,
        keep=SMALLEST_P,
    )


def methods(results: Results) -> Iterator[str]:
    name = "variance_second_order"
    if "bias" in results.tables and name in results.tables["bias"].columns:
        rows = [row for row in results.rows("bias", "scheme", name) if not math.isnan(row[name])]
        if schemes := listed_quoted(dict.fromkeys(results.labels(row["scheme"]) for row in rows)):
            yield (
                f"The results table “bias” has the second-order variance for {schemes}, for the "
                "whole sample and variables without missing values."
            )
