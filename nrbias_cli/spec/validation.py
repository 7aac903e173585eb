"""Checks a document against a model, and words what is wrong for the person who typed it."""

from __future__ import annotations

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from nrbias_cli.common.errors import Key, NrbiasError, Problem
from nrbias_cli.common.words import nearest, quoted, suggestion
from nrbias_cli.spec.document import Document
from nrbias_cli.spec.unseen import first_unseen

M = TypeVar("M", bound=BaseModel)

_UNKNOWN_KEY = "extra_forbidden"
"""Pydantic's type of error for a key that the model does not have."""
_EXPECTED = {
    "float": "a number, such as 1500 or 7.5e2, without separators",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "one name or text",
    "list": "a list",
    "dict": "keys with values",
    "model": "keys with values",
}


def validate(model: type[M], document: Document) -> M:
    """The document as `model`, or an error that lists all its faults."""
    problems = list(document.problems)
    try:
        result = model.model_validate(document.value)
    except ValidationError as error:
        details = error.errors(include_url=False)
        # A misspelt key is one fault, though it also leaves the right key missing.
        meant = {_key_meant(model, d["loc"]) for d in details if d["type"] == _UNKNOWN_KEY}
        for detail in details:
            problem = _with_unseen(_problem(model, detail), detail)
            if detail["type"] == _UNKNOWN_KEY or problem.key not in meant:
                problems.append(problem)
    if problems:
        raise NrbiasError.of(document.locate(problems))
    return result


def models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for inner in get_args(annotation) for model in models_in(inner)]


def _key_meant(model: type[BaseModel], location: Key) -> Key | None:
    """The key of which an unknown one looks like a misspelling, if there is one."""
    key, alternatives = _follow(model, location)
    name = nearest(str(key[-1]), alternatives)
    return None if name is None else (*key[:-1], name)


def _follow(model: type[BaseModel], location: Key) -> tuple[Key, list[str]]:
    """The key without the tags of unions, and the other names that may stand in its last place."""
    models, known = [model], []
    key: list[str | int] = []
    for part in location:
        tagged = [
            m
            for m in models
            if part == f"<{m.__name__.lower()}>"
            or (
                "method" in m.model_fields
                and get_args(m.model_fields["method"].annotation) == (part,)
            )
        ]
        if len(models) > 1 and tagged and key[-1:] != ["schemes"]:
            models = tagged
        elif not (isinstance(part, str) and (part == "[key]" or part[:1] + part[-1:] == "<>")):
            key.append(part)
            known = [f.alias or name for m in models for name, f in m.model_fields.items()]
            fields = [m.model_fields[part] for m in models if part in m.model_fields]
            if fields and len(models) == 1:
                models = models_in(fields[0].annotation)
    # An unknown name may be known to another form of the same value, and is no alternative then.
    return tuple(key), [name for name in known if name != key[-1]]


def _describe(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "keys with values"
    return "nothing" if value is None else quoted(value)


def _with_unseen(problem: Problem, detail: Any) -> Problem:
    """The problem, with word of any character that cannot be seen in the refused key or value."""
    kind, refused = detail["type"], detail["input"]
    if kind == _UNKNOWN_KEY:
        refused = detail["loc"][-1]
    elif kind == "union_tag_invalid":
        refused = detail["ctx"]["tag"]
    elif kind == "union_tag_not_found":
        refused = nearest("method", refused) if isinstance(refused, dict) else None
    if kind == "value_error" or not isinstance(refused, str) or not first_unseen(refused):
        return problem
    hint = f"{quoted(refused)} holds {first_unseen(refused)}, so type it anew. {problem.hint}"
    return problem._replace(hint=hint)


def _problem(model: type[BaseModel], detail: Any) -> Problem:
    key, alternatives = _follow(model, detail["loc"])
    kind, context, found = detail["type"], detail.get("ctx", {}), _describe(detail["input"])
    if kind == "at_key":
        return Problem(context["message"], context["hint"], (*key, context["key"]))
    if kind == "value_error":
        message, _, hint = str(context["error"]).rpartition("\n")
        return Problem(message or hint, hint if message else "", key)
    if kind == _UNKNOWN_KEY:
        return Problem("unknown key.", suggestion(str(key[-1]), alternatives, "keys here"), key)
    if kind == "missing":
        return Problem("this key is required.", "Add it.", key)
    if kind == "union_tag_not_found":
        return Problem("a step needs a `method`.", "For example method: weighting_class.", key)
    if kind in ("union_tag_invalid", "literal_error"):
        choices = (context.get("expected_tags") or context["expected"]).split("'")[1::2]
        if "tag" in context:
            key, found = (*key, "method"), quoted(context["tag"])
        return Problem(f"{found} is not a choice here.", suggestion(found.strip("'"), choices), key)
    if kind == "too_short" and context["actual_length"]:
        return Problem("this has too few values.", f"Give at least {context['min_length']}.", key)
    if kind in ("too_short", "string_too_short"):
        return Problem("this is empty.", "Give at least one value, or remove the key.", key)
    if wanted := _EXPECTED.get(kind.split("_")[0]):
        return Problem(f"found {found}.", f"Give {wanted}.", key)
    return Problem(f"found {found}.", detail["msg"].replace("Input", "It") + ".", key)
