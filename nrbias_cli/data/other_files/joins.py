"""Left joins of further files onto the sample, on a unique key."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Groups, Ints
from nrbias_cli.common.errors import NrbiasError, Problems, Warnings, at
from nrbias_cli.common.messages import Count, Message, Number, Text, Value, joined, suggested_value
from nrbias_cli.common.words import code_text, composed, folded, listed_quoted, quoted
from nrbias_cli.data.columns.column import Factor, as_number
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.columns.labels import in_codes_of
from nrbias_cli.data.files import find_column, read_columns
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.spec.sources import Join

Joined = Sequence[tuple[Join, Reader]]


def read_joined(
    main: Reader,
    joins: Joined,
    requests: Mapping[str, Request],
    derived: Sequence[str],
    warnings: Warnings,
) -> Dataset:
    """The sample with its joins. Each requested column comes from the one file that has it."""
    readers = [main, *(reader for _, reader in joins)]
    keys = [set(), *({folded(name) for name in join.by} for join, _ in joins)]
    chosen = [None, *(join.columns for join, _ in joins)]
    wanted = dict(requests)
    for index, (join, _) in enumerate(joins):
        for name in join.by:
            as_key = Request(
                ("data", "join", index, "by"), as_category=True, exact=True, named={"NA"}
            )
            wanted[name] = replace(wanted[name], as_category=True) if name in wanted else as_key

    problems, shares = Problems(), [dict[str, Request]() for _ in readers]
    for name, request in wanted.items():
        with problems.gather(request.key):
            owners = [
                i
                for i, r in enumerate(readers)
                if folded(name) not in keys[i] and _offers(r, chosen[i], name)
            ]
            if len(owners) > 1:
                files = listed_quoted(readers[i].name for i in owners)
                raise NrbiasError(
                    f"{quoted(name)} is a column of {files}.",
                    "List the join's `columns`, or rename it in one of them.",
                )
            if not owners:
                headers = [header for reader in readers for header in reader.header]
                hint = suggested_value(name, [*derived, *headers], "columns")
                if name in derived:
                    hint = "A derived column can be used only after the line that derives it."
                raise NrbiasError(f"{main.name} has no column {quoted(name)}.", hint)
            shares[owners[0]][name] = request
    problems.stop_if_any()

    data = read_columns(main, shares[0], warnings)
    for index, (join, reader) in enumerate(joins):
        with at(key := ("data", "join", index)):
            if later := [name for name in join.by if name not in data.columns]:
                raise NrbiasError(
                    f"{listed_quoted(later)} comes from a later join.", "Reorder the joins."
                )
            by = {name: replace(wanted[name], key=(*key, "by")) for name in join.by}
            other = read_columns(reader, shares[index + 1] | by, warnings)
            for name in join.by:
                other.columns[name] = in_codes_of(
                    data.columns[name], other.columns[name], reader.name, warnings
                )
            rows = _partners(data, other, join.by, wanted, warnings)
        data = replace(data, unmatched={**data.unmatched, reader.name: rows < 0})
        for name in shares[index + 1]:
            data.columns[name] = other.columns[name].take(rows).without(rows < 0)
    return data


def _offers(reader: Reader, columns: Sequence[str] | None, name: str) -> bool:
    is_listed = columns is None or folded(name) in map(folded, columns)
    return is_listed and find_column(reader, name) is not None


def _common_codes(left: Factor, right: Factor, exact: bool) -> tuple[Ints, int]:
    """One numbering of both sides' keys, from 1. 001 meets 1 unless one side has both."""

    def plain(key: str) -> str:
        number = as_number(key)
        if number is not None and abs(number) < 2**53:
            return code_text(number)
        return composed(key) if exact else folded(key)

    sides = [[plain(key) for key in factor.keys] for factor in (left, right)]
    if any(len(set(side)) < len(side) for side in sides):
        sides = [list(left.keys), list(right.keys)]
    numbers: dict[str, int] = {}
    codes = [
        np.array([*(numbers.setdefault(key, len(numbers) + 1) for key in side), 0])[factor.codes]
        for side, factor in zip(sides, (left, right), strict=True)
    ]
    return np.concatenate(codes), len(numbers) + 1


def matching_rows(
    data: Dataset, other: Dataset, by: Sequence[str], inexact: Collection[str] = ()
) -> Ints:
    """The row of `other` that has the key of each row of `data`, or -1 if none has.

    In the `inexact` columns, case does not matter.
    """
    parts = [_common_codes(data.factor(n), other.factor(n), n not in inexact) for n in by]
    keys = Groups.crossing(parts, len(data) + len(other))
    data_keys, other_keys = np.split(keys.codes, [len(data)])
    partner = np.full(keys.size, -1)
    partner[other_keys] = np.arange(len(other))
    return np.where(data.complete(by), partner[data_keys], -1)


def key_text(data: Dataset, by: Sequence[str], row: int) -> Text:
    """One row's key, for a message: `school = '12', pupil = '3'`."""
    parts = [
        Message(f"{factor.name} = ", Value(factor.levels[factor.codes[row]], factor.name))
        for factor in map(data.factor, by)
    ]
    return joined(", ", parts)


def require_unique(data: Dataset, by: Sequence[str], hint: str) -> None:
    keys = data.crossed(by).codes
    if (repeated := np.bincount(keys)[keys] > 1).any():
        first = int(np.argmax(repeated))
        key, rows = key_text(data, by, first), data.describe(keys == keys[first])
        raise NrbiasError(Message("the key ", key, " is repeated, in ", rows, "."), hint)


def _partners(
    data: Dataset,
    other: Dataset,
    by: Sequence[str],
    requests: Mapping[str, Request],
    warnings: Warnings,
) -> Ints:
    """The `matching_rows` of a join, once its keys are checked to be whole, unique and shared."""
    other.require(by, None, "Every row of a joined file needs its key.")
    hint = "A joined file has one row for each key. Remove the duplicates, or add a column to `by`."
    require_unique(other, by, hint)
    rows = matching_rows(data, other, by, [name for name in by if not requests[name].exact])
    if (rows < 0).all():
        raise NrbiasError(f"no row of {data.source} has a match in {other.source}.", "Check `by`.")
    if (spare := np.bincount(rows[rows >= 0], minlength=len(other)) == 0).any():
        count, total = Count(int(spare.sum()), "row"), Number(f"the {len(other):,}", "those")
        warnings.add(
            Message(
                Message(f"{data.source} has no match for ", count, " of ", total, " joined: "),
                other.describe(spare),
                ". They count in no figure, so if they are sampled units that refused, the "
                "response rate is too high.",
            )
        )
    return rows
