"""Finds the runs that some folders stand for, and names them."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrbias_cli.common.errors import NrbiasError, Problems
from nrbias_cli.common.words import listed_quoted
from nrbias_cli.job.summaries import JOB_FOLDERS
from nrbias_cli.report.files.store import BATCH_RECORD, RUN_RECORD, read_record
from nrbias_cli.version import RESULTS_FORMAT

RUN_AGAIN = "Restore the folder as nrbias wrote it, or run its job again."
_WITHOUT_RESULTS = ("failed", "crashed")


def stored_record(folder: Path, name: str = RUN_RECORD) -> dict[str, Any]:
    if not os.path.isdir(folder):
        raise NrbiasError(f"{folder} is not a folder.", "Name folders that `nrbias test` wrote.")
    if not os.path.lexists(folder / name):
        raise NrbiasError(
            f"{folder} holds no results: it has neither {RUN_RECORD} nor {BATCH_RECORD}.",
            "Name folders that `nrbias test` wrote. Finish an interrupted batch with --resume.",
        )
    if not (record := read_record(folder / name)):
        raise NrbiasError(f"{folder / name} cannot be read as a record of nrbias.", RUN_AGAIN)
    if record["format_version"] > RESULTS_FORMAT:
        raise NrbiasError(
            f"{folder} holds results of a later release of nrbias.", "Upgrade nrbias."
        )
    return record


def find_runs(folders: Sequence[Path]) -> dict[str, Path]:
    """The runs' folders by their names, in the order given. A batch's stands for its jobs'."""
    runs, problems = list[Path](), Problems()
    for folder in folders:
        with problems.gather():
            if os.path.lexists(folder / BATCH_RECORD):
                runs += _jobs_of(folder)
            else:
                stored_record(folder)
                runs.append(folder)
    problems.stop_if_any()
    places = Counter(map(os.path.realpath, runs))
    if twice := [run for run in runs if places[os.path.realpath(run)] > 1]:
        raise NrbiasError(f"{twice[0]} is given more than once.", "Name each run once.")
    if len(runs) < 2:
        raise NrbiasError(f"{runs[0]} is only one run.", "Name two or more, the baseline first.")
    return dict(zip(_names(runs), runs, strict=True))


def _jobs_of(home: Path) -> list[Path]:
    record = stored_record(home, BATCH_RECORD)
    try:
        jobs = record["jobs"]
        failed = [job["job"] for job in jobs if job["status"] in _WITHOUT_RESULTS]
        # Release 1.0 gives folders as seen from its working folder, which may not be this one.
        places = record.get(JOB_FOLDERS) or [Path(job["folder"]).name for job in jobs]
        folders = [home / place for place in places]
    except (KeyError, TypeError):
        jobs = []
    if not jobs:
        raise NrbiasError(f"{home / BATCH_RECORD} is damaged: it lists no jobs.", RUN_AGAIN)
    if failed:
        raise NrbiasError(
            f"the batch in {home} has no results for {listed_quoted(failed)}.",
            "Mend that and run it with --resume, or name the other jobs' folders.",
        )
    return folders


def _names(folders: Sequence[Path]) -> list[str]:
    """The folders' names. Those that share one get as many of their parents' as tell them apart."""
    paths = [Path(os.path.abspath(folder)).parts for folder in folders]

    def name(path: tuple[str, ...]) -> str:
        endings = (path[-length:] for length in range(1, len(path) + 1))
        own = (end for end in endings if sum(other[-len(end) :] == end for other in paths) == 1)
        # A name that is not valid text could not be stored.
        return os.fsencode(Path(*next(own, path)).as_posix()).decode(errors="backslashreplace")

    return list(map(name, paths))
