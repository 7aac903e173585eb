"""Parquet, Feather and frames, and files that are not read."""

import gzip
import subprocess
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather
from surveys import ALL_ROWS

import nrbias_cli
from nrbias_cli import NrbiasError
from nrbias_cli.data.readers.arrow.arrays import typed_column


def levels(frame):
    table = nrbias_cli.run(ALL_ROWS | {"outcomes": "a"}, frame).tables["estimates"]
    return table.query("scheme == 'unadjusted'").level.tolist()


PANDAS_TYPES = {
    "codes": (pd.Categorical([3, 1, 20]), ["1", "3", "20"]),
    "intervals": (
        pd.arrays.IntervalArray.from_tuples([(10, 30), (2, 10), (0, 2)], closed="left"),
        ["[0, 2)", "[2, 10)", "[10, 30)"],
    ),
    "cut": (pd.cut([20, 5, 99], [0, 2, 10, 30]), ["(2, 10]", "(10, 30]"]),
    "months": (pd.PeriodIndex(["2024-01", None, "2023-12"], freq="M"), ["2023-12", "2024-01"]),
    "quarters": (pd.PeriodIndex(["2024Q2", "2023Q4"], freq="Q"), ["2023Q4", "2024Q2"]),
    "ordered": (pd.Categorical(["hi", "lo"], ["lo", "hi"], ordered=True), ["lo", "hi"]),
}


@pytest.mark.parametrize("kind", PANDAS_TYPES)
def test_pandas_types_are_ordered_categories(read, tmp_path, kind):
    values, expected = PANDAS_TYPES[kind]
    frame = pd.DataFrame({"a": values})
    assert levels(frame) == expected
    frame.to_feather(tmp_path / "d.feather")
    assert list(read(None, name="d.feather")[0]) == expected
    if kind != "cut":
        frame.to_parquet(tmp_path / "d.parquet")
        assert list(read(None, name="d.parquet")[0]) == expected


def test_intervals_and_dates_are_read_without_pandas(tmp_path):
    frame = pd.DataFrame({"a": pd.cut([20, 5], [0, 10, 30]), "d": pd.Timestamp(0, tz="UTC")})
    frame.to_feather(tmp_path / "d.feather")
    (tmp_path / "parts" / "k=1").mkdir(parents=True)
    frame[["d"]].to_parquet(tmp_path / "parts" / "k=1" / "p.parquet")
    script = """
import sys, pathlib
from nrbias_cli.common.errors import Warnings
from nrbias_cli.data.files import File, Files, Request, read_columns
for path in ("d.feather", "parts"):
    reader = Files(pathlib.Path(sys.argv[1]), Warnings()).open(File(path=path))
    data = read_columns(reader, {name: Request() for name in reader.header}, Warnings())
    print(*(data.factor(name).levels for name in reader.header))
assert "pandas" not in sys.modules
"""
    shown = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert shown == "('(0, 10]', '(10, 30]') ('1970-01-01',)\n('1970-01-01',) ('1',)\n"


class Stream:
    """A frame of some other library."""

    def __init__(self, array):
        self.__arrow_c_stream__ = pa.table({"a": array, "lists": [[1], [2]]}).__arrow_c_stream__


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (pa.array(["y", "x"], pa.string_view()), ["x", "y"]),
        (
            pa.DictionaryArray.from_arrays(
                pa.array([1, 0], pa.uint8()), pa.array(["y", "x"], pa.string_view()), ordered=True
            ),
            ["y", "x"],
        ),
        (pa.array([7, 5]).dictionary_encode(), ["5", "7"]),
        (pa.RunEndEncodedArray.from_arrays([2], ["x"]), ["x"]),
        (pa.array([Decimal(2**60), Decimal(2**60 + 1)]), [str(2**60), str(2**60 + 1)]),
    ],
)
def test_any_frame_that_arrow_can_stream(array, expected):
    assert levels(Stream(array)) == expected


def test_what_is_no_frame():
    for data in ({"a": [1]}, pa.chunked_array([[1]])):
        with pytest.raises(NrbiasError, match="Pass a pandas or polars DataFrame"):
            levels(data)


def test_a_code_among_the_dates_of_a_frame():
    frame = pd.DataFrame({"a": [date(2024, 1, 15), 99, date(2024, 1, 16)]})
    assert levels(frame) == ["2024-01-15", "2024-01-16", "99"]


@pytest.mark.parametrize(
    ("name", "write"), [("d.parquet", pq.write_table), ("d.feather", feather.write_feather)]
)
def test_repeated_and_nested_columns_matter_only_if_used(read, tmp_path, name, write):
    arrays = [[1, 2], [3, 4], [[1], [2, 3]], [{"x": 1}, {"x": 2}], [10, 20]]
    write(pa.table(arrays, names=["twin", "twin", "list", "record", "a"]), tmp_path / name)
    assert read(None, name=name) == ({"a": 15}, "")
    for column, words in (("twin", "2 columns named"), ("list", "lists"), ("record", "records")):
        with pytest.raises(NrbiasError, match=words):
            read(None, column, name)


@pytest.fixture
def parts(tmp_path, read):
    def estimate(tables, outcomes="a"):
        for name, columns in tables.items():
            (tmp_path / "d" / name).mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.table(columns), tmp_path / "d" / name / "p.parquet")
        (tmp_path / "d" / "_SUCCESS").touch()
        return read(None, outcomes, "d")

    return estimate


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1], [2.5], {"a": 1.75}),
        ([None], [2.5], {"a": 2.5}),
        ([None], ["x"], {"x": 1}),
        (pa.array([None], pa.float64()), ["x"], {"x": 1}),
        ([1], ["3"], {"a": 2}),
        (pa.array([1], pa.int8()), [1001], {"a": 501}),
        (pa.array(["x"]).dictionary_encode(), ["y"], {"x": 0.5, "y": 0.5}),
        ([date(2024, 1, 2)], [datetime(2024, 1, 2)], {"2024-01-02": 1}),
    ],
)
def test_parts_that_differ_in_type(parts, first, second, expected):
    assert parts({"1": {"a": first}, "2": {"a": second}}) == (expected, "")


def test_dates_in_one_part_and_numbers_in_another(parts):
    with pytest.raises(NrbiasError, match=r"dates in 1/p\.parquet and numbers in 2/p\.parquet"):
        parts({"1": {"a": [date(2024, 1, 2)]}, "2": {"a": [5]}})


def test_a_column_that_a_part_lacks_is_missing_there(parts):
    estimates, warnings = parts({"1": {"b": [1, 2]}, "2": {"a": [5], "B": [6]}}, ["a", "b"])
    assert estimates == {"a": 5, "b": 3} and "missing in the 2 rows of 1/p.parquet" in warnings


def test_keys_of_partitions(parts):
    names = ["a=Far%20North/k=1", "a=South/k=2", "a=__HIVE_DEFAULT_PARTITION__/k=6"]
    estimates = parts({name: {"y": [1]} for name in names}, ["a", "k"])
    assert estimates == ({"Far North": 0.5, "South": 0.5, "k": 3}, "")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("d.rds", gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data file.*write_parquet"),
        ("d.gz", gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), "R data file"),
        ("d.json", b'[{"a": 1}]', "JSON.*Convert it to CSV"),
        ("d.dat", b"SQLite format 3\0", "database.*CSV"),
        ("d.xpt", b"**COMPRESSED** " * 16, "CPORT.*CIMPORT"),
        ("d.7z", b"", "Unpack it"),
    ],
)
def test_a_format_that_is_not_read_says_what_to_convert_it_to(read, name, content, words):
    with pytest.raises(NrbiasError, match=words):
        read(content, name=name)


def test_a_zip_with_a_password(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("d.csv", "a\n1\n")
    content = bytearray((tmp_path / "d.zip").read_bytes())
    content[content.index(b"PK\1\2") + 8] |= 1
    with pytest.raises(NrbiasError, match="password"):
        read(bytes(content), name="d.zip")


@pytest.mark.parametrize("kind", [pa.int32(), pa.float64()])
def test_nulls_keep_their_rows_in_a_slice(kind):
    numbers = [None if n % 7 in (0, 3) else n for n in range(200)]
    column = typed_column("a", pa.chunked_array([pa.array(numbers, kind).slice(13, 150)]))
    np.testing.assert_array_equal(column.values, np.array(numbers[13:163], float))
