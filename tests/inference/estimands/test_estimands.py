"""Quantiles, plausible values and the intervals of shares, against their formulas written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from surveys import LINEARIZED, REGION_TOTALS, final_weights, refusal, run, said, table

CLASSES = {"method": "weighting_class", "cells": "region"}


def quantile(y, weights, p):
    order = np.argsort(y.to_numpy())
    reached = np.cumsum(np.asarray(weights)[order]) / np.sum(weights)
    return y.to_numpy()[order][np.argmax(reached >= p - 1e-12)]


@pytest.mark.parametrize("variance", [{}, LINEARIZED])
@pytest.mark.parametrize("decimals", [9, 1])
def test_woodruff_s_interval_in_each_domain(data, variance, decimals):
    data["y"] = data.y.round(decimals)
    keys = {"adjustment": CLASSES, "variance": variance}
    found = table(data, "estimates", outcomes="y", test={"statistic": "p75", "by": "sex"}, **keys)
    for row in found.itertuples():
        weights = final_weights(data, CLASSES) * data.sex.str.contains(row.domain)
        q, below = quantile(data.y, weights, 0.75), data.assign(below=data.y <= row.estimate)
        share = table(below, "estimates", outcomes="below", test={"by": "sex"}, **keys).loc[
            row.Index
        ]
        critical = stats.t.ppf(0.975, share.df)
        ends, about_share = (
            [quantile(data.y, weights, centre + sign * critical * share.se) for sign in (-1, 1)]
            for centre in (0.75, share.estimate)
        )
        expected = [q, *ends, np.ptp(about_share) / (2 * critical)]
        assert_allclose([row.estimate, row.ci_low, row.ci_high, row.se], expected)


@pytest.mark.parametrize(
    "steps", [CLASSES, CLASSES | {"method": "poststratify", "totals": REGION_TOTALS}]
)
def test_a_quantile_s_bias_is_tested_as_that_of_a_share(data, steps):
    found = table(
        data, adjustment=steps, test={"variables": ["x", "kind"], "statistic": ["median", "mean"]}
    )
    (row,) = found.query("statistic == 'median'").itertuples()
    reference, weights = quantile(data.x, data.w, 0.5), final_weights(data, steps)
    assert_allclose(
        [row.reference, row.bias], [reference, quantile(data.x, weights, 0.5) - reference]
    )
    share = table(
        data.assign(below=data.x <= reference), adjustment=steps, test={"variables": "below"}
    )
    assert_allclose(
        [row.p_value, row.p_guarded, -row.t], share[["p_value", "p_guarded", "t"]].values[0]
    )
    assert row.verdict == "biased" and 0 < row.ci_low < row.bias < row.ci_high
    assert row.standardized_bias == pytest.approx(
        row.bias / np.sqrt(np.cov(data.x, aweights=data.w, ddof=0))
    )


def test_two_schemes_quantiles_are_compared_by_a_share_too(data):
    steps = {"method": "propensity", "model": "x"}
    tables = run(data, adjustment=steps, outcomes="y", test={"statistic": "median"}).tables
    before, after = tables["estimates"].estimate
    share = table(
        data.assign(b=data.y <= before), "comparisons", adjustment=steps, outcomes="b", test={}
    )
    (row,) = tables["comparisons"].itertuples()
    assert_allclose([row.difference, row.p_value], [after - before, share.p_value[0]])


def test_a_quantile_deep_in_a_tie_is_neither_uncertain_nor_biased(data):
    data["v"] = np.select([data.x < -1, data.x > 0.8], [0, 2], 1)
    tables = run(data, outcomes="v", test={"variables": "v", "statistic": "median"}).tables
    (row,) = tables["bias"].itertuples()
    assert row.p_value < 0.01 and (row.bias, row.verdict) == (0, "small") and "tied" in row.note
    assert tables["estimates"].se[0] == 0


def test_a_fall_that_the_share_cannot_show_is_noted(data):
    data["v"] = np.where(data.index % 10 == 0, 3, np.where((data.r == 1) & (data.z > -0.3), 1, 2))
    keys = {"test": {"variables": "v", "statistic": "median"}}
    (row,) = table(data, scheme="unadjusted", **keys).itertuples()
    assert (row.bias, row.verdict) == (-1, "inconclusive") and "in classes" in row.note
    assert "for v: the quantile is lower" in said(data, **keys)


def test_a_variable_of_0_and_1_has_no_quantile(data):
    test = {"variables": ["screened", "y"], "statistic": ["mean", "median"]}
    assert list(table(data, scheme="unadjusted", test=test).variable) == ["screened", "y", "y"]


def test_statistics_that_cannot_be_had(data):
    assert "p1 to p99" in refusal(data, test={"statistic": "p100"})
    assert "nothing to estimate for 'kind'" in refusal(
        data, test={"variables": "kind", "statistic": "median"}
    )


@pytest.fixture
def scores(data):
    noise = np.random.default_rng(0).normal(size=(len(data), 3))
    values = pd.DataFrame(data[["y"]].to_numpy() + noise, columns=["a", "b", "c"])
    return data.join(values.where(data.r == 1))


def rubin(rows, value):
    between = (1 + 1 / 3) * np.var([row[value] for row in rows], axis=0, ddof=1)
    within = np.mean([row.se**2 for row in rows], axis=0)
    return np.mean([row[value] for row in rows], axis=0), np.sqrt(within + between), between


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("estimates", "estimate"),
        ("comparisons", "difference"),
        ("benchmarks", "estimate"),
        ("coefficients", "estimate"),
    ],
)
def test_plausible_values_follow_rubin_s_rule(scores, name, value):
    def figures(outcome, **keys):
        return table(
            scores,
            name,
            adjustment=CLASSES,
            outcomes=outcome,
            test={"statistic": ["mean", "total", "median"], "by": "sex"},
            benchmarks={outcome: {"estimate": 10}},
            regressions={"m": {"outcome": outcome, "terms": ["x", "sex"]}},
            **keys,
        )

    found, each = figures("score", plausible_values={"score": [*"abc"]}), list(map(figures, "abc"))
    mean, se, between = rubin(each, value)
    assert_allclose(found[[value, "se"]].T, [mean, se], atol=1e-9)
    share = between / se**2
    assert_allclose(found.df, 1 / (share**2 / 2 + (1 - share) ** 2 / 10), rtol=1e-6)


def test_one_plausible_value_never_stands_for_all(scores):
    keys = {"plausible_values": {"score": [*"abc"]}}
    for use in ({"test": {"variables": "score"}}, {"derive": {"high": "score > 9"}}):
        assert "cannot be used in" in refusal(scores, **keys, **use)
    assert "all its plausible values" in refusal(scores.assign(c=scores.y), **keys)
    result = run(scores, outcomes=["score", "z"], sensitivity={}, **keys)
    assert (
        set(result.tables["sensitivity"].variable) == {"z"} and "leaves out" in result.warnings[0]
    )


def test_a_share_s_interval_is_that_of_its_log_odds(data):
    data["rare"] = ((data.index < 4) & (data.r == 1)).astype(int)
    found = table(data, "estimates", "unadjusted", outcomes=["rare", "kind", "y"])
    shares = found[:-1]
    margin = stats.t.ppf(0.975, 10) * shares.se / (shares.estimate * (1 - shares.estimate))
    assert_allclose(shares.logit_high, special.expit(special.logit(shares.estimate) + margin))
    assert shares.ci_low[0] < 0 < shares.logit_low[0] and np.isnan(found.logit_low.iloc[-1])
