"""What `nrbias test` does. The specs are read before the arithmetic is imported."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from nrbias_cli.batch.tasks import Task, assign_folders, find_tasks
from nrbias_cli.cli.options import Options
from nrbias_cli.data.digests import hash_ahead, input_path
from nrbias_cli.spec.load import Job


def test_specs(specs: Sequence[Path], settings: Sequence[str], options: Options) -> int:
    tasks = find_tasks(specs, settings)
    home = assign_folders(tasks, options.out)
    if len(tasks) == 1 and not options.scheduler:
        job = tasks[0].job()
        if not (options.resume and _is_finished(tasks[0], job)):
            # The imports keep one core busy, and another can hash the data meanwhile.
            hash_ahead(input_path(job.folder, job.spec.data.path))
            from nrbias_cli.cli.one_job import test_one

            return test_one(tasks[0], job, options)
    from nrbias_cli.cli.batches import test_batch

    return test_batch(tasks, home, options)


def _is_finished(task: Task, job: Job) -> bool:
    from nrbias_cli.job.runner import unchanged_record

    return bool(unchanged_record(job, task.folder))
