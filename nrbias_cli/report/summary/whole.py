"""The summary as a whole: the verdict, then a paragraph for each thing that a reader would ask."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from nrbias_cli.common.words import counted
from nrbias_cli.report.content.bias_rows import (
    after_weighting,
    badness,
    distinct,
    exceeds_tolerance,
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
    under_scheme,
)
from nrbias_cli.report.sections import outcome_bias
from nrbias_cli.report.summary import survey
from nrbias_cli.report.summary.advice import advice
from nrbias_cli.report.summary.bias import held_out, remaining, removed, unsettled
from nrbias_cli.report.summary.sentences import Detail, tally
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, FIXED, INCONCLUSIVE, SMALL, SUPPRESSED, UNTESTED
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED


class Summary(NamedTuple):
    """A summary's paragraphs, each as its sentences. Any may be empty."""

    verdict: Sequence[str]
    survey: Sequence[str]
    removed: Sequence[str]
    remaining: Sequence[str]
    unsettled: Sequence[str]
    held_out: Sequence[str]
    outcomes: Sequence[str]
    for_analyst: Sequence[str]

    def after_verdict(self) -> list[str]:
        """The report's paragraphs, whose reader needs the survey and its weighting first."""
        parts = (self.survey, self.removed, self.remaining, self.unsettled, self.held_out)
        return [" ".join(sentences) for sentences in (*parts, self.outcomes)]

    def in_brief(self) -> list[str]:
        """The console's paragraphs, with what is wrong first."""
        wrong = (self.verdict, self.remaining, self.unsettled, self.held_out)
        parts = (*wrong, self.outcomes, self.removed, self.survey, self.for_analyst)
        return [" ".join(s for s in sentences if not isinstance(s, Detail)) for sentences in parts]


def summarize(results: Results) -> Summary:
    rows = sorted(distinct(after_weighting(results)), key=badness)
    return Summary(
        [*_verdict(results, rows), *_biased_above(results)],
        [
            *survey.response(results),
            *survey.comparison(results, rows),
            *survey.withholding(results),
        ],
        [*removed(results, rows)],
        [*remaining(results, rows)],
        [*unsettled(results, rows)],
        [*held_out(results)],
        [*_outcomes(results, rows)],
        [*advice(results, rows), *survey.other_surveys(results, tested(rows))],
    )


def _verdict(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    if not rows:
        if (results.spec.response or results.spec.reference) and "hold_out" not in results.tables:
            yield "No characteristic was tested for bias."
        return
    judged = tested(rows)
    when = as_tested(results) if judged else under_scheme(results)
    if len(results.schemes.keys() - {UNADJUSTED, SUBSTITUTED}) > 1:
        when += f" with the scheme “{results.labels(results.main_scheme)}”"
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
    for level, above in pairwise(results.levels):
        rows = rows_of(above, "bias", scheme=level.parent_scheme, mirror=False)
        if biased := sorted(with_verdict(rows, BIASED), key=badness):
            yield (
                f"At the level above, “{level_name(above)}”, bias was found in "
                f"{named(biased, rows)}."
            )
        elif BIASED in withheld_verdicts(above, "bias", level.parent_scheme):
            yield f"At the level above, “{level_name(above)}”, a withheld estimate is biased."


def _outcomes(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """What the tests do and do not say about the survey's own estimates."""
    if not (rows and (results.spec.response or results.spec.reference)):
        return
    if measured := list(outcome_bias.findings(results)):
        yield from measured
        return
    judged = tested(rows)
    lacking = (
        "that the reference survey lacks"
        if results.spec.reference
        else "that is known for respondents alone"
    )
    unless = ", unless a follow-up asked it" if "follow_up" in results.tables else ""
    yield Detail(f"An outcome {lacking} cannot be tested in this way{unless}.")
    if biased := with_verdict(judged, BIASED):
        names = results.labels.listed(dict.fromkeys(row["variable"] for row in biased), MOST_NAMED)
        yield Detail(f"Outcomes that are related to {names} may be biased too.")
    elif len(judged) > len(weighted_on(results, judged)) and not any(
        with_verdict(rows, verdict) for verdict in (INCONCLUSIVE, UNTESTED)
    ):
        yield Detail("The results are reassuring for outcomes that go closely with those tested.")
    unused = "" if results.main_scheme == UNADJUSTED else " or weighted for"
    yield Detail(
        "Nothing here shows that an outcome is free of bias, since those who took part may differ "
        f"from the others in ways that were not tested{unused}."
    )
