"""Finds the rows of labels that survey software writes under the header of a file or a sheet."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest

from nrbias_cli.common.words import folded
from nrbias_cli.data.columns import clock
from nrbias_cli.data.columns.numerals import is_numeral
from nrbias_cli.data.columns.texts import BLANK_AMONG_NUMBERS
from nrbias_cli.data.readers.base import Request

_MOST_LABEL_ROWS = 3
_FEWEST_CASES = 3
"""So many rows below the labels must show what a column holds."""
_IMPORT_ID = '{"importid"'
"""Qualtrics begins every cell of its last row of labels with this."""
_ANSWER_HEADINGS = ("response", "open-ended response")
"""SurveyMonkey writes these under its questions."""
_FEW_FIGURES = 0.25
"""At most this share of a row's labels are figures, such as a year."""
_CASES_PER_ANSWER = 4
"""A column whose answers recur so often on average is a closed question."""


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
    """It has words above figures or closed questions, and nothing that the cases have."""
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
