"""The report's chapters and their topics, in order. A new topic is one file and one entry here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from types import ModuleType
from typing import NamedTuple

from nrbias_cli.report.document import Block
from nrbias_cli.report.sections import (
    benchmarks,
    bias,
    differences,
    effort,
    follow_up,
    hold_out,
    imputations,
    items,
    outcome_bias,
    outcomes,
    pattern_mixture,
    regressions,
    relative_bias,
    representativity,
    response,
    response_models,
    schemes,
    sensitivity,
    subgroups,
    substitutes,
    weighting,
)
from nrbias_cli.results.results import Results

Sentences = Callable[[Results], Iterable[str]]
Blocks = Callable[[Results], Iterable[Block | str]]


def _nothing(results: Results) -> Iterable[str]:
    return ()


class Topic(NamedTuple):
    """A part of a chapter. It has no findings or blocks unless its analysis was asked for."""

    heading: str
    """The topic's heading, which is empty if its chapter opens with it."""
    purpose: str | Callable[[Results], str]
    """Why the analysis is done."""
    findings: Sentences
    blocks: Blocks
    technical: Blocks = _nothing
    """The topic's blocks in the appendix."""
    methods: Sentences = _nothing


def _topic(heading: str, module: ModuleType) -> Topic:
    """The topic of a module with `PURPOSE` or `purpose`, and functions named as its parts are."""
    purpose = getattr(module, "PURPOSE", None) or module.purpose
    return Topic(heading, purpose, *(getattr(module, part, _nothing) for part in Topic._fields[2:]))


CHAPTERS = {
    "The sample and its response": [
        Topic(
            "Response rates",
            response.RATES_PURPOSE,
            response.rate_findings,
            response.rates,
            response.aapor_rates,
        ),
        Topic(
            "Who responded",
            response.RESPONDENTS_PURPOSE,
            response.respondent_findings,
            response.respondents,
            response.independence,
            response.methods,
        ),
        _topic("Representativity", representativity),
        _topic("Item nonresponse", items),
    ],
    "The weighting": [_topic("", weighting), _topic("Models of response", response_models)],
    "Bias": [
        _topic("", bias),
        _topic("Relative bias", relative_bias),
        _topic("Subgroups", subgroups),
        _topic("Groups compared", differences),
        _topic("Substitutes", substitutes),
        _topic("Hold-out tests", hold_out),
        _topic("Schemes compared", schemes),
    ],
    "The survey's outcomes": [
        _topic("", outcomes),
        _topic("Bias in the outcomes", outcome_bias),
        _topic("The follow-up", follow_up),
    ],
    "Further analyses": [
        _topic("Benchmarks", benchmarks),
        _topic("Level of effort", effort),
        _topic("Sensitivity", sensitivity),
        _topic("Pattern mixture", pattern_mixture),
        # Each regression's findings stand beside its table.
        _topic("Regressions", regressions)._replace(findings=_nothing),
        _topic("Imputations", imputations),
    ],
}
TOPICS = tuple(topic for topics in CHAPTERS.values() for topic in topics)

_ON_OUTCOMES = (
    items,
    differences,
    benchmarks,
    effort,
    sensitivity,
    pattern_mixture,
    imputations,
)
IN_SUMMARY: Sequence[Sentences] = [module.findings for module in (outcomes, *_ON_OUTCOMES)]
"""The findings whose first sentence the report's summary quotes."""
IN_CONSOLE: Sequence[Sentences] = [
    module.findings for module in (representativity, response_models, *_ON_OUTCOMES, regressions)
]
