"""`nrbias init`: drafts a spec from a data file's column names and contents."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np

from nrbias_cli.common.disk import write_new
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Message, in_full
from nrbias_cli.starter.columns import FileColumns
from nrbias_cli.starter.design import choose_design, design_lines, find_units
from nrbias_cli.starter.lines import commented, scalar
from nrbias_cli.starter.reading import read_everything
from nrbias_cli.starter.replicates import find_runs
from nrbias_cli.starter.statuses import find_statuses, response_lines
from nrbias_cli.starter.variables import variable_lines
from nrbias_cli.starter.weights import find_weights
from nrbias_cli.starter.where import draft_where


def _without_a_spec(problem: Problem) -> Problem:
    """The problem with other advice, if its hint names a spec's key, which `init` cannot take."""
    if not re.search(r"\bset `", in_full(problem.hint), re.IGNORECASE):
        return problem
    advice = "That needs a spec written by hand. For `init`, save the data as plain CSV or Parquet."
    return problem._replace(hint=Message(problem.hint, f" {advice}"))


def draft_spec(path: Path, written_as: str) -> str:
    """The text of a first spec for a data file, which it will find by the path `written_as`."""
    try:
        data = read_everything(path)
    except NrbiasError as error:
        raise NrbiasError.of(map(_without_a_spec, error.problems)) from None
    columns = FileColumns.of(data)
    if not columns.names:
        raise NrbiasError(f"{path.name} has no named column with values.", "Check the file.")
    runs = find_runs(columns)
    columns = columns.without(name for run in runs for name in run.names)
    units = find_units(columns)
    weights = find_weights(columns, has_design=bool(runs or units.strata or units.psu))
    columns = columns.without(weights.columns)

    weighted = data.complete(name for weight in weights.candidates[:1] for name in weight.columns)
    statuses = find_statuses(columns.without(units.columns), weighted)
    status_column = [statuses.factor.name] if statuses else []
    respondents = statuses.respondents if statuses else np.ones(len(data), bool)
    nonrespondents = statuses.nonrespondents if statuses else ~respondents
    design = choose_design(columns, weights, units, runs, nonrespondents)
    where = draft_where(data, [*design.needed, *status_column], statuses)

    zeroths = [run.zeroth for run in runs if run.zeroth]
    variables = columns.without([*design.units.columns, *status_column, *zeroths])
    relative = not Path(written_as).is_absolute()
    lines = [
        "# A draft. Go through the lines marked as guesses, then run `nrbias check` on this file.",
        commented(f"data: {scalar(written_as)}", "relative to this file" if relative else ""),
        *where.lines,
        *design_lines(design, columns, where.rows, nonrespondents),
        *response_lines(statuses),
        *variable_lines(variables, respondents & where.rows, nonrespondents & where.rows),
    ]
    return "\n".join(lines) + "\n"


def write_draft(text: str, out: Path) -> None:
    try:
        write_new(out, text.replace("\n", os.linesep).encode(errors="backslashreplace"))
    except OSError as error:
        hint = "Check the folder, or choose a new name."
        raise NrbiasError(f"cannot write {out}: {error.strerror}.", hint) from None
