import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import (
    DESIGN,
    LINEARIZED,
    between_psus,
    make_survey,
    refusal,
    run,
    study_of,
    table,
    warned,
)

from nrbias_cli.design.replicates.brr import hadamard

CHAIN = [{"method": "propensity", "model": ["x", "region"]}, {"method": "rake", "margins": "sex"}]
EXACT = [
    {"method": "jackknife"},
    {"method": "paired_jackknife"},
    {"method": "brr"},
    {"method": "brr", "rho": 0.3},
    {"method": "grouped_jackknife", "replicates": 20},
]


def total(data, variance, **design):
    """The estimate of a plain weighted total."""
    keys = {"response": None, "outcomes": "y", "test": {"statistic": "total"}}
    return table(
        data, "estimates", "unadjusted", variance=variance, design=DESIGN | design, **keys
    ).iloc[0]


@pytest.mark.parametrize("variance", [LINEARIZED, *EXACT])
def test_methods_equal_linearization_for_a_total(data, variance):
    expected = between_psus(data, data.w * data.y)
    assert_allclose(total(data, variance).se ** 2, expected)
    assert_allclose(total(data.assign(N=8), variance, fpc="N").se ** 2, 0.75 * expected)
    assert_allclose(total(data.assign(f=0.25), variance, fpc="f").se ** 2, 0.75 * expected)


@pytest.mark.parametrize("psus", [2, 3])
def test_the_bootstrap_is_seeded_and_near_linearization(psus):
    data = make_survey(psus=psus).assign(N=12)
    variance = {"method": "bootstrap", "replicates": 3000}
    first, again, other = (total(data, variance | {"seed": s}, fpc="N").se for s in (1, 1, 2))
    assert first == again != other
    assert_allclose(first, total(data, LINEARIZED, fpc="N").se, rtol=0.05)


def test_the_grouped_jackknife_deletes_groups_of_a_large_stratum(data):
    row = total(data, {"method": "grouped_jackknife", "replicates": 7}, strata=None, psu=None)
    z, group = data.w * data.y, np.arange(600) % 7
    assert_allclose(
        row.se**2, 6 / 7 * sum((600 * z[group != g].mean() - z.sum()) ** 2 for g in range(7))
    )
    assert row.df == 6


def test_hadamard_orders():
    missing = [order for order in range(4, 132, 4) if hadamard(order) is None]
    assert missing == [52, 92, 100, 116]
    for order in set(range(4, 132, 4)) - set(missing):
        matrix = hadamard(order).astype(int)
        assert (matrix @ matrix.T == order * np.eye(order)).all()


@pytest.mark.parametrize(("strata", "count"), [(1, 2), (3, 4), (4, 8), (27, 28), (50, 56)])
def test_brr_is_fully_balanced(strata, count):
    replicates = study_of(
        make_survey(strata=strata), variance={"method": "brr"}
    ).variance.replicates
    signs = replicates.multipliers(range(count))[:, ::2] - 1
    assert replicates.count == count and not signs.sum(axis=0).any()
    assert_allclose(signs.T @ signs, count * np.eye(strata))


@pytest.mark.parametrize("variance", [LINEARIZED, *EXACT[:4]])
def test_lonely_psus(data, variance):
    data = data[(data.stratum != 9) | (data.psu == 0)]
    z, lonely = data.w * data.y, data.stratum == 9
    rest = between_psus(data[~lonely], z[~lonely])
    assert_allclose(total(data, variance, lonely_psu="certainty").se ** 2, rest)
    assert_allclose(total(data, variance, lonely_psu="adjust").se ** 2, rest + z[lonely].sum() ** 2)


def test_collapsing_joins_a_lonely_stratum_with_the_next(data):
    data = data[(data.stratum != 3) | (data.psu == 0)]
    merged = data.assign(psu=data.psu + 2 * data.stratum, stratum=data.stratum.replace(3, 4))
    row = total(data, {}, lonely_psu="collapse")
    assert_allclose([row.se**2, row.df], [between_psus(merged, data.w * data.y), 10])


def exported(data, variance, **keys):
    """The data with base replicates `w1...`, and the weights that nrbias makes from them."""
    output = {"weights": "replicates"}
    base = run(data, variance=variance, response=None, output=output, **keys).tables["weights"]
    base = base.filter(like="unadjusted_").rename(
        columns=lambda name: name.replace("unadjusted_", "w")
    )
    final = run(data, variance=variance, adjustment=CHAIN, output=output, **keys).tables["weights"]
    return pd.concat([data, base, final], axis=1)


@pytest.mark.parametrize(
    ("variance", "given", "design"),
    [
        ({"method": "jackknife"}, {"type": "jkn"}, DESIGN),
        ({"method": "jackknife"}, {"scale": 0.5}, DESIGN),
        ({"method": "jackknife"}, {"type": "jk1"}, {"weight": "w", "psu": "stratum"}),
        ({"method": "paired_jackknife"}, {"type": "jk2"}, DESIGN),
        ({"method": "brr"}, {"type": "brr"}, DESIGN),
        ({"method": "brr", "rho": 0.3}, {"type": "fay", "rho": 0.3}, DESIGN),
        ({"method": "brr", "rho": 0.5}, {"type": "sdr"}, DESIGN),
        ({"method": "bootstrap", "replicates": 12}, {"type": "bootstrap"}, DESIGN),
    ],
)
def test_exported_weights_read_back_as_supplied_ones(data, variance, given, design):
    expected = table(data, adjustment=CHAIN, variance=variance, design=design)
    wide = exported(data, variance, design=design)
    supplied = {"weight": "w", "replicates": {"prefix": "w", **given}}
    finished = {"method": "supplied", "weight": "adjusted", "replicates": {"prefix": "adjusted_"}}
    for steps in (CHAIN, finished):
        assert_allclose(table(wide, adjustment=steps, design=supplied).se, expected.se, rtol=1e-6)


def test_a_prefix_passes_over_the_weight_and_flags_and_negatives_are_legitimate(data):
    factors = np.where(np.arange(600)[:, None] % 4 == np.arange(4), -0.5, 1.5)
    wide = data.assign(
        w0=data.w, w_flag=1, **{f"w{r + 1}": data.w * factors[:, r] for r in range(4)}
    )
    row = total(
        wide, {}, weight="w0", strata=None, psu=None, replicates={"prefix": "w", "type": "sdr"}
    )
    assert_allclose([row.se**2, row.df], [np.sum(((data.w * data.y) @ (factors - 1)) ** 2), 3])
    gap = {"weight": "w0", "replicates": {"prefix": "w", "type": "sdr"}}
    assert "number 2" in refusal(wide.drop(columns="w2"), design=gap)


def test_a_supplied_step_s_replicates_must_pair_with_the_design_s(data):
    wide = exported(data, {"method": "jackknife"})
    design = {"weight": "w", "replicates": {"prefix": "w", "type": "jkn"}}
    shuffled = {"columns": [f"adjusted_{r}" for r in range(20, 0, -1)]}
    step = {"method": "supplied", "weight": "adjusted", "replicates": shuffled}
    assert "the design has none" in refusal(wide, adjustment=step)
    assert "'adjusted_20' is not 0 where 'w1' is" in refusal(wide, adjustment=step, design=design)
    part = [
        table(wide, scheme="unadjusted", design=d, where="stratum < 5").se for d in (design, DESIGN)
    ]
    assert_allclose(*part)


def test_center_and_df(data):
    variance = {"method": "bootstrap", "replicates": 9}
    totals = data.y @ exported(data, variance).filter(regex=r"^w\d")
    row = total(data, variance | {"center": "mean", "df": "inf"})
    assert_allclose(
        [row.se**2, row.ci_high - row.estimate], [totals.var(ddof=0), 1.959964 * row.se], rtol=1e-6
    )


def test_a_failed_replicate_can_be_dropped_aloud(data):
    data.loc[data.query("stratum == 2 and psu == 1 and r == 1").index[:2], "region"] = "south"
    data.loc[data.query("stratum == 5 and r == 0").index[:2], "region"] = "south"
    result = run(
        data,
        adjustment={"method": "weighting_class", "cells": "region"},
        variance={"on_failed_replicate": "drop"},
        outcomes="y",
        test={"statistic": "total"},
        output={"weights": "replicates"},
    )
    assert any("dropped 1 of 20" in warning for warning in result.warnings)
    assert result.record["variance"]["dropped_replicates"] == [6]
    kept = data.y @ result.tables["weights"].filter(regex="^adjusted").dropna(axis=1)
    expected = 0.5 * 20 / 19 * ((kept - kept["adjusted"]) ** 2).sum()
    assert_allclose(result.tables["estimates"].se.iloc[-1] ** 2, expected)


def test_a_replicate_that_one_analysis_drops_is_not_put_down_to_another(data):
    data["rare"], data["item"] = "no", np.arange(len(data)) % 2
    for item, rows in enumerate(("stratum == 2 and psu == 1", "stratum == 5")):
        chosen = data.query(f"{rows} and r == 1").groupby("psu").head(2).index
        data.loc[chosen, ["rare", "item"]] = "yes", item
    regressions = {"fit": {"outcome": "item", "terms": "rare", "family": "logistic"}}
    result = run(data, variance={"on_failed_replicate": "drop"}, regressions=regressions)
    variance = result.record["variance"]
    assert variance["dropped_replicates"] == []
    assert variance["dropped_by_analysis"] == {"regressions": [6]}
    assert any(warning.endswith("This concerns regressions.") for warning in result.warnings)


def test_the_second_order_term_is_theorem_3(data):
    sizes = {"east": 5000, "north": 4000, "west": 3000}
    expected = 0
    for region, cell in data.groupby("region"):
        p, size = cell.r.mean(), sizes[region]
        of_mean = cell.y[cell.r == 1].var() / cell.r.sum()
        expected += (2 * p - 1) / p**2 * of_mean * size * p * (12000 - size * p) / 600
    keys = {
        "adjustment": {"method": "poststratify", "cells": "region", "totals": {"region": sizes}},
        "variance": {"second_order": True},
        "test": {"variables": "y", "statistic": ["total", "mean"]},
    }
    found = table(data.assign(w=20), design={"weight": "w"}, **keys).variance_second_order
    assert_allclose(found, [expected, expected / 12000**2])
    assert "unclustered" in warned(data, **keys)
