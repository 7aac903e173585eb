import csv
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from surveys import ROOT

import nrbias_cli
from nrbias_cli.cli import terminal

EXAMPLE = "configs/example.yaml"


def test_the_summary_opens_with_the_answer_and_fits_80_columns(project, nrbias):
    code, out, _ = nrbias("test", EXAMPLE)
    assert code == 0 and max(map(len, out.splitlines())) <= 80
    assert (
        out.index("Bias was found after weighting")
        < out.index("(listed telephones) is")
        < out.index("65.3%")
        < out.index("Verdict")
    )
    assert Path("configs/results/example/bias.csv").exists()


@pytest.mark.parametrize("spec", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.stem)
def test_every_example_spec_runs(project, nrbias, spec):
    assert nrbias("check", spec).code == 0
    code, out, _ = nrbias("test", spec, "--out", "out")
    assert code == 0 and max(map(len, out.splitlines())) <= 80


def test_files_hold_what_python_returns(project, nrbias):
    assert nrbias(
        "test", EXAMPLE, "--out", "out", "--quiet", "--set", "output.formats=[csv, parquet]"
    ) == (0, "", "")
    expected = nrbias_cli.run(EXAMPLE).tables["bias"]
    pd.testing.assert_frame_equal(pd.read_parquet("out/bias.parquet"), expected, check_dtype=False)
    with open("out/bias.csv", newline="") as file:
        assert [float(row["se"]) for row in csv.DictReader(file)] == expected.se.tolist()
    record = json.loads(Path("out/run.json").read_text())
    assert record["format_version"] == 1 and record["variance"]["coefficients"] == [0.5] * 80
    assert len(record["inputs"][0]["sha256"]) == 64


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--fail-on", "bias"], 3),
        (["--fail-on", "bias", "--set", "test.variables=floor_area"], 0),
        (["--fail-on", "inconclusive"], 3),
        (["--fail-on", "inconclusive", "--set", "test.variables=floor_area"], 0),
        (
            ["--fail-on", "inconclusive", "--set", "test={variables: floor_area, tolerance: 0.01}"],
            3,
        ),
        (["--fail-on", "inconclusive", "--set", "test.variables=dwelling"], 3),
        (["--fail-on", "inconclusive", "--set", "test=null"], 2),
        (["--fail-on", "bias", "--set", "test={hold_out: true, variables: dwelling}"], 3),
        (["--fail-on", "bias", "--set", "test={hold_out: true, variables: floor_area}"], 0),
        (["--fail-on", "response-rate"], 3),
        (["--fail-on", "response-rate", "--set", "test.min_response_rate=0.6"], 0),
        (["--fail-on", "bias", "--set", "test=null"], 2),
    ],
)
def test_fail_on(project, nrbias, flags, code):
    assert nrbias("test", EXAMPLE, *flags).code == code


def test_json_is_all_that_standard_output_holds(project, nrbias):
    result = json.loads(nrbias("test", EXAMPLE, "--json").out)
    assert (result["flagged_before"], result["flagged_after"]) == (5, 2)


def test_bad_input_leaves_earlier_results_alone(project, nrbias):
    nrbias("test", EXAMPLE, "--out", "out")
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    code, _, err = nrbias("test", EXAMPLE, "--out", "out", "--set", "design.psu=stratum")
    assert code == 2 and "example.yaml:2: design.strata" in err and "Traceback" not in err
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before


def test_check_lists_every_problem_and_writes_nothing(project, nrbias):
    code, _, err = nrbias("check", EXAMPLE, "--set", "test.variables=[flor_area, phone]")
    assert code == 2 and err.count("Error") == 2 and "Did you mean 'floor_area'?" in err
    assert not Path("configs/results").exists()


def test_version_and_schema(nrbias):
    assert nrbias("--version").out == f"nrbias {nrbias_cli.__version__}\n"
    assert "adjustment" in json.loads(nrbias("schema").out)["properties"]


def test_the_example_s_script_makes_a_survey_whose_weighting_leaves_known_bias(project):
    runpy.run_path("sample_data/make_example.py")["write_example"](Path("sample_data"))
    bias = nrbias_cli.run(EXAMPLE).tables["bias"].query("level == ''").set_index("variable")
    truth = pd.read_csv("sample_data/truth.csv").set_index("variable")["mean"]
    after = bias.query("scheme == 'adjusted'")
    error = (after.estimate - truth[after.index]).abs() / after.estimate_se
    assert error["listed_phone"] > 3 and error["floor_area"] < 3


def test_the_recipes_data_have_the_columns_that_their_script_makes(tmp_path):
    runpy.run_path(str(ROOT / "sample_data/make_plans.py"))["write_plans"](tmp_path)
    for made in tmp_path.glob("*.csv"):
        kept = (ROOT / "sample_data" / made.name).read_text()
        # NumPy's random streams may change between its releases, so the values are not compared.
        assert made.read_text().partition("\n")[0] == kept.partition("\n")[0]


def test_demo_runs_twice_and_never_replaces_an_edited_file(project, nrbias):
    assert nrbias("demo").code == nrbias("demo").code == 0
    assert Path("nrbias-demo/results/report.html").exists()
    Path("nrbias-demo", EXAMPLE).write_text("mine")
    assert nrbias("demo").code == 2 and Path("nrbias-demo", EXAMPLE).read_text() == "mine"


@pytest.mark.parametrize("command", ["test", "check", "init", "demo", "simulate", "schema"])
def test_each_command_s_help_has_an_example(nrbias, command):
    assert f"Example: nrbias {command}" in nrbias(command, "--help").out


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_progress_bar_shows_in_a_terminal_only(project, nrbias, monkeypatch, is_terminal):
    monkeypatch.setattr(terminal, "_PATIENCE", 0)
    monkeypatch.setattr(terminal, "is_terminal", lambda stream: is_terminal)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert ("Replicates" in nrbias("test", EXAMPLE).err) == is_terminal


def test_shell_completion():
    env = os.environ | {
        "_NRBIAS_COMPLETE": "complete_bash",
        "COMP_WORDS": "nrbias si",
        "COMP_CWORD": "1",
    }
    done = subprocess.run(
        [sys.executable, "-m", "nrbias_cli"], env=env, capture_output=True, text=True
    )
    assert done.stdout.split() == ["simulate"]
