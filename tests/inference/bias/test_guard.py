"""The guard, against exact enumeration and against its definition written out plainly."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from surveys import LINEARIZED, REGION_TOTALS, make_survey, run, table

from nrbias_cli.common.arrays import Groups
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.fitting.saddlepoint import largest_p_value, saddlepoint_p_values

PATTERNS = np.array(list(itertools.product((0, 1), repeat=16)))


def saddlepoint_p_value(observed, a, p, variance):
    return saddlepoint_p_values(np.array([observed]), a[None], p, np.array([variance]))[0]


def test_sums_that_are_taken_together_get_the_tails_that_each_has_alone():
    rng = np.random.default_rng(3)
    a, p = rng.lognormal(0, 2, (7, 60)) * rng.choice([-1, 0, 1], (7, 60)), rng.uniform(0, 1, 60)
    variance = a**2 @ (p * (1 - p))
    observed = np.sqrt(variance) * [0, -3, 0.5, 2, 1, -1, 2]
    a[4], a[4, :3], variance[6] = 0, [1, 2, -1], 0
    observed[4], variance[4] = a[4].clip(0).sum() - a[4] @ p, a[4] ** 2 @ (p * (1 - p))
    alone = [saddlepoint_p_value(observed[k], a[k], p, variance[k]) for k in range(7)]
    assert_allclose(saddlepoint_p_values(observed, a, p, variance), alone, rtol=1e-9)
    assert_allclose(alone[4], min(2 * p[0] * p[1] * (1 - p[2]), 1))


def exact_tails(a, p):
    """Each value of sum a (r - p) in rising order, and the chance of it or of a larger one."""
    values = (PATTERNS - p) @ a
    order = np.argsort(values)
    chances = np.prod(np.where(PATTERNS, p, 1 - p), axis=1)[order]
    return values[order], np.cumsum(chances[::-1])[::-1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rate", [0.2, 0.5, 0.8])
def test_the_saddlepoint_follows_the_exact_tail(seed, rate):
    rng = np.random.default_rng(seed)
    a, p = rng.normal(size=16), special.expit(special.logit(rate) + rng.normal(0, 0.3, 16))
    values, tails = exact_tails(a, p)
    variance = a**2 @ (p * (1 - p))
    for level in (0.05, 0.01, 0.001):
        at = np.argmax(tails < level)
        found = saddlepoint_p_value(values[at], a, p, variance)
        # With sixteen rows the far tail falls in lumps, so p is judged by its logarithm.
        assert_allclose(np.log(found), np.log(2 * tails[at]), rtol=0.08)
        assert found == saddlepoint_p_value(-values[at], -a, p, variance)
        assert found <= largest_p_value(values[at], np.abs(a).max(), variance)


def test_at_the_edge_of_the_support_it_is_the_chance_of_that_one_outcome():
    a, p = np.array([1.0, 2, -1, 3]), np.array([0.9, 0.8, 0.3, 0.7])
    edge, variance = a @ ((a > 0) - p), a**2 @ (p * (1 - p))
    for observed in (edge, 2 * edge):
        assert_allclose(saddlepoint_p_value(observed, a, p, variance), 2 * 0.9 * 0.8 * 0.7 * 0.7)
    near = [saddlepoint_p_value(edge * (1 - gap), a, p, variance) for gap in (1e-2, 1e-5, 1e-8)]
    assert min(near) > 0.5


def test_with_many_small_rows_it_is_the_normal_tail():
    a = np.random.default_rng(0).normal(size=200_000)
    found = saddlepoint_p_value(2.5 * np.linalg.norm(a) / 2, a, np.full(len(a), 0.5), a @ a / 4)
    assert_allclose(found, 2 * stats.norm.sf(2.5), rtol=1e-3)


def test_the_exact_size_of_the_whole_test_on_a_small_sample():
    """Six of 60 rows have a trait, and all respond with the probability 0.85."""
    sizes = np.zeros(2)
    for holders, others in itertools.product(range(7), range(36, 55)):
        responded = np.r_[np.arange(6) < holders, np.arange(54) < others]
        data = pd.DataFrame({"trait": np.arange(60) < 6, "r": responded}).astype(int)
        row = table(
            data, scheme="unadjusted", design={}, test={"variables": "trait"}, variance=LINEARIZED
        ).iloc[0]
        chance = stats.binom.pmf(holders, 6, 0.85) * stats.binom.pmf(others, 54, 0.85)
        sizes += chance * (np.array([row.p_value, row.p_guarded]) < 0.05)
    plain, guarded = sizes
    assert plain > 0.1 and guarded < 0.05


def test_absorbing_a_factor_gives_the_plain_fits():
    rng = np.random.default_rng(0)
    cell, other, x = rng.integers(20, size=900), rng.integers(3, size=900), rng.normal(size=900)
    w, y, r = rng.uniform(1, 3, 900), rng.normal(size=(2, 900)), rng.random(900) < 0.6
    model = AbsorbedModel(Groups(cell, 20), Matrix([Block(other, None, 3), Block(None, x)], 900))
    columns = np.column_stack([np.eye(20)[cell], np.eye(3)[other][:, 1:], x])
    coefficients = model.gram(w).solve(model.sums(w * y))
    assert_allclose(model.predict(coefficients).T, least_squares(columns, y.T, w), atol=1e-10)
    assert_allclose(
        model.gram(r * w).squares(coefficients), model.predict(coefficients) ** 2 @ (r * w)
    )
    assert_allclose(model.fit(EXPIT, w, w * r)[0], logistic(columns, r, w), atol=1e-7)


def least_squares(x, y, w):
    return x @ np.linalg.solve((x.T * w) @ x, (x.T * w) @ y)


def logistic(x, r, w):
    fit = optimize.root(lambda b: x.T @ (w * (r - special.expit(x @ b))), np.zeros(x.shape[1]))
    return special.expit(x @ fit.x)


def guarded_by_definition(data, row, terms, final):
    """The guarded p-value and the null standard error, for one row of the bias table."""
    w, r = data.w.to_numpy(), data.r.to_numpy()
    x = pd.get_dummies(data[terms].assign(one=1), drop_first=True).to_numpy(float)
    inside = (data[row.variable].notna() & ((data.sex == row.domain) | (row.by == ""))).to_numpy()
    y = data[row.variable] == row.level if row.level else data[row.variable].fillna(0)
    z, stretch = (y * inside).to_numpy(float), 1.0
    if row.statistic == "mean":
        z = (z - row.reference * inside) / (w @ inside)
        stretch = (final @ inside / final.sum()) / (w @ inside / w.sum())
    p = logistic(x, r, w)
    a, s = w * (z - least_squares(x, z, w)) / p, row.bias * stretch
    normal = max((row.se * stretch) ** 2 - a**2 @ (r - p) ** 2, 0)
    null_se = np.sqrt(normal + a**2 @ (p * (1 - p)))
    tail = tail_by_definition(s / null_se, a / null_se, p, normal / null_se**2)
    return max(tail, row.p_value), null_se / stretch


def tail_by_definition(s, a, p, normal):
    def tilted(t):
        return special.expit(special.logit(p) + t * a)

    t = optimize.brentq(lambda t: a @ (tilted(t) - p) + normal * t - s, -60, 60)
    cumulant = np.sum(np.log(1 - p + p * np.exp(t * a)) - t * a * p) + normal * t * t / 2
    u = np.sign(t) * np.sqrt(2 * (t * s - cumulant))
    v = t * np.sqrt(a**2 @ (tilted(t) * (1 - tilted(t))) + normal)
    return 2 * stats.norm.sf(abs(u + np.log(v / u) / u))


@pytest.mark.parametrize("seed", range(20))
def test_the_search_ends_at_the_saddlepoint(monkeypatch, seed):
    monkeypatch.setattr("nrbias_cli.fitting.saddlepoint.NEGLIGIBLE_TILT", 0)
    rng = np.random.default_rng(seed)
    a, p = rng.lognormal(0, 1, 200) * rng.choice([-1, 1], 200), rng.uniform(0.3, 0.95, 200)
    a *= np.sqrt(0.8 / (a**2 @ (p * (1 - p))))
    for s in (-4, -2, 1.5, 3):
        assert_allclose(saddlepoint_p_value(s, a, p, 1), tail_by_definition(s, a, p, 0.2), 2e-4)


@pytest.mark.parametrize("variance", [LINEARIZED, {}, {"method": "brr"}])
@pytest.mark.parametrize(
    ("steps", "terms"),
    [
        ({"method": "weighting_class", "cells": "region"}, ["region"]),
        (
            {"method": "rake", "margins": ["region", "sex"], "totals": REGION_TOTALS},
            ["region", "sex"],
        ),
        (
            [
                {"method": "propensity", "model": ["z", "region"]},
                {"method": "trim", "max_ratio": 3},
            ],
            ["z", "region"],
        ),
    ],
    ids=["classes", "raking to totals", "propensity and trimming"],
)
def test_every_row_follows_the_definition(steps, terms, variance):
    data = make_survey(rows=800, strata=100)
    data["r"] = (data.r | (np.random.default_rng(1).random(800) < 0.7)).astype(int)
    data["rare"] = np.where(data.x > 1.7, "a", np.where(data.x < -1.9, "b", "c"))
    data.loc[data.rare == "a", "r"] = 1
    data["amount"] = np.exp(1.5 * data.x).mask(data.index % 9 == 0)
    test = {"variables": ["rare", "amount"], "by": "sex", "statistic": ["mean", "total"]}
    output = {"weights": "final"}
    tables = run(data, adjustment=steps, test=test, variance=variance, output=output).tables
    rows, raised = tables["bias"].query("scheme == 'adjusted'"), 0
    for row in rows.itertuples():
        p, null_se = guarded_by_definition(data, row, terms, tables["weights"].adjusted.to_numpy())
        # Rows with a negligible tilt are taken as normal, which moves a p-value a little.
        assert_allclose(row.p_guarded, p if row.p_value < 0.2 else row.p_value, rtol=0.01)
        margin = stats.t.ppf(0.95, row.df) * max(row.se, null_se)
        assert_allclose(row.bias_bound, abs(row.bias) + margin, rtol=1e-6)
        raised += row.p_guarded > 1.2 * row.p_value
    assert raised >= 2


def test_each_step_is_guarded_by_the_terms_so_far(data):
    steps = [{"method": "weighting_class", "cells": "region"}, {"method": "rake", "margins": "age"}]
    test = {"variables": "rare"}
    data["rare"] = (data.x > 1.9).astype(int)
    tables = run(data, adjustment=steps, schemes={"short": steps[0]}, test=test).tables
    first = tables["bias_by_step"].query("scheme == 'adjusted' and step == 1").iloc[0]
    short = tables["bias"].query("scheme == 'short'").iloc[0]
    assert_allclose([first.p_guarded, first.bias_bound], [short.p_guarded, short.bias_bound])


def test_a_scheme_is_guarded_alike_alone_and_beside_one_with_finer_cells():
    data = make_survey(rows=3000)
    data["rare"] = (data.x > 1.9).astype(int)
    coarse = {"method": "weighting_class", "cells": "region"}
    others = {
        "finer": {"method": "weighting_class", "cells": ["region", "age"]},
        "across": {"method": "weighting_class", "cells": "kind"},
    }
    test = {"variables": ["rare", "x"], "by": "sex", "statistic": ["mean", "total"]}
    for name, step in {"coarse": coarse, **others}.items():
        alone = table(data, scheme=name, schemes={name: step}, test=test)
        beside = table(data, scheme=name, schemes={"coarse": coarse, **others}, test=test)
        assert (alone.p_guarded > alone.p_value).any()
        assert_allclose(beside[["p_guarded", "bias_bound"]], alone[["p_guarded", "bias_bound"]])


def test_the_joint_guarded_p_is_simes_s_even_with_more_contrasts_than_df():
    data = make_survey(strata=2)
    tables = run(data, test={"variables": ["x", "y", "kind", "sex"]}).tables
    p = np.sort(tables["bias"].query("not mirror").p_guarded)
    joint = tables["joint"].iloc[-1]
    assert np.isnan(joint.p_value) and len(p) == 6
    assert_allclose(joint.p_guarded, np.min(p * 6 / np.arange(1, 7)))
