"""Puts each kind of finding into sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content.bias_rows import (
    exceeds_tolerance,
    has_gap,
    judged_steps,
    tested,
    weighted_on,
)
from nrbias_cli.report.content.figures import amount_text, estimate_text, too_high_or_low
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    as_tested,
    full_sample,
    left_out,
    named,
    numbered_steps,
    sentence,
    subject,
    tolerance_text,
)
from nrbias_cli.report.sections import follow_up, outcome_bias
from nrbias_cli.report.summary import survey
from nrbias_cli.report.summary.findings import Finding, Kind
from nrbias_cli.report.summary.sentences import without_gap
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row

_MOST_DIGITS = 6
"""Two figures that agree in so many digits are as good as equal."""
_UNEVEN = (
    "more nonrespondents than respondents lack the values that the test needs, so the full "
    "sample's figure may itself be biased"
)
_PATTERNS = {
    Kind.MADE_BY_TRIMMING: "Most of the bias in {names} comes from the trimming in {trimming}.",
    Kind.OF_UNKNOWN_SIZE: (
        f"The size of the bias in {{names}} is unknown, and may be nil: {_UNEVEN}."
    ),
    Kind.WITHIN_TOLERANCE: "The bias in {names} is significant, but within the tolerance.",
    Kind.SMALL: "Any bias in {names} is small {when}, that is, within {tolerance}.",
    Kind.WEIGHTED_ON: "The weighting itself uses {variables}, so little bias is to be expected "
    "there, and that says nothing about anything else.",
    Kind.FIXED_BY_WEIGHTING: "The weighting{without} makes the respondents match the {whole} "
    "exactly in {names}, which says nothing about bias in anything else.",
    Kind.FIXED_BY_TOTALS: "The weighting{without} sets {names} to totals from outside the survey. "
    "Any difference that is left there is a gap between those totals and the full sample.",
    Kind.OPEN_WITHOUT_BOUND: f"The data cannot show how large the bias is in {{names}}: {_UNEVEN}.",
    Kind.MOSTLY_TOTALS: "The difference in {names} is significant, but not once the gap between "
    "the full sample and the outside totals that the weighting uses is taken out.",
    Kind.FEW_CASES: "The verdict “{verdict}” rests on few cases, and is less sure, for {names}.",
    Kind.WITHHELD_BY_GUARD: "The usual t test would find bias in {names}, but it overstates the "
    "evidence in these data, so a guard against false alarms withheld that finding.",
    Kind.FOUND_BY_GUARD: "The usual t test and its interval miss the bias in {names}, since they "
    "do not hold with so few cases.",
}
"""The findings that one sentence says in full."""


def sentences(results: Results, finding: Finding, every: Sequence[Row]) -> Iterable[str]:
    """A finding in words. `every` holds all the main scheme's distinct tests."""
    if finding.kind in _WORDED:
        return _WORDED[finding.kind](results, finding, every)
    rows = finding.estimates
    trimming = [number for number, step in judged_steps(results).items() if step.trims]
    text = _PATTERNS[finding.kind].format(
        names=named(rows, every),
        variables=results.labels.listed(dict.fromkeys(r["variable"] for r in rows), MOST_NAMED),
        verdict=rows[0]["verdict"],
        when=as_tested(results),
        without=left_out(results),
        whole=full_sample(results),
        tolerance=_tolerance(results, rows),
        trimming=numbered_steps(trimming),
    )
    return [text]


def _tolerance(results: Results, rows: Sequence[Row]) -> str:
    test = results.spec.test
    if (
        isinstance(test.tolerance, dict)
        or test.tolerance >= 1
        or not any(r["is_share"] for r in rows)
    ):
        return tolerance_text(test)
    return (
        f"{tolerance_text(test)} ({50 * test.tolerance:g} percentage points for a share near one "
        "half)"
    )


def _biased(results: Results, finding: Finding, every: Sequence[Row]) -> Iterator[str]:
    told = finding.largest
    if not (told[1:] or finding.is_of_subgroups):
        told = list(finding.estimates[:2])
    for place, row in enumerate(told):
        text = (
            f"{subject(row)} is {too_high_or_low(row)}: {estimate_text(row)}, against "
            f"{estimate_text(row, 'reference')} in the {full_sample(results)}."
        )
        yield capitalized(text) if place else f"{capitalized(as_tested(results))}, {text}"
        if has_gap(row):
            yield without_gap(row, "it")
    if others := [row for row in finding.estimates if not any(row is said for said in told)]:
        yield f"Bias was also found in {named(others, every)}."


def _superlatives(finding: Finding, word: str) -> list[tuple[str, Row]]:
    """The words that single out each of a finding's largest estimates. One alone needs none."""
    rows = finding.largest
    if not rows[1:]:
        return [(f"The {word}" if finding.estimates[1:] else "", rows[0])]
    measures = f"Relative to its tolerance, the {word}", f"In percentage points, the {word}"
    return list(zip(measures, rows, strict=True))


def _before(results: Results, finding: Finding, every: Sequence[Row]) -> Iterator[str]:
    """It follows the sentence that counts the biases before weighting."""
    has_others = results.spec.test.domain_terms and not finding.is_of_subgroups
    where = " in the whole sample" if has_others else ""
    for opening, row in _superlatives(finding, f"largest{where}"):
        size = too_high_or_low(row["before"])
        if opening:
            yield f"{opening} was in {subject(row)}, which was {size}."
        else:
            yield f"{capitalized(subject(row))} was {size}."
        yield _fate(results, row)


def _fate(results: Results, row: Row) -> str:
    """What became of a bias that was found before weighting."""
    weighting = f"weighting{left_out(results)}"
    if row["note"] == verdicts.FIXED_BY_WEIGHTING:
        return f"The {weighting} removes it by construction."
    if row["note"] == verdicts.FIXED_BY_TOTALS:
        return f"The {weighting} sets it to an outside figure, {estimate_text(row)}."
    if not tested([row]) or row["note"] == verdicts.UNEVENLY_MISSING:
        return "What is left of it after weighting cannot be told."
    size, uses = too_high_or_low(row), ", which uses it," if weighted_on(results, [row]) else ""
    if row["flagged"] and size == too_high_or_low(row["before"]):
        return f"The {weighting} made no difference to it."
    verdict = {
        verdicts.BIASED: "and still biased",
        verdicts.SMALL: "which is small",
        verdicts.INCONCLUSIVE: "and the test is inconclusive",
    }[row["verdict"]]
    return f"After the {weighting}{uses} it is {size}, {verdict}."


def _open(results: Results, finding: Finding, every: Sequence[Row]) -> Iterator[str]:
    names = named(finding.estimates, every)
    if finding.is_of_subgroups:
        yield f"Within subgroups, the test is inconclusive for {names}."
    else:
        yield (
            f"The test is inconclusive for {names}: the data neither establish a bias nor rule "
            "out one that matters."
        )
    for opening, row in _superlatives(finding, "worst"):
        for digits in range(2, _MOST_DIGITS):
            bound, tolerance = (amount_text(row, n, digits) for n in ("bias_bound", "tolerance"))
            if bound != tolerance:
                break
        whose = f"{opening} is {subject(row)}, whose" if opening else "The"
        yield f"{whose} bias may be as large as {bound}, where the tolerance is {tolerance}."


def _short_of_flag(results: Results, finding: Finding, every: Sequence[Row]) -> Iterator[str]:
    rows = finding.estimates
    beyond = " and above the tolerance" if all(map(exceeds_tolerance, rows)) else ""
    yield (
        f"The difference in {named(rows, every)} is significant{beyond}, but falls short of the "
        "further conditions that were set for calling an estimate biased."
    )
    yield f"{capitalized(subject(rows[0]))} is {too_high_or_low(rows[0])}."


def _hidden(results: Results, finding: Finding, every: Sequence[Row]) -> Iterator[str]:
    rows = finding.estimates
    yield (
        f"The test is inconclusive for {named(rows, every)}, since the outside totals may hide a "
        "bias that is not small."
    )
    yield without_gap(rows[0], subject(rows[0]) if rows[1:] else "it")


def _noted(results: Results, finding: Finding, every: Sequence[Row]) -> Iterator[str]:
    rows = finding.estimates
    opening = {
        verdicts.FIXED: "There is nothing to test in",
        verdicts.UNTESTED: "No verdict can be given for",
    }.get(rows[0]["verdict"], "A caution holds for")
    reason = sentence(rows[0]["note"])
    yield f"{opening} {named(rows, every)}: {reason[0].lower()}{reason[1:]}"


_WORDED: dict[Kind, Callable[[Results, Finding, Sequence[Row]], Iterable[str]]] = {
    Kind.BIASED: _biased,
    Kind.FOLLOW_UP: lambda results, finding, _: follow_up.worst(results, finding.estimates),
    Kind.OUTCOMES: lambda results, finding, _: outcome_bias.seen(results, finding.estimates),
    Kind.BEFORE: _before,
    Kind.OPEN: _open,
    Kind.SHORT_OF_FLAG: _short_of_flag,
    Kind.HIDDEN_BY_TOTALS: _hidden,
    Kind.RESPONSE: lambda results, *_: survey.response(results),
    Kind.NOTED: _noted,
}
