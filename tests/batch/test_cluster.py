"""Against real schedulers and workers on loopback."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from surveys import ROOT

from nrbias_cli.batch.cluster import SILENT_SECONDS, Watch, _unreachable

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


class Dask:
    """A scheduler and its workers, which run in another folder."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def _start(self, kind, arguments, environment):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *options, *arguments]
        self.processes.append(
            subprocess.Popen(
                command, cwd=self.folder, stderr=subprocess.DEVNULL, env=os.environ | environment
            )
        )
        return self.processes[-1]

    def scheduler(self, *arguments, **environment):
        file = self.folder / "s.json"
        options = ["--port", "0", "--scheduler-file", file, *arguments]
        process = self._start("scheduler", options, environment)
        until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, *arguments, **environment):
        options = [self.address, "--no-nanny", "--nthreads", "1", *arguments]
        return self._start("worker", options, environment)


@pytest.fixture
def dask(tmp_path_factory):
    pytest.importorskip("distributed")
    started = Dask(tmp_path_factory.mktemp("dask"))
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


def test_a_cluster_that_loses_a_worker_gives_a_local_run_s_tables(project, nrbias, dask):
    from distributed import Client

    dask.scheduler()
    address, workers = dask.address, [dask.worker(), dask.worker()]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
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
        monkeypatch.setattr("nrbias_cli.batch.cluster.IDLE_SECONDS", 0.3)
        assert (
            "has no workers" in nrbias("test", "configs/example.yaml", "--scheduler", address).err
        )
    monkeypatch.setattr("nrbias_cli.batch.cluster.CONNECT_SECONDS", 0.3)
    code, _, err = nrbias("test", "configs/example.yaml", "--scheduler", address)
    assert code == 2 and "cannot reach" in err and "nothing listens there" in err


@pytest.mark.parametrize(("listens", "cause"), [(False, "nothing listens"), (True, "not answered")])
def test_the_cause_when_dask_s_last_attempt_runs_out_of_time(listens, cause):
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if listens:
            listener.listen()
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        assert cause in str(_unreachable(address, asyncio.CancelledError()))


def test_resume_needs_no_cluster_when_nothing_is_left(project, nrbias, monkeypatch):
    batch = ["test", "configs/example.yaml", "configs/propensity.yaml", "--out", "out"]
    nrbias(*batch)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert nrbias(*batch, "--resume", "--scheduler", "tcp://127.0.0.1:1").code == 0
    assert nrbias(*batch, "--scheduler", "tcp://127.0.0.1:1").code == 2
    assert set(pd.read_csv("out/batch.csv").status) == {"skipped"}


def is_one_message(err, words):
    return words in err and err.count("Error:") == 1 and len(err.splitlines()) == 2


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("__init__.py", "raise ModuleNotFoundError('No module named nrbias_cli')", "No module"),
        ("version.py", "__version__ = '9.0'", "has nrbias 9.0"),
        ("batch/remote.py", "raise ImportError\n", "cannot import this nrbias"),
        ("cli/options.py", "# edited", "its code differs"),
    ],
)
def test_a_worker_without_this_nrbias(project, nrbias, dask, file, text, words):
    shutil.copytree(ROOT / "nrbias_cli", "other/nrbias_cli")
    with open(Path("other/nrbias_cli", file), "a") as source:
        source.write(text)
    dask.scheduler(PYTHONPATH=str(project / "other"))
    dask.worker(PYTHONPATH=str(project / "other"))
    for command in (["test", "configs/example.yaml"], ["simulate", "lohr-srs"]):
        code, _, err = nrbias(*command, "--scheduler", dask.address)
        assert code == 2 and is_one_message(err, words), err


@pytest.mark.parametrize(
    ("victim", "number", "words"),
    [
        ("scheduler", signal.SIGKILL, "connection to it has closed"),
        ("scheduler", signal.SIGSTOP, "has not answered"),
        ("worker", signal.SIGKILL, "has lost all its workers"),
    ],
)
def test_a_cluster_that_fails_during_a_batch(project, dask, victim, number, words):
    processes = {"scheduler": dask.scheduler(), "worker": dask.worker()}
    Path("s.yaml").write_text(SPEC.replace("[1, ", f"[{str(list(range(13, 300)))[1:-1]}, "))
    script = (
        "from nrbias_cli.batch import cluster; from nrbias_cli.cli.main import main;"
        f"cluster.{'RESTART' if victim == 'worker' else 'ANSWER'}_SECONDS = 3; main()"
    )
    command = [sys.executable, "-c", script, "test", "s.yaml", "--scheduler", dask.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        until(lambda: len(list(Path("results").glob("*/run.json"))) > 4)
        processes[victim].send_signal(number)
        err = client.communicate(timeout=120)[1]
    assert client.returncode == 2 and is_one_message(err, words), err


IMPATIENT = (
    "from nrbias_cli.batch import cluster; from nrbias_cli.cli.main import main;"
    "cluster.SILENT_SECONDS = 2; main()"
)


@pytest.mark.parametrize("others", [0, 1])
def test_a_frozen_worker_is_named_and_its_jobs_are_run_elsewhere(project, dask, others):
    from distributed import Client

    dask.scheduler(DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="1 hour")
    frozen, *_ = (dask.worker() for _ in range(1 + others))
    with Client(dask.address, set_as_default=False) as client:
        client.wait_for_workers(1 + others, timeout=120)
    Path("s.yaml").write_text(SPEC.replace("[1, ", f"[{str(list(range(13, 40)))[1:-1]}, "))
    command = [sys.executable, "-c", IMPATIENT, "test", "s.yaml", "--scheduler", dask.address]
    with open("log", "w") as log:
        batch = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
    dask.processes.append(batch)
    until(lambda: list(Path("results").glob("*/run.json")))
    frozen.send_signal(signal.SIGSTOP)
    words = "given to the other workers too" if others else "No other worker can take its work"
    until(lambda: words in Path("log").read_text())
    if not others:
        frozen.send_signal(signal.SIGCONT)
    assert batch.wait(timeout=120) == 0
    subprocess.run([*command[:-2], "--out", "here", "-q"], check=True)
    assert Path("here/bias.csv").read_bytes() == Path("results/bias.csv").read_bytes()


def test_a_worker_that_reports_is_never_silent_however_long_it_works():
    """Its reports bear the scheduler's times, which here are far from this machine's."""
    notices, client = [], Mock(futures={"job": None})
    cluster = Watch(client, "", notices.append, "")
    for second in range(100):
        cluster.asked = second
        workers = {"busy": {"last_seen": second - 1e6}, "stopped": {"last_seen": 1e6}}
        workers = {name: facts | {"nthreads": 1} for name, facts in workers.items()}
        silent = cluster._take_in(workers, {"busy": {"job"}, "stopped": {"another's"}}, second)
        assert silent == ["stopped"] * (second > SILENT_SECONDS)
    assert not notices and not cluster.held and cluster.answering == ["busy"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificates")
def test_tls(project, nrbias, dask):
    from dask import config

    for name in ("ours", "theirs"):
        command = (
            f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout key -out cert"
        )
        subprocess.run(command.split(), check=True, capture_output=True)
        Path(f"{name}.pem").write_text(Path("cert").read_text() + Path("key").read_text())
    pem = str(project / "ours.pem")
    options = ["--tls-ca-file", pem, "--tls-cert", pem, "--tls-key", pem, "--protocol", "tls"]
    dask.scheduler(*options)
    dask.worker(*options)

    def run(files):
        keys = ("ca-file", "client.cert", "client.key")
        files = files if isinstance(files, tuple) else [files] * 3
        with config.set({f"distributed.comm.tls.{k}": f for k, f in zip(keys, files, strict=True)}):
            return nrbias("test", "configs/example.yaml", "-q", "--scheduler", dask.address)

    for file, words in {
        None: "needs TLS certificates",
        "absent.pem": "absent.pem, which is its DASK_DISTRIBUTED__COMM__TLS__CA_FILE, cannot",
        "theirs.pem": "certificate verify failed",
        ("ours.pem", None, None): "nothing for DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and",
        (None, "ours.pem", "ours.pem"): "nothing for DASK_DISTRIBUTED__COMM__TLS__CA_FILE.",
        ("ours.pem", "absent.pem", "ours.pem"): "absent.pem, which is its",
        ("ours.pem", "ours.pem", "theirs.pem"): "theirs.pem is not the key of ours.pem",
        ("ours.pem", "cert", None): "cert must hold the latter's key",
    }.items():
        code, _, err = run(file)
        assert code == 2 and is_one_message(err, words), err
    assert run("ours.pem") == (0, "", "")
