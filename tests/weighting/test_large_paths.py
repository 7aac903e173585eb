"""What only large jobs use, forced on a small one: sparse matrices, many blocks, threads."""

import sys

import numpy as np
import pandas as pd
import pytest
from surveys import REGION_TOTALS, STATUSES, make_survey, run, spec_of

import nrbias_cli

SMALL_LIMITS = {
    "fitting.matrix._DENSE_ENTRIES": 0,
    "fitting.matrix.THREADED_LENGTH": 0,
    "design.replicates.base._TABLE_ENTRIES": 0,
    "inference.variance.replication._BLOCK_ENTRIES": 1,
    "inference.variance.replication._FEWEST_REPLICATES": 3,
    "inference.variance.linearization.WORKING_ENTRIES": 1,
    "weighting.patterns.WORKING_ENTRIES": 1,
    "common.parallel._threads": 2,
}
KEYS = {
    "response": STATUSES,
    "schemes": {
        "rake": {"method": "rake", "margins": ["area", "sex"]},
        "shadows": {"method": "calibrate", "variables": ["area", "z", "y"], "model": ["area", "x"]},
        "cluster": {"method": "calibrate", "variables": "area", "cluster": "household"},
        "supplied": {"method": "supplied", "weight": "final"},
        "propensity": {"method": "propensity", "model": ["area", "x"]},
    },
    "test": {"variables": ["area", "y"], "by": "sex"},
    "regressions": {
        "plain": {"outcome": "item", "terms": ["area", "x"]},
        "ratio": {"outcome": "item", "terms": "area", "ratio_to": "age"},
    },
    "imputations": {
        "efficient": {"outcome": "item", "terms": ["area", "x"], "efficient": True},
        "nonignorable": {"outcome": "item", "terms": ["area", "x"], "response_model": "item"},
        "ratio": {"outcome": "item", "terms": "area", "ratio_to": "age"},
    },
    "sensitivity": {"variables": "y", "proxies": ["area", "x"]},
    "representativity": {"model": "area"},
}


@pytest.mark.parametrize("method", ["jackknife", "linearization", "brr"])
def test_the_paths_of_large_jobs_change_no_figure(monkeypatch, method):
    data, rng = make_survey(rows=6000, strata=15), np.random.default_rng(2)
    data = data.assign(
        area=rng.integers(40, size=6000).astype(str),
        item=data.y.mask(rng.random(6000) < 0.3),
        final=1.5 * data.w * data.r,
    )
    expected = run(data, variance={"method": method}, **KEYS).tables
    for name, value in SMALL_LIMITS.items():
        monkeypatch.setattr(f"nrbias_cli.{name}", value)
    actual = run(data, variance={"method": method}, **KEYS).tables
    for name in ("bias", "coefficients", "imputations", "pattern_mixture", "representativity"):
        pd.testing.assert_frame_equal(actual[name], expected[name], rtol=1e-5, atol=1e-9)


def test_threads_and_runs_of_rows_change_no_table_and_no_warning(monkeypatch, tmp_path):
    data = make_survey(rows=2001)
    data["rare"] = np.where(data.index % 400, "usual", "rare")
    for name in ("x", "y", "z"):
        data[name] = (1000 * data[name]).map("{:,.1f}".format).mask(data.index % 50 == 0, "n/a")
    data.to_csv(tmp_path / "d.csv", index=False)
    spec = spec_of(
        data=str(tmp_path / "d.csv"),
        adjustment={"method": "rake", "margins": ["region", "sex"], "totals": REGION_TOTALS},
        test={"variables": ["x", "y", "z", "rare"], "by": "kind"},
    )
    expected = nrbias_cli.run(spec)
    for name, module in list(sys.modules.items()):
        if name.startswith("nrbias_cli") and hasattr(module, "THREADED_LENGTH"):
            monkeypatch.setattr(module, "THREADED_LENGTH", 0)
    monkeypatch.setattr("nrbias_cli.common.arrays._CACHE_ROWS", 300)
    monkeypatch.setattr("nrbias_cli.common.parallel._threads", 2)
    actual = nrbias_cli.run(spec)
    assert expected.warnings and actual.warnings == expected.warnings
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(actual.tables[name], table, rtol=1e-7, atol=1e-9)
