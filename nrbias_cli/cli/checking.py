"""What `nrbias check` does."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from nrbias_cli.batch.tasks import assign_folders, find_tasks
from nrbias_cli.cli import terminal
from nrbias_cli.common.errors import BAD_INPUT, NrbiasError
from nrbias_cli.common.words import counted, listed
from nrbias_cli.job.pipeline import PreparedJob, prepare
from nrbias_cli.job.room import require_room


def _lack_of_room(prepared: PreparedJob, folder: Path) -> list[str]:
    """A warning if the weights would not fit. It is no error: `--out` may name another disk."""
    try:
        require_room(prepared, folder)
    except NrbiasError as error:
        return [str(error)]
    return []


def check_specs(specs: Sequence[Path], settings: Sequence[str]) -> int:
    code, tasks = 0, find_tasks(specs, settings)
    assign_folders(tasks, None)
    for task in tasks:
        try:
            job = task.job()
            with job.located():
                # Some faults show only in a replicate, so everything is computed, and nothing kept.
                prepared = prepare(job)
                results = prepared.run()
        except NrbiasError as error:
            terminal.report_problems(error.problems, task.name if len(tasks) > 1 else "")
            code = BAD_INPUT
            continue
        for warning in (*results.warnings_in_full, *_lack_of_room(prepared, task.folder)):
            terminal.say("Warning", f"{task.name}: {warning}")
        sample = results.sample
        sizes = [
            counted(sample.rows, "row"),
            counted(sample.respondents, "respondent"),
            counted(sample.psus, "PSU"),
        ]
        sys.stdout.write(f"{task.name}: no problems in {listed(sizes)}.\n")
    return code
