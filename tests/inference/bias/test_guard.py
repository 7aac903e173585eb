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
from nrbias_cli.fitting.saddlepoint import least_deviates, saddlepoint_deviates

PATTERNS = np.array(list(itertools.product((0, 1), repeat=16)))


def saddlepoint_p_value(observed, a, p, variance, d=1):
    arrays = np.array([observed]), a[None], p, np.array([variance]), np.array([d])
    return 2 * stats.norm.sf(saddlepoint_deviates(*arrays)[0])


def test_sums_that_are_taken_together_get_the_tails_that_each_has_alone():
    rng = np.random.default_rng(3)
    a, p = rng.lognormal(0, 2, (7, 60)) * rng.choice([-1, 0, 1], (7, 60)), rng.uniform(0, 1, 60)
    variance = a**2 @ (p * (1 - p))
    observed = np.sqrt(variance) * [0, -3, 0.5, 2, 1, -1, 2]
    a[4], a[4, :3], variance[6] = 0, [1, 2, -1], 0
    observed[4], variance[4] = a[4].clip(0).sum() - a[4] @ p, a[4] ** 2 @ (p * (1 - p))
    alone = [saddlepoint_p_value(observed[k], a[k], p, variance[k]) for k in range(7)]
    together = saddlepoint_deviates(observed, a, p, variance, np.ones(7))
    assert_allclose(2 * stats.norm.sf(together), alone, rtol=1e-9)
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
        assert least_deviates(values[at], np.abs(a).max(), variance) <= stats.norm.isf(found / 2)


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


def linearized(data, row, final):
    """z, the domain's rows, and what the bias is multiplied by, for one row of the bias table."""
    w, in_domain = data.w.to_numpy(), ((data.sex == row.domain) | (row.by == "")).to_numpy()
    inside = in_domain & data[row.variable].notna().to_numpy()
    y = data[row.variable] == row.level if row.level else data[row.variable].fillna(0)
    z, stretch = (y * inside).to_numpy(float), 1.0
    if row.statistic == "mean":
        z = (z - row.reference * inside) / (w @ inside)
        stretch = (final @ inside / final.sum()) / (w @ inside / w.sum())
    return z, in_domain, stretch


def columns_of(data, terms):
    return pd.get_dummies(data[terms].assign(one=1), drop_first=True).to_numpy(float)


def cluster_effect(data, a, p, r, in_domain):
    """d, from all the pairs of rows that share a PSU."""
    psu = data.groupby(["stratum", "psu"]).ngroup().to_numpy()
    pairs, u = (psu[:, None] == psu) & ~np.eye(len(psu), dtype=bool), (r - p) / np.sqrt(p - p * p)
    rho = np.clip(u @ pairs @ u / (u**2 @ pairs.sum(axis=1)), 0, 1)
    spread = a * np.sqrt(p - p * p) * in_domain
    return max(1 + rho * (spread @ pairs @ spread) / (spread @ spread), 1)


def margin_by_definition(row, null_se, cubes, squares, stretch):
    t = stats.t.ppf(0.95, row.df)
    h = t**2 * cubes / (2 * squares) / stretch
    return h + np.sqrt(h**2 + t**2 * max(row.se, null_se / stretch) ** 2)


def guarded_by_definition(data, row, stages, final):
    """The guarded p-value and the bound. A stage is its rows, weights, response and terms."""
    z, in_domain, stretch = linearized(data, row, final)
    parts = []
    for reached, w, r, terms in stages:
        x, r, inside = columns_of(data[reached], terms), r[reached], in_domain[reached]
        p = logistic(x, r, w[reached])
        a = w[reached] * (z[reached] - least_squares(x, z[reached], w[reached])) / p
        parts.append(
            (a, p, r, inside, np.full(len(a), cluster_effect(data[reached], a, p, r, inside)))
        )
    a, p, r, inside, d = map(np.concatenate, zip(*parts, strict=True))
    squares = a**2 @ (p - p * p)
    d = (d * a**2) @ (p - p * p) / squares
    null_se = np.sqrt(max((row.se * stretch) ** 2 - d * a**2 @ (r - p) ** 2, 0) + d * squares)
    a, p, s = a[inside] / null_se, p[inside], row.bias * stretch / null_se
    deviate = deviate_by_definition(s, a, p, 1 - d * a**2 @ (p - p * p), d)
    guarded = max(2 * stats.norm.sf(deviate), row.p_value)
    if row.level:
        guarded = 2 * stats.t.sf(deviate, row.df)
    if min(row.p_value, 2 * stats.norm.sf(abs(s))) > 0.2:
        guarded = row.p_value
    cubes = d * np.abs(a * null_se) ** 3 @ ((p - p * p) * np.abs(1 - 2 * p))
    return guarded, abs(row.bias) + margin_by_definition(row, null_se, cubes, squares, stretch)


def deviate_by_definition(s, a, p, normal, d=1):
    def tilted(t):
        return special.expit(special.logit(p) + d * t * a)

    t = optimize.brentq(lambda t: a @ (tilted(t) - p) + normal * t - s, -60, 60)
    cumulant = (
        np.sum(np.log(1 - p + p * np.exp(d * t * a)) - d * t * a * p) / d + normal * t * t / 2
    )
    u = np.sign(t) * np.sqrt(2 * (t * s - cumulant))
    v = t * np.sqrt(d * a**2 @ (tilted(t) * (1 - tilted(t))) + normal)
    return abs(u + np.log(v / u) / u)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_ends_at_the_saddlepoint(monkeypatch, seed):
    monkeypatch.setattr("nrbias_cli.fitting.saddlepoint.NEGLIGIBLE_TILT", 0)
    rng = np.random.default_rng(seed)
    a, p = rng.lognormal(0, 1, 200) * rng.choice([-1, 1], 200), rng.uniform(0.3, 0.95, 200)
    a *= np.sqrt(0.8 / (a**2 @ (p * (1 - p))))
    for s in (-4, -2, 1.5, 3):
        for d in (1, 1.2):
            expected = 2 * stats.norm.sf(deviate_by_definition(s, a, p, 1 - 0.8 * d, d))
            assert_allclose(saddlepoint_p_value(s, a, p, 1, d), expected, 2e-4)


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
    data = hard_survey()
    stages = [(np.ones(len(data), bool), data.w.to_numpy(), data.r.to_numpy(), terms)]
    check_every_row(data, stages, adjustment=steps, variance=variance)


def hard_survey():
    """A rare trait, a skewed amount, and a few PSUs that refuse as a whole."""
    data = make_survey(rows=800, strata=100)
    data["r"] = (data.r | (np.random.default_rng(1).random(800) < 0.7)).astype(int)
    data["rare"] = np.where(data.x > 1.7, "a", np.where(data.x < -1.9, "b", "c"))
    data.loc[(data.stratum < 6) & (data.psu == 0), "r"] = 0
    data.loc[data.rare == "a", "r"] = 1
    return data.assign(amount=np.exp(1.5 * data.x).mask(data.index % 9 == 0))


TEST = {"variables": ["rare", "amount"], "by": "sex", "statistic": ["mean", "total"]}


def check_every_row(data, stages, **keys):
    tables = run(data, test=TEST, output={"weights": "final"}, **keys).tables
    rows = tables["bias"].query("scheme == 'adjusted'")
    for row in rows.itertuples():
        p, bound = guarded_by_definition(data, row, stages, tables["weights"].adjusted.to_numpy())
        # Rows with a negligible tilt are taken as normal, which moves a p-value a little.
        # Beyond 8 standard deviations, a bound stands for the saddlepoint.
        assert_allclose(row.p_guarded, p, rtol=0.01, atol=2 * stats.t.sf(8, row.df))
        assert_allclose(row.bias_bound, bound, rtol=1e-6)
    assert (rows.p_guarded > 1.2 * rows.p_value).sum() >= 2


def test_each_stage_has_its_own_rows_terms_and_weights():
    data = hard_survey()
    data["screened"] = (data.r | (data.index % 2)).astype(int)
    data["found"] = data.kind.where(data.screened == 1)
    cells, screened = data.groupby("region").w, data.screened.to_numpy()
    entering = (
        data.w * cells.transform("sum") / (data.w * screened).groupby(data.region).transform("sum")
    )
    stages = [
        (np.ones(len(data), bool), data.w.to_numpy(), screened, ["region"]),
        (screened == 1, entering.to_numpy(), data.r.to_numpy(), ["found"]),
    ]
    steps = [
        {"method": "weighting_class", "cells": "region", "stage": "screened"},
        {"method": "weighting_class", "cells": "found"},
    ]
    check_every_row(data, stages, adjustment=steps)


def test_a_supplied_weight_implies_the_propensities():
    data = hard_survey().assign(stratum=0, psu=np.arange(800))
    data["final"] = data.w * data.r * np.where(data.region == "west", 1.6, 1.1)
    step = {"method": "supplied", "weight": "final"}
    rows = table(data, adjustment=step, test=TEST, variance=LINEARIZED)
    w, r, final = (data[name].to_numpy() for name in ("w", "r", "final"))
    f, kinds = final / w * w.sum() / final.sum(), set()
    for row in rows.itertuples():
        z, inside, stretch = linearized(data, row, final)
        e, s, variance = z - np.average(z, weights=w), row.bias * stretch, (row.se * stretch) ** 2
        unseen = (w * e) @ (w * e) * np.average(f - 1, weights=final) - (w * e) ** 2 @ (f * (f - 1))
        expected = 2 * stats.t.sf(abs(s) / np.sqrt(variance + max(unseen, 0)), row.df)
        holders = (e**2 @ (r * inside)) * (e**2 @ inside) / (e**4 @ inside)
        if is_rare := expected < 0.2 and holders < 20:
            p = np.minimum(1 / np.where(r, f, f.max()), 1)
            a = w * e / p
            null_se = np.sqrt(max(variance - a**2 @ (r - p) ** 2, 0) + a**2 @ (p - p * p))
            a, p = a[inside] / null_se, p[inside]
            deviate = deviate_by_definition(s / null_se, a, p, 1 - a**2 @ (p - p * p))
            expected = max(expected, 2 * stats.t.sf(deviate, row.df if row.level else np.inf))
        assert_allclose(row.p_guarded, expected, rtol=0.01)
        kinds.add(is_rare)
    assert kinds == {True, False}


def test_a_reference_survey_lends_its_variance(tmp_path):
    panel, other = make_survey(rows=300), make_survey(seed=1, rows=3000, strata=4)
    panel["rare"], other["rare"] = (panel.index < 1).astype(int), (other.x > 2).astype(int)
    other.to_csv(tmp_path / "other.csv")
    reference = {"path": str(tmp_path / "other.csv"), "weight": "w", "design": {"psu": "stratum"}}
    keys = {"design": {"weight": "w"}, "response": None, "test": {"variables": "rare"}}
    row = table(panel, scheme="unadjusted", reference=reference, **keys).iloc[0]
    n = np.array([d.w.sum() ** 2 / (d.w**2).sum() for d in (panel, other)])
    v = np.array([share * (1 - share) for share in (row.estimate, row.reference)])
    null_se = np.sqrt(row.se**2 + np.sum((np.average(v, weights=n) - v) / n))
    assert row.df > 3 and row.p_value < 0.05 < row.p_guarded
    assert_allclose(row.p_guarded, 2 * stats.t.sf(abs(row.bias) / null_se, 3))


def test_a_small_group_that_refuses_is_found_among_many_tests():
    data = pd.DataFrame({"group": np.arange(1000) < 8, "r": np.arange(1000) >= 58}).astype(int)
    data["area"] = [f"area {k}" for k in np.arange(1000) % 30]
    keys = {"design": {}, "variance": LINEARIZED, "scheme": "unadjusted"}
    for guard in (True, False):
        rows = table(data, test={"variables": ["group", "area"], "guard": guard}, **keys)
        assert rows.flagged.tolist() == [guard] + [False] * 30
    assert table(data, test={"variables": "group"}, **keys).p_guarded[0] < 1e-8


def test_a_group_that_refuses_is_found_in_a_census():
    data = pd.DataFrame({"group": np.arange(500) < 8, "r": np.arange(500) >= 30}).astype(int)
    keys = {"design": {"fpc": "all"}, "test": {"variables": "group"}, "variance": LINEARIZED}
    row = table(data.assign(all=1), scheme="unadjusted", **keys).iloc[0]
    assert np.isnan(row.p_value) and row.flagged and row.p_guarded < 1e-8


def test_a_group_that_a_panel_lacks_is_found_against_exact_totals(tmp_path):
    population = pd.DataFrame({"offline": np.arange(1000) < 50}).astype(int)
    population.to_csv(tmp_path / "all.csv", index=False)
    reference = {"path": str(tmp_path / "all.csv"), "design": "none"}
    keys = {"design": {}, "response": None, "test": {"variables": "offline"}}
    panel = pd.DataFrame({"offline": np.zeros(400, int)})
    row = table(panel, scheme="unadjusted", reference=reference, **keys).iloc[0]
    assert np.isnan(row.p_value) and row.flagged
    assert_allclose(row.p_guarded, 2 * stats.t.sf(0.05 / np.sqrt(0.05 * 0.95 / 400), 399))


def test_one_outlying_nonrespondent_does_not_blow_up_a_bound():
    rng = np.random.default_rng(0)
    size = rng.normal(size=600)
    data = pd.DataFrame({"size": size, "y": rng.normal(size=600), "w": 20.0})
    data["r"] = (rng.random(600) < special.expit(1 - size)).astype(int)
    bounds = []
    for outlying in range(3, 20, 2):
        data.loc[0] = outlying, 2, 1, 0
        step = {"method": "calibrate", "variables": "size"}
        keys = {"design": {"weight": "w"}, "test": {"variables": "y"}, "variance": LINEARIZED}
        bounds.append(table(data, adjustment=step, **keys).bias_bound[0])
    assert max(bounds) < 1.2 * min(bounds)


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
