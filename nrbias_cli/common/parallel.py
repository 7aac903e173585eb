"""Threads for array work, during which NumPy lets go of the interpreter.

Work is always cut up in the same way, so the number of threads never changes a result.
For a product with few results, `np.dot` lets go of it and `@` does not.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from threading import Thread
from typing import TypeVar

from nrbias_cli.common.machine import cores

A = TypeVar("A")
B = TypeVar("B")

Progress = Callable[[str, int, int], None]
"""A function that is told how far a task has come: (task, done, total)."""
Notice = Callable[[str], None]
"""A function that tells the user something at once. A notice is no part of the results."""

THREADED_LENGTH = 100_000
"""Below this array length, handing work to a thread takes longer than doing it."""
_MOST_THREADS = 4
"""Each thread holds a block of replicates, so their number bounds the memory."""
_MOST_READ_AHEAD = 4
"""So many parts of a file may wait to be used."""
_threads = min(cores(), _MOST_THREADS)


def no_notice(text: str) -> None:
    pass


def limit_threads(count: int) -> None:
    """Set the number of threads, for a process that shares the machine with other jobs."""
    global _threads
    _threads = count


def threaded(work: Callable[[A], B], items: Sequence[A], worthwhile: bool = True) -> Iterator[B]:
    """`map` on threads. Few items are under way at once, since each may hold much memory."""
    if _threads < 2 or len(items) < 2 or not worthwhile:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(_threads) as pool:
        running: deque[Future[B]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > _threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def read_ahead(read: Callable[[A], B], items: Sequence[A]) -> Iterator[B]:
    """`map` on one other thread, which reads the next items while the caller uses earlier ones."""
    if _threads < 2:
        yield from map(read, items)
        return
    with ThreadPoolExecutor(1) as pool:
        running = deque(pool.submit(read, item) for item in items[:_MOST_READ_AHEAD])
        for item in items[_MOST_READ_AHEAD:]:
            yield running.popleft().result()
            running.append(pool.submit(read, item))
        while running:
            yield running.popleft().result()


def in_background(call: Callable[[], B]) -> Future[B]:
    """Start a call on a thread that does not keep the process alive if the call never returns."""
    answer: Future[B] = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    Thread(target=run, daemon=True).start()
    return answer


@contextmanager
def importing_meanwhile(modules: Iterable[str]) -> Iterator[None]:
    """Import modules on another thread, during a block that mostly waits.

    An import that fails does so again where the module is needed.
    """
    if _threads < 2:
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        for name in modules:
            pool.submit(import_module, name)
        yield


def no_progress(task: str, done: int, total: int) -> None:
    """The `Progress` of work that nobody watches."""
