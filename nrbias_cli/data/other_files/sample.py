"""The rows of a second file, a population or another survey, and their totals of any term."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.common.errors import Key, NrbiasError
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.totals import Entry
from nrbias_cli.spec.design import OtherDesign
from nrbias_cli.spec.fields import Reference


@dataclass(frozen=True, eq=False)
class OtherColumns:
    """Columns over another sample's rows. Row k has values[k] in column codes[k], and else 0."""

    sample: OtherSample
    codes: Ints | None = None
    """The column in which each row has its value. None if there is a single column."""
    values: Floats | None = None
    """The value of each row. None if all are 1."""
    entries: tuple[Entry, ...] = ()
    """The columns' weighted totals, if they are those of a term."""


@dataclass(frozen=True, eq=False)
class OtherSample:
    key: Key
    """Where the spec names the file."""
    whole: Dataset
    inside: Mask
    """The rows of the population that is analysed. The others keep their PSUs."""
    weight_name: str | None
    design: OtherDesign | None
    """The file's sample design. None if its totals are exact."""
    replicate_columns: list[str]
    _terms: dict[tuple[tuple[str, bool], ...], OtherColumns] = field(default_factory=dict)

    @cached_property
    def data(self) -> Dataset:
        return self.whole if self.inside.all() else self.whole.restrict(np.flatnonzero(self.inside))

    @cached_property
    def weight(self) -> Floats:
        return self.data.numbers(self.weight_name) if self.weight_name else np.ones(len(self.data))

    @cached_property
    def ones(self) -> OtherColumns:
        return OtherColumns(self, entries=(Entry((), float(self.weight.sum())),))

    @property
    def size(self) -> float:
        """The sum of the weights of the rows `inside`."""
        return self.ones.entries[0].total

    def columns_of(self, term: Reference, sample: Dataset, may_lack: bool) -> OtherColumns:
        """A column for each cell of a term, whose variables have the kinds that `sample` gives.

        If rows `may_lack` a value, the shares of those that have one hold for all.
        """
        if not may_lack:
            hint = "Every row that gives totals must have it."
            if term.as_category:
                hint += " To make these rows a level, list it under `missing_as_level`."
            self.data.require(term.columns, None, hint)
        kinds = tuple((n, term.as_category or sample.is_categorical(n)) for n in term.columns)
        if kinds not in self._terms:
            self._terms[kinds] = self._columns(term, dict(kinds))
        return self._terms[kinds]

    def _columns(self, term: Reference, is_category: dict[str, bool]) -> OtherColumns:
        known, values = self.data.complete(term.columns), None
        data, rows = self.data, np.flatnonzero(known)
        if not known.all():
            if not self.weight @ known > 0:
                raise NrbiasError(f"no row of {data.source} has {quoted(term)}.", "Check the file.")
            data, values = data.take(rows), known * (self.size / (self.weight @ known))
        factors = [data.factor(name) for name in term.columns if is_category[name]]
        for name in (name for name in term.columns if not is_category[name]):
            values = np.nan_to_num(self.data.numbers(name)) * (1.0 if values is None else values)
        cells = Groups.crossing([(f.codes, len(f.levels)) for f in factors], len(data))
        codes = np.zeros(len(known), np.intp)
        codes[rows] = cells.codes
        totals = Groups(codes, cells.size).sum(
            self.weight if values is None else self.weight * values
        )
        entries = tuple(
            Entry(tuple(f.keys[f.codes[row]] for f in factors), total)
            for row, total in zip(cells.members.tolist(), totals.tolist(), strict=True)
        )
        return OtherColumns(self, codes if factors else None, values, entries)
