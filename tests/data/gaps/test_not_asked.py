"""Questions that were not asked: by a condition, by a listed code, or by a code's label."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import ALL_ROWS, refusal, run, warned

import nrbias_cli
from nrbias_cli.data.gaps.not_applicable import says_not_asked
from nrbias_cli.job.pipeline import prepare
from nrbias_cli.spec.load import load_job

NA = np.nan
FILTERED = pd.DataFrame(
    {
        "age": [30, 40, 50, 60, 70, 10],
        "works": [1, 1, 2, 2, NA, NA],
        "pay": [5, NA, NA, 7, NA, NA],
    }
)


def loaded(frame, **keys):
    return prepare(load_job(ALL_ROWS | keys, needs_data=False), frame).study.survey.data


def not_asked(data, name):
    return np.flatnonzero(data.not_asked(name)).tolist()


@pytest.mark.parametrize(
    "label",
    [
        "Not applicable",
        "IAP",
        ".i: inapplicable",
        "Legitimate skip",
        "Item not administered",
        "NIU (not in universe)",
        "not_asked",
        "Valid skip",
        "Missing: legitimate skip",
        "Doesn't apply",
    ],
)
def test_labels_that_say_not_asked(label):
    assert says_not_asked(label)


@pytest.mark.parametrize(
    "label",
    [
        "NA",
        "N/A",
        "No answer",
        "Not available",
        "Not ascertained",
        "Invalid skip",
        "dk, na, iap",
        "Skipped on web",
        "Not asked or Missing",
        "Missing or not applicable",
        "Missing/NIU",
        "Not applicable / no response",
        "Not administered / omitted",
        "Inappropriate skip",
        "Don't know / not applicable",
        "Not administered: abbreviated interview",
    ],
)
def test_labels_that_do_not(label):
    assert not says_not_asked(label)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", None])
@pytest.mark.parametrize(
    "values, skip, refused",
    [
        ([1.5, -1, -9, None, 2], -1, -9),
        (["a", "skip", "no", None, "b"], "SKIP", "no"),
        (["2024-01-05", "9999-12-31", "?", None, "2024-02-01"], "9999-12-31", "?"),
    ],
)
def test_listed_codes_mean_not_asked_in_any_format(tmp_path, suffix, values, skip, refused):
    frame = pd.DataFrame({"id": range(5), "a": values})
    source = {"missing": [refused, skip], "not_applicable": {"a": [skip]}}
    if suffix:
        source["path"] = tmp_path / f"d.{suffix}"
        getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(source["path"], index=False)
    data = loaded(None if suffix else frame, data=source, outcomes=["a"])
    assert not_asked(data, "a") == [1]
    assert data.missing("a").tolist() == [False, True, True, True, False]


@pytest.fixture
def spss(tmp_path):
    labels = {6: "Not applicable", 7: "Refusal"}
    frame = pd.DataFrame({name: [1.0, 6, 7, 2] for name in ("declared", "plain", "pay")})
    pyreadstat.write_sav(
        frame.assign(pay=[5, NA, NA, NA]),
        tmp_path / "d.sav",
        variable_value_labels={"declared": labels, "plain": labels},
        missing_ranges={"declared": [{"lo": 6, "hi": 9}]},
    )
    return {"path": tmp_path / "d.sav"}


def test_a_user_missing_code_is_read_by_its_label(spss):
    assert not_asked(loaded(None, data=spss, outcomes=["declared"]), "declared") == [1]


def test_a_label_outweighs_a_condition_until_it_is_distrusted(spss):
    keys = {"asked": {"declared": "true"}, "outcomes": ["declared"]}
    result = nrbias_cli.run(ALL_ROWS | keys | {"data": spss})
    assert "have a code for not asked in 'declared' (1 row)" in " ".join(result.warnings)
    data = loaded(None, data=spss | {"not_applicable": {"declared": []}}, **keys)
    assert not_asked(data, "declared") == []


def test_a_labelled_value_stays_a_value_until_it_is_listed(spss):
    assert not loaded(None, data=spss, outcomes=["plain"]).missing("plain").any()
    data = loaded(None, data=spss | {"missing": [6, 7]}, outcomes=["plain"])
    assert not_asked(data, "plain") == [1]


def test_an_extended_missing_code_is_read_by_its_label(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"a": [1, "i", "n", 2]}),
        tmp_path / "d.dta",
        variable_value_labels={"a": {"i": "iap", "n": "no answer"}},
        missing_user_values={"a": ["i", "n"]},
    )
    assert not_asked(loaded(None, data={"path": tmp_path / "d.dta"}, outcomes=["a"]), "a") == [1]


def test_a_condition_sees_the_codes_that_it_names_which_stay_missing(spss):
    data = loaded(None, data=spss, asked={"pay": "declared in (1, 6)"}, outcomes=["pay"])
    assert not_asked(data, "pay") == [3]
    assert data.missing("declared").tolist() == [False, True, True, False]


def test_a_condition_may_name_the_questions_own_code():
    frame = pd.DataFrame({"pay": [5, -1, -9, 6]})
    for missing in ([-9], [-9, -1]):
        keys = {"data": {"missing": missing}, "asked": {"pay": "pay != -1"}, "outcomes": ["pay"]}
        assert not_asked(loaded(frame, **keys), "pay") == [1]
        assert "asked" not in " ".join(nrbias_cli.run(ALL_ROWS | keys, frame).warnings)


def test_a_value_of_someone_not_asked_is_left_out_with_a_warning():
    result = run(FILTERED, **ALL_ROWS, asked={"pay": "works == 1"}, outcomes=["pay"])
    assert result.tables["estimates"].estimate.tolist() == [5]
    assert "not asked have a value in 'pay' (1 row)" in " ".join(result.warnings)


def test_an_unanswered_filter_is_nonresponse_and_one_not_asked_is_a_skip():
    keys = {"asked": {"pay": "works == 1", "works": "age >= 16"}, "outcomes": ["pay"]}
    assert not_asked(loaded(FILTERED, **keys), "pay") == [2, 3, 5]
    assert "undecided have no value in 'pay' (1 row)" in warned(FILTERED, **ALL_ROWS | keys)


def test_the_warnings_remedy_counts_an_unanswered_filter_as_a_skip():
    data = loaded(FILTERED, asked={"pay": "coalesce(works == 1, false)"}, outcomes=["pay"])
    assert not_asked(data, "pay") == [2, 3, 4, 5]


def test_nonrespondents_without_the_filter_get_no_warning():
    keys = ALL_ROWS | {"response": "r", "asked": {"pay": "works == 1"}, "outcomes": ["pay"]}
    assert "undecided" not in warned(FILTERED.assign(r=[1, 1, 1, 1, 0, 0]), **keys)


def test_derived_columns_and_conditions_may_read_each_other():
    derive = {"band": {"cut": "pay", "breaks": [6]}, "employed": "works == 1", "old": "age > 45"}
    asked = {"pay": "employed", "old": "employed"}
    data = loaded(FILTERED, derive=derive, asked=asked, outcomes=["band"])
    assert not_asked(data, "band") == not_asked(data, "old") == [2, 3]


def test_a_condition_that_contradicts_itself_is_refused():
    keys = ALL_ROWS | {"asked": {"pay": "is_missing(pay)"}, "outcomes": ["pay"]}
    assert "depends on its own result" in refusal(FILTERED, **keys)


@pytest.mark.parametrize(
    "derivation, rows",
    [
        ("a + b", [1, 2, 3, 4]),
        ("coalesce(a, b)", [2]),
        ("a == 1 or b == 1", [2]),
        ("a == 1 and b == 2", [2, 3, 4]),
        ("if_else(form == 1, a, b)", [1, 2]),
        ("is_missing(a) + b", [2, 4]),
        ({"recode": "a", "map": {1: None}}, [1, 2, 3]),
    ],
)
def test_a_derived_column_is_not_asked_where_no_answer_could_have_given_it(derivation, rows):
    frame = pd.DataFrame(
        {"a": [1, -1, -1, -1, -9, 2], "b": [1, 1, -1, -9, -1, 2], "form": [1, 1, 1, 2, 1, 1]}
    )
    source = {"missing": [-9], "not_applicable": [-1]}
    data = loaded(frame, data=source, derive={"c": derivation}, outcomes=["c"])
    assert not_asked(data, "c") == rows


def test_joins_cuts_and_views_keep_who_was_not_asked(tmp_path):
    pd.DataFrame({"id": [3, 1, 2], "a": [1, 2, -1]}).to_csv(tmp_path / "a.csv", index=False)
    source = {"not_applicable": [-1], "join": {"path": tmp_path / "a.csv", "by": "id"}}
    data = loaded(pd.DataFrame({"id": [1, 2, 3, 4]}), data=source, where="id > 1", outcomes=["a"])
    assert not_asked(data, "a") == [0]
    assert not_asked(data.take(np.array([2, 0])), "a") == [1]


def test_a_reference_survey_is_filtered_like_the_data(tmp_path):
    frame = pd.DataFrame({"works": [1, 1, 1, 2] * 10, "pay": [4, 5, 6, 0] * 10})
    frame.to_csv(tmp_path / "r.csv", index=False)
    keys = {"reference": {"path": tmp_path / "r.csv"}, "test": {"variables": ["pay"]}}
    bias = run(frame, **ALL_ROWS | keys, asked={"pay": "works == 1"}).tables["bias"]
    assert bias.reference.tolist() == pytest.approx([5])
