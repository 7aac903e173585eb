import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import run, table

STEPS = [
    {"method": "weighting_class", "cells": "region"},
    {"method": "calibrate", "variables": "x"},
]


def test_bias_after_a_step_is_that_of_the_chain_cut_there(data):
    tables = run(data, adjustment=STEPS, schemes={"short": STEPS[0]}).tables
    figures = ["bias", "se", "p_adjusted"]
    for step, scheme in ((1, "short"), (2, "adjusted")):
        by_step = tables["bias_by_step"].query(f"scheme == 'adjusted' and step == {step}")
        assert_allclose(by_step[figures], tables["bias"].query(f"scheme == '{scheme}'")[figures])


def test_comparing_with_the_full_sample_s_weights_is_the_bias_test(data):
    schemes = {"everyone": {"method": "weighting_class", "stage": "one"}, "chain": STEPS}
    tables = run(data.assign(one=1), schemes=schemes, outcomes=["y", "kind"]).tables
    comparison = tables["comparisons"].query("scheme == 'chain' and baseline == 'everyone'")
    bias = tables["bias"].query("scheme == 'chain'")
    assert_allclose(comparison[["difference", "se"]], bias[["bias", "se"]])
    assert_allclose(comparison.log_ratio, np.log(bias.estimate / bias.reference))


@pytest.mark.parametrize("rows", [599, 600])
def test_the_median_of_an_odd_and_of_an_even_number_of_weights(data, rows):
    data = data[:rows].assign(r=1)
    assert table(data, "weights_summary", "unadjusted")["median"].item() == data.w.median()


def test_weights_summary(data):
    row = table(data, "weights_summary", "unadjusted").iloc[0]
    w = data.w[data.r == 1]
    assert_allclose(
        [row.n, row["sum"], row.design_effect],
        [len(w), data.w.sum(), 1 + w.var(ddof=0) / w.mean() ** 2],
    )
    assert_allclose(row.max_factor, data.w.sum() / w.sum())


def test_the_console_ranks_schemes(project, nrbias):
    out = nrbias("test", "configs/calibration.yaml").out
    ranking = out[out.index("from the least bias") :]
    assert ranking.index("not_at_random") < ranking.index("unadjusted") and "1.089" in ranking


@pytest.mark.parametrize(("form", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_exported_files_have_every_row_in_every_batch(project, nrbias, monkeypatch, form, read):
    monkeypatch.setattr("nrbias_cli.analyses.weights.export._BATCH_ENTRIES", 100_000)
    output = f"output={{weights: replicates, id: id, formats: {form}}}"
    settings = ["--set", output, "--set", "outcomes=internet", "--set", "where=building_age > 15"]
    assert nrbias("test", "configs/example.yaml", "--out", "out", *settings).code == 0
    data = pd.read_csv("sample_data/households.csv").merge(read(f"out/weights.{form}"), on="id")
    weights = data.filter(regex="^adjusted")
    assert len(data) == 5569 and not weights[data.building_age <= 15].to_numpy().any()
    means = data.internet.fillna(0) @ weights / weights.sum()
    se = np.sqrt(0.5 * ((means - means["adjusted"]) ** 2).sum())
    assert_allclose(read(f"out/estimates.{form}").se.iloc[-1], se)
