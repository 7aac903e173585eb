"""Loads everything that a spec names: the sample, its derived columns, and control totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nrbias_cli.common.errors import Key, NrbiasError, Problems, Warnings, at
from nrbias_cli.common.messages import Message, Value
from nrbias_cli.common.words import folded, listed_quoted, nearest, quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.columns.labels import warn_of_two_meanings
from nrbias_cli.data.files import Files
from nrbias_cli.data.gaps.asked import asked_by_column, warn_of_doubts, with_derived_and_asked
from nrbias_cli.data.gaps.fieldwork import fieldwork_of
from nrbias_cli.data.gaps.level import with_missing_levels
from nrbias_cli.data.gaps.not_applicable import mark_not_applicable
from nrbias_cli.data.id_columns import read_id_like
from nrbias_cli.data.other_files.joins import Joined, read_joined
from nrbias_cli.data.other_files.outside import Outside, load_outside
from nrbias_cli.data.other_files.totals import Given, inline_totals, table_totals
from nrbias_cli.data.readers.base import Reader
from nrbias_cli.data.requests import plan_reading
from nrbias_cli.spec.binding import bind
from nrbias_cli.spec.fields import Term, columns_in, walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.sources import File
from nrbias_cli.spec.steps import TargetStep


@dataclass(frozen=True)
class Sample:
    """Every row of the data file, and the totals of each step that has some, by the step's key."""

    data: Dataset
    totals: dict[Key, Given]
    replicate_columns: dict[Key, list[str]]
    outside: Outside = field(default_factory=Outside)
    id_like: Dataset | None = None
    """The columns that look like ids, if the spec has no `data.id`."""


def load_sample(
    spec: Spec, files: Files, frame: Any = None, keys: Sequence[str] = ()
) -> tuple[Spec, Sample]:
    """The spec as the data's column names settle it, and the sample that it describes.

    `keys` are further columns to read, by which a lower level finds these rows.
    """
    problems, header = Problems(), list[str]()
    with problems.gather(("data",)):
        main, joins = _open(spec, files, frame)
        header = [*main.header, *(name for _, other in joins for name in other.header)]
        spec = bind(spec, header)
    steps = {key: step for key, step in walk(spec, TargetStep) if step.totals is not None}
    totals = _listed_totals(steps, files, problems)
    if header:
        with problems.gather(("data",)):
            requests, replicates = plan_reading(
                spec, header, _levels_in(totals), files.warnings, keys
            )
            data = read_joined(main, joins, requests, list(spec.derive), files.warnings)
    problems.stop_if_any()

    _warn_of_idle_labels(spec, header, files.warnings)
    for name, request in requests.items():
        warn_of_two_meanings(data, name, {*request.named, *request.missing}, files.warnings)
    kinds = dict.fromkeys(spec.categorical, True) | dict.fromkeys(spec.numeric, False)
    data = replace(
        data, kinds={str(n): kind for n, kind in kinds.items()}, as_read={**data.columns}
    )
    mark_not_applicable(data, spec.data.not_applicable)
    data, doubts = with_derived_and_asked(data, spec.derive, asked_by_column(spec), files.warnings)
    if doubts:
        warn_of_doubts(doubts, data, fieldwork_of(spec, data), files.warnings)
    for name, columns in spec.plausible_values.items():
        with at(("plausible_values", name)):
            _add_plausible(name, columns, data)
        if name in header and name not in columns:
            message = f"{quoted(name)} means these, and not the column of {data.source} so named."
            files.warnings.add(message, ("plausible_values", name))
    if spec.missing_as_level:
        data = with_missing_levels(spec, data, keys, files.warnings)
    outside = load_outside(spec, data, totals, files)
    for key, tallies in outside.tallies.items():
        totals[key] = {term: list(columns.entries) for term, columns in tallies.items()}
    id_like = None if spec.data.id else read_id_like(main, data)
    return spec, Sample(data, totals, replicates, outside, id_like)


def _warn_of_idle_labels(spec: Spec, header: Sequence[str], warnings: Warnings) -> None:
    names = [*header, *spec.derive, *spec.plausible_values]
    names += [*spec.all_schemes, *spec.regressions, *spec.imputations]
    known = set(map(folded, names))
    if idle := [name for name in spec.labels if folded(name) not in known]:
        near = nearest(idle[0], names)
        hint = (
            Message(" Did you mean ", Value(near) if near in header else quoted(near), "?")
            if near
            else ""
        )
        message = Message(f"no column or scheme is named {listed_quoted(idle)}.", hint)
        warnings.add(message, ("labels",))


def _add_plausible(name: str, columns: Sequence[str], data: Dataset) -> None:
    """Add a column for a set of plausible values: the first, for its kind and missing rows."""
    for other in columns[1:]:
        if (differ := data.missing(other) != data.missing(columns[0])).any():
            both = f"{quoted(columns[0])} and {quoted(other)}"
            raise NrbiasError(
                Message(f"only one of {both} is missing in ", data.describe(differ), "."),
                "A row has all its plausible values, or none.",
            )
    data.columns[name] = replace(data.columns[columns[0]], name=name, title="")
    data.set_not_asked(name, data.not_asked(columns[0]))


def _open(spec: Spec, files: Files, frame: Any) -> tuple[Reader, Joined]:
    expected = {*columns_in(spec), *(term for _, term in walk(spec, Term))}
    expected.update(name for join in spec.data.join for name in join.by)
    reader: Reader
    if frame is None:
        reader = files.open(spec.data, expected)
    else:
        from nrbias_cli.data.readers.arrow.frame import FrameReader

        reader = FrameReader(frame)
        reader.date_format = spec.data.date_format or ""
    joins = []
    for index, join in enumerate(spec.data.join):
        with at(("data", "join", index)):
            joins.append((join, files.open(join, expected)))
    return reader, joins


def _listed_totals(
    steps: Mapping[Key, TargetStep], files: Files, problems: Problems
) -> dict[Key, Given]:
    """The totals that the spec or a table lists, by step, as against those of a `population`."""
    totals = {}
    for key, step in steps.items():
        columns = columns_in(list(step.target_terms))
        with problems.gather((*key, "totals")):
            if isinstance(step.totals, dict):
                totals[key] = inline_totals(step.totals, columns)
            elif isinstance(step.totals, File):
                totals[key] = table_totals(step.totals, columns, files)
    return totals


def _levels_in(totals: Mapping[Key, Given]) -> dict[str, set[str]]:
    named: dict[str, set[str]] = {}
    for term, entries in (item for given in totals.values() for item in given.items()):
        for entry in entries:
            for name, level in zip(term, entry.levels, strict=False):
                named.setdefault(name, set()).add(level)
    return named
