"""A file's columns, as seen by the searches for its weight, design and status."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrbias_cli.common.arrays import Floats
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.starter.conventions import Convention, conventions_of

_BY_CHANCE = 0.001
"""A value that a group's rows all share is a filler if chance would do that less often."""


def says(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text, re.IGNORECASE))


def in_words(name: str) -> str:
    """`baseWeight`, `base.weight` and `Base weight` as `base_weight`."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name).strip("_").lower()


def is_filler(values: NDArray[Any], answers: NDArray[Any], most_shared: float = 1) -> bool:
    """Whether a group's values are all one, which too few of the `answers` share for chance."""
    if len(values) < 3 or (values != values[0]).any():
        return False
    share = np.mean(answers == values[0])
    return bool(share < most_shared and share ** (len(values) - 1) < _BY_CHANCE)


@dataclass(frozen=True)
class FileColumns:
    data: Dataset
    names: tuple[str, ...]
    """The columns that have values, and no role yet."""
    conventions: tuple[Convention, ...]

    @classmethod
    def of(cls, data: Dataset) -> FileColumns:
        names = tuple(name for name in data.columns if not data.missing(name).all())
        columns = cls(data, names, ())
        telling = [name for name in names if not columns._is_numbered_question(name)]
        return replace(columns, conventions=tuple(conventions_of(telling)))

    def _is_numbered_question(self, name: str) -> bool:
        """V005 is the weight of the DHS, but elsewhere the fifth question, with small codes."""
        if not says(r"^v\d+$", name):
            return False
        return not self.is_numeric(name) or (
            self.is_whole(name) and bool(np.median(self.known_values(name)) < 100)
        )

    def without(self, taken: Iterable[str]) -> FileColumns:
        gone = set(taken)
        return replace(self, names=tuple(name for name in self.names if name not in gone))

    def title(self, name: str) -> str:
        return self.data.columns[name].title

    def levels(self, name: str) -> int:
        return len(self.data.factor(name).levels)

    def is_numeric(self, name: str) -> bool:
        column = self.data.columns[name]
        return column.texts is None and not column.is_date and not np.isinf(column.values).any()

    def known_values(self, name: str) -> Floats:
        return self.data.columns[name].values[~self.data.missing(name)]

    def is_whole(self, name: str) -> bool:
        return self.is_numeric(name) and not (self.known_values(name) % 1).any()

    def is_constant_within(self, name: str, groups: str) -> bool:
        rows = self.data.complete([name, groups])
        codes = np.array([self.data.factor(column).codes[rows] for column in (groups, name)])
        return bool(np.unique(codes, axis=1).shape[1] == len(np.unique(codes[0])))

    def called(self, name_pattern: str, title_pattern: str = "") -> list[str]:
        """The columns whose name matches `in_words`, and then those whose variable label does."""
        names = [name for name in self.names if says(name_pattern, in_words(name))]
        if title_pattern:
            names += [name for name in self.names if says(title_pattern, self.title(name))]
        return list(dict.fromkeys(names))
