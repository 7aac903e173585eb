"""What a spec takes from second files: the totals of its steps, and a reference survey."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from nrbias_cli.common.errors import Key, NrbiasError, Problems, Warnings, at
from nrbias_cli.common.messages import Message, listed_values
from nrbias_cli.common.words import listed_quoted, quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.files import Files
from nrbias_cli.data.other_files.reading import Mention, OtherFile, settle_mentions
from nrbias_cli.data.other_files.sample import OtherColumns, OtherSample
from nrbias_cli.data.other_files.totals import Given, covering_term
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import Reference, columns_in, walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.studies import OutcomeBias

_SCALED_TO_ROWS = 0.1
"""Weights that were scaled to average 1 stay this near to it when some rows are left out."""

Tallies = dict[tuple[str, ...], OtherColumns]
"""The columns behind a step's totals, by term. The empty term is the sum of the weights."""


class Outside(NamedTuple):
    tallies: Mapping[Key, Tallies] = {}
    """The tallies of each step whose totals come from a `population`."""
    reference: OtherSample | None = None
    reference_terms: Sequence[Reference] = ()
    """What is weighted to the reference survey or tested against it."""
    weighted_to_reference: Sequence[Reference] = ()
    """The terms whose targets some step takes from the reference survey."""

    @property
    def samples(self) -> list[OtherSample]:
        samples = [self.reference, *(tallies[()].sample for tallies in self.tallies.values())]
        return list(dict.fromkeys(filter(None, samples)))


def load_outside(spec: Spec, sample: Dataset, listed: Mapping[Key, Given], files: Files) -> Outside:
    """A file that several steps name is read once, so that its variance is counted once."""
    mentions: dict[Key, Mention] = {("reference",): spec.reference} if spec.reference else {}
    for key, step in walk(spec, steps.TargetStep):
        if isinstance(step.totals, steps.Population):
            mentions[*key, "totals"] = step.totals
    settled = settle_mentions(mentions, files.folder)
    opened: dict[Key, OtherFile] = {}
    wanted: dict[OtherFile, list[Reference]] = {}
    uses: dict[Key, tuple[OtherFile, list[Reference], bool]] = {}
    covered, problems, reference_terms = dict(listed), Problems(), list[Reference]()

    def open_file(key: Key) -> OtherFile:
        first, source = settled[key]
        if first not in opened:
            opened[first] = OtherFile(source, first, sample, spec, files)
        return opened[first]

    with at(("reference",)):
        reference = open_file(("reference",)) if spec.reference else None
    for key, step in walk(spec, steps.TargetStep):
        if isinstance(step.totals, steps.Population):
            with problems.gather(place := (*key, "totals")):
                file = open_file(place)
                usable = _usable(file, step.target_terms, place)
                uses[key] = file, usable, step.ignores_missing
                wanted.setdefault(file, []).extend(usable)
                covered[key] = {term.columns: [] for term in usable}
    weighted = [
        term
        for key, step in spec.scheme_steps
        for term in step.target_terms
        if reference and not covering_term(covered.get(key, {}), term.columns)
    ]
    if reference:
        reference_terms = _of_reference(spec, weighted, reference, problems)
        wanted.setdefault(reference, []).extend(reference_terms)
    problems.stop_if_any()

    read, tallies = {}, {}
    for file, terms in wanted.items():
        with at(file.key):
            read[file] = file.read(terms)
    for key, (file, usable, may_lack) in uses.items():
        with problems.gather((*key, "totals")):
            columns = {t.columns: read[file].columns_of(t, sample, may_lack) for t in usable}
            tallies[key] = {(): read[file].ones, **columns}
    problems.stop_if_any()
    if reference and "total" in spec.test.statistic:
        _warn_of_scale(read[reference], files.warnings)
    return Outside(tallies, read[reference] if reference else None, reference_terms, weighted)


def _warn_of_scale(reference: OtherSample, warnings: Warnings) -> None:
    if math.isclose(reference.size, len(reference.data), rel_tol=_SCALED_TO_ROWS):
        warnings.add(
            f"the weights of {reference.data.source} add up to about its number of rows, so unless "
            "it is a census, totals are not those of the population. Give it a `weight` that adds "
            "up to the population.",
            ("reference",),
        )


def _usable(file: OtherFile, terms: Sequence[Reference], key: Key) -> list[Reference]:
    """The terms whose columns the file has. The rest take targets as if there were no totals."""
    if not (usable := [term for term in terms if file.has(term.columns)]):
        names = listed_quoted(sorted(columns_in(list(terms))))
        hint = Message("It has ", listed_values(file.reader.header, most=10), ".")
        raise NrbiasError(f"{file.name} has none of {names}.", hint)
    if left := [term for term in terms if term not in usable]:
        file.warnings.add(
            f"{file.name} lacks the columns of {listed_quoted(left)}, whose targets therefore come "
            f"from the {'reference survey' if file.spec.reference else 'sample'}."
        )
    if file.source.weight and file.source.design is None:
        file.warnings.add(
            f"{file.name} has weights but no `design`, so its totals are taken to be exact. If it "
            "is a survey, its sampling error is then missing from every standard error: give its "
            "`design`, or `design: {}` for independent rows. If the weights are counts, set "
            "`design: none`.",
            key,
        )
    return usable


def _of_reference(
    spec: Spec, weighted: Sequence[Reference], file: OtherFile, problems: Problems
) -> list[Reference]:
    needed: list[tuple[Key, Reference]] = [(("test", "variables"), n) for n in spec.test.variables]
    needed += [(key[:-1], term) for key, term in spec.test.domain_terms.items()]
    if isinstance(spec.outcome_bias, OutcomeBias):
        needed += [(("outcome_bias", "predictors"), n) for n in spec.outcome_bias.predictors]
    for key, step in spec.scheme_steps:
        # Hold-out tests every weighting variable that the reference has.
        needed += [
            (key, term)
            for term in step.target_terms
            if term in weighted or (spec.test.hold_out and file.has(term.columns))
        ]
    for key, term in needed:
        for name in (name for name in term.columns if not file.has([name])):
            remedy = "List it under `outcomes`" if key[1:] == ("variables",) else "Leave it out"
            problems.add(
                f"{quoted(name)} is in {file.sample.source}, but not in the reference, "
                f"{file.name}.",
                f"{remedy}, or give it the same name in both files.",
                key,
            )
    return [term for _, term in needed]
