"""Withdraws a batch's summary before the results that it describes are replaced."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import lru_cache
from itertools import count
from pathlib import Path

from nrbias_cli.common.disk import try_moving
from nrbias_cli.common.parallel import Notice
from nrbias_cli.common.paths import relative_path
from nrbias_cli.data.digests import Stamp, first_stamp, sha256
from nrbias_cli.report.files.store import BATCH_RECORD, read_record, withdraw, writing_to

BIAS_FILE = "bias.csv"
SUMMARY_FILES = ("index.html", "batch.csv", BIAS_FILE)
JOB_FOLDERS = "job_folders"
"""The key of a batch's record that holds the `place_of` each job."""


def place_of(folder: Path, home: Path) -> str:
    """A job's folder as seen from its batch's, which holds from any working folder."""
    return relative_path(os.path.realpath(folder), os.path.realpath(home)).as_posix()


def withdraw_summary(home: Path, notice: Notice) -> None:
    """Remove the summary in `home`. An edited file holds the user's work, so it is renamed."""
    record = read_record(home / BATCH_RECORD)
    with writing_to(home):
        try_moving(home / name for name in SUMMARY_FILES if record and name in record["files"])
    for name in SUMMARY_FILES if record else ():
        path, digest = home / name, record and record["files"].get(name)
        # Another worker may be withdrawing the same summary.
        with writing_to(home), suppress(FileNotFoundError):
            if digest and path.is_file() and sha256(path) != digest:
                names = (path.with_stem(f"{path.stem}-outdated-{n}") for n in count(1))
                kept = path.rename(next(spare for spare in names if not os.path.lexists(spare)))
                notice(f"{path} was edited after its batch wrote it, and is kept as {kept.name}.")
    withdraw(home, SUMMARY_FILES, BATCH_RECORD)


def withdraw_summaries_of(folder: Path, spec_folder: Path, notice: Notice) -> None:
    """Withdraw the batch summaries that list the job whose results are in `folder`.

    A summary lies beside its jobs' folders or, if they have their own `output.dir`, in `results`
    in a folder above their specs.
    """
    job_folder, specs = Path(os.path.abspath(folder)), Path(os.path.abspath(spec_folder))
    above = dict.fromkeys([specs, *specs.parents, *job_folder.parents])
    beside = [job_folder.parent, Path(os.path.realpath(folder)).parent]
    for home in dict.fromkeys([*beside, *(ancestor / "results" for ancestor in above)]):
        path = home / BATCH_RECORD
        if os.path.isfile(path) and place_of(job_folder, home) in _places(path, first_stamp(path)):
            withdraw_summary(home, notice)
            notice(
                f"the batch's summary in {home} is removed, since results that it lists are "
                "replaced. Run that batch with --resume to renew it."
            )


@lru_cache(maxsize=8)
def _places(path: Path, stamp: Stamp) -> frozenset[str]:
    """The places of the jobs that a batch's record lists. Each job of another batch may ask."""
    record = read_record(path) or {}
    if JOB_FOLDERS in record:
        return frozenset(record[JOB_FOLDERS])
    # Release 1.0 gives folders as seen from its working folder, which may not be this one.
    folders = [Path(row["folder"]) for row in record.get("jobs", [])]
    return frozenset(place for f in folders for place in (f.name, place_of(f, path.parent)))
