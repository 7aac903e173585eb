"""What the disk can take, and how to know that it has taken it."""

from __future__ import annotations

import errno
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from nrbias_cli.common.paths import on_windows

NAME_BYTES = 255
"""The longest name of a file or folder on the common file systems."""
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EACCES)
"""Some network and virtual file systems have no such call, and some folders cannot be opened."""
_SHARING_VIOLATIONS = (32, 33)
"""The codes with which Windows refuses a file that another program has open."""
_PAUSES = (0.01, 0.05, 0.2, 0.7)
"""Seconds between attempts on such a file. A virus scanner or another run soon lets go of it."""
_OFFICE_SUFFIXES = (".csv", ".xlsx", ".docx")


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, would survive a power cut."""
    try:
        handle = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def sync_files(paths: Sequence[Path]) -> None:
    """Sync several files. Starting all their writes first takes a third of the time."""
    if hasattr(os, "posix_fadvise"):
        for path in paths:
            with suppress(OSError), path.open("rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    for path in paths:
        sync(path)


def write_new(path: Path, content: bytes) -> None:
    """Make a file that is not there yet, whole or not at all."""
    file = path.open("xb")
    try:
        with file:
            file.write(content)
        sync(path)
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


def is_open_elsewhere(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _SHARING_VIOLATIONS


def patiently(change: Callable[[], object]) -> None:
    """Move or remove a file, and try again for a second if another program has it open."""
    for pause in _PAUSES:
        try:
            change()
            return
        except OSError as error:
            if not is_open_elsewhere(error):
                raise
        time.sleep(pause)
    change()


def move(source: Path, target: Path) -> None:
    patiently(lambda: os.replace(source, target))


def try_moving(paths: Iterable[Path]) -> None:
    """Raises the OSError that moving a file would if Excel or Word has it open. Moves nothing."""
    for path in paths:
        if on_windows() and path.suffix in _OFFICE_SUFFIXES:
            try:
                move(path, path)
            except OSError as error:
                if is_open_elsewhere(error):
                    raise


def unused_name(prefix: str) -> str:
    return prefix + os.urandom(6).hex()


def _nearest_existing(path: Path) -> Path:
    """The path itself, or the folder in which the rest of it would be made."""
    path = path.absolute()
    places = (place for place in (path, *path.parents) if os.path.lexists(place))
    # On Windows the drive itself may be missing, which the first use of it then reports.
    return next(places, Path(path.anchor))


def try_writing(folder: Path) -> None:
    """Raises the OSError that making the folder, or a file in it, would. Leaves nothing behind."""
    existing = _nearest_existing(folder)
    for name in folder.absolute().relative_to(existing).parts:
        with suppress(FileNotFoundError):
            os.lstat(existing / name)
    if on_windows():
        # There, `tempfile` takes a refusal for a name in use, and tries two billion others.
        probe = existing / unused_name(".nrbias-probe-")
        try:
            probe.write_bytes(b"\0")
        finally:
            with suppress(OSError):
                patiently(probe.unlink)
    else:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as file:
            file.write(b"\0")


def free_bytes(folder: Path) -> int | None:
    """The free space on the folder's disk, or None if the file system does not tell."""
    with suppress(OSError):
        usage = shutil.disk_usage(_nearest_existing(folder))
        return usage.free if usage.total else None
    return None


def size_text(size: float) -> str:
    """`160 GB`, `2.4 MB`."""
    unit, scale = next(
        (u, s)
        for u, s in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3))
        if size >= s or s == 1e3
    )
    decimals = 1 if size < 10 * scale else 0
    return f"{size / scale:,.{decimals}f} {unit}"
