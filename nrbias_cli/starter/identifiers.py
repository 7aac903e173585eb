"""Tells ids from variables, and finds the columns for `data.id`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from nrbias_cli.common.arrays import Groups
from nrbias_cli.common.words import counted
from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.lines import comment, commented, sequence

_OF_A_UNIT = (
    r"^(u?u?id|identifier|seqn|idno|dupersid|cntstuid|idstud|doeid|scram|interview_(id|key))$"
    r"|^(case|person|pers|resp|respondent|response|participant|record|unit|unique|subject|student)"
    r"_?(id|key)$"
)
_OF_A_HOUSEHOLD = r"^(serial|serialno|hhx|p?h_seq|duid|hh2)$|^(hh|household|h)_?(id|no|number|key)$"
_IN_A_HOUSEHOLD = (
    r"^(pernum|sporder|hvidx|pppos|ln|hl1|pid)$|^(a_|pu)?line_?(no|number)$"
    r"|^(person|pers|member)_?(id|no|nr|num|number)$"
)
_OF_A_PERSON = r"^(sex|gender|age)p?(_[a-z])?$"
_OF_A_SAMPLE = r"^(sample|year|month|cntry|cnt|country|hh1)$"
"""Columns within which a pooled file's households are numbered."""
_IDENTIFIER = (
    r"(?<!party)(^|_)(u?u?id|ids|identifier)(_?\d+)?$|^id_|^(seqn|seqno|idno|serial|serialno|pernum)$"
    r"|^(case|hh|household|person|pers|resp|respondent|record|row|unit|subject|student|sample|p|h)"
    r"_?(id|no|nr|num|number|key)$"
)
_NO_VARIABLE = (
    r"^unnamed_\d+$|^(rownames|index_level_\d)$|^((tele)?phone|zip|zip_?code|post_?code)$"
)
_PERHAPS_IDENTIFIER = r"id\d?$|^id|key$|n[or]$|^(index|row|case|record|obs)$|serial|(^|_)seq"
_IDENTIFIER_TITLE = r"\bid\b|identifier|(identification|sequence|serial|case|record|line) n(um|o\b)"
_FEW_ROWS = 8
"""So few rows may all differ in a variable."""
_MANY_LEVELS = 30


def is_identifier(columns: FileColumns, name: str) -> bool:
    """Whether a column is an id: by a plain name, a likely name and many values, or its values."""
    plain = (_OF_A_UNIT, _OF_A_HOUSEHOLD, _IN_A_HOUSEHOLD, _IDENTIFIER, _NO_VARIABLE)
    if says("|".join(plain), in_words(name)):
        return True
    values, levels = columns.known_values(name), columns.levels(name)
    distinct = levels == len(columns.data) > _FEW_ROWS
    if not columns.is_numeric(name):
        return distinct
    if not columns.is_whole(name):
        return False
    likely = says(_PERHAPS_IDENTIFIER, in_words(name)) and not says("(paid|_aid|lipid)$", name)
    if likely or says(_IDENTIFIER_TITLE, columns.title(name)):
        return distinct or levels > _MANY_LEVELS
    rising = levels > _MANY_LEVELS and (np.diff(values) > 0).all()
    return bool(distinct and (rising or np.ptp(values) < 1.5 * levels))


def may_tell_units(name: str) -> bool:
    """Whether the search for `data.id`, or for the kind of the file's units, looks at this name."""
    ids = (_OF_A_UNIT, _OF_A_HOUSEHOLD, _IN_A_HOUSEHOLD, _IDENTIFIER)
    return says("|".join([*ids, _OF_A_PERSON, _OF_A_SAMPLE]), in_words(name))


def holds_households(columns: FileColumns) -> bool:
    """Whether each row has a household's id of its own, and no column describes a person."""
    if any(
        columns.levels(name) > 1 for name in columns.called(f"{_IN_A_HOUSEHOLD}|{_OF_A_PERSON}")
    ):
        return False
    return any(_is_unique(columns, [name]) for name in columns.called(_OF_A_HOUSEHOLD))


def id_lines(columns: FileColumns) -> Iterator[str]:
    """The draft's `data.id`, and a comment on a plain id that repeats."""
    key = next((names for names in _keys(columns) if _is_unique(columns, names)), [])
    if key:
        yield commented(f"  id: {sequence(key)}", "guess: no two rows have the same")
    plain = columns.called(_OF_A_UNIT if key else f"{_OF_A_UNIT}|{_OF_A_HOUSEHOLD}")
    for name in [name for name in plain if name not in key][:1]:
        if repeats := int(np.sum(~columns.data.missing(name))) - columns.levels(name):
            rows = counted(repeats, "row")
            yield comment(f"{name} looks like an id, but repeats an earlier value in {rows}.", 2)
            yield comment("Check that each sampled unit has only one row.", 2)


def _keys(columns: FileColumns) -> Iterator[list[str]]:
    """The columns that could identify a unit, alone or together, the likeliest first."""
    units, households = columns.called(_OF_A_UNIT), columns.called(_OF_A_HOUSEHOLD)
    persons = columns.called(_IN_A_HOUSEHOLD)
    members = [[household, person] for household in households for person in persons]
    yield from ([name] for name in [*units, *households])
    yield from members
    samples = [name for name in columns.called(_OF_A_SAMPLE) if columns.levels(name) > 1]
    yield from ([*samples, *names] for names in members)
    # A year is left out here: with it, a row for each visit would pass for a unit.
    places = [name for name in samples if not says("year|month", name)]
    yield from ([*places, name] for name in [*units, *households])
    yield from ([name] for name in columns.called(_IDENTIFIER, _IDENTIFIER_TITLE))


def _is_unique(columns: FileColumns, names: Sequence[str]) -> bool:
    data = columns.data
    if not data.complete(names).all():
        return False
    factors = [data.factor(name) for name in names]
    cells = Groups.crossing([(f.codes, len(f.levels)) for f in factors], len(data))
    return len(cells.members) == len(data)
