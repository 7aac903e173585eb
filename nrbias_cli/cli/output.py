"""Standard output and error that never raise, and remember whether all was written."""

from __future__ import annotations

import io
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, TextIO


class Delivery(io.RawIOBase):
    """Passes bytes on to a stream. After a failure it drops them, so that the work can finish."""

    def __init__(self, stream: TextIO | None) -> None:
        buffer: Any = stream and stream.buffer
        self.target = getattr(buffer, "raw", buffer)
        self.failure = ""
        """Why something was not written."""

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self.target is not None and bool(self.target.isatty())

    def fileno(self) -> int:
        return super().fileno() if self.target is None else int(self.target.fileno())

    def write(self, content: Any) -> int:
        rest = memoryview(content)
        if rest and self.target is None:
            self.failure = "it is closed"
        try:
            while rest and not self.failure:
                if (count := self.target.write(rest)) is None:
                    select.select([], [self.target], [])
                rest = rest[count or 0 :]
        except OSError as error:
            self.failure = error.strerror or str(error)
        return len(content)


@contextmanager
def watched(name: Literal["stdout", "stderr"]) -> Iterator[Delivery]:
    """Stand in for a stream of `sys`, so that Typer's help and usage errors are watched too."""
    original = getattr(sys, name)
    delivery = Delivery(original)
    encoding = getattr(original, "encoding", None) or "utf-8"
    stream: Any = delivery
    setattr(sys, name, io.TextIOWrapper(stream, encoding, "backslashreplace", write_through=True))
    try:
        yield delivery
    finally:
        setattr(sys, name, original)
