"""Sorts the columns that have no role in the design into cells, test variables and outcomes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.conventions import named
from nrbias_cli.starter.lines import comment, commented, scalar, sequence

_IDENTIFIER = (
    r"(?<!party)(^|_)(u?u?id|ids|identifier)(_?\d+)?$|^id_|^(seqn|seqno|idno|serial|serialno|pernum)$"
    r"|^(case|hh|household|person|pers|resp|respondent|record|row|unit|subject|student|sample|p|h)"
    r"_?(id|no|nr|num|number|key)$|^unnamed_\d+$|^(rownames|index_level_\d)$"
    r"|^((tele)?phone|zip|zip_?code|post_?code)$"
)
_PERHAPS_IDENTIFIER = r"id\d?$|^id|key$|n[or]$|^(index|row|case|record|obs)$|serial|(^|_)seq"
_IDENTIFIER_TITLE = r"\bid\b|identifier|(identification|sequence|serial|case|record|line) n(um|o\b)"
_FIELDWORK = r"attempt|^(n_?|num_)?calls$|^screen(ed|er)$|benchmark|^n_\w+_in_|^ssu(_|$)"
_FEW_LEVELS = 8
"""Two variables with up to so many levels make weighting cells that a sample can fill."""
_MOST_LEVELS = 30
"""A text column with more levels than this is likely a name or an open answer."""
_MOST_VARIABLES = 40
"""Variables beyond this many are listed as comments, so that the first run can be read."""
_CELL_RESPONDENTS = 30
"""A common least size of a weighting cell."""


def variable_lines(columns: FileColumns, respondents: Mask, nonrespondents: Mask) -> Iterator[str]:
    data = columns.data
    columns = columns.without(named(" ".join(c.others for c in columns.conventions), columns.names))
    names = [n for n in columns.names if _is_variable(columns, n, respondents)]
    frame = [
        name
        for name in names
        if nonrespondents.any() and data.missing(name)[nonrespondents].mean() < 0.5
    ]
    answers = [name for name in names if name not in frame]
    cells = [name for name in frame if _makes_cells(columns, name, respondents, nonrespondents)]
    cells = cells[: min(2, len(frame) - 1)]
    frame = [name for name in frame if name not in cells]
    shown = frame[:_MOST_VARIABLES] + answers[:_MOST_VARIABLES]
    if codes := [name for name in shown if _looks_coded(columns, name)]:
        yield commented(f"categorical: {sequence(codes)}", "guess: a few whole numbers")
    step = f"cells: {sequence(cells)}, min_respondents: {_CELL_RESPONDENTS}"
    step = f"  - {{method: weighting_class, {step}}}"
    if cells:
        yield from (commented("adjustment:", "a placeholder: put your own weighting here"), step)
    else:
        yield from (comment("adjustment:"), comment(step))
    if frame:
        yield "test:"
        yield commented("  variables:", "known for most nonrespondents too")
        yield from _items(columns, frame, "    ")
    if answers:
        reason = "missing for at least half of the nonrespondents"
        yield commented("outcomes:", reason if nonrespondents.any() else "")
        yield from _items(columns, answers, "  ")


def _items(columns: FileColumns, names: list[str], indent: str) -> Iterator[str]:
    for index, name in enumerate(names):
        bullet = "-" if index < _MOST_VARIABLES else "# -"
        yield commented(f"{indent}{bullet} {scalar(name)}", columns.title(name))


def _is_variable(columns: FileColumns, name: str, respondents: Mask) -> bool:
    column, levels = columns.data.columns[name], columns.levels(name)
    if column.doubt or column.is_date or levels < 2 or column.missing[respondents].all():
        return False
    if levels > _MOST_LEVELS if column.is_categorical else not columns.is_numeric(name):
        return False
    return not says(_FIELDWORK, in_words(name)) and not _is_identifier(columns, name)


def _is_identifier(columns: FileColumns, name: str) -> bool:
    """Whether a column is an id: by a plain name, a likely name and many values, or its values."""
    if says(_IDENTIFIER, in_words(name)):
        return True
    values, levels = columns.known_values(name), columns.levels(name)
    distinct = levels == len(columns.data) > _FEW_LEVELS
    if not columns.is_numeric(name):
        return distinct
    if not columns.is_whole(name):
        return False
    likely = says(_PERHAPS_IDENTIFIER, in_words(name)) and not says("(paid|_aid|lipid)$", name)
    if likely or says(_IDENTIFIER_TITLE, columns.title(name)):
        return distinct or levels > _MOST_LEVELS
    rising = levels > _MOST_LEVELS and (np.diff(values) > 0).all()
    return bool(distinct and (rising or np.ptp(values) < 1.5 * levels))


def _looks_coded(columns: FileColumns, name: str) -> bool:
    few = 2 < columns.levels(name) <= 5
    return few and columns.is_whole(name) and not columns.data.columns[name].is_categorical


def _makes_cells(columns: FileColumns, name: str, respondents: Mask, nonrespondents: Mask) -> bool:
    complete = not columns.data.missing(name)[respondents | nonrespondents].any()
    enough = int(respondents.sum()) >= 2 * _CELL_RESPONDENTS
    return complete and enough and columns.levels(name) <= _FEW_LEVELS
