"""Response rates, independence, benchmarks, effort, sensitivity and representativity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from surveys import LINEARIZED, STATUSES, jackknife, make_survey, refusal, run, spec_of, table

from nrbias_cli.job.pipeline import analyse
from nrbias_cli.report.sections import benchmarks
from nrbias_cli.spec.load import load_job

FAY = {"method": "brr", "rho": 0.9999}
CLASSES = {"method": "weighting_class", "cells": "region"}


def mean(data, weights, name="y"):
    return np.average(data[name], weights=weights)


@pytest.mark.parametrize(("e", "share"), [("subgroup", 0.8), ("overall", 0.9), (0.5, 0.5)])
def test_aapor_rates_by_hand(e, share):
    data = pd.DataFrame(
        {"status": list("RRRRPPNNIIUUUU" + "RRRRRNNNNN"), "g": ["a"] * 14 + ["b"] * 10}
    )
    keys = {"response": STATUSES | {"partial": "P"}, "response_rates": {"by": "g", "e": e}}
    row = table(data, "response_rates", design={}, test={}, **keys).query("domain == 'a'").iloc[0]
    bottoms = np.repeat([12, 8 + 4 * share, 8], 2)
    assert_allclose(
        row[[f"rr{i}" for i in range(1, 7)]].astype(float), np.array([4, 6] * 3) / bottoms
    )
    assert (row.respondents, row.partials, row.unknown) == (4, 2, 4)


def test_the_standard_error_of_a_rate(data):
    def rr3(w):
        r, n, i, u = (w[data.status == code].sum() for code in "RNIU")
        return r / (r + n + u * (r + n) / (r + n + i))

    rows = [
        table(data, "response_rates", response=STATUSES, variance=v) for v in ({}, LINEARIZED, FAY)
    ]
    assert_allclose(rows[0].rr3_se[0] ** 2, jackknife(data, rr3))
    assert_allclose(rows[1].rr3_se, rows[2].rr3_se, rtol=1e-4)


def test_rates_by_stage_multiply_to_the_whole(data):
    rates = table(
        data, "response_rates", adjustment=[CLASSES | {"stage": "screened"}, CLASSES]
    ).query("weights == 'base'")
    assert rates.domain.tolist() == ["", "screened", "final response, after screened"]
    assert_allclose(rates.rr1.iloc[0], rates.rr1.iloc[1:].prod())


def test_rao_scott_tests_are_pearson_s_in_a_simple_random_sample():
    data = make_survey(rows=6000)
    shares = {"a": 0.35, "b": 0.33, "c": 0.32}
    tables = run(data, design={}, benchmarks={"kind": {"estimate": shares}}).tables
    pearson = stats.chi2_contingency(pd.crosstab(data.r, data.kind))
    row = tables["independence"].iloc[0]
    assert_allclose(row.chi2, pearson.statistic)
    assert_allclose([row.p_value, row.df1], [pearson.pvalue, 2], rtol=0.02)
    counts = data.kind[data.r == 1].value_counts().sort_index()
    pearson, row = (
        stats.chisquare(counts, counts.sum() * np.array([*shares.values()])),
        tables["benchmark_fit"].iloc[0],
    )
    assert_allclose(row.chi2, pearson.statistic)
    assert_allclose(row.p_value, pearson.pvalue, rtol=0.05)


def test_respondents_against_nonrespondents(data):
    def gap(w):
        return mean(data, w * data.r) - mean(data, w * (1 - data.r))

    row = table(data, "respondent_comparison").iloc[0]
    assert_allclose([row.difference, row.se**2], [gap(data.w), jackknife(data, gap)])


def test_a_benchmark_s_error_adds_to_the_variance(data):
    benchmarks = {
        "y": {"estimate": 10.4, "se": 0.3},
        "sex": {"estimate": {"f": 0.45, "m": 0.55}, "se": 0.02},
    }
    tables = run(data, benchmarks=benchmarks).tables
    rows = tables["benchmarks"]
    assert_allclose(rows.se[0] ** 2, jackknife(data, lambda w: mean(data, w * data.r)) + 0.09)
    assert_allclose(tables["benchmark_fit"].p_value[0], rows.p_value[1])
    assert "by 100" in refusal(data, benchmarks={"sex": {"estimate": {"f": 45, "m": 55}}})
    assert "add up to 0.9" in refusal(
        data, benchmarks={"sex": {"estimate": {"f": 0.45, "m": 0.45}}}
    )


@pytest.mark.parametrize("dates", [False, True])
def test_effort_weights_again_at_each_cutoff(data, dates):
    def estimate(w, last):
        kept = w * data.r * (data.age <= last)
        return mean(
            data,
            kept
            * w.groupby(data.region).transform("sum")
            / kept.groupby(data.region).transform("sum"),
        )

    data["when"] = "2024-03-0" + data.age.astype(str) if dates else data.age
    tables = run(data, adjustment=CLASSES, effort={"column": "when", "variables": "y"}).tables
    rows = tables["effort"]
    assert_allclose(rows.estimate, [estimate(data.w, last) for last in (1, 2, 3, 4)])
    assert_allclose(rows.se[1] ** 2, jackknife(data, lambda w: estimate(w, 2) - estimate(w, 4)))
    assert rows.cutoff[1] == ("2024-03-02" if dates else "2") and np.isnan(rows.p_value[3])

    split = table(
        data, "early_late", "unadjusted", effort={"column": "when", "late_after": rows.cutoff[2]}
    ).iloc[0]
    assert_allclose(
        [split.early, split.late],
        [mean(data, data.w * data.r * rows) for rows in (data.age <= 3, data.age > 3)],
    )


@pytest.mark.parametrize("e", [{}, {"e": "overall"}, {"e": 0.3}])
def test_a_cutoff_s_response_rate_is_the_survey_s_had_it_ended_there(data, e):
    keys = {"response": STATUSES, "response_rates": e}
    keys["sample_adjustment"] = {
        "method": "poststratify",
        "cells": "sex",
        "totals": {"sex": {"f": 9000, "m": 3000}},
    }
    rows = table(data, "effort", "unadjusted", effort={"column": "age", "variables": "y"}, **keys)
    for last, rate in zip((1, 2, 3, 4), rows.response_rate, strict=True):
        ended = data.assign(status=data.status.mask((data.r == 1) & (data.age > last), "N"))
        assert_allclose(rate, table(ended, "response_rates", **keys).rr4[0])


def test_a_cutoff_at_which_the_weighting_fails_is_blank_and_says_why(data):
    data.loc[data.region == "west", "age"] += 1
    result = run(data, adjustment=CLASSES, effort={"column": "age", "variables": "y"})
    row = result.tables["effort"].iloc[0]
    assert (
        np.isnan(row.estimate) and "region = 'west'" in row.note and "blank" in result.warnings[0]
    )


def test_range_of_bias_and_tipping_point_by_hand():
    data = pd.DataFrame(
        {
            "c": list("aaaabbbb"),
            "r": [1, 1, 1, 0, 1, 1, 0, 0],
            "y": [1, 2, 6, None, 10, 20, None, None],
        }
    )
    options = {"cells": "c", "multiples": 2, "percentiles": [50, 100], "tipping": {"y": 12}}
    keys = {
        "design": {},
        "test": {},
        "variance": LINEARIZED,
        "adjustment": CLASSES | {"cells": "c"},
    }
    tables = run(data, outcomes="y", sensitivity=options, **keys).tables
    filled = [39 + 6 + 2 * 30, 39 + 2 + 2 * 10, 39 + 6 + 2 * 20]
    assert_allclose(tables["sensitivity"].assumed, np.array(filled) / 8)
    assert_allclose(tables["tipping_points"].nonrespondent_mean, (12 * 8 - 39) / 3)


@pytest.mark.parametrize(("name", "mix"), [("0", (1, 0)), ("1", (2**0.5, 1)), ("inf", (0, 1))])
def test_the_pattern_mixture_estimate_with_the_right_lambda_finds_the_truth(name, mix):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    y = x + rng.normal(size=len(x))
    r = rng.random(len(x)) < special.expit(0.3 + 0.4 * (mix[0] * x + mix[1] * y))
    data = pd.DataFrame({"x": x, "y": np.where(r, y, np.nan), "r": r})
    rows = table(
        data, "pattern_mixture", design={}, test={}, outcomes="y", sensitivity={"proxies": "x"}
    )
    errors = (rows.set_index("lambda").estimate - y.mean()).abs()
    assert errors[name] < 0.025 and errors.drop(name).min() > 0.05


def test_linearized_errors_of_mixtures_and_indicators_are_the_limit_of_fay_s(data):
    keys = {
        "derive": {"high": "y > 11"},
        "sensitivity": {"proxies": ["x", "sex"], "variables": ["y", "high"]},
        "representativity": {"model": ["x", "region"]},
    }
    linear, fay = (
        run(data, response=STATUSES, variance=v, **keys).tables for v in (LINEARIZED, FAY)
    )
    for name in ("pattern_mixture", "representativity"):
        assert_allclose(linear[name][["estimate", "se"]], fay[name][["estimate", "se"]], rtol=1e-3)


def test_r_indicators_by_hand(data):
    def rates(*by):
        groups = [data[name] for name in by]
        return (data.w * data.r).groupby(groups).transform("sum") / data.w.groupby(
            groups
        ).transform("sum")

    def sd(values):
        return np.sqrt(np.average(values**2, weights=data.w))

    p, overall = rates("region", "sex"), mean(data, data.w, "r")
    tables = run(data, representativity={"model": "region:sex"}).tables
    indicators = tables["representativity"].set_index("indicator").estimate
    assert_allclose(
        indicators[["r_indicator", "cv"]], [1 - 2 * sd(p - overall), sd(p - overall) / overall]
    )
    row = tables["partial_indicators"].iloc[0]
    assert_allclose(
        [row.unconditional, row.conditional], [sd(rates("region") - overall), sd(p - rates("sex"))]
    )


def test_the_adjustment_removes_the_r_indicator_s_bias():
    variances = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"g": rng.choice(list("abcdefghijklmnop"), 800)})
        data["r"] = rng.random(800) < np.where(data.g < "i", 0.5, 0.7)
        indicators = table(
            data,
            "representativity",
            design={},
            test={},
            variance=LINEARIZED,
            representativity={"model": "g"},
        )
        variances.append(((1 - indicators.estimate[:2]) / 2) ** 2)
    plain, adjusted = np.mean(variances, axis=0)
    assert plain > 0.013 and abs(adjusted - 0.01) < 0.0015


def test_selection_finds_the_terms_on_which_response_depends():
    data = make_survey(rows=4000, strata=40)
    step = {
        "method": "propensity",
        "model": ["kind", "z", "x", "sex", "region"],
        "select": {"enter": 0.01, "keep": "sex"},
    }
    tables = run(data, adjustment=step).tables
    assert tables["response_model"].term.tolist() == ["x", "sex", "region"]
    log = tables["model_selection"]
    assert log.query("action == 'added'").term.tolist() == ["x", "region"]
    plain = run(
        data, adjustment={"method": "propensity", "model": ["x", "sex"]}, variance=LINEARIZED
    )
    assert_allclose(log.f[0], plain.tables["response_model"].f[0])


def test_a_tree_finds_the_true_cells_and_keeps_its_leaves_large():
    data = make_survey(rows=6000)
    rate = np.where(data.age <= 2, 0.3, np.where(data.region == "north", 0.6, 0.9))
    data["r"] = np.random.default_rng(1).random(6000) < rate
    step = {"method": "tree", "variables": ["sex", "age", "region", "x"]}
    cells = table(data, "tree_cells", adjustment=step)
    assert cells.rule.tolist() == [
        "age <= 2",
        "age > 2 and region in [north]",
        "age > 2 and region in [east, west]",
    ]
    assert (
        table(data, "tree_cells", adjustment=step | {"min_respondents": 700}).n_respondents.min()
        >= 700
    )


def test_assumed_means_do_not_depend_on_the_scheme(data):
    keys = {"adjustment": {"method": "propensity", "model": "x"}, "outcomes": "y"}
    tables = run(data, sensitivity={"percentiles": 100, "tipping": {"y": 11}}, **keys).tables
    highest = data.y.where(data.r == 1, data.y[data.r == 1].max())
    assert_allclose(tables["sensitivity"].assumed.iloc[-1], np.average(highest, weights=data.w))
    tipped = data.y.where(data.r == 1, tables["tipping_points"].nonrespondent_mean[0])
    assert_allclose(np.average(tipped, weights=data.w), 11)


def test_effort_cuts_a_last_stage_too(data):
    first = CLASSES | {"stage": "screened"}
    fits = [
        table(data, "effort", adjustment=[first, last], effort={"column": "age"})
        for last in (CLASSES, CLASSES | {"stage": "r"})
    ]
    assert_allclose(fits[0].estimate, fits[1].estimate)


def test_an_untested_benchmark_is_not_called_agreement(data):
    results = analyse(
        load_job(spec_of(benchmarks={"two": {"estimate": 3}}), needs_data=False), data.assign(two=2)
    )
    assert list(benchmarks.findings(results)) == [
        "No trustworthy test against the benchmark can be given for two without adjustment.",
        "The mean of two is 2.00, against a benchmark of 3.00.",
    ]
    assert "by 100" in refusal(data, benchmarks={"screened": {"estimate": 40}})


@pytest.mark.parametrize("totals", [{}, {"totals": {"region": {"east": 9, "north": 1, "west": 5}}}])
def test_neither_a_right_adjustment_nor_outside_totals_count_as_bias(data, totals):
    data["y"] += 5 * (data.region == "west")
    options = {"multiples": [0.8, 1], "percentiles": [], "tipping": {"y": 12}}
    step = {"method": "poststratify", "cells": "region"} | totals
    tables = run(data, adjustment=step, outcomes="y", sensitivity=options).tables
    cells = data.groupby("region").w.sum()
    shares = pd.Series(totals["totals"]["region"]) if totals else cells
    lost = shares / shares.sum() * (1 - (data.w * data.r).groupby(data.region).sum() / cells)
    means = data[data.r == 1].groupby("region").apply(lambda d: mean(d, d.w), include_groups=False)
    assert_allclose(tables["sensitivity"].bias, [0.2 * lost @ means, 0], atol=1e-12)
    tipping = tables["tipping_points"].iloc[0]
    assert_allclose(tipping.nonrespondent_mean - tipping["shift"], lost @ means / lost.sum())


@pytest.mark.parametrize(("name", "mix"), [("0", (1, 0)), ("1", (2**0.5, 1)), ("inf", (0, 1))])
def test_the_pattern_mixture_share_with_the_right_lambda_finds_the_truth(name, mix):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    latent = x + rng.normal(size=len(x))
    r = rng.random(len(x)) < special.expit(0.3 + 0.4 * (mix[0] * x + mix[1] * latent))
    data = pd.DataFrame({"x": x, "y": np.where(r, latent > 1, np.nan), "r": r})
    keys = {"design": {}, "test": {}, "outcomes": "y", "sensitivity": {"proxies": "x"}}
    rows = table(data, "pattern_mixture", **keys)
    errors = (rows.set_index("lambda").estimate - np.mean(latent > 1)).abs()
    assert errors[name] < 0.004 and errors.drop(name).min() > 0.008


def test_a_rare_share_stays_between_0_and_1(data):
    data["rare"] = (data.x + 1.5 * np.random.default_rng(0).normal(size=600) > 3).astype(int)
    rows = table(data, "pattern_mixture", sensitivity={"proxies": "x", "variables": "rare"})
    assert (rows[["estimate", "ci_low"]] >= 0).all(axis=None)


def test_renaming_a_level_changes_no_test_and_no_choice():
    data = make_survey(rows=1500, strata=3)
    data["area"] = np.digitize(data.z, [-1.5, -0.7, 0, 0.7, 1.5]).astype(str)
    keys = {
        "categorical": "area",
        "schemes": {
            "calibrated": {"method": "calibrate", "variables": "area", "function": "logistic"},
            "selected": {
                "method": "propensity",
                "model": ["area", "sex", "area:sex"],
                "select": True,
            },
        },
        "regressions": {"m": {"outcome": "y", "terms": "area"}},
        "variance": LINEARIZED,
    }
    first, second = (run(d, **keys).tables for d in (data, data.replace({"area": {"0": "9"}})))
    assert first["model_selection"].term.equals(second["model_selection"].term)
    assert_allclose(first["model_selection"].p_value, second["model_selection"].p_value, rtol=1e-6)
    for name in ("response_model", "regression_tests"):
        assert first[name].p_value.isna().any()
        assert_allclose(first[name].p_satterthwaite, second[name].p_satterthwaite, rtol=1e-6)
