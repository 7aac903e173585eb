"""Drafts the `where` that leaves out rows without a design, but never all the nonrespondents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.words import counted, listed
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.starter.lines import comment, commented, in_expression, scalar
from nrbias_cli.starter.statuses import Statuses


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
