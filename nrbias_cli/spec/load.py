"""From a file or a mapping to jobs: read, inherit, override, expand, validate.

A spec is laid over those that it `extends`, and the changes of `--set` are laid over both.
"""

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

from nrbias_cli.common import limits
from nrbias_cli.common.disk import NAME_BYTES
from nrbias_cli.common.errors import Key, NrbiasError, Problem
from nrbias_cli.common.words import NUMBER, folded, quoted
from nrbias_cli.spec.document import Document, parse_document, python_document, read_document
from nrbias_cli.spec.each import combinations, filled, literal, without_each
from nrbias_cli.spec.expression import Node
from nrbias_cli.spec.fields import Expression, walk
from nrbias_cli.spec.report import names_markdown_file
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.steps import names_file
from nrbias_cli.spec.validation import validate

Source = str | os.PathLike[str] | Mapping[str, Any]
_NAME_CHARACTERS = 150
_SHORTHAND = {("data",): "path", ("reference",): "path", ("response",): "column"}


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
    def texts(self) -> frozenset[str]:
        """The spec's keys and texts, with those inside its expressions, `folded`.

        Numbers are left out, since a row may hold one by chance.
        """
        inner = [_quoted_in(expression.tree) for _, expression in walk(self.spec, Expression)]
        return frozenset(map(folded, _texts_in([self.document.value, inner])))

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


def inherit(document: Document, folder: Path, ancestors: list[Path]) -> Document:
    """Lay the document over the one that it extends. Each parent is added to `ancestors`."""
    if not isinstance(document.value, dict):
        hint = "`nrbias init DATA` drafts one."
        raise document.refusal(
            (), "this is not a spec: it has no keys such as `data` and `design`.", hint
        )
    name = document.value.pop("extends", None)
    if name is None:
        return document
    if not isinstance(name, str) or not os.path.isfile(folder / os.path.expanduser(name)):
        raise document.refusal(
            ("extends",),
            f"there is no spec {quoted(name)}.",
            "Give one path, relative to this spec.",
        )
    path = folder / os.path.expanduser(name)
    if path.resolve() in ancestors or len(ancestors) > limits.SPEC_DEPTH:
        raise document.refusal(
            ("extends",),
            "the specs extend each other without end.",
            "Remove one `extends`.",
        )
    ancestors.append(path.resolve())
    parent = inherit(read_document(path), path.parent, ancestors)
    inherited = _rebased(parent.value, (), literal(os.path.dirname(os.path.expanduser(name))))
    if isinstance(output := inherited.get("output"), dict) and isinstance(output.get("dir"), str):
        # Specs that share a parent must not replace each other's results.
        output["dir"] = os.path.join(output["dir"], literal(Path(document.name).stem))
    return Document(
        _merged(inherited, document.value, ()),
        document.name,
        parent.places | document.places,
        parent.problems + document.problems,
        parent.warnings + document.warnings,
        document.digests | parent.digests,
        parent.suspects + document.suspects,
    )


def _rebased(value: Any, key: Key, folder: str) -> Any:
    """Put the parent's `folder` before its paths, so that they stay relative to the parent."""
    if isinstance(value, dict):
        return {name: _rebased(item, (*key, name), folder) for name, item in value.items()}
    if isinstance(value, list):
        return [_rebased(item, key, folder) for item in value]
    is_path = key in (("data",), ("data", "path"), ("data", "join", "path"), ("output", "dir"))
    is_path |= key in (("design", "parent", "spec"), ("reference", "path"), ("report", "template"))
    is_path |= key[:2] == ("report", "text") and names_markdown_file(value or "")
    is_path |= key == ("reference",) and isinstance(value, str)
    if key[0] in ("adjustment", "sample_adjustment", "schemes") and "totals" in key:
        below = key[key.index("totals") + 1 :]
        is_path = below in ((), ("path",), ("population",), ("population", "path")) and names_file(
            value
        )
    return os.path.join(folder, os.path.expanduser(value)) if is_path and value else value


def _merged(parent: Any, child: Any, key: Key) -> Any:
    """The child's value laid over the parent's.

    Mappings merge, and `null` removes a key. Lists, steps and derived columns are replaced.
    """
    whole = key[:1] in (("adjustment",), ("sample_adjustment",)) or (
        len(key) == 2 and key[0] in ("schemes", "derive")
    )
    if key in (("data",), ("reference",)):
        parent, child = spelled_out(parent, key), spelled_out(child, key)
    if whole or not (isinstance(parent, dict) and isinstance(child, dict)):
        return child
    merged = parent | {
        name: _merged(parent.get(name), item, (*key, name)) for name, item in child.items()
    }
    return {name: item for name, item in merged.items() if item is not None or name not in parent}


def spelled_out(value: Any, key: Key) -> Any:
    """The mapping that a text stands for at `key`, or the value as it is."""
    return {_SHORTHAND[key]: value} if key in _SHORTHAND and isinstance(value, str) else value


def apply_override(document: Document, setting: str) -> None:
    """Set one key. The value is YAML; list items count from 0; `null` removes the key."""
    place = f"--set {setting[:60]}"
    path, equals, text = setting.partition("=")
    parts = re.sub(r"\[(\d+)\]", r".\1", path.strip()).split(".")
    if not equals or not all(parts) or len(parts) > limits.SPEC_DEPTH:
        hint = "For example --set variance.method=linearization."
        raise NrbiasError("write it as key.path=value.", hint, place=place)
    value = parse_document(text, place).value

    def assign(node: Any, rest: list[str], key: Key) -> Any:
        if not rest:
            document.places = {k: v for k, v in document.places.items() if k[: len(key)] != key}
            document.places[key] = place
            return value
        part, node = rest[0], spelled_out(node, key)
        if part == "0" and isinstance(node, dict) and "method" in node:
            node = [node]
        if isinstance(node, list):
            if not (part.isdecimal() and len(part) < 9 and int(part) <= len(node)):
                message = f"{quoted(part)} is no position in a list of {len(node)}."
                raise NrbiasError(message, "Positions count from 0.", key, place)
            index = int(part)
            item = assign(node[index] if index < len(node) else None, rest[1:], (*key, index))
            return [*node[:index], *([] if item is None else [item]), *node[index + 1 :]]
        items = dict(node) if isinstance(node, dict) else {}
        document.places.setdefault((*key, part), place)
        items[part] = assign(items.get(part), rest[1:], (*key, part))
        if items[part] is None:
            del items[part]
        return items

    document.value = assign(document.value, parts, ())


def _quoted_in(node: Node) -> list[object]:
    return [node.text if node.kind == "text" else "", *map(_quoted_in, node.parts)]


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield from _texts_in([*value, *value.values()])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts_in(item)
    elif isinstance(value, str) and not NUMBER.fullmatch(value):
        yield value
