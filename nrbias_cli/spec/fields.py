"""The kinds of value that a spec holds, and the base of its models.

Texts that name columns or files get classes of their own, so that one walk over a spec finds
everything that must be read, whichever step or analysis asked for it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from nrbias_cli.common.errors import Key
from nrbias_cli.common.words import quoted
from nrbias_cli.spec.expression import Node, parse_expression

T = TypeVar("T")

_PLAIN = (str, int, float)


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def given(self, *names: str) -> list[str]:
        """The keys among `names` to which the user gave a value."""
        return [n for n in names if n in self.model_fields_set and getattr(self, n) is not None]

    def forbid(self, names: tuple[str, ...], reason: str) -> None:
        """Refuse keys that have no effect where they stand."""
        for name in self.given(*names):
            raise key_error(name, f"has no effect {reason}.", "Remove it.")


class AboutAnotherFile(Model):
    """A part of the spec that names another file's columns, so that `walk` does not enter it."""


def key_error(key: str, message: str, hint: str = "") -> PydanticCustomError:
    """An error that a model's validator lays at one of its keys."""
    context = {"key": key, "message": message, "hint": hint}
    return PydanticCustomError("at_key", "invalid", context)


class _Text(str):
    @classmethod
    def checked(cls, text: str) -> Self:
        return cls(text)

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, __: GetCoreSchemaHandler) -> CoreSchema:
        text = core_schema.str_schema(min_length=1)
        return core_schema.no_info_after_validator_function(cls.checked, text)


class FileName(_Text):
    """A path, relative to the spec."""


class Reference(_Text):
    """A text that names columns of the data."""

    as_category = False
    """Whether the columns are categorical here, whatever they hold."""

    _meaning: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self._meaning or (str(self),)

    def meaning(self, columns: Sequence[str]) -> Self:
        """A copy of the text that stands for the given columns."""
        bound = type(self)(self)
        bound._meaning = tuple(columns)
        return bound

    @classmethod
    def crossing(cls, columns: Sequence[str]) -> Self:
        return cls(":".join(columns)).meaning(columns)


class Name(Reference):
    """One column."""


class Category(Name):
    as_category = True


class Term(Reference):
    """A column, or columns joined by `:` for their crossing."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self._meaning or tuple(part.strip() for part in self.split(":"))

    @classmethod
    def checked(cls, text: str) -> Self:
        # A colon at the end may be part of a column's name, as in "Age:".
        if not cls(text).columns[0]:
            raise ValueError(f"{quoted(text)} lacks a column beside a colon.\nWrite it as a:b.")
        return cls(text)


class Margin(Term):
    as_category = True


class Expression(Reference):
    @cached_property
    def tree(self) -> Node:
        return parse_expression(self)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.tree.columns()))

    @classmethod
    def checked(cls, text: str) -> Self:
        parse_expression(text)
        return cls(text)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct_list(value: Any) -> Any:
    items = _as_list(value)
    for item, count in Counter(item for item in items if isinstance(item, str)).items():
        if count > 1:
            raise ValueError(f"{quoted(item)} is listed twice.\nRemove one.")
    return items


Many = Annotated[list[T], BeforeValidator(_as_list)]
"""A list, for which its one item may stand."""
Distinct = Annotated[list[T], BeforeValidator(_distinct_list)]
Some = Annotated[list[T], Field(min_length=1), BeforeValidator(_distinct_list)]

Code = Annotated[str, Field(json_schema_extra={"type": ["string", "number", "boolean"]})]
"""A category's code or label, as it was typed."""
Count = Annotated[int, Field(ge=1, le=10**9)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Seed = Annotated[int, Field(ge=0)]


def shorthand(key: str) -> BeforeValidator:
    """Lets a text stand for a model with that text at `key`."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


def walk(value: Any, kind: type[T], key: Key = ()) -> Iterator[tuple[Key, T]]:
    """Every instance of `kind` inside a model, with its key."""
    if isinstance(value, kind):
        yield key, value
    elif isinstance(value, _PLAIN):
        return
    elif isinstance(value, BaseModel) and not isinstance(value, AboutAnotherFile):
        for name, field in type(value).model_fields.items():
            if (item := getattr(value, name)) is not None:
                yield from walk(item, kind, (*key, field.alias or name))
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from walk(name, kind, (*key, str(name)))
            yield from walk(item, kind, (*key, str(name)))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from walk(item, kind, (*key, index))


def own_references(source: BaseModel) -> Iterator[tuple[Key, Reference]]:
    """The references, with their keys, in a model about another file, which `walk` passes over."""
    for name in type(source).model_fields:
        if isinstance(value := getattr(source, name), AboutAnotherFile):
            yield from (((name, *key), reference) for key, reference in own_references(value))
        else:
            yield from walk(value, Reference, (name,))


def crossing_of(terms: Sequence[Reference]) -> list[Margin]:
    """The one term that crosses all the terms' columns, or none if they have no columns."""
    names = columns_in(list(terms))
    return [Margin.crossing(names)] if names else []


def columns_in(value: Any) -> list[str]:
    """The columns that a model, or a list of models or terms, names."""
    return list(
        dict.fromkeys(name for _, reference in walk(value, Reference) for name in reference.columns)
    )
