"""The models of response behind the weights, and how they were chosen."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

from nrbias_cli.common.words import capitalized, counted, listed
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import MOST_ROWS, SMALLEST_P, exhibit
from nrbias_cli.report.content.figures import decimals_for
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import units
from nrbias_cli.report.document import Block, TextTable
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

PURPOSE = (
    "The weighting was fitted to the data, by looking for the characteristics that go with "
    "response."
)
_MOST_DECIMALS = 8
_CONDITION = re.compile(r"(^| and )((?:(?! and ).)+?)(?= (?:in \[|[<>]=? |is ))")
"""Finds the variable with which each condition of a tree's rule begins."""
_CATEGORIES = re.compile(r" in \[(.*?)\](?=; |$)")


def _rule(row: Row) -> str:
    """A tree's rule for a cell, with labels: `Dwelling: House; Age <= 40`."""
    heading = row["labels"].heading
    text = _CONDITION.sub(lambda part: ("; " if part[1] else "") + heading(part[2]), row["rule"])
    return _CATEGORIES.sub(r": \1", text)


def tree_table(results: Results, most: int = MOST_ROWS) -> TextTable:
    return exhibit(
        "Weighting cells grown as a classification tree",
        "tree_cells",
        rows_of(results, "tree_cells"),
        {
            "Cell": _rule,
            capitalized(units(results)): cells.count("n"),
            "Respondents": cells.count("n_respondents"),
            "Response rate (%)": cells.rate("response_rate"),
        },
        heading=cells.step_heading,
        most=most,
    )


def blocks(results: Results) -> Iterator[Block]:
    yield tree_table(results)
    rows = rows_of(results, "response_coefficients")
    errors = [row["se"] for row in rows if row["se"] > 0]
    decimals = min(max(decimals_for(min(errors, default=1), 2), 2), _MOST_DECIMALS)
    scales = listed(list(dict.fromkeys(row["scale"] for row in rows if row["scale"])))
    yield exhibit(
        "The coefficients of each model of response",
        "response_coefficients",
        rows,
        {
            "Term": cells.term,
            "Coefficient": cells.fixed("estimate", decimals),
            "Standard error": cells.fixed("se", decimals),
            "t": cells.fixed("t", 2),
            "p": cells.p_value(),
        },
        footnote="A positive coefficient goes with more response. The model is linear in "
        f"{scales}, for the propensity p. A category is compared with the one of its term that is "
        "not listed. The p-values are not corrected for multiple comparisons.",
        heading=cells.step_heading,
        keep=SMALLEST_P,
    )


def technical(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Wald tests of the terms in each model of response",
        "response_model",
        rows_of(results, "response_model"),
        {"Term": cells.term, **cells.F_TEST},
        heading=cells.step_heading,
        keep=SMALLEST_P,
    )
    yield exhibit(
        "Stepwise selection of the terms",
        "model_selection",
        rows_of(results, "model_selection"),
        {
            "Round": lambda row: f"{row['round']}. {capitalized(row['action'])}",
            "Term": cells.term,
            **cells.F_TEST,
        },
        labels=2,
        heading=cells.step_heading,
    )


def findings(results: Results) -> Iterator[str]:
    selecting = {(row["scheme"], row["step"]): None for row in results.rows("model_selection")}
    for scheme, step in selecting:
        terms = [row["term"] for row in results.rows("response_model", scheme=scheme, step=step)]
        yield (
            f"The model of response in step {step} of the scheme {results.labels.quoted(scheme)} "
            f"selected {results.labels.listed(terms) or 'no term'}."
        )
    trees = Counter((row["scheme"], row["step"]) for row in results.rows("tree_cells"))
    for (scheme, step), leaves in trees.items():
        yield (
            f"The tree in step {step} of the scheme {results.labels.quoted(scheme)} divided the "
            "sample "
            f"into {counted(leaves, 'cell')}."
        )
