"""A sample and its totals, population or joined file must describe the same thing."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from surveys import final_weights, refusal, run, warned

import nrbias_cli


def by_sex(totals, **more):
    return {"method": "poststratify", "cells": "sex", "totals": totals, **more}


@pytest.mark.parametrize("where", ["z > 0", "positive", "z > 0 and not is_missing(w)"])
def test_where_cuts_the_population_too(data, tmp_path, where):
    people = pd.DataFrame({"sex": list("ffffmmmm"), "z": [1, 1, 1, -1, 1, -1, -1, -1], "n": 2000})
    people.to_csv(tmp_path / "p.csv", index=False)
    keys = {"where": where, "derive": {"positive": "z > 0"}}
    weights = final_weights(data, by_sex({"population": tmp_path / "p.csv", "weight": "n"}), **keys)
    assert_allclose(weights, final_weights(data, by_sex({"sex": {"f": 6000, "m": 2000}}), **keys))


def test_a_population_that_where_cannot_or_should_not_cut(data, tmp_path):
    share = round(data.w.sum() / 20)
    frame = pd.DataFrame({"sex": ["f", "m"] * 10, "drawn": [1, 1] + [0] * 18, "n": share})
    frame.to_csv(tmp_path / "p.csv", index=False)
    step = by_sex({"population": tmp_path / "p.csv", "weight": "n"})
    assert "p.csv cannot be cut by 'z'" in warned(data, adjustment=step, where="z > 0")
    data["drawn"] = 1
    assert "was not cut" in warned(data, adjustment=step, where="drawn == 1")
    assert_allclose(final_weights(data, step, where="drawn == 1").sum(), 20 * share)


def test_totals_that_fit_the_whole_sample_better(data):
    whole = data.groupby("sex").w.sum()
    where = "sex == 'f' or z > 0.5"
    inside = data.query(where).groupby("sex").w.sum()
    for scale in (1, 100 / whole.sum()):
        step = by_sex({"sex": (scale * whole).to_dict()})
        assert "fit the whole sample" in warned(data, adjustment=step, where=where)
    assert warned(data, adjustment=by_sex({"sex": inside.to_dict()}), where=where) == ""


def write(path, frame, labels):
    pyreadstat.write_dta(frame, str(path), variable_value_labels={"sex": labels})
    return path


def test_two_files_are_matched_by_label(data, tmp_path):
    expected = final_weights(data, by_sex({"sex": {"f": 3, "m": 1}}))
    coded = data.assign(sex=1 + (data.sex == "m"))
    sample = write(tmp_path / "s.dta", coded, {1: "Female", 2: "Male"})
    others = [
        write(tmp_path / "a.dta", pd.DataFrame({"sex": [2, 2, 2, 1]}), {1: "male", 2: "female"}),
        write(tmp_path / "b.dta", pd.DataFrame({"sex": [1, 1, 1, 2]}), {1: "Women", 2: "Men"}),
    ]
    for other in others:
        spec = {"data": sample, "design": {"weight": "w"}, "response": "r"}
        spec |= {"adjustment": by_sex({"population": other}), "output": {"weights": "final"}}
        assert_allclose(nrbias_cli.run(spec).tables["weights"].adjusted, expected)
    pay = pd.DataFrame({"sex": [1, 2], "pay": [0, 1]})
    join = {"path": write(tmp_path / "j.dta", pay, {1: "Male", 2: "Female"}), "by": "sex"}
    result = nrbias_cli.run({"data": {"path": sample, "join": join}, "outcomes": "pay"})
    assert_allclose(result.tables["estimates"].estimate[0], (data.sex == "f").mean())


def test_a_name_that_is_a_code_and_another_code_s_label(data, tmp_path):
    sample = write(tmp_path / "s.dta", data.assign(sex=1 + (data.sex == "m")), {1: "2", 2: "1"})
    spec = {"data": sample, "outcomes": "y", "adjustment": by_sex({"sex": {1: 3, 2: 1}})}
    assert "taken as the code" in " ".join(nrbias_cli.run(spec).warnings)


def test_rows_and_stages_that_are_lost_without_a_trace(data, tmp_path):
    pd.DataFrame({"stratum": range(-2, 12), "size": 1}).to_csv(tmp_path / "j.csv", index=False)
    data.to_csv(tmp_path / "s.csv", index=False)
    source = {"path": tmp_path / "s.csv", "join": {"path": tmp_path / "j.csv", "by": "stratum"}}
    assert (
        "4 rows of the 14 joined"
        in nrbias_cli.run({"data": source, "outcomes": "size"}).warnings[0]
    )
    steps = [{"method": "weighting_class", "stage": "found"}, {"method": "weighting_class"}]
    assert "adjusts for nobody" in warned(data.assign(found=1), adjustment=steps)
    text = warned(data.assign(answer=data.y.where(data.r == 1)), where="not is_missing(answer)")
    assert f"leaves out all {(data.r == 0).sum()} nonrespondents" in text


@pytest.mark.parametrize("size", [{"population_size": 9000}, {}])
@pytest.mark.parametrize("whole", [1, 100])
def test_rounded_percentages_are_rescaled(data, size, whole):
    def rake(female, male):
        totals = {"sex": {"f": female, "m": male}, "kind": {"a": 0.4, "b": 0.35, "c": 0.25}}
        totals = {k: {level: whole * n for level, n in v.items()} for k, v in totals.items()}
        return {"method": "rake", "margins": ["sex", "kind"], "totals": totals, **size}

    exact = final_weights(data, rake(51 / 99, 48 / 99))
    assert_allclose(final_weights(data, rake(0.51, 0.48)), exact)
    assert f"add up to {0.99 * whole:g}" in warned(data, adjustment=rake(0.51, 0.48))
    assert "add up differently" in refusal(data, adjustment=rake(0.5, 0.45))


def test_totals_without_base_weights(data):
    keys = {"design": {}, "adjustment": by_sex({"sex": {"f": 40_000, "m": 40_000}})}
    result = run(data, test={"variables": "age", "statistic": "total"}, **keys)
    assert "without a design.weight" in result.warnings[0] and warned(data, **keys) == ""
    assert not np.any(result.tables["bias"].query("scheme == 'adjusted'").flagged)


def labelled_files(data, tmp_path, labels):
    """The sample has 1 = Male, and the population 3,000 of its code 1 and 1,000 of its code 2."""
    sample = data[["stratum", "psu", "w", "r", "y"]].assign(sex=1.0 + (data.sex == "f"))
    people = pd.DataFrame({"sex": [1.0, 2.0], "n": [3000.0, 1000.0]})
    for frame, name, sexes in ((sample, "s", ["Male", "Female"]), (people, "p", labels)):
        path = str(tmp_path / f"{name}.sav")
        pyreadstat.write_sav(frame, path, variable_value_labels={"sex": dict(enumerate(sexes, 1))})
    totals = {"population": tmp_path / "p.sav", "weight": "n"}
    return {"data": tmp_path / "s.sav", "adjustment": by_sex(totals), "outcomes": "sex"}


@pytest.mark.parametrize("labels", [["Female", "Male"], ["1. Female", "2. Male"]])
@pytest.mark.parametrize("derive", [{}, {"sex": {"recode": "sex", "map": {1: "Male", 2: "F"}}}])
def test_labels_decide_before_a_column_is_replaced(data, tmp_path, labels, derive):
    result = nrbias_cli.run(labelled_files(data, tmp_path, labels) | {"derive": derive})
    estimates = result.tables["estimates"].query("scheme == 'adjusted' and level == 'Male'")
    assert_allclose(estimates.estimate, 0.25)


def test_files_with_no_label_in_common(data, tmp_path):
    warnings = nrbias_cli.run(labelled_files(data, tmp_path, ["Women", "Men"])).warnings
    assert "matched by code: 'Women' with 'Male'" in " ".join(warnings)


def test_a_missing_code_in_the_population(data, tmp_path):
    pd.DataFrame({"age": [1, 2, 3, 4, 9] * 2000}).to_csv(tmp_path / "p.csv", index=False)
    step = {"method": "calibrate", "variables": "age", "totals": {"population": tmp_path / "p.csv"}}
    spec = {"data": {"missing": {"age": [9]}}, "adjustment": step}
    assert "'age' in p.csv has '9'" in " ".join(nrbias_cli.run(spec, data).warnings)


def test_a_table_of_percentages(data, tmp_path):
    (tmp_path / "t.csv").write_text("sex,total\nf,51%\nm,49%\n")
    weights = final_weights(data, by_sex(tmp_path / "t.csv"))
    assert_allclose(weights[data.sex == "f"].sum(), 51)


def test_a_file_of_answers_need_not_have_the_nonrespondents(data, tmp_path):
    data = data.assign(id=data.index)
    for rows, count in ((data.r == 1, 0), ((data.r == 1) & (data.id > 5), 1)):
        data.loc[rows, ["id"]].assign(answer=data.y).to_csv(tmp_path / "a.csv", index=False)
        joined = {"join": [{"path": tmp_path / "a.csv", "by": "id"}]}
        spec = {"data": joined, "response": "r", "outcomes": "answer"}
        assert len(nrbias_cli.run(spec, data).warnings) == count
