"""The steps of the weighting, the weights that they gave, and their cells and targets."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.common.labels import in_quotes
from nrbias_cli.common.words import capitalized, figure
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import Selection, exhibit
from nrbias_cli.report.content.rows import in_report_order, rows_of, stated
from nrbias_cli.report.content.wording import cell_label, full_sample, under_scheme, units
from nrbias_cli.report.document import Block, Bullets, Figure, Gallery, HistogramPlot
from nrbias_cli.results.columns import REFERENCE
from nrbias_cli.results.results import Histogram, Results, StepTaken
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import UNADJUSTED

_AXES = {
    "weights": ("Weight", "Respondents"),
    "fitted propensities": ("Fitted probability of response", "Sample"),
    "implied propensities": ("Implied probability of response", "Respondents"),
}
_LARGEST_FACTORS = Selection(
    lambda row: 0 if math.isnan(row["factor"]) else -row["factor"], "those with the largest factors"
)
_LARGEST_MISSES = Selection(
    lambda row: 0 if math.isnan(row["relative_miss"]) else -round(abs(row["relative_miss"]), 4),
    "those furthest from their targets",
)


def purpose(results: Results) -> str:
    if results.main_scheme == UNADJUSTED:
        return "No weighting for nonresponse was applied, beyond the same factor for everyone."
    if not (results.spec.response or results.spec.reference):
        return (
            f"Weighting gives the {units(results)} the shares of the population that they stand "
            "for."
        )
    return (
        "Weighting gives more weight to the kinds of respondent that are under-represented, so "
        f"that the respondents resemble the {full_sample(results)}."
    )


def step_text(step: StepTaken) -> str:
    return step.description + (f", for the stage {in_quotes(step.stage)}" if step.stage else "")


def _design_effect(results: Results) -> Iterator[str]:
    before, after = (
        stated(results.rows("weights_summary", scheme=name)[-1:], "design_effect")
        for name in (UNADJUSTED, results.main_scheme)
    )
    for row in after:
        earlier = ""
        if before and results.main_scheme != UNADJUSTED:
            earlier = f", against {before[0]['design_effect']:.2f} before weighting"
        yield (
            "Unequal weights make estimates less precise. By Kish's approximation, the final "
            f"weights multiply a variance by {row['design_effect']:.2f}{earlier}."
        )


def _whose(results: Results, row: Row) -> str:
    if row["scheme"] == REFERENCE:
        return "The survey's own weights" if results.spec.reference else "Full sample"
    return f"Respondents, scheme {results.labels.quoted(row['scheme'])}"


def _method(row: Row) -> str:
    method = capitalized(row["method"].replace("_", " "))
    return f"{row['step']}. {method}" if row["step"] else "Base weights"


def blocks(results: Results) -> Iterator[Block | str]:
    if results.main_scheme != UNADJUSTED:
        steps = [*results.reference_steps, *results.schemes[results.main_scheme]]
        if len(steps) == 1:
            yield f"The final weights were made by {step_text(steps[0])}."
        elif steps:
            yield "The final weights were made by these steps, in order:"
            yield Bullets([f"{capitalized(step_text(step))}." for step in steps])
    yield from _design_effect(results)
    yield exhibit(
        "The weights after each step",
        "weights_summary",
        rows_of(results, "weights_summary"),
        {
            "Step": _method,
            capitalized(units(results)): cells.count("n"),
            ("Weights", "Sum"): cells.number("sum"),
            ("Weights", "Least"): cells.number("min"),
            ("Weights", "Median"): cells.number("median"),
            ("Weights", "Largest"): cells.number("max"),
            "Design effect": cells.fixed("design_effect", 3),
            ("Factors", "Least"): cells.number("min_factor"),
            ("Factors", "Largest"): cells.number("max_factor"),
        },
        footnote="A step multiplies each weight by a factor. The scheme "
        f"{results.labels.quoted(UNADJUSTED)} gives every respondent the same one.",
        heading=lambda row: _whose(results, row),
    )


def _figure(results: Results, histogram: Histogram) -> Figure:
    caption = f"Weights {under_scheme(results, histogram.scheme)}"
    if histogram.step:
        caption = (
            f"Propensities in step {histogram.step} of {results.labels.quoted(histogram.scheme)}"
        )
    span = ""
    if math.isfinite(histogram.least + histogram.most):
        span = f" from {figure(histogram.least, 3)} to {figure(histogram.most, 3)}"
    x_label, y_label = _AXES[histogram.of]
    text = f"{caption}. A histogram{span}."
    return Figure(caption, HistogramPlot(histogram.edges, histogram.counts, x_label, y_label, text))


def _cells(results: Results) -> Iterator[Row]:
    """The main scheme's cells, each with its `words`."""
    scheme, labels = results.main_scheme, results.labels
    for number, step in enumerate(results.schemes[scheme], 1):
        rows = [r for r in rows_of(results, "cells", scheme=scheme, step=number) if r["cell"]]
        for row in in_report_order(rows, "cell", step.variables, labels):
            names = [row["cell"], *filter(None, row["merged"].split("; "))]
            words = [
                cell_label(labels, step.variables, name)
                if labels.split(step.variables, name)
                else name
                for name in names
            ]
            yield row | {"words": " + ".join(words)}


def technical(results: Results) -> Iterator[Block]:
    scheme, histograms = results.main_scheme, results.histograms
    caption = "The distribution of the weights"
    if any(histogram.step for histogram in histograms):
        caption += ", and of the propensities to respond"
    drawn, schemes = len({histogram.scheme for histogram in histograms}), len(results.schemes)
    footnote = f"{drawn} of {schemes} schemes are drawn." if drawn < schemes else ""
    yield Gallery([_figure(results, histogram) for histogram in histograms], caption, footnote)
    rows = list(_cells(results))
    yield exhibit(
        "The cells of the weighting",
        "cells",
        rows,
        {
            "Cell": cells.text("words"),
            capitalized(units(results)): cells.count("n"),
            "Respondents": cells.count("n_respondents"),
            "Response rate (%)": cells.rate("response_rate"),
            "Factor": cells.fixed("factor", 3),
        },
        footnote="Cells that are joined by + were merged."
        if any(r["merged"] for r in rows)
        else "",
        heading=lambda row: f"Step {row['step']}",
        keep=_LARGEST_FACTORS,
    )
    yield exhibit(
        f"Each target beside the total {under_scheme(results)}",
        "margins",
        rows_of(results, "margins", scheme=scheme),
        {
            "Margin": cells.term,
            ("Total", "Target"): cells.number("target"),
            ("Total", "Final"): cells.number("final"),
            ("Share (%)", "Target"): cells.rate("target_share"),
            ("Share (%)", "Final"): cells.rate("final_share"),
        },
        heading=lambda row: f"Step {row['step']}",
        keep=_LARGEST_MISSES,
    )
