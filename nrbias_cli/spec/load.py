"""From a file or a mapping to jobs: read, inherit, override, expand, validate."""

from __future__ import annotations

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from nrbias_cli.common.disk import NAME_BYTES
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.spec.document import Document, python_document, read_document
from nrbias_cli.spec.each import combinations, filled, without_each
from nrbias_cli.spec.inheritance import apply_override, inherit, spelled_out
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.validation import validate

Source = str | os.PathLike[str] | Mapping[str, Any]
_NAME_CHARACTERS = 150


@dataclass(frozen=True)
class Job:
    name: str
    spec: Spec
    folder: Path
    """The folder to which the spec's paths are relative."""
    document: Document
    files: tuple[Path, ...] = ()
    """The spec's own file, if it has one, and those that it extends."""

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give the errors raised in the block their file and line."""
        try:
            yield
        except NrbiasError as error:
            error.problems = self.document.locate(error.problems)
            raise

    @property
    def fingerprint(self) -> str:
        """A digest of everything that the spec says, which ignores its comments and layout."""
        return hashlib.sha256(
            json.dumps([str(self.folder), self.document.value]).encode()
        ).hexdigest()


def safe_name(text: str) -> str:
    """A name that can be a folder's. Letters keep their marks, such as Hindi's vowel signs."""

    def replaced(others: re.Match[str]) -> str:
        marks = "".join(takewhile(_is_mark, others[0])) if others.start() else ""
        return marks if marks == others[0] else f"{marks}_"

    name = re.sub(r"[^\w.+=-]+", replaced, text)
    return short_name(name.strip(".")[:_NAME_CHARACTERS] or "job", text)


def _is_mark(character: str) -> bool:
    return unicodedata.category(character).startswith("M")


def short_name(name: str, whole: str) -> str:
    """The name, cut to the bytes that a folder's name may have.

    A name that is cut ends in a digest of `whole`, which keeps it apart from others.
    """
    spelled = name.encode(errors="replace")
    if len(spelled) <= NAME_BYTES:
        return name
    ending = "-" + hashlib.sha256(whole.encode(errors="replace")).hexdigest()[:8]
    return spelled[: NAME_BYTES - len(ending)].decode(errors="ignore") + ending


@dataclass(frozen=True)
class Draft:
    """A spec that has been read but not validated. The jobs of one `each` share its document."""

    name: str
    folder: Path
    document: Document
    ancestors: list[Path]
    """The specs that this one extends."""
    path: Path | None = None
    values: Mapping[str, str] = field(default_factory=dict)
    """This job's value for each name under `each`."""

    @property
    def names_data(self) -> bool:
        return _names_data(self.document)

    @property
    def own_folder(self) -> Path | None:
        """The folder that the spec names as `output.dir`, if it names one."""
        output = self.document.value.get("output")
        given = output.get("dir") if isinstance(output, dict) else None
        given = filled(given, self.values) if isinstance(given, str) else ""
        return self.folder / os.path.expanduser(given) if given and "\0" not in given else None

    def jobs(self) -> list[Draft]:
        shared = replace(self, document=without_each(self.document))
        return [
            replace(shared, name=safe_name("-".join([self.name, *values.values()])), values=values)
            for values in combinations(self.document)
        ]

    def validated(self, name: str, needs_data: bool = True) -> Job:
        document = replace(self.document, value=filled(self.document.value, self.values))
        if needs_data and not _names_data(document):
            problem = Problem("the spec names no data file.", "Add `data: sample.csv`.", ("data",))
            document = replace(document, problems=[*document.problems, problem])
        files = tuple(filter(None, [self.path, *self.ancestors]))
        return Job(name, validate(Spec, document), self.folder, document, files)


def _names_data(document: Document) -> bool:
    data = spelled_out(document.value.get("data"), ("data",))
    return bool(data.get("path") if isinstance(data, dict) else data)


def read_spec(source: Source, settings: Sequence[str] = ()) -> Draft:
    if isinstance(source, Mapping):
        document, folder, name, file = python_document(source), Path(), "spec", None
    else:
        path = Path(source)
        document, folder, name, file = read_document(path), path.parent, path.stem, path.resolve()
    seen = [file] if file else []
    document = inherit(document, folder, seen)
    for setting in settings:
        apply_override(document, setting)
    return Draft(name, folder.resolve(), document, seen[1:] if file else seen, file)


def load_job(source: Source, settings: Sequence[str] = (), needs_data: bool = True) -> Job:
    """The one job of a spec."""
    drafts = read_spec(source, settings).jobs()
    if len(drafts) > 1:
        hint = "Run it with `nrbias test`, or loop over the values yourself."
        raise NrbiasError(
            f"it makes {len(drafts)} jobs, and one is expected here.", hint, ("each",)
        )
    return drafts[0].validated(drafts[0].name, needs_data)
