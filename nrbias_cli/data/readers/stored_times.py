"""Dates and durations that a file stores as numbers: so many days or seconds from some day."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Count, Message, listed_values
from nrbias_cli.common.words import code_text, quoted
from nrbias_cli.data.columns.clock import parse_duration
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.times import date_column
from nrbias_cli.data.readers.base import Request
from nrbias_cli.data.readers.missing_codes import without_codes

MILLISECOND, SECOND, DAY = 1e3, 1e6, 86_400e6
"""Lengths of time, in microseconds."""
_FARTHEST = 1e18
"""Microseconds that lie far beyond the year 9999, and still fit a 64-bit integer."""


class TimeScale(NamedTuple):
    """What a stored number counts. Lengths of time are in microseconds."""

    unit: float
    origin: str | None = None
    """The day that is stored as 0. A duration has none."""
    step: float = 1
    """What a date is cut to: a day, if its format shows no time."""

    def seconds(self, stored: Floats) -> Floats:
        return (
            stored * (self.unit / SECOND) if self.unit >= SECOND else stored / (SECOND / self.unit)
        )


def time_column(
    stored: Column, scale: TimeScale, request: Request, source: str, warnings: Warnings
) -> Column:
    """Stored numbers as dates or durations. Missing codes are looked for before conversion."""
    stored = without_codes(stored, request.missing)
    if scale.origin is None:
        return _durations(stored, scale, request)
    dates = _dates(stored, scale)
    where, hint = f"{quoted(stored.name)} in {source}", "list it under `missing`"
    if (lost := dates.missing & ~stored.missing).any():
        numbers = map(code_text, np.unique(stored.values[lost]).tolist())
        warnings.add(
            Message(
                f"{where} holds dates, but ",
                listed_values(numbers, stored.name, 3),
                " is outside the years 1 to 9999 and was read as missing (",
                Count(int(lost.sum()), "row"),
                f"). If it is a code, {hint}.",
            )
        )
    kept = stored.without(lost)
    if labelled := [key for key in kept.factor.keys if key in kept.labels] if kept.labels else []:
        code = kept.describe_code(labelled[0])
        warnings.add(Message(f"{where}: ", code, f" was read as a date. If it is a code, {hint}."))
    return replace(dates, missing_codes=stored.missing_codes)


def _dates(stored: Column, scale: TimeScale) -> Column:
    start = np.datetime64(scale.origin, "us").astype(float) / scale.unit
    # A double holds a count of seconds since 1582 to the millisecond, but not to the microsecond.
    precision = min(scale.unit, MILLISECOND) if scale.unit > 1 else 1
    with np.errstate(over="ignore", invalid="ignore"):
        since_1970 = np.round((stored.values + start) * (scale.unit / precision)) * precision
        known = np.abs(since_1970) < _FARTHEST
    counts = np.where(known, since_1970, 0).astype(np.int64)
    moments = (counts - counts % int(scale.step)).astype("M8[us]")
    moments[~known] = np.datetime64("NaT", "us")
    return replace(date_column(stored.name, moments), title=stored.title)


def _durations(stored: Column, scale: TimeScale, request: Request) -> Column:
    seconds = scale.seconds(stored.values)
    codes = [length for code in request.missing if (length := parse_duration(code)) is not None]
    labels = stored.labels if scale.unit == SECOND else {}
    column = replace(stored, values=seconds, labels=labels, is_duration=True).without(
        np.isin(seconds, codes)
    )
    if not (request.as_category or request.named):
        return column
    whole = [key for key in column.factor.keys if key.isdigit()]
    return replace(column, spellings={key: _on_the_clock(int(key)) for key in whole})


def _on_the_clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
