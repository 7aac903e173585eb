"""Puts a run's files in its folder, all or none.

Files reach the disk in a temporary folder first. Then, under a lock and with signals held back, the
earlier run's files are moved out, its record first, and the new ones are moved in, their record
last. The folder therefore never holds files of two runs, and a record means a whole run. The
record lists the run's files, and no file that it does not list is ever touched.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from nrbias_cli.common.disk import (
    is_open_elsewhere,
    move,
    patiently,
    sync,
    sync_files,
    try_moving,
    try_writing,
    unused_name,
)
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.locks import LOCK_FILE, locked
from nrbias_cli.common.signals import signals_held
from nrbias_cli.common.words import listed
from nrbias_cli.data.digests import sha256
from nrbias_cli.report.files.record import json_text
from nrbias_cli.version import RESULTS_FORMAT

RUN_RECORD, BATCH_RECORD = "run.json", "batch.json"
_TEMPORARY = ".nrbias-staging-"
_OLD = ".old"
_JOURNAL = ".moving"
_FOR_EDITING = ".docx"
"""The suffix of files that people write their own text into. An edited one is never replaced."""


def read_record(path: Path) -> dict[str, Any] | None:
    """The record at `path`, if nrbias wrote it."""
    try:
        record = json.loads(path.read_bytes())
        ours = "nrbias" in record["versions"] and isinstance(record["files"], dict)
        return record if ours and isinstance(record["format_version"], int) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_whole(folder: Path, record: dict[str, Any]) -> bool:
    """Whether every file that the record lists is as it was written."""
    return all(_unchanged(folder / name, digest) for name, digest in record["files"].items())


def _unchanged(path: Path, digest: str) -> bool:
    return path.is_file() and sha256(path) == digest


@dataclass(frozen=True)
class PendingFiles:
    folder: Path
    path: Path
    record_name: str
    new_folders: list[Path]
    """The folders that were made on the way to `folder`, itself included."""

    def commit(self, record: dict[str, Any]) -> dict[str, Any]:
        """Replace the earlier run with these files. Returns `record`, which now lists them."""
        names = sorted(set(os.listdir(self.path)) - {LOCK_FILE})
        record = record | {"files": {name: sha256(self.path / name) for name in names}}
        (self.path / self.record_name).write_text(json_text(record), encoding="ascii")
        names.append(self.record_name)
        sync_files([self.path / name for name in names])
        inputs = [item["path"] for item in record.get("inputs", [])]
        with locked(self.folder), signals_held():
            ours = _replaceable(self.folder, self.record_name, names, inputs)
            # A file that was edited stays, unless a new one takes its name.
            outgoing = [n for n in ours if n in names or _unchanged(self.folder / n, ours[n])]
            (self.path / _OLD).mkdir()
            (self.path / _JOURNAL).write_text(json.dumps(names))
            try:
                self._move(outgoing, names)
            finally:
                _settle(self.folder, self.path)
        return record

    def _move(self, outgoing: list[str], names: list[str]) -> None:
        if outgoing:
            sync(self.path / _JOURNAL)
            sync(self.path)
        for name in outgoing:
            move(self.folder / name, self.path / _OLD / name)
        for name in names:
            move(self.path / name, self.folder / name)
        try:
            for folder in (self.folder, *(new.parent for new in self.new_folders)):
                sync(folder)
        except OSError:
            # Without its record the move counts as unfinished, and is undone.
            move(self.folder / self.record_name, self.path / self.record_name)
            raise


def _written_earlier(folder: Path, record_name: str) -> dict[str, str]:
    """The digests of the files that a new record supersedes, the earlier record first."""
    written, rivals = dict[str, str](), (RUN_RECORD, BATCH_RECORD)
    for name in rivals if record_name in rivals else [record_name]:
        if earlier := read_record(folder / name):
            if earlier["format_version"] > RESULTS_FORMAT:
                message = f"{folder} holds results of a later release of nrbias."
                raise NrbiasError(message, "Upgrade nrbias, or choose another folder with --out.")
            written |= {name: sha256(folder / name), **earlier["files"]}
    return written


def _replaceable(
    folder: Path, record_name: str, names: Collection[str], inputs: Collection[str]
) -> dict[str, str]:
    """What is left of the earlier run's files. Stops if another file has one of the `names`."""
    present, read = os.listdir(folder), {os.path.realpath(path) for path in set(inputs)}
    ours = {
        name: digest
        for name, digest in _written_earlier(folder, record_name).items()
        if name in present
        and (folder / name).is_file()
        and os.path.realpath(folder / name) not in read
    }
    try_moving(folder / name for name in ours)
    if taken := [n for n in names if n not in ours and os.path.lexists(folder / n)]:
        raise NrbiasError(
            f"{folder} already has {listed(taken)}, which is an input or which nrbias did not "
            "write.",
            "Move it away, or choose another folder with --out. Nothing was changed.",
        )
    for name in (n for n in names if n.endswith(_FOR_EDITING) and n in ours):
        if not _unchanged(folder / name, ours[name]):
            raise NrbiasError(
                f"{folder / name} has been edited since nrbias wrote it, and a new run would "
                "replace it.",
                "Rename or delete it, or choose another folder with --out. Nothing was changed.",
            )
    return ours


def _settle(folder: Path, temporary: Path) -> None:
    """Undo a move that did not finish, which brings the earlier run back whole."""
    journal = temporary / _JOURNAL
    try:
        names = json.loads(journal.read_text())
    except (FileNotFoundError, ValueError):
        return
    if (temporary / names[-1]).exists():
        for name in names:
            if not (temporary / name).exists():
                move(folder / name, temporary / name)
        for name in sorted(os.listdir(temporary / _OLD), key=lambda name: name == names[-1]):
            move(temporary / _OLD / name, folder / name)
    journal.unlink()


def _discard(temporary: Path) -> None:
    """Remove a temporary folder, unless its journal guards earlier files for a run to restore."""
    with signals_held():
        if not (temporary / _JOURNAL).exists():
            shutil.rmtree(temporary, ignore_errors=True)


def _sweep(folder: Path) -> None:
    """Clear up after runs that were killed outright. A live run holds its own folder's lock."""
    for name in os.listdir(folder):
        if name.startswith(_TEMPORARY):
            with suppress(OSError):
                with locked(folder / name, wait=False) as abandoned:
                    if not abandoned:
                        continue
                    _settle(folder, folder / name)
                # Windows cannot remove a folder while its lock is held.
                shutil.rmtree(folder / name)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn the system's complaints into errors for the user."""
    try:
        yield
    except (OSError, UnicodeEncodeError) as error:
        if isinstance(error, OSError) and is_open_elsewhere(error):
            raise NrbiasError(
                f"{error.filename} is open in another program, such as Excel or Word.",
                "Close it and run again, or use --out. Earlier results are as they were.",
            ) from None
        reason = getattr(error, "strerror", None) or error
        raise NrbiasError(
            f"cannot write the results to {folder}: {reason}.",
            "Check the folder and the free space, or use --out. Earlier results are as they were.",
        ) from None


def check_folder(folder: Path, names: Collection[str], record_name: str = RUN_RECORD) -> None:
    """Before any work, stop if the folder could not take a record and files of these names."""
    with writing_to(folder):
        try_writing(folder)
        if folder.is_dir():
            with locked(folder), signals_held():
                _sweep(folder)
                _replaceable(folder, record_name, [*names, record_name], ())


def withdraw(folder: Path, names: Collection[str], record_name: str) -> None:
    """Remove a record and its files of these names, which are about to become untrue.

    The record goes last, so that the next run still knows any file that a kill has left.
    """
    with writing_to(folder):
        if folder.is_dir():
            with locked(folder), signals_held():
                if record := read_record(folder / record_name):
                    for name in [*(n for n in names if n in record["files"]), record_name]:
                        patiently(partial((folder / name).unlink, missing_ok=True))
                    sync(folder)


@contextmanager
def pending_files(folder: Path, record_name: str = RUN_RECORD) -> Iterator[PendingFiles]:
    """A place to write files, which reach `folder` only when they are committed."""
    with writing_to(folder), ExitStack() as stack:
        new_folders = [place for place in (folder, *folder.parents) if not place.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder), signals_held():
            _sweep(folder)
            # On Windows, files from a folder of `mkdtemp` stay closed to all but their owner.
            path = folder / unused_name(_TEMPORARY)
            path.mkdir()
            stack.callback(_discard, path)
            stack.enter_context(locked(path))
        yield PendingFiles(folder, path, record_name, new_folders)
