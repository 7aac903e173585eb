"""Runs a job and stores its results, and tells how it ended."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any

from nrbias_cli.analyses.study import Study
from nrbias_cli.errors import NrbiasError
from nrbias_cli.inference.estimator import Progress, no_progress
from nrbias_cli.pipeline import analyse
from nrbias_cli.report.record import run_record
from nrbias_cli.report.results import write_files
from nrbias_cli.report.store import staged
from nrbias_cli.spec.load import Job
from nrbias_cli.words import counted, percent


def run_job(
    job: Job, folder: Path, progress: Progress = no_progress
) -> tuple[Study, dict[str, Any], list[str]]:
    """The study, its record, and the names of the files now in `folder`."""
    with job.located():
        study = analyse(job, None, progress)
        with staged(folder) as staging:
            record = run_record(job, study) | {"gates": gates(study)}
            write_files(study, record, staging.path)
            return (
                study,
                record,
                staging.commit(record, [*study.files.digests, Path(job.document.name)]),
            )


def gates(study: Study) -> dict[str, str]:
    """The choices of `--fail-on` that this study trips, each with its reason."""
    tripped, threshold = {}, study.spec.test.min_response_rate
    if "summary" in study.tables:
        judged = [name for name in study.schemes if name != "unadjusted"] or ["unadjusted"]
        rows = [row for row in study.tables["summary"].rows() if row["scheme"] in judged]
        if flagged := sum(row["flagged"] for row in rows):
            tripped["bias"] = f"bias is flagged in {counted(flagged, 'estimate')}"
    if study.response_rate < threshold * (1 - 1e-12):
        tripped["response-rate"] = (
            f"the response rate, {percent(study.response_rate)}, is below {percent(threshold)}"
        )
    return tripped


def check_gates(job: Job, fail_on: Collection[str]) -> None:
    """A gate that could never trip would pass a pipeline for the wrong reason."""
    with job.located():
        if "bias" in fail_on and not job.spec.test.variables:
            raise NrbiasError(
                "--fail-on bias has nothing to judge.", "List test.variables.", ("test",)
            )
        if "response-rate" in fail_on and not job.spec.response:
            raise NrbiasError("--fail-on response-rate has nothing to judge.", "Add `response`.")
