"""How a job ended. It imports none of the arithmetic, so it can tell of any failure."""

from __future__ import annotations

import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nrbias_cli.common.errors import BAD_INPUT, BUG, TRIPPED, NrbiasError, Problem
from nrbias_cli.common.machine import fault_of_machine
from nrbias_cli.common.messages import Message, Privacy, Secret
from nrbias_cli.common.words import listed


@dataclass
class Outcome:
    status: str
    """`done`, `skipped`, `tripped`, `failed` or `crashed`."""
    exit_code: int = 0
    problems: list[Problem] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)
    trace: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    """The job's files, on their way from a cluster's worker to the client."""
    worker: str = ""
    """The address of the cluster's worker that ran the job."""
    notices: list[str] = field(default_factory=list)
    spec_texts: frozenset[str] = frozenset()
    """The texts of the job's spec, which `message` may quote."""
    warnings_for_analyst: Sequence[str] = ()
    """The terminal's warnings, which may quote a row. They must reach no file."""

    @property
    def message(self) -> str:
        """The problems as files hold them: without figures, since one may be a row's value."""
        privacy = Privacy(self.spec_texts)
        return " ".join(str(problem.worded(privacy)) for problem in self.problems)

    @property
    def stored_warnings(self) -> Sequence[str]:
        """The warnings as the job's own record has them, in a form that may be shared."""
        return list(self.record.get("warnings", ()))

    def trip(self, reasons: Sequence[str]) -> None:
        """Make the status `tripped`, if a gate gives a reason to."""
        if reasons:
            self.status, self.exit_code = "tripped", TRIPPED
            self.problems = [Problem(f"{listed(reasons)}.")]


def failure(error: Exception, spec_texts: frozenset[str] = frozenset()) -> Outcome:
    """The outcome of a job that raised `error`."""
    if isinstance(error, NrbiasError):
        return Outcome("failed", error.exit_code, error.problems, spec_texts=spec_texts)
    if fault := fault_of_machine(error):
        return Outcome("failed", BAD_INPUT, [fault])
    message = Message("a bug in nrbias: ", Secret(repr(error), type(error).__name__), ".")
    problem = Problem(message, "Please report it, with the spec.")
    return Outcome("crashed", BUG, [problem], trace="".join(traceback.format_exception(error)))
