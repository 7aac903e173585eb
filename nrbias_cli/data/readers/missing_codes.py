"""Codes that mean missing: those of the spec, and those that SPSS, Stata and SAS files declare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Count, Message, listed_values
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.column import Column, as_number, text_column
from nrbias_cli.data.readers.base import Request


def without_codes(column: Column, codes: Sequence[str]) -> Column:
    """A copy that is missing wherever it has one of these codes or labels."""
    if not codes:
        return column
    if column.texts is None and not column.labels and not column.spellings:
        numbers = [number for code in codes if (number := as_number(code)) is not None]
        return set_aside(column, np.isin(column.values, numbers))
    return set_aside(column, column.named(codes))


def set_aside(column: Column, rows: Mask) -> Column:
    """A copy that is missing in `rows`, whose values become its `missing_codes`."""
    return with_codes(column.without(rows), column.without(~rows)) if rows.any() else column


def with_codes(column: Column, codes: Column | None) -> Column:
    """A copy that has these among its `missing_codes`."""
    if codes is None or codes.missing.all():
        return column
    codes, known = replace(codes, missing_codes=None), column.missing_codes
    return replace(column, missing_codes=overlaid(known, codes) if known else codes)


def in_ranges(column: Column, ranges: Sequence[Mapping[str, Any]]) -> Mask:
    """The rows within SPSS's ranges of user-missing values. A single code is a range too."""
    if column.texts is not None:
        codes = {str(ends["lo"]).strip() for ends in ranges}
        return np.array([*(text.strip() in codes for text in column.texts), False])[column.values]
    rows = np.zeros(len(column.values), bool)
    for ends in ranges:
        # LOWEST and HIGHEST may arrive as NaN, with which no comparison holds.
        rows |= ~((column.values < ends["lo"]) | (column.values > ends["hi"]))
    return rows & ~column.missing


def overlaid(column: Column, codes: Column) -> Column:
    """A column of categories: that of `codes` where it has one, and else that of `column`."""
    below, above = column.factor, codes.factor
    merged = np.where(above.missing, below.codes, above.codes + len(below.keys))
    both = text_column(column.name, merged, below.keys + above.keys, ordered=True)
    return replace(
        column, values=both.values, texts=both.texts, labels={**codes.labels, **column.labels}
    )


def named_rows(
    column: Column, user_missing: Mask, request: Request, source: str, warnings: Warnings
) -> Mask:
    """The user-missing rows whose code or label the spec names, and which are therefore values.

    `column` still has its user-missing codes.
    """
    rows = user_missing & column.named([*request.named, *request.not_missing])
    rows &= ~column.named(request.missing)
    unasked = rows & ~column.named(request.not_missing)
    # Status codes are named for no other purpose than to be values.
    if unasked.any() and request.key[:1] != ("response",):
        levels = [column.factor.levels[code] for code in np.unique(column.factor.codes[unasked])]
        warnings.add(
            Message(
                f"{quoted(column.name)} in {source}: the file marks ",
                listed_values(levels, column.name),
                " as missing (",
                Count(int(unasked.sum()), "row"),
                "), but the spec names it, so it is a value wherever the column is used. List it "
                "under `not_missing` or `missing` to settle this.",
            )
        )
    return rows
