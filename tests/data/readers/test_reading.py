"""Doubtful content is refused with its cause, or read with a word on which reading was taken."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from surveys import ALL_ROWS, REGION_TOTALS, final_weights, refusal, run, table

import nrbias_cli

MEASURED = "a,b\n" + "".join(f"{i}.5,1\n" for i in range(300))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (MEASURED.replace("\n17.5,", "\nabout 17,"), "row 18 of d.csv has 'about 17'"),
        ("a,b\n" + "1,1\n0,1\n" * 60 + "refused,1\n", "row 121 of d.csv has 'refused'"),
        (MEASURED.replace(".5", "%"), "numbers with a unit"),
        ("a,b\n1,2\n3\n5,6\n", "line 3 of d.csv has 1 field"),
        ("a,b\n1,2\n3,4,5\n", "line 3 of d.csv has 3 fields"),
        ('a,b\n1,"x"\n3,"cut sh', "quote in line 3"),
        ('a,b\n1,"open\n2,x\n3,y\n', "quote in line 2"),
        ("a,b,a\n1,2,3\n4,5,6\n", "2 columns named 'a'"),
        ("a;b\n1,234;1\n2,500;2\n", "Set `decimal`"),
        ("a;b\n1.234;1\n2.500;2\n", "Set `decimal`"),
        ('a,b\n"1,234",1\n"2,500",2\n', "Set `decimal`"),
        ("a,b\n", "has no rows"),
        ("", "is empty"),
        (b"a,b\n\x81\x8d,1\nx,2\n", "Set `encoding`"),
        (b"\x00\x01\x02\x03\x00\x00\x00\x00", "not a text file"),
        (gzip.compress(MEASURED.encode())[:-40], "cannot read d.csv"),
    ],
)
def test_refusals(read, content, words):
    with pytest.raises(nrbias_cli.NrbiasError, match=words):
        read(content)


@pytest.mark.parametrize(
    "suffix", ["parquet", "feather", "xlsx", "dta", "sav", "xpt", "sas7bdat", "zip"]
)
def test_a_damaged_binary_file(read, suffix):
    with pytest.raises(nrbias_cli.NrbiasError, match=f"d.{suffix}"):
        read(b"PK\x03\x04 not what its name says", name=f"d.{suffix}")


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_a_binary_file_cut_short(read, tmp_path, kind):
    path = tmp_path / f"d.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame({"a": np.arange(900.0)}), str(path))
    with pytest.raises(nrbias_cli.NrbiasError, match=path.name):
        read(path.read_bytes()[:-2001], name=path.name)


def test_keys_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;1\n2,500;2\n", data={"decimal": ","})[0] == {"a": 1.867}
    assert read("a;b\n1,234;1\n2,500;2\n", data={"decimal": "."})[0] == {"a": 1867}
    assert read("a,b\nЮж,1\nЮж,2\n".encode("cp1251"), data={"encoding": "cp1251"})[0] == {"Юж": 1}
    assert read("a,b\nnote,x\na,b\n1,2\n3,4\n", data={"header_row": 3})[0] == {"a": 2}
    assert read("a,b\n1,1\nrefused,1\n-9,1\n3,1\n", data={"missing": {"a": ["refused", -9]}})[
        0
    ] == {"a": 2}


def test_short_lists_of_codes_may_mix_words_and_numbers(read):
    estimates, warnings = read("a,b\n" + "K,1\n1,1\n2,1\n2,1\n" * 5)
    assert estimates == {"1": 0.25, "2": 0.5, "K": 0.25} and not warnings


def test_na_is_missing_among_numbers_and_a_category_only_when_named(read):
    estimates, warnings = read("a,b\n1,1\nNA,1\nNone,1\n3,1\n")
    assert estimates == {"a": 2} and "among numbers was read as missing" in warnings
    regions = "a,b\nEU,1\nNA,1\nNA,1\nEU,1\n"
    estimates, warnings = read(regions)
    assert estimates == {"EU": 1} and "not_missing" in warnings
    step = {"method": "poststratify", "cells": "a", "totals": {"a": {"EU": 1, "NA": 3}}}
    for keys in ({"data": {"not_missing": {"a": "NA"}}}, {"adjustment": step}):
        estimates, warnings = read(regions, **keys)
        assert estimates == {"EU": 0.5, "NA": 0.5} and "read as a category" in warnings


def test_what_software_writes_for_missing_needs_no_warning(read):
    assert read("a,b\n1,1\nNA,1\n.,1\n3,1\n") == ({"a": 2}, "")
    assert read("a,b\nAgree,1\nNA,1\nAgree,1\n") == ({"Agree": 1}, "")


def test_letters_among_codes_get_a_warning_only_if_they_may_mean_missing(read):
    assert read("a,b\n" + "K,1\n1,1\n2,1\n" * 2)[1] == ""
    assert "mixes numbers with 'DK'" in read("a,b\n" + "DK,1\n1,1\n2,1\n" * 2)[1]


def test_spellings_of_a_code(read):
    step = {"method": "poststratify", "cells": "a", "totals": {"a": {"1": 1, "2.0": 3}}}
    assert read("a,b\n01,1\n02,1\n", categorical="a", adjustment=step)[0] == {"01": 0.5, "02": 0.5}
    assert read("a,b\n1.0,1\n1,1\n2,1\n2,1\n", categorical="a", adjustment=step)[0] == {
        "1": 0.5,
        "2": 0.5,
    }
    estimates, warnings = read("a,b\n01,1\n1,1\n", categorical="a")
    assert estimates == {"01": 0.5, "1": 0.5} and "kept apart" in warnings


def test_categories_that_differ_in_case_merge_with_a_warning(read):
    estimates, warnings = read("a,b\nOwn,1\nOwn,1\n own ,1\nRent,1\n")
    assert estimates == {"Own": 0.75, "Rent": 0.25} and "merged 'own' with 'Own'" in warnings


def test_line_breaks_inside_quotes(read):
    assert read('a,b\n1,"two\nlines"\n3,x\n')[0] == {"a": 2}


def test_labels_user_missing_and_shared_labels(read, tmp_path):
    labels = {"a": {1: "Yes", 2: "Other", 3: "Other", 9: "Refused"}}
    pyreadstat.write_sav(
        pd.DataFrame({"a": [1.0, 1, 2, 3, 9]}),
        str(tmp_path / "d.sav"),
        column_labels=["Did you vote?"],
        variable_value_labels=labels,
        missing_ranges={"a": [9]},
    )
    assert read(None, name="d.sav")[0] == {"Yes": 0.5, "Other [2]": 0.25, "Other [3]": 0.25}
    assert read(None, "b", "d.sav", derive={"b": "a > 1"})[0] == {"b": 0.5}
    assert read(None, name="d.sav", data={"missing": {"a": "Other"}})[0] == {"Yes": 1}
    spec = ALL_ROWS | {"data": tmp_path / "d.sav", "outcomes": "a"}
    assert set(nrbias_cli.run(spec).tables["estimates"].variable_label) == {"Did you vote?"}


def test_stata_s_extended_missing_values(read, tmp_path):
    frame = pd.DataFrame({"a": [1.0, "a", 3.0, "z"]})
    pyreadstat.write_dta(frame, str(tmp_path / "d.dta"), missing_user_values={"a": ["a", "z"]})
    assert read(None, name="d.dta")[0] == {"a": 2}


def test_two_likely_sheets_need_a_choice(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "d.xlsx", engine="openpyxl") as book:
        for year in (2023, 2024):
            pd.DataFrame({"a": [year, year], "b": 1}).to_excel(
                book, sheet_name=str(year), index=False
            )
    with pytest.raises(nrbias_cli.NrbiasError, match="Choose one with `sheet`"):
        read(None, name="d.xlsx")
    assert read(None, name="d.xlsx", data={"sheet": 2024})[0] == {"a": 2024}


def test_joins_refuse_duplicates_and_report_unmatched_rows(read, tmp_path):
    join = {"join": {"path": tmp_path / "j.csv", "by": "id"}}
    (tmp_path / "j.csv").write_text("id,a\n001,10\n002,20\n")
    estimates, warnings = read("id,b\n1,0\n1,0\n2,0\n3,0\n", data=join)
    assert (
        estimates == {"a": 13.333333} and "no match for 1 row" in warnings and "row 4" in warnings
    )
    (tmp_path / "j.csv").write_text("id,a\n1,10\n2,20\n1,30\n")
    with pytest.raises(
        nrbias_cli.NrbiasError, match=r"id = '1' is repeated, in rows 1 and 3 of j\.csv"
    ):
        read(None, data=join)


def rake(sex, **keys):
    return {
        "method": "rake",
        "margins": ["region", "sex"],
        "totals": REGION_TOTALS | {"sex": sex},
        **keys,
    }


def test_margins_that_differ_by_rounding_are_reconciled(data):
    result = run(data, adjustment=rake({"f": 6255, "m": 6255, "x": 0}))
    assert "differ by rounding" in result.warnings[0]
    assert_allclose(result.tables["weights_summary"]["sum"].iloc[-1], 12500)
    assert "region 12,500; sex 12,520" in refusal(data, adjustment=rake({"f": 6260, "m": 6260}))
    assert "no respondent to carry it" in refusal(
        data, adjustment=rake({"f": 6000, "m": 6000, "x": 500})
    )


def test_shares_work_with_a_population_size(data):
    expected = final_weights(data, rake({"f": 7500, "m": 5000}))
    for shares in ({"f": 0.6, "m": 0.4}, {"f": 60, "m": 40}):
        assert_allclose(final_weights(data, rake(shares, population_size=12500)), expected)


def test_too_many_levels_or_model_columns(data):
    wide = pd.concat([data] * 6, ignore_index=True).assign(name=lambda d: "n" + d.index.astype(str))
    assert "3,600 categories" in refusal(wide, test={"variables": "name"})
    assert "The limit is 3,000" in refusal(
        wide, adjustment={"method": "propensity", "model": "name"}
    )
    assert "10000" in refusal(data, variance={"method": "bootstrap", "replicates": 10**7})


def test_a_data_frame_s_own_types(data):
    typed = data.assign(
        r=data.r.astype(bool), kind=data.kind.astype("category"), psu=data.psu.astype("Int8")
    )
    pd.testing.assert_frame_equal(
        table(typed, scheme="unadjusted"), table(data, scheme="unadjusted")
    )


def test_one_column_spelled_two_ways(read):
    with pytest.raises(nrbias_cli.NrbiasError, match="Spell it one way"):
        read("a,b\n1,1\n-9,1\n3,1\n", data={"missing": {"A": -9}})


def test_stata_s_single_precision_codes(read, tmp_path):
    pd.DataFrame({"a": np.float32([1, 3, 99.9])}).to_stata(tmp_path / "d.dta")
    assert read(None, name="d.dta", data={"missing": {"a": 99.9}})[0] == {"a": 2}


def test_a_row_that_adds_up_the_totals(data):
    assert "Remove that row" in refusal(
        data, adjustment=rake({"f": 6000, "m": 6500, "Total": 12500})
    )


def test_a_sas7bdat_file(read):
    """The file was written by R's haven, from a = 1, 3, missing, 2 and b = x, y, y, blank."""
    content = Path(__file__).with_name("small.sas7bdat").read_bytes()
    assert read(content, ["a", "b"], "d.sas7bdat")[0] == {"a": 2, "x": 0.333333, "y": 0.666667}
