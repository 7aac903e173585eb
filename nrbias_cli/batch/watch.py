"""Watches a Dask cluster's scheduler and workers, and says when they fail."""

from __future__ import annotations

import time
from typing import Any

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.parallel import Notice, in_background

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
