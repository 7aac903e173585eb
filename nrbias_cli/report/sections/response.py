"""Response rates, and who responded."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.common.labels import in_quotes
from nrbias_cli.common.words import capitalized, counted, listed, percent
from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import (
    MOST_ROWS,
    SMALLEST_P,
    Selection,
    exhibit,
    level_or_variable,
    variable_heading,
)
from nrbias_cli.report.content.figures import estimate_text
from nrbias_cli.report.content.rows import is_suppressed, rows_of, significant, stated, trusted
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    categories_text,
    named,
    some_of,
    subject,
    t_test_note,
    units,
    variable_label,
    weighted,
    with_level,
)
from nrbias_cli.report.document import Block, Figure, IntervalPlot, Intervals
from nrbias_cli.report.summary.survey import earlier_stages, overall_rate, rate_by_size, whose_rate
from nrbias_cli.results.columns import OVERALL, STAGE, SUBSTITUTION
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

RATES_PURPOSE = (
    "The response rate is the share of the eligible sample that responded. A low rate does not "
    "prove bias, but it leaves more room for it."
)
RESPONDENTS_PURPOSE = (
    "Bias arises where respondents differ from nonrespondents, so the two were compared on what "
    "is known of both, before any weighting for nonresponse."
)
_SPECIAL_GROUPS = {OVERALL: "Overall", SUBSTITUTION: "Substitution", STAGE: "Stage"}
_WEIGHTS = {"base": "Weighted", "none": "Unweighted", "size": "By size"}
_LOWEST = Selection(
    lambda row: (_is_subgroup(row), math.isnan(row["rr4"]), row["rr4"]),
    "the subgroups with the lowest rates",
)


def _is_subgroup(row: Row) -> bool:
    return bool(row["by"]) and row["by"] not in _SPECIAL_GROUPS


def _heading(row: Row) -> str:
    if row["by"] == OVERALL or not row["by"]:
        return ""
    return _SPECIAL_GROUPS.get(row["by"]) or str(row["labels"].heading(row["by"]))


def _group(row: Row) -> str:
    if row["by"] == OVERALL:
        return f"{_SPECIAL_GROUPS[OVERALL]} {row['domain']}".strip()
    if row["by"] == SUBSTITUTION:
        return capitalized(row["domain"])
    return categories_text(row) if row["by"] else "Whole sample"


def _rates_plot(results: Results, every: list[Row]) -> Figure:
    rows = sorted(every, key=_LOWEST.rank)[:MOST_ROWS] if len(every) > MOST_ROWS else every
    test = results.spec.test
    critical = {df: t_critical(test.alpha, df) for df in {r["df"] for r in rows} if df > 0}
    values = [100 * row["rr4"] for row in rows]
    margins = [100 * row["rr4_se"] * critical.get(row["df"], math.nan) for row in rows]
    low = [max(rate - margin, 0) for rate, margin in zip(values, margins, strict=True)]
    high = [min(rate + margin, 100) for rate, margin in zip(values, margins, strict=True)]
    rates = capitalized(f"{weighted(results)}response rates")
    caption = f"{rates}, with {cells.confidence(results)} intervals"
    plot = IntervalPlot(
        [with_level(_heading(row), _group(row)) if _heading(row) else _group(row) for row in rows],
        [Intervals("", values, low, high)],
        "Response rate",
        f"{caption}, from {min(values):.1f}% to {max(values):.1f}%.",
        100 * test.min_response_rate,
        "%",
    )
    footnote = f"The dashed line is the threshold of {100 * test.min_response_rate:.10g}%."
    if len(rows) < len(every):
        footnote += f" {len(rows)} of {len(every):,} rates are drawn: {_LOWEST.description}."
    return Figure(caption, plot, footnote)


def _statuses(whole: Row) -> list[str]:
    return [n for n in ("partials", "nonrespondents", "ineligible", "unknown") if whole[n] != 0]


def _sizes(results: Results) -> str:
    options = (level.spec.response_rates for level in reversed(results.levels))
    return results.labels.listed([level.size for level in options if level and level.size])


def rates(results: Results) -> Iterator[Block]:
    by_weight, plain = (rows_of(results, "response_rates", weights=w) for w in ("base", "none"))
    if not by_weight:
        return
    present, percents = _statuses(by_weight[0]), "Response rate (%)"
    footnote = "The rate is AAPOR's RR4, and SE is its standard error."
    if "unknown" in present:
        footnote += (
            " Those under “Unknown” may or may not be eligible, and an estimated share of them is "
            "counted."
        )
    if results.sample.has_second_phase:
        footnote += " Those that the second phase did not select are not counted."
    if stages := earlier_stages(results):
        footnote += f" Only the overall rate allows for {listed(stages, 20)}."
    by_size = {
        (row["by"], row["domain"]): row["rr4"]
        for row in results.rows("response_rates", weights="size")
    }
    if by_size:
        footnote += f" A rate by size counts {units(results)} by {_sizes(results)}."
    yield exhibit(
        "The sample and its response rate",
        "response_rates",
        [
            row | {"plain": other["rr4"], "size": by_size.get((row["by"], row["domain"]), math.nan)}
            for row, other in zip(by_weight, plain, strict=True)
        ],
        {
            "Group": _group,
            "Sample": cells.count("n"),
            "Complete" if "partials" in present else "Respondents": cells.count("respondents"),
            **{name.capitalize(): cells.count(name) for name in present},
            **({(percents, "Unweighted"): cells.rate("plain")} if weighted(results) else {}),
            (percents, "Weighted" if weighted(results) else "Rate"): cells.rate("rr4"),
            (percents, "SE"): cells.rate("rr4_se"),
            **({(percents, "By size"): cells.rate("size")} if by_size else {}),
        },
        footnote=footnote,
        heading=_heading,
        keep=_LOWEST,
    )
    if len(drawn := stated(by_weight, "rr4")) > 2:
        yield _rates_plot(results, drawn)


def rate_findings(results: Results) -> Iterator[str]:
    if math.isnan(results.response_rate):
        return
    yield f"{whose_rate(results)} is {percent(results.response_rate)}."
    every, groups = rows_of(results, "response_rates", weights="base"), dict[str, list[Row]]()
    incomplete = {row["by"] for row in every if is_suppressed(row)}
    for row in stated(every, "rr4"):
        if _is_subgroup(row) and row["by"] not in incomplete:
            groups.setdefault(row["by"], []).append(row)
    ranges = [sorted(rows, key=lambda row: row["rr4"]) for rows in groups.values() if rows[1:]]
    ranges.sort(key=lambda rows: rows[0]["rr4"] - rows[-1]["rr4"])
    for low, *_, high in ranges[:MOST_NAMED]:
        if percent(low["rr4"]) != percent(high["rr4"]):
            yield (
                f"It ranges from {percent(low['rr4'])} for {in_quotes(_group(low))} to "
                f"{percent(high['rr4'])} for {in_quotes(_group(high))} "
                f"({results.labels.unquoted(low['by'])})."
            )
    yield from rate_by_size(results)
    yield from overall_rate(results)


def aapor_rates(results: Results) -> Iterator[Block]:
    rows = rows_of(results, "response_rates", by="")
    if rows and {"partials", "unknown"} & set(_statuses(rows[0])):
        yield exhibit(
            "AAPOR's six response rates for the whole sample (%)",
            "response_rates",
            [row for row in rows if weighted(results) or row["weights"] != "base"],
            {
                "Rate": lambda row: _WEIGHTS[row["weights"]],
                **{f"RR{n}": cells.rate(f"rr{n}") for n in range(1, 7)},
                "e": cells.rate("e"),
            },
            footnote="Even-numbered rates count partial responses. Those of unknown eligibility "
            "count as eligible in RR1 and RR2, a share e of them in RR3 and RR4, and none in RR5 "
            "and RR6.",
        )


def respondents(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Respondents against nonrespondents",
        "respondent_comparison",
        rows_of(results, "respondent_comparison"),
        {
            "Characteristic": level_or_variable,
            "Respondents": cells.estimate("respondents"),
            "Nonrespondents": cells.estimate("nonrespondents"),
            **cells.t_test(results),
        },
        footnote=t_test_note(results),
        heading=variable_heading,
        keep=SMALLEST_P,
    )


def respondent_findings(results: Results) -> Iterator[str]:
    every = rows_of(results, "respondent_comparison", mirror=False)
    if rows := trusted(every):
        yield from _differences(results, rows, every)
    if few := sum(row["too_few"] for row in every):
        estimates = counted(few, "further estimate" if rows else "estimate")
        yield f"There are too few cases to trust the test of {estimates}."


def _differences(results: Results, rows: list[Row], every: list[Row]) -> Iterator[str]:
    if not (differing := significant(results, rows)):
        yield f"No significant difference was found in {counted(len(rows), 'test')}."
        return
    count, row = some_of(len(differing), len(rows)), differing[0]
    yield f"They differ significantly in {count} tested: {named(differing, every)}."
    what = f"Most clearly, {subject(row)}" if differing[1:] else capitalized(subject(row))
    yield (
        f"{what} is {estimate_text(row, 'respondents')} among respondents and "
        f"{estimate_text(row, 'nonrespondents')} among nonrespondents."
    )


def independence(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Rao-Scott tests of independence between response and each characteristic",
        "independence",
        rows_of(results, "independence"),
        {
            "Characteristic": variable_label,
            capitalized(units(results)): cells.count("n"),
            **cells.F_TEST,
        },
        keep=SMALLEST_P,
    )


def methods(results: Results) -> Iterator[str]:
    if "independence" in results.tables:
        yield (
            "Independence of response and each categorical variable was tested by the "
            "second-order Rao-Scott F, with base weights."
        )
