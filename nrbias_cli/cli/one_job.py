"""What `nrbias test` shows for one job."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrbias_cli.batch.tasks import Task
from nrbias_cli.cli import terminal
from nrbias_cli.cli.options import Options
from nrbias_cli.common.errors import TRIPPED
from nrbias_cli.common.parallel import importing_meanwhile
from nrbias_cli.common.words import counted, listed, printable
from nrbias_cli.job.gates import check_gates, tripped
from nrbias_cli.job.inputs import Inputs, check_job_folder, read_inputs
from nrbias_cli.report.files.record import json_text
from nrbias_cli.report.files.writing import reports_among
from nrbias_cli.spec.load import Job

_NEEDED_LATER = (
    "nrbias_cli.job.runner",
    "nrbias_cli.report.study_report",
    "nrbias_cli.report.html.page",
    "numpy.ma",
)


def _read_ahead(job: Job, folder: Path) -> Inputs | None:
    """Read the job's files while the rest of nrbias is imported: Arrow needs no interpreter."""
    if job.spec.design.parent:
        return None
    check_job_folder(job, folder, in_batch=False)
    with job.located(), importing_meanwhile(_NEEDED_LATER):
        return read_inputs(job, job.spec)


def test_one(task: Task, job: Job, options: Options) -> int:
    check_gates(job, options.fail_on)
    inputs = _read_ahead(job, task.folder)
    from nrbias_cli.job.runner import run_job

    with terminal.progress_bar(not options.quiet) as progress:
        results, record = run_job(
            job, task.folder, progress, notice=terminal.notices(not options.quiet), inputs=inputs
        )
    reasons, files = tripped(record, options.fail_on), list(record["files"])
    code = TRIPPED if reasons else 0
    if options.as_json:
        sys.stdout.write(job_json(task, "tripped" if reasons else "done", code, record))
    elif not options.quiet:
        from nrbias_cli.report.console import summary

        terminal.show([*summary(results), ""], sys.stdout)
    if not options.quiet:
        for warning in results.warnings_for_analyst:
            terminal.say("Warning", warning)
    if not options.quiet and not options.as_json:
        where = f"{printable(str(task.folder))}: {_files_text(files)}"
        sys.stdout.write(f"Results are in {where}.\n")
    if reasons:
        terminal.say("Failed", f"{listed(reasons)}.", colour="red")
    return code


def _files_text(files: Sequence[str]) -> str:
    """Names the reports, or else one table. `files` lacks the record, which is counted too."""
    named = reports_among(files) or [min(files, key=lambda name: not name.startswith("bias."))]
    return listed([*named, counted(len(files) + 1 - len(named), "more file")])


def job_json(task: Task, status: str, exit_code: int, record: dict[str, Any]) -> str:
    """What `--json` prints for a single job, whether it ran, was skipped or ran elsewhere."""
    return json_text(
        {
            "job": task.name,
            "status": status,
            "exit_code": exit_code,
            **record.get("headline", {}),
            "summary": record.get("summary", []),
            "flagged": record.get("flagged", []),
            "gates": record.get("gates", {}),
            "warning_messages": record.get("warnings", []),
            "folder": str(task.folder),
            "files": list(record.get("files", [])),
        }
    )
