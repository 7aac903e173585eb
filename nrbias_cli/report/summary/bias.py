"""The summary's sentences on the bias: what was removed, what remains, and what is unsettled.

The `rows` that its functions take are a scheme's distinct tests, the worst first. Those of the main
scheme are as `after_weighting` gives them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content.bias_rows import (
    badness,
    exceeds_tolerance,
    has_gap,
    judged_steps,
    net_of_gap,
    short_of_flag,
    size_in_sds,
    tested,
    weighted_on,
    with_note,
    with_verdict,
)
from nrbias_cli.report.content.figures import amount_text, estimate_text, too_high_or_low
from nrbias_cli.report.content.rows import is_suppressed, rows_of, withheld_verdicts
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    as_tested,
    full_sample,
    named,
    numbered_steps,
    sentence,
    some_of,
    subject,
    tolerance_text,
)
from nrbias_cli.report.summary.sentences import Detail, tally
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED

_REDUCED_TO = 0.8
"""A bias that keeps more than this share of its size is not said to be reduced."""
_MOST_DESCRIBED = 3
"""The most biases of the whole sample that get a sentence each. A subgroup's then follows."""
_MOST_DIGITS = 6
"""Two figures that agree in so many digits are as good as equal."""
_UNEVEN = (
    "more nonrespondents than respondents lack the values that the test needs, so the full "
    "sample's figure may itself be biased"
)
_UNSEEN = f"Bias appears in at least one estimate that is {verdicts.SUPPRESSED}."


def removed(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """The sentences on what the weighting removed."""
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
        yield f"Any bias in {named(others, rows)} is small{' too' if reduced else ''}."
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


def remaining(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """The sentences on the bias that remains."""
    flagged = with_verdict(rows, verdicts.BIASED)
    biased = [row for row in flagged if row["note"] != verdicts.UNEVENLY_MISSING]
    overall = [row for row in biased if not row["by"]][:_MOST_DESCRIBED]
    in_subgroups = [row for row in biased if row["by"]][: max(_MOST_DESCRIBED - len(overall), 1)]
    for place, row in enumerate(told := [*overall, *in_subgroups]):
        text = (
            f"{subject(row)} is {too_high_or_low(row)}: {estimate_text(row)}, against "
            f"{estimate_text(row, 'reference')} in the {full_sample(results)}."
        )
        yield capitalized(text) if place else f"{capitalized(as_tested(results))}, {text}"
        if has_gap(row):
            yield _without_gap(row, "it")
        if results.main_scheme != UNADJUSTED and abs(row["before"]["bias"]) > 0:
            earlier = too_high_or_low(row["before"])
            is_same = earlier == too_high_or_low(row)
            yield Detail(
                "The weighting made no difference to it."
                if is_same
                else f"Before weighting it was {earlier}."
            )
    if others := [row for row in biased if not any(row is described for described in told)]:
        yield f"Bias was also found in {named(others, rows)}."
    of_trimming = verdicts.MADE_BY_TRIMMING, verdicts.GAP_IS_TRIMMING
    if trimmed := [row for row in biased if row["note"] in of_trimming]:
        steps = numbered_steps([n for n, step in judged_steps(results).items() if step.trims])
        yield f"Most of the bias in {named(trimmed, rows)} comes from the trimming in {steps}."
    if unknown := with_note(flagged, verdicts.UNEVENLY_MISSING):
        yield (
            f"The size of the bias in {named(unknown, rows)} is unknown, and may be nil: {_UNEVEN}."
        )
    if slight := [r for r in biased if r["bias_bound"] <= r["tolerance"] and not has_gap(r)]:
        yield f"The bias in {named(slight, rows)} is significant, but within the tolerance."


def _without_gap(row: Row, what: str) -> str:
    return (
        "Without the gap between the full sample and the outside totals that the weighting uses, "
        f"{what} would be {too_high_or_low(net_of_gap(row))}."
    )


def unsettled(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """The sentences on what could not be settled."""
    yield from _not_flagged(results, rows)
    yield from _cautions(results, rows)
    yield from _not_tested(rows)


def _not_flagged(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    unflagged = short_of_flag(results, rows)
    beyond = [row for row in unflagged if exceeds_tolerance(row)]
    within = [row for row in unflagged if not exceeds_tolerance(row)]
    for group, size in ((beyond, " and above the tolerance"), (within, "")):
        if group:
            yield (
                f"The difference in {named(group, rows)} is significant{size}, but falls short of "
                "the further conditions that were set for calling an estimate biased."
            )
            yield f"{capitalized(subject(group[0]))} is {too_high_or_low(group[0])}."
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
        yield _without_gap(hidden[0], subject(hidden[0]) if hidden[1:] else "it")
    if uneven := with_note(with_verdict(rows, verdicts.INCONCLUSIVE), verdicts.UNEVENLY_MISSING):
        yield f"The data cannot show how large the bias is in {named(uneven, rows)}: {_UNEVEN}."
    if trimmed := with_note(tested(rows), verdicts.TRIMMED_AFTER_A_FACTOR):
        yield f"For {named(trimmed, rows)}, {verdicts.TRIMMED_AFTER_A_FACTOR}."
    told = {id(row) for row in [*beyond, *of_totals, *hidden, *uneven, *trimmed]}
    if open_ := [r for r in with_verdict(rows, verdicts.INCONCLUSIVE) if id(r) not in told]:
        verdict = "also inconclusive" if hidden else "inconclusive"
        yield (
            f"The test is {verdict} for {named(open_, rows)}: the data neither establish a bias "
            "nor rule out one that matters."
        )
        yield _bound(open_[0], f"The bias in {subject(open_[0])}" if open_[1:] else "The bias")


def _bound(row: Row, what: str) -> str:
    for digits in range(2, _MOST_DIGITS):
        bound, tolerance = (amount_text(row, n, digits) for n in ("bias_bound", "tolerance"))
        if bound != tolerance:
            break
    return f"{what} may be as large as {bound}, where the tolerance is {tolerance}."


def _cautions(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    unsure = [verdicts.SMALL] if results.spec.test.guard else [verdicts.SMALL, verdicts.BIASED]
    for verdict in unsure:
        if few := [row for row in with_verdict(rows, verdict) if row["too_few"]]:
            yield (
                f"The verdict “{verdict}” rests on few cases, and is less sure, for "
                f"{named(few, rows)}."
            )
    for note in (verdicts.ONLY_THE_SHARE, verdicts.ONLY_THE_QUANTILE):
        if tied := with_note(tested(rows), note):
            yield f"For {named(tied)}, {note}."
    yield from _guarded(rows)
    unknown = [name for step in judged_steps(results).values() for name in step.unknown_gaps]
    if tested(rows) and unknown and results.spec.response:
        yield (
            "The full sample could not be brought to the outside totals of "
            f"{results.labels.listed(unknown, MOST_NAMED)}, as happens when nonrespondents lack a "
            "variable. Any gap between those totals and the sample cannot be told from "
            "nonresponse, and counts as bias here."
        )
    if tested(rows) and any(step.is_held_fixed for step in results.schemes[results.main_scheme]):
        yield (
            "The weights came ready-made, and their adjustment is held fixed in the tests, so "
            "these verdicts may be wrong."
        )


def _guarded(rows: Sequence[Row]) -> Iterator[str]:
    if withheld := [row for row in rows if row["withheld"]]:
        yield (
            f"The usual t test would find bias in {named(withheld, rows)}, but it overstates the "
            "evidence in these data, so a guard against false alarms withheld that finding."
        )
    if missed := with_note(rows, verdicts.FOUND_BY_GUARD):
        yield (
            f"The usual t test and its interval miss the bias in {named(missed, rows)}, since they "
            "do not hold with so few cases."
        )


def _not_tested(rows: Sequence[Row]) -> Iterator[str]:
    by_note: dict[str, list[Row]] = {}
    for row in rows:
        if row["verdict"] in (verdicts.FIXED, verdicts.UNTESTED):
            by_note.setdefault(row["note"], []).append(row)
    for note, group in by_note.items():
        if note in (verdicts.FIXED_BY_WEIGHTING, verdicts.FIXED_BY_TOTALS, verdicts.SUPPRESSED):
            continue
        if group[0]["verdict"] == verdicts.FIXED:
            yield f"There is nothing to test in {named(group, rows)}: {note}."
        else:
            yield f"No verdict can be given for {named(group, rows)}. {sentence(note)}"


def held_out(results: Results) -> Iterator[str]:
    """The sentences on the weighting variables that were left out in turn."""
    if not (every := rows_of(results, "hold_out", mirror=False)):
        return
    schemes = list(dict.fromkeys(row["scheme"] for row in every))
    scheme = results.main_scheme if results.main_scheme in schemes else schemes[-1]
    rows = sorted((row for row in every if row["scheme"] == scheme), key=badness)
    weighting = (
        "weighting" if scheme == results.main_scheme else f"weighting “{results.labels(scheme)}”"
    )
    unseen = [_UNSEEN] if verdicts.BIASED in withheld_verdicts(results, "hold_out", scheme) else []
    if not (judged := tested(rows)):
        yield f"In hold-out tests, no variable of the {weighting} has a verdict that can be shown."
        yield from unseen
        return
    names = list(dict.fromkeys(row["variable"] for row in judged))
    without = "without each of" if len(names) > 1 else "without"
    yield (
        f"In hold-out tests, the {weighting} was repeated {without} "
        f"{results.labels.listed(names, 2 * MOST_NAMED)}, which was then tested."
    )
    yield tally(judged)
    if biased := with_verdict(rows, verdicts.BIASED):
        if biased[1:]:
            yield f"When a variable is left out, bias appears in {named(biased, rows)}."
        yield f"{capitalized(subject(biased[0]))} is then {too_high_or_low(biased[0])}."
        if has_gap(biased[0]):
            yield _without_gap(biased[0], "it")
        yield "A characteristic that the weighting does not use may be biased as well."
    yield from unseen
    yield from _guarded(rows)
    if untested := [row for row in with_verdict(rows, verdicts.UNTESTED) if not is_suppressed(row)]:
        yield f"No hold-out verdict can be given for {named(untested, rows)}."
