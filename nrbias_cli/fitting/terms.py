"""From terms such as `age` and `sex:region` to cells and to model matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Message, Text, Value, joined
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.matrix import Block, Matrix, cross, independent_columns
from nrbias_cli.spec.fields import Reference, columns_in

INTERCEPT = "(intercept)"


class Cells:
    """The combinations of some categories that occur in some rows. Other rows fall in cell 0."""

    def __init__(self, factors: Sequence[Factor], rows: Mask) -> None:
        self.factors = list(factors)
        everyone = rows.all()
        codes = [factor.codes if everyone else factor.codes[rows] for factor in factors]
        parts = [(c, len(f.levels)) for c, f in zip(codes, factors, strict=True)]
        cells = Groups.crossing(parts, int(rows.sum()))
        self.size = cells.size
        self.levels = np.array([cells.pick(c) for c in codes], int).reshape(len(codes), self.size).T
        """Each cell's level of each factor. Shape (cells, factors)."""
        self.groups = cells
        if not everyone:
            self.groups = Groups(np.zeros(len(rows), np.intp), max(cells.size, 1))
            self.groups.codes[rows] = cells.codes

    @classmethod
    def of(cls, data: Dataset, terms: Sequence[Reference], rows: Mask) -> Cells:
        return cls([data.factor(name) for name in columns_in(terms)], rows)

    def label(self, cell: int) -> str:
        """`F:young`, for tables."""
        return ":".join(f.shown[i] for f, i in zip(self.factors, self.levels[cell], strict=True))

    def names(self, cell: int) -> tuple[str, ...]:
        """A cell's levels, as the data have them."""
        return tuple(f.levels[i] for f, i in zip(self.factors, self.levels[cell], strict=True))

    def describe(self, cell: int) -> Text:
        """`sex = 'F', age = 'young'`, for messages."""
        levels = [
            Message(f"{factor.name} = ", Value(factor.levels[level], factor.name))
            for factor, level in zip(self.factors, self.levels[cell], strict=True)
        ]
        return joined(", ", levels) if levels else "the whole sample"


@dataclass(frozen=True)
class Expansion:
    """A term's columns: one for each cell of its categories, times the product of its numbers."""

    name: str
    columns: tuple[str, ...]
    cells: Cells
    numbers: tuple[str, ...]
    block: Block

    def describe(self, column: int) -> Text:
        if not self.cells.factors:
            return quoted(self.name) if self.numbers else "the sum of the weights"
        cell = self.cells.describe(column)
        return Message(f"{quoted(':'.join(self.numbers))} within ", cell) if self.numbers else cell


def expand(data: Dataset, term: Reference | None, rows: Mask) -> Expansion:
    """The columns of a term, or of the intercept for None. They are zero outside `rows`."""
    names = () if term is None else term.columns
    categories = [n for n in names if (term and term.as_category) or data.is_categorical(n)]
    numbers = tuple(name for name in names if name not in categories)
    cells = Cells([data.factor(name) for name in categories], rows)
    values = None if rows.all() else rows.astype(float)
    for name in numbers:
        column = data.numbers(name)
        values = column if values is None else values * np.where(rows, column, 0.0)
    block = Block(cells.groups.codes if categories else None, values, cells.groups.size)
    return Expansion(INTERCEPT if term is None else str(term), names, cells, numbers, block)


class Terms:
    """The columns of some terms, with every level of every category.

    Plain numbers are centred and scaled, which leaves the span alone and keeps Newton's method
    well conditioned: column j holds (raw - centre_j) / scale_j.
    """

    def __init__(
        self,
        data: Dataset,
        terms: Sequence[Reference],
        rows: Mask,
        intercept: bool = True,
        fewer_rows: Mapping[str, Mask] | None = None,
    ) -> None:
        """`fewer_rows` gives the terms that are needed in only some of the `rows`."""
        listed: list[Reference | None] = [None, *terms] if intercept else [*terms]
        masks = [(fewer_rows or {}).get(term or "", rows) for term in listed]
        self.parts = [expand(data, term, mask) for term, mask in zip(listed, masks, strict=True)]
        self.width = sum(part.block.width for part in self.parts)
        if self.width > limits.MODEL_COLUMNS:
            widest = max(self.parts, key=lambda part: part.block.width)
            raise NrbiasError(
                f"the terms make {self.width:,} columns from {data.source}, "
                f"{widest.block.width:,} of them for {quoted(widest.name)}. "
                f"The limit is {limits.MODEL_COLUMNS:,}.",
                "Group its levels under `derive`. An amount can be `numeric`, but not as a margin.",
            )
        self.owner = np.repeat(np.arange(len(self.parts)), [p.block.width for p in self.parts])
        """The index in `parts` of each column's term."""
        self.is_numeric = np.array([bool(part.numbers) for part in self.parts])[self.owner]
        """Whether each column holds numbers, not the indicator of a level."""
        self.centre, self.scale = np.zeros(self.width), np.ones(self.width)
        blocks = []
        for index, part in enumerate(self.parts):
            block = part.block
            if part.numbers and block.values is not None:
                inside = block.values[masks[index]]
                centre = inside.mean() if intercept and block.codes is None else 0.0
                if np.ptp(inside) == 0 and centre:
                    centre = inside[0]
                scale = float(np.sqrt(np.mean((inside - centre) ** 2))) or 1.0
                self.centre[self.owner == index], self.scale[self.owner == index] = centre, scale
                values = (block.values - centre) * masks[index] / scale
                block = Block(block.codes, values, block.width)
            blocks.append(block)
        self.matrix = Matrix(blocks, len(rows))

    def locate(self, column: int) -> tuple[Expansion, int]:
        """The column's term, and its cell there."""
        index = self.owner[column]
        return self.parts[index], column - self.matrix.starts[index]

    def describe(self, column: int) -> Text:
        part, cell = self.locate(column)
        return part.describe(cell)

    def levels_without(self, rows: Mask) -> list[int]:
        """The columns that indicate a level which none of these rows has."""
        absent = ~self.is_numeric & (self.matrix.sums(rows.astype(float)) == 0)
        return np.flatnonzero(absent).tolist()

    def to_raw(self, totals: Floats) -> Floats:
        """Totals of the scaled columns as totals of the raw ones."""
        return totals * self.scale + self.centre * totals[..., :1]


class TermSpan(NamedTuple):
    """A term's columns among those of a model."""

    positions: Ints
    has_baseline: bool = False
    """Whether its coefficients are the differences of all its other cells from one of them."""


class Basis:
    """The columns that are independent among some rows.

    Within a term, cells that hold a category's first level go last, so that where one must be
    dropped it is the baseline, as in R's treatment coding.
    """

    def __init__(
        self, terms: Terms, rows: Ints | None, counts: Floats | None = None, array: Any = None
    ) -> None:
        """The `rows` stand for `counts` rows each. An `array` replaces the terms' values."""
        self.terms = terms
        if array is None:
            array = terms.matrix.take(rows).array()
        firsts = np.concatenate(
            [(p.cells.levels == p.cells.levels.min(axis=0)).sum(axis=1) for p in terms.parts]
        )
        arity = np.array([len(part.columns) for part in terms.parts])[terms.owner]
        gram = cross(array, np.ones(array.shape[1]) if counts is None else counts, array)
        self.kept = independent_columns(gram, np.lexsort((firsts, terms.owner, arity)))
        self.size = len(self.kept)
        dropped = np.setdiff1d(np.arange(terms.width), self.kept)
        self.collinear = [int(column) for column in dropped if not firsts[column]]
        """Dropped columns other than baselines."""
        self.array = array[self.kept]

    @cached_property
    def unscaling(self) -> Floats:
        """U such that U b are the coefficients of the raw columns."""
        scale, centre = self.terms.scale[self.kept], self.terms.centre[self.kept]
        transform = np.diag(1 / scale)
        transform[0] -= centre / scale
        return transform

    @property
    def labels(self) -> list[tuple[str, str]]:
        """The term and level of each column."""
        located = (self.terms.locate(column) for column in self.kept.tolist())
        return [(part.name, part.cells.label(cell)) for part, cell in located]

    def describe(self, column: int) -> Text:
        return self.terms.describe(int(self.kept[column]))

    def by_term(self) -> dict[str, TermSpan]:
        """Each term's columns, the intercept aside."""
        owners, spans = self.terms.owner[self.kept], {}
        for index, part in enumerate(self.terms.parts):
            if part.name != INTERCEPT and len(at := np.flatnonzero(owners == index)):
                spans[part.name] = TermSpan(at, has_baseline=len(at) == part.block.width - 1)
        return spans
