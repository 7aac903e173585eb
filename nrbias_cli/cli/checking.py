"""What `nrbias check` does."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from nrbias_cli.batch.status import Outcome, failure
from nrbias_cli.batch.tasks import Task, assign_folders, find_tasks
from nrbias_cli.cli import terminal
from nrbias_cli.cli.as_json import ending, json_on_failure, print_json
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.words import counted, listed
from nrbias_cli.job.pipeline import PreparedJob, prepare
from nrbias_cli.job.room import require_room
from nrbias_cli.report.console import grid, plain
from nrbias_cli.scrutiny.codebook import codebook


def _lack_of_room(prepared: PreparedJob, folder: Path) -> list[Problem]:
    """A warning if the weights would not fit. It is no error: `--out` may name another disk."""
    try:
        require_room(prepared, folder)
    except NrbiasError as error:
        return error.problems
    return []


def _codebook(prepared: PreparedJob) -> Iterator[RenderableType]:
    """The codebook of each level, from the top."""
    if prepared.parent:
        yield from _codebook(prepared.parent)
    survey = prepared.study.survey
    sizes = int(survey.responded.sum()), int((survey.eligible & ~survey.responded).sum())
    rows = [
        [
            entry.column,
            ", ".join(entry.roles),
            entry.kind,
            entry.values + (f"; {entry.not_asked:,} not asked" if entry.not_asked else ""),
            *(f"{entry.missing[at]:,}" if entry.missing and sizes[at] else "" for at in (0, 1)),
        ]
        for entry in codebook(survey)
    ]
    yield plain(f"What {prepared.job.name} reads from {survey.data.source}", "bold")
    yield grid(["Column", "Role", "Kind", "Values", "Missing resp.", "Missing nonresp."], rows, 4)
    among = f"{counted(sizes[0], 'respondent')} and {counted(sizes[1], 'nonrespondent')}"
    yield plain(f"Missing values are counted among {among}.", "dim")
    yield ""


def _check(task: Task, as_json: bool, in_batch: bool) -> dict[str, Any]:
    """Check a job and show what is found. Returns the part of it that `--json` may print."""
    spec_texts = frozenset[str]()
    try:
        job = task.job()
        spec_texts = job.texts
        with job.located():
            # Some faults show only in a replicate, so everything is computed, and nothing kept.
            prepared = prepare(job)
            if not as_json:
                terminal.show(_codebook(prepared), sys.stdout)
            results = prepared.run()
    except NrbiasError as error:
        terminal.report_problems(error.problems, task.name if in_batch else "")
        return {"job": task.name, **ending(failure(error, spec_texts)), "warning_messages": []}
    sys.stdout.flush()
    lack_of_room, sample = _lack_of_room(prepared, task.folder), results.sample
    for warning in (*results.warnings_in_full, *lack_of_room):
        terminal.say("Warning", f"{task.name}: {warning}")
    if not as_json:
        sizes = [
            counted(sample.rows, "row"),
            counted(sample.respondents, "respondent"),
            counted(sample.psus, "PSU"),
        ]
        sys.stdout.write(f"{task.name}: no problems in {listed(sizes)}.\n")
    of_room = [str(problem.worded(prepared.privacy)) for problem in lack_of_room]
    return {
        "job": task.name,
        **ending(Outcome("done")),
        "rows": sample.rows,
        "respondents": sample.respondents,
        "psus": sample.psus,
        "warning_messages": [*results.warnings, *of_room],
    }


def check_specs(specs: Sequence[Path], settings: Sequence[str], as_json: bool) -> int:
    with json_on_failure(as_json):
        tasks = find_tasks(specs, settings)
        assign_folders(tasks, None)
        jobs = [_check(task, as_json, len(tasks) > 1) for task in tasks]
    code = max((job["exit_code"] for job in jobs), default=0)
    if as_json:
        print_json(jobs[0] if len(jobs) == 1 else {"exit_code": code, "jobs": jobs})
    return code
