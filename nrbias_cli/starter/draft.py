"""`nrbias init`: drafts a spec from a data file's column names and contents.

The draft's `where` leaves out rows without a design, but never all the nonrespondents.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.disk import write_new
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Message, in_full
from nrbias_cli.common.words import counted, listed
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.starter.columns import FileColumns
from nrbias_cli.starter.design import choose_design, design_lines, find_units
from nrbias_cli.starter.identifiers import id_lines
from nrbias_cli.starter.lines import comment, commented, in_expression, scalar
from nrbias_cli.starter.plausible import find_plausible_values
from nrbias_cli.starter.reading import read_for_draft
from nrbias_cli.starter.replicates import find_runs
from nrbias_cli.starter.statuses import OPEN, Statuses, find_statuses, response_lines
from nrbias_cli.starter.variables import not_applicable_lines, sort_variables, variable_lines
from nrbias_cli.starter.weights import find_weights


def _without_a_spec(problem: Problem) -> Problem:
    """The problem with other advice, if its hint names a spec's key, which `init` cannot take."""
    if not re.search(r"\bset `", in_full(problem.hint), re.IGNORECASE):
        return problem
    advice = "That needs a spec written by hand. For `init`, save the data as plain CSV or Parquet."
    return problem._replace(hint=Message(problem.hint, f" {advice}"))


def draft_spec(path: Path, written_as: str) -> str:
    """The text of a first spec for a data file, which it will find by the path `written_as`."""
    try:
        data, screening = read_for_draft(path)
    except NrbiasError as error:
        raise NrbiasError.of(map(_without_a_spec, error.problems)) from None
    columns = FileColumns.of(data)
    if not columns.names:
        raise NrbiasError(f"{path.name} has no named column with values.", "Check the file.")
    identified = list(id_lines(columns))
    plausible = find_plausible_values(columns)
    columns = columns.without(name for names in plausible.values() for name in names)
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
    other_statuses = statuses.others if statuses else ()
    rest = columns.without([*design.units.columns, *status_column, *other_statuses, *zeroths])
    answering, silent = (
        statuses.for_sorting_variables() if statuses else (respondents, nonrespondents)
    )
    variables = sort_variables(rest, answering & where.rows, silent & where.rows)
    lines = [
        "# A draft. Go through the lines marked as guesses, then run `nrbias check` on this file.",
        *(screening.opening_lines() if screening else ()),
        *_data_lines(written_as, [*identified, *not_applicable_lines(variables)]),
        *where.lines,
        *design_lines(design, columns, where.rows, nonrespondents),
        *response_lines(statuses),
        *variable_lines(variables, plausible),
        *(screening.closing_lines() if screening else ()),
    ]
    return "\n".join(lines) + "\n"


def _data_lines(path: str, further: list[str]) -> list[str]:
    remark = "" if Path(path).is_absolute() else "relative to this file"
    if not further:
        return [commented(f"data: {scalar(path)}", remark)]
    return ["data:", commented(f"  path: {scalar(path)}", remark), *further]


def write_draft(text: str, out: Path) -> None:
    try:
        write_new(out, text.replace("\n", os.linesep).encode(errors="backslashreplace"))
    except OSError as error:
        hint = "Check the folder, or choose a new name."
        raise NrbiasError(f"cannot write {out}: {error.strerror}.", hint) from None


@dataclass(frozen=True)
class Where:
    rows: Mask
    """The rows that the draft analyses."""
    lines: list[str]


def draft_where(data: Dataset, needed: Sequence[str], statuses: Statuses | None) -> Where:
    """The `where` that keeps the rows with every `needed` column, or comments on why none can."""
    everything = np.ones(len(data), bool)
    gappy = [name for name in dict.fromkeys(needed) if data.missing(name).any()]
    if not gappy:
        return Where(everything, [])
    kept = data.complete(gappy)
    line = "where: " + scalar(" and ".join(f"not is_missing({in_expression(n)})" for n in gappy))
    dropped = f"{np.sum(~kept):,} of the {counted(len(data), 'row')}"
    lacking = listed(gappy).replace(" and ", " or ")
    if statuses is None:
        text = (
            f"The spec will not run while {lacking} is missing. Unless those rows are the "
            "nonrespondents, remove the # from the next line."
        )
        return Where(everything, [comment(text), comment(commented(line, f"drops {dropped}"))])
    nonrespondents = statuses.nonrespondents if statuses.nonrespondents.any() else None
    groups = {
        "nonrespondent": statuses.rows("unknown") if nonrespondents is None else nonrespondents,
        "respondent": statuses.respondents,
        "row whose code is still to be placed": statuses.rows(OPEN) & (nonrespondents is None),
    }
    for noun, rows in groups.items():
        if rows.any() and not (rows & kept).any():
            text = (
                f"The spec will not run yet: {lacking} is missing for every {noun} "
                f"({counted(int(rows.sum()), 'row')}). Fill in the values from the sample's "
                "records. Without these rows, no bias could show."
            )
            return Where(everything, [comment(text)])
    lost, total = np.sum(statuses.nonrespondents & ~kept), int(statuses.nonrespondents.sum())
    text = f"guess: drops {dropped}, and {lost:,} of the {counted(total, 'nonrespondent')}"
    if unknown := int(statuses.factor.missing.sum()):
        text += f". The status is missing in {counted(unknown, 'row')}, perhaps of nonrespondents"
    return Where(kept, [commented(line, text)])
