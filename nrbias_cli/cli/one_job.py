"""What `nrbias test` shows for one job."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from nrbias_cli.batch.status import Outcome
from nrbias_cli.batch.tasks import Task
from nrbias_cli.cli import terminal
from nrbias_cli.cli.as_json import job_json, print_json
from nrbias_cli.cli.options import Options
from nrbias_cli.cli.progress import shown_progress
from nrbias_cli.common.parallel import importing_meanwhile
from nrbias_cli.common.words import counted, listed, printable
from nrbias_cli.job.gates import check_gates, tripped
from nrbias_cli.job.inputs import Inputs, check_job_folder, read_inputs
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
    with shown_progress(not options.quiet) as progress:
        inputs = _read_ahead(job, task.folder)
        from nrbias_cli.job.runner import run_job

        results, record = run_job(
            job, task.folder, progress, notice=terminal.notices(not options.quiet), inputs=inputs
        )
    outcome, files = Outcome("done", record=record), list(record["files"])
    outcome.trip(tripped(record, options.fail_on))
    if options.as_json:
        print_json(job_json(task, outcome))
    elif not options.quiet:
        from nrbias_cli.report.console import summary

        terminal.show([*summary(results), ""], sys.stdout)
    if not options.quiet:
        for warning in results.warnings_for_analyst:
            terminal.say("Warning", warning)
    if not options.quiet and not options.as_json:
        where = f"{printable(str(task.folder))}: {_files_text(files)}"
        sys.stdout.write(f"Results are in {where}.\n")
    if outcome.exit_code:
        terminal.say("Failed", outcome.message, colour="red")
    return outcome.exit_code


def _files_text(files: Sequence[str]) -> str:
    """Names the reports, or else one table. `files` lacks the record, which is counted too."""
    named = reports_among(files) or [min(files, key=lambda name: not name.startswith("bias."))]
    return listed([*named, counted(len(files) + 1 - len(named), "more file")])
