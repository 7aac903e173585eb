"""What `nrbias test` shows for a batch."""

from __future__ import annotations

import sys
from contextlib import closing
from functools import cache
from pathlib import Path

from nrbias_cli.batch.outcomes import Batch, batch_exit_code, of_one_version
from nrbias_cli.batch.status import Outcome
from nrbias_cli.batch.summary import (
    abridged,
    check_home,
    job_cells,
    job_entry,
    jobs_by_warning,
    store_summary,
    tally,
)
from nrbias_cli.batch.tasks import Task
from nrbias_cli.cli import terminal
from nrbias_cli.cli.as_json import job_json, print_json
from nrbias_cli.cli.options import Options
from nrbias_cli.cli.progress import shown_progress
from nrbias_cli.common.errors import TRIPPED
from nrbias_cli.common.parallel import Notice
from nrbias_cli.common.words import listed, printable
from nrbias_cli.job.summaries import withdraw_summary

_MOST_JOBS_NAMED = 12
"""The most jobs that a warning names on the terminal. The index names them all."""


def _run(tasks: list[Task], home: Path, options: Options, notice: Notice) -> list[Outcome]:
    """Run the tasks to their outcomes. A lone job, resumed or on a cluster, has no summary."""
    has_summary, finished = len(tasks) > 1, dict[int, Outcome]()
    if has_summary:
        check_home(home)
    before_writing = cache(lambda: withdraw_summary(home, notice) if has_summary else None)
    batch = Batch(tasks, options.fail_on, options.resume, before_writing, notice)
    with (
        shown_progress(not options.quiet) as progress,
        closing(batch.run(options.jobs, options.scheduler)) as outcomes,
    ):
        for index, outcome in outcomes:
            finished[index] = abridged(outcome) if has_summary else outcome
            progress("Jobs", len(finished), len(tasks))
    return of_one_version([finished[index] for index in range(len(tasks))])


def _show_warnings(tasks: list[Task], outcomes: list[Outcome]) -> None:
    warnings = [outcome.warnings_for_analyst for outcome in outcomes]
    for text, names in jobs_by_warning(tasks, warnings).items():
        label = f"Warning in {listed(names, _MOST_JOBS_NAMED)}" if len(tasks) > 1 else "Warning"
        terminal.say(label, text)


def test_batch(tasks: list[Task], home: Path, options: Options) -> int:
    notice = terminal.notices(not options.quiet)
    outcomes = _run(tasks, home, options, notice)
    rows = [job_entry(task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)]
    code = batch_exit_code(outcomes)
    if not options.quiet and not options.as_json:
        from nrbias_cli.report.console import grid, plain

        headers, *lines = job_cells(rows)
        terminal.show([grid(headers, lines, 2), "", plain(tally(rows))], sys.stdout)
    if not options.quiet:
        _show_warnings(tasks, outcomes)
    for task, outcome in zip(tasks, outcomes, strict=True):
        sys.stderr.write(outcome.trace)
        if outcome.exit_code == TRIPPED:
            label = f"Failed in {task.name}" if len(tasks) > 1 else "Failed"
            terminal.say(label, outcome.message, colour="red")
        else:
            terminal.report_problems(outcome.problems, task.name)
    if len(tasks) > 1:
        store_summary(tasks, outcomes, home, notice)
    if options.as_json and len(tasks) == 1:
        print_json(job_json(tasks[0], outcomes[0]))
    elif options.as_json:
        print_json({"exit_code": code, "folder": str(home), "jobs": rows})
    elif not options.quiet and (len(tasks) > 1 or outcomes[0].record):
        where = (
            f"{home}: index.html, batch.csv and a folder for each finished job"
            if len(tasks) > 1
            else tasks[0].folder
        )
        sys.stdout.write(printable(f"Results are in {where}.") + "\n")
    return code
