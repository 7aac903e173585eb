"""What `--json` prints: one object, however the command ends. It quotes no row's values or ids."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from nrbias_cli.batch.status import Outcome, failure
from nrbias_cli.batch.tasks import Task


def print_json(content: dict[str, Any]) -> None:
    from nrbias_cli.report.files.record import json_text

    sys.stdout.write(json_text(content))


def ending(outcome: Outcome) -> dict[str, Any]:
    """The keys that say how a job or a command ended."""
    return {"status": outcome.status, "exit_code": outcome.exit_code, "message": outcome.message}


def job_json(task: Task, outcome: Outcome) -> dict[str, Any]:
    """The summary of a single job, whether it ran, failed, was skipped or ran elsewhere."""
    record = outcome.record
    return {
        "job": task.name,
        **ending(outcome),
        **record.get("headline", {}),
        "summary": record.get("summary", []),
        "flagged": record.get("flagged", []),
        "gates": record.get("gates", {}),
        "warning_messages": outcome.stored_warnings,
        "folder": str(task.folder),
        "files": list(record.get("files", [])),
    }


@dataclass
class LoneJob:
    """What is known so far of a command's only job. A batch leaves it blank."""

    task: Task | None = None
    spec_texts: frozenset[str] = frozenset()


@contextmanager
def json_on_failure(wanted: bool) -> Iterator[LoneJob]:
    """Print an error that ends the block as JSON, and raise it again."""
    lone = LoneJob()
    try:
        yield lone
    except Exception as error:
        if wanted:
            outcome = failure(error, lone.spec_texts)
            print_json(job_json(lone.task, outcome) if lone.task else ending(outcome))
        raise
