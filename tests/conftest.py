import shutil
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings
from surveys import ROOT, make_survey

from nrbias_cli.cli.main import main
from nrbias_cli.common.messages import Field

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def no_field_is_flattened(monkeypatch):
    """In an f-string, a message's field would give the analyst "..." in place of its value."""
    monkeypatch.setattr(Field, "__str__", lambda field: pytest.fail(f"{field!r} was flattened"))


@pytest.fixture(autouse=True)
def no_progress_on_a_slow_machine(monkeypatch):
    monkeypatch.setattr("nrbias_cli.cli.progress._FIRST_WAITS", (3600.0,))


@pytest.fixture
def data():
    return make_survey()


@pytest.fixture
def nrbias(capsys):
    """Runs the command in this process."""

    def command(*arguments):
        numbers, hook = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP), sys.unraisablehook
        handlers = {number: signal.getsignal(number) for number in numbers}
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        for number, handler in handlers.items():
            signal.signal(number, handler)
        sys.unraisablehook = hook
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A working folder with copies of `configs` and `sample_data`."""
    for name in ("configs", "sample_data"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("results"))
    monkeypatch.chdir(tmp_path)
    return tmp_path
