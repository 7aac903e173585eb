"""Shows that long work goes on: by a bar in a terminal, and by a line now and then in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from itertools import chain, repeat
from threading import Event, Thread

from nrbias_cli.cli import terminal
from nrbias_cli.common.parallel import Progress

_FIRST_WAITS, _LATER_WAIT = (15.0, 15.0, 30.0), 60.0
"""The seconds between the lines of a log."""


def shown_progress(wanted: bool) -> AbstractContextManager[Progress]:
    if wanted and not terminal.is_terminal(sys.stderr):
        return _logged_progress()
    return terminal.progress_bar(wanted)


@contextmanager
def _logged_progress() -> Iterator[Progress]:
    """A thread writes the lines, since work such as reading a file reports no progress."""
    start, ended, so_far = time.monotonic(), Event(), ""

    def advance(task: str, done: int, total: int) -> None:
        nonlocal so_far
        so_far = f" {task}: {done:,} of {total:,} done."

    def log() -> None:
        for seconds in chain(_FIRST_WAITS, repeat(_LATER_WAIT)):
            if ended.wait(seconds):
                return
            elapsed = timedelta(seconds=round(time.monotonic() - start))
            sys.stderr.write(f"Still running after {elapsed}.{so_far}\n")

    logger = Thread(target=log, daemon=True)
    logger.start()
    try:
        yield advance
    finally:
        ended.set()
        logger.join()
