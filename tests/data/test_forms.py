"""The example's data, totals and spec, saved again in many ways, give the same tables."""

import bz2
import gzip
import lzma
import zipfile

import pandas as pd
import pyreadstat
import pytest
from surveys import ROOT

import nrbias_cli

SPEC = """\
data: DATA
design: {weight: base_weight, strata: stratum, psu: psu}
response: {column: status, respondent: respondent, nonrespondent: nonrespondent,
           ineligible: ineligible, unknown: unknown}
adjustment: {method: rake, margins: [region, dwelling], totals: TOTALS}
variance: {method: linearization}
test: {variables: [tract_poverty, frame_tenure], by: region}
outcomes: [income, tenure]
"""


def accented(name):
    frame = pd.read_csv(ROOT / "sample_data" / name).replace({"West": "Côte Ouest"})
    return frame.iloc[::4].drop(columns="id") if "id" in frame else frame


def text(change=lambda s: s, encoding="utf-8", **options):
    def save(frame, path):
        path.write_bytes(change(frame.to_csv(index=False, **options)).encode(encoding))

    return "csv", save


def packed(suffix, module):
    return f"csv.{suffix}", lambda frame, path: path.write_bytes(
        module.compress(frame.to_csv(index=False).encode())
    )


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("inner.csv", frame.to_csv(index=False))


def grouped(thousands, decimal, sep):
    def spell(value):
        marks = str.maketrans({",": thousands, ".": decimal})
        return (
            f"{value:,.4f}".translate(marks)
            if isinstance(value, int | float) and value == value
            else value
        )

    return "csv", lambda frame, path: frame.map(spell).to_csv(path, index=False, sep=sep)


def workbook(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Read me": ["Notes"]}).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="Table", index=False, startrow=3, startcol=1)
        book.sheets["Table"]["B1"] = "A title"


def parts(frame, path):
    path.mkdir()
    frame.iloc[:5].to_parquet(path / "a.parquet")
    frame.iloc[5:].to_parquet(path / "b.parquet")


def header(change):
    return text(lambda s: change(s[: s.index("\n")]) + s[s.index("\n") :])


FORMS = {
    "byte-order mark": text(encoding="utf-8-sig"),
    "utf-16": text(encoding="utf-16", sep="\t"),
    "utf-16 without a mark": text(encoding="utf-16-be"),
    "windows-1252": text(encoding="cp1252"),
    "semicolons": text(sep=";"),
    "decimal commas": text(sep=";", decimal=","),
    "tabs and decimal commas": text(sep="\t", decimal=","),
    "sep line": text(lambda s: "sep=|\n" + s, sep="|"),
    "thousands": grouped(",", ".", ","),
    "continental thousands": grouped(".", ",", ";"),
    "thousands with spaces": grouped("\u202f", ",", ";"),
    "title rows": text(lambda s: "Household survey, 2024\n\nSource: us,,\n" + s),
    "empty lines": text(lambda s: s.replace("\n", "\n\n", 3) + "\n \n"),
    "empty rows": text(lambda s: s + "," * s[: s.index("\n")].count(",") + "\n,\n"),
    "empty columns": text(lambda s: "".join(f",{line},,\n" for line in s.splitlines())),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "no last line ending": text(str.rstrip),
    "all quoted": text(quoting=1),
    "padded": text(lambda s: s.replace(",", " , ")),
    "header in capitals": header(str.upper),
    "statuses in another case": text(lambda s: s.replace(",respondent,", ",Respondent ,")),
    "a few categories in another case": text(lambda s: s.replace("House,", "HOUSE,", 3)),
    "NA for missing": text(na_rep="NA"),
    "a point for missing": text(na_rep="."),
    "gzip": packed("gz", gzip),
    "bzip2": packed("bz2", bz2),
    "xz": packed("xz", lzma),
    "zip": ("zip", zipped),
    "tsv": ("tsv", text(sep="\t")[1]),
    "parquet": ("parquet", lambda frame, path: frame.to_parquet(path)),
    "parquet folder": ("parts", parts),
    "feather": ("feather", lambda frame, path: frame.reset_index(drop=True).to_feather(path)),
    "xlsx": ("xlsx", workbook),
    "stata": ("dta", lambda frame, path: pyreadstat.write_dta(frame, str(path))),
    "spss": ("sav", lambda frame, path: pyreadstat.write_sav(frame, str(path))),
    "sas transport": ("xpt", lambda frame, path: pyreadstat.write_xport(frame, str(path))),
}


def tables(folder, form, encoding="utf-8", spec=SPEC):
    suffix, save = form
    for name in ("households", "totals"):
        save(accented(f"{name}.csv"), folder / f"{name}.{suffix}")
    spec = spec.replace("DATA", f"households.{suffix}").replace("TOTALS", f"totals.{suffix}")
    (folder / "spec.yaml").write_bytes(spec.encode(encoding))
    return nrbias_cli.run(folder / "spec.yaml").tables


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return tables(tmp_path_factory.mktemp("clean"), text())


def assert_same(tables, clean):
    assert tables.keys() == clean.keys()
    for name in ("bias", "estimates", "response_rates"):
        pd.testing.assert_frame_equal(tables[name], clean[name], rtol=1e-9)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_data_and_totals(tmp_path, clean, form):
    assert_same(tables(tmp_path, form), clean)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_joined_file(tmp_path, clean, form):
    suffix, save = form
    data = accented("households.csv").assign(key=lambda d: range(len(d)))
    moved = ["tract_poverty", "region", "income"]
    data.drop(columns=moved).to_csv(tmp_path / "main.csv", index=False)
    save(data[["key", *moved]].iloc[::-1], tmp_path / f"frame.{suffix}")
    spec = SPEC.replace("DATA", f"{{path: main.csv, join: {{path: frame.{suffix}, by: key}}}}")
    assert_same(tables(tmp_path, text(), spec=spec), clean)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_spec(tmp_path, clean, encoding):
    spec = (
        SPEC.replace("\n", "\r\n") + "where: region != 'côte ouest' or region == 'Côte Ouest'\r\n"
    )
    assert_same(tables(tmp_path, text(), encoding, spec), clean)
