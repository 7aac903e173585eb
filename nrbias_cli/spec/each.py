"""`each`: the values that make a spec's jobs, and how they take the place of `${name}`.

A value stays text: inside an expression's quotes, its own quotes do not end them. `${...}` stays
text in the name of a column or a file and in the author's prose, unless `each` has that name.
Elsewhere it is written `$${...}`.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from nrbias_cli.common import limits
from nrbias_cli.common.errors import Key
from nrbias_cli.common.words import nearest, suggestion
from nrbias_cli.spec.document import Document
from nrbias_cli.spec.expression import open_quote
from nrbias_cli.spec.report import names_markdown_file

_PLACEHOLDER = re.compile(r"(?P<dollar>\$?)\$\{(?P<name>[^{}]*)\}")
_FREE_TEXT = (("title",), ("output", "dir"))
"""The keys at which no later check would show that a `${name}` was left unfilled."""
_STUDY_CONDITIONS = (
    ("follow_up", "answered"),
    ("second_phase", "among"),
    ("second_phase", "selected"),
)


def literal(text: str) -> str:
    """The text with each `${...}` escaped, so that a spec does not fill it in."""
    return _PLACEHOLDER.sub(r"$\g<0>", text)


def has_placeholders(value: Any) -> bool:
    """Whether a spec waits for values from `each`. In the author's prose, `${...}` may be text."""
    return any(
        not match["dollar"] and not _is_prose(key, match) for key, match in _placeholders(value, ())
    )


def _is_prose(key: Key, match: re.Match[str]) -> bool:
    return key[:2] == ("report", "text") and not names_markdown_file(match.string)


def _placeholders(value: Any, key: Key) -> Iterator[tuple[Key, re.Match[str]]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _placeholders(name, key)
            yield from _placeholders(item, (*key, name))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _placeholders(item, (*key, index))
    elif value is not None:
        yield from ((key, match) for match in _PLACEHOLDER.finditer(value))


def _is_expression(key: Key) -> bool:
    return (
        key[-1:] in (("where",), ("except",))
        or (len(key) == 2 and key[0] in ("derive", "asked"))
        or key[-2:] in _STUDY_CONDITIONS
    )


def _quote_around(match: re.Match[str]) -> str:
    start = match.string[: min(match.start(), limits.EXPRESSION_CHARACTERS)]
    return open_quote(_PLACEHOLDER.sub("_", start))


def filled(value: Any, values: Mapping[str, str], key: Key = ()) -> Any:
    """A copy of part of a spec, with one job's values in it."""
    if isinstance(value, dict):
        return {filled(k, values): filled(item, values, (*key, k)) for k, item in value.items()}
    if isinstance(value, list):
        return [filled(item, values, (*key, index)) for index, item in enumerate(value)]
    if value is None or "${" not in value:
        return value

    def text_for(match: re.Match[str]) -> str:
        if (text := values.get(match["name"])) is None:
            return match[0].removeprefix(match["dollar"])
        quote = _quote_around(match) if _is_expression(key) else ""
        return match["dollar"] + text.replace(quote, 2 * quote)

    return _PLACEHOLDER.sub(text_for, value)


def without_each(document: Document) -> Document:
    return replace(
        document,
        value={name: item for name, item in document.value.items() if name != "each"},
        places={key: place for key, place in document.places.items() if key[:1] != ("each",)},
    )


def combinations(document: Document) -> Iterator[dict[str, str]]:
    """Each job's values, by name. Without `each` there is one job, which has none."""
    lists = _listed_values(document)
    _check_placeholders(document, lists)
    for values in itertools.product(*lists.values()):
        yield dict(zip(lists, values, strict=True))


def _listed_values(document: Document) -> dict[str, list[str]]:
    each = document.value.get("each") or {}
    hint = "For example each: {year: [2023, 2024]}."
    if not isinstance(each, dict):
        raise document.refusal(("each",), "it maps names to their values.", hint)
    lists = {
        name: values if isinstance(values, list) else [values] for name, values in each.items()
    }
    for name, values in lists.items():
        if (
            not values
            or not all(isinstance(v, str) for v in values)
            or len(set(values)) < len(values)
        ):
            message = "it needs a list of different texts or numbers."
            raise document.refusal(("each", name), message, hint)
    if math.prod(map(len, lists.values())) > limits.JOBS:
        message = f"it makes more than {limits.JOBS:,} jobs."
        raise document.refusal(("each",), message, "Split the spec.")
    return lists


def _check_placeholders(document: Document, lists: Mapping[str, list[str]]) -> None:
    longest = {name: max(map(len, values)) for name, values in lists.items()}
    used, growth = set[str](), dict[Key, int]()
    for key, match in _placeholders(without_each(document).value, ()):
        if (name := match["name"]) in lists:
            used.add(name)
            growth[key] = growth.get(key, len(match.string)) + longest[name]
            if growth[key] > limits.SPEC_BYTES:
                raise document.refusal(key, "this text grows too long.", "Use shorter values.")
        elif not match["dollar"] and (nearest(name, lists) or not _may_be_a_name(key, match)):
            hint = suggestion(name, lists, "names") or "List its values under `each`."
            hint += f" If it is plain text, write ${match[0]}."
            raise document.refusal(key, f"{match[0]} has no value.", hint)
    for name in lists:
        if name not in used:
            message = f"has no effect: nothing says ${{{name}}}."
            raise document.refusal(("each", name), message, "Use it, or remove it.")


def _may_be_a_name(key: Key, match: re.Match[str]) -> bool:
    """Whether a `${...}` may be part of a column's or a file's name, which is checked later."""
    return _quote_around(match) == "`" if _is_expression(key) else key not in _FREE_TEXT
