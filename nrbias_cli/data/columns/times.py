"""Columns of dates and of durations, which are the same from whatever format they come.

A date is a category spelled as 2024-03-31, so that its levels stand in time order. A duration, or a
time of day, is a number of seconds.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from nrbias_cli.common.errors import Problem, Warnings
from nrbias_cli.common.messages import Message, Value, listed_values
from nrbias_cli.common.words import code_text, quoted
from nrbias_cli.data.columns import clock
from nrbias_cli.data.columns.column import Column, text_column

_PROBED = 20
"""So many distinct texts show whether a column may hold dates at all."""
_DIGITS_ONLY = re.compile("(%[Ymd]){3}")
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31T23:59:59.999999")


def date_column(name: str, moments: Any) -> Column:
    """NumPy datetimes by the local clock, as dates. NaT and years beyond 1 to 9999 are missing."""
    distinct, codes = np.unique(np.asarray(moments, "datetime64[us]"), return_inverse=True)
    return replace(text_column(name, codes, _spelled(distinct)), date_format="")


def _spelled(moments: Any) -> list[str]:
    """Dates as texts, with the time of day only if some have one. What is no date is empty."""
    known = (moments >= _FIRST) & (moments <= _LAST)
    unit = next(u for u in ("D", "s", "us") if (moments.astype(f"M8[{u}]") == moments)[known].all())
    texts = np.char.replace(np.datetime_as_string(moments, unit), "T", " ")  # type: ignore[call-overload]
    return list(np.where(known, texts, "").tolist())


def with_times(column: Column, date_format: str, source: str, warnings: Warnings) -> Column:
    """A column of text as dates or durations, if that is what it holds."""
    if column.texts is None and _DIGITS_ONLY.fullmatch(date_format) and not column.labels:
        column = _digits_as_text(column, date_format)
    if column.texts is None or column.is_date or column.labels:
        return column
    texts, where = column.factor.keys, f"{quoted(column.name)} in {source}"
    probed = texts[:: max(len(texts) // _PROBED, 1)]
    if any(clock.parse_duration(text) is not None for text in probed):
        strays = [text for text in texts if clock.parse_duration(text) is None]
        if not strays:
            return _durations(column, where, warnings)
        if 2 * len(strays) <= len(texts) + 1:
            warnings.add(
                Message(
                    f"{where} has ",
                    listed_values(strays, column.name),
                    " among durations, so it was read as text, which is not in order of length. "
                    "List what is no duration under data.missing.",
                )
            )
    orders = [date_format] if date_format else [clock.DAY_FIRST, clock.MONTH_FIRST]
    dated = [text for text in probed if any(clock.parse_date(text, order) for order in orders)]
    if not dated or 2 * len(dated) < len(probed):
        return column
    if all(text[:4].isdigit() for text in texts):
        # With the year in front, both orders give one reading.
        orders = orders[:1]
    readings = {order: [clock.parse_date(text, order) for text in texts] for order in orders}
    if doubt := _two_readings(column, list(readings.values()), date_format, source):
        return replace(column, date_doubt=doubt, doubt=None)
    order = min(readings, key=lambda order: readings[order].count(None))
    if short := next(filter(clock.has_short_year, dated), None):
        date = Value(short, column.name)
        year = Value(str(getattr(clock.parse_date(short, order), "year", "")))
        warnings.add(Message(f"{where} has years of two digits: ", date, " was put in ", year, "."))
    spelled = _spelled(_on_one_clock(readings[order], where, warnings))
    # What is no date stays a category of its own, and is missing in comparisons.
    dates = text_column(
        column.name,
        column.factor.codes,
        [new or old for new, old in zip(spelled, texts, strict=True)],
    )
    shown = any(reading != readings[order] for reading in readings.values())
    date_format = date_format or (order if shown else "")
    written = {new: old for new, old in zip(spelled, texts, strict=True) if new != old}
    zones = {str(moment.tzinfo) for moment in readings[order] if moment and moment.tzinfo}
    zone = "UTC" if len(zones) > 1 else "".join(zones)
    return replace(dates, title=column.title, date_format=date_format, written=written, zone=zone)


def _digits_as_text(column: Column, date_format: str) -> Column:
    """A column of numbers such as 20240331 as text, if all are dates in that format."""
    if not 1e6 < np.fmin.reduce(column.values) <= np.fmax.reduce(column.values) < 1e8:
        return column
    texts = [key.zfill(8) for key in column.factor.keys]
    if not all(clock.parse_date(text, date_format) for text in texts):
        return column
    return replace(text_column(column.name, column.factor.codes, texts), title=column.title)


def _two_readings(
    column: Column, readings: Sequence[list[datetime | None]], date_format: str, source: str
) -> Problem | None:
    """The doubt about dates whose day or month could be first, or that come in both orders."""
    if date_format:
        return None
    texts = column.factor.keys
    hint = "Set `date_format` beside the file's path, as in '%d/%m/%Y' or '%m/%d/%Y'."
    where = f"{quoted(column.name)} in {source}"
    pairs = list(zip(texts, readings[0], readings[-1], strict=True))
    by_day = [text for text, first, second in pairs if first and not second]
    by_month = [text for text, first, second in pairs if second and not first]
    if by_day and by_month:
        both = listed_values([by_day[0], by_month[0]], column.name)
        return Problem(Message(f"{where} has both ", both, "."), "Write all its dates one way.")
    unclear = [] if by_day or by_month else [text for text, one, other in pairs if one != other]
    if unclear := unclear or list(filter(clock.could_be_code, texts[:_PROBED])):
        date = Value(unclear[0], column.name)
        return Problem(Message(f"{where} has ", date, ", which can be read in two ways."), hint)
    return None


def _on_one_clock(moments: list[datetime | None], where: str, warnings: Warnings) -> Any:
    if len({moment.utcoffset() for moment in moments if moment and moment.tzinfo}) > 1:
        warnings.add(f"{where} has times of several zones, which were put in UTC.")
        moments = [m.astimezone(UTC) if m and m.tzinfo else m for m in moments]
    return np.array([moment and moment.replace(tzinfo=None) for moment in moments], "M8[us]")


def _durations(column: Column, where: str, warnings: Warnings) -> Column:
    factor = column.factor
    seconds = np.array([*map(clock.parse_duration, factor.keys), None], float)
    if short := next((t for t in factor.keys if t.count(":") == 1 and t[-1].isdigit()), None):
        time = Value(short, column.name)
        warnings.add(Message(f"{where}: ", time, " was read as hours and minutes, in seconds."))
    spellings = {code_text(n): t for n, t in zip(seconds.tolist(), factor.keys, strict=False)}
    return Column(
        column.name,
        seconds[factor.codes],
        spellings=spellings,
        title=column.title,
        is_duration=True,
    )
