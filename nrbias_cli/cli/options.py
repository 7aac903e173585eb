"""The flags of `nrbias test`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    fail_on: Sequence[str] = ()
    quiet: bool = False
    as_json: bool = False
    jobs: int = 1
    scheduler: str | None = None
    resume: bool = False
