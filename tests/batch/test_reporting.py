"""What a run tells those who do not watch it: warnings, JSON, statuses and a log."""

import json
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import docx
import pytest

from nrbias_cli.cli import one_job, progress

BATCH = ["test", "specs", "--out", "out"]
ONE = ["specs/north.yaml", "--json"]


@pytest.fixture(autouse=True)
def specs(tmp_path, monkeypatch, data):
    """Two jobs that warn of a domain of one row."""
    monkeypatch.chdir(tmp_path)
    data = data.assign(answered=data.index % 3 > 0, job="Other", weight=2.0, size=data.index % 7)
    data.loc[5, "job"] = "Astronaut"
    data.astype({"answered": int}).to_csv("d.csv", index=False)
    Path("specs").mkdir()
    for name in ("north", "south"):
        Path(f"specs/{name}.yaml").write_text(
            "data: ../d.csv\ndesign: {weight: weight}\nresponse: answered\n"
            "test: {variables: size, by: job}\noutput: {formats: [csv]}"
        )


def test_a_batch_gives_each_warning_once_with_its_jobs(nrbias):
    alone = nrbias("test", "specs/north.yaml", "--out", "alone").err
    assert "disclos" in alone
    assert nrbias(*BATCH).err == alone.replace("Warning:", "Warning in north and south:")
    assert Path("out/index.html").read_text().count("In north and south:") == alone.count("Warning")
    assert "disclos" in nrbias(*BATCH, "--resume").err
    assert nrbias(*BATCH, "--quiet").err == ""


def test_a_value_in_a_warning_reaches_the_terminal_and_no_file(nrbias):
    Path("d.csv").write_text(Path("d.csv").read_text().replace(",Other,", ",ASTRONAUT,", 1))
    _, out, err = nrbias(*BATCH, "--json")
    stored = [out, *(Path("out", name).read_text() for name in ("index.html", "batch.json"))]
    assert "ASTRONAUT" in err and not any("ASTRONAUT" in text for text in stored)
    _, out, err = nrbias("check", *ONE)
    assert "ASTRONAUT" in err and "ASTRONAUT" not in out


def test_a_batch_that_shrinks_to_one_warns_until_its_folders_are_gone(nrbias):
    nrbias(*BATCH)
    Path("specs/south.yaml").unlink()
    for _ in range(2):
        code, _, err = nrbias(*BATCH, "--quiet", "--resume")
        assert code == 0 and "out/north and out/south are not renewed" in err
    assert nrbias("test", "specs", "--out", "out/north", "--quiet").err == ""


def test_it_warns_without_out_too_but_not_when_one_spec_is_named(nrbias):
    nrbias("test", "specs", "-q")
    assert nrbias("test", "specs/north.yaml", "-q").err == ""
    nrbias("test", "specs", "-q")
    Path("specs/south.yaml").unlink()
    assert "specs/results/south are not renewed" in nrbias("test", "specs", "-q").err


def test_resume_keeps_an_edited_report_and_renews_a_deleted_one(nrbias):
    command = [*BATCH, "--set", "output.formats=[docx]", "--resume", "--json"]
    nrbias(*command)
    report = docx.Document("out/north/report.docx")
    report.add_paragraph("Seen by the sponsor.")
    report.save("out/north/report.docx")
    Path("out/south/report.docx").unlink()
    assert [job["status"] for job in json.loads(nrbias(*command).out)["jobs"]] == [
        "skipped",
        "done",
    ]


def test_a_resumed_job_trips_as_it_did_when_it_ran(nrbias):
    command = ["test", *ONE, "--resume", "--fail-on", "response-rate"]
    ran, resumed = (json.loads(nrbias(*command).out) for _ in range(2))
    assert ran == resumed and ran["status"] == "tripped"


@pytest.mark.parametrize("command", ["test", "check"])
@pytest.mark.parametrize(
    "words",
    [[*ONE, "--set", "test.variables=nope"], [*ONE, "--set", "tset=1"], ["no/*.yaml", "--json"]],
)
def test_a_failure_is_printed_as_json(nrbias, command, words):
    code, out, err = nrbias(command, *words)
    printed = json.loads(out)
    assert (code, printed["exit_code"], printed["status"]) == (2, 2, "failed")
    assert printed["message"] and "Error" in err


def test_the_json_of_a_failure_quotes_no_value(nrbias):
    _, out, err = nrbias("test", *ONE, "--set", "design.weight=job")
    assert "'Other'" in err and "'Other'" not in out


@pytest.mark.parametrize(
    ("error", "code"), [(KeyError("x"), 1), (RuntimeError("can't start new thread"), 2)]
)
def test_a_bug_and_a_lack_of_memory_are_told_apart(nrbias, monkeypatch, error, code):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(one_job, "read_inputs", fail)
    ended = nrbias("test", *ONE)
    assert ended.code == json.loads(ended.out)["exit_code"] == code


def test_check_prints_json_alone(nrbias):
    printed = json.loads(nrbias("check", "specs", "--json").out)
    assert [(job["job"], job["rows"]) for job in printed["jobs"]] == [
        ("north", 600),
        ("south", 600),
    ]


def test_a_log_gets_a_line_while_work_goes_on(monkeypatch):
    logged = threading.Event()

    def write(line):
        if "Jobs: 1 of 3 done." in line:
            logged.set()

    monkeypatch.setattr(progress, "_FIRST_WAITS", ())
    monkeypatch.setattr(progress, "_LATER_WAIT", 0.01)
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=write, isatty=lambda: False))
    with progress.shown_progress(True) as advance:
        advance("Jobs", 1, 3)
        assert logged.wait(60)
