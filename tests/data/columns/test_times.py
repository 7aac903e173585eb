"""Dates and durations in every spelling."""

import datetime

import pandas as pd
import pytest
from surveys import ALL_ROWS, run

import nrbias_cli

DAYS = [datetime.datetime(*day) for day in ((2023, 12, 31), (2024, 2, 1), (2024, 10, 5))]
FORMS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%d-%b-%y"),
    *("%B %d, %Y", "%a, %d %b %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S"),
    *("%Y/%m/%d %I:%M:%S %p EST", "%a %b %d %H:%M:%S %Y", "%d.%m.%Y %H.%M"),
]


def spelled(texts):
    return "a;y\n" + "".join(f"{text};{10**power}\n" for power, text in enumerate(texts))


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_the_same_in_any_spelling(read, form):
    texts = [day.strftime(form) for day in DAYS]
    assert list(read(spelled(texts))[0]) == ["2023-12-31", "2024-02-01", "2024-10-05"]
    for where in ("a <= '2024-02-09'", f"a <= '{texts[1]}'", "a - '2024-01-01' < 32"):
        assert read(spelled(texts), "y", where=where)[0] == {"y": 5.5}
    derive = {"b": {"recode": "a", "map": dict(zip(texts, "xxz", strict=True))}}
    assert read(spelled(texts), "b", derive=derive)[0] == {"x": 0.666667, "z": 0.333333}


def test_dates_that_can_be_read_in_two_ways_need_a_format_only_for_their_order(read):
    text = spelled(["01/02/2024", "03/01/2024", "05/06/2024"])
    assert read(text, "y", where="a != '05/06/2024'")[0] == {"y": 5.5}
    with pytest.raises(nrbias_cli.NrbiasError, match="date_format"):
        read(text, "y", where="a > '2024-01-15'")
    for form, mean in (("%d/%m/%Y", 50.5), ("DD/MM/YYYY", 50.5), ("mdy", 55)):
        assert read(text, "y", where="a > '2024-01-15'", data={"date_format": form})[0] == {
            "y": mean
        }
    with pytest.raises(nrbias_cli.NrbiasError, match="one way"):
        read(spelled(["13/02/2024", "02/13/2024"]), "y", where="a > '2024-01-15'")


@pytest.mark.parametrize("stray", ["never", "2024-02-30", "99999-01-01"])
def test_what_is_no_date_is_missing_in_a_comparison(read, stray):
    text = spelled(["2024-01-15", "2024-03-01", stray, "2023-01-01"])
    estimates, warnings = read(text, "y", where="a > '2024-01-01'")
    assert estimates == {"y": 5.5} and f"'{stray}', which is no date" in warnings


def test_a_day_is_its_first_moment_and_zones_are_put_on_one_clock(read):
    text = spelled(["2024-01-15 00:00", "2024-01-14 23:00", "2024-01-15 10:30"])
    estimates, warnings = read(text, "y", where="a <= '2024-01-15'")
    assert estimates == {"y": 5.5} and "start of that day" in warnings
    estimates, warnings = read(spelled(["2024-01-15T01:00+02:00", "2024-01-14T23:30Z"]))
    assert list(estimates) == ["2024-01-14 23:00:00", "2024-01-14 23:30:00"] and "UTC" in warnings


@pytest.mark.parametrize(
    "texts",
    [
        ["0:30:00", "9:00:00", "49:00:30"],
        ["0 days 00:30:00", "9:00:00", "2 days, 1:00:30"],
        ["PT30M", "PT9H", "P2DT1H30S"],
    ],
)
def test_durations_are_seconds(read, texts):
    assert read(spelled(texts)) == ({"a": (1800 + 32400 + 176430) / 3}, "")
    assert read(spelled(texts), "y", where="a < '10:00:00'")[0] == {"y": 5.5}


def test_effort_by_date_does_not_depend_on_the_spelling(data):
    days = pd.Timestamp("2024-09-28") + pd.to_timedelta(data.index % 6, "D")
    iso, american = (
        run(
            data.assign(day=days.strftime(form).where(data.r == 1, "none")),
            effort={"column": "day", "late_after": days[2].strftime(form)},
        ).tables
        for form in ("%Y-%m-%d", "%m/%d/%Y")
    )
    pd.testing.assert_frame_equal(iso["effort"], american["effort"])
    assert iso["early_late"].early.equals(american["early_late"].early)


def test_ordered_categories_compare_in_their_order():
    data = pd.DataFrame({"age": [10, 30, 70], "y": [1, 10, 100]})
    derive = {"group": {"cut": "age", "breaks": [18, 65], "labels": ["young", "middle", "old"]}}
    keys = {"derive": derive, "where": "group < 'old'", "outcomes": "y"}
    assert nrbias_cli.run(ALL_ROWS | keys, data).tables["estimates"].estimate[0] == 5.5


def test_dates_of_digits_alone_need_their_format(read):
    text, where = spelled([day.strftime("%d%m%Y") for day in DAYS]), "a > '2024-01-15'"
    assert read(text, "y", where=where, data={"date_format": "%d%m%Y"})[0] == {"y": 55}


def test_the_later_of_two_dates(read):
    text = "a,b\n2024-01-05,2024-03-01\n2024-02-01,2023-12-01\n"
    estimates, _ = read(text, "c", derive={"c": "max(a, b, '2024-02-15')"})
    assert list(estimates) == ["2024-02-15", "2024-03-01"]


@pytest.mark.parametrize(
    ("texts", "limit", "is_doubted"),
    [
        (["Jan 2024", "Feb 2024", "Mar 2024"], "Feb 2024", True),
        (["2024-01", "2024-02", "2024-03"], "2024-02-01", True),
        (["0:05:00", "0:45:10", "n.a."], "0:10:00", True),
        (["2024-01", "2024-02", "2024-03"], "2024-02", False),
        (["A10", "B20", "C05"], "B00", False),
    ],
)
def test_text_that_is_put_in_order_is_doubted_unless_it_sorts_as_it_reads(
    read, texts, limit, is_doubted
):
    assert ("as text" in read(spelled(texts), "y", where=f"a >= '{limit}'")[1]) == is_doubted


def test_times_of_two_zones_are_warned_of(read):
    text = "a,b\n" + "2024-06-01T12:00:00+00:00,2024-06-01T09:00:00-04:00\n" * 2
    assert "time zones" in read(text, "c", derive={"c": "b > a"})[1]
    frame = pd.DataFrame({"a": pd.to_datetime(DAYS, utc=True)})
    frame["b"] = frame.a.dt.tz_convert("Asia/Tokyo")
    assert "time zones" in run(frame, **ALL_ROWS, outcomes="c", derive={"c": "b - a"}).warnings[0]


def test_days_are_not_compared_with_seconds(read):
    text = "a,b,length\n" + "2024-06-01 10:00,2024-06-01 12:00,1:00:00\n" * 2
    with pytest.raises(nrbias_cli.NrbiasError, match="86400"):
        read(text, "c", derive={"c": "b - a > length"})
    assert read(text, "c", derive={"c": "b - a > length / 86400"})[0] == {"c": 1}


def test_a_frame_s_named_index_is_a_column():
    frame = pd.DataFrame({"a": [1, 3], "b": [5, 7]}).set_index("a")
    assert run(frame, **ALL_ROWS, outcomes="a").tables["estimates"].estimate[0] == 2
