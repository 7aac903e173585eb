"""The summary that NCES asks for: the mean and median relative bias, and the share significant.

The schemes are summed up over the same estimates, or their figures could not be compared.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median

from nrbias_cli.common.words import counted, percent
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import tested
from nrbias_cli.report.content.exhibits import exhibit
from nrbias_cli.report.content.rows import rows_of
from nrbias_cli.report.content.wording import (
    as_tested,
    corrected_text,
    scheme_heading,
    statistic_name,
)
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import UNTESTED
from nrbias_cli.spec.root import UNADJUSTED

PURPOSE = (
    "One way to sum up many estimates is by their relative bias: the size of the bias as a "
    "percentage of the true figure. It is large for rare categories, even by chance."
)


def _is_known(row: Row) -> bool:
    return row["verdict"] != UNTESTED and math.isfinite(row["relative_bias"])


def _sets(results: Results) -> Iterator[tuple[str, dict[str, list[Row]]]]:
    """Sets of the whole sample's estimates, each with its heading and every scheme's rows."""
    statistic = results.spec.test.statistic[0]
    every = {
        scheme: rows_of(results, "bias", scheme=scheme, by="", statistic=statistic)
        for scheme in results.schemes
    }
    every = {scheme: rows for scheme, rows in every.items() if any(map(_is_known, rows))}
    common = [rows for rows in zip(*every.values(), strict=True) if all(map(_is_known, rows))]
    free = [rows for rows in common if len(tested(rows)) == len(rows)]
    sets = {f"Over {counted(len(common), 'estimate')}, counting every category": common}
    if len(free) < len(common):
        sets[f"Over the {len(free):,} of them that no weighting fixes"] = free
    for heading, estimates in sets.items():
        if len(estimates) > 2:
            by_scheme = map(list, zip(*estimates, strict=True))
            yield heading, dict(zip(every, by_scheme, strict=True))


def _summed_up(results: Results, by_scheme: Mapping[str, Sequence[Row]]) -> Iterator[Row]:
    for scheme, rows in by_scheme.items():
        sizes = [abs(row["relative_bias"]) for row in rows]
        significant = [row["p_adjusted"] < results.spec.test.alpha for row in rows]
        figures = {"mean": fmean(sizes), "median": median(sizes), "share": fmean(significant)}
        yield {"scheme": scheme, "is_share": False, "power": 0, **figures}


def findings(results: Results) -> Iterator[str]:
    for heading, by_scheme in _sets(results):
        figures = {row["scheme"]: percent(row["mean"]) for row in _summed_up(results, by_scheme)}
        if (
            results.main_scheme != UNADJUSTED
            and {UNADJUSTED, results.main_scheme} <= figures.keys()
        ):
            yield (
                f"{heading}, the mean relative bias is {figures[UNADJUSTED]} before weighting and "
                f"{figures[results.main_scheme]} {as_tested(results)}."
            )


def blocks(results: Results) -> Iterator[Block]:
    statistics = results.spec.test.statistic
    what = "" if statistics == ["mean"] else f": {statistic_name(statistics[0])}s"
    yield exhibit(
        f"Relative bias in the whole sample, summed up{what}",
        "summary",
        [
            row | {"heading": heading}
            for heading, by_scheme in _sets(results)
            for row in _summed_up(results, by_scheme)
        ],
        {
            "Weights": lambda row: scheme_heading(results, row["scheme"]),
            ("Absolute relative bias (%)", "Mean"): cells.rate("mean"),
            ("Absolute relative bias (%)", "Median"): cells.rate("median"),
            "Significant (%)": cells.rate("share"),
        },
        footnote="The lines under one heading are about the same estimates. Significance is "
        f"{corrected_text(results.spec.test)}.",
        heading=lambda row: row["heading"],
    )
