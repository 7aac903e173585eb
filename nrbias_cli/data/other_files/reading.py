"""Reads a second file, a population or another survey, in the terms of the sample's own.

A spec may mention one file several times. Two sources of variance are taken to be independent, so a
survey that was counted as two would give wrong standard errors. Its mentions therefore share one
description, which each may leave in part to the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import Key, NrbiasError, Warnings, at, format_key
from nrbias_cli.common.messages import Count, Message, Number
from nrbias_cli.common.words import folded, listed_quoted, quoted, suggestion
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.columns.labels import in_codes_of
from nrbias_cli.data.expressions.derive import needed_for
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.data.files import Files, find_column, read_columns
from nrbias_cli.data.gaps.asked import warn_of_doubts, with_derived_and_asked
from nrbias_cli.data.gaps.fieldwork import Fieldwork
from nrbias_cli.data.gaps.level import with_level_in
from nrbias_cli.data.gaps.not_applicable import mark_not_applicable
from nrbias_cli.data.other_files.sample import OtherSample
from nrbias_cli.data.readers.base import Request
from nrbias_cli.data.requests import Use, replicate_columns
from nrbias_cli.spec.design import OtherDesign
from nrbias_cli.spec.expression import Node
from nrbias_cli.spec.fields import Expression, Reference, columns_in, own_references
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.sources import File, ReferenceSurvey, missing_codes
from nrbias_cli.spec.steps import Population

Mention = Population | ReferenceSurvey
_SAME_POPULATION = 2
"""Base weights and a count of their population are not apart by this factor."""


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


class OtherFile:
    """An open file. Derived columns that it lacks are derived from it too."""

    def __init__(
        self,
        source: Mention,
        key: Key,
        sample: Dataset,
        spec: Spec,
        files: Files,
    ) -> None:
        self.source, self.key, self.sample, self.spec = source, key, sample, spec
        self.reader, self.warnings = files.open(file_of(source), sample.columns), files.warnings
        self.name = self.reader.name
        self.design = source.design if isinstance(source.design, OtherDesign) else None
        self.present = [n for n in (*sample.columns, *spec.derive) if find_column(self.reader, n)]

    def has(self, names: Sequence[str]) -> bool:
        return set(needed_for(names, self.spec.derive, self.present)[0]) <= set(self.present)

    def read(self, terms: Sequence[Reference]) -> OtherSample:
        """The columns of these terms, with the rows that `where` would keep."""
        conditions = list(_conditions(self.spec))
        cuts = [node for node in conditions if self.has(list(node.columns()))]
        file_where = getattr(self.source, "where", None)
        lacking = [name for node in conditions if node not in cuts for name in node.columns()]
        if lacking and not file_where:
            self.warnings.add(
                f"{self.name} cannot be cut by {listed_quoted(dict.fromkeys(lacking))} as `where` "
                "cuts the sample. Check that it holds only the population that is analysed."
            )
        used = [*columns_in(list(terms)), *(name for node in cuts for name in node.columns())]
        records, replicates = self._records(used, terms)
        inside = np.ones(len(records), bool)
        if cuts and self._is_cut_by(where := Node("and", parts=tuple(cuts)), records):
            inside = self._inside(where, records, inside)
        if file_where:
            with at((*self.key, "where")):
                inside = self._inside(file_where.tree, records, inside)
        if weight := self.source.weight:
            records.require([weight], inside, "Every row that gives totals must have a weight.")
        return OtherSample(self.key, records, inside, weight, self.design, replicates)

    def _records(
        self, used: Sequence[str], terms: Sequence[Reference]
    ) -> tuple[Dataset, list[str]]:
        """The file's rows, with the `used` columns in the sample's codes, and its replicates'
        names.
        """
        source, sample = self.source, self.sample.without_missing_levels()
        levelled = [name for name in columns_in(list(terms)) if name in self.sample.before_levels]
        margins = [*columns_in([term for term in terms if term.as_category]), *levelled]
        asked = self._asked(used)
        filters = columns_in(list(asked.values()))
        columns, needed = needed_for([*used, *filters], self.spec.derive, self.present)
        requests = {
            name: Request(
                as_category=name in margins or (name in used and sample.is_categorical(name)),
                named=set(sample.columns[name].texts or ()),
                missing=missing_codes(source.missing, name),
            )
            for name in columns
        }
        for key, reference in own_references(source):
            for name in (name for name in reference.columns if name not in needed):
                request = Request((*self.key, *key), as_category=reference.as_category)
                if key[0] == "where":
                    request.missing = missing_codes(source.missing, name)
                requests.setdefault(name, request)
        if source.weight:
            requests[source.weight] = Request((*self.key, "weight"))
        for name in source.missing if isinstance(source.missing, dict) else ():
            if folded(name) not in map(folded, requests):
                message = f"`missing` names {quoted(name)}, which is not read from {self.name}."
                raise NrbiasError(message, suggestion(name, columns, "columns"))
        replicates = []
        if self.design and self.design.replicates:
            given, uses = self.design.replicates, list(self._uses(columns, terms))
            with at(key := (*self.key, "design", "replicates")):
                replicates = replicate_columns(given, key, self.reader.header, uses, self.warnings)
            computed_with = {use.name for use in uses if not use.is_role} & requests.keys()
            for name in (name for name in replicates if name not in computed_with):
                requests[name] = Request(key, as_stored=True)
        records = read_columns(self.reader, requests, self.warnings)
        records = replace(records, kinds=sample.kinds, as_read={**records.columns})
        mark_not_applicable(records, {})
        for name in columns:
            # A column that `derive` replaces had other codes in the sample's file.
            in_sample = sample.as_read[name] if name in needed else sample.columns[name]
            column, codes = records.columns[name], self.spec.data.codes_of_no_value(name)
            if held := [code for code in codes if column.named([code]).any()]:
                self.warnings.add(
                    f"{quoted(name)} in {self.name} has {listed_quoted(held)}, which is missing in "
                    "the sample but counts as a value there. Set `missing` beside its `weight`."
                )
            records.columns[name] = in_codes_of(in_sample, column, self.name, self.warnings)
        records, doubts = with_derived_and_asked(records, needed, asked, self.warnings)
        warn_of_doubts(doubts, records, Fieldwork.of_respondents(len(records)), self.warnings)
        missing = {name: records.missing(name) for name in levelled}
        return with_level_in(records, missing, self.spec.outcomes), replicates

    def _asked(self, used: Sequence[str]) -> dict[str, Expression]:
        """The part of `asked` that bears on the `used` columns, and whose columns the file has."""
        asked: dict[str, Expression] = {}
        waiting, seen = list(used), set[str]()
        while waiting:
            columns, needed = needed_for([waiting.pop()], self.spec.derive, self.present)
            for name, condition in self.spec.asked.items():
                if name in seen or name not in (*columns, *needed):
                    continue
                seen.add(name)
                if self.has(condition.columns):
                    asked[name] = condition
                    waiting += condition.columns
                else:
                    self.warnings.add(
                        f"{self.name} lacks the columns that tell who was asked {quoted(name)}. "
                        "Check that it has values for the same kind of people.",
                        ("asked", name),
                    )
        return asked

    def _uses(self, columns: Sequence[str], terms: Sequence[Reference]) -> Iterator[Use]:
        """Where the spec names this file's columns. The terms and `where` need `columns`."""
        if self.source.weight:
            yield Use(self.source.weight, (*self.key, "weight"), True)
        for key, reference in own_references(self.source):
            is_role = key[0] not in ("where", "missing")
            yield from (Use(name, (*self.key, *key), is_role) for name in reference.columns)
        variables = columns_in(list(terms))
        yield from (Use(name, self.key, name in variables) for name in columns)

    def _is_cut_by(self, where: Node, records: Dataset) -> bool:
        """Whether the sample's `where` applies to this file too.

        It does not if it only marks the sampled rows of a frame, as `where: selected` does. The
        base weights then add up to the whole file.
        """
        if not self.spec.design.weight or self.spec.reference:
            return True
        weights = _weights(records, self.source.weight)
        whole, part = weights.sum(), weights @ (evaluate_truth(where, records, Warnings()) == 1)
        analysed = evaluate_truth(where, self.sample, Warnings()) == 1
        base = _weights(self.sample, self.spec.design.weight) @ analysed
        if base > _SAME_POPULATION * part > 0 and abs(math.log(base / whole)) < math.log(1.25):
            self.warnings.add(
                Message(
                    f"{self.name} was not cut by `where`: the analysed rows' base weights add up "
                    "to ",
                    Number(f"{base:,.0f}"),
                    ", which fits all ",
                    Number(f"its {whole:,.0f}", "its"),
                    " units, not ",
                    Number(f"the {part:,.0f}", "those"),
                    " inside.",
                )
            )
            return False
        return True

    def _inside(self, where: Node, records: Dataset, among: Mask) -> Mask:
        truth = evaluate_truth(where, records, Warnings())
        if not (inside := among & (truth == 1)).any():
            hint = f"Check how {listed_quoted(dict.fromkeys(where.columns()))} is coded there."
            raise NrbiasError(f"`where` is true for no row of {self.name}.", hint)
        if (undecided := among & np.isnan(truth)).any():
            self.warnings.add(
                Message(
                    "missing values leave `where` undecided in ",
                    Count(int(undecided.sum()), "row"),
                    ", which are left out of the totals: ",
                    records.describe(undecided),
                    ".",
                )
            )
        return inside


def _conditions(spec: Spec) -> Iterator[Node]:
    """The parts of `where` that remove rows for what they are, not for how they were sampled."""
    of_sampling = set(columns_in([spec.design.weight, spec.response and spec.response.column]))
    waiting = [spec.where.tree] if spec.where else []
    while waiting:
        node = waiting.pop()
        if node.kind == "and":
            waiting += node.parts
        elif not of_sampling.intersection(node.columns()):
            yield node


def _weights(data: Dataset, name: str | None) -> Floats:
    return np.nan_to_num(data.numbers(name)) if name else np.ones(len(data))
