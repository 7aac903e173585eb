"""The summary's sentences on the bias that remains, and on what could not be settled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content.bias_rows import (
    exceeds_tolerance,
    has_gap,
    net_of_gap,
    short_of_flag,
    tested,
    with_note,
    with_verdict,
)
from nrbias_cli.report.content.figures import amount_text, estimate_text, too_high_or_low
from nrbias_cli.report.content.wording import full_sample, named, opening, sentence, subject
from nrbias_cli.report.summary.sentences import Detail
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import UNADJUSTED

_MOST_DESCRIBED = 3
"""So many biases of the whole sample get a sentence of their own, and then a subgroup's."""
_MOST_DIGITS = 6
"""Two figures that differ only later are as good as equal."""


def remaining(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """`rows` are the main scheme's distinct tests, the worst first."""
    biased = with_verdict(rows, verdicts.BIASED)
    overall = [row for row in biased if not row["by"]][:_MOST_DESCRIBED]
    in_subgroups = [row for row in biased if row["by"]][: max(_MOST_DESCRIBED - len(overall), 1)]
    for place, row in enumerate(told := [*overall, *in_subgroups]):
        text = (
            f"{subject(row)} is {too_high_or_low(row)}: {estimate_text(row)}, against "
            f"{estimate_text(row, 'reference')} in the {full_sample(results)}."
        )
        yield capitalized(text) if place else f"{opening(results)}, {text}"
        if has_gap(row):
            yield without_gap(row, "it")
        if results.main_scheme != UNADJUSTED and abs(row["before"]["bias"]) > 0:
            earlier = too_high_or_low(row["before"])
            is_same = earlier == too_high_or_low(row)
            yield Detail(
                "The weighting made no difference to it."
                if is_same
                else f"Before weighting it was {earlier}."
            )
    if others := [row for row in biased if not any(row is own for own in told)]:
        yield f"Bias was also found in {named(others, rows)}."
    if slight := [r for r in biased if r["bias_bound"] <= r["tolerance"] and not has_gap(r)]:
        yield f"The bias in {named(slight, rows)} is significant, but within the tolerance."


def without_gap(row: Row, what: str) -> str:
    return (
        "Without the gap between the full sample and the outside totals that the weighting uses, "
        f"{what} would be {too_high_or_low(net_of_gap(row))}."
    )


def unsettled(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """`rows` are as for `remaining`."""
    yield from _not_flagged(results, rows)
    yield from _cautions(results, rows)
    yield from _not_tested(rows)


def _not_flagged(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    unflagged = short_of_flag(results, rows)
    beyond = [row for row in unflagged if exceeds_tolerance(row)]
    within = [row for row in unflagged if not exceeds_tolerance(row)]
    for own, size in ((beyond, " and above the tolerance"), (within, "")):
        if own:
            yield (
                f"The difference in {named(own, rows)} is significant{size}, but falls short of "
                "the further conditions that were set for calling an estimate biased."
            )
            yield f"{capitalized(subject(own[0]))} is {too_high_or_low(own[0])}."
    of_totals = with_note(rows, verdicts.MOSTLY_TOTALS)
    hidden = [row for row in with_note(rows, verdicts.HIDDEN_BY_TOTALS) if not row["flagged"]]
    if of_totals:
        yield (
            f"The difference in {named(of_totals, rows)} is significant, but not once the gap "
            "between the full sample and the outside totals that the weighting uses is taken out."
        )
    if hidden:
        yield (
            f"The test is inconclusive for {named(hidden, rows)}, since the outside totals may "
            "hide a bias that is not small."
        )
        yield without_gap(hidden[0], subject(hidden[0]) if hidden[1:] else "it")
    told = {id(row) for row in [*beyond, *of_totals, *hidden]}
    if open_ := [r for r in with_verdict(rows, verdicts.INCONCLUSIVE) if id(r) not in told]:
        yield (
            f"The test is{' also' * bool(hidden)} inconclusive for {named(open_, rows)}: the data "
            "neither establish a bias nor rule out one that matters."
        )
        yield _bound(open_[0], f"The bias in {subject(open_[0])}" if open_[1:] else "The bias")


def _bound(row: Row, what: str) -> str:
    for digits in range(2, _MOST_DIGITS):
        bound, tolerance = (amount_text(row, n, digits) for n in ("bias_bound", "tolerance"))
        if bound != tolerance:
            break
    return f"{what} may be as large as {bound}, where the tolerance is {tolerance}."


def _cautions(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    for verdict in (verdicts.SMALL, *[verdicts.BIASED] * (not results.is_guarded)):
        if few := [row for row in with_verdict(rows, verdict) if row["too_few"]]:
            yield (
                f"The verdict “{verdict}” rests on few cases, and is less sure, for "
                f"{named(few, rows)}."
            )
    for note in (verdicts.ONLY_THE_SHARE, verdicts.ONLY_THE_QUANTILE):
        if tied := with_note(tested(rows), note):
            yield f"For {named(tied)}, {note}."
    yield from guarded(rows)
    if tested(rows) and any(step.is_held_fixed for step in results.schemes[results.main_scheme]):
        yield (
            "The weights came ready-made, and their adjustment is held fixed in the tests, so "
            "these verdicts may be wrong."
        )


def guarded(rows: Sequence[Row]) -> Iterator[str]:
    if withheld := [row for row in rows if row["withheld"]]:
        yield (
            f"The usual t test would find bias in {named(withheld, rows)}, but it overstates the "
            "evidence in these data, so a guard against false alarms withheld that finding."
        )


def _not_tested(rows: Sequence[Row]) -> Iterator[str]:
    by_note: dict[str, list[Row]] = {}
    for row in rows:
        if row["verdict"] in (verdicts.FIXED, verdicts.UNTESTED):
            by_note.setdefault(row["note"], []).append(row)
    for note, own in by_note.items():
        if note in (verdicts.FIXED_BY_WEIGHTING, verdicts.FIXED_BY_TOTALS, verdicts.SUPPRESSED):
            continue
        if own[0]["verdict"] == verdicts.FIXED:
            yield f"There is nothing to test in {named(own, rows)}: {note}."
        else:
            yield f"No verdict can be given for {named(own, rows)}. {sentence(note)}"
