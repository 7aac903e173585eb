"""What is recorded is what was analysed."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import pytest
from surveys import spec_of

import nrbias_cli
from nrbias_cli.cli import testing
from nrbias_cli.data import files
from nrbias_cli.job import pipeline


def replaced(path):
    shutil.copy2(path, "next")
    os.replace("next", path)


def rewritten_with_its_size_and_time(path):
    before, content = path.stat(), path.read_bytes()
    path.write_bytes(content.replace(b"east", b"East"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def grown(path):
    with path.open("ab") as file:
        file.write(b"1,")


def after(monkeypatch, owner, name, change):
    original = getattr(owner, name)

    def changing(*arguments):
        result = original(*arguments)
        change()
        return result

    monkeypatch.setattr(owner, name, changing)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("change", [replaced, rewritten_with_its_size_and_time, grown])
@pytest.mark.parametrize("name", ["d.csv", "d.parquet", "folder/part.parquet"])
def test_a_file_that_changes_while_it_is_read(data, monkeypatch, name, change):
    os.mkdir("folder")
    (data.to_csv if name == "d.csv" else data.to_parquet)(name)
    after(monkeypatch, files.Files, "open", lambda: change(Path(name)))
    with pytest.raises(nrbias_cli.NrbiasError, match="changed during the run") as caught:
        nrbias_cli.run(spec_of() | {"data": Path(name).parts[0]})
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize("change", [replaced, rewritten_with_its_size_and_time])
def test_a_file_that_changes_between_early_hashing_and_reading(data, monkeypatch, nrbias, change):
    data.to_csv("d.csv")
    Path("s.yaml").write_text(json.dumps(spec_of() | {"data": "d.csv"}))
    after(monkeypatch, testing, "hash_ahead", lambda: change(Path("d.csv")))
    assert nrbias("test", "s.yaml", "--out", "out").code == 0
    recorded = json.loads(Path("out/run.json").read_text())["inputs"][0]["sha256"]
    assert recorded == hashlib.sha256(Path("d.csv").read_bytes()).hexdigest()


def test_a_link_that_is_turned_away_and_back(data, monkeypatch):
    data.to_csv("a.csv")
    os.symlink("a.csv", "d.csv")

    def relink():
        os.symlink("a.csv", "next")
        os.replace("next", "d.csv")

    after(monkeypatch, files.Files, "open", relink)
    with pytest.raises(nrbias_cli.NrbiasError, match="changed during the run"):
        nrbias_cli.run(spec_of() | {"data": "d.csv"})


def test_a_copy_that_goes_on_after_the_reading(data, monkeypatch):
    data.to_csv("d.csv")
    after(monkeypatch, pipeline, "build_survey", lambda: grown(Path("d.csv")))
    with pytest.raises(nrbias_cli.NrbiasError, match="changed during the run"):
        nrbias_cli.run(spec_of() | {"data": "d.csv"})


def test_a_parent_s_spec_is_recorded_as_it_was_parsed(data, monkeypatch):
    data.assign(id=range(len(data))).to_csv("d.csv")
    text = "data: d.csv\ndesign: {weight: w, strata: stratum, psu: psu}\n"
    Path("p.yaml").write_text(text)
    after(monkeypatch, pipeline, "load_parent", lambda: Path("p.yaml").write_text("data: e.csv"))
    spec = spec_of(design={"parent": {"spec": "p.yaml", "by": "id"}}) | {"data": "d.csv"}
    inputs = {Path(i["path"]).name: i["sha256"] for i in nrbias_cli.run(spec).record["inputs"]}
    assert inputs["p.yaml"] == hashlib.sha256(text.encode()).hexdigest()
