"""How many cores there are, and who uses them."""

from __future__ import annotations

import os

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MOST_THREADS = 4


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads() -> int:
    """For the blocks of replicates of one job. Each holds a block in memory."""
    return min(cores(), _MOST_THREADS)


def use_one_blas_thread() -> None:
    """Call before NumPy is imported.

    nrbias runs blocks of replicates and whole jobs side by side itself. A threaded BLAS would
    compete with that, and would let the last digits depend on the number of cores.
    """
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
