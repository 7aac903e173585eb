"""`init` leaves open what could reverse a result, and drafts ids, codes and plausible values."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from nrbias_cli.starter.dispositions import worded_status

ROW = np.arange(240)
WEIGHT = np.random.default_rng(1).uniform(200, 900, 240).round(2)
SCORE = np.random.default_rng(2).normal(500, 90, 240)
RESPONDED = ROW % 3 > 0
ANSWERS = {f"q_{letter}": np.where(RESPONDED, SCORE, np.nan) for letter in "abc"}


@pytest.fixture
def draft(tmp_path, nrbias):
    """Gives the draft for some columns, its text, and the result of checking it."""

    def run(columns, labels=None):
        frame = pd.DataFrame({"x": SCORE, **columns})
        path = tmp_path / ("d.sav" if labels else "d.csv")
        if labels:
            pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
        else:
            frame.to_csv(path, index=False)
        text = nrbias("init", path).out
        (tmp_path / "s.yaml").write_text(text, "utf-8")
        return yaml.safe_load(text), text, nrbias("check", tmp_path / "s.yaml")

    return run


WORDINGS = {
    "respondent": "Participated|Completed by web|Eligible respondent|Complete and valid interview",
    "partial": "Partly completed|Partial interview",
    "nonrespondent": "Refused|Unresponsive|Declined interview|Not completed|Incomplete|Uncontacted"
    "|Non-interview|No response|Did not participate|Refusal by respondent|NonRespondent"
    "|No household member at home|Dwelling not found|Didn't respond|Unfinished|Breakoff",
    "ineligible": "Not eligible|Closed|Dwelling vacant|Out of scope",
    "unknown": "Unknown eligibility, non-interview|Unknown if housing unit",
    "": "Eligible|Not selected|Not sampled|Respondent moved|Interview scheduled|Unverified|Other"
    "|InterviewerAssigned|Invalid interview|Completed, refused linkage|Insufficient partial"
    "|Interview in home|Survey closed|Web closed|Temporarily closed|Refused, spouse died"
    "|Item nonresponse",
}


@pytest.mark.parametrize("status", WORDINGS)
def test_only_a_plain_wording_gives_a_status(status):
    labels = WORDINGS[status].split("|")
    assert {label: worded_status(label) for label in labels} == dict.fromkeys(labels, status)


def test_an_open_code_stops_the_draft(draft):
    status = np.array(["Refused", "Completed", "Not selected"])[ROW % 3]
    spec, text, checked = draft({"status": status})
    assert set(spec["response"]) == {"column", "respondent", "nonrespondent"}
    assert '"Not selected": 80 rows' in text
    assert checked.code == 2 and "Not selected" in checked.err


@pytest.mark.parametrize("codes", [(1, 0), (1, 2), ("Eligible", "Ineligible")])
def test_codes_that_nothing_decides_are_left_open(draft, codes):
    reason = np.where(RESPONDED, "", "busy")
    spec, _, checked = draft({"status": np.where(RESPONDED, *codes), "reason": reason})
    assert spec["response"]["respondent"] == [] and checked.code == 2


def test_a_record_of_refusals_does_not_outweigh_plain_words(draft):
    status = np.where(RESPONDED, "Participated", "Refused")
    spec, _, checked = draft({"status": status, "motif": np.where(RESPONDED, "", "busy")})
    assert spec["response"]["respondent"] == ["Participated"] and checked.code == 0


def test_words_that_the_rows_contradict_are_left_open(draft):
    spec, _, checked = draft({"responded": 1 - RESPONDED, **ANSWERS})
    assert spec["response"] == {"column": "responded", "respondent": []} and checked.code == 2


def test_the_bare_code_with_the_answers_responded(draft):
    spec, _, _ = draft({"status": 1 + RESPONDED, **ANSWERS})
    assert spec["response"] == {"column": "status", "respondent": [2], "nonrespondent": [1]}


@pytest.mark.parametrize(
    ("name", "codes", "placed"),
    [
        ("hv015", [1, 2, 6], {"respondent": [1], "nonrespondent": [2], "ineligible": [6]}),
        ("form_complete", [0, 1, 2], {"respondent": [2], "nonrespondent": [0]}),
        (
            "disp",
            [1.1, 2.11, 3.1],
            {"respondent": [1.1], "nonrespondent": [2.11], "unknown": [3.1]},
        ),
        ("not_responded", [0, 0, 1], {"respondent": [0], "nonrespondent": [1]}),
    ],
)
def test_well_known_codes_need_no_labels(draft, name, codes, placed):
    assert draft({name: np.array(codes)[ROW % 3]})[0]["response"] == {"column": name, **placed}


def test_response_comes_before_eligibility(draft):
    status = np.where(ROW % 30, "eligible", "ineligible")
    spec, text, _ = draft({"status": status, "responded": 1 * RESPONDED})
    assert spec["response"]["column"] == "responded" and "see also status" in text


@pytest.mark.parametrize(
    "names", ["ASECWTH ASECWT", "WGTP PWGTP", "hv005 v005", "hh_weight person_weight"]
)
def test_the_weight_is_that_of_the_files_units(draft, names):
    household, person = names.split()
    weights = {household: WEIGHT[ROW // 3], person: np.where(ROW < 2, -WEIGHT, WEIGHT)}
    spec = draft({"SERIAL": ROW // 3, "PERNUM": 1 + ROW % 3, **weights})[0]
    assert spec["design"]["weight"] == person and spec["data"]["id"] == ["SERIAL", "PERNUM"]
    spec = draft({"SERIAL": ROW, "PERNUM": 1, **weights})[0]
    assert spec["design"]["weight"] == household and spec["data"]["id"] == ["SERIAL"]


def test_the_nsfg_names_its_design_vest_and_vecl(draft):
    spec = draft({"WGT2022_2023": WEIGHT, "VEST": ROW % 8, "VECL": ROW // 8 % 2})[0]
    assert spec["design"] == {"weight": "WGT2022_2023", "strata": "VEST", "psu": "VECL"}


def test_short_runs_of_codes_are_categories(draft):
    columns = {"sex": 1 + ROW % 2, "race": 1 + ROW % 7, "hh_size": 1 + ROW % 7, "owns": ROW % 2}
    assert draft(columns)[0]["categorical"] == ["sex", "race"]


def test_an_id_that_repeats_is_remarked_on(draft):
    spec, text, _ = draft({"id": ROW % 236})
    assert "id" not in spec["data"] and "repeats an earlier value in 4 rows" in text


@pytest.mark.parametrize(
    ("form", "name"), [("PV{}MATH", "PVMATH"), ("BSMMAT0{}", "BSMMAT"), ("PVLIT{}", "PVLIT")]
)
def test_plausible_values_make_one_outcome(draft, form, name):
    columns = {form.format(number): SCORE + number for number in range(1, 6)}
    spec, _, checked = draft(columns)
    assert spec["plausible_values"] == {name: list(columns)}
    assert spec["outcomes"] == [name, "x"] and checked.code == 0


def test_codes_for_not_asked_are_listed(draft):
    labels = {"pay": {999999: "NIU", 999998: "Refused or not applicable"}}
    spec, _, checked = draft({"pay": np.where(RESPONDED, WEIGHT, 999999)}, labels)
    assert spec["data"]["not_applicable"] == {"pay": [999999]} and checked.code == 0


def test_a_filler_makes_no_test_variable(draft):
    columns = {"box": RESPONDED * (ROW % 2), "rare": 1 * (ROW == 1), "responded": 1 * RESPONDED}
    assert draft(columns)[0]["outcomes"] == ["box"]


@pytest.mark.parametrize("blank", [np.nan, -9])
@pytest.mark.parametrize(("name", "codes"), [("resp", (0, 1)), ("status", ("NC", "I"))])
def test_one_answer_contradicts_words(draft, name, codes, blank):
    columns = {name: np.where(RESPONDED, *codes), "y": np.where(RESPONDED, WEIGHT, blank)}
    spec, _, checked = draft(columns)
    assert spec["response"] == {"column": name, "respondent": []} and checked.code == 2


@pytest.mark.parametrize("name", ["status", "nonresponse", "refused"])
def test_one_fuller_column_does_not_place_code_1(draft, name):
    spec, _, _ = draft({name: 1 + RESPONDED, "callback": np.where(RESPONDED, np.nan, ROW % 4)})
    assert spec["response"] == {"column": name, "respondent": []}


def test_rows_do_not_overrule_a_negated_name(draft):
    assert draft({"nonresponse": 2 - RESPONDED, **ANSWERS})[0]["response"]["respondent"] == []
    assert draft({"refused": 1 - RESPONDED, **ANSWERS})[0]["response"]["respondent"] == [0]


@pytest.mark.parametrize(
    ("label", "placed"), [("Unit nonresponse", []), ("Status (0=nonresponse, 1=response)", [1])]
)
def test_a_label_can_contradict_a_name(tmp_path, nrbias, label, placed):
    frame = pd.DataFrame({"x": SCORE, "resp": 1 * RESPONDED})
    pyreadstat.write_sav(frame, str(tmp_path / "d.sav"), column_labels={"resp": label})
    spec = yaml.safe_load(nrbias("init", tmp_path / "d.sav").out)
    assert spec["response"]["respondent"] == placed


@pytest.mark.parametrize(("answering", "placed"), [(ROW % 3 == 2, None), (RESPONDED, ["Partial"])])
def test_a_partial_response_needs_an_answer(draft, answering, placed):
    status = np.array(["Refused", "Partial", "Completed"])[ROW % 3]
    spec, _, _ = draft({"status": status, "y": np.where(answering, WEIGHT, np.nan)})
    assert spec["response"].get("partial") == placed


@pytest.mark.parametrize("rival", ["weight", "iweight", "adult_weight"])
@pytest.mark.parametrize("persons", [{"hhid": ROW // 2}, {"hhid": ROW, "sex": 1 + ROW % 2}])
def test_a_households_weight_gives_way_to_a_rival(draft, rival, persons):
    spec, text, _ = draft({**persons, "hh_weight": WEIGHT, rival: 2 * WEIGHT})
    assert spec["design"]["weight"] == rival and "other candidates: hh_weight" in text


def test_codes_may_have_gaps(draft):
    assert draft({"race": np.array([1, 3, 4, 6, 7, 9])[ROW % 6]})[0]["categorical"] == ["race"]


def test_a_name_that_ends_in_pv_is_no_plausible_value(draft):
    assert "plausible_values" not in draft({f"hpv{n}": SCORE + n for n in (1, 2, 3)})[0]
