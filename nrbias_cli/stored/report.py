"""What a comparison of stored runs says: its findings, and the document of its report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from nrbias_cli.common.labels import Labels
from nrbias_cli.common.words import capitalized, listed
from nrbias_cli.report.content.differences import METHOD, Compared
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.figures import unscaled_value
from nrbias_cli.report.content.rows import described
from nrbias_cli.report.content.wording import row_label
from nrbias_cli.report.document import (
    Block,
    Bullets,
    Document,
    Figure,
    Gallery,
    Lead,
    LinePlot,
    Series,
    TextTable,
    document,
    section,
)
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import ADJUSTED, UNADJUSTED
from nrbias_cli.stored.comparison import RunsCompared
from nrbias_cli.stored.runs import Estimate

TITLE = "Nonresponse bias: runs compared"
_INDEPENDENT = (
    "The runs are taken to be independent samples. If they overlap, as a panel's waves do, that "
    "usually makes the tests conservative."
)
_MOST_FIGURES = 120
"""The most small figures for one scheme. Flagged estimates and the whole sample's come first."""


def _worded(comparison: RunsCompared) -> Compared:
    titles = {row["variable"]: row["variable_label"] for row in comparison.estimates.values()}
    given = {name: words for run in comparison.runs for name, words in run.labels.items()}
    return Compared(comparison.tables, comparison.options, Labels.of(titles, given))


def _under(scheme: str, labels: Labels) -> str:
    usual = {UNADJUSTED: "without adjustment", ADJUSTED: "after weighting"}
    return usual.get(scheme, f"with the scheme {labels.quoted(scheme)}")


def findings(comparison: RunsCompared) -> list[str]:
    """The summary's paragraphs: one for each scheme that counts, and then the rest."""
    worded = _worded(comparison)
    parts = [
        *(
            worded.bias_findings(s, capitalized(_under(s, worded.labels)))
            for s in comparison.schemes
        ),
        worded.response_findings(),
        [f"The baseline is the run “{comparison.runs[0].name}”.", _INDEPENDENT],
    ]
    return list(filter(None, map(" ".join, parts)))


def runs_report(comparison: RunsCompared, created: str) -> Document:
    worded, (lead, *rest) = _worded(comparison), findings(comparison)
    of_all = (row["scheme"] for row in comparison.estimates.values())
    bias = []
    for scheme in dict.fromkeys([*comparison.schemes, *of_all]):
        under = _under(scheme, worded.labels)
        blocks: list[Block] = [
            worded.bias_table(scheme, under),
            _gallery(comparison, worded, scheme, under),
        ]
        bias.append(section(f"Bias {under}", blocks))
    runs = [[run.name, str(run.folder), run.release, run.created] for run in comparison.runs]
    sections = [
        section("Summary", [Lead([lead]), *rest]),
        section("Warnings", [Bullets([capitalized(text) for text in comparison.warnings])]),
        section("Response", worded.response_tables()),
        *bias,
        section("Estimates that only some runs have", [_in_some_runs(comparison, worded.labels)]),
        section("Methods", _methods(comparison)),
        section("The runs", [TextTable(["Run", "Folder", "Release", "Created"], runs, 4)]),
    ]
    names = listed([run.name for run in comparison.runs])
    return document(TITLE, f"{names}, compared on {created[:10]}", sections)


def _gallery(comparison: RunsCompared, worded: Compared, scheme: str, under: str) -> Gallery:
    flagged = {
        (scheme, row["variable"], row["level"], row["by"], row["domain"], row["statistic"])
        for row in worded.bias_rows(scheme)
        if row["flagged"]
    }
    estimates = [
        estimate
        for estimate, row in comparison.estimates.items()
        if row["scheme"] == scheme and _has_figure(comparison, estimate)
    ]
    estimates.sort(key=lambda e: (e not in flagged, bool(comparison.estimates[e]["by"])))
    footnote = "The band joins the intervals that the runs gave. The dashed line is no bias."
    if len(estimates) > _MOST_FIGURES:
        footnote += f" {_MOST_FIGURES} of {len(estimates):,} estimates are drawn."
    figures = [
        _figure(comparison, estimate, worded.labels) for estimate in estimates[:_MOST_FIGURES]
    ]
    return Gallery(figures, f"Each bias {under}, over the runs", footnote)


def _has_figure(comparison: RunsCompared, estimate: Estimate) -> bool:
    rows = (run.biases[estimate] for run in comparison.runs if estimate in run.biases)
    return any(math.isfinite(row["bias"]) for row in rows)


def _figure(comparison: RunsCompared, estimate: Estimate, labels: Labels) -> Figure:
    shown, runs = described(dict(comparison.estimates[estimate]), labels), comparison.runs

    def values(name: str) -> Sequence[float]:
        return [
            unscaled_value(shown | run.biases[estimate], name)
            if estimate in run.biases
            else math.nan
            for run in runs
        ]

    series = Series("", range(len(runs)), values("bias"), values("ci_low"), values("ci_high"))
    y_label = "Bias in points" if shown["is_share"] else "Bias"
    text = f"The bias in {row_label(shown)} in each run, with its interval."
    plot = LinePlot([series], "Run", y_label, text, 0.0, "", [r.name for r in runs], small=True)
    return Figure(row_label(shown), plot)


def _in_some_runs(comparison: RunsCompared, labels: Labels) -> TextTable:
    rows: list[Row] = []
    for estimate, row in comparison.estimates.items():
        if lacking := [run.name for run in comparison.runs if estimate not in run.biases]:
            rows.append(described(row | {"lacking": listed(lacking), "note": ""}, labels))
    return exhibit(
        "Estimates that are missing from some runs",
        "bias_differences",
        rows,
        {"Estimate": row_label, "Missing from": lambda row: row["lacking"]},
        labels=2,
        heading=lambda row: capitalized(_under(row["scheme"], labels)),
    )


def _methods(comparison: RunsCompared) -> Iterator[str]:
    yield f"{METHOD} The degrees of freedom are Satterthwaite's. {_INDEPENDENT}"
    yield (
        "A difference may come from a change in the weighting or in a variable's definition, as "
        "well as from one in who responded."
    )
