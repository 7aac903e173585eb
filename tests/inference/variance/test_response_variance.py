"""The variance of who responds: under a finite population correction, and by itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import LINEARIZED, REGION_TOTALS, make_survey, run, table

CLASSES = {"method": "weighting_class", "cells": "region"}
TOTAL = {"variables": "y", "statistic": "total"}


@pytest.mark.parametrize("variance", [LINEARIZED, {}, {"method": "bootstrap", "replicates": 2000}])
@pytest.mark.parametrize("fractions", [(1, 1, 1), (1, 0.5, 0.1)], ids=["census", "take-all"])
def test_fpc_keeps_the_variance_of_who_responds(variance, fractions):
    data = make_survey(rows=900)
    data["f"] = data.region.map(dict(zip(("east", "north", "west"), fractions, strict=True)))
    data["w"] = 1 / data.f
    design = {"weight": "w", "strata": "region", "fpc": "f"}
    keys = {"design": design, "adjustment": CLASSES, "test": TOTAL, "variance": variance}
    tables = run(data, outcomes="y", **keys).tables
    cells = data.groupby("region").agg(size=("w", "sum"), n=("r", "size"), r=("r", "sum"))
    terms = cells["size"] ** 2 * data[data.r == 1].groupby("region").y.var()
    assert_allclose(
        tables["estimates"].se.iloc[-1] ** 2, terms @ (1 / cells.r - 1 / cells["size"]), rtol=0.06
    )
    assert_allclose(tables["bias"].se.iloc[-1] ** 2, terms @ (1 / cells.r - 1 / cells.n), rtol=0.06)


def test_a_census_tests_response_as_a_sample_of_the_same_rows_would(data):
    keys = {
        "adjustment": {"method": "propensity", "model": ["x", "region"], "select": True},
        "effort": {"column": "age", "variables": "y"},
        "variance": LINEARIZED,
    }
    census, sample = (run(data.assign(f=1), design=d, **keys).tables for d in ({"fpc": "f"}, {}))
    for name in ("respondent_comparison", "early_late", "effort", "response_coefficients"):
        assert_allclose(census[name].se, sample[name].se, rtol=0.01)
    for name in ("independence", "model_selection"):
        assert_allclose(census[name].f, sample[name].f, rtol=0.01)


def test_stages_count_once(data):
    schemes = {
        "one": {"method": "weighting_class"},
        "two": [{"method": "weighting_class", "stage": "screened"}, {"method": "weighting_class"}],
    }
    tables = run(
        data.assign(f=0.5), design={"weight": "w", "fpc": "f"}, schemes=schemes, outcomes="y"
    ).tables
    w, y = data.w[data.r == 1], data.y[data.r == 1]
    residuals = w * (y - np.average(y, weights=w)) / w.sum()
    expected = (1 - w.sum() / data.w.sum()) * (residuals**2).sum()
    assert_allclose(tables["nonresponse_variance"].variance, expected)
    assert (tables["comparisons"].se == 0).all()


def test_two_stages_with_different_cells_agree_with_simulation():
    rng, data = np.random.default_rng(0), make_survey(rows=1500)
    data["y"] += 4 * (data.region == "west")
    steps = [CLASSES | {"stage": "screened"}, CLASSES | {"cells": "sex"}]
    draws = []
    for _ in range(150):
        screened = rng.random(1500) < np.where(data.region == "west", 0.4, 0.7)
        responded = screened & (rng.random(1500) < np.where(data.sex == "f", 0.9, 0.7))
        drawn = data.assign(screened=screened, r=responded)
        keys = {"adjustment": steps, "outcomes": "y", "test": {}, "variance": LINEARIZED}
        draws.append(table(drawn, "nonresponse_variance", **keys).iloc[0])
    draws = pd.DataFrame(draws)
    # The Monte Carlo error of a variance from 150 draws is 12%.
    assert_allclose(draws.variance.mean(), draws.estimate.var(), rtol=0.25)


@pytest.mark.parametrize(
    "step", [CLASSES | {"method": "poststratify"}, {"method": "rake", "margins": "region"}]
)
def test_it_is_free_of_the_scale_and_coverage_of_totals(data, step):
    sample_totals = data.groupby("region").w.sum()
    variances = [
        table(
            data,
            "nonresponse_variance",
            adjustment=step | {"totals": {"region": dict(t)}},
            outcomes="y",
        ).variance[0]
        for t in (sample_totals, 1000 * sample_totals, sample_totals / 1000)
    ]
    assert_allclose(
        variances, table(data, "nonresponse_variance", adjustment=CLASSES, outcomes="y").variance[0]
    )
    keys = {"outcomes": "y", "test": {"statistic": "total"}}
    rows = table(data, "nonresponse_variance", adjustment=step | {"totals": REGION_TOTALS}, **keys)
    expected = 0
    for region, cell in data.groupby("region"):
        w, y = cell.w * cell.r, cell.y
        residuals = REGION_TOTALS["region"][region] * w / w.sum() * (y - np.average(y, weights=w))
        expected += (1 - w.sum() / cell.w.sum()) * (residuals**2).sum()
    assert_allclose(rows.variance[0], expected)
