"""Bias before and after weighting: the main table and plot, subgroups, and the tests' details."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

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
from nrbias_cli.report.content.exhibits import (
    SMALLEST_P,
    Cell,
    Columns,
    Selection,
    exhibit,
    level_or_variable,
    variable_heading,
)
from nrbias_cli.report.content.rows import is_suppressed, pair_with, rows_of
from nrbias_cli.report.content.wording import (
    as_tested,
    deciding_p,
    domain_label,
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
from nrbias_cli.report.document import Block, Figure, IntervalPlot, Intervals, TextTable
from nrbias_cli.report.summary.sentences import tally
from nrbias_cli.results.columns import ALL_VARIABLES
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, FIXED, SMALL, SUPPRESSED
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED

SUBGROUPS_PURPOSE = (
    "Bias can cancel out in the sample as a whole, so subgroups were tested as well."
)
SUBSTITUTES_PURPOSE = (
    "Substitutes took the place of some units that did not respond. They help only if they are "
    "like the units that they replace."
)
WORST = Selection(badness, "the worst")
_MOST_PLOTTED = 24
"""The most estimates in the plot: half a page."""
_BIAS = cells.difference("bias")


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


def _tally_of(results: Results, rows: Sequence[Row], where: str) -> Iterator[str]:
    rows = sorted(distinct(rows), key=badness)
    if judged := tested(rows):
        text = tally(judged)
        yield f"{capitalized(as_tested(results))}{where}, {text[0].lower()}{text[1:]}"
    if biased := with_verdict(rows, BIASED):
        yield f"The bias is in {named(biased, rows)}."


def findings(results: Results) -> Iterator[str]:
    where = ", in the sample as a whole" if results.spec.test.domain_terms else ""
    return _tally_of(results, after_weighting(results, by=""), where)


def with_bold_verdicts(table: TextTable) -> TextTable:
    if "Verdict" not in table.headers:
        return table
    column, word = list(table.headers).index("Verdict"), (capitalized(BIASED),)
    lines = [at for at, line in enumerate(table.rows) if line[column : column + 1] == word]
    return replace(table, strong_cells=frozenset((at, column) for at in lines))


def starred(row: Row) -> str:
    """The bias, with a star if it is flagged. That goes in front, to keep the digits in line."""
    return f"* {_BIAS(row)}" if row["flagged"] else str(_BIAS(row))


def verdict_columns() -> dict[str, Cell]:
    return {"p": cells.p_value("p_adjusted"), "Verdict": cells.verdict}


def remarks(results: Results, rows: Sequence[Row], with_p: bool = True) -> str:
    """How to read a table of the bias test."""
    said = {
        "The bias of a percentage is in percentage points.": any(r["is_share"] for r in rows),
        f"p is {deciding_p(results)}.": with_p,
        "The two categories of a characteristic are one test.": any(r["mirror"] for r in rows),
        "The weights are those without their known factor.": any(
            row.get("judged_at_step", -1) >= 0 for row in rows
        ),
    }
    return " ".join(text for text, applies in said.items() if applies)


def _main_columns(results: Results) -> Columns:
    estimate, relative = cells.estimate("estimate"), cells.relative
    whole = {capitalized(full_sample(results)): cells.estimate("reference")}
    if results.main_scheme == UNADJUSTED:
        respondents = {"Respondents": estimate, "Bias": _BIAS, "Relative bias (%)": relative}
        return whole | respondents | verdict_columns()
    before, after = "Respondents, before weighting", "Respondents, after weighting"
    return {
        **whole,
        (before, "Estimate"): cells.of_other("before", estimate),
        (before, "Bias"): cells.of_other("before", starred),
        (after, "Estimate"): estimate,
        (after, "Bias"): _BIAS,
        (after, "Relative bias (%)"): relative,
        **{(after, header): cell for header, cell in verdict_columns().items()},
    }


def key_to_stars(results: Results, rows: Sequence[Row]) -> str:
    """The opening of the footnote of a table whose bias before weighting is `starred`."""
    has_stars = results.main_scheme != UNADJUSTED and any(r["before"]["flagged"] for r in rows)
    return "* Biased before weighting. " if has_stars else ""


def _main_footnote(results: Results, rows: Sequence[Row]) -> str:
    return (
        key_to_stars(results, rows)
        + f"The relative bias is a percentage of the size of the {full_sample(results)}'s figure. "
        + remarks(results, rows)
    )


def _both(results: Results) -> str:
    is_adjusted = results.main_scheme != UNADJUSTED
    return "before and after weighting" if is_adjusted else under_scheme(results)


def blocks(results: Results) -> Iterator[Block]:
    every, statistics = after_weighting(results, by=""), results.spec.test.statistic
    for statistic in statistics:
        rows = [row for row in every if row["statistic"] == statistic]
        what = "" if statistics == ["mean"] else f": {statistic_name(statistic)}s"
        table = exhibit(
            f"The respondents against the {full_sample(results)}, {_both(results)}{what}",
            "bias",
            rows,
            {"Characteristic": level_or_variable, **_main_columns(results)},
            footnote=_main_footnote(results, rows),
            heading=variable_heading,
            keep=WORST,
        )
        yield with_bold_verdicts(table)
    yield _plot(results, every)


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
    caption = f"Bias {_both(results)}, with {cells.confidence(results)} intervals"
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


def _in_subgroups(results: Results) -> list[Row]:
    return (
        [row for row in after_weighting(results) if row["by"]]
        if results.spec.test.domain_terms
        else []
    )


def subgroup_findings(results: Results) -> Iterator[str]:
    return _tally_of(results, _in_subgroups(results), ", within subgroups")


def subgroups(results: Results) -> Iterator[Block]:
    every = distinct(_in_subgroups(results))
    rows = [row for row in every if not is_suppressed(row)]
    footnote = _main_footnote(results, rows)
    if left_out := len(every) - len(rows):
        footnote += f" {counted(left_out, 'estimate is', 'estimates are')} {SUPPRESSED}."
    table = exhibit(
        f"Bias within subgroups, {_both(results)}",
        "bias",
        rows,
        {"Characteristic": lambda row: row_label(row, with_domain=False), **_main_columns(results)},
        footnote=footnote,
        heading=domain_label,
        keep=WORST,
    )
    yield with_bold_verdicts(table)


def substitutes(results: Results) -> Iterator[Block]:
    """The three comparisons that school assessments publish."""
    if not results.spec.has_substitutes or results.main_scheme == SUBSTITUTED:
        return
    rows = after_weighting(results, by="")
    pair_with(rows, SUBSTITUTED, rows_of(results, "bias", scheme=SUBSTITUTED, by=""))
    yield exhibit(
        "Bias against the original sample, with and without substitutes",
        "bias",
        rows,
        {
            "Characteristic": level_or_variable,
            "Original sample": cells.estimate("reference"),
            ("Bias", "Original respondents"): cells.of_other("before", starred),
            ("Bias", "With substitutes"): cells.of_other(SUBSTITUTED, starred),
            ("Bias", "With substitutes, after weighting"): starred,
        },
        footnote="* Biased.",
        heading=variable_heading,
        keep=WORST,
    )


def _joint_label(row: Row) -> str:
    name = "All together" if row["variable"] == ALL_VARIABLES else variable_label(row)
    return name if row["statistic"] == "mean" else f"{name} ({statistic_name(row['statistic'])})"


def technical(results: Results) -> Iterator[Block | str]:
    rows, when = after_weighting(results, by=""), under_scheme(results)
    yield exhibit(
        f"The bias test in detail, {when}",
        "bias",
        distinct(rows),
        {
            "Characteristic": row_label,
            "Respondents": cells.count("n_respondents"),
            "Bias": _BIAS,
            "SE": cells.estimate("se"),
            f"{cells.confidence(results)} interval": cells.between(signed=True),
            "Largest not ruled out": cells.estimate("bias_bound"),
            "Tolerance": cells.estimate("tolerance"),
            "Gap from outside totals": cells.difference("totals_gap"),
            "p of t test": cells.p_value(),
        },
        footnote="The respondents are those that have a value. SE is the standard error.",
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
