"""A study's rows, as the rules on disclosure count them."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import permutations

import numpy as np

from nrbias_cli.analyses.bias.follow_up import answered_follow_up
from nrbias_cli.analyses.response.items import item_of
from nrbias_cli.analyses.study import Study
from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Ints, Mask
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Value
from nrbias_cli.common.words import folded
from nrbias_cli.data.columns.column import COMMON_ROWS, Factor
from nrbias_cli.design.sample.status import Status
from nrbias_cli.inference.estimands.holders import holders
from nrbias_cli.results.disclosure.census import Categories, Census, Holders, Source, StepCells
from nrbias_cli.results.results import main_scheme
from nrbias_cli.results.table import Among
from nrbias_cli.spec.binding import split_term
from nrbias_cli.spec.fields import Reference, columns_in, walk
from nrbias_cli.spec.steps import Role


class StudyCensus(Census):
    """The census of a study's sample. The rows of a reference survey follow the sample's."""

    def __init__(self, study: Study) -> None:
        self.study, self.data, self.reference = study, study.survey.data, study.survey.reference
        self._terms = {str(term): term.columns for _, term in walk(study.spec, Reference)}
        self._categories = cache(self._find)
        self._extra = len(self.reference) if self.reference else 0
        self._count(_sets(study))

    def _count(self, row_sets: Iterable[tuple[Among, Mask]]) -> None:
        kinds: dict[bytes, Among] = {}
        masks: dict[bytes, Mask] = {}
        for kind, rows in row_sets:
            key = np.packbits(rows).tobytes()
            kinds[key], masks[key] = kinds.get(key, kind) | kind, rows
        sets = [(kinds[key], np.pad(rows, (0, self._extra))) for key, rows in masks.items()]
        if self._extra:
            sets.append((Among.SAMPLE, np.arange(len(self.data) + self._extra) >= len(self.data)))
        super().__init__(sets)

    def of_item(self, item: str) -> Census:
        _, asked, answered = item_of(self.study, item)
        respondents = self.study.schemes[main_scheme(self.study.spec)].row_has_weight()
        census = copy.copy(self)
        census._count(
            [
                (Among.SAMPLE, asked),
                (Among.RESPONDENTS, answered),
                (Among.LOST, asked & ~answered),
                (Among.LOST, respondents & ~asked),
            ]
        )
        return census

    def categories(self, source: Source) -> Categories | None:
        return self._categories(source)

    def _find(self, source: Source) -> Categories | None:
        if isinstance(source, StepCells):
            return self._cells(source)
        name = source.variable if isinstance(source, Holders) else source
        reference = self.reference if self.reference and name in self.reference.columns else None
        if isinstance(source, Holders):
            values = self.data.numbers(name)
            codes = holders(np.append(values, reference.numbers(name)) if reference else values)
            return None if codes is None else Categories(self._padded(codes), ("0", "1"))
        factor = self.data.factor(name)
        codes = factor.codes
        if reference:
            other, places = reference.factor(name), {key: at for at, key in enumerate(factor.keys)}
            in_sample = np.array([*(places.get(key, -1) for key in other.keys), -1])
            codes = np.append(codes, in_sample[other.codes])
        return Categories(self._padded(codes), factor.shown)

    def _cells(self, wanted: StepCells) -> Categories | None:
        for numbered in self.study.numbered_steps():
            cells = numbered.step.description.listed_cells
            if StepCells(numbered.scheme, numbered.number) == wanted and cells:
                codes = self._padded(numbered.chain.patterns.groups.spread(cells.codes))
                return Categories(
                    codes,
                    list(map(str, range(cells.size))),
                    columns_in(numbered.step.description.terms),
                )
        return None

    def _padded(self, codes: Ints) -> Ints:
        lacking = len(self.data) + self._extra - len(codes)
        return np.append(codes, np.full(lacking, -1)) if lacking else codes

    def has_value(self, variable: str) -> Mask | None:
        if not self.reference:
            return ~self.data.missing(variable) if self.data.columns[variable].has_missing else None
        missing_in_reference = np.ones(self._extra, bool)
        if variable in self.reference.columns:
            missing_in_reference = self.reference.missing(variable)
        return ~np.append(self.data.missing(variable), missing_in_reference)

    def columns_of(self, term: str) -> tuple[str, ...]:
        """A term's columns. A crossing that a step made is read as the spec's would be."""
        known = self.data.columns
        names = self._terms.get(term) or ((term,) if term in known else split_term(term, known))
        return tuple(map(str, names)) if all(name in known for name in names) else ()

    def is_categorical(self, column: str) -> bool:
        return self.data.kinds.get(column, self.data.columns[column].is_categorical)

    def is_id(self, column: str) -> bool:
        return self.data.factor(column).names_rows


def _sets(study: Study) -> Iterator[tuple[Among, Mask]]:
    survey, reference = study.survey, study.reference
    sample = reference.row_has_weight()
    yield Among.SAMPLE, sample
    yield Among.SAMPLED, (sampled := survey.sampled)
    yield Among.SAMPLED, sampled & (survey.status == Status.RESPONDENT)
    yield Among.NONRESPONDENTS, sample & ~survey.responded
    if study.spec.follow_up:
        yield Among.FOLLOWED_UP, answered_follow_up(study, Warnings())
    finals, comparable = {}, {}
    for chain in study.schemes.values():
        before = sample
        for position in chain.scheme_positions:
            rows = chain.row_has_weight(position)
            yield Among.SAMPLE, rows
            yield from ((Among.LOST_ON_THE_WAY, earlier & ~rows) for earlier in (sample, before))
            before = rows
        yield Among.LOST, sample & ~before
        finals[key := np.packbits(before).tobytes()] = before
        # Weights that were made elsewhere do not cancel in a difference from another scheme.
        if not any(step.role is Role.SUPPLIED for step in chain.steps):
            comparable[key] = before
    yield from ((Among.RESPONDENTS, rows) for rows in finals.values())
    yield from ((Among.ADDED, one & ~other) for one, other in permutations(comparable.values(), 2))


def is_common_category(study: Study, value: Value) -> bool:
    """Whether many rows share a value, in a column that does not name rows, strata or PSUs."""
    spec, columns = study.spec, study.survey.data.columns
    if value.column not in columns or value.column in columns_in([spec.design, spec.output]):
        return False
    factor, reference = columns[value.column].factor, study.survey.reference
    if len(factor.levels) > limits.LEVELS or factor.names_rows:
        return False
    factors = [factor]
    if reference and value.column in reference.columns:
        factors.append(reference.factor(value.column))
    least = max(spec.output.min_count or 0, COMMON_ROWS)
    return any(_rows_with(value.text, in_file) >= least for in_file in factors)


def _rows_with(text: str, factor: Factor) -> int:
    codes = [code for code, level in enumerate(factor.levels) if folded(level) == folded(text)]
    return int(np.isin(factor.codes, codes).sum())
