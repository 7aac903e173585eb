"""Counts the rows behind the tables' figures, in crossings of the data's columns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Groups, Ints, Mask, renumber
from nrbias_cli.results.table import Among


@dataclass(frozen=True)
class Holders:
    """A numeric variable as categories: its two values, or else the rows where it is not zero.

    The mean of such a variable rests on the rows that hold a value, as a share does.
    """

    variable: str


@dataclass(frozen=True)
class StepCells:
    """The cells of a step, named by their positions from 0."""

    scheme: str
    step: int


Source = str | Holders | StepCells
"""A column of the data, or something else that sorts the rows into categories."""


class Categories(NamedTuple):
    codes: Ints
    """Each row's category, or -1 if it has none."""
    names: Sequence[str]
    """The categories' names, as tables show them."""
    made_from: Sequence[str] = ()
    """The columns that define a step's cells. Other sources have none."""


class Census(ABC):
    """Which rows are in which sets, and which categories they have."""

    def __init__(self, sets: Sequence[tuple[Among, Mask]]) -> None:
        self.kinds = [kind for kind, _ in sets]
        self.classes = Groups.crossing([(rows, 2) for _, rows in sets], len(sets[0][1]))
        """The rows, grouped by the sets that they are in."""
        self.in_sets = np.array([self.classes.pick(rows) for _, rows in sets], int).T
        """Whether each class is in each set. Shape (classes, sets)."""

    @abstractmethod
    def categories(self, source: Source) -> Categories | None:
        """A source's categories, or None if a variable has no `holders` or a step no cells."""

    @abstractmethod
    def has_value(self, variable: str) -> Mask | None:
        """The rows that have a value of the variable, or None if all do."""

    @abstractmethod
    def columns_of(self, term: str) -> tuple[str, ...]:
        """The columns of the data that a term crosses. A name such as the intercept has none."""

    @abstractmethod
    def is_categorical(self, column: str) -> bool: ...

    @abstractmethod
    def is_id(self, column: str) -> bool:
        """Whether tables number the column's rare categories, in place of naming them."""

    @abstractmethod
    def of_item(self, item: str) -> Census:
        """The census whose sample is those who were asked an item, of whom some answered."""

    def sets_of(self, among: Among) -> Mask:
        return np.array([bool(kind & among) for kind in self.kinds])

    def rows_in(self, row_set: int, variable: str) -> Mask:
        """The rows of a set that have a value of the variable, if one is named."""
        rows = self.classes.spread(self.in_sets[:, row_set] > 0)
        has_value = self.has_value(variable) if variable else None
        return rows if has_value is None else rows & has_value

    def known(self, source: Source) -> Categories:
        categories = self.categories(source)
        assert categories is not None
        return categories


class Crossing(NamedTuple):
    """The combinations of some categories that occur, with having none as a category."""

    sources: tuple[Source, ...]
    levels: Ints
    """Each cell's category of each source, or -1 for none. Shape (cells, sources)."""
    counts: Ints
    """The number of each cell's rows in each set. Shape (cells, sets)."""

    def levels_of(self, sources: Sequence[Source]) -> Ints:
        return self.levels[:, [self.sources.index(source) for source in sources]]

    def is_blank(self, sources: Collection[Source]) -> Mask:
        """The cells whose rows have no category of one of these sources."""
        return np.asarray((self.levels_of(list(sources)) < 0).any(axis=1))


def count_rows(census: Census, sources: Sequence[Source], counted: Mask | None) -> Crossing:
    """Cross the sources and count rows. The cells are the same whichever rows are `counted`."""
    classes = census.classes
    keys, size, levels = classes.codes, classes.size, np.arange(classes.size)[:, None]
    for source in sources:
        codes, names, _ = census.known(source)
        width = len(names) + 1
        keys = keys * width
        keys += codes
        keys += 1
        keys, present = renumber(keys, size * width)
        size = len(present)
        levels = np.column_stack([levels[present // width], present % width - 1])
    rows = np.bincount(keys if counted is None else keys[counted], minlength=size)
    cells = Groups.crossing(
        [(of_source + 1, of_source.max() + 2) for of_source in levels.T[1:]], size
    )
    counts = np.zeros((cells.size, len(census.kinds)), int)
    np.add.at(counts, cells.codes, rows[:, None] * census.in_sets[levels[:, 0]])
    return Crossing(tuple(sources), levels[cells.members, 1:], counts)


def cell_of_row(census: Census, sources: Sequence[Source]) -> Ints:
    """Each row's position among the cells that `count_rows` gives for the same sources."""
    parts = [
        (codes.astype(int) + 1, len(names) + 1) for codes, names, _ in map(census.known, sources)
    ]
    cells = Groups.crossing(parts, len(census.classes.codes))
    return cells.codes.astype(np.min_scalar_type(cells.size))


def few(counts: Ints, least: int) -> Mask:
    """Which counts are below `least`. Zero is not, since a count of nobody gives nobody away."""
    return (counts > 0) & (counts < least)
