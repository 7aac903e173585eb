"""Which of a file's columns are the replicate weights that a spec describes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from nrbias_cli.common import limits
from nrbias_cli.common.errors import Key, NrbiasError, Warnings, format_key
from nrbias_cli.common.messages import suggested_value
from nrbias_cli.common.words import counted, folded, listed, quoted
from nrbias_cli.spec.design import Replicates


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
