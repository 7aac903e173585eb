"""Designs and column names as real files have them, against the same job in a plainer form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import DESIGN, LINEARIZED, final_weights, make_survey, run, said, table

FIGURES = ["bias", "se", "df"]


def test_strata_and_psus_of_several_columns(data):
    split = data.assign(area=data.stratum // 3, size=data.stratum % 3, block=data.index % 2)
    design = {"weight": "w", "strata": ["area", "size"], "psu": ["psu", "block"]}
    crossed, plain = (
        table(frame, scheme="unadjusted", design=keys)[FIGURES]
        for frame, keys in (
            (split, design),
            (split.assign(psu=2 * split.psu + split.block), DESIGN),
        )
    )
    assert_allclose(crossed, plain)


@pytest.mark.parametrize("name", ["Q2: sex", "Sex:", "a:b:c"])
def test_a_colon_in_a_column_s_name(data, name):
    def keys(sex):
        totals = {sex: {"f": 9000, "m": 8000}}
        steps = [
            {"method": "propensity", "model": [f"{sex}:kind", "z"]},
            {"method": "rake", "margins": [sex, "region"], "totals": totals},
        ]
        return {"adjustment": steps, "test": {"variables": "y", "by": sex, "hold_out": True}}

    odd, plain = run(data.rename(columns={"sex": name}), **keys(name)), run(data, **keys("sex"))
    for found in ("bias", "hold_out"):
        assert_allclose(odd.tables[found][FIGURES], plain.tables[found][FIGURES], atol=1e-9)
    assert set(odd.tables["bias"].by) == {"", name}


def test_a_cluster_that_is_the_psu_is_nested_in_its_stratum():
    data = make_survey(rows=2000, strata=40)
    data["unique"], data["number"] = 10 * data.stratum + data.psu, data.index % 30
    step = {"method": "calibrate", "variables": ["x", "sex"]}
    nested, unique = (final_weights(data, step | {"cluster": name}) for name in ("psu", "unique"))
    assert_allclose(nested, unique)
    warnings = run(data, adjustment=step | {"cluster": "number"}, variance=LINEARIZED).warnings
    assert "recur in more than one PSU" in " ".join(warnings)


@pytest.mark.parametrize("variance", [{}, LINEARIZED])
def test_a_level_in_which_everyone_responded_has_the_propensity_one(data, variance):
    data["group"] = np.where((data.r == 1) & (data.index < 9), "keen", data.sex)
    propensity, classes = (
        run(data, adjustment=step, variance=variance)
        for step in (
            {"method": "propensity", "model": "group"},
            {"method": "weighting_class", "cells": "group"},
        )
    )
    assert_allclose(propensity.tables["bias"][FIGURES], classes.tables["bias"][FIGURES], rtol=1e-5)
    assert "everybody responded in (group = 'keen')" in propensity.warnings[0]


def test_a_rate_without_base_weights_is_not_called_weighted(data):
    assert "weighted response" in said(data) and "weighted response" not in said(data, design={})


def test_check_finds_a_cell_that_empties_in_a_replicate(project, nrbias):
    rows = {"psu": [1, 1, 2, 2, 3, 3], "cell": list("ababab"), "r": [1, 1, 1, 0, 1, 0]}
    pd.DataFrame(rows | {"x": range(6)}).to_csv("d.csv", index=False)
    with open("s.yaml", "w") as spec:
        spec.write(
            "data: d.csv\ndesign: {psu: psu}\nresponse: r\ntest: {variables: x}\n"
            "adjustment: {method: weighting_class, cells: cell}\n"
        )
    checked, tested = nrbias("check", "s.yaml"), nrbias("test", "s.yaml")
    assert checked.code == tested.code == 2 and checked.err == tested.err and "PSU" in checked.err


def test_a_key_that_the_chosen_method_ignores():
    data = make_survey(rows=1200)
    warnings = run(data, design={}, variance={"center": "mean"}).warnings
    assert warnings == [
        "variance.center: it has no effect with linearization, which was chosen for this design."
    ]


def test_a_warning_that_several_schemes_give_is_said_once(data):
    step = {"method": "weighting_class", "weighted": False}
    schemes = {"one": step | {"cells": "sex"}, "two": step | {"cells": "kind"}}
    (warning,) = run(
        data.assign(w=data.w**3), schemes=schemes, test={"statistic": "total", "variables": "y"}
    ).warnings
    assert warning.startswith("schemes.one[0] and schemes.two[0]: unweighted factors")


def test_an_r_indicator_with_a_level_in_which_everyone_responded(data):
    data["group"] = np.where((data.r == 1) & (data.index < 9), "keen", data.sex)
    rates = (data.r * data.w).groupby(data.group).transform("sum") / data.groupby(
        "group"
    ).w.transform("sum")
    spread = np.sqrt(np.cov(rates, aweights=data.w, ddof=0))
    found = run(data, representativity={"model": "group"}).tables["representativity"]
    assert found.estimate[0] == pytest.approx(1 - 2 * spread, abs=1e-3)
