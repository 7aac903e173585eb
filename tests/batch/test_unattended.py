"""What cron relies on: nothing stale, no needless work, and exit codes that can be believed."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from nrbias_cli import NrbiasError
from nrbias_cli.batch import outcomes
from nrbias_cli.batch.tasks import find_tasks
from nrbias_cli.job import room, runner
from nrbias_cli.report.files.writing import certain_files
from nrbias_cli.simulation.own import OwnStudy
from nrbias_cli.spec.load import load_job

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers must inherit patches")

EXAMPLE, STUDY = "configs/example.yaml", "configs/simulations/power.yaml"
BATCH = ["test", EXAMPLE, "configs/propensity.yaml", "--out", "out"]
COMMAND = [sys.executable, "-m", "nrbias_cli"]
SUMMARY = {"batch.json", "batch.csv", "bias.csv", "index.html"}
STUCK = """
import os, time
from nrbias_cli.batch import outcomes
from nrbias_cli.cli.main import main
def stuck(*arguments, **keys):
    open(f"{os.getpid()}.worker", "w").close()
    time.sleep(600)
outcomes.run_job = stuck
main()
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_batch_leaves_no_summary_and_no_workers(project, nrbias, number):
    nrbias(*BATCH)
    command = [sys.executable, "-c", STUCK, *BATCH, "-j2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as batch:
        until(lambda: len(list(Path().glob("*.worker"))) == 2)
        batch.send_signal(number)
        # The pipe closes only when the workers have ended too.
        assert batch.communicate(timeout=120)[1] == b""
    assert not SUMMARY & set(os.listdir("out"))
    assert nrbias(*BATCH, "--resume").out.count("skipped") == 3


STUCK_WRITING = """
import os, shutil, time
from nrbias_cli.cli.main import main
from nrbias_cli.job import runner
def stuck(*arguments):
    open(f"{os.getpid()}.worker", "w").close()
    time.sleep(600)
def slowly(*arguments, remove=shutil.rmtree, **keys):
    time.sleep(PAUSE)
    remove(*arguments, **keys)
runner.write_results, shutil.rmtree = stuck, slowly
main()
"""


@pytest.mark.parametrize(("number", "pause"), [(signal.SIGTERM, 0.2), (signal.SIGHUP, 1.5)])
def test_a_signal_to_the_whole_group_leaves_no_pending_files(project, number, pause):
    """The longer pause outlasts the time that workers get for clearing up."""
    command = [sys.executable, "-c", STUCK_WRITING.replace("PAUSE", str(pause)), *BATCH, "-j2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as batch:
        until(lambda: len(list(Path().glob("*.worker"))) == 2)
        assert len(list(Path("out").glob("*/.nrbias-*"))) == 2
        os.killpg(batch.pid, number)
        assert batch.communicate(timeout=120)[1] == b""
    assert batch.returncode == 128 + number and not list(Path("out").glob("*/.nrbias-*"))


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
@pytest.mark.parametrize(("words", "code"), [("test --bad", 2), ("test no.yaml", 2), ("-h", 0)])
def test_a_log_that_cannot_be_written_changes_no_exit_code(project, words, code, redirection):
    command = ["sh", "-c", f'"$@" {words} {redirection}', "sh", *COMMAND]
    assert subprocess.run(command, capture_output=True).returncode == code


def test_files_reach_the_disk_before_they_replace_others(project, nrbias, monkeypatch):
    nrbias("test", EXAMPLE, "--out", "out")
    events, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: events.append(os.fstat(fd).st_ino) or fsync(fd))
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("move") or replace(*paths))
    nrbias("test", EXAMPLE, "--out", "out")
    assert {p.stat().st_ino for p in Path("out").iterdir()} <= set(events[: events.index("move")])
    assert events[-1] == Path("out").stat().st_ino


@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
@pytest.mark.parametrize("words", ["--help", "schema", f"test {EXAMPLE} --json --out out"])
def test_output_that_was_not_written_is_an_error(project, words, redirection):
    done = subprocess.run(
        ["sh", "-c", f'"$@" {words} {redirection}', "sh", *COMMAND], capture_output=True, text=True
    )
    assert done.returncode == 2 and done.stderr.count("cannot write to standard output") == 1
    assert "Traceback" not in done.stderr and Path("out/run.json").exists() == ("out" in words)


def test_output_that_was_cut_short_is_an_error(project):
    script = 'ulimit -f 1; PYTHONUNBUFFERED=1 "$@" schema > schema.json'
    done = subprocess.run(["sh", "-c", script, "sh", *COMMAND], capture_output=True, text=True)
    assert done.returncode == 2 and "File too large" in done.stderr


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["test", EXAMPLE], "summary.csv"),
        (BATCH[:3], "index.html"),
        (["simulate", STUDY], "simulation.csv"),
    ],
)
def test_the_folder_is_checked_before_computing(project, nrbias, monkeypatch, command, name):
    monkeypatch.setattr(runner, "prepare", None)
    monkeypatch.setattr("nrbias_cli.simulation.experiment.run_experiment", None)
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    code, _, err = nrbias(*command, "--out", "out")
    assert code == 2 and f"already has {name}" in err and os.listdir("out") == [name]
    code, _, err = nrbias(*command, "--out", f"out/{name}/below")
    assert code == 2 and err.count("Not a directory") == 1


def test_only_files_that_would_be_written_are_in_the_way(project, nrbias):
    for spec in Path("configs").glob("*.yaml"):
        nrbias("test", spec, "--out", "out", "--set", "variance.method=linearization")
        written = json.loads(Path("out/run.json").read_text())
        if written["job"] == spec.stem:
            assert set(certain_files(load_job(spec).spec)) <= set(written["files"])


@pytest.mark.parametrize("form", ["docx", "html", "parquet", "xlsx"])
def test_resume_skips_whatever_the_formats(project, nrbias, form):
    formats = ["--set", f"output.formats={form}"]
    single = ["test", EXAMPLE, "--out", "out/example", "--resume", *formats]
    nrbias(*single)
    assert json.loads(nrbias(*single, "--json").out)["status"] == "skipped"
    nrbias(*BATCH, "--resume", *formats)
    assert pd.read_csv("out/batch.csv").status.tolist() == ["skipped", "done"]
    nrbias(*BATCH[:3], "--out", "fresh")
    assert Path("out/bias.csv").read_bytes() == Path("fresh/bias.csv").read_bytes()


def test_a_tripped_gate_is_not_called_an_error(project, nrbias):
    code, _, err = nrbias(*BATCH, "--fail-on", "bias")
    assert code == 3 and "Failed in example: bias is flagged" in err and "Error" not in err


def test_the_jobs_of_each_share_their_spec(project):
    Path("s.yaml").write_text(
        f"extends: {EXAMPLE}\ntitle: ${{i}}\neach: {{i: {list(range(5000))}}}"
    )
    tasks = find_tasks([Path("s.yaml")], [])
    assert tasks[0].draft.document is tasks[-1].draft.document
    assert len(pickle.dumps(tasks[-1])) < 10_000 and tasks[-1].job().spec.title == "4999"


def test_an_export_that_cannot_fit(project, nrbias, monkeypatch):
    export = [EXAMPLE, "--set", "output.weights=replicates"]
    monkeypatch.setattr(room, "free_bytes", lambda folder: 10**6)
    code, _, err = nrbias("check", *export)
    assert code == 0 and "has 1.0 MB free" in err
    code, _, err = nrbias("test", *export, "--out", "out")
    assert code == 2 and "takes at least 8.9 MB" in err and not Path("out").exists()


def test_lost_draws_are_run_again(project, nrbias, monkeypatch):
    study, draw = ["simulate", STUDY, "--draws", "52", "-j2", "--out"], OwnStudy.draw
    nrbias(*study, "calm")

    def dying(self, design, draws, seed):
        if draws.start and not Path("died").exists():
            Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return draw(self, design, draws, seed)

    monkeypatch.setattr(OwnStudy, "draw", dying)
    assert nrbias(*study, "out").code == 0 and Path("died").exists()
    assert Path("out/simulation.csv").read_bytes() == Path("calm/simulation.csv").read_bytes()

    monkeypatch.setattr(OwnStudy, "draw", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    code, _, err = nrbias(*study, "out")
    assert code == 1 and "killed by signal 9" in err and "bug" not in err


def test_a_worker_must_have_the_simulation_s_population(project):
    study = OwnStudy(Path(STUDY))
    sent = pickle.loads(pickle.dumps(study))
    with open(study.inputs[0]["path"], "a") as file:
        file.write("\n")
    with pytest.raises(NrbiasError, match=r"on a worker .* differs from the file"):
        sent.draw(0, range(1), 1)


def test_results_from_a_worker_s_stale_copy_are_refused(project):
    (task,) = find_tasks([Path(EXAMPLE)], [])
    record = {"inputs": [{"path": "sample_data/households.csv", "sha256": "0" * 64}]}
    with pytest.raises(NrbiasError, match="differs from this machine's"):
        outcomes._receive(outcomes.Outcome("done", record=record), task, task.job())
