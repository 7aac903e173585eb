"""Uses matplotlib without heeding its user's settings, changing them, or printing anything."""

from __future__ import annotations

import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_ONE_AT_A_TIME = threading.Lock()
"""matplotlib's settings belong to the process, and a cluster's worker runs jobs on threads."""


def _import_matplotlib() -> None:
    """Import matplotlib, even if MPLBACKEND names what is not installed, as a notebook's may."""
    if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


@contextmanager
def isolated_matplotlib() -> Iterator[None]:
    """A block with matplotlib's defaults and without its complaints.

    Import what draws within the block too: it is the import that complains of a read-only home.
    """
    log = logging.getLogger("matplotlib")
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        level = log.level
        log.setLevel(logging.CRITICAL)
        try:
            _import_matplotlib()
            import matplotlib

            defaults: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
            with matplotlib.rc_context(defaults):
                yield
        finally:
            log.setLevel(level)
