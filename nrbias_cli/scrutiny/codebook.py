"""What was read: a line for each column that a spec uses. It quotes rows, so it is never stored."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import Key
from nrbias_cli.common.words import counted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.spec.fields import Reference, walk

_COMMONEST = 3
_DESCRIBING = ("categorical", "numeric", "order", "missing_as_level")
"""Keys that say how to read or show a column, and give it no role."""
_ROLES = {
    "adjustment": "weighting",
    "schemes": "weighting",
    "sample_adjustment": "weighting",
    "outcomes": "outcome",
    "variables": "tested",
    "by": "domain",
}


class Entry(NamedTuple):
    column: str
    roles: list[str]
    kind: str
    missing: tuple[int, int] | None
    """Among respondents, and among nonrespondents. None for a column of another file."""
    not_asked: int
    values: str


def codebook(survey: Survey) -> Iterator[Entry]:
    data, silent = survey.data.without_missing_levels(), survey.eligible & ~survey.responded
    roles: dict[str, list[str]] = {}
    as_category: dict[str, bool] = {}
    for key, reference in walk(survey.spec, Reference):
        for name in reference.columns:
            if name in data.columns and (role := _role(key)):
                roles.setdefault(name, []).append(role)
                as_category[name] = as_category.get(name, True) and reference.as_category
    kinds: dict[str, str] = {}
    for name, of_column in roles.items():
        column, not_asked = data.columns[name], data.not_asked(name)
        missing = data.missing(name) & ~not_asked
        if column.is_date:
            kind = "date"
        else:
            kind = (
                "category"
                if as_category[name] or data.kinds.get(name, column.is_categorical)
                else "number"
            )
        kinds[name] = kind
        yield Entry(
            name,
            list(dict.fromkeys(of_column)),
            kind,
            (int((missing & survey.responded).sum()), int((missing & silent).sum())),
            int(not_asked.sum()),
            _values(data, name, kind, ~data.missing(name)),
        )
    for other in survey.sample.outside.samples:
        for name in (name for name in other.data.columns if name in kinds):
            known = ~other.data.missing(name)
            is_alike = (other.data.columns[name].texts is None) == (
                data.columns[name].texts is None
            )
            kind = kinds[name] if is_alike else "category"
            values = _values(other.data, name, kind, known) + f"; {(~known).sum():,} missing"
            yield Entry(name, [f"in {other.data.source}"], kind, None, 0, values)


def _role(key: Key) -> str:
    """The role that a place in the spec gives, named as its key is. Empty if it gives none."""
    section = str(key[0])
    if section in _DESCRIBING or (section == "data" and key[1] not in ("id", "join")):
        return ""
    if section == "design" and key[1:3] == ("replicates", "columns"):
        return ""
    if section in ("data", "design", "output") or key[:2] in (
        ("test", "variables"),
        ("test", "by"),
    ):
        section = str(key[1])
    return _ROLES.get(section, section)


def _values(data: Dataset, name: str, kind: str, known: Mask) -> str:
    """A column's range, or its commonest levels with their numbers of rows."""
    if not known.any():
        return "none"
    if kind == "number":
        values = data.stored(name)[known]
        low, high, mean = map(_number, (values.min(), values.max(), float(f"{values.mean():.3g}")))
        return f"{low} to {high}, mean {mean}"
    factor = data.factor(name)
    if kind == "date":
        order = np.argsort(factor.seconds)
        return f"{factor.levels[order[0]]} to {factor.levels[order[-1]]}"
    sizes = np.bincount(factor.codes[known], minlength=len(factor.levels))
    commonest = np.argsort(-sizes, kind="stable")[:_COMMONEST]
    levels = ", ".join(f"{factor.levels[at]} ({sizes[at]:,})" for at in commonest)
    return levels if len(sizes) <= _COMMONEST else f"{counted(len(sizes), 'level')}: {levels}"


def _number(value: float) -> str:
    """Whole numbers stay as the file has them, so that a code can be recognised."""
    return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.6g}"
