"""What the parts of a summary are made of."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from nrbias_cli.common.words import counted, listed
from nrbias_cli.report.content.bias_rows import net_of_gap
from nrbias_cli.report.content.figures import too_high_or_low
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, INCONCLUSIVE, SMALL

_VERDICT_CLAUSES = {
    BIASED: ("is biased", "are biased"),
    SMALL: ("has a bias that is shown to be small", "have a bias that is shown to be small"),
    INCONCLUSIVE: ("is inconclusive", "are inconclusive"),
}


class Detail(str):
    """A sentence that the report's reader needs, and the analyst at the console does not."""

    __slots__ = ()


def tally(rows: Sequence[Row]) -> str:
    """Count the verdicts: `Of the 5 estimates tested, 2 are biased and 3 are inconclusive.`"""
    if len(rows) == 1:
        return f"The one estimate tested {_VERDICT_CLAUSES[rows[0]['verdict']][0]}."
    counts = Counter(row["verdict"] for row in rows)
    if len(counts) == 1:
        every = "Both" if len(rows) == 2 else f"All {len(rows):,}"
        return f"{every} estimates tested {_VERDICT_CLAUSES[rows[0]['verdict']][1]}."
    parts = [
        counted(counts[name], *verbs) for name, verbs in _VERDICT_CLAUSES.items() if counts[name]
    ]
    return f"Of the {len(rows):,} estimates tested, {listed(parts)}."


def without_gap(row: Row, what: str) -> str:
    return (
        "Without the gap between the full sample and the outside totals that the weighting uses, "
        f"{what} would be {too_high_or_low(net_of_gap(row))}."
    )
