"""From the keys of a table's rows to the cells of the data that they are about."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from nrbias_cli.common.arrays import Mask
from nrbias_cli.results.columns import ALL_VARIABLES, TREND
from nrbias_cli.results.disclosure.census import (
    Census,
    Crossing,
    Holders,
    Source,
    StepCells,
    count_rows,
)
from nrbias_cli.results.table import About, Table


class Cube(NamedTuple):
    """A crossing whose cells tables publish: their sizes, or else their values of a variable."""

    sources: frozenset[Source]
    variable: str = ""


class Topic(NamedTuple):
    """Some domains, and perhaps a variable within them."""

    by: tuple[Source, ...] = ()
    variable: str = ""
    levels: Source | None = None
    """What gives the variable its levels, if it has some."""

    @property
    def cubes(self) -> list[Cube]:
        """The cube of the domains' sizes, then any of their values, and then of their levels."""
        by = frozenset(self.by)
        cubes = [Cube(by), Cube(by, self.variable)] if self.variable else [Cube(by)]
        return cubes if self.levels is None else [*cubes, Cube(by | {self.levels})]


class Subjects(NamedTuple):
    """The rows of a table that have one topic."""

    topic: Topic
    rows: Sequence[int]
    domains: Sequence[str] | None = None
    """Each row's domain, or None if the rows rest on every domain."""
    levels: Sequence[str] | None = None
    """Each row's level. A row without one rests on every level."""


def subjects_of(table: Table, census: Census) -> list[Subjects]:
    named = _named_subjects(table, census)
    if not table.schema.support.compares_domains:
        return named
    return [*named, *(other for subjects in named for other in _compared_with(table, subjects))]


def _compared_with(table: Table, subjects: Subjects) -> Iterator[Subjects]:
    """The same rows as they rest on their baselines, and the trends as they do on each domain."""
    domains, baselines = (_column(table, name, subjects.rows) for name in ("domain", "baseline"))
    yield subjects._replace(domains=baselines)
    for group in {*domains, *baselines} - {TREND, ""} if TREND in domains else ():
        yield subjects._replace(domains=[group if d == TREND else d for d in domains])


def _named_subjects(table: Table, census: Census) -> list[Subjects]:
    about = table.schema.support.about
    if about is About.VARIABLE:
        return list(_of_variables(table, census))
    if about is About.DOMAIN:
        return [
            Subjects(Topic(columns), rows, _column(table, "domain", rows))
            for (by,), rows in table.groups("by").items()
            if (columns := census.columns_of(by))
        ]
    if about in (About.CELL, About.MARGIN, About.TERM):
        return list(_of_steps_and_terms(table, census))
    return []


def _column(table: Table, name: str, rows: Sequence[int]) -> list[Any]:
    column = table.columns.get(name)
    return [""] * len(rows) if column is None else [column[row] for row in rows]


def _topic(census: Census, by: tuple[Source, ...], variable: str, has_levels: bool) -> Topic:
    if has_levels or census.is_categorical(variable):
        return Topic(by, variable, variable)
    return Topic(by, variable, Holders(variable) if census.categories(Holders(variable)) else None)


def _of_variables(table: Table, census: Census) -> Iterator[Subjects]:
    groups = table.groups(*(name for name in ("variable", "by") if name in table.columns))
    variables = [key[0] for key in groups if census.columns_of(key[0])]
    for (variable, *term), rows in groups.items():
        by = census.columns_of(term[0]) if term else ()
        domains, levels = _column(table, "domain", rows), _column(table, "level", rows)
        if variable == ALL_VARIABLES:
            for member in dict.fromkeys(variables):
                yield Subjects(_topic(census, by, member, False), rows, domains)
        elif variable in variables:
            # A number may be tested as categories, or be cut into classes that are no levels.
            named = set(levels) - {""}
            has_levels = bool(named) and named <= set(census.known(variable).names)
            topic = _topic(census, by, variable, has_levels)
            yield Subjects(topic, rows, domains, levels if has_levels else None)


def _of_steps_and_terms(table: Table, census: Census) -> Iterator[Subjects]:
    about, left = table.schema.support.about, list(range(len(table)))
    if about is not About.TERM:
        left = []
        for key, rows in table.groups("scheme", "step").items():
            if census.categories(cells := StepCells(*key)):
                yield Subjects(Topic((cells,)), rows, list(map(str, range(len(rows)))))
            else:
                left += rows
    # One step may take a column as an amount, and another as categories.
    keys = (_column(table, name, left) for name in ("scheme", "step", "term"))
    terms: dict[tuple[str, int, str], list[int]] = {}
    for row, scheme, step, term in zip(left, *keys, strict=True):
        terms.setdefault((scheme, step, term), []).append(row)
    for (_, _, term), rows in terms.items():
        columns, levels = census.columns_of(term), _column(table, "level", rows)
        by = _columns_with_levels(census, columns, levels)
        domains = levels if about is About.MARGIN else None
        topics = [_topic(census, by, name, False) for name in columns if name not in by]
        yield from (Subjects(topic, rows, domains) for topic in topics or [Topic(by)])


def _columns_with_levels(
    census: Census, columns: tuple[str, ...], levels: Sequence[str]
) -> tuple[str, ...]:
    """The columns of a term whose categories make up its `levels`.

    Usually these are its categorical columns. But a margin takes numeric columns as categories
    too, and its levels are then not cells of the categorical columns alone.
    """
    categorical = tuple(name for name in columns if census.is_categorical(name))
    if categorical == columns or not any(levels):
        return categorical
    crossing = count_rows(census, categorical, None)
    cells = cell_names(census, crossing, categorical, ~crossing.is_blank(categorical))
    return categorical if set(levels) <= set(cells) else columns


class Marks:
    """Some cells of each cube, and the rows of tables that rest on them."""

    def __init__(
        self, census: Census, crossings: Mapping[Cube, Crossing], marked: Mapping[Cube, Mask]
    ) -> None:
        self.census, self.crossings = census, crossings
        self.marked = {cube: cells for cube, cells in marked.items() if cells.any()}
        self._names = cache(self._named)

    def _named(self, cube: Cube, *terms: tuple[Source, ...]) -> set[tuple[str, ...]]:
        """The marked cells, each by its name in each of some terms."""
        if cube not in self.marked:
            return set()
        crossing = self.crossings[cube]
        cells = self.marked[cube] & ~crossing.is_blank(cube.sources)
        names = [cell_names(self.census, crossing, term, cells) for term in terms]
        return set(zip(*names, strict=True))

    def rows(self, subjects: Subjects) -> list[int]:
        topic, rows = subjects.topic, subjects.rows
        alone = Cube(frozenset([topic.levels] if topic.levels else []))
        if not any(cube in self.marked for cube in (*topic.cubes, alone)):
            return []
        domains = {name for cube in topic.cubes[:2] for (name,) in self._names(cube, topic.by)}
        pairs: set[tuple[str, ...]] = set()
        everywhere: set[str] = set()
        if topic.levels:
            pairs = self._names(topic.cubes[2], topic.by, (topic.levels,))
            # A level's share of zero in the other domains would show where its rows are.
            everywhere = {name for (name,) in self._names(alone, (topic.levels,))}
        if subjects.domains is None:
            return list(rows) if domains or pairs or everywhere else []
        with_a_level = {domain for domain, _ in pairs}
        return [
            row
            for row, domain, level in zip(
                rows, subjects.domains, subjects.levels or [""] * len(rows), strict=True
            )
            if domain in domains
            or (
                (domain, level) in pairs or level in everywhere
                if level
                else domain in with_a_level or everywhere
            )
        ]


def cell_names(
    census: Census, crossing: Crossing, term: Sequence[Source], cells: Mask
) -> list[str]:
    """The names that a table gives to the `cells`, none of which may be blank."""
    names = [census.known(source).names for source in term]
    return [
        ":".join(of_source[level] for of_source, level in zip(names, levels, strict=True))
        for levels in crossing.levels_of(term)[cells].tolist()
    ]
