"""The bias test as Lohr, Riddles and Morganstein (2016) print it, held equal to the engine.

Read it beside "Tests for evaluating nonresponse bias in surveys", Survey Methodology 42(2).
Equation numbers are the paper's. `s` is the selected sample, with a row for each unit hik: its
stratum h, PSU i, poststratum c, design weight w, response indicator r, covariate x and variable y.
Each estimate is a function of the weights w, so that the jackknife can call it again.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from nrbias_cli import run

M_c = pd.Series({"east": 5000, "north": 4000, "west": 3500})
"""The poststrata's population counts."""


@pytest.fixture(params=[1, 2, 3])
def s(request):
    """A seeded sample of 600 units, in 10 strata of 2, 3 or 4 PSUs."""
    rng = np.random.default_rng(request.param)
    h, c, x = rng.integers(10, size=600), rng.choice(M_c.index, 600), rng.normal(size=600)
    i, w = rng.integers(2 + h % 3), rng.uniform(10, 30, 600)
    y = 10 + x + (c == "north") + rng.normal(size=600)
    r = rng.random(600) < special.expit(0.6 + 0.3 * x + 0.2 * (y - 10) - 0.5 * (c == "west"))
    return pd.DataFrame({"h": h, "i": i, "c": c, "w": w, "r": r.astype(int), "x": x, "y": y})


def full_sample(s, w, statistic):
    """Y_SS of (2.1). For a mean, the second term of (2.10)."""
    Y_SS = (w * s.y).sum()
    return Y_SS if statistic == "total" else Y_SS / w.sum()


def poststratified(s, w, statistic):
    """Y_PS of (2.2). For a mean, the first term of (2.10)."""
    Y_R, M_R = (w * s.r * s.y).groupby(s.c).sum(), (w * s.r).groupby(s.c).sum()
    Y_PS = (M_c * Y_R / M_R).sum()
    return Y_PS if statistic == "total" else Y_PS / M_c.sum()


def propensity_weighted(s, w, statistic):
    """The respondents' term of the estimator under (3.1), or of theta_M at the end of section 3."""
    x = np.column_stack([np.ones(len(s)), s.x, s.c == "north", s.c == "west"])

    def score(beta):
        """The left side of the pseudolikelihood score equations."""
        return x.T @ (w * (s.r - 1 / (1 + np.exp(-x @ beta))))

    beta = optimize.root(score, np.zeros(4), tol=1e-14).x
    adjusted = w * s.r * (1 + np.exp(-x @ beta))
    total = (adjusted * s.y).sum()
    return total if statistic == "total" else total / adjusted.sum()


def linearized_variance(s, statistic):
    """V_L of (2.7), after poststratification.

    The paper prints b_hi for a total only. That for a mean is the same derivative of (2.10).
    """
    M_R = (s.w * s.r).groupby(s.c).sum()
    ybar_R = (s.w * s.r * s.y).groupby(s.c).sum() / M_R
    residual = s.c.map(M_c / M_R) * s.r * (s.y - s.c.map(ybar_R))
    if statistic == "total":
        b_hik = s.w * (residual - s.y)
    else:
        b_hik = s.w * (residual / M_c.sum() - (s.y - full_sample(s, s.w, "mean")) / s.w.sum())
    variance = 0.0
    for _, b_hi in b_hik.groupby([s.h, s.i]).sum().groupby("h"):
        n_h, b_h = len(b_hi), b_hi.mean()
        variance += n_h / (n_h - 1) * ((b_hi - b_h) ** 2).sum()
    return variance


def jackknife_variance(s, adjusted, statistic):
    """V_J of (2.8). `adjusted` is the respondents' estimator, which each replicate fits again."""

    def theta(w):
        return adjusted(s, w, statistic) - full_sample(s, w, statistic)

    variance = 0.0
    for g, stratum in s.groupby("h"):
        n_g = stratum.i.nunique()
        for j in stratum.i.unique():
            w_gj = s.w * np.where(s.h != g, 1, np.where(s.i == j, 0, n_g / (n_g - 1)))  # (2.9)
            variance += (n_g - 1) / n_g * (theta(w_gj) - theta(s.w)) ** 2
    return variance


def assert_engine_agrees(s, step, method, statistic, estimate, variance):
    """Makes the test of section 2.3, and compares each figure with nrbias's `bias` table.

    The paper refers t to the normal distribution. nrbias uses Student's, on PSUs less strata.
    """
    reference = full_sample(s, s.w, statistic)
    theta, se = estimate - reference, np.sqrt(variance)  # (2.4)
    t, df = theta / se, s.groupby(["h", "i"]).ngroups - s.h.nunique()
    printed = {"estimate": estimate, "reference": reference, "bias": theta, "se": se}
    printed |= {"t": t, "df": df, "p_value": 2 * stats.t.sf(abs(t), df)}

    spec = {
        "design": {"weight": "w", "strata": "h", "psu": "i"},
        "response": "r",
        "adjustment": step,
        "variance": {"method": method},
        "test": {"variables": "y", "statistic": statistic},
    }
    row = run(spec, s).tables["bias"].set_index("scheme").loc["adjusted"]
    for name, figure in printed.items():
        assert_allclose(row[name], figure, rtol=1e-7, err_msg=name)


POSTSTRATIFY = {"method": "poststratify", "cells": "c", "totals": {"c": M_c.to_dict()}}
PROPENSITY = {"method": "propensity", "model": ["x", "c"]}


@pytest.mark.parametrize("statistic", ["total", "mean"])
def test_linearization_after_poststratification_is_equation_2_7(s, statistic):
    estimate, variance = poststratified(s, s.w, statistic), linearized_variance(s, statistic)
    assert_engine_agrees(s, POSTSTRATIFY, "linearization", statistic, estimate, variance)


@pytest.mark.parametrize("statistic", ["total", "mean"])
@pytest.mark.parametrize(
    ("step", "adjusted"), [(POSTSTRATIFY, poststratified), (PROPENSITY, propensity_weighted)]
)
def test_the_jackknife_is_equation_2_8(s, step, adjusted, statistic):
    estimate, variance = adjusted(s, s.w, statistic), jackknife_variance(s, adjusted, statistic)
    assert_engine_agrees(s, step, "jackknife", statistic, estimate, variance)
