"""`nrbias compare`.

`releases` holds what releases 1.0 and 1.1 wrote for `write_job(seed=0)`, less the files that a
comparison does not read.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy import stats
from surveys import make_survey, spec_of

RELEASES = Path(__file__).parent / "releases"
X = "scheme == 'adjusted' and variable == 'x'"


def write_job(seed, slope=0.0, **keys):
    """Nine in ten respond, and all 12 holders of `rare`. Response goes with x by `slope`."""
    data, rng = make_survey(seed), np.random.default_rng(seed + 100)
    data["rare"] = (data.index % 50 == 0).astype(int)
    data["r"] = (rng.random(len(data)) < 1 / (1 + np.exp(-2.2 - slope * data.x))) * 1 | data.rare
    data["sign"] = data.sex.map({"f": "-ve", "m": "+ve"})
    data.to_csv(f"{seed}.csv", index=False)
    usual = {
        "data": f"{seed}.csv",
        "adjustment": {"method": "weighting_class", "cells": ["region"]},
        "test": {"variables": ["x", "sign", "rare", "region"]},
    }
    Path("job.yaml").write_text(yaml.safe_dump(spec_of(**usual | keys)))
    return "job.yaml"


@pytest.fixture
def store(nrbias, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(folder, seed, **keys):
        assert nrbias("test", write_job(seed, **keys), "--out", folder, "-q").code == 0

    return run


def read(path="comparison/bias_differences.csv"):
    return pd.read_csv(path, dtype={"domain": str, "baseline": str})


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_differences_and_trend_of_independent_runs(store, nrbias):
    years = [2019, 2020, 2024]
    for seed, year in enumerate(years):
        store(year, seed)
    assert nrbias("compare", *years, "--fail-on", "change").code == 0
    runs = pd.concat([read(f"{year}/bias.csv").query(X) for year in years])
    got, x = read().query(X).set_index("domain"), np.array(years) - np.mean(years)
    for domain, c in (("2024", np.array([-1, 0, 1])), ("(trend)", x / (x @ x))):
        parts = (c * runs.se) ** 2
        difference, df = c @ runs.bias, parts.sum() ** 2 / (parts**2 / runs.df).sum()
        guarded = np.linalg.norm(c * np.maximum(runs.se, runs.null_se))
        expected = [
            difference,
            parts.sum() ** 0.5,
            df,
            2 * stats.t.sf(abs(difference) / guarded, df),
        ]
        assert_allclose(got.loc[domain, ["difference", "se", "df", "p_value"]].tolist(), expected)
    rates = [read(f"{year}/response_rates.csv").rr4[0] for year in years]
    assert_allclose(read("comparison/response_differences.csv").difference[0], rates[1] - rates[0])


def test_a_change_trips_the_gate_and_is_worded_with_both_biases(store, nrbias):
    store("a", 0, slope=-2)
    store("b", 1, slope=2)
    assert nrbias("compare", "a", "b", "--quiet") == (0, "", "")
    code, out, err = nrbias("compare", "a", "b", "--fail-on", "change")
    assert code == 3 and "of the scheme adjusted" in err and max(map(len, out.splitlines())) <= 80
    assert "mean of x is +0." in (said := " ".join(out.split())) and 'in "b", against -0.' in said
    shown = json.loads(nrbias("compare", "a", "b", "--fail-on", "change", "--json").out)
    assert shown["exit_code"] == 3 and shown["flagged"][0]["variable"] == "x"
    assert "<polygon" in Path("comparison/report.html").read_text("utf-8")


def test_the_gate_ignores_a_change_that_the_weighting_removes(store, nrbias):
    keys = {"adjustment": {"method": "calibrate", "variables": ["x"]}}
    store("a", 0, slope=-1.5, **keys)
    store("b", 1, slope=1.5, **keys)
    assert nrbias("compare", "a", "b", "--fail-on", "change").code == 0
    assert set(read().query("flagged").scheme) == {"unadjusted"}


def test_the_gate_never_passes_for_want_of_a_test(store, nrbias):
    store("a", 0)
    store("b", 1, adjustment=[], schemes={"other": {"method": "weighting_class", "cells": ["sex"]}})
    assert nrbias("compare", "a", "b").code == 0
    code, _, err = nrbias("compare", "a", "b", "--fail-on", "change")
    assert code == 2 and "nothing to judge" in err


@pytest.mark.parametrize("form", ["parquet", "xlsx", "html"])
def test_every_format_is_read_alike(store, nrbias, form):
    store("a", 0)
    store("csv/b", 1)
    store("other/b", 1, output={"formats": [form]})
    nrbias("compare", "a", "csv/b", "--out", "expected")
    assert nrbias("compare", "a", "other/b").code == 0
    pd.testing.assert_frame_equal(read(), read("expected/bias_differences.csv"))


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_an_earlier_release_gets_a_null_se_for_its_rare_trait(store, nrbias, release):
    store("now", 0)
    assert nrbias("compare", RELEASES / release, "now").code == 0
    assert_allclose(read().difference, 0, atol=1e-12)
    rare = "scheme == 'adjusted' and variable == 'rare'"
    own, both = read("now/bias.csv").query(rare).iloc[0], read().query(rare).iloc[0]
    assert own.null_se > 2 * own.se
    assert 0.9 < np.sqrt(both.guarded_se**2 - own.null_se**2) / own.null_se < 1.8
    assert read().query("scheme == 'adjusted' and variable == 'region'").p_value.isna().all()


def test_estimates_that_only_some_runs_have_are_listed(store, nrbias):
    store("a", 0, test={"variables": ["x", "z"]})
    store("b", 1, test={"variables": ["x", "y"], "by": "sex"})
    assert "only some of the runs" in nrbias("compare", "a", "b").err
    got = read().query("scheme == 'adjusted'")
    assert set(got.variable) == {"x", "y", "z"} and set(got.subgroup.dropna()) == {"f", "m"}
    assert got.difference.notna().sum() == 1 and got.note.notna().sum() == len(got) - 1
    assert "Missing from" in Path("comparison/report.html").read_text("utf-8")


def test_withheld_figures_stay_withheld(store, nrbias):
    store(1, 0)
    store(2, 1, output={"min_count": 20})
    assert "withheld" in nrbias("compare", 1, 2).out
    rare = read().query("variable == 'rare'")
    assert rare.select_dtypes(float).isna().all(axis=None)
    assert set(rare.note) == {"withheld to protect confidentiality"}


def test_a_known_factor_is_left_out(store, nrbias):
    steps = [
        {"method": "weighting_class", "cells": ["region"]},
        {"method": "multiply", "by": "age"},
    ]
    store("a", 0)
    store("b", 0, adjustment=steps)
    assert "same data" in nrbias("compare", "a", "b").err
    assert_allclose(read().difference, 0, atol=1e-12)


def test_a_batch_stands_for_its_jobs_and_equal_names_get_their_parents(store, nrbias):
    store("b/results", 0)
    store("a/results", 1)
    batch = write_job(2, each={"sex": ["m", "f"]}, where="sex == '${sex}'", test={"variables": "x"})
    nrbias("test", batch, "--out", "batch")
    shutil.move("batch", "moved")
    assert nrbias("compare", "b/results", "a/results", "moved").code == 0
    got, jobs = read().query(X), list(pd.read_csv("moved/batch.csv").folder.str[6:])
    assert list(got.domain) == ["a/results", *jobs] and set(got.baseline) == {"b/results"}


def test_what_cannot_be_compared_is_refused(store, nrbias):
    store("a", 0)
    store("apart", 1, test={"variables": ["z"]})
    store("no_test", 1, test={})
    for name in ("cut", "lost", "record", "later"):
        shutil.copytree("a", name)
    Path("empty").mkdir()
    Path("cut/bias.csv").write_bytes(Path("a/bias.csv").read_bytes()[:900])
    Path("lost/bias.csv").unlink()
    Path("record/run.json").write_text("{")
    record = json.loads(Path("a/run.json").read_text())
    Path("later/run.json").write_text(json.dumps(record | {"format_version": 99}))
    causes = {
        "a": "more than once",
        "apart": "no estimate in common",
        "no_test": "no table of bias",
        "cut": "damaged",
        "lost": "cannot read",
        "record": "cannot be read",
        "later": "later release",
        "empty": "holds no results",
        "absent": "not a folder",
    }
    for name, cause in causes.items():
        code, out, err = nrbias("compare", "a", name, "--json")
        assert code == json.loads(out)["exit_code"] == 2 and cause in err, name
    assert "only one run" in nrbias("compare", "a").err
    assert not Path("comparison").exists()


def test_a_run_is_never_overwritten(store, nrbias):
    store("a", 0)
    store("b", 1, output={"formats": ["parquet"]})
    before = [contents("a"), contents("b")]
    assert [nrbias("compare", "a", "b", "--out", out).code for out in "abcc"] == [2, 2, 0, 0]
    assert [contents("a"), contents("b")] == before


def test_other_commands_do_not_import_it():
    script = "import sys, nrbias_cli.cli.main, nrbias_cli.cli.one_job; print(*sys.modules)"
    assert "nrbias_cli.stored" not in subprocess.check_output(
        [sys.executable, "-c", script], text=True
    )


def test_runs_with_earlier_stages_are_compared_by_their_overall_rates(store, nrbias):
    for name, seed, rate in (("a", 1, 0.9), ("b", 2, 0.4)):
        store(name, seed, response_rates={"earlier_stages": {"screener": rate}})
    assert nrbias("compare", "a", "b").code == 0
    assert read("comparison/response_differences.csv").difference[0] == pytest.approx(
        -0.45, abs=0.03
    )
