"""What travels to a cluster's worker, and the check that the worker can be trusted with it.

Work travels as pickled bytes, which Dask passes on unopened. So the scheduler needs no nrbias, and
a worker that lacks it fails the task with an ImportError in place of choking on the message.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from nrbias_cli.common.parallel import limit_threads
from nrbias_cli.version import __version__

INSTALL_HINT = "Install the same nrbias[cluster] on every machine, and restart the workers."


class Unfit(NamedTuple):
    """What stands in for a result if a worker's installation could not give the client's."""

    worker: str
    reason: str


@cache
def _installation() -> tuple[str, str, str]:
    """The releases of nrbias and Python, and a digest of the code, which tells checkouts apart."""
    package = Path(__file__).parents[1]
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return __version__, python, code_digest(package)


def code_digest(package: Path) -> str:
    """A digest of the package's code. It leaves out the example, which only a wheel holds there."""
    paths = [path for path in package.rglob("*.py") if package / "_example" not in path.parents]
    sources = (path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    digests = sorted(hashlib.sha256(text).digest() for text in sources)
    return hashlib.sha256(b"".join(digests)).hexdigest()


class _Call(NamedTuple):
    """A piece of work that unpickles as the result of `_carry_out`."""

    client: tuple[str, str, str]
    work: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _carry_out, (self.client, self.work)


def packed(work: Callable[[Any], Any], item: Any) -> bytes:
    """`pickle.loads` of these bytes, on a worker, gives `work(item)` or an `Unfit`."""
    return pickle.dumps(_Call(_installation(), pickle.dumps((work, item))))


def _carry_out(client: tuple[str, str, str], packed_work: bytes) -> Any:
    """Do the work on a worker. Other releases call this, so its name and arguments must stay."""
    if reason := _difference(client):
        return Unfit(worker_address(), reason)
    try:
        import threadpoolctl

        work, item = pickle.loads(packed_work)
    except ImportError as error:
        return Unfit(worker_address(), lacking(error))
    limit_threads(1)
    threadpoolctl.threadpool_limits(1)
    return work(item)


def _difference(client: tuple[str, str, str]) -> str:
    """How this worker's installation differs from the client's. Empty if it does not."""
    release, python, code = client
    worker_release, worker_python, worker_code = _installation()
    if release != worker_release:
        return other_release(worker_release, release)
    if python != worker_python:
        return f"has Python {worker_python}, and this machine has {python}"
    return f"has nrbias {release} too, but its code differs" if code != worker_code else ""


def lacking(error: ImportError) -> str:
    return f"lacks a library that nrbias needs ({error})"


def other_release(of_worker: str, of_client: str) -> str:
    return f"has nrbias {of_worker}, and this machine has {of_client}"


def worker_address() -> str:
    """The address of the Dask worker on which this runs."""
    from distributed import get_worker

    return str(get_worker().address)
