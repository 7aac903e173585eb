"""Paths as links and commands need them, also on Windows, where no path joins two drives."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

_PLAIN_IN_CMD = re.compile(r"[\w.:\\/-]+")


def on_windows() -> bool:
    return sys.platform == "win32"


def relative_path(path: str | Path, start: str | Path = ".") -> Path:
    """`path` as seen from the folder `start`, or in full if it is on another drive."""
    try:
        return Path(os.path.relpath(path, start))
    except ValueError:
        return Path(os.path.abspath(path))


def common_folder(folders: Sequence[str]) -> str:
    """The deepest folder that holds these absolute ones, or those on the first one's drive."""
    drive = Path(folders[0]).drive.lower()
    return os.path.commonpath([f for f in folders if Path(f).drive.lower() == drive])


def link_to(path: Path, start: Path) -> str:
    """The address of a file, for a page in the folder `start`."""
    target = relative_path(path, start)
    return target.as_uri() if target.is_absolute() else quote(os.fsencode(target.as_posix()))


def as_argument(path: str | Path) -> str:
    """A path as it is typed in a command. To cmd.exe, single quotes are part of the name."""
    text = str(path)
    if not on_windows():
        return shlex.quote(text)
    return text if _PLAIN_IN_CMD.fullmatch(text) else f'"{text}"'
