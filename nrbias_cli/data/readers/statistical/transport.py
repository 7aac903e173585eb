"""A SAS transport file is a library, which may hold several data sets one after another."""

from __future__ import annotations

import mmap
import re
from pathlib import Path

RECORD = 80
"""A transport file is made of records of this many bytes."""
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def split_library(path: Path, folder: Path) -> list[Path]:
    """A transport file for each data set. If there are several, they are written to `folder`.

    pyreadstat reads to the end of a file, and would take later data sets for rows of the first.
    """
    if not path.stat().st_size:
        return [path]
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [m.start() for m in _MEMBER.finditer(content) if m.start() % RECORD == 0]
        if len(starts) < 2:
            return [path]
        members = []
        for start, end in zip(starts, [*starts[1:], len(content)], strict=True):
            members.append(folder / f"{start}.xpt")
            members[-1].write_bytes(content[: starts[0]] + content[start:end])
    return members
