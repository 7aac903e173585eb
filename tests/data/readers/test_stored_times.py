"""Dates and durations are the same from every format, and missing codes apply before conversion."""

from datetime import date, datetime, time, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

MOMENTS = [datetime(2024, 1, 15, 9, 30), datetime(1955, 12, 31, 23, 59, 59)]
DAYS = {"2024-01-15": 0.5, "1955-12-31": 0.5}
TIMES = {"2024-01-15 09:30:00": 0.5, "1955-12-31 23:59:59": 0.5}
SPSS, SAS = datetime(1582, 10, 14), datetime(1960, 1, 1)
DAY, SECOND, MILLISECOND = timedelta(1), timedelta(seconds=1), timedelta(milliseconds=1)
CODE = 999_999_999_999_999


def write(folder, suffix, values, display, **options):
    writer = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    frame = pd.DataFrame({"A": values}, dtype=float)
    writer(frame, str(folder / f"d.{suffix}"), variable_format={"A": display}, **options)
    return f"d.{suffix}"


@pytest.mark.parametrize(
    ("suffix", "display", "origin", "unit", "expected"),
    [
        ("dta", "%td", SAS, DAY, DAYS),
        ("dta", "%tdDD/NN/CCYY", SAS, DAY, DAYS),
        ("dta", "%tcCCYY-NN-DD_HH:MM", SAS, MILLISECOND, TIMES),
        ("sav", "ADATE10", SPSS, SECOND, DAYS),
        ("sav", "DATETIME20", SPSS, SECOND, TIMES),
        ("por", "DATE11", SPSS, SECOND, DAYS),
        ("xpt", "YYMMDD10.", SAS, DAY, DAYS),
        ("xpt", "WORDDATE18.", SAS, DAY, DAYS),
        ("xpt", "DATETIME22.3", SAS, SECOND, TIMES),
    ],
)
def test_dates_of_statistical_files(read, tmp_path, suffix, display, origin, unit, expected):
    stored = [(moment - origin) / unit for moment in MOMENTS]
    name = write(tmp_path, suffix, [*stored, -9], display)
    assert read(None, name=name, data={"missing": {"a": -9}}) == (expected, "")
    name = write(tmp_path, suffix, [*stored, CODE], display)
    estimates, warnings = read(None, name=name)
    assert estimates == expected and "outside the years 1 to 9999" in warnings


def test_stata_s_leap_seconds_and_months(read, tmp_path):
    name = write(tmp_path, "dta", [(MOMENTS[0] - SAS) / MILLISECOND + 27_000] * 2, "%tC")
    assert read(None, name=name)[0] == {"2024-01-15 09:30:00": 1}
    name = write(tmp_path, "dta", [768, 779], "%tm")
    assert read(None, name=name)[0] == {"2024-01": 0.5, "2024-12": 0.5}


@pytest.mark.parametrize(
    ("suffix", "display", "in_second"),
    [("sav", "TIME8", 1), ("sav", "DTIME11", 1), ("xpt", "TIME8.", 1), ("dta", "%tcHH:MM", 1000)],
)
def test_durations_of_statistical_files(read, tmp_path, suffix, display, in_second):
    name = write(tmp_path, suffix, [600 * in_second, 177_000 * in_second, -9], display)
    assert read(None, name=name, data={"missing": {"a": -9}}) == ({"a": 88_800}, "")
    assert read(None, name=name, data={"missing": {"a": [-9, "49:10:00"]}})[0] == {"a": 600}


def test_codes_among_dates(read, tmp_path):
    stored = [(MOMENTS[0] - SPSS) / SECOND, 99]
    labels = {"variable_value_labels": {"A": {99: "Never"}}}
    name = write(tmp_path, "sav", stored, "DATE11", **labels)
    assert "'99' ('Never') was read as a date" in read(None, name=name)[1]
    assert read(None, name=name, data={"missing": {"a": "Never"}}) == ({"2024-01-15": 1}, "")
    write(tmp_path, "sav", stored, "DATE11", missing_ranges={"A": [99]}, **labels)
    estimates, _ = read(None, name=name, data={"not_missing": {"a": 99}})
    assert estimates == {"2024-01-15": 0.5, "Never": 0.5}


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (pa.array([*(moment.date() for moment in MOMENTS), None]), DAYS),
        (pa.array(MOMENTS, pa.timestamp("ns")), TIMES),
        (pa.array(MOMENTS, pa.timestamp("s")).dictionary_encode(), TIMES),
        (pa.array([MOMENTS[0]] * 2, pa.timestamp("us", "-05:00")), {"2024-01-15 04:30:00": 1}),
        (pa.array([19737, 2**31 - 1], pa.date32()), {"2024-01-15": 1}),
        (pa.array([timedelta(hours=49), None], pa.duration("ns")), {"a": 176_400}),
        (pa.array([time(9, 30), None], pa.time32("ms")), {"a": 34_200}),
    ],
)
def test_times_of_arrow(read, tmp_path, array, expected):
    pq.write_table(pa.table({"a": array}), tmp_path / "d.parquet")
    assert read(None, name="d.parquet")[0] == expected


def test_stored_dates_compare_as_dates(read, tmp_path):
    table = pa.table({"d": [date(2024, 1, 15), date(2024, 11, 2)], "a": [1, 2]})
    pq.write_table(table, tmp_path / "d.parquet")
    assert read(None, name="d.parquet", where="d < '9 Feb 2024'")[0] == {"a": 1}
