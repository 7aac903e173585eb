import csv
import math

import openpyxl
import pytest

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.report.files import workbook
from nrbias_cli.report.files.workbook import write_workbook
from nrbias_cli.results.table import About, Column, Kind, Schema, Support, TableBuilder

TEXTS = ["=1+1", "{=SUM(A1)}", "007", "mailto:a", "<r>a & b</r>"]


@pytest.fixture
def tables():
    figures = [Column("value", Kind.NUMBER, ""), Column("flagged", Kind.FLAG, "")]
    table = TableBuilder(
        Schema("bias", "", [Column("level", Kind.TEXT, "")], figures, Support(About.WHOLE))
    )
    table.add(level=TEXTS, value=[0.25, math.nan, math.inf, -math.inf, 1e-9], flagged=True)
    return {"bias": table.table()}


def test_a_sheet_holds_each_table(project, nrbias):
    formats = "output.formats=[csv, xlsx]"
    assert nrbias("test", "configs/example.yaml", "--out", "out", "--set", formats).code == 0
    book = openpyxl.load_workbook(project / "out" / "results.xlsx")
    assert set(book.sheetnames) == {path.stem for path in (project / "out").glob("*.csv")}
    with (project / "out" / "bias.csv").open() as file:
        header, *rows = csv.reader(file)
    top, *cells = book["bias"].values
    at = header.index("bias")
    assert list(top) == header
    assert [row[at] for row in cells] == pytest.approx([float(row[at]) for row in rows], rel=1e-14)
    assert book["bias"].freeze_panes == "D2" and book["bias"]["A1"].font.bold


def test_text_stays_text_and_blanks_stay_blank(tables, tmp_path):
    write_workbook(tables, tmp_path / "a.xlsx")
    levels, values, flags = openpyxl.load_workbook(tmp_path / "a.xlsx")["bias"].iter_cols(min_row=2)
    assert [(cell.value, cell.data_type) for cell in levels] == [(text, "s") for text in TEXTS]
    assert [cell.value for cell in values] == [0.25, None, "inf", "-inf", 1e-9]
    assert flags[0].value is True


def test_the_same_tables_give_the_same_bytes(tables, tmp_path):
    paths = [tmp_path / "a.xlsx", tmp_path / "b.xlsx"]
    for path in paths:
        write_workbook(tables, path)
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert openpyxl.load_workbook(paths[0]).properties.created.year == 2000


def test_what_excel_cannot_hold_is_an_error(tables, tmp_path, monkeypatch):
    tables["bias"] = tables["bias"].with_columns(level=["x" * 40_000] * 5)
    with pytest.raises(NrbiasError, match="32,767 characters"):
        write_workbook(tables, tmp_path / "a.xlsx")
    monkeypatch.setattr(workbook, "_MOST_ROWS", 4)
    with pytest.raises(NrbiasError, match="bias has 5 rows"):
        write_workbook(tables, tmp_path / "a.xlsx")


def test_a_failure_to_write_is_an_os_error(tables, tmp_path):
    with pytest.raises(OSError):
        write_workbook(tables, tmp_path / "absent" / "a.xlsx")
