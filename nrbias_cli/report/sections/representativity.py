"""How representative the response is."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import Selection, exhibit
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import corrected_text, level_text, variable_label
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results

PURPOSE = (
    "The R-indicator sums up how evenly the sample responded. It is 1 if all were "
    "equally likely to respond, and falls towards 0 as they differ."
)
_INDICATORS = {
    "r_indicator": "R-indicator",
    "adjusted_r_indicator": "R-indicator, net of chance",
    "cv": "Coefficient of variation of the propensities",
    "mean_propensity": "Mean propensity to respond",
}
_MOST_VARIABLES = 6
_LARGEST = Selection(
    lambda row: 0 if math.isnan(row["unconditional"]) else -abs(row["unconditional"]),
    "those furthest from zero",
)


def blocks(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Indicators of representative response",
        "representativity",
        rows_of(results, "representativity"),
        {
            "Indicator": lambda row: _INDICATORS.get(row["indicator"], str(row["indicator"])),
            "Estimate": cells.fixed("estimate", 3),
            "Standard error": cells.fixed("se", 3),
        },
    )


def technical(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Partial R-indicators",
        "partial_indicators",
        rows_of(results, "partial_indicators"),
        {
            "Characteristic": lambda row: level_text(row) or "As a whole",
            "Unconditional": cells.fixed("unconditional", 4),
            "Conditional": cells.fixed("conditional", 4),
            "Unconditional, net of chance": cells.fixed("adjusted_unconditional", 4),
            "p": cells.p_value("p_adjusted"),
        },
        footnote="Further from zero is less representative, and a negative category is "
        f"under-represented. p tests independence from response, "
        f"{corrected_text(results.spec.test)}.",
        heading=variable_label,
        keep=_LARGEST,
    )


def findings(results: Results) -> Iterator[str]:
    values = {row["indicator"]: row["estimate"] for row in results.rows("representativity")}
    if math.isnan(values.get("r_indicator", math.nan)):
        return
    yield (
        f"The R-indicator is {values['r_indicator']:.3f}, or {values['adjusted_r_indicator']:.3f} "
        "net of chance."
    )
    tested = results.rows("partial_indicators", level="", note="")
    if related := [row for row in tested if row["p_adjusted"] < results.spec.test.alpha]:
        related.sort(key=lambda row: -row["adjusted_unconditional"])
        names = results.labels.listed([row["variable"] for row in related], _MOST_VARIABLES)
        order = ", in falling order of importance" if len(related) > 1 else ""
        yield f"Response varies with {names}{order}."
    elif tested:
        names = results.labels.listed([row["variable"] for row in tested], _MOST_VARIABLES)
        yield f"No variation of response beyond chance was detected for {names}."


def methods(results: Results) -> Iterator[str]:
    if "representativity" in results.tables:
        yield "Representativity was measured by R-indicators (Schouten, Cobben and Bethlehem 2009)."
