"""YAML text to plain values, with the line of every key.

Every scalar stays the text that was typed, so `No`, `NA` and `01` survive as labels. The models
turn text into numbers and booleans where those belong.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from nrbias_cli.common import limits
from nrbias_cli.common.encodings import decode
from nrbias_cli.common.errors import Key, NrbiasError, Problem, format_key
from nrbias_cli.common.words import code_text, quoted
from nrbias_cli.spec.backslashes import escape_in_path, refused_escape
from nrbias_cli.spec.unseen import ODD_SPACES, first_unseen, unseen_in_layout

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null")


@dataclass
class Document:
    """Nested dicts, lists, strings and None, and where each came from."""

    value: Any
    name: str
    places: dict[Key, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    """Faults that did not stop the reading, to be reported beside the model's."""
    warnings: list[Problem] = field(default_factory=list)
    digests: dict[Path, str] = field(default_factory=dict)
    """The SHA-256 of the bytes that were parsed, for each file behind the document."""
    suspects: list[Problem] = field(default_factory=list)
    """Characters that cannot be seen, and that may be the cause of any fault that is found."""

    def place(self, key: Key) -> str:
        """`file:line` of the key, or of the nearest key that holds it."""
        holder: Key = ()
        for part in key:
            # Shorthand leaves out levels: `cells: region` stands for `cells: [region]`.
            if (*holder, part) in self.places:
                holder = (*holder, part)
            elif part != 0:
                break
        return self.places.get(holder, self.name)

    def refusal(self, key: Key, message: str, hint: str) -> NrbiasError:
        return NrbiasError(message, hint, key, self.place(key))

    def locate(self, problems: list[Problem]) -> list[Problem]:
        placed = [p if p.place else p._replace(place=self.place(p.key)) for p in problems]
        return [suspect for suspect in self.suspects if suspect not in placed] + placed


class _Builder:
    """Builds values from parser events, so that limits apply before anything is expanded."""

    def __init__(self, text: str, name: str) -> None:
        self.text = text.removeprefix("\ufeff")
        self.events: Iterator[Any] = yaml.parse(self.text, Loader=_Loader)
        self.document = Document(None, name)
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.size = 0
        self.deepest = 0

    def refuse(self, event: Any, message: str, hint: str) -> NrbiasError:
        return NrbiasError(message, hint, place=self.line(event))

    def line(self, event: Any) -> str:
        return f"{self.document.name}:{event.start_mark.line + 1}"

    def typed(self, event: Any) -> str:
        return self.text[event.start_mark.index : event.end_mark.index]

    def build(self) -> Document:
        started = False
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.node(event, ())
                if started and value is not None:
                    raise self.refuse(event, "a second YAML document.", "Keep one spec in a file.")
                if value is not None:
                    self.document.value, started = value, True
        return self.document

    def grow(self, event: Any, values: int, depth: int) -> None:
        self.size += values
        self.deepest = max(self.deepest, depth)
        if self.size > limits.SPEC_VALUES:
            raise self.refuse(
                event,
                f"more than {limits.SPEC_VALUES:,} values once aliases are written out.",
                "Use fewer aliases, and move long lists of totals to a table.",
            )
        if depth > limits.SPEC_DEPTH:
            message = f"nested more than {limits.SPEC_DEPTH} levels deep."
            raise self.refuse(event, message, "Check the brackets and the indentation.")

    def node(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                message = f"the alias *{event.anchor} has no finished anchor before it."
                raise self.refuse(event, message, "Quote text that starts with *.")
            value, size, height = self.anchors[str(event.anchor)]
            self.grow(event, size, len(key) + height)
            return deepcopy(value)
        size, deepest, self.deepest = self.size, self.deepest, 0
        self.grow(event, 1, len(key))
        if event.tag not in (None, "!") and not event.tag.endswith((":str", ":int", ":float")):
            message = f"the YAML tag {quoted(event.tag)} is not supported."
            raise self.refuse(event, message, "Quote text that starts with !.")
        if isinstance(event, yaml.ScalarEvent):
            self.grow(event, len(event.value) // 100, 0)
            if event.style == '"':
                self.document.suspects += escape_in_path(self.typed(event), key, self.line(event))
            text = _text_of(event)
            value = None if not event.style and text in _NULLS else text
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(key)
        else:
            value = self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - size, self.deepest - len(key))
        self.deepest = max(self.deepest, deepest)
        return value

    def sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.document.places[(*key, len(items))] = self.line(event)
            items.append(self.node(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be plain text.", "Check the brackets.")
            name = _text_of(event)
            inner = (*key, name)
            if name in items:
                hint = f"Remove this one or the one at {self.document.places[inner]}."
                problem = Problem("this key is repeated.", hint, inner, self.line(event))
                self.document.problems.append(problem)
            self.document.places.setdefault(inner, self.line(event))
            value = self.node(next(self.events), inner)
            parents = value if isinstance(value, list) else [value]
            if name == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    merged = parent | merged
            else:
                items[name] = value
        return merged | items


def _text_of(scalar: Any) -> str:
    """A scalar's text. Without quotes, odd spaces around it count as plain ones do."""
    return str(scalar.value if scalar.style else scalar.value.strip(f" {ODD_SPACES}"))


def parse_document(text: str, name: str) -> Document:
    suspects = unseen_in_layout(text, name)
    try:
        document = _Builder(text, name).build()
        return replace(document, suspects=suspects + document.suspects)
    except (yaml.YAMLError, UnicodeError) as error:
        if suspects:
            raise NrbiasError.of(suspects) from None
        mark = getattr(error, "problem_mark", None)
        what = getattr(error, "problem", None) or getattr(error, "reason", "unreadable text")
        place = f"{name}:{mark.line + 1}" if mark else name
        if escapes := refused_escape(str(what), place):
            raise NrbiasError.of(escapes) from None
        start = getattr(error, "context_mark", None)
        if start and mark and start.line != mark.line:
            what += f", in what starts at line {start.line + 1}"
        if mark and (unseen := first_unseen("".join(text.split("\n")[mark.line :][:1]))):
            what += f". This line has {unseen}"
        raise NrbiasError(
            f"this is not valid YAML: {what}.",
            "Indent with spaces, close every bracket, and quote text that holds ': ' or ' #'.",
            place=place,
        ) from None


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        message = f"cannot read this spec: {reason}."
        raise NrbiasError(message, "Check the path.", place=str(path)) from None
    if len(content) > limits.SPEC_BYTES:
        raise NrbiasError(
            f"a spec may have at most {limits.SPEC_BYTES:,} bytes.",
            "Is this the data file? Long lists of totals belong in a table.",
            place=str(path),
        )
    try:
        text, assumed = decode(content)
    except UnicodeError:
        raise NrbiasError(
            "this spec is not readable text.", "Save it as UTF-8.", place=str(path)
        ) from None
    document = parse_document(text, str(path))
    document.digests[path.resolve()] = hashlib.sha256(content).hexdigest()
    if assumed:
        message = f"{path.name} is not UTF-8, so it was read as Windows-1252."
        document.warnings.append(Problem(message))
    return document


def python_document(mapping: Mapping[str, Any]) -> Document:
    """A mapping from Python, spelled as if it had been typed in YAML."""
    count = 0

    def typed(value: Any, key: Key) -> Any:
        nonlocal count
        count += 1
        if len(key) > limits.SPEC_DEPTH or count > limits.SPEC_VALUES:
            raise NrbiasError(f"the spec is too large or too deep at {format_key(key[:5])}.")
        if hasattr(value, "items"):
            return {str(typed(k, key)): typed(v, (*key, str(k))) for k, v in value.items()}
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, list | tuple | range):
            return [typed(item, (*key, i)) for i, item in enumerate(value)]
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, float):
            return code_text(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return None if value is None else str(value)

    return Document(typed(mapping, ()), "spec")
