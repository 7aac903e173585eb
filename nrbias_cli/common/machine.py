"""How the command uses the machine. The Python interface leaves its host process alone."""

from __future__ import annotations

import os
import sys

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_M_ARENA_MAX = -8
"""The option of glibc's `mallopt` that limits its heaps."""
_is_command = False


def is_command() -> bool:
    """Whether the process is nrbias's own, and not a host's."""
    return _is_command


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory_bytes() -> int | None:
    """The machine's physical memory, where the system tells it."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return None
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def tune_process() -> None:
    """Call before NumPy is imported."""
    global _is_command
    _is_command = True
    _use_one_blas_thread()
    _share_one_heap()


def _share_one_heap() -> None:
    """If threads and Arrow share one heap, the memory of a parsed file serves the arithmetic.

    Side by side, this saves 24% of the supplied benchmark's memory and 15% of the rake's, but no
    time to speak of.
    """
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
            mallopt(_M_ARENA_MAX, 1)


def _use_one_blas_thread() -> None:
    """nrbias runs blocks of replicates and whole jobs side by side itself.

    A threaded BLAS would compete with that, and let the last digits depend on the cores.
    """
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
