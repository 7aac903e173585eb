"""The summary as a whole: the verdict, then the findings in paragraphs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nrbias_cli.common.labels import in_quotes
from nrbias_cli.common.words import counted
from nrbias_cli.report.content.bias_rows import (
    after_weighting,
    badness,
    distinct,
    exceeds_tolerance,
    judged_steps,
    short_of_flag,
    tested,
    weighted_on,
    with_verdict,
)
from nrbias_cli.report.content.rows import is_suppressed, rows_of, withheld_verdicts
from nrbias_cli.report.content.wording import (
    MOST_NAMED,
    as_tested,
    level_name,
    named,
    numbered_steps,
    some_of,
    under_scheme,
)
from nrbias_cli.report.sections import follow_up, hold_out
from nrbias_cli.report.summary import survey
from nrbias_cli.report.summary.advice import advice
from nrbias_cli.report.summary.findings import Finding, Kind, findings
from nrbias_cli.report.summary.sentences import Detail, tally
from nrbias_cli.report.summary.wording import sentences
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, FIXED, INCONCLUSIVE, SMALL, SUPPRESSED, UNTESTED
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED

_OPEN_PARAGRAPHS = (
    Kind.BIASED,
    Kind.FOLLOW_UP,
    Kind.BEFORE,
    Kind.SMALL,
    Kind.OPEN,
    Kind.RESPONSE,
    Kind.FEW_CASES,
)
"""A paragraph has the findings from one of these kinds up to the next."""


class Summary(NamedTuple):
    verdict: str
    paragraphs: Sequence[Sequence[str]]
    """The sentences of each paragraph after the verdict. Any may be empty."""
    for_analyst: Sequence[str]
    """Advice that names the spec's keys, which is for the console alone."""

    def in_full(self) -> list[str]:
        """The report's paragraphs after the verdict."""
        return [" ".join(sentences) for sentences in self.paragraphs]

    def in_brief(self) -> list[str]:
        """The console's paragraphs."""
        parts = [[self.verdict], *self.paragraphs, self.for_analyst]
        return [" ".join(s for s in sentences if not isinstance(s, Detail)) for sentences in parts]


def summarize(results: Results) -> Summary:
    rows, found = sorted(distinct(after_weighting(results)), key=badness), findings(results)
    paragraphs: dict[Kind, list[str]] = {kind: [] for kind in _OPEN_PARAGRAPHS}
    paragraphs[Kind.BEFORE] += _count_before(results)
    for finding in found:
        first = next(k for k in reversed(_OPEN_PARAGRAPHS) if k.value <= finding.kind.value)
        paragraphs[first] += sentences(results, finding, rows)
    paragraphs[Kind.BEFORE] += _count_with_substitutes(results)
    paragraphs[Kind.BIASED] += _biased_above(results)
    kinds = {finding.kind for finding in found}
    if Kind.FOLLOW_UP not in kinds:
        paragraphs[Kind.FOLLOW_UP] += follow_up.findings(results)
    about = list(survey.comparison(results, rows))
    if Kind.OUTCOMES not in kinds and rows and (results.spec.response or results.spec.reference):
        paragraphs[Kind.FOLLOW_UP] += _related_outcomes(results, rows)
        about += _limits_for_outcomes(results, rows)
    paragraphs[Kind.FEW_CASES] += _of_the_weights(results, rows)
    about += survey.withholding(results)
    return Summary(
        " ".join([*_verdict(results, rows), *_beyond_the_frame(found)]),
        [*paragraphs.values(), list(hold_out.findings(results)), about],
        [*advice(results, rows), *survey.other_surveys(results, tested(rows))],
    )


def _beyond_the_frame(found: Sequence[Finding]) -> Iterator[str]:
    """A reassuring verdict on the frame's variables must not stand alone before such a bias."""
    biased = {f.kind for f in found if any(row["flagged"] for row in f.estimates)}
    if Kind.FOLLOW_UP in biased:
        yield "A follow-up of nonrespondents found bias in the survey's own answers."
    elif Kind.OUTCOMES in biased and Kind.BIASED not in biased:
        yield "Taken together, what is known of the full sample shows bias in an outcome."


def _count_before(results: Results) -> Iterator[str]:
    before = tested(results.rows("bias", "verdict", "flagged", scheme=UNADJUSTED, mirror=False))
    if before and results.main_scheme != UNADJUSTED:
        yield f"Before weighting, {_found_in(before)}."


def _count_with_substitutes(results: Results) -> Iterator[str]:
    if results.spec.has_substitutes and results.main_scheme != SUBSTITUTED:
        between = results.rows("bias", "verdict", "flagged", scheme=SUBSTITUTED, mirror=False)
        if between := tested(between):
            yield f"With substitutes alone, {_found_in(between)}."


def _found_in(rows: Sequence[Row]) -> str:
    if count := sum(row["flagged"] for row in rows):
        return f"bias was found in {some_of(count, len(rows))} tested"
    if len(rows) == 1:
        return "the one estimate tested was not found to be biased"
    return f"{some_of(0, len(rows))} tested was found to be biased"


def _of_the_weights(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """What limits every test, because of how the weights were made."""
    if not tested(rows):
        return
    unknown = [name for step in judged_steps(results).values() for name in step.unknown_gaps]
    if unknown and results.spec.response:
        yield (
            "The full sample could not be brought to the outside totals of "
            f"{results.labels.listed(unknown, MOST_NAMED)}, as happens when nonrespondents lack a "
            "variable. Any gap between those totals and the sample cannot be told from "
            "nonresponse, and counts as bias here."
        )
    if any(step.is_held_fixed for step in results.schemes[results.main_scheme]):
        yield (
            "The weights came ready-made, and their adjustment is held fixed in the tests, so "
            "these verdicts may be wrong."
        )


def _verdict(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    if not rows:
        has_tests = results.tables.keys() & {"hold_out", "item_bias", "follow_up", "outcome_bias"}
        if (results.spec.response or results.spec.reference) and not has_tests:
            yield "No characteristic was tested for bias."
        return
    judged = tested(rows)
    when = as_tested(results) if judged else under_scheme(results)
    if len(results.schemes.keys() - {UNADJUSTED, SUBSTITUTED}) > 1:
        when += f" with the scheme {results.labels.quoted(results.main_scheme)}"
    unseen = withheld_verdicts(results, "bias", results.main_scheme)
    if with_verdict(rows, BIASED):
        yield f"Bias was found {when}."
    elif BIASED in unseen:
        yield f"Bias was found {when}, but only among the estimates that are {SUPPRESSED}."
    elif not judged:
        cause = "shown" if any(map(is_suppressed, rows)) else "tested"
        when = "" if results.main_scheme == UNADJUSTED else f" {when}"
        yield f"There is no verdict{when}, since no estimate could be {cause}."
        if "hold_out" in results.tables:
            yield "Hold-out tests give such evidence as there is."
    elif any(map(exceeds_tolerance, short_of_flag(results, rows))):
        yield f"The verdict {when} is inconclusive, but only because of further conditions."
    elif with_verdict(rows, INCONCLUSIVE) or INCONCLUSIVE in unseen:
        yield f"The verdict {when} is inconclusive."
    else:
        yield f"No bias large enough to matter was found {when}."
    if not judged:
        return
    yield tally(judged)
    yield from _left_out_of_tests(results)
    if len(weighted_on(results, with_verdict(judged, SMALL))) == len(judged):
        yield "That is weak evidence, since the weighting uses all that was tested."
    if fixed := len(with_verdict(rows, FIXED)):
        yield f"There is nothing to test in {counted(fixed, 'further estimate')}."
    withheld = sum(map(is_suppressed, rows))
    if untested := len(with_verdict(rows, UNTESTED)) - withheld:
        yield f"No verdict can be given for {counted(untested, 'further estimate')}."
    if withheld:
        yield f"That leaves out {counted(withheld, 'estimate')} {SUPPRESSED}."


def _left_out_of_tests(results: Results) -> Iterator[str]:
    steps = enumerate(results.schemes[results.main_scheme], 1)
    if left_out := [number for number, step in steps if not step.is_judged]:
        yield (
            f"The tests leave out {numbered_steps(left_out)}, since the final weights have a "
            "factor that the full sample lacks, and so describe a different population."
        )


def _biased_above(results: Results) -> Iterator[str]:
    """The bias in the weights of the level above that this level starts from."""
    if not (above := results.parent):
        return
    rows = rows_of(above, "bias", scheme=results.parent_scheme, mirror=False)
    level = f"At the level above, {in_quotes(level_name(above))},"
    if biased := sorted(with_verdict(rows, BIASED), key=badness):
        yield f"{level} bias was found in {named(biased, rows)}."
    elif BIASED in withheld_verdicts(above, "bias", results.parent_scheme):
        yield f"{level} a withheld estimate is biased."


def _related_outcomes(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    if biased := with_verdict(rows, BIASED):
        names = results.labels.listed(dict.fromkeys(row["variable"] for row in biased), MOST_NAMED)
        yield Detail(f"Outcomes that are related to {names} may be biased too.")


def _limits_for_outcomes(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """What the tests do and do not say about the survey's own estimates."""
    judged = tested(rows)
    lacking = (
        "that the reference survey lacks"
        if results.spec.reference
        else "that is known for respondents alone"
    )
    unless = ", unless a follow-up asked it" if "follow_up" in results.tables else ""
    yield Detail(f"An outcome {lacking} cannot be tested in this way{unless}.")
    is_all_small = not any(with_verdict(rows, one) for one in (BIASED, INCONCLUSIVE, UNTESTED))
    if is_all_small and len(judged) > len(weighted_on(results, judged)):
        yield Detail("The results are reassuring for outcomes that go closely with those tested.")
    unused = "" if results.main_scheme == UNADJUSTED else " or weighted for"
    yield Detail(
        "Nothing here shows that an outcome is free of bias, since those who took part may differ "
        f"from the others in ways that were not tested{unused}."
    )
