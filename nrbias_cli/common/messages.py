"""Messages that carry their private values as fields, so that they can be worded in two ways.

The analyst sees a message in full. A file that may be shared gets it without the rows' values and
ids, and under `output.min_count` without counts and figures too. So a message is a run of parts:

    Message(f"{quoted(name)} is 0 in ", Count(3, "row"), ", such as ", Value(text, name), ".")

Plain text is public: our own words, the names of columns, and whatever the spec itself says.
Whatever comes from the rows of a file is a `Value`, a `Number`, a `Count` or a `Secret`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from nrbias_cli.common.words import counted, folded, listed, nearest, quoted

LEFT_OUT = "..."


@dataclass(frozen=True)
class Privacy:
    """What a stored message may still say. By default, nothing that comes from the data."""

    spec_texts: frozenset[str] = frozenset()
    """The spec's own texts, `folded`. The run's record holds them anyway."""
    shows_figures: bool = False
    is_common: Callable[[Value], bool] = lambda value: False
    """Whether a value is a category that many rows share."""


class Field(ABC):
    """A part of a message whose words depend on who reads it."""

    @abstractmethod
    def worded(self, privacy: Privacy | None) -> str:
        """The words that `privacy` allows, or all of them if it is None."""

    def __str__(self) -> str:
        """A field that is put into an f-string by mistake gives nothing away."""
        return self.worded(Privacy())


Text = str | Field


def worded(text: Text, privacy: Privacy | None) -> str:
    return text if isinstance(text, str) else text.worded(privacy)


def in_full(text: Text) -> str:
    """The words for the analyst's terminal, which must not be stored."""
    return worded(text, None)


@dataclass(frozen=True, init=False)
class Message(Field):
    """Some parts, one after the other."""

    parts: tuple[Text, ...]

    def __init__(self, *parts: Text) -> None:
        object.__setattr__(self, "parts", parts)

    def worded(self, privacy: Privacy | None) -> str:
        return "".join(worded(part, privacy) for part in self.parts)


class Omission(Message):
    """A warning that a part of the job could not be done. The report's summary quotes it too."""


@dataclass(frozen=True)
class Secret(Field):
    """Words that are never stored, such as row numbers or a line of a file."""

    text: str
    stand_in: str = LEFT_OUT

    def worded(self, privacy: Privacy | None) -> str:
        return self.stand_in if privacy else self.text


@dataclass(frozen=True)
class Value(Field):
    """A value or an id from the data, in quotes.

    It is stored only if the spec names it too, or if many rows of its `column` share it.
    """

    text: str
    column: str | None = None

    def worded(self, privacy: Privacy | None) -> str:
        is_shown = not privacy or folded(self.text) in privacy.spec_texts or privacy.is_common(self)
        return quoted(self.text if is_shown else LEFT_OUT)


@dataclass(frozen=True)
class Number(Field):
    """A number that was computed from the rows, already formatted. `min_count` withholds it."""

    text: str
    stand_in: str = LEFT_OUT

    def worded(self, privacy: Privacy | None) -> str:
        return self.text if not privacy or privacy.shows_figures else self.stand_in


@dataclass(frozen=True)
class Count(Field):
    """A number of rows or units: `3 rows`, which `min_count` turns into `some rows`."""

    count: int
    noun: str

    def worded(self, privacy: Privacy | None) -> str:
        return Number(counted(self.count, self.noun), f"some {self.noun}s").worded(privacy)


@dataclass(frozen=True, init=False)
class Listing(Field):
    """`a, b and c`, or `a, b, c, d, e and 7 more`, as `listed` gives it for plain text."""

    items: tuple[Text, ...]
    total: int

    def __init__(self, items: Sequence[Text], most: int = 5, total: int | None = None) -> None:
        object.__setattr__(self, "items", tuple(items[:most]))
        object.__setattr__(self, "total", len(items) if total is None else total)

    def worded(self, privacy: Privacy | None) -> str:
        texts = [worded(item, privacy) for item in self.items]
        if privacy and len(texts) > 1 and len(set(texts)) == 1:
            return f"{texts[0]} and others"
        return listed(texts, len(texts), self.total)


def joined(separator: str, parts: Iterable[Text]) -> Message:
    """As `separator.join(parts)`."""
    return Message(*[piece for part in parts for piece in (separator, part)][1:])


def as_note(*parts: Text) -> Text:
    """A sentence as a table's note gives it, without its final full stop."""
    *start, last = parts
    if isinstance(last, Message):
        return as_note(*start, *last.parts)
    return Message(*start, last.removesuffix(".") if isinstance(last, str) else last)


def listed_values(texts: Iterable[object], column: str | None = None, most: int = 5) -> Listing:
    return Listing([Value(str(text), column) for text in texts], most)


def suggested_value(word: str, values: Iterable[str], noun: str, column: str | None = None) -> Text:
    """As `suggestion`, for choices that come from the data."""
    values = list(dict.fromkeys(values))
    if (near := nearest(word, values)) is not None:
        return Message("Did you mean ", Value(near, column), "?")
    return Message(f"The {noun} are ", listed_values(values, column, 16), ".") if values else ""
