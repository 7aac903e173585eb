"""Keeps a batch's summary from mixing jobs that read different versions of one file."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from nrbias_cli.batch.outcomes import Outcome
from nrbias_cli.common.errors import BAD_INPUT, Problem
from nrbias_cli.data.digests import current_digest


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
