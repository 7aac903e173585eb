"""The summary's sentences on the survey, its response, and what it was compared with."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nrbias_cli.common.labels import in_quotes
from nrbias_cli.common.words import counted, listed, percent, rate_and_threshold
from nrbias_cli.report.content.bias_rows import has_gap
from nrbias_cli.report.content.rows import stated
from nrbias_cli.report.content.wording import full_sample, level_name, units, weighted
from nrbias_cli.report.summary.sentences import Detail
from nrbias_cli.results.columns import OVERALL, SUBSTITUTION
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row


def response(results: Results) -> Iterator[str]:
    sample, spec = results.sample, results.spec
    rows = units(results, sample.sampled)
    for other in (other for other in results.other_surveys if other.is_reference):
        yield (
            f"The survey's {rows} were compared with a reference survey of {other.rows:,}, so "
            "there is no response rate. A difference between the two surveys in wording, mode or "
            "time shows as bias too."
        )
    if spec.response is None:
        if not spec.reference:
            yield f"The data identify no nonrespondents, so all {rows} count as respondents."
        return
    rate, below = percent(results.response_rate), ""
    if results.response_rate_is_low:
        rate, threshold = rate_and_threshold(results.response_rate, spec.test.min_response_rate)
        below = f", below the threshold of {threshold}"
    yield f"Of the {rows} in the sample, {sample.respondents:,} responded."
    if sample.has_second_phase:
        yield "Only a subsample of the nonrespondents was pursued, and stands for the rest."
    if rate:
        yield f"{whose_rate(results)} is {rate}{below}."
    for row in results.rows("response_rates", by="", weights="base"):
        if row["ineligible"] > 0:
            yield Detail(
                f"That rate leaves out the {row['ineligible']:,.0f} found to be ineligible."
            )
    after = results.rows("response_rates", by=SUBSTITUTION, domain="after", weights="base")
    for row in stated(stated(after, "rr4"), "respondents"):
        used = int(row["respondents"] + row["partials"] - sample.respondents)
        yield f"With {counted(used, 'substitute')} that responded, it is {percent(row['rr4'])}."
    yield from rate_by_size(results)
    yield from _levels(results)


def whose_rate(results: Results) -> str:
    """The subject of the sentence that gives the file's own response rate."""
    rate = f"{weighted(results)}response rate"
    options = results.spec.response_rates
    if not (stages := list(options.earlier_stages) if options else []):
        return f"The {rate}"
    return (
        f"Among the {units(results)} that passed the earlier "
        f"{'stages' if stages[1:] else 'stage'}, the {rate}"
    )


def rate_by_size(results: Results) -> Iterator[str]:
    options = results.spec.response_rates
    for row in stated(results.rows("response_rates", by="", weights="size"), "rr4"):
        assert options and options.size
        size = results.labels(options.size)
        yield f"With {units(results)} counted by {size}, the rate is {percent(row['rr4'])}."


def earlier_stages(results: Results) -> list[str]:
    """The earlier stages of every level, from the top, each with its rate."""
    return [
        f"{in_quotes(name)} at {percent(rate)}"
        for level in reversed(results.levels)
        if level.spec.response_rates
        for name, rate in level.spec.response_rates.earlier_stages.items()
    ]


def overall_rate(results: Results) -> Iterator[str]:
    if not (overall := stated(results.rows("response_rates", by=OVERALL, weights="base"), "rr4")):
        return
    rate = percent(overall[0]["rr4"])
    rate += f", or {percent(overall[1]['rr4'])} with substitutes" if overall[1:] else ""
    levels = f"{'both' if len(results.levels) == 2 else 'all'} levels"
    if stages := earlier_stages(results):
        over = f"{levels} and " if results.parent else ""
        yield f"Over {over}all stages, with {listed(stages, 20)}, the response rate is {rate}."
    else:
        yield f"Over {levels}, the response rate is {rate}."


def _levels(results: Results) -> Iterator[str]:
    if above := results.parent:
        name = in_quotes(level_name(above))
        yield f"These figures are for the members of the {units(above)} that took part in {name}."
    yield from overall_rate(results)


def comparison(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    """What the bias test is, for someone who has never met it."""
    if not (rows and (results.spec.response or results.spec.reference)):
        return
    count = len({row["variable"] for row in rows})
    what = counted(count, "characteristic")
    if results.spec.reference:
        yield Detail(f"The comparison covers {what} that both surveys measure.")
    else:
        yield Detail(
            "Nonresponse biases an estimate if those who respond differ from those who do not. To "
            f"look for such bias, the respondents were compared with the {full_sample(results)} on "
            f"{what} that {'is' if count == 1 else 'are'} known for nonrespondents too."
        )
    if len(rows) > count:
        parts = {
            "categories": any(row["level"] for row in rows),
            "subgroups": any(row["by"] for row in rows),
            "statistics": len({row["statistic"] for row in rows}) > 1,
        }
        kinds = listed([kind for kind, is_there in parts.items() if is_there])
        yield Detail(f"Counting each of the {kinds}, that makes {len(rows):,} estimates.")
    if rows[1:]:
        net = ", without the part that outside totals make" if any(map(has_gap, rows)) else ""
        yield Detail(f"Biases are ranked by their size relative to the tolerance{net}.")


def other_surveys(results: Results, tested: Sequence[Row]) -> Iterator[str]:
    """How much of the variance comes from another survey."""
    files = [o.file for level in results.levels for o in level.other_surveys if o.description]
    if not files:
        return
    parts, outcomes = [], results.rows("estimates", scheme=results.main_scheme)
    for rows, what in ((tested, "a tested bias"), (outcomes, "an outcome")):
        if shares := [row["other_survey_share"] for row in rows if row["se"] > 0]:
            ends = dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares)))
            parts.append(f"{' to '.join(ends)} of the variance of {what}")
    if parts:
        yield f"The sampling error of {listed(files)} is included. It makes {listed(parts)}."


def withholding(results: Results) -> Iterator[str]:
    if least := results.spec.output.min_count:
        yield (
            "To protect confidentiality, any estimate that rests on fewer than "
            f"{units(results, least)} is "
            "withheld, as is any from which one could be had by subtraction."
        )
