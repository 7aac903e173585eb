import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from nrbias_cli import NrbiasError
from nrbias_cli.batch import outcomes
from nrbias_cli.batch.tasks import find_tasks
from nrbias_cli.spec.load import load_job, safe_name


@pytest.fixture
def specs(project):
    """Six jobs: four regions, and two specs of one name. `base.yaml` is only a template."""
    files = {
        "base.yaml": "extends: ../configs/example.yaml\nwhere: region == '${region}'\n"
        "adjustment: {method: weighting_class, cells: dwelling}",
        "by.yaml": "extends: base.yaml\neach: {region: [East, North, South, West]}",
        "a/whole.yaml": "extends: ../../configs/example.yaml",
        "b/whole.yaml": "extends: ../../configs/propensity.yaml\n"
        "test: {variables: floor_area}\noutput: {formats: parquet}",
    }
    for name, text in files.items():
        Path("specs", name).parent.mkdir(exist_ok=True)
        Path("specs", name).write_text(text)
    return ["test", "specs/**/*.yaml", "--out", "out"]


def statuses():
    return pd.read_csv("out/batch.csv").set_index("job").status.to_dict()


def test_a_batch_s_folders_and_summary(specs, nrbias):
    code, out, _ = nrbias(*specs, "--jobs", "2")
    jobs = ["a-whole", "b-whole", "by-East", "by-North", "by-South", "by-West"]
    assert code == 0 and statuses() == dict.fromkeys(jobs, "done")
    assert all(out.count(job) == 1 for job in jobs) and max(map(len, out.splitlines())) <= 80
    stacked = pd.read_csv("out/bias.csv")
    assert stacked.job.unique().tolist() == jobs
    assert 'href="by-East/report.html"' in Path("out/index.html").read_text()
    nrbias("test", "configs/example.yaml", "--out", "alone")
    assert Path("alone/bias.csv").read_bytes() == Path("out/a-whole/bias.csv").read_bytes()
    assert (
        stacked.query("job == 'a-whole'").se.tolist() == pd.read_csv("alone/bias.csv").se.tolist()
    )


def test_a_bad_spec_fails_only_itself_and_outranks_a_gate(specs, nrbias):
    assert nrbias(*specs, "--fail-on", "bias").code == 3
    Path("specs/a/whole.yaml").write_text("data: [")
    code, out, err = nrbias(*specs, "--fail-on", "bias", "--json")
    assert code == 2 and "Error in a-whole" in err and len(json.loads(out)["jobs"]) == 6
    assert statuses()["a-whole"] == "failed" and statuses()["b-whole"] == "done"
    assert (
        "a-whole" not in set(pd.read_csv("out/bias.csv").job)
        and Path("out/a-whole/bias.csv").exists()
    )


@pytest.mark.skipif(sys.platform != "linux", reason="the workers must inherit the patch")
def test_a_killed_worker_and_a_bug_fail_only_their_jobs(specs, nrbias, monkeypatch):
    run_job = outcomes.run_job

    def faulty(job, *arguments, **keys):
        if job.name == "by-East":
            os.kill(os.getpid(), signal.SIGKILL)
        assert job.name != "by-West"
        return run_job(job, *arguments, **keys)

    monkeypatch.setattr(outcomes, "run_job", faulty)
    code, _, err = nrbias(*specs, "--jobs", "2")
    assert code == 1 and "killed by signal 9" in err and "AssertionError" in err
    assert [job for job, status in statuses().items() if status != "done"] == ["by-East", "by-West"]


def test_resume_skips_only_what_is_unchanged_and_whole(specs, nrbias):
    nrbias(*specs)
    stacked = Path("out/bias.csv").read_bytes()
    assert nrbias(*specs, "--resume", "--fail-on", "bias").code == 3
    assert set(statuses().values()) == {"skipped", "tripped"}
    assert Path("out/bias.csv").read_bytes() == stacked

    Path("specs/a/whole.yaml").write_text("extends: ../../configs/example.yaml\ntitle: New")
    with open("sample_data/totals.csv", "a") as file:
        file.write("\n")
    Path("out/by-East/joint.csv").write_text("damaged")
    record = Path("out/by-North/run.json")
    record.write_text(record.read_text().replace('"nrbias": "', '"nrbias": "0.'))
    nrbias(*specs, "--resume")
    assert [job for job, status in statuses().items() if status == "skipped"] == [
        "by-South",
        "by-West",
    ]


def test_one_job_can_be_resumed_too(project, nrbias):
    single = ["test", "configs/example.yaml", "--out", "out", "--resume"]
    assert "Bias was found" in nrbias(*single).out and "skipped" in nrbias(*single).out
    skipped, ran = (json.loads(nrbias(*words, "--json").out) for words in (single, single[:-1]))
    assert skipped == ran | {"status": "skipped"}


def test_children_get_folders_inside_an_inherited_one(project, nrbias):
    Path("parent.yaml").write_text("extends: configs/example.yaml\noutput: {dir: all}")
    Path("child.yaml").write_text("extends: parent.yaml")
    assert nrbias("test", "child.yaml").code == 0 and Path("all/child/bias.csv").exists()


def test_jobs_that_inherit_one_output_folder_do_not_share_it(specs, nrbias):
    assert nrbias("test", "specs/by.yaml", "--set", "output.dir=shared").code == 0
    assert (
        len(list(Path("specs/shared").glob("*/bias.csv"))) == 4
        and Path("specs/results/batch.csv").exists()
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("extends: s.yaml", "without end"),
        ("extends: nowhere.yaml", "no spec 'nowhere.yaml'"),
        ("data: ${yaer}.csv\neach: {year: 1}", r"s\.yaml:1: data.*Did you mean 'year'"),
        ("data: d.csv\neach: {year: 1}", "has no effect"),
        ("extends: configs/example.yaml\ndesign: {wieght: w}", r"s\.yaml:2: design\.wieght"),
    ],
)
def test_faults_of_extends_and_each(project, text, words):
    Path("s.yaml").write_text(text)
    with pytest.raises(NrbiasError, match=words):
        load_job("s.yaml")


def test_a_child_merges_mappings_replaces_lists_and_removes_keys(project):
    Path("s.yaml").write_text(
        "extends: configs/poststratify.yaml\ntest: {by: urbanicity, flag: null}\nvariance: null"
    )
    spec = load_job("s.yaml").spec
    assert (spec.test.by, spec.test.statistic, spec.variance.method) == (
        ["urbanicity"],
        ["mean", "total"],
        "auto",
    )
    assert (
        spec.test.flag.min_relative_bias is None and Path(spec.adjustment[0].totals.path).exists()
    )


@pytest.mark.parametrize("text", ["हिन्दी", "தமிழ்", "ที่นี่", "عَرَبِيّ", "Que\u0301bec"])
def test_a_job_s_name_keeps_the_marks_of_its_letters(text):
    assert safe_name(f"{text} / {text}") == f"{text}_{text}"


def test_names_that_a_file_system_may_take_for_one_are_kept_apart(project):
    values = ["Qu\u00e9bec", "Que\u0301bec", "दिन", "दान", "\u2764\ufe0f"]
    spec = f"extends: configs/example.yaml\ntitle: ${{t}}\neach: {{t: {values}}}"
    Path("s.yaml").write_text(spec, encoding="utf-8")
    names = [task.name[2:] for task in find_tasks([Path("s.yaml")], [])]
    assert names == [values[0], f"{values[1]}-2", "दिन", "दान", "_"]


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "nrbias_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "scipy", "pandas", "pyarrow"}
