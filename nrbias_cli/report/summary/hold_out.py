"""The summary's sentences on the weighting variables that were left out in turn."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.common.words import capitalized
from nrbias_cli.report.content.bias_rows import badness, has_gap, tested, with_verdict
from nrbias_cli.report.content.figures import too_high_or_low
from nrbias_cli.report.content.rows import is_suppressed, rows_of, withheld_verdicts
from nrbias_cli.report.content.wording import MOST_NAMED, named, subject
from nrbias_cli.report.summary.remaining import guarded, without_gap
from nrbias_cli.report.summary.sentences import tally
from nrbias_cli.results.results import Results
from nrbias_cli.results.verdicts import BIASED, SUPPRESSED, UNTESTED

_UNSEEN = f"Bias appears in at least one estimate that is {SUPPRESSED}."


def held_out(results: Results) -> Iterator[str]:
    if not (every := rows_of(results, "hold_out", mirror=False)):
        return
    schemes = list(dict.fromkeys(row["scheme"] for row in every))
    scheme = results.main_scheme if results.main_scheme in schemes else schemes[-1]
    rows = sorted((row for row in every if row["scheme"] == scheme), key=badness)
    weighting = "weighting" + f" “{results.labels(scheme)}”" * (scheme != results.main_scheme)
    is_unseen = BIASED in withheld_verdicts(results, "hold_out", scheme)
    if not (judged := tested(rows)):
        yield f"In hold-out tests, no variable of the {weighting} has a verdict that can be shown."
        yield from [_UNSEEN] * is_unseen
        return
    names = list(dict.fromkeys(row["variable"] for row in judged))
    yield (
        f"In hold-out tests, the {weighting} was repeated without {'each of ' * (len(names) > 1)}"
        f"{results.labels.listed(names, 2 * MOST_NAMED)}, which was then tested."
    )
    yield tally(judged)
    if biased := with_verdict(rows, BIASED):
        if biased[1:]:
            yield f"When a variable is left out, bias appears in {named(biased, rows)}."
        yield f"{capitalized(subject(biased[0]))} is then {too_high_or_low(biased[0])}."
        if has_gap(biased[0]):
            yield without_gap(biased[0], "it")
        yield "A characteristic that the weighting does not use may be biased as well."
    yield from [_UNSEEN] * is_unseen
    yield from guarded(rows)
    if untested := [row for row in with_verdict(rows, UNTESTED) if not is_suppressed(row)]:
        yield f"No hold-out verdict can be given for {named(untested, rows)}."
