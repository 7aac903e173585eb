"""Runs work on an existing Dask cluster, and says when its scheduler or its workers fail.

Work only returns a value, which the client stores. So an item may run on two workers at once: the
first result is taken, and the other is dropped. No call to the scheduler can wait for ever.
"""

from __future__ import annotations

import logging
import pickle
import pkgutil
import queue
import socket
import ssl
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar
from urllib.parse import urlsplit

from nrbias_cli.batch.local import Lost
from nrbias_cli.batch.remote import INSTALL_HINT, Unfit, other_release, packed
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.parallel import Notice, in_background
from nrbias_cli.common.words import listed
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
CONNECT_SECONDS = 10
"""The wait to connect: enough for a scheduler that is starting, yet a wrong address soon shows."""
_CLOSE_SECONDS = 2
"""The wait to close a connection. A scheduler that is well takes far less."""
_TLS_FILES = {
    "tls_ca_file": "DASK_DISTRIBUTED__COMM__TLS__CA_FILE",
    "tls_client_cert": "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT",
    "tls_client_key": "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY",
}
"""Each field of Dask's `Security`, and the variable that sets it."""
_TLS_HINT = f"Set {listed(list(_TLS_FILES.values()))} to the cluster's PEM files."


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


def in_short(error: BaseException) -> str:
    """The first line of what a library says."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client."""
    try:
        import threadpoolctl  # noqa: F401
        from distributed import Client
    except ImportError:
        raise NrbiasError(
            "--scheduler needs Dask, which is not installed.",
            "Install the extra nrbias[cluster], here and on the workers: in a checkout, "
            "pip install '.[cluster]'.",
        ) from None
    # Each trouble gets one message of our own, in place of Dask's pages of them.
    logging.disable()
    warnings.filterwarnings("ignore", module="distributed")
    security = _security(address)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
    except Exception as error:
        raise _unreachable(address, error) from None
    try:
        yield client
    finally:
        with suppress(Exception):
            in_background(client.close).result(_CLOSE_SECONDS)


def _uses_tls(address: str) -> bool:
    return address.startswith(("tls://", "wss://"))


def _security(address: str) -> Any:
    """The certificates that Dask's configuration names, once they are known to load."""
    from distributed import Security

    try:
        security = Security()
    except ValueError as error:
        message = f"Dask's TLS settings are wrong: {in_short(error)}."
        raise NrbiasError(message, "Correct them in Dask's configuration.") from None
    files = {variable: getattr(security, field) for field, variable in _TLS_FILES.items()}
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ValueError, TypeError) as error:
        message = (
            f"cannot load the TLS certificates that Dask is set to use: {_fault(files, error)}."
        )
        raise NrbiasError(message, _TLS_HINT) from None
    if context is None and _uses_tls(address):
        unset = [variable for variable, file in files.items() if not file]
        lack = "none set" if unset == list(files) else f"nothing for {listed(unset)}"
        raise NrbiasError(f"{address} needs TLS certificates, and Dask has {lack}.", _TLS_HINT)
    return security


def _fault(files: Mapping[str, Any], error: Exception) -> str:
    """Which TLS file is at fault, since `ssl` does not say. A setting of many lines is PEM text."""
    paths = {name: str(file) for name, file in files.items() if file and "\n" not in str(file)}
    for variable, path in paths.items():
        try:
            open(path, "rb").close()
        except OSError as unreadable:
            return f"{path}, which is its {variable}, cannot be read ({unreadable.strerror})"
    authority, certificate, key = (paths.get(name, f"the text of {name}") for name in files)
    *_, key_file = files.values()
    if getattr(error, "reason", "") == "KEY_VALUES_MISMATCH" and key_file:
        return f"{key} is not the key of {certificate}"
    return (
        f"{authority} and {certificate} must be PEM certificates, and "
        f"{key if key_file else certificate} must hold the latter's key ({in_short(error)})"
    )


def _refuses(address: str) -> bool:
    """Whether the address refuses connections. Dask's last attempt may have had no time to tell."""
    try:
        parts = urlsplit(f"//{address.rpartition('://')[2]}")
        if parts.hostname and parts.port:
            socket.create_connection((parts.hostname, parts.port), _CLOSE_SECONDS).close()
    except (OSError, ValueError) as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def _unreachable(address: str, error: BaseException) -> NrbiasError:
    """The error for a failed connection, whose real cause Dask wraps in errors about timeouts."""
    from asyncio import CancelledError

    while not isinstance(error, ssl.SSLError) and error.__cause__:
        error = error.__cause__
    timed_out = isinstance(error, CancelledError | TimeoutError)
    reason = f"it has not answered in {CONNECT_SECONDS} seconds" if timed_out else in_short(error)
    if "refused" in reason.lower() or (timed_out and _refuses(address)):
        reason, hint = "nothing listens there", "Start it, or check the address and the port."
    elif _uses_tls(address):
        hint = "Check that it uses TLS, and that one authority signed its certificate and yours."
    else:
        hint = "Check the address, such as tcp://127.0.0.1:8786. If it uses TLS, write tls://."
    return NrbiasError(f"cannot reach a Dask scheduler at {address}: {reason}.", hint)
