"""The forms that large jobs take give the figures of the plain ones."""

import numpy as np
import pandas as pd
import pytest
from surveys import DESIGN, LINEARIZED, REGION_TOTALS, STATUSES, make_survey, run

import nrbias_cli
from nrbias_cli.design.replicates.supplied import weights as supplied
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.variance import factored, linearization

RAKE = {"method": "rake", "margins": ["region", "sex"]}
PROPENSITY = {"method": "propensity", "model": "x"}
TRIM = {"method": "trim", "max_ratio": 1.3}
JOBS = {
    "rows": {"design": {"weight": "w"}},
    "small strata": {"design": {"weight": "w", "strata": "household"}},
    "households": {"design": {"weight": "w", "psu": "household", "fpc": "fraction"}},
    "second stage": {"design": DESIGN | {"fpc": "fraction", "second_stage": {}}},
    "fixed levels": {"adjustment": RAKE | {"margins": "county"}},
    "totals": {"adjustment": RAKE | {"totals": REGION_TOTALS}},
    "counts": {"adjustment": {"method": "weighting_class", "cells": "sex", "weighted": False}},
    "quantiles": {
        "test": {"variables": "y", "by": "county", "statistic": "median"},
        "outcomes": "z",
    },
    "continuous": {"adjustment": [PROPENSITY, TRIM], "design": {"weight": "w", "fpc": "fraction"}},
    "stages": {
        "design": {"weight": "w", "fpc": "fraction"},
        "adjustment": [RAKE | {"stage": "screened"}, PROPENSITY | {"model": "age"}],
    },
    "rates": {"response_rates": {"by": "county", "e": "overall"}, "response": STATUSES},
    "benchmarks": {"benchmarks": {"county": {"estimate": {"c1": 0.1, "c2": 0.05}}}},
}


@pytest.fixture
def counties():
    data = make_survey(rows=900)
    county = np.char.add("c", np.random.default_rng(1).integers(12, size=900).astype(str))
    lacking = data.z.where(data.index % 7 > 0)
    return data.assign(county=county, fraction=0.2, huge=1e7 + data.y, lacking=lacking)


def assert_same(actual, expected, rtol=1e-6, atol=1e-7):
    assert actual.tables.keys() == expected.tables.keys()
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(actual.tables[name], table, rtol=rtol, atol=atol, obj=name)


@pytest.mark.parametrize("low_rank", [False, True], ids=["", "low rank"])
@pytest.mark.parametrize("keys", JOBS.values(), ids=JOBS)
def test_factored_derivatives_give_the_same_tables(counties, monkeypatch, keys, low_rank):
    # Low-rank sums are added in another order, which shows in the guard of a huge total.
    variables = ["county", "y" if low_rank else "huge", "lacking"]
    test = {"variables": variables, "by": "age", "statistic": ["mean", "total"]}
    base = {"design": {"weight": "w"}, "adjustment": RAKE, "test": test, "outcomes": "county"}
    keys = base | {"variance": LINEARIZED} | keys
    plain, made = run(counties, **keys), []
    monkeypatch.setattr(linearization, "_FACTORED_ENTRIES", 0)
    monkeypatch.setattr(
        linearization, "PsuBasis", lambda *v: made.append(v) or factored.PsuBasis(*v)
    )
    if low_rank:
        monkeypatch.setattr(factored, "_CHOLESKY_ORDER", 0)
        monkeypatch.setattr(Matrix, "has_sparse_sums", lambda *_: True)
    # A fixed total's bound is the square root of rounding noise, which depends on that order too.
    assert_same(run(counties, **keys), plain, atol=1e-4 if low_rank else 1e-7)
    assert made


@pytest.mark.parametrize("kind", ["int16", "int32", "int64", "float32", "float64"])
@pytest.mark.parametrize("factors", [False, True])
def test_supplied_replicates_are_summed_by_pattern_in_any_type(
    counties, monkeypatch, tmp_path, kind, factors
):
    counties["w"], rng = 2 * counties.w.round(), np.random.default_rng(2)
    for r in range(1, 9):
        halves = rng.choice([0, 2], len(counties))
        counties[f"rep{r}"] = (halves * (1 if factors else counties.w)).astype(kind)
    counties.to_parquet(tmp_path / "data.parquet")
    replicates = {"prefix": "rep", "type": "bootstrap", "factors": factors}
    spec = {
        "data": tmp_path / "data.parquet",
        "design": {"weight": "w", "replicates": replicates},
        "response": "r",
        "where": "x > -2",
        "adjustment": RAKE | {"margins": ["region", "sex", "age"]},
        "test": {"variables": ["y", "kind", "lacking"], "by": "sex"},
    }
    monkeypatch.setattr(supplied, "_PIECE_COLUMNS", 3)
    monkeypatch.setattr(supplied, "_PIECE_ROWS", 50)
    monkeypatch.setattr(supplied, "_SORTED_BYTES", 20_000)
    summed = nrbias_cli.run(spec)
    monkeypatch.setattr(supplied.SuppliedReplicates, "condenses", lambda *_: False)
    spec.pop("data")
    floats = counties.astype({f"rep{r}": float for r in range(1, 9)})
    assert_same(summed, nrbias_cli.run(spec, floats), 1e-8)
