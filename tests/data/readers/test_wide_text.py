"""A few columns of a wide text file are read in blocks, with the same outcome as all at once."""

import errno

import pyarrow as pa
import pyreadstat
import pytest

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.data.files import reading
from nrbias_cli.data.readers.text import delimited

OTHERS = 60


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 1024)


def wide(cells, delimiter=",", last=""):
    header = delimiter.join(["a", *(f"q{j}" for j in range(OTHERS))])
    rows = [delimiter.join([cell, *"3" * OTHERS]) for cell in cells]
    return "\n".join([header, *rows, last]).encode("cp1252")


@pytest.mark.parametrize("late", ["2.5", "café", '"two\nlines"', '"a ""b"", c"', "", "NA", "1e3"])
@pytest.mark.parametrize("early", ["1", "", "2020-01-02"])
def test_a_late_cell_is_read_as_without_blocks(read, monkeypatch, early, late):
    content = wide([early] * 300 + [late, "4"])

    def outcome():
        try:
            return read(content)
        except NrbiasError as error:
            return str(error)

    in_blocks = outcome()
    monkeypatch.setattr(delimited, "_NARROW_COLUMNS", 1000)
    assert in_blocks == outcome()


def test_a_line_break_in_a_cell_survives_the_end_of_a_block(read):
    assert len(read(wide(['"yes\r\nplease!"'] * 1100))[0]) == 1


def test_a_late_decimal_comma_counts(read):
    assert read(wide(["1"] * 199 + ["201,5"], ";"))[0] == {"a": 2.0025}


def test_a_row_of_totals_is_passed_over(read):
    total = ",".join(["Total", *["600"] * OTHERS]) + "\n"
    estimates, warnings = read(wide(["1", "3"] * 100, last=total))
    assert estimates == {"a": 2}
    assert "row of totals" in warnings


def test_only_a_row_that_is_empty_in_every_column_is_passed_over(read):
    content = wide(["1", "", "3"] * 50, last="," * OTHERS + "\n\n2" + ",3" * OTHERS + "\n")
    assert "passed over 2 empty rows (151 and 152)" in read(content)[1]


def test_a_late_short_row_is_refused(read):
    with pytest.raises(NrbiasError, match=r"line 302 .* has 2 fields"):
        read(wide(["1"] * 300, last="1,2\n"))


def test_a_header_alone_has_no_rows(read):
    with pytest.raises(NrbiasError, match="has no rows"):
        read(wide([], last="\n\n"))


@pytest.mark.parametrize(
    "error",
    [
        pa.ArrowMemoryError("malloc of size 64 failed"),
        pa.ArrowException("Unknown error: Failed to launch worker thread: Resource unavailable"),
        RuntimeError("can't start new thread"),
        pyreadstat.ReadstatError("Unable to allocate memory"),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
    ],
)
def test_a_lack_of_memory_is_not_blamed_on_the_file(error):
    with pytest.raises(MemoryError), reading("d.csv"):
        raise error
