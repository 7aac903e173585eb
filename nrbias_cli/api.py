"""The Python interface. Importing it loads no numerical library."""

from __future__ import annotations

import importlib
import os
import threading
import warnings
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import pandas as pd

_IMPORTING = threading.Lock()


class ArrowFrame(Protocol):
    """A table that Arrow can stream, such as a polars DataFrame or a pyarrow Table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Result(NamedTuple):
    """What one job found."""

    tables: dict[str, pd.DataFrame]
    """Each table by name, as the command would write it."""
    warnings: list[str]
    """The warnings as the terminal would show them. Those of `record` quote no row's values."""
    record: dict[str, Any]
    """The content of `run.json`."""


@cache
def _import_libraries() -> None:
    """Import the numerical libraries, and undo what they add to the process's warning filters."""
    with _IMPORTING, warnings.catch_warnings():
        for name in ("numpy", "scipy.sparse", "scipy.special", "pandas"):
            importlib.import_module(name)


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any], data: pd.DataFrame | ArrowFrame | None = None
) -> Result:
    """Run every analysis that `spec` asks for, and write nothing.

    `spec` is the path of a YAML file, or a mapping whose paths are relative to the working
    folder. `data` stands in for the file that the `data` key names: a pandas DataFrame, or any
    frame that Arrow can stream, such as polars'. Bad input raises `NrbiasError`.
    """
    _import_libraries()
    import tempfile
    from pathlib import Path

    import numpy as np

    from nrbias_cli.job.pipeline import prepare
    from nrbias_cli.job.room import require_memory, require_room
    from nrbias_cli.report.files.frames import data_frames
    from nrbias_cli.report.files.record import run_record
    from nrbias_cli.spec.load import load_job

    job = load_job(spec, needs_data=data is None)
    # The arithmetic expects NumPy's defaults, whatever the caller has set for its own.
    with job.located(), np.errstate(all="warn", under="ignore"):
        prepared = prepare(job, data)
        if job.spec.output.weights == "replicates":
            require_memory(prepared)
            require_room(prepared, Path(tempfile.gettempdir()), as_files=False)
        results = prepared.run()
        return Result(data_frames(results), list(results.warnings_for_analyst), run_record(results))
