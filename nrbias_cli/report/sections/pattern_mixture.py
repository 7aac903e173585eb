"""Estimates for a range of assumptions about how much response depends on the outcome itself."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import by_estimate, curve_figure, curves, exhibit
from nrbias_cli.report.content.figures import estimate_text, unscaled_value
from nrbias_cli.report.content.rows import rows_of, stated
from nrbias_cli.report.content.wording import MOST_NAMED, estimate_label, named, row_label, subject
from nrbias_cli.report.document import Block, Figure
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import WEAK_PROXY

PURPOSE = (
    "An outcome can be predicted from what is known of the whole sample. The better this "
    "prediction, or proxy, the more narrowly it bounds the outcome's bias, even if response "
    "depends on the outcome itself."
)
_DEPENDS_ON = {"0": "Proxy", "1": "Both", "inf": "Outcome"}
"""What response depends on, by the model's lambda."""


def _depends_on(row: Row) -> str:
    return _DEPENDS_ON[row["lambda"]]


def _mixture(rows: list[Row]) -> Figure:
    points = ", ".join(f"{_depends_on(r).lower()} {estimate_text(r) or 'none'}" for r in rows)
    text = f"{estimate_label(rows[0])}, by what response depends on: {points}."
    columns = ("estimate", "ci_low", "ci_high")
    names, mean = list(map(_depends_on, rows)), unscaled_value(rows[0], "respondent_mean")
    return curve_figure(rows, columns, "Response depends on", names, mean, text)


def _estimates(results: Results) -> list[list[Row]]:
    return by_estimate(rows_of(results, "pattern_mixture"))


def blocks(results: Results) -> Iterator[Block]:
    yield curves(
        "Outcomes, by what response is assumed to depend on",
        [
            curve
            for curve in _estimates(results)
            if stated(curve, "estimate") and curve[0]["note"] != WEAK_PROXY
        ],
        _mixture,
        f"Bands are {cells.confidence(results)} intervals, and the dashed line is the respondents' "
        "mean before weighting.",
    )


def technical(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Proxy pattern-mixture estimates",
        "pattern_mixture",
        rows_of(results, "pattern_mixture"),
        {
            "Response depends on": lambda row: (
                f"{_depends_on(row)} (λ = {row['lambda'].replace('inf', '∞')})"
            ),
            "Respondents' mean": cells.estimate("respondent_mean"),
            "Estimate": cells.estimate("estimate"),
            f"{cells.confidence(results)} interval": cells.between(),
            "Correlation with proxy": cells.fixed("correlation", 2),
        },
        heading=row_label,
    )


def findings(results: Results) -> Iterator[str]:
    every = _estimates(results)
    weak = [curve[0] for curve in every if curve[0]["note"] == WEAK_PROXY]
    told: dict[str, list[Row]] = {}
    for curve in every:
        if curve[0]["note"] != WEAK_PROXY and not math.isnan(
            curve[0]["estimate"] + curve[-1]["estimate"]
        ):
            told.setdefault(curve[0]["variable"], curve)
    for place, (first, *_, last) in enumerate(list(told.values())[:MOST_NAMED]):
        what = f"By the pattern-mixture model, {subject(first)}"
        other_end = estimate_text(first | {"estimate": last["estimate"]})
        yield (
            f"{capitalized(subject(first)) if place else what} is {estimate_text(first)} if "
            f"response depends only on what is known of the whole sample, and {other_end} if only "
            f"on the outcome itself (correlation with its prediction: {first['correlation']:.2f})."
        )
    if weak:
        names = named(weak, [curve[0] for curve in every])
        yield f"The proxy is too weak to bound the bias in {names}."


def methods(results: Results) -> Iterator[str]:
    if "pattern_mixture" in results.tables:
        yield (
            "Proxy pattern-mixture estimates follow Andridge and Little: 2011 for means, and 2020 "
            "for shares. They use the full sample's weights."
        )
