"""What Windows does differently, imitated on any system."""

import errno
import io
import ntpath
import os
import tempfile
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import filelock
import pytest
import rich.console

from nrbias_cli.cli import terminal
from nrbias_cli.common import disk, locks, paths
from nrbias_cli.report.files.store import pending_files, read_record
from nrbias_cli.spec.document import parse_document

TEST = ["test", "configs/example.yaml", "--out", "out"]
BATCH = ["test", "configs/example.yaml", "configs/poll.yaml", "--out", "out", "-j", "1"]


class VanishingLock(filelock.FileLock):
    """On Windows, filelock removes its file with the lock."""

    def __exit__(self, *exception):
        Path(self.lock_file).unlink()
        super().__exit__(*exception)


@pytest.fixture
def windows(monkeypatch):
    for module in (disk, locks, paths):
        monkeypatch.setattr(module, "on_windows", lambda: True)
    monkeypatch.setattr(filelock, "FileLock", VanishingLock)
    monkeypatch.setattr(disk, "_PAUSES", (0, 0))


@pytest.fixture
def drives(monkeypatch):
    monkeypatch.setattr(paths, "os", SimpleNamespace(path=ntpath, fsencode=os.fsencode))
    monkeypatch.setattr(paths, "Path", PureWindowsPath)


def contents():
    return {path: path.is_dir() or path.read_bytes() for path in Path("out").rglob("*")}


def hold_open(monkeypatch, name, during):
    """Refuse those attempts to move `out/name` whose numbers are `during`."""
    replace, attempts = os.replace, []

    def refusing(source, target):
        if Path(source).absolute() == Path("out", name).absolute():
            attempts.append(source)
            if len(attempts) in during:
                error = PermissionError(errno.EACCES, "In use", str(source))
                error.winerror = 32
                raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_path_to_another_drive_is_given_in_full(drives):
    assert str(paths.relative_path(r"C:\a\x.csv", r"c:\b")) == r"..\a\x.csv"
    assert str(paths.relative_path(r"Z:\a\x.csv", r"C:\b")) == r"Z:\a\x.csv"


@pytest.mark.parametrize(
    ("target", "address"),
    [
        (r"C:\out\a b\report.html", "a%20b/report.html"),
        (r"Z:\a b\report.html", "file:///Z:/a%20b/report.html"),
        (r"\\server\share\report.html", "file://server/share/report.html"),
    ],
)
def test_a_link_reaches_any_drive(drives, target, address):
    assert paths.link_to(target, r"C:\out") == address


def test_folders_on_other_drives_do_not_count_for_the_common_one(drives):
    assert paths.common_folder([r"C:\a\b", r"Z:\a", r"c:\a\c"]) == r"C:\a"


def test_commands_are_quoted_for_cmd(windows):
    assert paths.as_argument(r"C:\d\study.yaml") == r"C:\d\study.yaml"
    assert paths.as_argument(r"My files\R&D.yaml") == r'"My files\R&D.yaml"'


def test_the_lock_keeps_out_a_second_holder(windows, tmp_path):
    with locks.locked(tmp_path) as first, locks.locked(tmp_path, wait=False) as second:
        assert (first, second) == (True, False)


def test_the_lock_is_no_part_of_the_results(project, nrbias, windows):
    assert nrbias(*TEST).code == 0
    assert set(os.listdir("out")) == {"run.json", *read_record(Path("out/run.json"))["files"]}


def test_a_killed_move_is_undone_and_a_live_run_is_left_alone(project, nrbias, windows):
    nrbias(*TEST)
    before, killed = contents(), Path("out/.nrbias-staging-killed")
    with pending_files(Path("out")) as live:
        (killed / ".old").mkdir(parents=True)
        (killed / ".moving").write_text('["run.json"]')
        for left in (killed / "run.json", killed / locks.LOCK_FILE, Path("out", locks.LOCK_FILE)):
            left.touch()
        Path("out/run.json").rename(killed / ".old/run.json")
        with pending_files(Path("out")):
            assert live.path.is_dir()
    assert contents() == before


def test_files_wait_in_a_folder_with_ordinary_permissions(tmp_path):
    with pending_files(tmp_path / "out") as pending:
        assert pending.path.stat().st_mode == (tmp_path / "out").stat().st_mode


def test_an_unwritable_folder_is_refused_at_once(project, nrbias, windows, monkeypatch):
    def refuse(path, content):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("it would not return"))
    monkeypatch.setattr(Path, "write_bytes", refuse)
    code, _, err = nrbias(*TEST)
    assert code == 2 and "Permission denied" in err


@pytest.mark.parametrize("first", [1, 2, 3], ids=["before", "during the work", "during the move"])
def test_an_open_file_is_named_and_nothing_is_lost(project, nrbias, windows, monkeypatch, first):
    nrbias(*TEST)
    before = contents()
    hold_open(monkeypatch, "bias.csv", range(first, 99))
    code, _, err = nrbias(*TEST)
    assert code == 2 and "bias.csv is open" in err and "Close it" in err
    assert contents() == before


@pytest.mark.parametrize("command", [BATCH, [*TEST[:-1], "out/example"]])
def test_an_open_summary_is_kept_whole(project, nrbias, windows, monkeypatch, command):
    nrbias(*BATCH)
    before = contents()
    hold_open(monkeypatch, "batch.csv", range(99))
    code, _, err = nrbias(*command)
    assert code == 2 and "batch.csv is open" in err and contents() == before


def test_a_file_that_is_open_for_a_moment_stops_nothing(project, nrbias, windows, monkeypatch):
    nrbias(*TEST)
    hold_open(monkeypatch, "run.json", [1, 2])
    assert nrbias(*TEST).code == 0


def test_an_old_console_is_left_to_rich(monkeypatch):
    class Probe:
        def __rich_console__(self, console, options):
            yield "direct" if console.file is stream else "buffered"

    stream = io.StringIO()
    monkeypatch.setattr(terminal, "is_terminal", lambda stream: True)
    monkeypatch.setattr(rich.console, "detect_legacy_windows", lambda: True)
    terminal.show([Probe()], stream)
    assert stream.getvalue() == "direct\n"


@pytest.mark.parametrize("path", [r"C:\Users\me\a.csv", r"data\survey.csv", r"data\new.csv"])
def test_backslashes_in_double_quotes_are_explained(project, nrbias, path):
    rest = Path("configs/example.yaml").read_text()
    Path("configs/base.yaml").write_text(rest)
    Path("configs/b.yaml").write_text(f'extends: base.yaml  # é\ndata: "{path}"\n', "utf-8")
    code, _, err = nrbias("check", "configs/b.yaml")
    assert code == 2 and "b.yaml:2" in err and "backslash" in err and "single quotes" in err


@pytest.mark.parametrize("line", [r'title: "A\nB"', r'data: "a\\new.csv"', r"data: 'a\new.csv'"])
def test_backslashes_that_are_meant_are_not_suspected(line):
    assert not parse_document(line, "spec").suspects
