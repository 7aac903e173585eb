"""One column of data, and its two readings: as numbers and as categories."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, distinct_values
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Message, Text, Value, listed_values, suggested_value
from nrbias_cli.common.words import NUMBER, code_text, folded, quoted
from nrbias_cli.data.columns.clock import date_seconds

TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
COMMON_ROWS = 10
"""A category that so many rows share is no row's own value, and shared files may name it."""
_ID_LEVELS = 20
"""A column of fewer levels is no id. If they are mostly rare, the sample is small."""
_MORE_THAN_CATEGORIES = 500
"""More levels than this, if most are rare, are households or firms rather than counties."""


def as_number(text: str) -> float | None:
    text = text.strip()
    return float(text) if NUMBER.fullmatch(text) else None


@dataclass(frozen=True)
class Factor:
    """Categories. `codes` index `levels`, with -1 for missing."""

    name: str
    codes: Ints
    levels: tuple[str, ...]
    """What is shown: the label, else the code."""
    keys: tuple[str, ...]
    """The codes as text."""
    date_format: str | None = None
    """None unless the levels are dates. See `Column.date_format`."""
    sizes: Ints | None = None
    """The size of each level in the whole column, if there are so many that it could be an id."""

    def take(self, rows: Ints) -> Factor:
        return replace(self, codes=self.codes[rows])

    @cached_property
    def names_rows(self) -> bool:
        """Whether most levels belong to one or two rows, as ids, names and amounts do.

        Half of the states or ages in a small sample may do so too, but not nine in ten.
        """
        if self.sizes is None:
            return False
        share = 0.5 if len(self.sizes) > _MORE_THAN_CATEGORIES else 0.9
        return bool((self.sizes <= 2).mean() > share)

    @cached_property
    def shown(self) -> tuple[str, ...]:
        """The levels as tables name them. Those that could name a row are numbered instead."""
        if self.sizes is None or not self.names_rows:
            return self.levels
        pairs = enumerate(zip(self.levels, self.sizes.tolist(), strict=True), 1)
        return tuple(name if size >= COMMON_ROWS else f"#{at}" for at, (name, size) in pairs)

    @property
    def missing(self) -> Mask:
        return self.codes < 0

    @cached_property
    def _lookups(self) -> list[dict[object, list[int]]]:
        spellings: list[Sequence[object]] = [
            self.keys,
            self.levels,
            [as_number(key) for key in self.keys],
            [folded(key) for key in self.keys],
            [folded(level) for level in self.levels],
            [
                folded(level.removesuffix(f" [{key}]"))
                for level, key in zip(self.levels, self.keys, strict=True)
            ],
        ]
        lookups: list[dict[object, list[int]]] = [{} for _ in spellings]
        for lookup, spelling in zip(lookups, spellings, strict=True):
            for index, text in enumerate(spelling):
                lookup.setdefault(text, []).append(index)
        return lookups

    def matches(self, name: str) -> list[int]:
        """The levels that `name` can mean: by code, by label, as a number, or in another case."""
        number, fold = as_number(name), folded(name)
        if number is None and set(self.keys) <= {"0", "1"}:
            number = TRUTH.get(fold)
        tries = (name, name, math.nan if number is None else number, fold, fold, fold)
        pairs = zip(self._lookups, tries, strict=True)
        levels = next((lookup[text] for lookup, text in pairs if text in lookup), [])
        if not levels and self.date_format is not None:
            moment = date_seconds(name, self.date_format)
            levels = np.flatnonzero(self.seconds == moment).tolist()
        return levels

    @cached_property
    def seconds(self) -> Floats:
        """The seconds since 1970 of each level that is a date, and NaN for any other."""
        return np.array([date_seconds(key) for key in self.keys], float)

    def find(self, name: str) -> int | None:
        """The one level that `name` means, if there is one."""
        levels = self.matches(name)
        if len(levels) > 1:
            keys = listed_values((self.keys[index] for index in levels), self.name)
            asked, column = Value(name, self.name), quoted(self.name)
            raise NrbiasError(
                Message(asked, " could mean the codes ", keys, f" of {column}."),
                "Write the code exactly as the data have it.",
            )
        return levels[0] if levels else None

    def nearest(self, name: str) -> Text:
        """A hint that names the level most like `name`, or else the first few levels."""
        return suggested_value(name, self.levels, "levels", self.name)


@dataclass(frozen=True)
class Column:
    """Numbers, with NaN for missing, or texts: then `values` index `texts`, with -1 for missing."""

    name: str
    values: Floats
    texts: tuple[str, ...] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    """Value labels, by code."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """How the file writes a numeric code, such as 01 or true."""
    written: Mapping[str, str] = field(default_factory=dict)
    """The file's very text for an id or a date, by code, where the two differ."""
    title: str = ""
    """The variable label."""
    doubt: Problem | None = None
    """Why the column's kind cannot be told from its content."""
    coded: bool = False
    """Whether the column's numbers are the codes of categories, with labels or without."""
    date_format: str | None = None
    """None unless the column holds dates. Then the format in which its file wrote them, if known.
    """
    zone: str = ""
    """The time zone whose clock the dates show, if the file named one."""
    is_duration: bool = False
    date_doubt: Problem | None = None
    """Why texts that look like dates cannot be put in time order."""
    elsewhere: Floats | None = None
    """Another file's `values`, coded alike, if the two files are to have the same categories."""
    missing_codes: Column | None = None
    """The codes of the rows that a code made missing. Only a column as it was read has them."""

    @property
    def is_date(self) -> bool:
        return self.date_format is not None

    def take(self, rows: Ints) -> Column:
        codes = self.missing_codes and self.missing_codes.take(rows)
        return replace(self, values=self.values[rows], missing_codes=codes)

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.values) if self.texts is None else self.values < 0

    @cached_property
    def has_missing(self) -> bool:
        """Whether any row is missing. It avoids `missing`, which every replicate would cache."""
        if self.texts is not None:
            return bool(self.missing.any())
        return not self.is_finite and bool(np.isnan(self.values).any())

    @cached_property
    def is_finite(self) -> bool:
        """Whether no number is missing or infinite."""
        return self.values.dtype.kind != "f" or bool(np.isfinite(self.values).all())

    def without(self, rows: Mask) -> Column:
        """A copy of the column that is missing in `rows`, and has no missing code there."""
        if not rows.any():
            return self
        blank = np.nan if self.texts is None else -1
        codes = self.missing_codes and self.missing_codes.without(rows)
        return replace(self, values=np.where(rows, blank, self.values), missing_codes=codes)

    @cached_property
    def is_categorical(self) -> bool:
        """Whether the column holds text, is `coded`, or has a label for every value."""
        if self.texts is not None or self.coded:
            return True
        labelled = [number for key in self.labels if (number := as_number(key)) is not None]
        return bool(labelled) and bool((np.isin(self.values, labelled) | self.missing).all())

    @cached_property
    def factor(self) -> Factor:
        """The categories that occur, here or `elsewhere`, in the order of their codes."""
        if self.elsewhere is not None:
            both = replace(self, values=np.append(self.values, self.elsewhere), elsewhere=None)
            return both.factor.take(np.arange(len(self.values)))
        if self.texts is None:
            codes, numbers = distinct_values(self.values)
            keys = [code_text(number) for number in numbers.tolist()]
        else:
            used = np.zeros(len(self.texts) + 1, bool)
            used[self.values] = True
            keys = [self.texts[index] for index in np.flatnonzero(used[:-1]).tolist()]
            codes = self.values
            if len(keys) < len(self.texts):
                codes = np.append(np.cumsum(used[:-1]) - 1, -1)[codes]
        levels = [self.labels.get(key) or self.spellings.get(key, key) for key in keys]
        if self.labels:
            uses = Counter(levels)
            pairs = zip(levels, keys, strict=True)
            levels = [level if uses[level] == 1 else f"{level} [{key}]" for level, key in pairs]
        codes = codes.astype(np.int32, copy=False)
        sizes = np.bincount(codes + 1)[1:] if len(keys) >= _ID_LEVELS else None
        return Factor(self.name, codes, tuple(levels), tuple(keys), self.date_format, sizes)

    def describe_code(self, key: str) -> Message:
        """A code with its label: `'99' ('Refused')`."""
        return Message(Value(key, self.name), " (", Value(self.labels[key], self.name), ")")

    def named(self, names: Sequence[str]) -> Mask:
        """The rows that hold one of the codes or labels."""
        chosen = [index for name in names for index in self.factor.matches(name)]
        return np.isin(self.factor.codes, chosen)


def text_column(name: str, codes: Ints, texts: Sequence[str], ordered: bool = False) -> Column:
    """The column whose row k is texts[codes[k]], or missing where the code is -1.

    Equal texts become one, and the empty text is missing. The rest are sorted unless `ordered`.
    """
    distinct = [text for text in dict.fromkeys(texts) if text]
    if not ordered:
        distinct.sort()
    position = {text: index for index, text in enumerate(distinct)}
    lookup = np.array([*(position.get(text, -1) for text in texts), -1], np.int32)
    return Column(name, lookup.take(codes), tuple(distinct))
