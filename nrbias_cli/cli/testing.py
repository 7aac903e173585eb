"""What `nrbias test` does. The specs are read before the arithmetic is imported."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from nrbias_cli.batch.tasks import Task, assign_folders, find_tasks
from nrbias_cli.cli import terminal
from nrbias_cli.cli.as_json import json_on_failure
from nrbias_cli.cli.options import Options
from nrbias_cli.common.words import listed
from nrbias_cli.data.digests import hash_ahead, input_path
from nrbias_cli.spec.load import Job


def test_specs(specs: Sequence[Path], settings: Sequence[str], options: Options) -> int:
    with json_on_failure(options.as_json) as lone:
        tasks = find_tasks(specs, settings)
        home = assign_folders(tasks, options.out)
        if len(tasks) == 1:
            lone.task = tasks[0]
            _warn_of_earlier_batch(tasks[0])
            if tasks[0].spec not in specs or (tasks[0].draft and tasks[0].draft.values):
                _warn_of_dropped_jobs(tasks[0], home)
        if len(tasks) == 1 and not options.scheduler:
            job = tasks[0].job()
            lone.spec_texts = job.texts
            if not (options.resume and _is_finished(tasks[0], job)):
                # The imports keep one core busy, and another can hash the data meanwhile.
                hash_ahead(input_path(job.folder, job.spec.data.path))
                from nrbias_cli.cli.one_job import test_one

                return test_one(tasks[0], job, options)
        from nrbias_cli.cli.batches import test_batch

        return test_batch(tasks, home, options)


def _warn_of_earlier_batch(task: Task) -> None:
    """Warn, even under `--quiet`, if a lone job writes to the folder that holds a batch's jobs.

    Whatever reads those jobs' folders would go on reading old figures.
    """
    signs = task.folder / "batch.json", task.folder / task.name / "run.json"
    if not any(map(os.path.isfile, signs)):
        return
    if left := sorted(glob.glob("*/run.json", root_dir=task.folder)):
        folders = listed([str(task.folder / Path(record).parent) for record in left])
        terminal.say(
            "Warning",
            f"{task.name} is the only job, so its results go in {task.folder} itself. The earlier "
            f"results in {folders} are not renewed.",
            f"Move or delete them. Or keep a batch's layout with --out {task.folder / task.name}.",
        )


def _warn_of_dropped_jobs(task: Task, home: Path) -> None:
    """Warn likewise if a folder or an `each` that made a batch in `home` now makes one job."""
    if task.folder == home or not (home / "batch.json").is_file():
        return
    folders = [home / Path(record).parent for record in glob.glob("*/run.json", root_dir=home)]
    if left := sorted(str(folder) for folder in folders if folder != task.folder):
        terminal.say(
            "Warning",
            f"{task.name} is the only job, so there is no batch summary in {home}. The earlier "
            f"results in {listed(left)} are not renewed.",
            "Move or delete them.",
        )


def _is_finished(task: Task, job: Job) -> bool:
    from nrbias_cli.job.runner import unchanged_record

    return bool(unchanged_record(job, task.folder))
