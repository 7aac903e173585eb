"""Lays one document over another: those that it `extends`, and the changes of `--set`."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from nrbias_cli.common import limits
from nrbias_cli.common.errors import Key, NrbiasError
from nrbias_cli.common.words import quoted
from nrbias_cli.spec.document import Document, parse_document, read_document
from nrbias_cli.spec.each import literal
from nrbias_cli.spec.steps import names_file

_SHORTHAND = {("data",): "path", ("response",): "column"}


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
    )


def _rebased(value: Any, key: Key, folder: str) -> Any:
    """Put the parent's `folder` before its paths, so that they stay relative to the parent."""
    if isinstance(value, dict):
        return {name: _rebased(item, (*key, name), folder) for name, item in value.items()}
    if isinstance(value, list):
        return [_rebased(item, key, folder) for item in value]
    is_path = key in (("data",), ("data", "path"), ("data", "join", "path"), ("output", "dir"))
    is_path |= key in (("design", "parent", "spec"), ("reference", "path"))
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
