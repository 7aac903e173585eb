"""A signal ends the command wherever it arrives."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys, time
from nrbias_cli.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt():
    signal.raise_signal(int(sys.argv[2]))

def in_an_import():
    import slow

def in_a_finalizer():
    type("Dropped", (), {"__del__": lambda _: interrupt()})()

def in_a_library_that_wraps_errors():
    try:
        interrupt()
    except BaseException as error:
        raise ValueError from error

@main.app.command()
def work():
    try:
        globals()[sys.argv[1]]()
        time.sleep(60)
    finally:
        print("cleared up")

main.main(["work"])
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("place", "printed"),
    [
        ("in_an_import", "imported\ncleared up\n"),
        ("in_a_finalizer", "cleared up\n"),
        ("in_a_library_that_wraps_errors", "cleared up\n"),
    ],
)
def test_it_is_neither_lost_nor_called_a_bug(tmp_path, place, printed, number):
    (tmp_path / "slow.py").write_text("import __main__\n__main__.interrupt()\nprint('imported')")
    command = [sys.executable, "-c", PROGRAM, place, str(int(number))]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (128 + number, printed, "")
