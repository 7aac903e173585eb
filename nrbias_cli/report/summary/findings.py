"""What a job found, as values. `wording.py` puts them into sentences.

A finding is of one kind, and holds the estimates that it is true of. The kinds are in the order in
which a sponsor asks: what bias remains and what it does to the outcomes, the largest bias before
weighting and what became of it, the worst that cannot be ruled out, and the response rate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from nrbias_cli.report.content.bias_rows import (
    after_weighting,
    badness,
    distinct,
    exceeds_tolerance,
    has_gap,
    in_tolerances,
    net_of_gap,
    short_of_flag,
    tested,
    weighted_on,
    with_note,
    with_verdict,
)
from nrbias_cli.report.content.rows import for_ranking, is_suppressed, rows_of
from nrbias_cli.results import verdicts
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, FIXED, INCONCLUSIVE, SMALL, UNTESTED
from nrbias_cli.spec.root import UNADJUSTED


class Kind(Enum):
    # What remains.
    BIASED = auto()
    MADE_BY_TRIMMING = auto()
    OF_UNKNOWN_SIZE = auto()
    WITHIN_TOLERANCE = auto()
    # What it does to the outcomes.
    FOLLOW_UP = auto()
    OUTCOMES = auto()
    # What the weighting did.
    BEFORE = auto()
    SMALL = auto()
    WEIGHTED_ON = auto()
    FIXED_BY_WEIGHTING = auto()
    FIXED_BY_TOTALS = auto()
    # What is not settled.
    OPEN = auto()
    OPEN_WITHOUT_BOUND = auto()
    SHORT_OF_FLAG = auto()
    MOSTLY_TOTALS = auto()
    HIDDEN_BY_TOTALS = auto()
    RESPONSE = auto()
    # How far the tests can be trusted.
    FEW_CASES = auto()
    WITHHELD_BY_GUARD = auto()
    FOUND_BY_GUARD = auto()
    NOTED = auto()


_NOTED = (
    verdicts.TRIMMED_AFTER_A_FACTOR,
    verdicts.ONLY_THE_SHARE,
    verdicts.ONLY_THE_QUANTILE,
)
"""The notes of tested estimates that the summary repeats."""


@dataclass(frozen=True)
class Finding:
    kind: Kind
    estimates: Sequence[Row]
    """The estimates that it is true of, the largest first."""

    @classmethod
    def of(cls, kind: Kind, estimates: Sequence[Row]) -> Finding:
        def size(row: Row) -> float:
            return in_tolerances(*_measured(kind, row))

        return cls(kind, sorted(estimates, key=size, reverse=True))

    @property
    def size(self) -> float:
        """The largest estimate's bias, or bound, as a multiple of its tolerance."""
        return in_tolerances(*_measured(self.kind, self.estimates[0])) if self.estimates else 0.0

    @property
    def is_of_subgroups(self) -> bool:
        return bool(self.estimates) and all(row["by"] for row in self.estimates)

    @property
    def rank(self) -> tuple[int, bool, float]:
        """Its place in a summary. The whole sample comes before its subgroups."""
        return self.kind.value, self.is_of_subgroups, -self.size

    @property
    def largest(self) -> list[Row]:
        """The estimate that is largest for its tolerance, and then the share that is so in points.

        Often they are one. A rare category may be far beyond its tolerance, and small in points.
        """

        def points(row: Row) -> float:
            figures, column = _measured(self.kind, row)
            return for_ranking(abs(figures[column]))

        first, shares = self.estimates[0], [row for row in self.estimates if row["is_share"]]
        in_points = max(shares, key=points, default=first)
        return [first] if in_points is first else [first, in_points]


def _measured(kind: Kind, row: Row) -> tuple[Row, str]:
    """The row and the column that give an estimate's size in a kind of finding."""
    if kind is Kind.BEFORE:
        return row["before"], "bias"
    return (row, "bias_bound") if kind is Kind.OPEN else (net_of_gap(row), "bias")


def findings(results: Results) -> list[Finding]:
    """The main scheme's findings, in order. Only the response rate needs no estimate."""
    found = [Finding.of(kind, rows) for kind, rows in _candidates(results) if rows]
    return sorted([*found, Finding(Kind.RESPONSE, ())], key=lambda finding: finding.rank)


def _candidates(results: Results) -> Iterator[tuple[Kind, Sequence[Row]]]:
    every = after_weighting(results)
    rows = sorted(distinct(every), key=badness)
    yield from _remaining(rows)
    for kind, table in ((Kind.FOLLOW_UP, "follow_up"), (Kind.OUTCOMES, "outcome_bias")):
        yield kind, tested(rows_of(results, table, scheme=results.main_scheme, mirror=False))
    if results.main_scheme != UNADJUSTED:
        before = [row for row in every if row["before"]["flagged"] and not row["before"]["mirror"]]
        # A subgroup's bias is told only if the whole sample had none.
        yield Kind.BEFORE, [row for row in before if not row["by"]] or before
    yield from _reassuring(results, rows)
    yield from _unsettled(results, rows)
    yield from _cautions(results, rows)


def _apart(kind: Kind, rows: Sequence[Row]) -> Iterator[tuple[Kind, Sequence[Row]]]:
    """One finding for the whole sample, and one for its subgroups."""
    yield kind, [row for row in rows if not row["by"]]
    yield kind, [row for row in rows if row["by"]]


def _remaining(rows: Sequence[Row]) -> Iterator[tuple[Kind, Sequence[Row]]]:
    flagged = with_verdict(rows, BIASED)
    biased = [row for row in flagged if row["note"] != verdicts.UNEVENLY_MISSING]
    yield from _apart(Kind.BIASED, biased)
    of_trimming = verdicts.MADE_BY_TRIMMING, verdicts.GAP_IS_TRIMMING
    yield Kind.MADE_BY_TRIMMING, [row for row in biased if row["note"] in of_trimming]
    yield Kind.OF_UNKNOWN_SIZE, with_note(flagged, verdicts.UNEVENLY_MISSING)
    slight = [row for row in biased if row["bias_bound"] <= row["tolerance"] and not has_gap(row)]
    yield Kind.WITHIN_TOLERANCE, slight


def _reassuring(results: Results, rows: Sequence[Row]) -> Iterator[tuple[Kind, Sequence[Row]]]:
    yield Kind.SMALL, with_verdict(rows, SMALL)
    yield Kind.WEIGHTED_ON, weighted_on(results, [r for r in tested(rows) if not r["flagged"]])
    yield Kind.FIXED_BY_WEIGHTING, with_note(rows, verdicts.FIXED_BY_WEIGHTING)
    yield Kind.FIXED_BY_TOTALS, with_note(rows, verdicts.FIXED_BY_TOTALS)


def _unsettled(results: Results, rows: Sequence[Row]) -> Iterator[tuple[Kind, Sequence[Row]]]:
    unflagged, inconclusive = short_of_flag(results, rows), with_verdict(rows, INCONCLUSIVE)
    explained = {
        Kind.OPEN_WITHOUT_BOUND: with_note(inconclusive, verdicts.UNEVENLY_MISSING),
        Kind.MOSTLY_TOTALS: with_note(rows, verdicts.MOSTLY_TOTALS),
        Kind.HIDDEN_BY_TOTALS: with_note(inconclusive, verdicts.HIDDEN_BY_TOTALS),
    }
    yield from explained.items()
    yield Kind.SHORT_OF_FLAG, unflagged
    # The bounds of these do not tell how large their bias from nonresponse may be.
    told = {id(row) for group in explained.values() for row in group}
    told |= {id(row) for row in with_note(rows, verdicts.TRIMMED_AFTER_A_FACTOR)}
    told |= {id(row) for row in unflagged if exceeds_tolerance(row)}
    yield from _apart(Kind.OPEN, [row for row in inconclusive if id(row) not in told])


def _cautions(results: Results, rows: Sequence[Row]) -> Iterator[tuple[Kind, Sequence[Row]]]:
    for verdict in [SMALL] if results.spec.test.guard else [SMALL, BIASED]:
        yield Kind.FEW_CASES, [row for row in with_verdict(rows, verdict) if row["too_few"]]
    yield Kind.WITHHELD_BY_GUARD, [row for row in rows if row["withheld"]]
    yield Kind.FOUND_BY_GUARD, with_note(rows, verdicts.FOUND_BY_GUARD)
    by_note: dict[str, list[Row]] = {}
    for row in rows:
        is_told = row["note"] in (verdicts.FIXED_BY_WEIGHTING, verdicts.FIXED_BY_TOTALS)
        has_no_test = row["verdict"] in (FIXED, UNTESTED) and not (is_told or is_suppressed(row))
        if has_no_test or row["note"] in _NOTED:
            by_note.setdefault(row["note"], []).append(row)
    yield from ((Kind.NOTED, alike) for alike in by_note.values())
