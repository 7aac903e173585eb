"""An advisory lock on a folder, which ends with its process even if that is killed."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from nrbias_cli.common.disk import try_writing
from nrbias_cli.common.paths import on_windows

LOCK_FILE = ".nrbias-lock"
"""Windows cannot lock a folder, so it locks this file in it. The file goes with the lock."""


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Lock a folder. Yields whether the lock is held, since some file systems have none."""
    lock = _lock_file_in if on_windows() else _lock_folder
    with ExitStack() as stack:
        try:
            stack.enter_context(lock(folder, wait))
            held = True
        except OSError:
            held = False
        yield held


@contextmanager
def _lock_folder(folder: Path, wait: bool) -> Iterator[None]:
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(handle)


@contextmanager
def _lock_file_in(folder: Path, wait: bool) -> Iterator[None]:
    from filelock import FileLock

    # filelock takes a file that it may not make for one that is locked, and would wait for ever.
    try_writing(folder)
    with FileLock(folder / LOCK_FILE, timeout=-1 if wait else 0):
        yield
