"""Chooses the columns of a large, wide text file that `init` reads in full.

They are those whose names suggest a role, and the first variables in a sample of rows. The sample
decides nothing else, so a draft's ids, codes and counts are those of the whole file.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.files import read_columns, reading
from nrbias_cli.data.readers.base import Request
from nrbias_cli.data.readers.text.delimited import DelimitedReader
from nrbias_cli.starter.columns import FileColumns
from nrbias_cli.starter.conventions import conventions_of, named
from nrbias_cli.starter.design import may_tell_design
from nrbias_cli.starter.identifiers import may_tell_units
from nrbias_cli.starter.lines import comment, scalar
from nrbias_cli.starter.plausible import find_plausible_values
from nrbias_cli.starter.replicates import PIAAC_METHOD_COLUMNS, find_runs
from nrbias_cli.starter.statuses import find_statuses, may_be_status
from nrbias_cli.starter.variables import first_and_further, sort_variables
from nrbias_cli.starter.weights import may_tell_weight

_SAMPLE_ROWS = 2000
_MOST_COLUMNS, _MOST_CELLS = 200, 10_000_000
"""A file within either limit is read in full."""
_COMMENT_WIDTH = 78


@dataclass(frozen=True)
class Screening:
    kept: list[str]
    """The columns to read in full, in the file's order."""
    further: list[str]
    """The other columns that look like variables in the sample."""
    column_count: int
    sample_size: int

    def opening_lines(self) -> Iterator[str]:
        text = (
            f"The file is large, so this draft rests on {len(self.kept):,} of its "
            f"{self.column_count:,} columns, which were read in every row. The others were seen "
            f"only in a sample of {self.sample_size:,} rows."
        )
        yield from map(comment, textwrap.wrap(text, _COMMENT_WIDTH))

    def closing_lines(self) -> Iterator[str]:
        if self.further:
            yield comment("Further variables, to judge by the sample of rows:")
            yield from (comment(f"- {scalar(name)}") for name in self.further)


def screen(reader: DelimitedReader, names: list[str]) -> Screening | None:
    """The choice among the columns `names`, or None if all of them are to be read."""
    if len(names) <= _MOST_COLUMNS or (sample := _sample(reader, names)) is None:
        return None
    columns = FileColumns.of(sample)
    with_roles = _may_have_roles(columns)
    everyone = np.ones(len(sample), bool)
    statuses = find_statuses(columns, everyone)
    answering, silent = statuses.for_sorting_variables() if statuses else (everyone, ~everyone)
    variables = sort_variables(columns.without(with_roles), answering, silent)
    first, further = first_and_further(variables)
    if not (kept := with_roles | set(first)) or len(kept) == len(names):
        return None
    return Screening([n for n in names if n in kept], further, len(reader.header), len(sample))


def _sample(reader: DelimitedReader, names: list[str]) -> Dataset | None:
    """The first rows, and a random sample of all. None if the file is small, or they are faulty."""
    with reading(reader.name):
        count = sum(1 for _ in reader.content.records())
        if count * len(names) <= _MOST_CELLS or count <= 2 * _SAMPLE_ROWS:
            return None
        part = reader.with_rows(np.random.default_rng(0).permutation(count) < _SAMPLE_ROWS)
    try:
        return read_columns(part, {name: Request() for name in names}, Warnings())
    except NrbiasError:
        # Reading the whole file finds the fault, if it is one, and gives its true line.
        return None


def _may_have_roles(columns: FileColumns) -> set[str]:
    """The columns that could be ids, statuses, parts of the design or plausible values.

    A name is enough, since a column may be empty or constant in the sample alone.
    """
    names = list(columns.data.columns)
    tests = (may_tell_units, may_be_status, may_tell_weight, may_tell_design)
    chosen = {name for name in names if any(test(name) for test in tests)}
    for known in conventions_of(names):
        patterns = (known.base_weights, known.weights, known.marks, known.strata, known.psu)
        chosen.update(named(" ".join(patterns), names))
    chosen.update(named(PIAAC_METHOD_COLUMNS, names))
    for run in find_runs(columns):
        chosen.update(filter(None, [*run.names, run.zeroth]))
    return chosen.union(*find_plausible_values(columns).values())
