"""The summary's sentences on what the weighting removed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content.bias_rows import (
    size_in_sds,
    tested,
    weighted_on,
    with_note,
    with_verdict,
)
from nrbias_cli.report.content.figures import amount_text, too_high_or_low
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    full_sample,
    named,
    some_of,
    subject,
    tolerance_text,
)
from nrbias_cli.report.summary.sentences import Detail
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED

_REDUCED_TO = 0.8
"""A bias that keeps more than this share of its size is not said to be reduced."""


def removed(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """`rows` are the main scheme's distinct tests, as `after_weighting` gives them."""
    scheme = results.main_scheme
    if scheme != UNADJUSTED and (before := tested([row["before"] for row in rows])):
        yield f"Before weighting, {_found_in(before)}."
    if results.spec.has_substitutes and scheme != SUBSTITUTED:
        between = results.rows("bias", "verdict", "flagged", scheme=SUBSTITUTED, mirror=False)
        if between := tested(between):
            yield f"With substitutes alone, {_found_in(between)}."
    yield from _small(results, rows)
    if fixed := with_note(rows, verdicts.FIXED_BY_WEIGHTING):
        yield (
            f"The weighting makes the respondents match the {full_sample(results)} exactly in "
            f"{named(fixed, rows)}, which says nothing about bias in anything else."
        )
    if by_totals := with_note(rows, verdicts.FIXED_BY_TOTALS):
        yield (
            f"The weighting sets {named(by_totals, rows)} to totals from outside the survey. Any "
            "difference there is a gap between those totals and the full sample, not nonresponse "
            "bias."
        )


def _found_in(rows: Sequence[Row]) -> str:
    if count := sum(row["flagged"] for row in rows):
        return f"bias was found in {some_of(count, len(rows))} tested"
    if len(rows) == 1:
        return "the one estimate tested was not found to be biased"
    return f"{some_of(0, len(rows))} tested was found to be biased"


def _small(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    if not (small := with_verdict(rows, verdicts.SMALL)):
        return
    reduced = sorted(filter(_was_reduced, small), key=lambda row: -size_in_sds(row["before"]))
    others = [row for row in small if not _was_reduced(row)]
    if reduced:
        names = named(reduced, rows)
        yield f"The weighting reduced the bias in {names}, and what is left is small."
        row = reduced[0]
        what = f"For example, {subject(row)}" if reduced[1:] else capitalized(subject(row))
        yield Detail(
            f"{what} was {too_high_or_low(row['before'])}, and now differs from the "
            f"{full_sample(results)}'s by {amount_text(row, 'bias')}."
        )
    if others:
        yield f"Any bias in {named(others, rows)} is small{' too' * bool(reduced)}."
    yield _meaning_of_small(results)
    if used := weighted_on(results, small):
        names = results.labels.listed(dict.fromkeys(row["variable"] for row in used), MOST_NAMED)
        yield (
            f"The weighting itself uses {names}, so little bias is to be expected there, and that "
            "says nothing about anything else."
        )


def _was_reduced(row: Row) -> bool:
    before = row["before"]
    return bool(before["flagged"] and abs(row["bias"]) < _REDUCED_TO * abs(before["bias"]))


def _meaning_of_small(results: Results) -> str:
    test = results.spec.test
    if isinstance(test.tolerance, dict):
        return "“Small” means shown to be within the tolerance for that characteristic."
    text = f"“Small” means shown to be within {tolerance_text(test)}"
    if test.tolerance >= 1:
        return f"{text}."
    return f"{text} ({50 * test.tolerance:g} percentage points for a share near one half)."
