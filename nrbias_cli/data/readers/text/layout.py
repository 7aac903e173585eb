"""Reads the top of a text file or a sheet: its delimiter, its header, and any rows of labels.

Survey software may write up to three rows of labels between the header and the first case.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice, zip_longest
from typing import Any

from nrbias_cli.common import own_csv
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Secret
from nrbias_cli.common.words import counted, folded
from nrbias_cli.data.columns import clock
from nrbias_cli.data.columns.numerals import is_numeral
from nrbias_cli.data.columns.texts import BLANK_AMONG_NUMBERS
from nrbias_cli.data.readers.base import Request
from nrbias_cli.spec.sources import File

SAMPLE_ROWS = 100
"""The rows among which the header is sought: more than any title block has."""
_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_MOST_LABEL_ROWS = 3
_FEWEST_CASES = 3
"""So many rows below the labels must show what a column holds."""
_IMPORT_ID = '{"importid"'
"""How every cell begins in the last of Qualtrics' rows of labels."""
_ANSWER_HEADINGS = ("response", "open-ended response")
"""The headings that SurveyMonkey writes under its questions."""
_FEW_FIGURES = 0.25
"""At most this share of a row's labels are figures, such as a year."""
_CASES_PER_ANSWER = 4
"""A column whose answers recur so often on average is a closed question."""


Rows = Sequence[Sequence[str]]


def rows_to_sample(file: File) -> int:
    return SAMPLE_ROWS + (file.header_row or 0) + (file.skip_rows or 0)


def warn_of_top(source: str, file: File, above: int, labels: int, warnings: Warnings) -> None:
    """Warn of rows above the header and of labels below it, unless the spec gave them."""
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


def matches(row: Sequence[str], expected: Collection[str]) -> int:
    """How many of the `expected` column names the row holds."""
    return len(set(map(folded, row)) & set(map(folded, expected)))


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

    for row in islice(own_csv.reader(lines(), delimiter=delimiter), most):
        yield row, end


def find_delimiter(text: str, expected: Collection[str]) -> str:
    """The delimiter that reveals the expected columns, or else cuts most rows equally."""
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


def _is_figure(text: str) -> bool:
    dated = (clock.parse_date(text, order) for order in (clock.DAY_FIRST, clock.MONTH_FIRST))
    return is_numeral(text) or any(dated)


def named_codes(requests: Mapping[str, Request]) -> set[str]:
    """The categories and missing codes that a spec names."""
    return {code for request in requests.values() for code in (*request.named, *request.missing)}


def count_label_rows(rows: Sequence[Sequence[str]], codes: Collection[str] = ()) -> int:
    """How many of the first rows under the header describe the columns.

    A row that has one of the `codes` which the spec names is a case.
    """
    first = [[*map(folded, row)] for row in rows[:_MOST_LABEL_ROWS]]
    for index, row in enumerate(first):
        if any(cell.startswith(_IMPORT_ID) for cell in row):
            return index + 1
    named, worded = set(map(folded, codes)), 0
    for row in first:
        if sum(map(_is_figure, row)) > _FEW_FIGURES * sum(map(bool, row)) or named & set(row):
            break
        worded += 1
    if not worded:
        return 0
    count, rows = 0, [[*map(folded, row)] for row in rows]
    for index, row in enumerate(rows[:worded]):
        # Further rows of labels must not pass for cases. Where all cases are words, none can.
        below = rows[worded if worded < _MOST_LABEL_ROWS else index + 1 :]
        if any(_is_labels(row, cases) for cases in (below, rows[worded:])):
            count = index + 1
        elif any(row):
            break
    return count


def _is_labels(row: Sequence[str], cases: Sequence[Sequence[str]]) -> bool:
    """Whether a row has words above figures or closed questions, and nothing that cases have."""
    if len(cases) < _FEWEST_CASES:
        return False
    columns = [
        set(cells) - BLANK_AMONG_NUMBERS - {""} for cells in zip_longest(*cases, fillvalue="")
    ]
    of_figures = [bool(cells) and all(map(_is_figure, cells)) for cells in columns]
    words = {i: cell for i, cell in enumerate(row[: len(columns)]) if cell and not _is_figure(cell)}
    if any(word in _ANSWER_HEADINGS and word not in columns[i] for i, word in words.items()):
        return any(of_figures)
    if any(word in columns[i] or word in BLANK_AMONG_NUMBERS for i, word in words.items()):
        return False
    if len(set(words.values())) < 2:
        return False
    if sum(of_figures[i] for i in words) > any(map(_is_figure, row)):
        return True
    closed = [i for i in words if 0 < _CASES_PER_ANSWER * len(columns[i]) <= len(cases)]
    return any(words[i].endswith("?") for i in closed)
