"""Estimates against figures from an outside source."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.exhibits import (
    SMALLEST_P,
    exhibit,
    level_or_variable,
    variable_heading,
)
from nrbias_cli.report.content.figures import estimate_text
from nrbias_cli.report.content.rows import (
    is_suppressed,
    pair_with,
    rows_of,
    significant,
    size_of_t,
    stated,
    trusted,
)
from nrbias_cli.report.content.wording import (
    corrected_text,
    named,
    opening,
    scheme_heading,
    some_of,
    subject,
    t_test_note,
    under_scheme,
    variable_label,
)
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import UNADJUSTED

PURPOSE = (
    "Some estimates can be checked against figures from another source. A difference may be "
    "nonresponse bias, but it may also come from who is covered or from how a question is asked."
)


def blocks(results: Results) -> Iterator[Block]:
    rows = rows_of(results, "benchmarks", scheme=results.main_scheme)
    if results.main_scheme != UNADJUSTED:
        pair_with(rows, "before", rows_of(results, "benchmarks", scheme=UNADJUSTED))
    yield exhibit(
        "Estimates against outside benchmarks",
        "benchmarks",
        rows,
        {
            "Characteristic": level_or_variable,
            "Benchmark": cells.estimate("benchmark"),
            "Before weighting": cells.of_other("before", cells.estimate("estimate")),
            (opening(results), "Estimate"): cells.estimate("estimate"),
            **{(opening(results), name): cell for name, cell in cells.t_test(results).items()},
        },
        footnote=t_test_note(results),
        heading=variable_heading,
        keep=SMALLEST_P,
    )


def technical(results: Results) -> Iterator[Block]:
    yield exhibit(
        "Rao-Scott tests of fit to the benchmark distributions",
        "benchmark_fit",
        rows_of(results, "benchmark_fit"),
        {"Weights": lambda row: scheme_heading(results, row["scheme"]), **cells.F_TEST},
        heading=variable_label,
        keep=SMALLEST_P,
    )


def _against_benchmark(row: Row) -> str:
    return (
        f"{subject(row)} is {estimate_text(row)}, against a benchmark of "
        f"{estimate_text(row, 'benchmark')}."
    )


def findings(results: Results) -> Iterator[str]:
    every = rows_of(results, "benchmarks", scheme=results.main_scheme, mirror=False)
    if tested := trusted(every):
        differing = significant(results, tested)
        verb, whose = (
            ("differ", "their benchmarks") if differing[1:] else ("differs", "its benchmark")
        )
        count = some_of(len(differing), len(tested))
        text = f"{opening(results)}, {count} tested {verb} significantly from {whose}"
        if len(differing) == 1:
            yield f"{text}: {_against_benchmark(differing[0])}"
        elif differing:
            yield f"{text}: {named(differing, every)}."
            yield f"Most clearly, {_against_benchmark(differing[0])}"
        elif tested[1:]:
            yield f"{text}."
        else:
            yield (
                f"{opening(results)}, {_against_benchmark(tested[0])} The difference is not "
                "significant."
            )
    shown = [row for row in every if not is_suppressed(row)]
    if untested := [row for row in shown if row["too_few"] or math.isnan(row["p_value"])]:
        untested.sort(key=size_of_t, reverse=True)
        yield (
            f"No trustworthy test against the benchmark can be given for {named(untested, every)} "
            f"{under_scheme(results)}."
        )
        yield from (
            capitalized(_against_benchmark(row)) for row in stated(untested, "estimate")[:1]
        )


def methods(results: Results) -> Iterator[str]:
    if "benchmarks" in results.tables:
        yield (
            "Estimates were compared with external benchmarks by t tests that add the benchmark's "
            f"variance, with p-values {corrected_text(results.spec.test)}."
        )
