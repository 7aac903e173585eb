from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from scipy.linalg import hadamard


def test_a_draft_for_the_example_runs_as_it_is(project, nrbias):
    assert nrbias("init", "sample_data/households.csv", "--out", "configs/new.yaml").code == 0
    text = Path("configs/new.yaml").read_text()
    spec = yaml.safe_load(text)
    assert spec["design"] == {"weight": "base_weight", "strata": "stratum", "psu": "psu"}
    assert spec["response"]["unknown"] == ["unknown"] and text.count("# guess") >= 4
    assert "floor_area" in spec["test"]["variables"] and {"income", "tenure"} <= set(
        spec["outcomes"]
    )
    assert nrbias("test", "configs/new.yaml", "-q") == (0, "", "")
    assert nrbias("init", "sample_data/totals.csv", "--out", "configs/new.yaml").code == 2
    assert Path("configs/new.yaml").read_text() == text


def test_replicates_and_awkward_names(project, nrbias, data):
    signs = np.random.default_rng(0).choice([0.5, 1.5], (len(data), 8))
    wide = data[["y", "kind"]].assign(finalwgt=data.w, responded=data.r.map({0: "No", 1: "Yes"}))
    wide = wide.assign(
        **{f"repwgt{r + 1}": data.w * signs[:, r] for r in range(8)}, **{"a, #b": data.x}
    )
    wide.to_csv("wide.csv", index=False)
    Path("s.yaml").write_text(nrbias("init", "wide.csv").out)
    spec = yaml.safe_load(Path("s.yaml").read_text())
    assert spec["design"] == {
        "weight": "finalwgt",
        "replicates": {"prefix": "repwgt", "type": "fay", "rho": 0.5},
    }
    assert "a, #b" in spec["test"]["variables"] and nrbias("check", "s.yaml").code == 0


ROWS = 240
ROW = np.arange(ROWS)
WEIGHT = np.random.default_rng(1).uniform(200, 900, ROWS).round(2)
STRATUM, PSU = ROW % 8, ROW // 8 % 2
RESPONDED = (ROW % 7 > 1).astype(int)
SIGNS = hadamard(16)[:, 1 + STRATUM] * (2 * PSU - 1)
"""The signs of 16 half samples. Shape (replicates, rows)."""


class Draft(NamedTuple):
    text: str
    spec: dict
    runs: bool

    @property
    def variables(self):
        return [*self.spec.get("test", {}).get("variables", []), *self.spec.get("outcomes", [])]


@pytest.fixture
def draft(tmp_path, monkeypatch, nrbias):
    """Drafts a spec for the columns and one survey variable, `y`, and checks it."""
    monkeypatch.chdir(tmp_path)

    def run(columns, labels=None):
        frame = pd.DataFrame({"y": np.random.default_rng(2).normal(size=ROWS), **columns})
        name = "d.dta" if labels else "d.csv"
        if labels:
            frame.to_stata(name, write_index=False, variable_labels=labels)
        else:
            frame.to_csv(name, index=False)
        drafted = nrbias("init", name)
        assert (drafted.code, drafted.err) == (0, "")
        Path("s.yaml").write_text(drafted.out, "utf-8")
        return Draft(drafted.out, yaml.safe_load(drafted.out), nrbias("check", "s.yaml").code == 0)

    return run


def numbered(prefix, values):
    return {f"{prefix}{number}": column for number, column in enumerate(values, 1)}


def adjusted_factors(count):
    """Factors of no exact method, as after raking each replicate."""
    return np.random.default_rng(3).uniform(0.3, 1.7, (count, ROWS))


WEIGHT_NAMES = (
    "pw v005 ASECWT db090 w_sample PERWT18F _LLCPWT wtssall V200010a NWEIGHT W_FSTUWT SPFWT0 "
    "TOTWGT WPFINWGT BYSTUWT hhweight pspwght sampleWeight weight wt fexp"
)


@pytest.mark.parametrize("name", WEIGHT_NAMES.split())
def test_a_weight_is_found_by_its_name(draft, name):
    drafted = draft({name: WEIGHT})
    assert (
        drafted.spec["design"] == {"weight": name} and drafted.variables == ["y"] and drafted.runs
    )


@pytest.mark.parametrize(
    "names",
    [
        "v005 v022 v021",
        "_LLCPWT _STSTR _PSU",
        "WTFA_A PSTRAT PPSU",
        "PERWT20F VARSTR VARPSU",
        "db090 db050 db060",
        "TOTWGT JKZONE JKREP",
        "V200010a V200010d V200010c",
        "wmweight stratum HH1",
        "peso estrato upm",
    ],
)
def test_strata_and_psus_are_found_beside_the_weight(draft, names):
    drafted = draft(dict(zip(names.split(), (WEIGHT, STRATUM, PSU), strict=True)))
    assert drafted.spec["design"] == dict(
        zip(("weight", "strata", "psu"), names.split(), strict=True)
    )
    assert drafted.variables == ["y"] and drafted.runs


def test_variable_labels_tell_the_design_and_a_body_weight(draft):
    labels = {"a": "Weight (kg)", "b": "Sampling weight", "c": "Stratum", "d": "Cluster number"}
    drafted = draft({"a": WEIGHT / 8, "b": WEIGHT, "c": STRATUM, "d": PSU}, labels)
    assert drafted.spec["design"] == {"weight": "b", "strata": "c", "psu": "d"}
    assert drafted.variables == ["y", "a"]


@pytest.mark.parametrize("name", ["weight", "BMXWT", "birth_weight", "weight_kg", "WTKG3"])
def test_body_weight_is_no_survey_weight(draft, name):
    drafted = draft({name: np.random.default_rng(4).normal(75, 13, ROWS).round(1)})
    assert drafted.spec["design"] == {} and name in drafted.variables and drafted.runs
    assert "No weight or selection probability was found" in drafted.text


def test_words_that_contain_a_design_word_are_variables(draft):
    names = ["administration", "strategy", "magistrate", "overweight", "marital_status", "resp_sex"]
    drafted = draft(dict.fromkeys(names, PSU))
    assert drafted.spec["design"] == {} and "response" not in drafted.spec
    assert drafted.variables == ["y", *names]


def test_a_selection_probability_is_inverted(draft):
    drafted = draft({"prob": 1 / WEIGHT, "final_weight": WEIGHT * 2})
    assert drafted.spec["derive"] == {"base_weight": "1 / prob"}
    assert drafted.spec["design"] == {"weight": "base_weight"} and drafted.variables == ["y"]
    assert "other candidates: final_weight" in drafted.text and drafted.runs
    stages = draft({"prob1": 0.5, "prob2": 1 / WEIGHT})
    assert stages.spec["derive"] == {"base_weight": "1 / (prob1 * prob2)"} and stages.runs
    assert draft({"Sampling prob": 1 / WEIGHT}).runs


def test_a_probability_lies_between_zero_and_one(draft):
    drafted = draft({"prob": WEIGHT, "response_prob": 1 / WEIGHT})
    assert drafted.spec["design"] == {} and "prob was passed over" in drafted.text


def test_a_base_weight_comes_before_a_final_one(draft):
    drafted = draft({"final_wt": WEIGHT * 2, "weight": WEIGHT * 3, "design_wt": WEIGHT})
    assert drafted.spec["design"] == {"weight": "design_wt"} and drafted.variables == ["y"]
    assert "other candidates: weight and final_wt" in drafted.text


def test_the_api_columns_count_only_where_the_sample_used_them(draft):
    kind = np.array(["E", "M", "H"])[ROW % 3]
    stratified = {"stype": kind, "dnum": ROW, "pw": 10 + ROW % 3, "fpc": 800 + 80 * (ROW % 3)}
    assert draft(stratified).spec["design"] == {"weight": "pw", "strata": "stype", "fpc": "fpc"}
    clustered = draft({"stype": kind, "dnum": ROW // 16, "pw": 33.8, "fpc": 757})
    assert clustered.spec["design"] == {"weight": "pw", "psu": "dnum", "fpc": "fpc"}
    assert clustered.variables == ["y", "stype"] and clustered.runs


@pytest.mark.parametrize("fpc", [WEIGHT, ROWS])
def test_an_fpc_that_does_not_fit_is_not_used(draft, fpc):
    drafted = draft({"pw": WEIGHT, "fpc": fpc})
    assert drafted.spec["design"] == {"weight": "pw"} and "fpc is not used" in drafted.text


@pytest.mark.parametrize(
    ("weight", "prefix", "count", "kind"),
    [
        ("PWGTP", "PWGTP", 80, {"type": "sdr"}),
        ("ASECWT", "REPWTP", 160, {"type": "sdr"}),
        ("W_FSTUWT", "W_FSTURWT", 80, {"type": "fay", "rho": 0.5}),
        ("NWEIGHT", "NWEIGHT", 60, {"type": "jk1"}),
        ("RAKEDW0", "RAKEDW", 80, {"type": "jk2"}),
        ("PWGTP", "PWGTP", 20, {"type": None}),
        ("SPFWT0", "SPFWT", 80, {"type": None}),
        ("weight", "repwt", 80, {"type": None}),
    ],
)
def test_adjusted_replicates_get_a_type_from_a_convention_only(draft, weight, prefix, count, kind):
    drafted = draft({weight: WEIGHT, **numbered(prefix, WEIGHT * adjusted_factors(count))})
    assert drafted.spec["design"] == {"weight": weight, "replicates": {"prefix": prefix, **kind}}
    assert drafted.variables == ["y"]
    if kind["type"] is None:
        assert not drafted.runs and "The choices are jk1" in drafted.text


def exact_factors():
    unit, replicate = STRATUM * 2 + PSU, np.arange(16)[:, None]
    draws = np.random.default_rng(5).multinomial(15, np.full(16, 1 / 16), 100)
    yield {"type": "brr"}, 1.0 + SIGNS
    yield {"type": "fay", "rho": 0.3}, 1 + 0.7 * SIGNS
    yield {"type": "jk1"}, (unit != replicate) * 16 / 15
    yield {"type": "jk2"}, np.where(replicate[:8] == STRATUM, 2.0 * PSU, 1)
    yield {"type": "jkn"}, np.where(unit // 4 == replicate // 4, (unit != replicate) * 4 / 3, 1)
    yield {"type": "jkn"}, np.where(replicate // 2 == STRATUM, (unit != replicate) * 2.0, 1)
    rows = hadamard(16)
    yield {"type": "sdr"}, 1 + 2**-1.5 * (rows[:, 1 + ROW % 14] - rows[:, 2 + ROW % 14])
    yield {"type": "bootstrap"}, draws[:, unit] * 16 / 15


@pytest.mark.parametrize(("kind", "factors"), list(exact_factors()))
def test_exact_factors_tell_the_type(draft, kind, factors):
    drafted = draft({"weight": WEIGHT, **numbered("rep", (WEIGHT * factors).round(2))})
    assert drafted.spec["design"]["replicates"] == {"prefix": "rep", **kind} and drafted.runs


def test_factors_that_contradict_the_names_leave_the_type_blank(draft):
    drafted = draft({"PWGTP": WEIGHT, **numbered("PWGTP", WEIGHT * (1 + np.tile(SIGNS, (5, 1))))})
    assert drafted.spec["design"]["replicates"]["type"] is None and not drafted.runs


def test_columns_of_factors_are_called_so(draft):
    drafted = draft({"weight": WEIGHT, **numbered("brr", 1.0 + SIGNS)})
    assert drafted.spec["design"]["replicates"] == {"prefix": "brr", "factors": True, "type": "brr"}


def test_replicates_go_with_the_weight_to_which_they_average(draft):
    final = WEIGHT * 1.4 * RESPONDED
    columns = {"base_wt": WEIGHT, "final_wt": final, **numbered("repwt", final * (1 + SIGNS))}
    assert draft(columns).spec["design"]["weight"] == "final_wt"
    drafted = draft({**columns, "responded": RESPONDED})
    assert drafted.spec["design"] == {"weight": "base_wt"} and drafted.variables == ["y"]
    assert "they average to final_wt" in drafted.text


@pytest.mark.parametrize("name", ["weight", "stratum"])
def test_where_never_drops_all_nonrespondents(draft, name):
    columns = {"weight": WEIGHT, "stratum": STRATUM}
    columns[name] = np.where(RESPONDED, columns[name], np.nan)
    drafted = draft({**columns, "responded": RESPONDED})
    assert "where" not in drafted.spec and not drafted.runs
    assert f"{name} is missing for every nonrespondent (70 rows)" in drafted.text
    unknown = draft(columns)
    assert "where" not in unknown.spec and "drops 70 of the 240 rows" in unknown.text


def test_a_weight_that_nonrespondents_have_comes_first(draft):
    gappy = np.where(RESPONDED, WEIGHT, np.nan)
    drafted = draft({"sample_weight": gappy, "wt": WEIGHT, "responded": RESPONDED})
    assert (
        drafted.spec["design"] == {"weight": "wt"} and "where" not in drafted.spec and drafted.runs
    )


def test_where_says_what_it_drops(draft):
    drafted = draft({"weight": np.where(ROW < 14, np.nan, WEIGHT), "responded": RESPONDED})
    assert drafted.spec["where"] == "not is_missing(weight)" and drafted.runs
    assert "drops 14 of the 240 rows, and 4 of the 70 nonrespondents" in drafted.text


def test_a_flag_of_nonresponse_is_read_the_other_way_round(draft):
    assert draft({"nonresponse": 1 - RESPONDED}).spec["response"]["respondent"] == [0]


def test_ids_are_no_variables(draft):
    ids = {"SERIAL": ROW // 3, "CNTSTUID": ROW * 37 % 1009, "hh_id": ROW // 2, "X": ROW + 1}
    drafted = draft({**ids, "partyid": ROW % 7, "medicaid": PSU, "paid": ROW * 37 % 101})
    assert drafted.variables == ["y", "partyid", "medicaid", "paid"]


@pytest.mark.parametrize(
    ("name", "text", "says"),
    [
        ("cps.dat", "201624138032\n201624139032\n201624140032\n", "fixed-width"),
        ("cps.asc", "H2016 24138 03\nP2016 2413901\nP2016 2414002\n", "fixed-width"),
        ("a.txt", "0001SMITH, J 2450\n0002JONES    3110\n0003LEE      1875\n", "fixed-width"),
        ("a.txt", "id  age  weight\n 1   34    12.5\n 2   51    11.0\n", "fixed-width"),
        ("a.csv", "1,34,12.5\n2,51,11.0\n", "not column names"),
        ("a.csv", "", "empty"),
        ("a.unknown", "a,b\n1,2\n", "a spec written by hand"),
        ("a.csv", "a,a\n1,2\n", "no named column"),
    ],
)
def test_a_file_without_usable_names_is_refused(tmp_path, nrbias, name, text, says):
    (tmp_path / name).write_text(text)
    refused = nrbias("init", tmp_path / name)
    assert refused.code == 2 and says in " ".join(refused.err.split())


def test_a_numbered_question_is_no_dhs_weight(draft):
    drafted = draft({"v005": 1 + ROW % 5, "v021": 1 + PSU})
    assert drafted.spec["design"] == {} and drafted.variables == ["y", "v005", "v021"]


def test_row_names_and_nested_columns_do_not_hide_the_weight(tmp_path, nrbias):
    frame = pd.DataFrame({"pw": WEIGHT, "y": ROW % 9})
    frame.to_csv(tmp_path / "d.csv")
    frame.assign(visits=[[1, 2]] * ROWS).to_parquet(tmp_path / "d.parquet")
    for name in ("d.csv", "d.parquet"):
        spec = yaml.safe_load(nrbias("init", tmp_path / name).out)
        assert spec["design"] == {"weight": "pw"} and spec["outcomes"] == ["y"]


def test_the_wording_of_statuses_and_codes_that_are_marked_missing(tmp_path, nrbias):
    words = ["Completed web only", "Didn't respond", "Eligible, no interview", "Non-residential"]
    frame = pd.DataFrame({"status": 1.0 + ROW % 4, "weight": WEIGHT})
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "d.sav"),
        variable_value_labels={"status": dict(enumerate(words, 1))},
        missing_ranges={"status": [{"lo": 2, "hi": 4}]},
    )
    response = yaml.safe_load(nrbias("init", tmp_path / "d.sav").out)["response"]
    assert response == {
        "column": "status",
        "respondent": [1],
        "nonrespondent": [2, 3],
        "ineligible": [4],
    }
