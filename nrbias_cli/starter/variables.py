"""Sorts the columns that have no role in the design into cells, test variables and outcomes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from nrbias_cli.common.arrays import Mask
from nrbias_cli.data.gaps.not_applicable import says_not_asked
from nrbias_cli.starter.columns import FileColumns, in_words, is_filler, says
from nrbias_cli.starter.conventions import named
from nrbias_cli.starter.identifiers import is_identifier
from nrbias_cli.starter.lines import comment, commented, scalar, sequence

_AN_AMOUNT = (
    r"size|count(?!r|y)|(^|_)(n|num|number|total|tot|age)(_|$)|how_many|years|months|weeks|days"
    r"|hours|times|rooms|children|members|adults|dwellings|score"
)
_FIELDWORK = r"attempt|^(n_?|num_)?calls$|^screen(ed|er)$|benchmark|^n_\w+_in_|^ssu(_|$)"
_FEW_LEVELS = 8
"""Two variables with up to so many levels make weighting cells that a sample can fill."""
_MOST_LEVELS = 30
"""A text column with more levels than this is likely a name or an open answer."""
_MOST_VARIABLES = 40
"""Variables beyond this many are listed as comments, so that the first run can be read."""
_IN_RESERVE = 10
_CELL_RESPONDENTS = 30
"""A common least size of a weighting cell."""
_MOST_CODES = 12
"""So many whole numbers, 1 among them, are codes unless their name speaks of an amount."""
_ALWAYS_CODES = 5


@dataclass(frozen=True)
class Variables:
    columns: FileColumns
    """The columns, in which the codes of `not_asked` are missing."""
    cells: list[str]
    frame: list[str]
    answers: list[str]
    fillers: list[str]
    """The answers that have one value for all nonrespondents, in place of a blank."""
    not_asked: dict[str, list[str]]
    """The codes that say that a question was not asked, and that the file treats as values."""

    @property
    def shown(self) -> list[str]:
        """The variables that the draft uses, and does not just list in comments."""
        return [*self.cells, *self.frame[:_MOST_VARIABLES], *self.answers[:_MOST_VARIABLES]]


def first_and_further(variables: Variables) -> tuple[list[str], list[str]]:
    """The variables that a draft would use, with a few in reserve, and the others."""
    most = _MOST_VARIABLES + _IN_RESERVE
    first = [*variables.cells, *variables.frame[:most], *variables.answers[:most]]
    return first, [*variables.frame[most:], *variables.answers[most:]]


def sort_variables(columns: FileColumns, respondents: Mask, nonrespondents: Mask) -> Variables:
    columns = columns.without(named(" ".join(c.others for c in columns.conventions), columns.names))
    not_asked = {name: codes for name in columns.names if (codes := _not_asked(columns, name))}
    as_read = columns.data.columns
    blanked = {n: as_read[n].without(as_read[n].named(codes)) for n, codes in not_asked.items()}
    data = replace(columns.data, columns={**as_read, **blanked})
    columns = replace(columns, data=data)
    names = [n for n in columns.names if _is_variable(columns, n, respondents)]
    known = [
        name
        for name in names
        if nonrespondents.any() and data.missing(name)[nonrespondents].mean() < 0.5
    ]
    fillers = [name for name in known if _is_filled_in(columns, name, respondents, nonrespondents)]
    frame = [name for name in known if name not in fillers]
    answers = [name for name in names if name not in frame]
    cells = [name for name in frame if _makes_cells(columns, name, respondents, nonrespondents)]
    cells = cells[: min(2, len(frame) - 1)]
    frame = [name for name in frame if name not in cells]
    return Variables(columns, cells, frame, answers, fillers, not_asked)


def not_applicable_lines(variables: Variables) -> Iterator[str]:
    """The draft's `data.not_applicable`."""
    names = [name for name in variables.shown if name in variables.not_asked]
    if names:
        yield commented("  not_applicable:", "guess: these codes say that it was not asked")
    for name in names:
        codes, labels = variables.not_asked[name], variables.columns.data.columns[name].labels
        wordings = "; ".join(labels[code] for code in codes if code in labels)
        yield commented(f"    {scalar(name)}: {sequence(codes)}", wordings)


def variable_lines(variables: Variables, plausible: Mapping[str, list[str]]) -> Iterator[str]:
    columns, cells = variables.columns, variables.cells
    frame, answers = variables.frame, variables.answers
    if codes := [n for n in variables.shown if n not in cells and _looks_coded(columns, n)]:
        yield commented(f"categorical: {sequence(codes)}", "guess: a few whole numbers")
    if plausible:
        yield commented("plausible_values:", "guess")
        yield from (f"  {scalar(name)}: {sequence(names)}" for name, names in plausible.items())
    step = f"cells: {sequence(cells)}, min_respondents: {_CELL_RESPONDENTS}"
    step = f"  - {{method: weighting_class, {step}}}"
    if cells:
        yield from (commented("adjustment:", "a placeholder: put your own weighting here"), step)
    else:
        yield from (comment("adjustment:"), comment(step))
    if frame:
        yield "test:"
        yield commented("  variables:", "known for most nonrespondents too")
        yield from _items(variables, frame, "    ")
    if answers or plausible:
        has_frame = bool(frame or variables.fillers)
        yield commented(
            "outcomes:", "not known for most nonrespondents" if has_frame and answers else ""
        )
        yield from (commented(f"  - {scalar(name)}", "plausible values") for name in plausible)
        yield from _items(variables, answers, "  ")


def _items(variables: Variables, names: list[str], indent: str) -> Iterator[str]:
    for index, name in enumerate(names):
        bullet = "-" if index < _MOST_VARIABLES else "# -"
        remarks = [variables.columns.title(name)]
        if name in variables.fillers:
            remarks.append("nonrespondents have only one value, which is taken for a filler")
        yield commented(f"{indent}{bullet} {scalar(name)}", "; ".join(filter(None, remarks)))


def _not_asked(columns: FileColumns, name: str) -> list[str]:
    column = columns.data.columns[name]
    if not column.labels and (column.texts is None or columns.levels(name) > _MOST_LEVELS):
        return []
    return [key for key in column.factor.keys if says_not_asked(column.labels.get(key, key))]


def _is_filled_in(columns: FileColumns, name: str, respondents: Mask, nonrespondents: Mask) -> bool:
    """Whether all nonrespondents have one value, which too few respondents share for chance."""
    values, known = columns.data.stored(name), ~columns.data.missing(name)
    return is_filler(values[nonrespondents & known], values[respondents & known])


def _is_variable(columns: FileColumns, name: str, respondents: Mask) -> bool:
    column, levels = columns.data.columns[name], columns.levels(name)
    if column.doubt or column.is_date or levels < 2 or column.missing[respondents].all():
        return False
    if levels > _MOST_LEVELS if column.is_categorical else not columns.is_numeric(name):
        return False
    return not says(_FIELDWORK, in_words(name)) and not is_identifier(columns, name)


def _looks_coded(columns: FileColumns, name: str) -> bool:
    """Whether a column's numbers are a short run of codes. The mean of 0 and 1 is a share."""
    column, levels = columns.data.columns[name], columns.levels(name)
    if column.is_categorical or not columns.is_whole(name) or column.factor.keys == ("0", "1"):
        return False
    if levels <= _ALWAYS_CODES:
        return True
    amount = any(says(_AN_AMOUNT, in_words(text)) for text in (name, columns.title(name)))
    return levels <= _MOST_CODES and not amount and "1" in column.factor.keys


def _makes_cells(columns: FileColumns, name: str, respondents: Mask, nonrespondents: Mask) -> bool:
    complete = not columns.data.missing(name)[respondents | nonrespondents].any()
    enough = int(respondents.sum()) >= 2 * _CELL_RESPONDENTS
    return complete and enough and columns.levels(name) <= _FEW_LEVELS
