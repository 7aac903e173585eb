from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import make_survey

from nrbias_cli.simulation.lohr import LohrCluster, LohrPropensity, LohrSrs
from nrbias_cli.simulation.rare_traits import RareTraits


def simulate(nrbias, *arguments):
    code, _, err = nrbias("simulate", *arguments, "--out", "out")
    assert code == 0, err
    return pd.read_csv("out/simulation.csv", keep_default_na=False, na_values=[""])


def setting(study, design, draws):
    index = study.designs.index(design)
    return pd.DataFrame(study.summarize(index, study.draw(index, range(draws), 1), 1))


def test_flores_brick_reproduces_table_3_1(project, nrbias):
    rows = simulate(nrbias, "flores-brick", "--draws", "2000")
    assert len(rows) == 25 * 5 * 2 * 2 * 3 and "<svg" in Path("out/simulation.html").read_text()
    table = rows.query("y_model == 'CZ' and response_model == 'C+Z' and domain_share == 1")
    table = table.set_index(["scheme", "statistic"]).sort_index()
    # Four Monte Carlo errors at this many draws, and their population is not ours.
    assert_allclose(table.bias["urr", "total"], [-419, -184, 401, 1058, 1335], atol=60)
    assert_allclose(table.bias["urr", "mean"] * 1e4, [515, 491, 404, 301, 248], atol=60)
    assert_allclose(table.rmse["wrr", "total"], [553, 547, 545, 587, 616], atol=60)
    at_random = rows.query("response_model in ['C', 'none']")
    assert (at_random.bias.abs() < 5 * at_random.bias_mc_se).all()


def test_the_first_order_variance_doubles_at_full_response():
    rows = (
        setting(LohrSrs(), (300, "P1", "R3"), 300)
        .query("means == 'M1' and poststrata == 6")
        .iloc[0]
    )
    assert rows.first_order_zero and 1.5 < rows.ratio_linearization < 2.8
    assert 0.7 < rows.ratio_second_order < 1.4


@pytest.mark.parametrize(
    ("study", "design"),
    [
        (LohrSrs(), (300, "P2", "R1")),
        (LohrPropensity(), (300, "normal", "R3P")),
        (LohrCluster(), ("NMAR", 0.5, 25)),
    ],
    ids=["srs", "propensity", "cluster"],
)
def test_the_mean_estimated_bias_is_the_true_one(study, design):
    rows = setting(study, design, 80)
    assert (
        rows.true_bias.any()
        and ((rows.mean_bias - rows.true_bias).abs() < 4 * rows.mean_bias_mc_se).all()
    )
    assert rows.ratio_jackknife.between(0.6, 2).all()


@pytest.mark.parametrize(
    ("name", "count"), [("lohr-srs", 162), ("lohr-propensity", 34), ("lohr-cluster", 24)]
)
def test_every_setting_has_a_row(project, nrbias, name, count):
    rows = simulate(nrbias, name, "--draws", "2", "--jobs", "2")
    assert len(rows) == count and rows.true_bias.dtype == float


def test_the_guard_stops_the_false_alarms_of_rare_traits():
    rows = setting(RareTraits(), ("unclustered", 0.95), 60).set_index("test")
    assert rows["size"]["any flag"] > 0.5 and (rows.size_guarded < 0.12).all()


def test_figures_depend_on_the_seed_and_not_on_the_workers(project, nrbias):
    study = ["configs/simulations/power.yaml", "--draws", "110"]
    one, two = (simulate(nrbias, *study, "--jobs", jobs) for jobs in (1, 2))
    assert one.equals(two) and not one.equals(simulate(nrbias, *study, "--seed", "2"))
    rows = one.set_index(["scheme", "variable"])
    assert (
        rows.power["unadjusted", "floor_area"] > 0.6 > 0.15 > rows.power["dwelling", "floor_area"]
    )
    assert (rows.size_guarded <= rows["size"]).all() and (rows.power_guarded <= rows.power).all()
    assert (rows["size"] < 0.13).all() and (rows.bias_coverage > 0.87).all()


@pytest.mark.parametrize(
    "sampling",
    [
        "{size: 150}",
        "{strata: sex, psu: cluster, size: 8}",
        "{psu: cluster, size: 20, by_size: true, units: 8}",
    ],
)
def test_each_design_s_weights_give_unbiased_totals(project, nrbias, sampling):
    population = make_survey(rows=3000)
    population.assign(cluster=np.sqrt(population.index).astype(int)).to_csv("p.csv", index=False)
    keys = "population: p.csv\nresponse: {probability: 0.7}\ntest: {variables: y, statistic: total}"
    Path("s.yaml").write_text(f"{keys}\nvariance: {{method: linearization}}\nsampling: {sampling}")
    row = simulate(nrbias, "s.yaml", "--draws", "150").iloc[0]
    assert_allclose(row.truth, population.y.sum())
    assert abs(row.bias) < 4 * row.bias_mc_se and row.estimate_coverage > 0.85


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Rural: 100", "Rural: 10000", "sampling: stratum 'Rural' has only"),
        ("logit", "probability", "not between 0 and 1"),
        ("cells: [dwelling]", "cells: [tenure]", "'tenure' is missing"),
        ("0.5 * listed_phone", "0.5 * phone", "response: households.csv has no column 'phone'"),
        ("draws", "drawz", "Did you mean 'draws'?"),
    ],
)
def test_a_study_s_faults(project, nrbias, old, new, words):
    path = Path("configs/simulations/power.yaml")
    path.write_text(path.read_text().replace(old, new))
    code, _, err = nrbias("simulate", path)
    assert code == 2 and words in err and "power.yaml:" in err
