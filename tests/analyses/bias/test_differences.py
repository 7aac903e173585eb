"""`test.compare`: groups of one sample against the first."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from surveys import (
    DESIGN,
    LINEARIZED,
    REGION_TOTALS,
    jackknife,
    make_survey,
    run,
    said,
    table,
    warned,
)

CLASSES = {"method": "weighting_class", "cells": ["region"]}


def keys(compare="sex", variables=("x",), adjustment=CLASSES, **test):
    return {
        "adjustment": adjustment,
        "test": {"variables": [*variables], "compare": [compare], **test},
    }


def differences(data, **spec):
    return table(data, "bias_differences", **spec)


def mean(values, weights):
    return np.average(values, weights=weights)


def bias_in(data, group, w):
    final = w * data.r * w.groupby(data.region).transform("sum")
    final /= (w * data.r).groupby(data.region).transform("sum")
    return mean(data.x, final * group) - mean(data.x, w * group)


def test_a_difference_and_a_trend_against_a_jackknife_written_out(data):
    data["year"] = data.age.map({1: 2011, 2: 2012, 3: 2016, 4: 2025})
    years, got = sorted(set(data.year)), differences(data, **keys("year")).set_index("domain")

    def biases(w):
        return [bias_in(data, data.year == year, w) for year in years]

    for domain, statistic in (
        ("2016", lambda w: biases(w)[2] - biases(w)[0]),
        ("(trend)", lambda w: np.polyfit(years, biases(w), 1)[0]),
    ):
        expected = [statistic(data.w), jackknife(data, statistic) ** 0.5, 10]
        assert_allclose(got.loc[domain, ["difference", "se", "df"]].tolist(), expected, rtol=1e-6)


def test_response_rates_against_a_jackknife_written_out(data):
    def difference(w):
        return mean(data.r, w * (data.sex == "m")) - mean(data.r, w * (data.sex == "f"))

    got = table(data, "response_differences", **keys()).iloc[0]
    assert_allclose([got.difference, got.se**2], [difference(data.w), jackknife(data, difference)])


@pytest.mark.parametrize("variance", [{}, LINEARIZED])
def test_a_group_s_r_indicator_is_that_of_a_job_on_its_rows(data, variance):
    model = {"representativity": {"model": ["x", "region"]}, "variance": variance}
    alone = table(data, "representativity", where="sex == 'm'", **model)[:2]
    got = table(data, "group_response", **keys(), **model).query("domain == 'm'")[1:]
    assert_allclose(got[["estimate", "se"]], alone[["estimate", "se"]], rtol=1e-6)


def test_a_group_without_nonrespondents_has_no_r_indicator(data):
    data.loc[data.sex == "m", "r"] = 1
    results = run(data, **keys(), representativity={"model": ["x"]})
    assert "R-indicators by 'sex' are left out" in " ".join(results.warnings)
    assert list(results.tables["response_differences"].p_value.notna()) == [True, False]


@pytest.mark.parametrize("design", [DESIGN, {"weight": "w"}, DESIGN | {"fpc": "f"}])
def test_linearization_is_the_limit_of_replication(design):
    data = make_survey(rows=400).assign(f=0.5)
    spec = keys("age", ["x", "kind"], statistic=["mean", "total", "median"]) | {"design": design}
    close = {"method": "brr", "rho": 0.999} if "psu" in design else {"method": "jackknife"}
    linear, replicated = (differences(data, **spec, variance=v) for v in (LINEARIZED, close))
    smooth = linear.statistic != "median"
    assert_allclose(linear.se[smooth], replicated.se[smooth], rtol=0.05)
    assert linear.p_value.notna().all()


@pytest.mark.parametrize("statistic", ["mean", "total", "median"])
def test_groups_in_separate_strata_are_independent(data, statistic):
    data["half"] = np.where(data.stratum < 3, "early", "late")
    spec = keys("half", adjustment=CLASSES | {"cells": ["half"]}, statistic=statistic)
    own, got = table(data, **spec).query("by == 'half'"), differences(data, **spec).iloc[0]
    df = (own.se**2).sum() ** 2 / (own.se**4 / own.df).sum()
    expected = [own.bias.iloc[1] - own.bias.iloc[0], np.hypot(*own.se), df]
    assert_allclose([got.difference, got.se, got.df], expected)


def test_holders_who_all_respond_raise_no_flag():
    rows, rng = np.arange(20000), np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.where(rows < 19600, "a", "b"), "rare": (rows % 20 == 0) * 1})
    data["r"] = (rng.random(20000) < 0.95) | ((data.arm == "b") & (data.rare == 1))
    spec = {"design": {}, "variance": LINEARIZED, "scheme": "unadjusted"}
    guarded, plain = (
        differences(data.astype({"r": int}), **spec, **keys("arm", ["rare"], [], guard=guard)).iloc[
            0
        ]
        for guard in (True, False)
    )
    assert plain.flagged and guarded.p_value > 0.2 and guarded.se == plain.se
    assert_allclose(plain.p_value, 2 * stats.t.sf(abs(plain.difference / plain.se), plain.df))


def test_mirrored_levels_and_the_trend_of_two_groups_are_one_test(data):
    data["arm"] = data.age % 2
    got = differences(data, **keys("arm", ["x", "sex"], correction="bonferroni"))
    assert len(got) == 6 and (~got.mirror).sum() == 2
    assert_allclose(got.p_adjusted, np.minimum(2 * got.p_value, 1))


def test_what_the_bias_test_does_not_judge_has_a_note_and_no_test(data):
    data["male_only"] = (data.sex == "m") * (data.x > 0)
    cells = CLASSES | {"cells": ["region", "sex"]}
    got = differences(data, **keys("sex", ["region", "male_only"], cells))
    assert got.p_value.isna().all() and not got.flagged.any()
    assert "fixed at zero" in got.note[0] and "same value" in got.note[3]


def test_the_gap_from_outside_totals_raises_no_flag():
    data = make_survey(rows=4000)
    data["r"] = (np.random.default_rng(1).random(4000) < 0.9) * 1
    data["v"] = data.x + 5 * (data.region == "east") * (data.sex == "m")
    totals = {"region": REGION_TOTALS["region"] | {"east": 15000}}
    rake = {"method": "rake", "margins": ["region"], "totals": totals}
    got = differences(data, **keys("sex", ["v"], rake)).iloc[0]
    assert got.p_adjusted < 0.001 and not got.flagged and "outside totals" in got.note
    assert_allclose(got.totals_gap, got.difference, rtol=0.1)


def test_a_known_factor_is_left_out(data):
    got = differences(data, **keys(adjustment=[CLASSES, {"method": "multiply", "by": "age"}]))
    assert_allclose(got.difference, differences(data, **keys()).difference)
    assert "known factor" in got.note[0]


@pytest.fixture
def opposed():
    """Women's bias in x is well below zero, and men's a little above."""
    data = make_survey(rows=4000)
    chance = 1 / (1 + np.exp(-data.x * np.where(data.sex == "f", -1.5, 0.4)))
    return data.assign(r=(np.random.default_rng(1).random(4000) < chance) * 1)


def test_the_summary_gives_both_biases(opposed):
    text = said(opposed, **keys())
    assert "the bias differs by sex in the one comparison" in text
    assert "mean of x is +0.2" in text and 'where sex is "m", against -0.5' in text


@pytest.mark.parametrize(
    "rule", [{"min_bias": 1}, {"min_standardized_bias": 1}, {"min_respondents": 1500}]
)
def test_the_conditions_for_a_flag_hold_for_a_difference(opposed, rule):
    got = differences(opposed, **keys(flag=rule)).iloc[0]
    assert got.p_adjusted < 0.001 and not got.flagged and "test.flag" in got.note


def test_one_group_is_an_omission(data):
    assert "there is only one" in warned(data, where="sex == 'f'", **keys())


def test_a_small_baseline_withholds_its_differences_and_the_trend():
    data = make_survey(rows=1200)
    data["year"] = np.where(data.index < 4, 2019, 2019 + data.age)
    keys = {"test": {"variables": "y", "compare": "year"}, "output": {"min_count": 5}}
    tables = run(data, **keys).tables
    for name in ("bias_differences", "response_differences"):
        assert tables[name].difference.isna().all()
