"""What `nrbias check` does."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.console import RenderableType

from nrbias_cli.batch.tasks import assign_folders, find_tasks
from nrbias_cli.cli import terminal
from nrbias_cli.common.errors import BAD_INPUT, NrbiasError
from nrbias_cli.common.words import counted, listed
from nrbias_cli.job.pipeline import PreparedJob, prepare
from nrbias_cli.job.room import require_room
from nrbias_cli.report.console import grid, plain
from nrbias_cli.scrutiny.codebook import codebook


def _lack_of_room(prepared: PreparedJob, folder: Path) -> list[str]:
    """A warning if the weights would not fit. It is no error: `--out` may name another disk."""
    try:
        require_room(prepared, folder)
    except NrbiasError as error:
        return [str(error)]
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


def check_specs(specs: Sequence[Path], settings: Sequence[str]) -> int:
    code, tasks = 0, find_tasks(specs, settings)
    assign_folders(tasks, None)
    for task in tasks:
        try:
            job = task.job()
            with job.located():
                # Some faults show only in a replicate, so everything is computed, and nothing kept.
                prepared = prepare(job)
                terminal.show(_codebook(prepared), sys.stdout)
                results = prepared.run()
        except NrbiasError as error:
            terminal.report_problems(error.problems, task.name if len(tasks) > 1 else "")
            code = BAD_INPUT
            continue
        sys.stdout.flush()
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
