"""What every reader offers, and what it is told about the columns it should read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nrbias_cli.common.arrays import Ints
from nrbias_cli.common.encodings import ENCODING_HINT
from nrbias_cli.common.errors import Key, NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Value
from nrbias_cli.data.columns.column import Column


@dataclass
class Request:
    """How a column will be used, which settles how doubtful text in it is read."""

    key: Key = ()
    as_category: bool = False
    """Whether the column's codes matter as they are written."""
    exact: bool = False
    """Whether the column identifies rows, so that case matters."""
    verbatim: bool = False
    """Whether the column stays text, whatever it looks like."""
    is_id: bool = False
    """Whether the column keys exported rows, so that its texts are kept as they were written."""
    as_stored: bool = False
    """Whether the column is only a replicate weight, which may keep the file's narrower type."""
    named: set[str] = field(default_factory=set)
    """The categories that the spec names."""
    missing: list[str] = field(default_factory=list)
    """The codes that the spec calls missing, those of questions that were not asked among them."""
    not_missing: list[str] = field(default_factory=list)
    """The codes that the spec calls values, whatever the file says. They are `named` too."""


class Reader(ABC):
    name: str
    """The file's name, for messages."""
    header: list[str]
    nested: Sequence[str] = ()
    """The columns of lists or records, which cannot be used and are not in `header`."""
    other_inputs: Sequence[Path] = ()
    """Further files that were read with this one, such as a catalog of labels."""
    date_format = ""
    positions: Ints | None = None
    """After `read`, each row's place under the header, from 0, if some were passed over."""

    @abstractmethod
    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        """The requested columns, by their names in `header`."""


def undecodable(source: str, content: bytes, encoding: str) -> NrbiasError:
    """The error for a text of a file that is not in this encoding."""
    text = Value(content.decode("ascii", "backslashreplace"))
    message = Message(f"{source} has ", text, f", which is not {encoding} text.")
    return NrbiasError(message, ENCODING_HINT)


def read_as_windows(source: str, example: str) -> Message:
    """The warning that a file's encoding was guessed, with a text to check the guess by."""
    return Message(
        f"{source} is not UTF-8, so it was read as Windows-1252, which gives ",
        Value(example),
        ". If that is wrong, set `encoding`.",
    )
