"""Worker processes on this machine. One that dies takes only its own item with it.

They end with their parent, however it ends, so none of them can replace a later run's results.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple, TypeVar

from nrbias_cli.common.machine import cores, tune_process
from nrbias_cli.common.parallel import limit_threads
from nrbias_cli.common.signals import ignore_further_signals, leave_as_worker

A = TypeVar("A")
B = TypeVar("B")

_GRACE_SECONDS = 1.0
"""How long a worker that must end has for clearing its pending files away."""


class Lost(NamedTuple):
    """What stands in for the result of an item whose worker died."""

    reason: str


def _end_with_parent(lifeline: Any) -> None:
    """End this worker when `lifeline` closes, as it does even if the parent is killed."""
    wait([lifeline])
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os._exit(128 + signal.SIGTERM)


def _serve(
    pipe: Any, lifeline: Any, work: Callable[[Any], Any], threads: int, inherited: list[Any]
) -> None:
    for other in inherited:
        other.close()
    leave_as_worker()
    tune_process()
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    import pyarrow

    limit_threads(threads)
    pyarrow.set_cpu_count(threads)
    try:
        with suppress(EOFError, BrokenPipeError, ConnectionResetError):
            while True:
                pipe.send(work(pipe.recv()))
    finally:
        ignore_further_signals()


def _how_it_ended(exit_code: int) -> str:
    return f"was killed by signal {-exit_code}" if exit_code < 0 else f"ended with code {exit_code}"


def run_locally(
    work: Callable[[A], B],
    items: Sequence[A],
    jobs: int,
    attempts: int = 1,
    clear_up: Callable[[A], None] = lambda _: None,
) -> Generator[tuple[int, B | Lost], None, None]:
    """Each item's position and result, as they finish. It is `Lost` once `attempts` workers die.

    `clear_up` is given each item whose worker ended before the item did.
    """
    # A forked worker starts with everything imported.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    jobs = min(jobs, len(items))
    waiting, workers, busy = deque(range(len(items))), dict[Any, Any](), dict[Any, int]()
    deaths = Counter[int]()
    lifeline, held_end = context.Pipe(duplex=False)

    def start() -> Any:
        parent_end, worker_end = context.Pipe()
        inherited = [parent_end, held_end, *workers] if sys.platform == "linux" else []
        process = context.Process(
            target=_serve, args=(worker_end, lifeline, work, max(cores() // jobs, 1), inherited)
        )
        process.start()
        workers[parent_end] = process
        worker_end.close()
        return parent_end

    def feed(pipe: Any | None) -> None:
        if waiting:
            pipe = pipe or start()
            busy[pipe] = waiting.popleft()
            with suppress(OSError):
                pipe.send(items[busy[pipe]])

    try:
        for _ in range(jobs):
            feed(None)
        while busy:
            ready: Any
            for ready in wait(list(busy)):
                index = busy[ready]
                try:
                    result = ready.recv()
                except (EOFError, OSError):
                    process = workers.pop(ready)
                    process.join()
                    ready.close()
                    clear_up(items[index])
                    del busy[ready]
                    ready, result = None, Lost(f"its worker {_how_it_ended(process.exitcode)}")
                    deaths[index] += 1
                    if deaths[index] < attempts:
                        waiting.appendleft(index)
                        feed(None)
                        continue
                else:
                    del busy[ready]
                feed(ready)
                yield index, result
    finally:
        for pipe in (*workers, held_end, lifeline):
            pipe.close()
        for process in workers.values():
            process.join()
        for index in busy.values():
            clear_up(items[index])
