"""The SHA-256 of an input, and the evidence that it is that of the bytes that were parsed.

A file is hashed in one thread while it is parsed in another, and no copy of it is held. Both saw
the same bytes if its stamp, which every write and every replacement changes, is the same after
them as before.
"""

from __future__ import annotations

import hashlib
import os
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.parallel import in_background

_TICK_SECONDS, _COARSE_TICK_SECONDS = 0.01, 2.0
"""Writes this close together may get one time. The coarse tick is for times in whole seconds."""
_CHUNK_BYTES = 4 << 20
"""After each chunk the hashing waits its turn for the interpreter, so they are not small."""
_DIGESTS_KEPT = 256
"""The jobs of a batch often share their inputs."""


class _Entry(NamedTuple):
    path: Path
    inode: int
    size: int
    modified_ns: int
    changed_ns: int
    """The time of the last change, which no program can set back as it can `modified_ns`."""


Stamp = tuple[_Entry, ...]
"""The state of a file or a folder's files, and of the links to it. Empty if it is gone."""


def input_path(folder: Path, name: str) -> Path:
    """The input that a spec in `folder` means by this name."""
    return Path(os.path.abspath(folder / os.path.expanduser(name)))


def _files_in(folder: Path) -> list[Path]:
    return sorted(part for part in folder.rglob("*") if part.is_file())


def sha256(path: Path) -> str:
    """The digest of a file, or of the names and contents of a folder's files."""
    if not path.is_dir():
        with path.open("rb") as file:
            digest = hashlib.sha256()
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
            return digest.hexdigest()
    lines = [f"{sha256(part)} {part.relative_to(path).as_posix()}" for part in _files_in(path)]
    return hashlib.sha256(os.fsencode("\n".join(lines))).hexdigest()


def _stamp(path: Path) -> Stamp:
    try:
        statuses = [(link, link.lstat()) for link in (path, *path.parents) if link.is_symlink()]
        statuses += [(file, file.stat()) for file in (_files_in(path) if path.is_dir() else [path])]
    except OSError:
        return ()
    return tuple(_Entry(p, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for p, s in statuses)


def first_stamp(path: Path) -> Stamp:
    """A file's stamp before it is read.

    If the file was written just now, this waits until a further write would get a later time.
    """
    stamp = _stamp(path)
    latest = max((entry.changed_ns for entry in stamp), default=0)
    tick = _TICK_SECONDS if latest % 10**9 else _COARSE_TICK_SECONDS
    if abs(time.time_ns() - latest) < tick * 1e9:
        time.sleep(tick)
    return stamp


def current_digest(path: Path) -> str | None:
    """An input's digest, or None if it is unreadable or changing. Each stamp is hashed once."""
    stamp = first_stamp(path)
    with suppress(OSError):
        digest = _digest_at(path, stamp)
        return digest if _stamp(path) == stamp else None
    return None


@lru_cache(maxsize=_DIGESTS_KEPT)
def _digest_at(path: Path, stamp: Stamp) -> str:
    return sha256(path)


class WatchedInput:
    """An input that is being read. `stamp` was taken before its first byte was."""

    def __init__(self, path: Path, stamp: Stamp) -> None:
        self.path, self.stamp = path, stamp
        self._digest = in_background(self._hash)

    def _hash(self) -> str:
        try:
            return sha256(self.path)
        finally:
            self.require_unchanged()

    def require_unchanged(self) -> None:
        if _stamp(self.path) != self.stamp:
            raise self._changed()

    def digest(self) -> str:
        """The digest, for the end of a run. Stops if the file has other bytes by then."""
        digest = self._digest.result()
        if _stamp(self.path) != self.stamp and current_digest(self.path) != digest:
            raise self._changed()
        return digest

    def _changed(self) -> NrbiasError:
        return NrbiasError(
            f"{self.path} changed during the run.", "Wait until it is fully written, and run again."
        )


_AHEAD: dict[Path, WatchedInput] = {}


def hash_ahead(path: Path) -> None:
    """Start on a file that is about to be read. Whatever is wrong with it is found then."""
    if os.path.isfile(path):
        _AHEAD[path] = WatchedInput(path, first_stamp(path))


def watch(path: Path, stamp: Stamp) -> WatchedInput:
    """Start to hash an input, or go on with `hash_ahead`'s work if the file is unchanged."""
    ahead = _AHEAD.pop(path, None)
    return ahead if ahead and ahead.stamp == stamp else WatchedInput(path, stamp)
