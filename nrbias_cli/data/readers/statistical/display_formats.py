"""What the display format of a number says that it is, in SAS, Stata and SPSS."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.readers.stored_times import DAY, MILLISECOND, SECOND, TimeScale

_SAS_AND_STATA, _SPSS = "1960-01-01", "1582-10-14"
_SPSS_SCALES = {
    "[AEJS]?DATE|MOYR|QYR|WKYR": TimeScale(SECOND, _SPSS, DAY),
    "DATETIME|YMDHMS": TimeScale(SECOND, _SPSS),
    "[DM]?TIME": TimeScale(SECOND),
}
_SAS_SCALES = {
    "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]"
    "|(B|E|IS)8601DA|NLDATE[LMSW]?|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)|MINGUO|NENGO": TimeScale(
        DAY, _SAS_AND_STATA, DAY
    ),
    "DT(DATE|MONYY|WKDATX|YYQC)|(B|E|IS)8601DN": TimeScale(SECOND, _SAS_AND_STATA, DAY),
    "DATETIME|DATEAMPM|MDYAMPM|(B|E|IS)8601D[TXZ]|NLDATM(AP|[LMSW])?|[A-Z]{3}DFDT": TimeScale(
        SECOND, _SAS_AND_STATA
    ),
    "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(TM|TZ|LZ)|NLTIM(E|AP)": TimeScale(SECOND),
}
_STATA_TIME_OF_DAY = re.compile(r"%-?t[cC](?:H[Hh]|h[Hh]|MM|mm|SS|ss?|[aApP]\.?[mM]|[:._ ])+")
_STATA_PERIODS = {
    "m": (12, "{}-{:02}"),
    "q": (4, "{}Q{}"),
    "h": (2, "{}H{}"),
    "w": (52, "{}W{:02}"),
}
_AFTER_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LONGEST_DURATION = 366 * DAY
"""A longer time that is shown as a time of day has a date in it."""


def format_name(display: str) -> str:
    """A format's name without its width and decimals: SEXF for sexf8."""
    return re.sub(r"\d*\.?\d*$", "", display.strip()).upper()


def time_scale(kind: str, display: str) -> TimeScale | None:
    """What numbers with this format count in this kind of file. None unless dates or times."""
    if kind != "dta":
        scales = _SPSS_SCALES if kind in ("sav", "por") else _SAS_SCALES
        name = format_name(display)
        return next((scale for names, scale in scales.items() if re.fullmatch(names, name)), None)
    if re.match("%-?t?d", display):
        return TimeScale(DAY, _SAS_AND_STATA, DAY)
    if _STATA_TIME_OF_DAY.fullmatch(display):
        return TimeScale(MILLISECOND)
    return TimeScale(MILLISECOND, _SAS_AND_STATA) if re.match("%-?t[cC]", display) else None


def as_shown(stored: Floats, display: str, scale: TimeScale) -> Floats:
    """Stored times without the leap seconds of Stata's %tC, or a date that the format hides."""
    if re.match("%-?tC", display):
        months = np.array(_AFTER_LEAP_SECONDS.split(), "M8[ms]")
        leaps = (months - np.datetime64(_SAS_AND_STATA)).astype(float)
        stored = stored - 1000 * np.searchsorted(
            leaps + 1000 * np.arange(len(leaps)), stored, "right"
        )
    if _STATA_TIME_OF_DAY.fullmatch(display) or format_name(display) in ("TOD", "TIMEAMPM"):
        dated = np.isfinite(stored) & (np.abs(stored) > _LONGEST_DURATION / scale.unit)
        stored = np.mod(stored, DAY / scale.unit, out=stored.copy(), where=dated)
    return stored


def with_period_labels(column: Column, display: str) -> Column:
    """Stata's months, quarters, half-years and weeks since 1960 are labelled, as in 2024-03."""
    if column.texts is not None or not (match := re.match("%-?t([mqhw])", display)):
        return column
    in_year, form = _STATA_PERIODS[match[1]]
    counts = {key: int(key) for key in column.factor.keys if key.lstrip("-").isdigit()}
    labels = {key: form.format(1960 + n // in_year, n % in_year + 1) for key, n in counts.items()}
    return replace(column, labels={**labels, **column.labels})
