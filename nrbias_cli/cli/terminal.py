"""Standard output and error, which may be a terminal, a file, a C locale or a closed pipe.

Every command runs with both streams `watched`, so a write never raises: a full log is no fault of
the job.
"""

from __future__ import annotations

import io
import select
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal, TextIO

from nrbias_cli.common.errors import Problem
from nrbias_cli.common.messages import in_full
from nrbias_cli.common.words import counted, printable

_MOST_PROBLEMS = 50
"""The most problems to print. More would scroll the first, which often cause the rest, away."""
_PATIENCE = 0.7
"""Seconds before a progress bar appears, so that a quick job shows none."""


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


def is_terminal(stream: TextIO) -> bool:
    return stream.isatty()


def show(items: Iterable[Any], stream: TextIO) -> None:
    """Print Rich renderables, at the terminal's width or else at 80 columns."""
    from rich.console import Console

    encoding = stream.encoding or "utf-8"
    buffer = io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace", newline="")
    terminal = is_terminal(stream)
    console = Console(
        file=buffer, force_terminal=terminal, markup=False, emoji=False, highlight=False
    )
    console.width = min(console.width, 110) if terminal else 80
    if terminal and console.legacy_windows:
        # This console prints colour codes as text. Rich colours it by calls, if it has the stream.
        console.file = stream
    for item in items:
        console.print(item)
    buffer.seek(0)
    stream.write("".join(line.rstrip() + "\n" for line in buffer.read().splitlines()))


def say(label: str, text: str, hint: str = "", colour: str = "yellow") -> None:
    """A message on standard error. It is wrapped for a terminal, and left whole for a log."""
    lines = [printable(text), *([f"  {printable(hint)}"] if hint else [])]
    if not is_terminal(sys.stderr):
        sys.stderr.write(f"{label}: " + "\n".join(lines) + "\n")
        return
    from rich.padding import Padding
    from rich.text import Text

    head = Text.assemble((f"{label}: ", f"bold {colour}"), lines[0])
    show([head, *(Padding(Text(line.strip()), (0, 0, 0, 2)) for line in lines[1:])], sys.stderr)


def notices(wanted: bool) -> Callable[[str], None]:
    """A function that gives each text as a warning, once."""
    return cache(lambda text: say("Warning", text) if wanted else None)


def report_problems(problems: list[Problem], job: str = "") -> None:
    for problem in problems[:_MOST_PROBLEMS]:
        say(f"Error in {job}" if job else "Error", problem.headline, in_full(problem.hint), "red")
    if len(problems) > _MOST_PROBLEMS:
        say(
            "Error", f"and {counted(len(problems) - _MOST_PROBLEMS, 'more problem')}.", colour="red"
        )


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Callable[[str, int, int], None]]:
    """A function of (task, done, total). Its bar shows in a terminal once work proves long."""
    start, bar = time.monotonic(), None

    def advance(task: str, done: int, total: int) -> None:
        nonlocal bar
        if not wanted or not is_terminal(sys.stderr) or time.monotonic() - start < _PATIENCE:
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import MofNCompleteColumn, Progress

            columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn())
            bar = Progress(*columns, console=Console(stderr=True), transient=True)
            bar.add_task(task)
            bar.start()
        bar.update(bar.task_ids[0], description=task, completed=done, total=total)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()
