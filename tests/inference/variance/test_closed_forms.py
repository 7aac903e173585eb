"""Variances written out plainly, beyond those of tests/inference/bias/test_as_printed.py."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, special
from surveys import LINEARIZED, STATUSES, between_psus, jackknife, table

TOTAL = {"variables": "y", "statistic": "total"}


def propensities(data, w):
    x = np.column_stack([np.ones(len(data)), data.x, data.region == "north", data.region == "west"])

    def score(b):
        return x.T @ (w * (data.r - special.expit(x @ b)))

    return x, special.expit(x @ optimize.root(score, np.zeros(4), tol=1e-14).x)


def test_linearization_after_propensity_weighting_is_theorem_5(data):
    x, p = propensities(data, data.w)
    w, r, y = data.w.to_numpy(), data.r.to_numpy(), data.y.to_numpy()
    c = np.linalg.inv(x.T @ (x * (w * p * (1 - p))[:, None]))
    slope = (r * y * w * (1 - p) / p) @ x @ c
    scores = w * (r * y / p - y) - w * (r - p) * (x @ slope)
    step = {"method": "propensity", "model": ["x", "region"]}
    row = table(data, adjustment=step, variance=LINEARIZED, test=TOTAL).iloc[0]
    assert_allclose([row.bias, row.se**2], [w @ (r * y / p - y), between_psus(data, scores)])


def test_jackknife_refits_a_floored_propensity_and_then_rakes(data):
    def bias(w):
        final = w * data.r / np.maximum(propensities(data, w)[1], 0.5)
        for _ in range(60):
            for margin in (data.sex, data.age):
                final = (
                    final
                    * w.groupby(margin).transform("sum")
                    / final.groupby(margin).transform("sum")
                )
        return np.average(data.y, weights=final) - np.average(data.y, weights=w)

    steps = [
        {"method": "propensity", "model": ["x", "region"], "min_propensity": 0.5},
        {"method": "rake", "margins": ["sex", "age"]},
    ]
    row = table(data, adjustment=steps).iloc[0]
    assert_allclose([row.bias, row.se**2], [bias(data.w), jackknife(data, bias)], rtol=1e-6)


def test_domain_mean_with_unknown_eligibility_and_missing_items(data):
    data.loc[::7, "y"] = np.nan

    def bias(w):
        known = w * (data.status != "U")
        spread = w.groupby(data.sex).transform("sum") / known.groupby(data.sex).transform("sum")
        reference = known * spread * (data.status != "I")
        rows = data.y.notna() & (data.region == "north")
        return np.average(data.y[rows], weights=(reference * data.r)[rows]) - np.average(
            data.y[rows], weights=reference[rows]
        )

    response = STATUSES | {"eligibility_cells": "sex"}
    rows = table(
        data, scheme="unadjusted", response=response, test={"variables": "y", "by": "region"}
    )
    row = rows.set_index("domain").loc["north"]
    assert_allclose([row.bias, row.se**2], [bias(data.w), jackknife(data, bias)])
    assert (
        row.n_missing
        == (data.y.isna() & (data.region == "north") & data.status.isin(["R", "N"])).sum()
    )
