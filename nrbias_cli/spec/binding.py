"""Settles what a spec's texts mean where only the data's column names, or the design, can tell."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from pydantic import BaseModel

from nrbias_cli.common.words import folded
from nrbias_cli.spec.fields import AboutAnotherFile, Reference, Term, columns_in
from nrbias_cli.spec.root import Spec


def split_term(text: str, names: Collection[str]) -> tuple[str, ...]:
    """The columns of a term. A colon crosses two, unless it is part of one of these `names`."""
    known, parts, columns = {folded(name) for name in names if ":" in name}, text.split(":"), []
    while parts:
        spans = range(len(parts), 1, -1)
        length = next((n for n in spans if folded(":".join(parts[:n])) in known), 1)
        columns.append(":".join(parts[:length]).strip())
        parts = parts[length:]
    return tuple(columns)


def bind(spec: Spec, header: Collection[str]) -> Spec:
    """The spec, with terms that know the columns with a colon, and clusters that know their strata.

    PSUs are numbered within strata, so a `cluster` or `equal_within` that names the PSU is too.
    """
    names = [name for name in (*header, *spec.derive) if ":" in name]
    psu, strata = columns_in(spec.design.psu), columns_in(spec.design.strata)

    def bound(key: str, text: Reference) -> Reference:
        if key in ("cluster", "equal_within") and psu[-1:] == [text]:
            return text.meaning([*strata, *psu])
        return text.meaning(split_term(text, names)) if names and isinstance(text, Term) else text

    result: Spec = _changed("", spec, bound)
    return result


def _changed(key: str, value: Any, change: Callable[[str, Reference], Reference]) -> Any:
    """A copy of `value`, with `change` applied to every reference in it."""
    if isinstance(value, Reference):
        return change(key, value)
    if isinstance(value, BaseModel) and not isinstance(value, AboutAnotherFile):
        fields = {n: _changed(n, getattr(value, n), change) for n in value.model_fields_set}
        return value.model_copy(update=fields)
    if isinstance(value, dict):
        return {name: _changed(key, item, change) for name, item in value.items()}
    if isinstance(value, list):
        return [_changed(key, item, change) for item in value]
    return value
