"""Tables of results and their declarations. A blank figure is NaN, and a blank text is empty."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, Flag, auto
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

Row = dict[str, Any]


class Among(Flag):
    """Sets of rows, within each of which a figure needs enough."""

    RESPONDENTS = auto()
    """The rows that have a weight under a scheme."""
    SAMPLE = auto()
    """The rows of the full sample or the reference survey, and those that pass each step."""
    SAMPLED = auto()
    """Every sampled row, eligible or not, and the complete responses."""
    NONRESPONDENTS = auto()
    LOST = auto()
    """The rows of the full sample that a scheme drops. They show in its bias."""
    LOST_ON_THE_WAY = auto()
    """The rows that a step drops. They show in the change that it makes to an estimate."""
    ADDED = auto()
    """The rows that only one of two schemes weights. They show in the difference of the two."""
    FOLLOWED_UP = auto()
    """The nonrespondents who answered a follow-up."""


IN_DIFFERENCES = Among.LOST | Among.LOST_ON_THE_WAY | Among.ADDED
"""The sets that show only in differences: no figure is about their rows alone."""

TIERS = (
    Among.RESPONDENTS | Among.SAMPLE | Among.SAMPLED,
    Among.ADDED,
    Among.NONRESPONDENTS | Among.LOST,
    Among.LOST_ON_THE_WAY,
    Among.FOLLOWED_UP,
)
"""A table withholds for the sets of its last tier and of all before it.

So few nonrespondents blank a bias and not the respondents' own estimate, while all tables that
tell of one set withhold the same cells for it.
"""


class About(Enum):
    """What the keys of a table's row name."""

    WHOLE = auto()
    """The keys name nothing within the sample."""
    VARIABLE = auto()
    """The keys are `variable`, and any of `level`, `by` and `domain`. No level means all levels."""
    DOMAIN = auto()
    """The keys are `by` and `domain`."""
    CELL = auto()
    """The rows are the cells of a `scheme` and `step`, in their order."""
    MARGIN = auto()
    """The keys are a `term` and `level`, or else the rows are a step's cells, in order."""
    TERM = auto()
    """A model's `term`. Its coefficients are contrasts, so they rest on all its levels."""
    BIAS = auto()
    """The table is made from the rows of `bias`, and names nothing of its own."""


class Support(NamedTuple):
    """The rows of the data that a table's figures rest on."""

    about: About
    among: Among = Among.RESPONDENTS
    counts: tuple[str, ...] = ()
    """The columns that count rows which a row's figures rest on too."""
    model: tuple[str, ...] = ()
    """The keys that the coefficients of one model share."""
    extremes: tuple[str, ...] = ()
    """The figures that are always one row's."""
    compares_domains: bool = False
    """Whether a row rests on the domain that its `baseline` names too, and a trend on all."""
    revealing: tuple[str, ...] = ()
    """The texts that follow from a row's figures, and so are withheld with them."""


class Kind(Enum):
    """A column's type, by the name that the manual gives it."""

    TEXT = "text"
    COUNT = "whole number"
    NUMBER = "number"
    FLAG = "true or false"


_BLANKS = {Kind.TEXT: "", Kind.FLAG: False}


class Column(NamedTuple):
    name: str
    kind: Kind
    meaning: str
    optional: bool = False
    """Whether the table has the column only when an analysis fills it."""
    private: bool = False
    """Whether only the rules on disclosure see the column."""


@dataclass(frozen=True, eq=False)
class Schema:
    """The one declaration of a table, from which its files and the manual's page are made."""

    name: str
    about: str
    keys: Sequence[Column]
    """The columns that together identify a row."""
    figures: Sequence[Column]
    support: Support
    """What the figures rest on. From it, those of few rows are found and withheld."""

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {column.name: column for column in [*self.keys, *self.figures]}


@dataclass(frozen=True)
class Table:
    schema: Schema
    columns: Mapping[str, tuple[Any, ...]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", MappingProxyType(dict(self.columns)))

    @property
    def name(self) -> str:
        return self.schema.name

    def __len__(self) -> int:
        return len(self.columns[self.schema.keys[0].name])

    def array(self, name: str) -> np.ndarray[Any, Any]:
        return np.array(self.columns[name])

    def rows(self, *names: str, **equal: Any) -> list[Row]:
        """The rows that have the given values. If `names` are given, only those columns."""
        chosen: Iterable[int] = range(len(self))
        for name, value in equal.items():
            column = self.columns[name]
            chosen = [index for index in chosen if column[index] == value]
        if names:
            return [{name: self.columns[name][i] for name in names} for i in chosen]
        return [dict(zip(self.columns, self._records[i], strict=True)) for i in chosen]

    @cached_property
    def _records(self) -> list[tuple[Any, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def groups(self, *names: str) -> dict[tuple[Any, ...], list[int]]:
        """The positions of the rows that share their values in the named columns."""
        positions: dict[tuple[Any, ...], list[int]] = {}
        for index, key in enumerate(zip(*(self.columns[name] for name in names), strict=True)):
            positions.setdefault(key, []).append(index)
        return positions

    def take(self, rows: Sequence[int]) -> Table:
        if list(rows) == list(range(len(self))):
            return self
        return Table(self.schema, {n: tuple([c[i] for i in rows]) for n, c in self.columns.items()})

    def sorted_by(self, *names: str) -> Table:
        """The table with equal values together, in the order in which they first appear."""
        ranks = []
        for name in reversed(names):
            rank = {value: at for at, value in enumerate(dict.fromkeys(self.columns[name]))}
            ranks.append([rank[value] for value in self.columns[name]])
        return self.take(np.lexsort(ranks).tolist())

    def with_columns(self, **new: Any) -> Table:
        """The table with some of its declared columns replaced or filled."""
        columns = {**self.columns, **{name: tuple(_plain(values)) for name, values in new.items()}}
        assert all(name in self.schema.columns and len(columns[name]) == len(self) for name in new)
        return Table(self.schema, {n: columns[n] for n in self.schema.columns if n in columns})


class TableBuilder:
    """Gathers a table's rows, inside the analysis that makes it."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._columns: dict[str, list[Any]] = {}
        self._length = 0

    def add(self, **values: Any) -> None:
        """Add one row, or several, for which single values repeat. Other columns are blank."""
        given = {name: _plain(value) for name, value in values.items()}
        count = next((len(value) for value in given.values() if isinstance(value, list)), 1)
        for name, value in given.items():
            assert not isinstance(value, list) or len(value) == count, name
            self._filled_up(name).extend(value if isinstance(value, list) else [value] * count)
        self._length += count

    def _filled_up(self, name: str) -> list[Any]:
        """A column, with blanks for the rows so far that did not give it."""
        column = self._columns.setdefault(name, [])
        if not column or len(column) < self._length:
            blank = _BLANKS.get(self._schema.columns[name].kind, math.nan)
            column += [blank] * (self._length - len(column))
        return column

    def table(self) -> Table:
        columns = {
            name: tuple(self._filled_up(name))
            for name, column in self._schema.columns.items()
            if name in self._columns or not column.optional
        }
        return Table(self._schema, columns)


def _plain(value: Any) -> Any:
    """Python's own types, in place of NumPy's and of the spec's kinds of text."""
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    return str(value) if isinstance(value, str) else value


class RowTable(NamedTuple):
    """A table with a row for each row of the data.

    Replicate weights may be too large to hold, so it is a pure function that gives its rows.
    """

    name: str
    batches: Callable[[Path | None], Iterator[dict[str, Any]]]
    """Makes the table a batch of rows at a time, given a folder for temporary files."""
