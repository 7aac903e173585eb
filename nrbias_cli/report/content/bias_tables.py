"""The columns and footnotes of the tables that show a bias test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import capitalized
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
    Cell,
    Columns,
    Selection,
    exhibit,
    level_or_variable,
    variable_heading,
)
from nrbias_cli.report.content.wording import (
    as_tested,
    deciding_p,
    full_sample,
    left_out,
    named,
    opening,
    statistic_name,
    under_scheme,
)
from nrbias_cli.report.document import TextTable
from nrbias_cli.report.summary.sentences import tally
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED
from nrbias_cli.spec.root import UNADJUSTED

WORST = Selection(badness, "the worst")
_BIAS = cells.difference("bias")


def tally_of(results: Results, rows: Sequence[Row], where: str) -> Iterator[str]:
    rows = sorted(distinct(rows), key=badness)
    if judged := tested(rows):
        text = tally(judged)
        yield f"{capitalized(as_tested(results))}{where}, {text[0].lower()}{text[1:]}"
    if biased := with_verdict(rows, BIASED):
        yield f"The bias is in {named(biased, rows)}."


def starred(row: Row) -> str:
    """The bias, with a star if it is flagged. That goes in front, to keep the digits in line."""
    return f"* {_BIAS(row)}" if row["flagged"] else str(_BIAS(row))


def _gap(row: Row) -> str:
    return str(cells.difference("totals_gap")(row)) if has_gap(row) else ""


def key_to_stars(results: Results, rows: Sequence[Row]) -> str:
    """The opening of the footnote of a table whose bias before weighting is `starred`."""
    has_stars = results.main_scheme != UNADJUSTED and any(r["before"]["flagged"] for r in rows)
    return "* Biased before weighting. " if has_stars else ""


def verdict_columns() -> dict[str, Cell]:
    return {"p": cells.p_value("p_adjusted"), "Verdict": cells.verdict}


def remarks(results: Results, rows: Sequence[Row], with_p: bool = True) -> str:
    """How to read a table of the bias test."""
    said = {
        "The bias of a percentage is in percentage points.": any(r["is_share"] for r in rows),
        f"p is {deciding_p(results)}.": with_p,
        "The two categories of a characteristic are one test.": any(r["mirror"] for r in rows),
    }
    if any(row["scheme"] == results.main_scheme and "item" not in row for row in rows):
        said[f"The weights are those {as_tested(results)}."] = bool(left_out(results))
    elif any(row.get("judged_at_step", -1) >= 0 for row in rows):
        said["The weights are those that the tests go by, without their known factor."] = True
    return " ".join(text for text, applies in said.items() if applies)


def main_columns(results: Results, scheme: str) -> Columns:
    """The bias, the relative bias and their test, both before weighting and under a scheme."""
    whole = {capitalized(full_sample(results)): cells.estimate("reference")}
    test = {"Bias": _BIAS, "Relative bias (%)": cells.relative, **verdict_columns()}
    if scheme == UNADJUSTED:
        return whole | {"Respondents": cells.estimate("estimate")} | test
    before = {"Estimate": cells.estimate("estimate"), **test, "Bias": starred}
    del before["Verdict"]
    test = {"Bias": _BIAS, "From outside totals": _gap} | test
    return {
        **whole,
        **{("Before weighting", h): cells.of_other("before", cell) for h, cell in before.items()},
        **{(opening(results, scheme), header): cell for header, cell in test.items()},
    }


def main_footnote(results: Results, rows: Sequence[Row]) -> str:
    return (
        key_to_stars(results, rows)
        + f"The relative bias is a percentage of the size of the {full_sample(results)}'s figure. "
        + remarks(results, rows)
    )


def before_and_after(results: Results, scheme: str = "") -> str:
    if (scheme := scheme or results.main_scheme) == UNADJUSTED:
        return under_scheme(results)
    if scheme == results.main_scheme:
        return "before and after weighting"
    return f"before weighting and {under_scheme(results, scheme)}"


def tables_of(results: Results, scheme: str) -> Iterator[TextTable]:
    """The whole sample's bias before weighting and under a scheme: a table for each statistic."""
    every, statistics = after_weighting(results, scheme, by=""), results.spec.test.statistic
    for statistic in statistics:
        rows = [row for row in every if row["statistic"] == statistic]
        what = "" if statistics == ["mean"] else f": {statistic_name(statistic)}s"
        yield exhibit(
            f"The respondents against the {full_sample(results)}, "
            f"{before_and_after(results, scheme)}{what}",
            "bias",
            rows,
            {"Characteristic": level_or_variable, **main_columns(results, scheme)},
            footnote=main_footnote(results, rows),
            heading=variable_heading,
            keep=WORST,
        )
