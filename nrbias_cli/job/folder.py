"""The check of a job's folder, before any of its work."""

from __future__ import annotations

from pathlib import Path

from nrbias_cli.job.summaries import BIAS_FILE
from nrbias_cli.report.files.store import check_folder
from nrbias_cli.report.files.writing import certain_files
from nrbias_cli.spec.load import Job


def check_job_folder(job: Job, folder: Path, in_batch: bool) -> None:
    stacked = [BIAS_FILE] if in_batch and job.spec.test.variables else []
    with job.located():
        check_folder(folder, dict.fromkeys([*certain_files(job.spec), *stacked]))
