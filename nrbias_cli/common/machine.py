"""How the command uses the machine. The Python interface leaves its host process alone."""

from __future__ import annotations

import errno
import gc
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from nrbias_cli.common.errors import OUT_OF_MEMORY, Problem

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_M_ARENA_MAX = -8
"""The option of glibc's `mallopt` that limits its heaps."""
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
"""Where Linux lists this process's control groups, and where it keeps their limits."""
_OUT_OF_MEMORY_WORDS = (
    "bad_alloc",
    "Cannot allocate memory",
    "not enough memory",
    "Out of memory",
    "Unable to allocate memory",
    "Failed to launch worker thread",
    "can't start new thread",
    "failed to map segment",
    "Allocation error",
)
"""How libraries say that memory ran out, be it for data, for a thread or for their own code."""
_is_command = False


def is_command() -> bool:
    """Whether the process is nrbias's own, and not a host's."""
    return _is_command


def cores() -> int:
    """The cores that this process may use: the machine's, or a container's quota, rounded up."""
    has_affinity = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        match _limits(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def memory_bytes() -> int | None:
    """The machine's physical memory, or a container's limit, where the system tells it."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return None
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for group in _control_groups("memory"):
        sizes += _limits(group, "memory.max", "memory.limit_in_bytes")
    return min(sizes)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of those above, whose limits hold too.

    Version 1 has a tree for each controller. Version 2 has one for all, and names none.
    """
    for line in _system_text(_OWN_GROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            tree, group = _GROUPS / (controller if controllers else ""), Path(path.lstrip("/"))
            yield from (tree / folder for folder in (group, *group.parents))


def _limits(group: Path, *names: str) -> list[int]:
    """The numbers in a group's files. "max" and -1, which mean no limit, are left out."""
    words = [word for name in names for word in _system_text(group / name).split()]
    return [int(word) for word in words if word.isdigit()]


def _system_text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def is_out_of_memory(error: Exception) -> bool:
    """Whether a library's error means that memory ran out, and so is no fault of a file."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    if isinstance(error, ValueError):
        # Such an error may quote a cell, whose words could be any.
        return False
    return any(words in str(error) for words in _OUT_OF_MEMORY_WORDS)


def fault_of_machine(error: Exception) -> Problem | None:
    """The problem, if an error comes from a lack of memory or from a library that cannot load."""
    if is_out_of_memory(error):
        return OUT_OF_MEMORY
    if isinstance(error, ImportError) and not (error.name or "").startswith("nrbias_cli"):
        return Problem(
            f"a library that nrbias needs cannot be loaded: {str(error).strip().rstrip('.')}.",
            "Install nrbias again with pip, in an environment of its own if need be.",
        )
    return None


def tune_process() -> None:
    """Call before NumPy is imported."""
    global _is_command
    _is_command = True
    # Arrow sizes its pool of threads by the machine's cores, but heeds this limit.
    os.environ.setdefault("OMP_THREAD_LIMIT", str(cores()))
    _use_one_blas_thread()
    _share_one_heap()
    # Long tables are many small objects without cycles, which the collector would walk in vain.
    gc.set_threshold(20_000)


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
