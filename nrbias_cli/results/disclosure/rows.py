"""Which rows of the tables rest on too few rows of the data."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import chain

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.results.disclosure.census import (
    Census,
    Crossing,
    Source,
    StepCells,
    count_rows,
    few,
)
from nrbias_cli.results.disclosure.complements import nested_crossings, withheld_cells
from nrbias_cli.results.disclosure.subjects import (
    Cube,
    Marks,
    Subjects,
    Topic,
    cell_names,
    subjects_of,
)
from nrbias_cli.results.table import IN_DIFFERENCES, TIERS, Among, Table
from nrbias_cli.spec.analyses import quantile_level

_WHOLE_SAMPLE = Cube(frozenset())
_NOBODY = Among(0)
_NUMBERED = re.compile(r"#\d")


class TableRows:
    """The rows of a job's tables, and the cubes that they are about."""

    def __init__(self, tables: Mapping[str, Table], census: Census) -> None:
        self.tables, self.census = tables, census
        self.subjects = {name: subjects_of(table, census) for name, table in tables.items()}
        self.among = {_WHOLE_SAMPLE: Among.RESPONDENTS}
        for name, table in tables.items():
            for topic in dict.fromkeys(subjects.topic for subjects in self.subjects[name]):
                self._note(topic, table.schema.support.among)
                if topic.by:
                    self._note(topic._replace(by=()), _NOBODY)

    def _note(self, topic: Topic, among: Among) -> None:
        for cube in topic.cubes:
            self.among[cube] = self.among.get(cube, _NOBODY) | among

    def resting_on_fewer(self, least: int) -> dict[str, Mask]:
        """The rows of each table that have a figure about fewer than `least` rows of the data."""
        census, rows_by_table = self.census, {}
        crossings = self._crossings
        small = {cube: few(crossing.counts, least) for cube, crossing in crossings.items()}
        small = {cube: cells for cube, cells in small.items() if cells.any()}
        for name, table in self.tables.items():
            sets = census.sets_of(table.schema.support.among & ~IN_DIFFERENCES)
            marked = {cube: np.asarray(cells[:, sets].any(axis=1)) for cube, cells in small.items()}
            rows_by_table[name] = self._rows(name, Marks(census, crossings, marked), least)
        return rows_by_table

    @cached_property
    def _crossings(self) -> dict[Cube, Crossing]:
        """Each cube's counts. Those of a variable that no row lacks are those of its sources."""
        census = self.census
        masks = {v: census.has_value(v) for v in {cube.variable for cube in self.among} if v}
        same = {c: Cube(c.sources) if masks.get(c.variable) is None else c for c in self.among}
        distinct = list(dict.fromkeys(same.values()))
        counted = threaded(
            lambda cube: count_rows(census, list(cube.sources), masks.get(cube.variable)),
            distinct,
            len(census.classes.codes) > THREADED_LENGTH,
        )
        crossings = dict(zip(distinct, counted, strict=True))
        return {cube: crossings[counted_as] for cube, counted_as in same.items()}

    def columns_behind(self, marked: Mapping[str, Mask], least: int) -> list[str]:
        """The columns of the data whose small categories or few values leave rows `marked`."""
        names: list[str] = []
        causes = cache(self._causes)
        for name, table in self.tables.items():
            among = table.schema.support.among & ~IN_DIFFERENCES
            shares = _shares_below(table)
            for topic, rows, *_ in self.subjects[name] if marked[name].any() else ():
                if marked[name][rows].any():
                    sources = [s for cube in topic.cubes for s in causes(cube, among, least)]
                    if not sources and any(shares[row] for row in rows if shares):
                        sources = [*topic.by] or [topic.variable]
                    names += self._columns_of(sources)
        return list(dict.fromkeys(names))

    def _causes(self, cube: Cube, among: Among, least: int) -> list[Source]:
        """For each small cell, the source whose category is the smallest of those that it is in.

        A variable's values count as one more category, so a rare answer is not put on its domains.
        A cell that is small only for want of its values is put on the variable too.
        """
        crossing, causes = self._crossings[cube], []
        sources: list[Source] = [*filter(None, [cube.variable]), *sorted(cube.sources, key=repr)]
        all_rows = self._crossings[Cube(cube.sources)].counts
        for row_set in np.flatnonzero(self.census.sets_of(among)) if sources else ():
            counts = crossing.counts[:, row_set]
            small = few(counts, least) & ~crossing.is_blank(cube.sources)
            is_small_anyway = few(all_rows[:, row_set], least)
            sizes = [counts.sum() * is_small_anyway] if cube.variable else []
            for levels in crossing.levels_of(sources[len(sizes) :]).T + 1:
                sizes.append(np.bincount(levels, all_rows[:, row_set])[levels])
            causes += [sources[at] for at in np.unique(np.argmin(sizes, axis=0)[small])]
        return causes

    def has_quantiles(self, marked: Mapping[str, Mask]) -> bool:
        """Whether some of the `marked` rows give a quantile."""
        return any(
            share is not None and is_marked
            for name, table in self.tables.items()
            for share, is_marked in zip(_shares_below(table), marked[name], strict=False)
        )

    def numbered_columns(self) -> list[str]:
        """The columns of the data whose categories some table shows as `#1`, `#2` and so on."""
        names: list[str] = []
        for name, table in self.tables.items():
            keys = (table.columns.get(key, ()) for key in ("domain", "level", "cell"))
            if any(_NUMBERED.search(str(key)) for key in set().union(*keys)):
                for topic, *_ in self.subjects[name]:
                    levels = [topic.levels] if isinstance(topic.levels, str) else []
                    names += self._columns_of([*topic.by, *levels])
        return [name for name in dict.fromkeys(names) if self.census.is_id(name)]

    def _columns_of(self, sources: Sequence[Source]) -> Iterator[str]:
        for source in sources:
            if isinstance(source, StepCells):
                yield from self.census.known(source).made_from
            else:
                yield source if isinstance(source, str) else source.variable

    def to_withhold(self, least: int, close: list[tuple[str, ...]]) -> dict[str, Mask]:
        """The rows of each table that rest on too few, and those that would give them away.

        The pairs of terms that differ in few rows are added to `close`.
        """
        crossings = nested_crossings(self.census, self.among)
        tiers, pairs = withheld_cells(self.census, crossings, self.among, self._families(), least)
        for pair in pairs:
            terms = (":".join(sorted(self._columns_of(list(cube.sources)))) for cube in pair)
            close.append(tuple(sorted(terms)))
        marks, rows_by_table = [Marks(self.census, crossings, cells) for cells in tiers], {}
        for name, table in self.tables.items():
            last = max(at for at, tier in enumerate(TIERS) if tier & table.schema.support.among)
            rows_by_table[name] = _with_contrasts(
                table, self._rows(name, marks[last], least), self.census
            )
        return rows_by_table

    def _families(self) -> list[list[Cube]]:
        """The cubes that can be subtracted from each other.

        These are the sizes of all domains and levels, and each variable's values or levels in
        its different domains.
        """
        families: dict[tuple[str, Source | None], dict[Cube, None]] = {("", None): {}}
        for topic, *_ in chain.from_iterable(self.subjects.values()):
            sizes = [topic.by, (topic.levels,)] if topic.levels else [topic.by]
            families["", None] |= {Cube(frozenset(sources)): None for sources in sizes if sources}
            keys = [(topic.variable, None), ("", topic.levels)]
            for key, cube in zip(keys, topic.cubes[1:] if topic.by else (), strict=False):
                families.setdefault(key, {})[cube] = None
        return [list(cubes) for cubes in families.values()]

    def _rows(self, name: str, marks: Marks, least: int) -> Mask:
        table = self.tables[name]
        marked = np.full(len(table), _WHOLE_SAMPLE in marks.marked)
        for column in table.schema.support.counts:
            marked |= few(table.array(column), least)
        shares = _shares_below(table)
        for subjects in self.subjects[name]:
            marked[marks.rows(subjects)] = True
            if shares and subjects.topic.variable:
                marked[list(self._thin_tails(table, subjects, shares, marks, least))] = True
        return marked

    def _thin_tails(
        self,
        table: Table,
        subjects: Subjects,
        shares: Sequence[float | None],
        marks: Marks,
        least: int,
    ) -> Iterator[int]:
        """The table's rows that give a quantile with too few rows of the data at or beyond it."""
        topic = subjects.topic
        crossing = marks.crossings[topic.cubes[1]]
        cells = ~crossing.is_blank(topic.by)
        counts = crossing.counts[cells][
            :, self.census.sets_of(table.schema.support.among & ~IN_DIFFERENCES)
        ]
        fewest = np.where(counts > 0, counts, np.inf).min(axis=1).tolist()
        sizes = dict(zip(cell_names(self.census, crossing, topic.by, cells), fewest, strict=True))
        for row, domain in zip(subjects.rows, subjects.domains or (), strict=False):
            p, size = shares[row], sizes.get(domain, np.inf)
            if p is not None and size < np.inf and round(size * min(p, 1 - p), 6) <= least - 1:
                yield row


def _shares_below(table: Table) -> list[float | None]:
    """The share at or below each row's quantile, or None. Empty if no row gives a quantile."""
    if "assumption" in table.columns:
        pairs = zip(table.columns["assumption"], table.columns["value"], strict=True)
        return [value / 100 if kind == "percentile" else None for kind, value in pairs]
    statistics = table.columns.get("statistic", ())
    shares = {name: quantile_level(name) for name in set(statistics)}
    return [shares[name] for name in statistics] if any(shares.values()) else []


def _with_contrasts(table: Table, withheld: Mask, census: Census) -> Mask:
    """The withheld rows, with the intercept of their model and the terms that share a column.

    A withheld term may hold the baseline, which those would give away.
    """
    if not (keys := table.schema.support.model):
        return withheld
    withheld, terms = withheld.copy(), table.columns["term"]
    for rows in table.groups(*keys).values():
        columns = {c for row in rows if withheld[row] for c in census.columns_of(terms[row])}
        for row in rows if columns else ():
            term_columns = census.columns_of(terms[row])
            withheld[row] |= not term_columns or not columns.isdisjoint(term_columns)
    return withheld
