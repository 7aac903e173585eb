"""Each rule speaks where a value is misread, and is silent beside it."""

import numpy as np
import pandas as pd
import pytest
from surveys import DESIGN, LINEARIZED, refusal, run, spec_of, study_of, warned

from nrbias_cli.job.pipeline import analyse
from nrbias_cli.scrutiny.codebook import codebook
from nrbias_cli.scrutiny.far_values import far_codes
from nrbias_cli.spec.load import load_job

ELEMENTS = {"design": {"weight": "w"}, "variance": LINEARIZED}


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, 2, 5, 8, -999999999], [-999999999]),
        ([0, 52000, 1200000, 99999998, 99999999], [99999998, 99999999]),
        ([18, 40, 90, 99, 999], [999]),
        ([0, 12000, 90000, -9, -1], [-9, -1]),
        ([-2, -1, 0, 1, 2, -9, -9], [-9]),
        ([-310.5, 20, 400, -9999, 9999.9], [-9999, 9999.9]),
        ([1, 2, 7, 9], [7, 9]),
        ([-1, 0, 1, 2, 3, 6], [-1]),
        ([-91, -91, 18, 40, 85, 2147483647], [-91, 2147483647]),
        ([-2, -1, 1, 2], []),
        ([0, 1, 2, 3, *[7] * 9], []),
        ([18, 40, 90, 99], []),
        ([-3, -2, -1, 0, 1, 2, 3], []),
        ([49, 99, 149, 499, *[999] * 9], []),
        ([-2000, -999, 5, 300], []),
        ([1, 3, 5, 6, *[9] * 50], []),
        ([2, 30, 41, 98], []),
        ([np.nan], []),
        ([99, 999], []),
    ],
)
def test_codes_are_told_from_amounts(values, codes):
    assert far_codes(np.array(values, float)) == codes


def test_ordinary_amounts_seldom_look_like_codes():
    rng = np.random.default_rng(1)
    draws = [rng.lognormal(rng.uniform(0, 7), 1, 200).round() for _ in range(500)]
    draws += [rng.normal(0, rng.uniform(1, 500), 200).round() for _ in range(500)]
    assert sum(bool(far_codes(values)) for values in draws) <= 2


def test_a_code_is_named_once_and_the_advice_gives_the_right_mean(data):
    coded = data.assign(y=data.y.mask(data.index < 6, -999), z=data.z.mask(data.index < 6, -999))
    keys = {"derive": {"half": "y / 2"}, "test": {"variables": ["y", "z", "half"]}}
    results = analyse(load_job(spec_of(**keys), needs_data=False), coded)
    (warning,) = results.warnings_in_full
    assert warning.startswith("'y' and 'z' in") and "{y: [-999]}" in warning
    assert "-999" not in results.warnings[0]
    result = run(coded, **keys | {"data": {"missing": [-999]}})
    right = np.average(data.y[6:], weights=data.w[6:])
    assert result.tables["bias"].reference[0] == pytest.approx(right)
    assert "looks like a code" not in " ".join(result.warnings)
    assert not warned(coded, **keys | {"data": {"not_missing": {"y": -999, "z": -999}}}).count(
        "'y'"
    )


@pytest.mark.parametrize(
    "derive",
    [
        {"v": {"cut": "z", "breaks": [-50, 0]}},
        {"above": "z > -50", "v": "z * 12"},
        {"v": "coalesce(z, x)"},
    ],
)
def test_a_code_is_traced_through_derived_columns(data, derive):
    coded = data.assign(z=data.z.mask(data.index < 6, -999))
    assert "data.missing: {z: [-999]}" in warned(coded, derive=derive, test={"variables": ["v"]})


def test_a_code_in_a_reference_survey(data, tmp_path):
    data.assign(y=data.y.mask(data.index < 60, 999)).to_csv(tmp_path / "ref.csv")
    keys = {"response": None, "reference": {"path": tmp_path / "ref.csv", "design": {}}}
    assert "'y' in ref.csv is used as a number, with 999" in warned(data, **keys)
    entries = codebook(study_of(data, **keys).survey)
    assert any(entry.roles == ["in ref.csv"] and " to 999," in entry.values for entry in entries)


def test_a_code_that_enters_no_figure_gets_no_warning(data):
    assert not warned(data.assign(z=data.z.where(data.r == 1, -999)), outcomes=["z"])
    coded = data.assign(z=data.z.mask(data.index < 6, -999))
    assert not warned(coded, derive={"low": "z < 0 and z > -900"}, test={"variables": ["low"]})


@pytest.mark.parametrize("filler", [0, "none"])
def test_a_filler_for_nonrespondents(data, filler):
    box = pd.Series(np.where(data.x > 0, type(filler)(1), filler)).where(data.r == 1, filler)
    filled = data.assign(box=box.replace("1", "some"))
    assert "nonrespondents that have it, while it varies" in warned(
        filled, test={"variables": ["box"]}
    )
    assert "varies" not in warned(filled, outcomes=["box"])


def test_a_rare_trait_that_no_nonrespondent_has_is_no_filler(data):
    rare = data.assign(rare=(data.r.cumsum() <= 6) & (data.r == 1))
    assert "varies" not in warned(rare, test={"variables": ["rare"]})


def test_a_box_that_is_ticked_or_blank(data):
    boxes = data.assign(bus=np.where(data.x > 0, "Bus", None))
    assert "not is_missing(bus)" in warned(boxes, outcomes=["bus"])
    result = run(boxes, derive={"by_bus": "not is_missing(bus)"}, outcomes=["by_bus"])
    answered = data[data.r == 1]
    right = np.average(answered.x > 0, weights=answered.w)
    assert result.tables["estimates"].estimate[0] == pytest.approx(right)
    assert "ticked" not in " ".join(result.warnings)
    assert "ticked" not in warned(boxes, outcomes=["bus"], asked={"bus": "x > 0"})


def test_a_declared_id_may_not_repeat_among_the_analysed_rows(data):
    waves = pd.concat([data.assign(wave=wave, person=data.index) for wave in (1, 2)])
    message = refusal(waves, data={"id": "person"})
    assert "'person' repeats 600 values, in 1,200 rows" in message and "rows 1 and 601" in message
    assert not warned(waves, data={"id": "person"}, where="wave == 2")
    result = run(waves, data={"id": "person"}, where="wave == 2", output={"weights": "final"})
    assert result.tables["weights"].person.tolist() == [""] * 600 + list(map(str, range(600)))
    assert not warned(waves, data={"id": ["person", "wave"]})
    assert "needs an id" in refusal(data, data={"id": "found"})


def test_exported_weights_are_keyed_by_the_declared_id(data):
    keyed = data.assign(home=[f"{n:04}" for n in data.household], line=data.index % 3)
    weights = run(keyed, data={"id": ["home", "line"]}, output={"weights": "final"}).tables[
        "weights"
    ]
    assert list(weights) == ["home", "line", "unadjusted"]
    assert weights.home.tolist() == keyed.home.tolist()


@pytest.mark.parametrize("name", ["id", "case_id", "RespondentID", "firm_id", "_uuid"])
def test_forms_that_were_sent_twice(data, name):
    once = data.assign(**{name: data.index + 1000})
    assert not warned(once)
    assert f"'{name}' repeats 36 values, in 72 rows" in warned(pd.concat([once, once[:36]]))


def test_an_id_may_repeat_where_the_design_explains_it(data):
    visits = data.assign(patient_id=data.household, visit_id=data.index)
    assert "'patient_id' repeats" in warned(visits, **ELEMENTS)
    assert not warned(visits, design={"weight": "w", "psu": "patient_id"}, variance=LINEARIZED)
    assert not warned(data.assign(id=data.groupby(["stratum", "psu"]).cumcount()))
    assert not warned(data.assign(address_id=np.minimum(data.index, 590), id=data.index))
    assert not warned(data.assign(household_id=data.household, person_id=data.index % 3))


def test_stacked_imputations(data):
    stacked = pd.concat([data.assign(_Imputation_=number) for number in (1, 2, 3)])
    assert "stacked imputations" in warned(stacked)
    assert not warned(stacked, where="_Imputation_ == 1")


@pytest.mark.parametrize(("figure", "is_doubted"), [(0.5, True), (50, True), (430, False)])
def test_a_share_among_totals(data, figure, is_doubted):
    step = {"method": "calibrate", "function": "raking", "variables": ["sex", "owner"]}
    step |= {"population_size": 600 / 0.7, "totals": {"sex": {"f": 0.5, "m": 0.5}, "owner": figure}}
    said = warned(data.assign(owner=(data.x > 0).astype(int)), adjustment=step)
    assert ("'owner' is read as its total" in said) == is_doubted


@pytest.mark.parametrize(
    ("weight", "fpc", "is_doubted"),
    [
        (40, 0.025, False),
        (40, 2400, False),
        (40, 0.975, True),
        (1.25, 0.2, True),
        (1500, 90, True),
        (1, 0.02, False),
        (1, 1, False),
        (4, 0.5, False),
    ],
)
def test_an_fpc_that_the_weights_contradict(data, weight, fpc, is_doubted):
    design = {"weight": "w", "strata": "stratum", "fpc": "fpc"}
    said = warned(data.assign(w=weight, fpc=fpc), design=design, variance=LINEARIZED)
    assert ("Standard errors follow `fpc`" in said) == is_doubted


def test_weights_within_psus_do_not_contradict_the_fraction_of_psus(data):
    design = DESIGN | {"fpc": "fpc"}
    assert "follow `fpc`" not in warned(data.assign(fpc=0.5), design=design)
    assert "follow `fpc`" in warned(data.assign(w=20, fpc=0.95), design=design)


def test_a_benchmark_share_with_its_se_in_points(data):
    owners = data.assign(owner=(data.x > 0).astype(int))

    def benchmark(name, estimate, se):
        return {"benchmarks": {name: {"estimate": estimate, "se": se}}}

    assert "divide it by 100" in refusal(owners, **benchmark("owner", 0.4, 1.2))
    assert "divide it by 100" in refusal(owners, **benchmark("sex", {"f": 0.5}, {"f": 0.8}))
    assert "fewer than 20" in warned(owners, **benchmark("owner", 0.4, 0.3))
    assert not warned(owners, **benchmark("owner", 0.4, 0.012))
    assert not warned(owners, **benchmark("y", 0.4, 1.2))
