"""Finds the sets of plausible values among a file's columns."""

from __future__ import annotations

import re

from nrbias_cli.common.words import folded
from nrbias_cli.starter.columns import FileColumns, says

_NAMES = (
    r"(?P<before>pv_?)(?P<number>\d+)(?P<after>\w*)",  # PISA: PV1MATH
    r"(?P<before>pv\w*?|(?:\w+_|[a-z]{3,})pv_?)(?P<number>\d+)(?P<after>)",  # PVLIT1; math_pv1
    r"(?P<before>[ab]s[msr][a-z]{3})(?P<number>0\d)(?P<after>)",  # TIMSS and PIRLS: BSMMAT01
    r"(?P<before>[mrsw]rp(?:cm|s\d))(?P<number>\d+)(?P<after>)",  # NAEP: MRPCM1
)
_NUMBERED = r"(?P<before>.*?)(?P<number>\d+)(?P<after>)"
"""Enough of a name if the variable label says "plausible value"."""
_FEWEST_SCORES = 12
"""A column with fewer values holds levels of proficiency, or answers."""


def find_plausible_values(columns: FileColumns) -> dict[str, list[str]]:
    """The columns of each set, numbered from 1 without a gap, under a name that no column has."""
    numbered: dict[str, dict[int, str]] = {}
    for name in columns.names:
        forms = (*_NAMES, _NUMBERED) if says("plausible val", columns.title(name)) else _NAMES
        match = next(filter(None, (re.fullmatch(f, name, re.IGNORECASE) for f in forms)), None)
        if match and columns.is_numeric(name) and columns.levels(name) >= _FEWEST_SCORES:
            stem = (match["before"] + match["after"]).strip("_")
            numbered.setdefault(stem, {})[int(match["number"])] = name
    taken = set(map(folded, columns.data.columns))
    sets = {}
    for stem, names in numbered.items():
        numbers = sorted(names)
        if len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1)):
            name = stem
            while folded(name) in taken:
                name += "_pv"
            sets[name] = [names[number] for number in numbers]
    return sets
