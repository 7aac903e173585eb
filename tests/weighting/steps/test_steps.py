"""Each step's weights, by hand or by an identity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from surveys import (
    LINEARIZED,
    REGION_TOTALS,
    between_psus,
    final_weights,
    make_survey,
    refusal,
    run,
    table,
)

TINY = pd.DataFrame({"w": [2.0, 6, 4, 1, 3, 5], "r": [1, 1, 0, 1, 0, 1], "c": list("aaabbc")})
ALONE = {"design": {"weight": "w"}, "test": {}, "variance": LINEARIZED}


def calibrate(variables, **keys):
    return {"method": "calibrate", "variables": variables, **keys}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [3, 9, 0, 4, 0, 5]),
        ({"weighted": False}, [3, 9, 0, 2, 0, 5]),
        ({"min_respondents": 2}, [3, 9, 0, 1.5, 0, 7.5]),
    ],
)
def test_respondents_inherit_their_cell_s_weight(keys, expected):
    step = {"method": "weighting_class", "cells": "c", **keys}
    assert_allclose(final_weights(TINY, step, **ALONE), expected)


def test_trimming_repeats_until_no_weight_is_above_the_cap():
    steps = [{"method": "weighting_class", "cells": "c"}, {"method": "trim", "max_weight": 5.8}]
    assert_allclose(final_weights(TINY, steps, **ALONE), [9.4 * 3 / 7, 5.8, 0, 9.4 * 4 / 7, 0, 5.8])
    steps[1]["max_weight"] = 5
    assert "below the mean weight 5.25" in refusal(TINY, adjustment=steps, **ALONE)


@pytest.mark.parametrize("function", ["linear", "raking", "logistic", "empirical_likelihood"])
@pytest.mark.parametrize("variance", [LINEARIZED, {}])
def test_calibrating_to_cell_indicators_is_poststratifying(data, function, variance):
    cells = {"method": "poststratify", "cells": ["region", "sex"]}
    redundant = calibrate(["region", "region:sex", "sex"], function=function)
    first, second = (table(data, adjustment=s, variance=variance) for s in (cells, redundant))
    assert_allclose(first[["bias", "se"]], second[["bias", "se"]], rtol=1e-6)


def test_calibration_is_kott_and_liao_s_equations_2_4_and_5(data):
    w, r = data.w.to_numpy(), data.r.to_numpy()
    x, z = (np.column_stack([np.ones(len(data)), data[name]]) for name in ("x", "z"))
    g = optimize.root(lambda g: z.T @ (w * (r * (1 + np.exp(x @ g)) - 1)), [0, 0], tol=1e-13).x
    a = r * (1 + np.exp(x @ g))
    slope = w * r * np.exp(x @ g)
    b = np.linalg.solve((x.T * slope) @ z, (x.T * slope) @ data.y)
    e = data.y - z @ b

    step = calibrate("z", model="x", function="logistic")
    keys = {"variance": LINEARIZED, "test": {"statistic": "total"}, "outcomes": "y"}
    tables = run(data.assign(x=data.x.where(data.r == 1)), adjustment=step, **keys).tables
    row = tables["estimates"].iloc[-1]
    assert_allclose(
        [row.estimate, row.se**2], [w * a @ data.y, between_psus(data, w * (z @ b + a * e))]
    )
    assert_allclose(tables["response_coefficients"].estimate, -g)
    assert_allclose(
        tables["nonresponse_variance"].variance.iloc[-1], np.sum(w**2 * a * (a - 1) * e**2)
    )


def test_added_variance_agrees_across_steps_that_give_the_same_weights(data):
    schemes = {
        "classes": {"method": "weighting_class", "cells": "region"},
        "propensity": {"method": "propensity", "model": "region"},
        "calibrate": calibrate("region"),
    }
    variance = run(data, schemes=schemes, outcomes="y").tables["nonresponse_variance"].variance
    assert_allclose(variance[2:], variance[1])


def test_predict_from_calibrates_to_the_prediction(data):
    rows = data[data.r == 1]
    data["predicted"] = np.polyval(np.polyfit(rows.z, rows.x, 1), data.z)
    by_key = calibrate(["sex", "y"], model=["sex", "x"], predict_from="z", function="logistic")
    by_hand = calibrate(["sex", "predicted"], model=["sex", "x"], function="logistic")
    assert_allclose(final_weights(data, by_key), final_weights(data, by_hand))


def test_cluster_calibration_is_the_regression_on_cluster_totals(data):
    data["w"] = data.groupby("household").w.transform("first")
    sums = (
        data[data.r == 1]
        .assign(one=1)
        .groupby("household")
        .agg({"one": "sum", "x": "sum", "y": "sum", "w": "first"})
    )
    z = sums[["one", "x"]].to_numpy()
    beta = np.linalg.solve((z.T * sums.w.to_numpy()) @ z, z.T @ (sums.w * sums.y))
    expected = sums.w @ sums.y + ([data.w.sum(), data.w @ data.x] - sums.w @ z) @ beta
    assert_allclose(final_weights(data, calibrate("x", cluster="household")) @ data.y, expected)


def test_refined_cells_are_sipp_s_five_parameter_model(data):
    w, r = data.w.to_numpy(), data.r.to_numpy()
    q = (
        (data.w * r).groupby(data.region).transform("sum")
        / data.w.groupby(data.region).transform("sum")
    ).to_numpy()
    terms = np.column_stack([pd.get_dummies(data.region), data.x]).astype(float)
    u = terms @ np.linalg.solve((terms.T * w) @ terms, (terms.T * w) @ r) - q
    x = np.column_stack([np.ones(len(q)), special.logit(q), u, u**2, (q - w @ r / w.sum()) * u])
    theta = optimize.root(
        lambda t: x.T @ (w * (r - special.expit(x @ t))), np.zeros(5), tol=1e-13
    ).x
    step = {"method": "propensity", "model": "x", "refine_cells": "region"}
    assert_allclose(final_weights(data, step), w * r / special.expit(x @ theta), rtol=1e-6)


def test_propensity_classes_are_weighting_classes_of_quantiles(data):
    data["fifth"] = pd.qcut(data.x, 5, labels=False)
    classes = final_weights(data, {"method": "propensity", "model": "x", "classes": 5})
    assert_allclose(classes, final_weights(data, {"method": "weighting_class", "cells": "fifth"}))


def test_a_second_stage_may_use_what_only_the_screener_found(data):
    data["sex"] = data.sex.where(data.screened == 1)
    steps = [
        {"method": "weighting_class", "stage": "screened"},
        {"method": "weighting_class", "cells": "sex"},
    ]
    first = data.w * data.screened * data.w.sum() / (data.w @ data.screened)
    rate = (first * data.r).groupby(data.sex).transform("sum") / first.groupby(data.sex).transform(
        "sum"
    )
    assert_allclose(final_weights(data, steps), (first * data.r / rate).fillna(0))
    assert_allclose(
        final_weights(data, [steps[0], calibrate("sex")]), (first * data.r / rate).fillna(0)
    )
    assert "did not pass" in refusal(data.assign(screened=1 - data.r), adjustment=steps)


def test_poststratifying_both_sides_gives_theta_2(data):
    step = {"method": "poststratify", "cells": "region", "totals": REGION_TOTALS}
    means = [
        d.groupby("region").apply(lambda g: np.average(g.y, weights=g.w), include_groups=False)
        for d in (data[data.r == 1], data)
    ]
    row = table(
        data, sample_adjustment=step, adjustment=step, test={"variables": "y", "statistic": "total"}
    )
    assert_allclose(row.bias[0], (means[0] - means[1]) @ pd.Series(REGION_TOTALS["region"]))


def test_totals_from_a_spec_two_kinds_of_table_and_unit_records_agree(data, tmp_path):
    population = make_survey(seed=5, rows=12000)
    cells = population.groupby(["region", "sex"]).size().rename("total")
    cells.to_csv(tmp_path / "cells.csv")
    margins = {name: population[name].value_counts().to_dict() for name in ("region", "sex")}
    long = [(name, *item) for name, levels in margins.items() for item in levels.items()]
    pd.DataFrame(long, columns=["variable", "level", "total"]).to_csv(
        tmp_path / "long.csv", index=False
    )
    population.to_csv(tmp_path / "units.csv")
    forms = [
        margins,
        tmp_path / "cells.csv",
        tmp_path / "long.csv",
        {"population": tmp_path / "units.csv"},
    ]
    weights = [
        final_weights(data, {"method": "rake", "margins": ["region", "sex"], "totals": t})
        for t in forms
    ]
    assert_allclose(weights[1:], [weights[0]] * 3)
    assert_allclose(weights[0] @ (data.sex == "f"), margins["sex"]["f"])

    step = calibrate("old", totals=forms[-1])
    assert_allclose(
        final_weights(data, step, derive={"old": "age > 2"}) @ (data.age > 2),
        (population.age > 2).sum(),
    )


def test_an_unreachable_target_is_named_with_its_gap(data):
    message = refusal(data, adjustment=calibrate("region", function="bounded", lower=1, upper=1.6))
    assert "region = 'west' is out of reach" in message and "the limit is 1.6" in message


def test_too_few_or_useless_calibration_variables(data):
    assert "proxy" in refusal(data, adjustment=calibrate("z", model=["x", "y"]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"adjustment": calibrate("x", totals={"x": 25000})}, "negative weights"),
        ({"adjustment": {"method": "supplied", "weight": "w"}}, "no replicates of its own"),
        (
            {
                "adjustment": {"method": "weighting_class", "weighted": False},
                "test": {"statistic": "total"},
            },
            "can bias totals",
        ),
    ],
)
def test_warnings(data, keys, words):
    assert any(words in warning for warning in run(data, **keys).warnings)


def test_the_not_at_random_scheme_removes_a_bias_that_the_at_random_one_leaves():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        proxy = rng.normal(size=4000)
        y = proxy + rng.normal(size=4000)
        r = rng.random(4000) < special.expit(0.5 + 0.6 * y)
        data = pd.DataFrame({"proxy": proxy, "y": np.where(r, y, np.nan), "r": r})
        at_random = calibrate("proxy", function="logistic")
        schemes = {"mar": at_random, "nmar": at_random | {"model": "y"}}
        means = run(data, design={}, test={}, outcomes="y", schemes=schemes).tables["estimates"]
        errors.append(means.estimate.to_numpy() - y.mean())
    _, at_random, not_at_random = np.mean(errors, axis=0)
    assert at_random > 0.15 and abs(not_at_random) < 0.02


def test_supplied_weights_are_linearized_as_constants(data):
    data["final"] = data.w * data.r * (1.2 + 0.1 * data.age)
    step, test = {"method": "supplied", "weight": "final"}, {"variables": "y", "statistic": "total"}
    row = table(data, adjustment=step, variance=LINEARIZED, test=test).iloc[0]
    assert_allclose(row.se**2, between_psus(data, (data.final - data.w) * data.y))


@pytest.mark.parametrize("variance", [LINEARIZED, {}])
def test_calibrated_to_gives_a_finished_weight_the_errors_of_its_raking(data, variance):
    totals = REGION_TOTALS | {"sex": {"f": 6000, "m": 6500}}
    raking = {"method": "rake", "margins": ["region", "sex"], "totals": totals}
    data["final"] = final_weights(data, raking)
    finished = {"method": "supplied", "weight": "final", "calibrated_to": ["region", "sex"]}
    result = run(data, adjustment=finished, schemes={"raked": raking}, variance=variance)
    first, second = (result.tables["bias"].query(f"scheme == '{s}'") for s in ("adjusted", "raked"))
    assert_allclose(first[["se", "p_value"]], second[["se", "p_value"]], rtol=1e-6)
    assert result.warnings == []


def test_after_a_stage_only_what_it_found_takes_its_targets_from_those_who_passed(data):
    first = {"method": "weighting_class", "stage": "screened"}
    weights = final_weights(data, [first, {"method": "rake", "margins": ["region", "found"]}])
    assert_allclose(weights @ (data.region == "west"), data.w @ (data.region == "west"))
    share = np.average(data.found == "a", weights=data.w * data.screened)
    assert_allclose(weights @ (data.found == "a"), share * data.w.sum())
