"""A spec, with what is needed to find its files and to point at its lines."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nrbias_cli.errors import NrbiasError, Problem
from nrbias_cli.spec.document import Document, python_document, read_document
from nrbias_cli.spec.model import Spec
from nrbias_cli.spec.overrides import apply_override
from nrbias_cli.spec.validation import validate


@dataclass(frozen=True)
class Job:
    name: str
    spec: Spec
    folder: Path
    """What the spec's paths are relative to."""
    document: Document

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give the errors raised in the block their file and line."""
        try:
            yield
        except NrbiasError as error:
            error.problems = self.document.locate(error.problems)
            raise

    @property
    def output_folder(self) -> Path:
        given = self.spec.output.dir
        return self.folder / (os.path.expanduser(given) if given else Path("results", self.name))


def load_job(
    source: str | os.PathLike[str] | Mapping[str, Any],
    settings: Sequence[str] = (),
    needs_data: bool = True,
) -> Job:
    if isinstance(source, Mapping):
        document, folder, name = python_document(source), Path(), "spec"
    else:
        path = Path(source)
        document, folder, name = read_document(path), path.parent, path.stem
    if not isinstance(document.value, dict):
        raise NrbiasError(
            "this is not a spec: it has no keys such as `data` and `design`.",
            "Start from the example in the README.",
            place=document.name,
        )
    for setting in settings:
        apply_override(document, setting)
    data = document.value.get("data")
    if needs_data and not (data.get("path") if isinstance(data, dict) else data):
        message = "the spec names no data file."
        document.problems.append(Problem(message, "Add `data: sample.csv`.", ("data",)))
    return Job(name, validate(Spec, document), folder, document)
