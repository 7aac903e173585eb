"""Nothing is lost, and a folder never holds a mix of two runs."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from nrbias_cli.report.files.store import is_whole, read_record

TEST = ["test", "configs/example.yaml", "--out", "out"]
OTHER = [*TEST, "--set", "outcomes=income", "--set", "test.variables=floor_area"]
COMMAND = [sys.executable, "-m", "nrbias_cli"]


def contents():
    return {path.name: path.is_dir() or path.read_bytes() for path in Path("out").iterdir()}


def holds_one_whole_run():
    record = read_record(Path("out/run.json"))
    return is_whole(Path("out"), record) and set(contents()) == {"run.json", *record["files"]}


def test_old_tables_go_and_other_files_stay(project, nrbias):
    nrbias(*OTHER)
    Path("out/notes.txt").write_text("mine")
    Path("out/comparisons.csv").write_text("edited by hand")
    assert nrbias(*TEST).code == 0
    found = contents()
    assert "estimates.csv" not in found
    assert (found["notes.txt"], found["comparisons.csv"]) == (b"mine", b"edited by hand")


@pytest.mark.parametrize("name", ["bias.csv", "run.json"])
def test_a_file_that_nrbias_did_not_write_is_never_replaced(project, nrbias, name):
    Path("out").mkdir()
    Path("out", name).write_text("{}")
    code, _, err = nrbias(*TEST)
    assert code == 2 and name in err and contents() == {name: b"{}"}


def test_an_earlier_result_that_is_now_an_input_stays(project, nrbias):
    export = ["--set", "output={weights: final, id: id}"]
    nrbias(*TEST, *export)
    weights = contents()["weights.csv"]
    joined = ["--set", "data.join={path: ../out/weights.csv, by: id}"]
    assert nrbias(*TEST, *joined, *export).code == 2
    assert nrbias(*TEST, *joined).code == 0 and contents()["weights.csv"] == weights


def test_the_same_inputs_give_the_same_bytes(project, nrbias):
    runs = []
    for _ in range(2):
        nrbias(
            *OTHER,
            "--set",
            "variance={method: bootstrap, replicates: 20}",
            "--set",
            "output.formats=[csv, parquet]",
        )
        runs.append({name: content for name, content in contents().items() if name != "run.json"})
    assert runs[0] == runs[1]


@pytest.mark.parametrize("failing", [1, 4, 9, 13])
def test_a_failure_while_moving_brings_the_earlier_run_back(project, nrbias, monkeypatch, failing):
    nrbias(*TEST)
    before, calls, replace = contents(), [], os.replace

    def faulty(*paths):
        calls.append(paths)
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(*paths)

    monkeypatch.setattr(os, "replace", faulty)
    code, _, err = nrbias(*OTHER)
    assert code == 2 and "No space left" in err and contents() == before


def signalled(number, function, call):
    """Run the command, and send it a signal at that call of that function."""
    script = f"""
import itertools, os
from nrbias_cli.report.files import tabular
from nrbias_cli.cli.main import main
original, calls = {function}, itertools.count(1)
def wrapped(*args, **keys):
    if next(calls) == {call}:
        os.kill(os.getpid(), {int(number)})
    return original(*args, **keys)
{function} = wrapped
main({OTHER!r})
"""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_old_run_or_the_new_one(project, nrbias, number):
    nrbias(*TEST)
    before = contents()
    done = signalled(number, "tabular._cells", 90)
    assert (
        done.returncode == 128 + number and "Traceback" not in done.stderr and contents() == before
    )
    assert signalled(number, "os.replace", 5).returncode == 128 + number
    assert holds_one_whole_run() and "estimates.csv" in contents()


def test_the_next_run_clears_up_after_one_that_was_killed(project, nrbias):
    nrbias(*TEST)
    signalled(signal.SIGKILL, "os.replace", 12)
    assert "run.json" not in contents()
    assert nrbias(*TEST).code == 0 and holds_one_whole_run()


def test_overlapping_runs(project):
    runs = [subprocess.Popen([*COMMAND, *arguments, "-q"]) for arguments in (TEST, OTHER) * 2]
    assert [run.wait() for run in runs] == [0] * 4 and holds_one_whole_run()


def test_results_of_a_later_format_are_left_alone(project, nrbias):
    nrbias(*TEST)
    Path("out/run.json").write_text(
        json.dumps(read_record(Path("out/run.json")) | {"format_version": 99})
    )
    assert "later release" in nrbias(*TEST).err


def test_a_c_locale_and_a_closed_pipe(project):
    env = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    Path("configs/example.yaml").write_text(
        Path("configs/example.yaml").read_text().replace("Household", "Enquête"), "utf-8"
    )
    done = subprocess.run([*COMMAND, *TEST], env=env, capture_output=True, stdin=subprocess.DEVNULL)
    assert (
        done.returncode == 0
        and done.stdout.isascii()
        and b'"Own" (registered tenure)' in done.stdout.replace(b"\n", b" ")
    )
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, *TEST, "--fail-on", "bias"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert done.returncode == 3 and b"Traceback" not in done.stderr


def test_text_stays_text(project, nrbias):
    labels = ["=1+1", "@cmd", "-5", "[bold]x[/b]", "\x1b[2Jz", "+ a (b"]
    data = pd.read_csv("sample_data/households.csv")
    data["odd"] = [labels[row % 6] for row in range(len(data))]
    data.to_csv("sample_data/households.csv", index=False)
    settings = [
        "--set",
        "test.variables=odd",
        "--set",
        "categorical=odd",
        "--set",
        "output.formats=[csv, parquet]",
    ]
    code, out, _ = nrbias(*TEST, *settings)
    assert code == 0 and "[bold]x[/b]" in out and "\x1b" not in out
    assert set(pd.read_parquet("out/bias.parquet").level) == set(labels)
    assert set(pd.read_csv("out/bias.csv").level) == {
        "'=1+1",
        "'@cmd",
        "-5",
        "[bold]x[/b]",
        "\x1b[2Jz",
        "'+ a (b",
    }
