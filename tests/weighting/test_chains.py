"""Properties that every chain of steps must have."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surveys import LINEARIZED, REGION_TOTALS, STATUSES, make_survey, study_of, table

from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.weighting.chain import Chain


def step(method, **keys):
    return {"method": method, **keys}


CLASSES = step("weighting_class", cells=["region", "sex"])
PROPENSITY = step("propensity", model=["age", "region"])
RAKE = step("rake", margins=["region", "sex"])
CHAINS = {
    "classes": [CLASSES],
    "poststratify": [step("poststratify", cells="region", totals=REGION_TOTALS)],
    "poststratify to the sample": [PROPENSITY, step("poststratify", cells="sex")],
    "poststratify to a size": [step("poststratify", cells="sex", population_size=9000)],
    "propensity": [PROPENSITY],
    "continuous propensity": [step("propensity", model=["x", "z:sex"], min_propensity=0.55)],
    "rake": [RAKE],
    "rake to some totals": [CLASSES, RAKE | {"totals": REGION_TOTALS}],
    "rake, then propensity": [RAKE, PROPENSITY],
    "classes twice": [CLASSES, step("weighting_class", cells="age")],
    "unweighted classes": [CLASSES | {"weighted": False}],
    "unweighted classes, second": [RAKE, CLASSES | {"weighted": False}],
    "merged classes": [step("weighting_class", cells=["region", "age"], min_respondents=30)],
    "unweighted propensity": [PROPENSITY | {"weighted": False}],
    "propensity classes": [step("propensity", model=["x", "region"], classes=4)],
    "refined cells": [step("propensity", model=["x", "age"], refine_cells="region")],
    "refined, unweighted": [step("propensity", model="x", refine_cells="region", weighted=False)],
    "selected terms": [step("propensity", model=["x", "kind", "region"], select=True)],
    "tree": [step("tree", variables=["x", "region", "sex"], min_respondents=30)],
    "stages": [CLASSES | {"stage": "screened"}, PROPENSITY, RAKE],
    "trim": [PROPENSITY, step("trim", max_ratio=1.3), RAKE],
    **{
        function: [step("calibrate", variables=["x", "region"], function=function)]
        for function in ("linear", "raking", "logistic", "empirical_likelihood")
    },
    "bounded": [step("calibrate", variables=["x", "sex"], function="bounded", lower=1, upper=2.5)],
    "a numeric total": [
        step("calibrate", variables=["age", "sex"], totals={"age": 28000}, population_size=11000)
    ],
    "not at random": [step("calibrate", variables="z", model="x", function="logistic")],
    "more z than x": [
        step("calibrate", variables=["z", "y", "sex"], model=["x", "sex"], function="logistic")
    ],
    "predict_from": [
        step(
            "calibrate",
            variables="sex",
            model=["x", "sex"],
            predict_from=["z", "y"],
            function="raking",
        )
    ],
    "cluster": [PROPENSITY, step("calibrate", variables=["age", "sex"], cluster="household")],
}
each_chain = pytest.mark.parametrize("steps", CHAINS.values(), ids=CHAINS)
RESPONSE = STATUSES | {"eligibility_cells": "sex"}


@each_chain
@pytest.mark.parametrize(
    "reference",
    [[], [step("rake", margins=["region", "age"], totals=REGION_TOTALS)]],
    ids=["", "adjusted reference"],
)
def test_derivatives_agree_with_finite_differences(data, steps, reference):
    keys = {"adjustment": steps, "sample_adjustment": reference, "response": RESPONSE}
    study = study_of(data, variance=LINEARIZED, **keys)
    survey, chain = study.survey, study.schemes["adjusted"]
    y = data[["y", "z"]].to_numpy().T
    derivative = study.estimator.total(chain, Matrix.of(y)).spread

    rows, h = Chain(survey, chain.scheme, per_row=True), 1e-4
    shifts = survey.psus.of_row.spread(np.eye(survey.psus.count))
    m = np.vstack([1 + h * shifts, 1 - h * shifts])
    run = rows.run(m * survey.weight, lambda: m, range(len(m)))
    up, down = np.split(run.weights[-1] @ y.T, 2)
    assert_allclose(
        derivative, ((up - down) / (2 * h)).T, rtol=1e-5, atol=1e-6 * abs(derivative).max()
    )
    for index, result in enumerate(run.results):
        if result.coefficients is not None:
            up, down = np.split(result.coefficients, 2)
            expected = ((up - down) / (2 * h)).T
            assert_allclose(study.estimator.coefficients(chain, index).spread, expected, atol=1e-6)


@each_chain
@pytest.mark.parametrize("method", ["jackknife", "linearization"])
def test_patterns_give_what_rows_give(steps, method):
    data = make_survey(rows=900, psus=3)
    study = study_of(data, adjustment=steps, response=RESPONSE, variance={"method": method})
    patterns = study.schemes["adjusted"]
    rows = Chain(study.survey, patterns.scheme, per_row=True)
    matrix, domains = (
        Matrix.of(data[["y", "z"]].to_numpy().T),
        [None, np.flatnonzero(data.kind == "a")],
    )
    found = [
        list(study.estimator.totals(c, [0, c.last], matrix, domains)) for c in (patterns, rows)
    ]
    for ours, theirs in zip(*map(itertools.chain.from_iterable, found), strict=True):
        assert_allclose(ours.value, theirs.value, rtol=1e-9)
        assert_allclose(ours.spread, theirs.spread, atol=1e-6 * abs(theirs.spread).max())


def test_categorical_chains_do_use_patterns(data):
    assert study_of(data, adjustment=[CLASSES, RAKE]).schemes["adjusted"].units.size == 12


@each_chain
def test_results_ignore_row_order_and_labels(data, steps):
    other = data.sample(frac=1, random_state=1).assign(
        stratum=lambda d: "s" + (9 - d.stratum).astype(str),
        psu=lambda d: 7 - d.psu,
        sex=lambda d: d.sex.map({"f": "woman", "m": "man"}),
    )
    first, second = (table(d, adjustment=steps, response=RESPONSE) for d in (data, other))
    assert_allclose(first[["bias", "se"]], second[["bias", "se"]], rtol=1e-6, atol=1e-10)


@each_chain
@pytest.mark.parametrize("scale", [1e-6, 1e7])
def test_means_ignore_the_scale_of_the_weights(data, steps, scale):
    first, second = (table(data.assign(w=data.w * s), adjustment=steps) for s in (1, scale))
    assert_allclose(first[["bias", "se"]], second[["bias", "se"]], rtol=1e-6, atol=1e-10)
