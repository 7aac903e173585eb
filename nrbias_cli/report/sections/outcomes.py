"""The survey's own estimates under each scheme."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import (
    SMALLEST_P,
    Columns,
    Selection,
    exhibit,
    level_or_variable,
    variable_heading,
)
from nrbias_cli.report.content.figures import estimate_text
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import (
    domain_label,
    leading_schemes,
    row_label,
    scheme_heading,
    subject,
    under_scheme,
)
from nrbias_cli.report.document import Block, TextTable
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import UNADJUSTED

PURPOSE = (
    "These are the estimates that the survey was run for. How far a weighting moves them shows how "
    "much it matters, but not how much bias is left in them."
)
_MOST_SCHEMES = 4
"""The most schemes to show side by side. More columns do not fit a page."""


def _key(scheme: str) -> str:
    return f"under {scheme}"


def _side_by_side(results: Results, **equal: str) -> list[Row]:
    """The main scheme's rows, which hold the other schemes' and the first note that any has."""
    rows = rows_of(results, "estimates", scheme=results.main_scheme, **equal)
    for scheme in leading_schemes(results, _MOST_SCHEMES):
        others = rows_of(results, "estimates", scheme=scheme, **equal)
        for row, other in zip(rows, others, strict=True):
            row[_key(scheme)], row["note"] = other, row["note"] or other["note"]
    return rows


def _move(row: Row) -> float:
    """How far the weighting moves an estimate, in standard errors of the unadjusted one."""
    before = row[_key(UNADJUSTED)]
    move = abs(row["estimate"] - before["estimate"]) / before["se"] if before["se"] > 0 else 0.0
    return 0.0 if math.isnan(move) else round(float(move), 6)


_MOVED_MOST = Selection(lambda row: -_move(row), "those that the weighting moves most")


def _interval(row: Row) -> str | float:
    is_logit = not math.isnan(row["logit_low"]) or (row["is_share"] and row["level"])
    return cells.between(*(("logit_low", "logit_high") if is_logit else ()))(row)


def _estimates(results: Results, most: int) -> Columns:
    """A column of estimates for each scheme. A header that two would share gets their names."""
    names = leading_schemes(results, most)
    headers = [scheme_heading(results, name) for name in names]
    return {
        (header if headers.count(header) == 1 else f"{header} ({name})"): cells.of_other(
            _key(name), cells.with_error()
        )
        for name, header in zip(names, headers, strict=True)
    }


def brief_table(results: Results, most: int) -> TextTable:
    """The console's table of outcomes."""
    return exhibit(
        "Outcomes, with standard errors",
        "estimates",
        _side_by_side(results, by=""),
        {"Outcome": row_label, **_estimates(results, _MOST_SCHEMES - 1)},
        keep=_MOVED_MOST,
        most=most,
        with_notes=False,
    )


def _table(results: Results, rows: list[Row], in_subgroups: bool) -> TextTable:
    remarks = []
    if any(not math.isnan(row["logit_low"]) for row in rows):
        remarks.append("The interval of a percentage is that of its log odds.")
    if len(results.schemes) > _MOST_SCHEMES:
        remarks.append(f"{_MOST_SCHEMES} of {len(results.schemes)} schemes are shown.")
    return exhibit(
        f"Outcomes{' within subgroups' if in_subgroups else ''}, with standard errors",
        "estimates",
        rows,
        {
            "Outcome": (lambda row: row_label(row, False)) if in_subgroups else level_or_variable,
            **_estimates(results, _MOST_SCHEMES),
            f"{cells.confidence(results)} interval {under_scheme(results)}": _interval,
            "Variance from the other survey (%)": lambda row: (
                cells.rate("other_survey_share")(row) if "other_survey_share" in row else ""
            ),
        },
        footnote=" ".join(remarks),
        heading=domain_label if in_subgroups else variable_heading,
        keep=_MOVED_MOST,
    )


def blocks(results: Results) -> Iterator[Block]:
    yield _table(results, _side_by_side(results, by=""), in_subgroups=False)


def technical(results: Results) -> Iterator[Block]:
    if results.spec.test.domain_terms:
        subgroups = [row for row in _side_by_side(results) if row["by"]]
        yield _table(results, subgroups, in_subgroups=True)
    rows = rows_of(results, "comparisons", scheme=results.main_scheme, baseline=UNADJUSTED, by="")
    yield exhibit(
        "The change that the weighting makes to each outcome",
        "comparisons",
        rows,
        {"Outcome": level_or_variable, **cells.t_test(results, "p_value")},
        footnote="These p-values are not corrected for multiple comparisons.",
        heading=variable_heading,
        keep=SMALLEST_P,
    )


def findings(results: Results) -> Iterator[str]:
    rows = _side_by_side(results, by="")
    if results.main_scheme == UNADJUSTED or not any(map(_move, rows)):
        return
    row = max(rows, key=_move)
    before = estimate_text(row | {"estimate": row[_key(UNADJUSTED)]["estimate"]})
    if before != estimate_text(row):
        text = f"The weighting moves {subject(row)} from {before} to {estimate_text(row)}."
        if len(rows) > 1:
            text += " That is the largest change in an outcome, relative to its sampling error."
        yield text
