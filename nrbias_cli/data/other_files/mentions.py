"""Settles which mentions of a second file in a spec are one survey.

Two sources of variance are taken to be independent, so a survey that was counted as two would give
wrong standard errors. Its mentions therefore share one description, which each may leave in part
to the others.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from nrbias_cli.common.errors import Key, NrbiasError, format_key
from nrbias_cli.spec.design import OtherDesign
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.sources import File, ReferenceSurvey
from nrbias_cli.spec.steps import Population

Mention = Population | ReferenceSurvey


def file_of(mention: Mention) -> File:
    return mention.population if isinstance(mention, Population) else mention


def settle_mentions(
    mentions: Mapping[Key, Mention], folder: Path
) -> dict[Key, tuple[Key, Mention]]:
    """The key that stands for each mention's survey, with that survey's whole description."""

    def place(key: Key) -> object:
        file = file_of(mentions[key])
        return (folder / file.path).resolve(), file.sheet

    first_of: dict[object, Key] = {}
    for key, mention in mentions.items():
        if isinstance(mention.design, OtherDesign):
            first_of.setdefault(place(key), key)
    described, standing_for = dict(mentions), {}
    for key, mention in mentions.items():
        first = first_of.get(place(key))
        if first and _is_same_survey(mention, mentions[first]):
            described[first] = _merged(described[first], first, mention, key)
        else:
            first = first_of.setdefault((place(key), repr(_description(mention))), key)
        standing_for[key] = first
    return {key: (first, described[first]) for key, first in standing_for.items()}


def _is_same_survey(mention: Mention, survey: Mention) -> bool:
    if mention.design is None:
        return mention.weight is not None and mention.weight == survey.weight
    return isinstance(mention.design, OtherDesign)


def _description(mention: Mention) -> dict[str, object]:
    """The keys that a mention gives, in one spelling, so that two mentions can be compared."""
    design: object = mention.design
    if isinstance(design, OtherDesign):
        crossings = {"strata": columns_in(design.strata), "psu": columns_in(design.psu)}
        design = design.model_dump() | crossings
    options = file_of(mention).model_dump(include=set(File.model_fields) - {"path"})
    survey = {"weight": mention.weight, "design": design, "missing": mention.missing or None}
    return options | survey | {"where": getattr(mention, "where", None)}


def _merged(survey: Mention, first: Key, mention: Mention, key: Key) -> Mention:
    known = _description(survey)
    for name, value in _description(mention).items():
        if name == "missing" and known[name] is None:
            survey = survey.model_copy(update={"missing": mention.missing})
        elif value is not None and value != known[name]:
            raise NrbiasError(
                f"{format_key(first)} names the same survey with another `{name}`. Its sampling "
                "error can be counted only once.",
                f"Give both the same `{name}`.",
                key,
            )
    return survey
