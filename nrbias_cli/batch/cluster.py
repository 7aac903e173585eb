"""Runs work on an existing Dask cluster, and says when its scheduler or its workers fail.

Work only returns a value, which the client stores. So an item may run on two workers at once: the
first result is taken, and the other is dropped.
"""

from __future__ import annotations

import pickle
import pkgutil
import queue
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from nrbias_cli.batch.connection import connected, in_short
from nrbias_cli.batch.local import Lost
from nrbias_cli.batch.remote import INSTALL_HINT, Unfit, other_release, packed
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.parallel import Notice, in_background
from nrbias_cli.version import __version__

A = TypeVar("A")
B = TypeVar("B")

_POLL_SECONDS = 0.25
_ITEMS_PER_THREAD, _FEWEST_ITEMS = 4, 64
"""How many items are with the cluster at once: enough to keep it busy, and to make it grow."""
IDLE_SECONDS = 120
"""How long to wait for a cluster's first worker, which may be in a queue."""
RESTART_SECONDS = 20
"""How long to wait once all of a cluster's workers are lost. Dask restarts one in a few seconds."""
ANSWER_SECONDS = 15
"""A scheduler that is silent for so long counts as lost."""
SILENT_SECONDS = 15
"""A worker counts as silent after so long. It reports every few seconds, even while it computes."""
_ASK_SECONDS = 1.0
"""The time between questions to the scheduler, whose answers describe every worker."""


class _Runs:
    """The items that are with the cluster, and the futures of each."""

    def __init__(self, watch: Watch, pack: Callable[[int], bytes]) -> None:
        self.watch, self.pack = watch, pack
        self.futures: dict[int, list[Any]] = {}
        self.ended = queue.SimpleQueue[tuple[int, Any]]()
        self.out_of_reach: list[tuple[int, Any]] = []
        """The items and futures that have ended, with their results on a silent worker."""

    def submit(self, index: int, workers: Sequence[str] = ()) -> None:
        """Send an item to the cluster. Any worker may take it, if none of the `workers` is left."""
        place = {"workers": list(workers), "allow_other_workers": True} if workers else {}
        try:
            future = self.watch.client.submit(pickle.loads, self.pack(index), pure=False, **place)
        except Exception:
            self.watch.require_connection()
            raise
        self.futures.setdefault(index, []).append(future)
        future.add_done_callback(lambda ended: self.ended.put((index, ended)))

    def get_round_silent_workers(self) -> None:
        """Give silent workers' items to others too. They may only be busy, so they keep theirs."""
        held = self.watch.held
        if held and self.watch.answering:
            for index, futures in self.futures.items():
                if all(future.key in held for future in futures):
                    self.submit(index, self.watch.answering)
        for entry in [entry for entry in self.out_of_reach if entry[1].key not in held]:
            self.out_of_reach.remove(entry)
            self.ended.put(entry)

    def next_result(self) -> tuple[int, Any] | None:
        """An item's position and result, if one can be had.

        Fetching may take long, since a result that died with its worker is computed again.
        """
        try:
            index, future = self.ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if index not in self.futures:
            return None
        if future.key not in self.watch.held:
            fetched = in_background(future.result)
            while future.key not in self.watch.held:
                if wait([fetched], _POLL_SECONDS).done:
                    for rival in self.futures.pop(index):
                        rival.release()
                    return index, _result(fetched, self.watch)
                self.watch.check()
        self.out_of_reach.append((index, future))
        return None


def run_on_cluster(
    work: Callable[[A], B],
    items: Sequence[A],
    address: str,
    notice: Notice,
    again: str = "run again",
) -> Generator[tuple[int, B | Lost], None, None]:
    """Each item's position and result, as they finish. Dask reruns those of a worker that dies.

    `again` ends the hint of an error. Without items, no cluster is needed.
    """
    if not items:
        return
    with connected(address) as client:
        watch, waiting = Watch(client, address, notice, again), iter(range(len(items)))
        runs = _Runs(watch, lambda index: packed(work, items[index]))
        while True:
            room = max(_ITEMS_PER_THREAD * watch.threads, _FEWEST_ITEMS) - len(runs.futures)
            for index in islice(waiting, max(room, 0)):
                runs.submit(index)
            if not runs.futures:
                return
            watch.check()
            runs.get_round_silent_workers()
            if finished := runs.next_result():
                yield finished


def _result(fetched: Future[Any], watch: Watch) -> Any:
    from distributed import KilledWorker

    error = fetched.exception()
    result = None if error else fetched.result()
    if isinstance(error, ImportError):
        result = _unable_to_import(watch.client, error)
    if isinstance(result, Unfit):
        worker = f"the worker at {result.worker}" if result.worker else "a worker"
        raise NrbiasError(f"{worker} {result.reason}.", INSTALL_HINT)
    if isinstance(error, KilledWorker):
        return Lost("its worker died each time that the cluster tried it")
    if error:
        watch.require_connection()
        if getattr(error, "reason", "") == "scheduler-connection-lost":
            raise watch.lost_scheduler()
        return Lost(f"the cluster gave up on it ({in_short(error)})")
    return result


def _unable_to_import(client: Any, error: ImportError) -> Unfit:
    """Asks each worker for its release, with a function that needs nothing but Python."""
    with suppress(Exception):
        releases = in_background(
            lambda: client.run(pkgutil.resolve_name, "nrbias_cli:__version__", on_error="return")
        ).result(ANSWER_SECONDS)
        for worker, release in releases.items():
            if isinstance(release, ImportError):
                return Unfit(worker, f"cannot import nrbias ({in_short(release)})")
            if isinstance(release, str) and release != __version__:
                return Unfit(worker, other_release(release, __version__))
    return Unfit("", f"cannot import this nrbias ({in_short(error)})")


class Watch:
    """Asks the scheduler about its workers, and raises once waiting has become pointless."""

    def __init__(self, client: Any, address: str, notice: Notice, again: str) -> None:
        self.client, self.address, self.notice, self.again = client, address, notice, again
        self.threads, self.had_workers = 0, False
        self.answering: list[str] = []
        """The workers that are not silent."""
        self.held: set[str] = set()
        """The keys of the work and the results that silent workers have."""
        self.reports: dict[str, tuple[float, float]] = {}
        """When each worker last reported: by the scheduler's clock, and when that was seen here."""
        self.worker_seen = time.monotonic()
        self._ask([])

    def require_connection(self) -> None:
        if self.client.status != "running":
            raise self.lost_scheduler()

    def lost_scheduler(self, how: str = "the connection to it has closed") -> NrbiasError:
        message = f"lost the Dask scheduler at {self.address}: {how}."
        return NrbiasError(message, f"Check it and the network, and {self.again}.")

    def check(self) -> None:
        self.require_connection()
        waited = time.monotonic() - self.asked
        if not self.answer.done():
            if waited > ANSWER_SECONDS:
                raise self.lost_scheduler(f"it has not answered for {ANSWER_SECONDS} seconds")
        elif waited > _ASK_SECONDS:
            silent = []
            if not self.answer.exception():
                silent = self._take_in(*self.answer.result())
            elif time.monotonic() - self.worker_seen > ANSWER_SECONDS:
                raise self.lost_scheduler("it cannot be reached")
            self._require_workers(bool(self.threads) and not self.answer.exception())
            self._ask(silent)

    def _ask(self, silent: list[str]) -> None:
        """Ask the scheduler alone for its workers, and for the keys that the silent ones have."""

        def answer() -> tuple[dict[str, Any], dict[str, set[str]], float]:
            client, keys = self.client, {}
            workers = client.sync(client.scheduler.identity)["workers"]
            if silent:
                running, stored = client.processing(), client.has_what()
                keys = {w: {*running.get(w, ()), *stored.get(w, ())} for w in silent}
            return workers, keys, time.monotonic()

        self.asked = time.monotonic()
        self.answer = in_background(answer)

    def _take_in(
        self, workers: dict[str, Any], keys: dict[str, set[str]], answered: float
    ) -> list[str]:
        """Note an answer, and return the silent workers. Machines' clocks are never compared."""
        earlier, self.reports = self.reports, {}
        for worker, facts in workers.items():
            is_same = worker in earlier and earlier[worker][0] == facts["last_seen"]
            self.reports[worker] = earlier[worker] if is_same else (facts["last_seen"], answered)
        silent = [w for w, (_, seen) in self.reports.items() if self.asked - seen > SILENT_SECONDS]
        self.threads = sum(facts["nthreads"] for facts in workers.values())
        self.answering = sorted(workers.keys() - set(silent))
        self.held = set()
        for worker in silent:
            if ours := {key for key in keys.get(worker, ()) if key in self.client.futures}:
                self.held |= ours
                self.notice(self._silence_of(worker))
        return silent

    def _silence_of(self, worker: str) -> str:
        then = (
            "Its work is given to the other workers too."
            if self.answering
            else "No other worker can take its work. Waiting until it reports, another joins, or "
            "Dask drops it (after its worker-ttl, by default 5 minutes)."
        )
        return (
            f"the worker at {worker} has not reported to the scheduler for {SILENT_SECONDS} "
            f"seconds: it is stopped, cut off or too busy. {then}"
        )

    def _require_workers(self, has_some: bool) -> None:
        patience = RESTART_SECONDS if self.had_workers else IDLE_SECONDS
        if has_some:
            self.worker_seen, self.had_workers = time.monotonic(), True
        elif time.monotonic() - self.worker_seen > patience:
            what = "has lost all its workers" if self.had_workers else "has no workers"
            raise NrbiasError(
                f"the cluster at {self.address} {what}, and none came in {patience} seconds.",
                f"Start some, and {self.again}.",
            )
