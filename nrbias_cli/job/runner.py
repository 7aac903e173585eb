"""Runs a job and stores its results."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from nrbias_cli.common.parallel import Notice, Progress, no_notice, no_progress
from nrbias_cli.data.digests import current_digest
from nrbias_cli.job.gates import tripping_gates
from nrbias_cli.job.inputs import Inputs, check_job_folder
from nrbias_cli.job.pipeline import prepare
from nrbias_cli.job.room import require_room
from nrbias_cli.job.summaries import BIAS_FILE, withdraw_summaries_of
from nrbias_cli.report.files.record import run_record
from nrbias_cli.report.files.store import RUN_RECORD, is_whole, pending_files, read_record
from nrbias_cli.report.files.tabular import write_csv
from nrbias_cli.report.files.writing import REPORTS, write_files
from nrbias_cli.results.results import Results
from nrbias_cli.spec.load import Job
from nrbias_cli.version import __version__

BIAS_IN_RECORD = "bias_csv"


def run_job(
    job: Job,
    folder: Path,
    progress: Progress = no_progress,
    in_batch: bool = False,
    notice: Notice = no_notice,
    inputs: Inputs | None = None,
) -> tuple[Results, dict[str, Any]]:
    """The results and their record, once their files are in `folder`."""
    check_job_folder(job, folder, in_batch)
    with job.located():
        results = results_for(job, folder, progress, inputs)
        with pending_files(folder) as pending:
            record = write_results(job, results, pending.path, in_batch)
            withdraw_summaries_of(folder, job.folder, notice)
            return results, pending.commit(record)


def results_for(
    job: Job, folder: Path, progress: Progress = no_progress, inputs: Inputs | None = None
) -> Results:
    """A job's results. It stops before the replicates if they could not be written to `folder`."""
    prepared = prepare(job, None, progress, inputs=inputs)
    require_room(prepared, folder)
    return prepared.run()


def write_results(job: Job, results: Results, folder: Path, in_batch: bool) -> dict[str, Any]:
    """Write the files and return the record.

    A batch stacks `bias.csv`, so its jobs write that whatever their formats. A job on its own keeps
    the text in its record, for a batch that resumes it later.
    """
    record = run_record(results) | {
        "gates": tripping_gates(results),
        "fingerprint": job.fingerprint,
    }
    write_files(results, record, folder)
    if "bias" in results.tables and "csv" not in job.spec.output.formats:
        write_csv(results.tables["bias"].columns, folder / BIAS_FILE)
        if not in_batch:
            record[BIAS_IN_RECORD] = (folder / BIAS_FILE).read_bytes().decode()
            (folder / BIAS_FILE).unlink()
    return record


def unchanged_record(job: Job, folder: Path) -> dict[str, Any] | None:
    """The record in `folder`, if its results are whole and of this release, spec and inputs.

    The report in Word is there to be edited, so it only has to exist.
    """
    record = read_record(folder / RUN_RECORD)
    if (
        not record
        or record["versions"]["nrbias"] != __version__
        or record.get("fingerprint") != job.fingerprint
    ):
        return None
    try:
        same = all(
            current_digest(Path(item["path"])) == item["sha256"] for item in record["inputs"]
        )
        files = dict(record["files"])
        if files.pop(REPORTS["docx"], None) and not (folder / REPORTS["docx"]).is_file():
            return None
        return record if same and is_whole(folder, record | {"files": files}) else None
    except OSError:
        return None
