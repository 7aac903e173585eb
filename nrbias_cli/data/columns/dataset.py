"""Typed columns for a set of rows, which remember their row numbers for messages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.common.errors import NrbiasError, Problems
from nrbias_cli.common.messages import Count, Message, Secret, Value, listed_values
from nrbias_cli.common.words import folded, listed, quoted
from nrbias_cli.data.columns.column import TRUTH, Column, Factor, as_number


@dataclass(frozen=True)
class Dataset:
    source: str
    """The file's name, for messages."""
    columns: dict[str, Column]
    rows: Ints
    """Each row's position in the file, from 0."""
    kinds: Mapping[str, bool] = field(default_factory=dict)
    """Whether a column is categorical, where that is settled."""
    view: Ints | None = None
    """The rows of `columns` that this dataset shows, if not all."""
    as_read: Mapping[str, Column] = field(default_factory=dict)
    """The columns as the file has them, before `derive` replaced any."""
    unmatched: Mapping[str, Mask] = field(default_factory=dict)
    """The rows that have no partner in a joined file, by that file's name."""
    unasked: dict[str, Mask] = field(default_factory=dict)
    """The rows of `columns` to which a question was not put, for the columns that have some."""
    before_levels: Mapping[str, Column] = field(default_factory=dict)
    """The columns of `missing_as_level`, as they were before they got the level."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Ints) -> Dataset:
        """A view of some rows. Categories keep all their levels."""
        view = rows if self.view is None else self.view[rows]
        return replace(self, rows=self.rows[rows], view=view)

    def restrict(self, rows: Ints) -> Dataset:
        """A copy of some rows. Categories keep their kind, and the levels that still occur."""
        kinds = {n: c.is_categorical for n, c in self.columns.items() if c.labels and not c.doubt}
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Dataset(
            self.source,
            columns,
            self.rows[rows],
            {**kinds, **self.kinds},
            unasked={name: unasked[rows] for name, unasked in self.unasked.items()},
            before_levels={name: column.take(rows) for name, column in self.before_levels.items()},
        )

    def without_missing_levels(self) -> Dataset:
        """The data with missing values where `missing_as_level` has put a level."""
        if not self.before_levels:
            return self
        return replace(self, columns={**self.columns, **self.before_levels}, before_levels={})

    def _shown(self, values: Floats) -> Floats:
        return values if self.view is None else values[self.view]

    def describe(self, rows: Mask) -> Message:
        """`rows 3, 17 and 40 of sample.csv`. Row 1 is the first under the header."""
        positions = self.rows[rows]
        numbers = listed((positions[:5] + 1).tolist(), total=len(positions))
        noun = "row" if len(positions) == 1 else "rows"
        return Message(Secret(f"{noun} {numbers}", "rows ..."), f" of {self.source}")

    def stored(self, name: str) -> Floats:
        """A column's numbers, or the positions of its texts."""
        return self._shown(self.columns[name].values)

    def missing(self, name: str) -> Mask:
        return self._shown(self.columns[name].missing)

    def not_asked(self, name: str) -> Mask:
        """The rows to which a question was not put. They are among the `missing`."""
        if name not in self.unasked:
            return np.zeros(len(self), bool)
        return self._shown(self.unasked[name]) & self.missing(name)

    def set_not_asked(self, name: str, rows: Mask) -> None:
        """Record the rows to which a question was not put, while the data are being loaded."""
        self.unasked.pop(name, None)
        if rows.any():
            self.unasked[name] = rows

    def complete(self, names: Iterable[str]) -> Mask:
        """The rows that have every one of the columns."""
        rows = np.ones(len(self), bool)
        for name in names:
            rows &= ~self.missing(name)
        return rows

    def require(self, names: Iterable[str], rows: Mask | None, hint: str) -> None:
        """Stop if one of the columns is missing in one of the rows."""
        problems = Problems()
        for name in dict.fromkeys(names):
            if not self.columns[name].has_missing:
                continue
            lacking = self.missing(name) if rows is None else self.missing(name) & rows
            if lacking.any():
                count, where = Count(int(lacking.sum()), "row"), self.describe(lacking)
                message = Message(f"{quoted(name)} is missing in ", count, ": ", where, ".")
                problems.add(message, hint)
        problems.stop_if_any()

    def is_categorical(self, name: str) -> bool:
        if name in self.kinds:
            return self.kinds[name]
        column = self.columns[name]
        if column.doubt:
            raise NrbiasError.of([column.doubt])
        return column.is_categorical

    def require_time_order(self, name: str) -> None:
        """Stop if the column has dates that can be read in two ways."""
        if doubt := self.columns[name].date_doubt:
            raise NrbiasError.of([doubt])

    def factor(self, name: str) -> Factor:
        factor = self.columns[name].factor
        return factor if self.view is None else factor.take(self.view)

    def crossed(self, names: Sequence[str]) -> Factor:
        """The combinations that occur of columns that are never missing, in order of value."""
        factors = [self.factor(name) for name in names]
        if len(factors) == 1:
            return factors[0]
        cells = Groups.crossing([(f.codes, len(f.levels)) for f in factors], len(self))
        levels = tuple(
            ":".join(f.levels[f.codes[row]] for f in factors) for row in cells.members.tolist()
        )
        return Factor(":".join(names), cells.codes, levels, levels)

    def numbers(self, name: str) -> Floats:
        return self.stored_numbers(name).astype(float, copy=False)

    def stored_numbers(self, name: str) -> Floats:
        """Replicate weights may be integers, or have single precision."""
        column = self.columns[name]
        if column.texts is not None:
            return self._parsed(column)
        values = self._shown(column.values)
        if not column.is_finite and (infinite := np.isinf(values)).any():
            raise NrbiasError(
                Message(f"{quoted(name)} is infinite in ", self.describe(infinite), "."),
                "Correct these values, or blank them.",
            )
        return values

    def _parsed(self, column: Column) -> Floats:
        if column.doubt:
            raise NrbiasError.of([column.doubt])
        texts, codes = column.texts or (), self._shown(column.values)
        numbers = [as_number(text) for text in texts]
        values = np.array([*numbers, None], float)[codes]
        if (wrong := ~np.isfinite(values) & (codes >= 0)).any():
            first = codes[wrong][0]
            text, where = Value(texts[first], column.name), self.describe(codes == first)
            rule = f"{quoted(column.name)} must hold numbers"
            raise NrbiasError(
                Message(f"{rule}, but has ", text, " in ", where, "."),
                "Correct it, recode it under `derive`, or list it under data.missing.",
            )
        return values

    def flag(self, name: str) -> Floats:
        """A 1/0, true/false or yes/no column as 1, 0 and NaN."""
        factor = self.factor(name)
        words = {**TRUTH, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0}
        spoken = [words.get(folded(level)) for level in factor.levels]
        if None in spoken:
            spoken = [words.get(folded(key), as_number(key)) for key in factor.keys]
        wrong = [i for i, value in enumerate(spoken) if value not in (0, 1)]
        if (rows := np.isin(factor.codes, wrong)).any():
            levels = listed_values((factor.levels[i] for i in wrong), name)
            rule = f"{quoted(factor.name)} must hold 1/0, true/false or yes/no"
            raise NrbiasError(
                Message(f"{rule}, but has ", levels, " in ", self.describe(rows), "."),
                "For `response`, list each status's codes: {column: ..., respondent: [...], "
                "nonrespondent: [...]}. Elsewhere, make a 1/0 column under `derive`.",
            )
        return np.array([*spoken, None], float)[factor.codes]
