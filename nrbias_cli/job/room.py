"""Whether a job's replicate weights fit where they are to go."""

from __future__ import annotations

from pathlib import Path

from nrbias_cli.analyses.weights.export import KEY, SMALLER, Export
from nrbias_cli.common.disk import free_bytes, size_text
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.machine import memory_bytes
from nrbias_cli.common.messages import Message
from nrbias_cli.job.pipeline import PreparedJob

_LEAST_CSV_BYTES = 2
"""The least size of a CSV cell: a digit and a comma. Parquet may take almost nothing."""


def _exports(prepared: PreparedJob) -> list[Export]:
    return [
        analysis
        for analysis in prepared.analyses
        if isinstance(analysis, Export) and analysis.replication
    ]


def require_room(prepared: PreparedJob, folder: Path, as_files: bool = True) -> None:
    """Stop if the disk lacks the least room that the replicate weights could take."""
    formats = prepared.job.spec.output.formats
    as_csv = as_files and ("csv" in formats or "parquet" not in formats)
    for export in _exports(prepared):
        needed = export.scratch_bytes + (_LEAST_CSV_BYTES * export.cells if as_csv else 0)
        if (free := free_bytes(folder)) is not None and needed > free:
            raise NrbiasError(
                Message(
                    "writing ",
                    export.size_in_words,
                    f" takes at least {size_text(needed)}, but the disk of {folder} has "
                    f"{size_text(free)} free.",
                ),
                f"{SMALLER} Or use a larger disk.",
                KEY,
            )


def require_memory(prepared: PreparedJob) -> None:
    """Stop if the replicate weights would not fit in memory as one DataFrame."""
    for export in _exports(prepared):
        if (memory := memory_bytes()) and export.table_bytes > memory:
            raise NrbiasError(
                Message(
                    export.size_in_words,
                    f" take {size_text(export.table_bytes)}, but this machine or container has "
                    f"{size_text(memory)} of memory.",
                ),
                f"{SMALLER} Or write them to a file with `nrbias test`.",
                KEY,
            )
