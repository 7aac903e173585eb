"""Runs the jobs of a batch, each to an outcome. No job's fault stops another."""

from __future__ import annotations

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from nrbias_cli.batch.cluster import run_on_cluster
from nrbias_cli.batch.local import Lost, run_locally
from nrbias_cli.batch.remote import INSTALL_HINT, lacking, worker_address
from nrbias_cli.batch.status import Outcome, failure
from nrbias_cli.batch.tasks import Task
from nrbias_cli.common.errors import BAD_INPUT, BUG, NrbiasError, Problem
from nrbias_cli.common.messages import joined
from nrbias_cli.common.parallel import Notice
from nrbias_cli.data.digests import current_digest
from nrbias_cli.job.gates import check_gates, tripped
from nrbias_cli.job.inputs import check_job_folder
from nrbias_cli.job.runner import (
    results_for,
    run_job,
    unchanged_record,
    write_results,
)
from nrbias_cli.job.summaries import withdraw_summaries_of
from nrbias_cli.report.files.store import check_folder, pending_files
from nrbias_cli.spec.load import Job


def batch_exit_code(outcomes: Sequence[Outcome]) -> int:
    return min((outcome.exit_code for outcome in outcomes if outcome.exit_code), default=0)


def _guarded(action: Callable[[Task, Job], Outcome], fail_on: Sequence[str], task: Task) -> Outcome:
    spec_texts = frozenset[str]()
    try:
        job = task.job()
        spec_texts = job.texts
        check_gates(job, fail_on)
        return action(task, job)
    except Exception as error:
        return failure(error, spec_texts)


def _skipped(resume: bool, task: Task, job: Job) -> Outcome | None:
    record = unchanged_record(job, task.folder) if resume else None
    if not record:
        return None
    return Outcome("skipped", record=record, warnings_for_analyst=record["warnings"])


def _here(resume: bool, task: Task, job: Job) -> Outcome:
    if skipped := _skipped(resume, task, job):
        return skipped
    notices: list[str] = []
    results, record = run_job(job, task.folder, in_batch=True, notice=notices.append)
    warnings = results.warnings_for_analyst
    return Outcome("done", record=record, notices=notices, warnings_for_analyst=warnings)


def _clear_up(task: Task) -> None:
    """Clear away the pending files of a worker that has ended, as checking its folder does."""
    with suppress(NrbiasError):
        check_folder(task.folder, ())


def _before_sending(resume: bool, task: Task, job: Job) -> Outcome:
    """The outcome `skipped`, or `pending` if the job has to run."""
    if skipped := _skipped(resume, task, job):
        return skipped
    check_job_folder(job, task.folder, in_batch=True)
    return Outcome("pending")


def _elsewhere(task: Task, job: Job) -> Outcome:
    worker = worker_address()
    try:
        with job.located(), tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            results = results_for(job, scratch)
            record = write_results(job, results, scratch, in_batch=True)
            files = {path.name: path.read_bytes() for path in scratch.iterdir()}
    except ImportError as error:
        raise NrbiasError(f"the worker at {worker} {lacking(error)}.", INSTALL_HINT) from None
    except OSError as error:
        message = f"the worker at {worker} cannot write temporary files: {error.strerror or error}."
        raise NrbiasError(message, "Free some space there, or set its TMPDIR.") from None
    except NrbiasError as error:
        # The cause may be that machine's files, which the user is not looking at.
        where = f"The job ran on the worker at {worker}."
        raise NrbiasError.of(
            problem._replace(hint=joined(" ", filter(None, [problem.hint, where])))
            for problem in error.problems
        ) from None
    warnings = results.warnings_for_analyst
    return Outcome("done", record=record, files=files, worker=worker, warnings_for_analyst=warnings)


def _receive(outcome: Outcome, task: Task, job: Job) -> Outcome:
    """Store a worker's files, if it read the same inputs as this machine has, where it has them."""
    for item in outcome.record["inputs"]:
        if current_digest(Path(item["path"])) not in (item["sha256"], None):
            raise NrbiasError(
                f"the {item['path']} that the worker at {outcome.worker} read differs from this "
                "machine's.",
                "Give every machine the same file, and run again with --resume.",
            )
    with pending_files(task.folder) as pending:
        for name, content in outcome.files.items():
            (pending.path / Path(name).name).write_bytes(content)
        notices: list[str] = []
        withdraw_summaries_of(task.folder, job.folder, notices.append)
        return replace(outcome, record=pending.commit(outcome.record), files={}, notices=notices)


@dataclass(frozen=True)
class Batch:
    tasks: Sequence[Task]
    fail_on: Sequence[str]
    resume: bool
    before_writing: Callable[[], None]
    """A function to call before any job's folder changes."""
    notice: Notice

    def run(self, jobs: int, scheduler: str | None) -> Generator[tuple[int, Outcome], None, None]:
        """Each task's position and outcome, as they finish."""
        with closing(self._on_cluster(scheduler) if scheduler else self._locally(jobs)) as results:
            for index, outcome in results:
                yield index, self._judged(outcome)

    def _judged(self, outcome: Outcome | Lost) -> Outcome:
        if isinstance(outcome, Lost):
            hint = "If memory ran out, run fewer jobs at once. --resume runs only what is left."
            return Outcome("crashed", BUG, [Problem(f"{outcome.reason}.", hint)])
        for text in outcome.notices:
            self.notice(text)
        if outcome.record:
            outcome.trip(tripped(outcome.record, self.fail_on))
        return outcome

    def _locally(self, jobs: int) -> Generator[tuple[int, Outcome | Lost], None, None]:
        self.before_writing()
        work = partial(_guarded, partial(_here, self.resume), self.fail_on)
        return run_locally(work, self.tasks, jobs, clear_up=_clear_up)

    def _on_cluster(self, address: str) -> Generator[tuple[int, Outcome | Lost], None, None]:
        remaining = []
        for index, task in enumerate(self.tasks):
            outcome = _guarded(partial(_before_sending, self.resume), self.fail_on, task)
            if outcome.status == "pending":
                remaining.append(index)
            else:
                yield index, outcome
        work, tasks = (
            partial(_guarded, _elsewhere, self.fail_on),
            [self.tasks[i] for i in remaining],
        )
        again = "run again with --resume"
        with closing(run_on_cluster(work, tasks, address, self.notice, again)) as results:
            for position, result in results:
                if isinstance(result, Outcome) and result.status == "done":
                    self.before_writing()
                    result = _guarded(partial(_receive, result), self.fail_on, tasks[position])
                yield remaining[position], result


def of_one_version(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Where jobs read different versions of a file, fail those that did not read the present one.

    Skipped jobs count too, since the file may have changed after they were found up to date.
    """
    real, digests = cache(os.path.realpath), defaultdict[str, set[str]](set)
    for outcome in outcomes:
        for item in outcome.record.get("inputs", []):
            digests[real(item["path"])].add(item["sha256"])
    now = {
        path: current_digest(Path(path)) for path, versions in digests.items() if len(versions) > 1
    }

    def judged(outcome: Outcome) -> Outcome:
        problems = [
            Problem(
                f"{item['path']} changed during the batch, and other jobs read another version of "
                "it than this one did.",
                "Wait until it is fully written, and run again with --resume.",
            )
            for item in outcome.record.get("inputs", [])
            if now.get(real(item["path"]), item["sha256"]) != item["sha256"]
        ]
        return Outcome("failed", BAD_INPUT, problems) if problems else outcome

    return [judged(outcome) for outcome in outcomes]
