"""The outcomes' bias, as far as their predictors can see it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import percent
from nrbias_cli.report.content import cells
from nrbias_cli.report.content.bias_rows import badness, has_gap, net_of_gap, tested, with_verdict
from nrbias_cli.report.content.bias_tables import WORST, remarks
from nrbias_cli.report.content.exhibits import MOST_ROWS, exhibit
from nrbias_cli.report.content.figures import estimate_text, too_high_or_low
from nrbias_cli.report.content.rows import rows_of, stated
from nrbias_cli.report.content.wording import (
    as_tested,
    domain_label,
    full_sample,
    named,
    row_label,
    subject,
)
from nrbias_cli.report.document import Block, TextTable
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, INCONCLUSIVE, SMALL


def purpose(results: Results) -> str:
    predictors = _predictors(results)
    return (
        "An outcome is known for respondents alone, so its bias cannot be measured. But a part of "
        f"it can be predicted from characteristics that are known for the {full_sample(results)}"
        f"{f' (here {predictors})' if predictors else ''}, and the bias of that part can. It is "
        "not the outcome's whole bias: the part that they do not explain may be biased in either "
        "direction."
    )


def _predictors(results: Results) -> str:
    rows = results.rows("outcome_predictors", "predictor", scheme=results.main_scheme)
    return results.labels.listed(dict.fromkeys(row["predictor"] for row in rows))


def _rows(results: Results) -> list[Row]:
    return rows_of(results, "outcome_bias", scheme=results.main_scheme, mirror=False)


def findings(results: Results) -> Iterator[str]:
    if rows := tested(_rows(results)):
        yield from seen(results, rows)


def seen(results: Results, every: Sequence[Row]) -> Iterator[str]:
    """What the tests of some outcomes show."""
    rows = sorted(every, key=badness)
    if biased := sorted(with_verdict(rows, BIASED), key=lambda row: bool(row["by"])):
        yield from _of_worst(results, biased[0])
        if biased[1:]:
            yield f"They also show a bias in {named(biased[1:], every)}."
        return
    # Subgroups are mostly inconclusive, and have their verdicts in the table.
    whole = [row for row in rows if not row["by"]]
    where = "In the sample as a whole, the" if whole and len(whole) < len(rows) else "The"
    rows = every = whole or rows
    clauses = {SMALL: "is small in", INCONCLUSIVE: "is not settled for"}
    said = [
        f"{clause} {named(with_verdict(rows, verdict), every)}"
        for verdict, clause in clauses.items()
        if with_verdict(rows, verdict)
    ]
    most = percent(max((row["r_squared"] for row in stated(rows, "r_squared")), default=0))
    yield (
        f"{where} part of the outcomes' bias that the characteristics known for the "
        f"{full_sample(results)} can show {', and '.join(said)}."
    )
    yield (
        "Those characteristics explain "
        f"{f'at most {most} of an' if rows[1:] else f'{most} of the'} outcome's "
        "variance, and the bias in the rest is unknown."
    )


def _of_worst(results: Results, row: Row) -> Iterator[str]:
    opening = f"As far as the characteristics known for the {full_sample(results)} can show"
    apart = ", apart from the gap to the outside totals" if has_gap(row) else ""
    yield (
        f"{opening}, {subject(row)} is {too_high_or_low(net_of_gap(row))} {as_tested(results)}"
        f"{apart}: it is {estimate_text(row)}, and would be {estimate_text(row, 'corrected')} if "
        "corrected."
    )
    if row["main_predictor"]:
        yield f"The largest part of that comes from {results.labels(row['main_predictor'])}."
    yield (
        f"Those characteristics explain {percent(row['r_squared'])} of this outcome's variance, "
        "and the bias in the rest is unknown."
    )


def _table(results: Results, rows: Sequence[Row], most: int, is_brief: bool) -> TextTable:
    in_full = {
        f"{cells.confidence(results)} interval": cells.between(
            "guarded_low", "guarded_high", signed=True
        ),
        "Gap from outside totals": cells.difference("totals_gap"),
    }
    return exhibit(
        "The outcomes' bias, as far as their predictors can see it",
        "outcome_bias",
        rows,
        {
            "Outcome": lambda row: row_label(row, with_domain=False),
            "Main predictor": lambda row: (
                "" if is_brief else results.labels.heading(row["main_predictor"])
            ),
            **({} if is_brief else {"Estimate": cells.estimate("estimate")}),
            "Bias seen": cells.difference("bias"),
            **({} if is_brief else in_full),
            "Corrected": cells.estimate("corrected"),
            "Explained (%)": cells.rate("r_squared"),
            "Verdict": cells.verdict,
        },
        labels=2,
        footnote="A verdict is about the part of an outcome that is explained, and no more."
        + ("" if is_brief else f" {remarks(results, rows, with_p=False)}"),
        heading=domain_label,
        keep=WORST,
        most=most,
        with_notes=not is_brief,
    )


def brief_table(results: Results, most: int) -> TextTable:
    """The console's table, which is empty if there is no verdict to show."""
    rows = [row for row in _rows(results) if not row["by"]]
    return _table(results, rows if tested(rows) else [], most, is_brief=True)


def blocks(results: Results) -> Iterator[Block]:
    yield _table(results, _rows(results), MOST_ROWS, is_brief=False)


def methods(results: Results) -> Iterator[str]:
    if predictors := _predictors(results):
        yield (
            f"Each outcome was regressed on {predictors} among the respondents who have it, with "
            "their weights. Its prediction was tested like any characteristic, with the variance "
            "of the regression's coefficients added. The corrected estimate is the estimate less "
            "that bias, and the tolerance is measured on the outcome itself."
        )
