"""Against a real scheduler and two workers on loopback."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from nrbias_cli.batch import cluster

SPEC = """\
extends: configs/example.yaml
each: {seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]}
variance: {method: bootstrap, replicates: 100, seed: "${seed}"}
"""


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def dask(tmp_path_factory):
    """The scheduler's address, and the workers' processes, which run in another folder."""
    distributed = pytest.importorskip("distributed")
    folder, processes = tmp_path_factory.mktemp("dask"), []

    def start(kind, *arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *options, *arguments]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "s.json")
        until(
            lambda: (
                (folder / "s.json").exists()
                and (folder / "s.json").read_text().strip().endswith("}")
            )
        )
        address = json.loads((folder / "s.json").read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_a_local_run_s_tables(project, nrbias, dask):
    address, workers = dask
    Path("s.yaml").write_text(SPEC)
    command = [sys.executable, "-m", "nrbias_cli", "test", "s.yaml", "-q", "--out"]
    with subprocess.Popen([*command, "there", "--scheduler", address]) as client:
        until(lambda: list(Path("there").glob("*/run.json")))
        workers[0].kill()
        assert not Path("there/batch.csv").exists()
    assert client.returncode == 0
    subprocess.run([*command, "here"], check=True)
    tables = [
        path.relative_to("here") for path in Path("here").rglob("*.csv") if path.name != "batch.csv"
    ]
    assert len(tables) > 60 and all(
        Path("here", t).read_bytes() == Path("there", t).read_bytes() for t in tables
    )
    assert nrbias("test", "s.yaml", "--out", "there", "--scheduler", address, "--resume").code == 0
    assert set(pd.read_csv("there/batch.csv").status) == {"skipped"}

    study = ["simulate", "configs/simulations/power.yaml", "--draws", "60", "--out"]
    assert nrbias(*study, "there", "--scheduler", address).code == nrbias(*study, "here").code == 0
    assert Path("here/simulation.csv").read_bytes() == Path("there/simulation.csv").read_bytes()


def test_without_dask_it_says_how_to_install_it(project, nrbias, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = nrbias("test", "configs/example.yaml", "--scheduler", "tcp://127.0.0.1:1")
    assert code == 2 and "nrbias[cluster]" in err


def test_a_scheduler_that_has_gone(project, nrbias, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True
    ) as idle:
        address = idle.scheduler_address
        monkeypatch.setattr(cluster, "IDLE_SECONDS", 0.3)
        assert (
            "has no workers" in nrbias("test", "configs/example.yaml", "--scheduler", address).err
        )
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    code, _, err = nrbias("test", "configs/example.yaml", "--scheduler", address)
    assert code == 2 and "cannot reach" in err
