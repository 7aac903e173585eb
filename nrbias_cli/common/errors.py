"""Problems in a user's spec, data or model. Any other exception is a bug in nrbias."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from nrbias_cli.common.messages import Message, Privacy, Text, in_full, worded
from nrbias_cli.common.words import listed

BUG, BAD_INPUT, TRIPPED = 1, 2, 3
"""Exit codes."""

Key = tuple[str | int, ...]
"""A position in the spec, such as ("adjustment", 0, "cells")."""


def format_key(key: Key) -> str:
    """Spell a position as users type it: adjustment[0].cells."""
    parts = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in key]
    return "".join(parts).removeprefix(".")


class Problem(NamedTuple):
    """What is wrong, how to fix it, and where: a key of the spec, and its file and line."""

    message: Text
    hint: Text = ""
    key: Key = ()
    place: str = ""

    @property
    def headline(self) -> str:
        """The place, the key and the message, in full."""
        parts = self.place, format_key(self.key), in_full(self.message)
        return ": ".join(filter(None, parts))

    def worded(self, privacy: Privacy) -> Problem:
        """The problem in plain text, as a shared file may hold it."""
        return self._replace(message=worded(self.message, privacy), hint=worded(self.hint, privacy))

    def __str__(self) -> str:
        return f"{self.headline} {in_full(self.hint)}".rstrip()


OUT_OF_MEMORY = Problem(
    "this job needs more memory than there is.",
    "Use fewer variables or domains in one spec, or a larger machine.",
)


class NrbiasError(Exception):
    """Bad input, or a model that cannot be fitted. `problems` lists everything found."""

    exit_code = BAD_INPUT

    def __init__(self, message: Text, hint: Text = "", key: Key = (), place: str = "") -> None:
        super().__init__(in_full(message))
        self.problems = [Problem(message, hint, key, place)]

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> NrbiasError:
        error = cls("")
        error.problems = list(dict.fromkeys(problems))
        return error

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class WorkersKilled(NrbiasError):
    """Every worker that was given some piece of the work died."""

    exit_code = BUG


class Problems:
    """Gathers the errors of independent checks, so that users see them all at once."""

    def __init__(self) -> None:
        self.found: list[Problem] = []

    def add(self, message: Text, hint: Text = "", key: Key = ()) -> None:
        self.found.append(Problem(message, hint, key))

    @contextmanager
    def gather(self, key: Key = ()) -> Iterator[None]:
        """Note an error raised in the block, and carry on after it."""
        try:
            with at(key):
                yield
        except NrbiasError as error:
            self.found += error.problems

    def stop_if_any(self) -> None:
        if self.found:
            raise NrbiasError.of(self.found)


@contextmanager
def at(key: Key) -> Iterator[None]:
    """Give `key` to the errors raised in the block that name none."""
    try:
        yield
    except NrbiasError as error:
        error.problems = [p if p.key else p._replace(key=key) for p in error.problems]
        raise


class Warnings(list[Problem]):
    """What a reader should know about a run, each thing said once."""

    def add(self, message: Text, key: Key = ()) -> None:
        if (warning := Problem(message, key=key)) not in self:
            self.append(warning)


def merge_warnings(warnings: Iterable[Problem]) -> list[Text]:
    """One warning for each message, headed by all the keys of the spec that gave it."""
    keys_of: dict[Text, dict[str, None]] = {}
    for warning in warnings:
        keys = keys_of.setdefault(warning.message, {})
        if warning.key:
            keys[format_key(warning.key)] = None
    return [
        Message(f"{listed(list(keys), 8)}: ", message) if keys else message
        for message, keys in keys_of.items()
    ]
