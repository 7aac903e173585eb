"""Finds the header among the first rows of a text file or a sheet, and its delimiter."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from nrbias_cli.common import own_csv
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import (
    Message,
    Secret,
)
from nrbias_cli.common.words import counted, folded
from nrbias_cli.spec.sources import File

SAMPLE_ROWS = 100
"""The rows among which the header is sought: more than any title block has."""
_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")

Rows = Sequence[Sequence[str]]


def rows_to_sample(file: File) -> int:
    return SAMPLE_ROWS + (file.header_row or 0) + (file.skip_rows or 0)


def warn_of_top(source: str, file: File, above: int, labels: int, warnings: Warnings) -> None:
    """Of the rows above the header and the rows of labels below it, unless the spec gave them."""
    if above and not file.header_row:
        row = Secret(str(above + 1))
        warnings.add(Message(f"{source}: the header was taken from row ", row, ", below a title."))
    if labels and file.skip_rows is None:
        warnings.add(
            f"{source}: passed over {counted(labels, 'row')} of labels under the header. Set "
            f"`skip_rows` to {labels} to confirm that, or to 0 to keep every row."
        )


def is_blank(row: Iterable[str]) -> bool:
    return not any(cell.strip(" \t\x1a") for cell in row)


@lru_cache(maxsize=8)
def _folded_names(names: frozenset[str]) -> frozenset[str]:
    return frozenset(map(folded, names))


def matches(row: Sequence[str], expected: Collection[str]) -> int:
    """How many of the `expected` column names the row holds."""
    return len(set(map(folded, row)) & _folded_names(frozenset(expected)))


def find_header(rows: Rows, expected: Collection[str], given: int | None, source: str) -> int:
    """The row that names most of the expected columns, or else the first that is about full."""
    if given:
        if given > len(rows) or is_blank(rows[given - 1]):
            raise NrbiasError(f"row {given} of {source} is empty.", "Correct `header_row`.")
        return given - 1
    filled = [index for index, row in enumerate(rows) if not is_blank(row)]
    if not filled:
        raise NrbiasError(f"{source} is empty.", "Check that the export finished.")
    best = max(filled[:30], key=lambda index: matches(rows[index], expected))

    def cells_in(index: int) -> int:
        return sum(bool(cell.strip()) for cell in rows[index])

    if matches(rows[best], expected) and cells_in(best) > 1:
        return best
    widest = max(map(cells_in, filled))
    return next(index for index in filled if cells_in(index) >= min(max(0.8 * widest, 2), widest))


def records(text: str, delimiter: str, most: int) -> Iterator[tuple[list[str], int]]:
    """The first records of `text`, each with the position at which it ends."""
    end = 0

    def lines() -> Iterator[str]:
        nonlocal end
        for match in _LINE.finditer(text):
            end = match.end()
            yield match[0]

    for row in itertools.islice(own_csv.reader(lines(), delimiter=delimiter), most):
        yield row, end


def find_delimiter(text: str, expected: Collection[str]) -> str:
    """The one that reveals the expected columns, or else cuts most rows into equally many."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return declared[1]

    candidates = [mark for mark in _DELIMITERS if mark in text]
    if len(candidates) < 2:
        return next(iter(candidates), ",")

    def merit(delimiter: str) -> Any:
        rows = [row for row, _ in records(text, delimiter, 30)]
        widths = Counter(len(row) for row in rows if len(row) > 1).most_common(1)
        return max((matches(row, expected) for row in rows), default=0), [w[::-1] for w in widths]

    return max(candidates, key=merit)
