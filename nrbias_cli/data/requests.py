"""Which columns a spec needs, its replicate weights among them, and how it will use them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from nrbias_cli.common import limits
from nrbias_cli.common.errors import Key, NrbiasError, Problems, Warnings, format_key
from nrbias_cli.common.messages import suggested_value
from nrbias_cli.common.words import counted, folded, listed, quoted
from nrbias_cli.data.columns.texts import BLANK_AMONG_TEXT
from nrbias_cli.data.readers.base import Request
from nrbias_cli.spec.design import STATUSES, Replicates
from nrbias_cli.spec.expression import Node
from nrbias_cli.spec.fields import Expression, Reference, columns_in, walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.sources import Recode, missing_codes

_WITHOUT_ROLES = ("data", "derive", "categorical", "numeric")
"""The spec's keys that describe columns or compute with them, whatever the columns are for."""


def plan_reading(
    spec: Spec,
    header: Sequence[str],
    named: Mapping[str, set[str]],
    warnings: Warnings,
    keys: Sequence[str] = (),
) -> tuple[dict[str, Request], dict[Key, list[str]]]:
    """What to read, and the columns of each set of replicate weights.

    `named` holds the categories that the steps' totals name, by column. `keys` are the columns by
    which a lower level finds these rows.
    """
    requests: dict[str, Request] = {}
    order = {name: index for index, name in enumerate(spec.derive)}
    for key, reference in walk(spec, Reference):
        ready = len(order) if key[0] != "derive" else order[str(key[1])]
        for name in (name for name in reference.columns if name not in spec.plausible_values):
            if order.get(name, ready) >= ready or (key[0] == "data" and key[1] != "id"):
                request = requests.setdefault(name, Request(key))
                request.as_category |= reference.as_category
    for name in keys:
        if name not in order:
            requests.setdefault(name, Request(("data",))).as_category = True
    row_ids = columns_in([spec.data.id, spec.output.id])
    used = {name for key, r in walk(spec, Reference) if key[1:2] != ("id",) for name in r.columns}
    for name in requests.keys() & row_ids:
        requests[name].is_id = requests[name].exact = True
        requests[name].verbatim = name not in (*used, *keys)

    problems, replicates = Problems(), {}
    in_file = set(map(folded, header))
    added = [name for name in spec.derive if folded(name) not in in_file]
    uses = [*_uses(spec), *(Use(name, ("derive", name), True) for name in added)]
    for key, given in walk(spec, Replicates):
        with problems.gather(key):
            replicates[key] = replicate_columns(given, key, [*header, *added], uses, warnings)
            for name in replicates[key]:
                if name not in order:
                    requests.setdefault(name, Request(key, as_stored=True))
    problems.stop_if_any()

    design, substitutes = spec.design, spec.response and spec.response.substitutes
    links = [*keys, *columns_in([design.parent, substitutes and substitutes.id])]
    ids = [*links, *row_ids, *columns_in([design.strata, design.psu])]
    for name, request in requests.items():
        for codes in (spec.data.missing, spec.data.not_applicable):
            # A list for every column is of codes for answers. An id that equals one is still an id.
            if not (isinstance(codes, list) and name in ids):
                request.missing += missing_codes(codes, name)
        request.exact |= name in links or name in columns_in(substitutes)
        request.named |= named.get(name, set())
        request.not_missing = missing_codes(spec.data.not_missing, name)
    for name, level in _named_levels(spec):
        if name in requests:
            requests[name].named.add(level)
    return requests, replicates


def _uses(spec: Spec) -> Iterator[Use]:
    for key, reference in walk(spec, Reference):
        is_role = key[0] not in _WITHOUT_ROLES and not isinstance(reference, Expression)
        for name in reference.columns:
            if name not in spec.plausible_values:
                yield Use(name, key, is_role)


def _named_levels(spec: Spec) -> Iterator[tuple[str, str]]:
    """Each (column, category) that the spec spells out, other than in a step's totals."""
    for name, levels in spec.data.not_missing.items():
        yield from ((name, level) for level in levels)
    for name, benchmark in spec.benchmarks.items():
        if isinstance(benchmark.estimate, dict):
            yield from ((name, level) for level in benchmark.estimate)
    if spec.response:
        for status in STATUSES:
            yield from ((spec.response.column, code) for code in getattr(spec.response, status))
    for _, recode in walk(spec.derive, Recode):
        yield from ((recode.recode, old) for old, new in recode.map.items() if new)
    for key, expression in walk(spec, Expression):
        for column, level in compared_texts(expression.tree):
            # `asked` sees the missing codes that it names, which stay missing everywhere else.
            if key[0] != "asked" or level in BLANK_AMONG_TEXT:
                yield column, level


def compared_texts(node: Node) -> Iterator[tuple[str, str]]:
    """Each column of an expression, with each text or code that it is matched against."""
    if node.kind in ("compare", "in"):
        for column in node.parts:
            if column.kind == "column":
                yield from ((column.text, part.text) for part in node.parts if part.kind == "text")
                if node.kind == "in" or set(node.operators) <= {"==", "!="}:
                    yield from ((column.text, code) for code in map(_code, node.parts) if code)
    for part in node.parts:
        yield from compared_texts(part)


def _code(node: Node) -> str:
    """A number as it is written, with its sign. Anything else gives the empty text."""
    if node.kind == "negative" and node.parts[0].kind == "number":
        return f"-{node.parts[0].text}"
    return node.text if node.kind == "number" else ""


class Use(NamedTuple):
    """A place where the spec names a column."""

    name: str
    key: Key
    is_role: bool
    """Whether the column is a weight, a stratum, a variable or the like, as no replicate would be.
    False if it is only described or computed with.
    """


def replicate_columns(
    replicates: Replicates, key: Key, header: Sequence[str], uses: Iterable[Use], warnings: Warnings
) -> list[str]:
    """The replicates' columns in the order of their numbers, spelled as the spec spells them.

    A column that fits the prefix is passed over only if it has a role, or if the spec names it and
    it lies outside the unbroken run of numbers from 1.
    """
    if replicates.columns:
        return list(replicates.columns)
    prefix = str(replicates.prefix)
    pattern = re.compile(re.escape(prefix) + "([0-9]{1,9})", re.IGNORECASE)
    use_of: dict[str, Use] = {}
    for mention in sorted(uses, key=lambda use: not use.is_role):
        use_of.setdefault(folded(mention.name), mention)
    fitting = [
        (int(match[1]), name, use_of.get(folded(name)))
        for name in header
        if (match := pattern.fullmatch(name.strip()))
    ]
    free = {number for number, _, use in fitting if not (use and use.is_role)}
    end = next(number for number in count(1) if number not in free)
    kept, passed = list[tuple[int, str]](), dict[int, Use]()
    for number, name, use in fitting:
        if use and (use.is_role or not 0 < number < end):
            passed[number] = use
        else:
            kept.append((number, use.name if use else name))
    _check_numbers(sorted(number for number, _ in kept), prefix, header, passed)
    # A full-sample weight is in doubt only where its number would make it the last replicate.
    if doubtful := [use for n, use in passed.items() if n == end or use.key[-1] != "weight"]:
        warnings.add(
            f"{counted(len(kept), 'replicate')} are used. {_leaves_out(prefix, doubtful)} "
            "List the replicates under `columns` to settle which they are.",
            key,
        )
    return [name for _, name in sorted(kept)]


def _leaves_out(prefix: str, uses: Sequence[Use]) -> str:
    places = [f"{quoted(use.name)} (named under {format_key(use.key)})" for use in uses]
    return f"The prefix {quoted(prefix)} passes over {listed(places)}."


def _check_numbers(
    numbers: list[int], prefix: str, header: Sequence[str], passed: Mapping[int, Use]
) -> None:
    """Stop unless the replicates are numbered 1 to R."""
    if len(numbers) > limits.REPLICATES:
        message = f"{len(numbers):,} replicates are more than the limit of {limits.REPLICATES:,}."
        raise NrbiasError(message, "List fewer `columns`.")
    if len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1)):
        return
    last = max([2, *numbers])
    if gaps := [use for n, use in passed.items() if 0 < n <= last and n not in numbers]:
        raise NrbiasError(
            f"some of the replicates' numbers are lacking. {_leaves_out(prefix, gaps)}",
            "Name another column there, or list the replicates under `columns`.",
        )
    if len(numbers) < 2:
        stems = {re.sub("[0-9]+$", "", name) for name in header if name[-1:].isdigit()}
        raise NrbiasError(
            f"fewer than two columns are {quoted(prefix)} followed by digits.",
            suggested_value(prefix, sorted(stems), "prefixes") or "List the `columns`.",
        )
    odd = sorted(set(numbers) ^ set(range(1, last + 1)) if last <= limits.REPLICATES else numbers)
    raise NrbiasError(
        f"the columns that start with {quoted(prefix)} are not numbered 1 to {len(numbers)}: "
        f"look at number {(odd or numbers)[0]}.",
        "If they are all replicates and none is lacking, list them under `columns`.",
    )
