"""Files of SPSS, Stata and SAS: user-missing codes, encodings, catalogs and libraries."""

import json
import unicodedata
from types import SimpleNamespace

import pandas as pd
import pyreadstat
import pytest
from surveys import ALL_ROWS

import nrbias_cli
from nrbias_cli import NrbiasError

STATUS = {1: "Interview", 7: "Refused", 8: "Not home", 9: "Lost"}


@pytest.fixture
def statuses(tmp_path):
    """Six interviews, two refusals, one not at home and one lost, in SPSS and in Stata."""
    codes = [1.0] * 6 + [7, 7, 8, 9]
    pyreadstat.write_sav(
        pd.DataFrame({"a": codes, "x": range(10)}),
        str(tmp_path / "d.sav"),
        variable_value_labels={"a": STATUS},
        missing_ranges={"a": [{"lo": 7, "hi": 9}]},
    )
    tags = {1: 1, 7: "a", 8: "b", 9: "c"}
    pyreadstat.write_dta(
        pd.DataFrame({"a": [tags[code] for code in codes], "x": range(10)}),
        str(tmp_path / "d.dta"),
        variable_value_labels={"a": {tags[code]: label for code, label in STATUS.items()}},
        missing_user_values={"a": ["a", "b", "c"]},
    )


@pytest.mark.parametrize(
    ("name", "code"), [("d.sav", 7), ("d.sav", "refused"), ("d.dta", ".a"), ("d.dta", "Refused")]
)
def test_only_the_named_user_missing_code_is_a_value(read, statuses, name, code):
    assert read(None, name=name) == ({"Interview": 1}, "")
    estimates = read(None, name=name, data={"not_missing": {"a": [code]}})
    assert estimates == ({"Interview": 0.75, "Refused": 0.25}, "")


@pytest.mark.parametrize(("name", "codes"), [("d.sav", [7, 8, 9]), ("d.dta", [".a", ".b", "Lost"])])
def test_status_codes_are_values_without_further_ado(tmp_path, statuses, name, codes):
    response = {"column": "a", "respondent": 1, "nonrespondent": codes}
    result = nrbias_cli.run(
        {"data": tmp_path / name, "response": response, "test": {"variables": "x"}}
    )
    assert result.tables["bias"].bias.iloc[0] == pytest.approx(2.5 - 4.5)
    assert not any("marks" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "test"), [("d.sav", "a == 7"), ("d.sav", "a in [7, -1]"), ("d.dta", "a == '.a'")]
)
def test_a_code_that_an_expression_names_is_a_value_with_a_warning(read, statuses, name, test):
    estimates, warnings = read(None, "b", name, derive={"b": test})
    assert estimates == {"b": 0.25} and f"'a' in {name}: the file marks 'Refused'" in warnings
    assert read(None, "b", name, {"not_missing": {"a": "Refused"}}, derive={"b": "a == 1"})[0] == {
        "b": 0.75
    }


def test_user_missing_texts_and_open_ranges(read, tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"a": ["x", "DK", "RF", "x"], "b": [-9.0, -1, 2, 5]}),
        str(tmp_path / "d.sav"),
        missing_ranges={"a": ["DK", "RF"], "b": [{"lo": float("-inf"), "hi": -1}]},
    )
    estimates, _ = read(None, ["a", "b"], "d.sav", {"not_missing": {"a": "DK", "b": -1}})
    assert estimates == {"x": 0.666667, "DK": 0.333333, "b": 2}


def test_special_missing_values_of_a_transport_file(read, tmp_path):
    path = tmp_path / "d.xpt"
    pyreadstat.write_xport(pd.DataFrame({"a": [1.0, None, None, 1]}), str(path))
    content = path.read_bytes().replace(b"." + bytes(7), b"R" + bytes(7), 1)
    assert read(content, name="d.xpt")[0] == {"a": 1}
    estimates, _ = read(content, name="d.xpt", data={"not_missing": {"a": ".R"}})
    assert estimates == {"1": 0.666667, ".R": 0.333333}


def test_a_portable_file(read, tmp_path):
    frame = pd.DataFrame({"Z": [0.0, 0], "A": [1.0, 2], "B": ["x", "y"]})
    pyreadstat.write_por(frame, str(tmp_path / "d.por"))
    expected = {"a": 1.5, "x": 0.5, "y": 0.5}
    assert read(None, ["a", "b"], "d.por")[0] == expected
    assert read(None, ["a", "b"], "d.por", {"not_missing": {"a": 9}})[0] == expected


def holding(path, content, version=13):
    """A file whose one text is these bytes."""
    frame = pd.DataFrame({"a": ["Q" * len(content)] * 2, "unused": "WWWW"})
    options = {"version": version} if path.suffix == ".dta" else {}
    writer = getattr(pyreadstat, f"write_{path.suffix[1:].replace('xpt', 'xport')}")
    writer(frame, str(path), **options)
    return path.read_bytes().replace(b"Q" * len(content), content).replace(b"WWWW", b"W\x81\xffW")


@pytest.mark.parametrize("name", ["d.dta", "d.xpt", "d.sav"])
def test_text_is_utf8_if_it_can_be_and_else_windows(read, tmp_path, name):
    assert read(holding(tmp_path / name, "Québec".encode()), name=name) == ({"Québec": 1}, "")
    estimates, warnings = read(holding(tmp_path / name, "Québec".encode("cp1252")), name=name)
    assert estimates == {"Québec": 1} and f"{name} is not UTF-8" in warnings


@pytest.mark.parametrize("name", ["d.dta", "d.sav", "d.xpt", "d.csv"])
@pytest.mark.parametrize(
    ("encoding", "codec", "text"),
    [
        ("latin-1", "latin-1", "Québec"),
        ("utf_8_sig", "utf-8", "Québec"),
        ("wlatin1", "cp1252", "Québec"),
        ("MS-CYRL", "cp1251", "Южный"),
        ("WINDOWS-874", "cp874", "ภาคใต้"),
        ("mac_roman", "mac-roman", "Québec"),
        ("Windows-31J", "cp932", "東京都"),
    ],
)
def test_encodings_by_any_name(read, tmp_path, name, encoding, codec, text):
    content = text.encode(codec)
    content = (
        b"a,b\n" + 2 * (content + b",1\n") if name == "d.csv" else holding(tmp_path / name, content)
    )
    assert read(content, name=name, data={"encoding": encoding}) == ({text: 1}, "")


def test_a_last_letter_in_another_encoding_is_not_dropped(read, tmp_path):
    content = holding(tmp_path / "d.dta", "Le café".encode("cp1252"))
    assert read(content, name="d.dta")[0] == {"Le café": 1}
    with pytest.raises(NrbiasError, match="not utf-8 text"):
        read(content, name="d.dta", data={"encoding": "utf-8"})


@pytest.mark.parametrize(("in_file", "in_spec"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_match_however_they_are_composed(read, tmp_path, in_file, in_spec):
    region, quebec = (unicodedata.normalize(in_file, text) for text in ("région", "Québec"))
    pyreadstat.write_sav(
        pd.DataFrame({region: [1.0, 2], "t": [quebec, "x"], "a": [10.0, 20]}).loc[[0, 0, 1]],
        str(tmp_path / "d.sav"),
        variable_value_labels={region: {1: quebec, 2: "Ontario"}},
    )
    for where in ("région == 1", "t == 'Québec'", "`région` in [1]"):
        where = unicodedata.normalize(in_spec, where)
        assert read(None, name="d.sav", where=where)[0] == {"a": 10}
    region, quebec = (unicodedata.normalize(in_spec, text) for text in ("région", "Québec"))
    assert read(None, region, "d.sav", {"missing": {region: quebec}})[0] == {"Ontario": 1}


def test_data_sets_of_one_transport_file_stay_apart(read, tmp_path):
    members = []
    for name, columns in (("ONE", {"a": [1.0, 2, 3]}), ("TWO", {"a": [7.0, 7], "b": 9.0})):
        path = str(tmp_path / "d.xpt")
        pyreadstat.write_xport(pd.DataFrame(columns), path, table_name=name, file_format_version=5)
        members.append((tmp_path / "d.xpt").read_bytes())
    estimates, warnings = read(members[0] + members[1][240:], name="d.xpt")
    assert estimates == {"a": 2} and "only 'ONE' was read" in warnings
    assert read(None, "b", "d.xpt")[0] == {"b": 9}
    assert read(None, name="d.xpt", data={"sheet": "two"}) == ({"a": 7}, "")
    with pytest.raises(NrbiasError, match="no data set 'three'"):
        read(None, name="d.xpt", data={"sheet": "three"})


def test_a_repeated_name_matters_only_if_it_is_used(read, tmp_path):
    frame = pd.DataFrame({"twin1": [1.0, 1], "twin2": 2.0, "a": 3.0})
    pyreadstat.write_xport(frame, str(tmp_path / "d.xpt"))
    content = (tmp_path / "d.xpt").read_bytes().replace(b"twin2", b"twin1")
    assert read(content, name="d.xpt")[0] == {"a": 3}
    with pytest.raises(NrbiasError, match="2 columns named 'twin1'"):
        read(None, "twin1", "d.xpt")


@pytest.fixture
def formatted(tmp_path):
    frame = pd.DataFrame({"a": [1.0, 2], "b": ["n", "n"]})
    formats = {"a": "SEXF8.", "b": "$AREA3."}
    pyreadstat.write_xport(frame, str(tmp_path / "d.xpt"), variable_format=formats)


@pytest.fixture
def catalog(tmp_path, formatted, monkeypatch):
    """Only SAS writes catalogs, so these hold the two labels of a format as JSON."""

    def parse(path, *_, **__):
        with open(path) as file:
            sexes = dict(enumerate(json.load(file), 1))
        return {}, SimpleNamespace(value_labels={"SEXF.": sexes, "$AREA.": {"n": "North"}})

    monkeypatch.setattr(pyreadstat, "read_sas7bcat", parse)
    return lambda name, *labels: (tmp_path / name).write_text(json.dumps(labels))


def test_the_nearest_catalog_labels_formats_with_widths(read, tmp_path, catalog):
    catalog("other.sas7bcat", "M", "F")
    estimates, warnings = read(None, ["a", "b"], "d.xpt")
    assert estimates == {"M": 0.5, "F": 0.5, "North": 1} and "from other.sas7bcat" in warnings
    catalog("rival.sas7bcat", "F", "M")
    estimates, warnings = read(None, name="d.xpt")
    assert estimates == {"a": 1.5} and "differ on its format SEXF" in warnings
    catalog("FORMATS.SAS7BCAT", "Man", "Woman")
    assert read(None, name="d.xpt") == ({"Man": 0.5, "Woman": 0.5}, "")
    named = {"catalog": tmp_path / "other.sas7bcat"}
    assert read(None, name="d.xpt", data=named) == ({"M": 0.5, "F": 0.5}, "")


def test_a_catalog_is_an_input(tmp_path, catalog):
    catalog("d.sas7bcat", "M", "F")
    record = nrbias_cli.run(ALL_ROWS | {"data": tmp_path / "d.xpt", "outcomes": "a"}).record
    assert "d.sas7bcat" in json.dumps(record["inputs"])


def test_a_catalog_that_changes_once_parsed_stops_the_run(read, catalog, monkeypatch):
    catalog("d.sas7bcat", "M", "F")
    parse = pyreadstat.read_sas7bcat

    def parse_and_rewrite(*arguments, **keys):
        return parse(*arguments, **keys), catalog("d.sas7bcat", "F", "M")

    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *a, **k: parse_and_rewrite(*a, **k)[0])
    with pytest.raises(NrbiasError, match=r"d\.sas7bcat changed during the run"):
        read(None, name="d.xpt")


def test_a_damaged_catalog_stops_a_run_only_if_it_is_named(read, tmp_path, formatted):
    (tmp_path / "formats.sas7bcat").write_bytes(b"damaged" * 200)
    estimates, warnings = read(None, name="d.xpt")
    assert estimates == {"a": 1.5} and "cannot read the catalog formats.sas7bcat" in warnings
    for name, words in (("formats", "cannot read the catalog"), ("lost", "there is no file")):
        with pytest.raises(NrbiasError, match=words):
            read(None, name="d.xpt", data={"catalog": tmp_path / f"{name}.sas7bcat"})
