"""Dates and durations as people write them, one text at a time."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"
SECONDS_IN_DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_ENGLISH.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = (
    r"(?:(?:[T:]|,? +)(?P<H>\d\d?)[:.](?P<M>\d\d)(?:[:.](?P<S>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?(?:[A-Z]{1,3}T)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATES = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<y>\d{4})([-/.])(?P<m>\d\d?)\2(?P<d>\d\d?)",
        r"(?P<a>\d\d?)([-/.])(?P<b>\d\d?)\2(?P<y>\d{4})",
        r"(?P<a>\d\d?)/(?P<b>\d\d?)/(?P<y>\d\d)",
        r"(?P<a>\d\d)([-.])(?P<b>\d\d)\2(?P<y>\d\d)(?P<code>)",
        _WEEKDAY
        + r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<m>[a-z]{3,9})[-,. /]*(?P<y>\d{4}|\d\d)",
        _WEEKDAY + r"(?P<m>[a-z]{3,9})[-. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y>\d{4}|\d\d)",
    )
]
_YEAR_LAST = re.compile(r"^(.*[a-z] +\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$")
"""A date as C and Java print it: Mon Jan 01 09:30:00 2024."""
_DURATION = re.compile(
    r"(?P<sign>-)?(?:(?P<days>\d+) days?,? )?(?P<H>\d+):(?P<M>[0-5]\d)"
    r"(?::(?P<S>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?",
    re.IGNORECASE | re.ASCII,
)
_ISO_DURATION = re.compile(
    r"(?P<sign>-)?P(?:(?P<days>\d+)D)?T(?=\d)(?:(?P<H>\d+)H)?(?:(?P<M>\d+)M)?"
    r"(?:(?P<S>\d+(?:\.\d+)?)S)?(?P<half>)",
    re.ASCII,
)
_FIRST_OF_LAST_CENTURY = 69
"""Two-digit years run from 1969 to 2068, as in POSIX."""


def order_of(date_format: str) -> str:
    """Whether a format such as %d/%m/%Y, DD.MM.YYYY or dmy has the day or the month first."""
    letters = re.findall(r"%-?([dmbB])", date_format) or re.findall("[dm]", date_format.lower())
    return "" if not letters else DAY_FIRST if letters[0] == "d" else MONTH_FIRST


def _date_parts(text: str) -> dict[str, str] | None:
    text = _YEAR_LAST.sub(r"\1 \3 \2", text)
    return next((match.groupdict("") for form in _DATES if (match := form.fullmatch(text))), None)


def has_short_year(text: str) -> bool:
    return len((_date_parts(text) or {}).get("y", "")) == 2


def could_be_code(text: str) -> bool:
    """Whether a text is like 01.11.10, which is a date only if a format says so."""
    return "code" in (_date_parts(text) or {})


def _time_of_day(parts: dict[str, str]) -> timedelta:
    hours = int(parts["H"] or 0)
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].upper() == "PM")
    seconds = float(parts["S"].replace(",", ".") or 0)
    return timedelta(hours=hours, minutes=int(parts["M"] or 0), seconds=seconds)


def parse_date(text: str, date_format: str = "") -> datetime | None:
    """The date in a text. None if it is no date, or could be two and no format says which."""
    if "%" in date_format:
        with suppress(ValueError):
            return datetime.strptime(text, date_format)
    if (parts := _date_parts(text.strip())) is None:
        return None
    if "a" in parts:
        first, second, order = int(parts["a"]), int(parts["b"]), order_of(date_format)
        if not order and first != second and max(first, second) <= 12:
            return None
        day_first = order == DAY_FIRST if order else first > 12
        day, month = (first, second) if day_first else (second, first)
    else:
        name = parts["m"].lower()
        day, month = int(parts["d"]), int(name) if name.isdigit() else _MONTHS.get(name, 0)
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= _FIRST_OF_LAST_CENTURY else 2000
    try:
        return datetime(year, month, day, tzinfo=_zone(parts["zone"])) + _time_of_day(parts)
    except (ValueError, OverflowError):
        return None


def _zone(text: str) -> timezone | None:
    if not text:
        return None
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-offset if text.startswith("-") else offset)


def date_seconds(text: str, date_format: str = "") -> float | None:
    """A date's seconds since 1970, by the clock on the wall. None if the text is no date."""
    moment = parse_date(text, date_format)
    return None if moment is None else (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


def parse_duration(text: str) -> float | None:
    """The seconds of 49:10:05, of 1 day, 2:00:00, of PT1H30M, or of a time of day."""
    text = text.strip()
    if not (match := _DURATION.fullmatch(text) or _ISO_DURATION.fullmatch(text)):
        return None
    parts = match.groupdict("")
    try:
        seconds = _time_of_day(parts).total_seconds() + SECONDS_IN_DAY * int(parts["days"] or 0)
    except OverflowError:
        return None
    return -seconds if parts["sign"] else seconds
