"""A Wald test and a Simes test of each variable's levels, and of all variables together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from nrbias_cli.analyses.bias.verdicts import not_judged
from nrbias_cli.analyses.multiplicity import mirror_pairs
from nrbias_cli.common.arrays import WORKING_ENTRIES, Mask, stacked
from nrbias_cli.fitting.significance import (
    Wald,
    df_of,
    simes_p_values,
    single_wald_test,
    wald_tests,
)
from nrbias_cli.inference.bias.comparison import Comparison
from nrbias_cli.inference.bias.evidence import Evidence
from nrbias_cli.results.columns import ALL_VARIABLES
from nrbias_cli.results.schemas.bias import JOINT
from nrbias_cli.results.table import Table, TableBuilder

_NOT_JUDGED = "p_guarded is blank, since none of these rows is judged"
_ENTRIES_AT_ONCE = WORKING_ENTRIES // 16
"""Comparisons wait until their roots are this large, since each holds several such arrays."""


class JointTable:
    """Gathers the table `joint`. Comparisons of the same measures are tested many at a time."""

    def __init__(self) -> None:
        self._rows = TableBuilder(JOINT)
        self._comparisons: list[Comparison] = []
        self._evidence: list[Evidence] = []

    def add(self, comparison: Comparison, evidence: Evidence) -> None:
        if self._comparisons and comparison.measures is not self._comparisons[0].measures:
            self._test_waiting()
        self._comparisons.append(comparison)
        self._evidence.append(evidence)
        if len(self._comparisons) * comparison.root.size >= _ENTRIES_AT_ONCE:
            self._test_waiting()

    def table(self) -> Table:
        if self._comparisons:
            self._test_waiting()
        return self._rows.table().sorted_by("scheme", "statistic")

    def _test_waiting(self) -> None:
        """The arrays have a line for each comparison, and a column for each measure."""
        comparisons, evidence = self._comparisons, Evidence.joined(self._evidence)
        self._comparisons, self._evidence = [], []
        measures = comparisons[0].measures
        distinct = np.array([_distinct(comparison) for comparison in comparisons])
        is_judged = (not_judged(evidence)[0] == "").reshape(distinct.shape)
        guarded = np.where(distinct & is_judged, [c.guarded.p_value for c in comparisons], np.nan)
        usable = distinct & np.array([comparison.tests.tested for comparison in comparisons])

        spans = {name: range(measures.count)[span] for name, span in measures.spans.items()}
        every = [*spans.values(), range(measures.count)]
        # With one variable, the test of all is the same test.
        walds = {span: _walds(comparisons, usable, span) for span in set(every)}
        simes = {span: simes_p_values(guarded[:, span]).tolist() for span in set(every)}
        places = list(product(range(len(comparisons)), every))
        tests = [_noted(walds[span][at], simes[span][at]) for at, span in places]
        owners = [comparisons[at] for at, _ in places]
        self._rows.add(
            scheme=[str(comparison.response.scheme) for comparison in owners],
            variable=[*spans, ALL_VARIABLES] * len(comparisons),
            by=[str(comparison.domain.by) for comparison in owners],
            domain=[str(comparison.domain.name) for comparison in owners],
            statistic=[str(comparison.reference.statistic.name) for comparison in owners],
            p_guarded=[simes[span][at] for at, span in places],
            **dict(zip(Wald._fields, map(list, zip(*tests, strict=True)), strict=True)),
        )


def _distinct(comparison: Comparison) -> Mask:
    """The measures that do not mirror another."""
    measures, tests = comparison.measures, comparison.tests
    variables = [range(measures.count)[span] for span in measures.spans.values()]
    distinct = np.ones(measures.count, bool)
    distinct[[second for _, second in mirror_pairs(variables, tests.difference, tests.se)]] = False
    return distinct


def _walds(comparisons: Sequence[Comparison], usable: Mask, span: range) -> list[Wald]:
    """Each comparison's Wald test of its `usable` measures in the span."""
    if len(span) == 1:
        return [single_wald_test(comparison.tests, span.start) for comparison in comparisons]
    walds: dict[int, Wald] = {}
    chosen = [span.start + np.flatnonzero(line) for line in usable[:, span]]
    of_shape: dict[tuple[int, int], list[int]] = {}
    for at, comparison in enumerate(comparisons):
        if len(chosen[at]):
            of_shape.setdefault((len(chosen[at]), comparison.root.shape[1]), []).append(at)
        else:
            notes = comparison.tests.notes[span.start : span.stop]
            walds[at] = Wald(note=next(filter(None, notes), ""))
    for alike in of_shape.values():
        b = np.array([comparisons[at].tests.difference[chosen[at]] for at in alike])
        roots = [comparisons[at].root for at in alike]
        if b.shape[1] < len(roots[0]):
            roots = [root[chosen[at]] for at, root in zip(alike, roots, strict=True)]
        dfs = [df_of(comparisons[at].tests.df, chosen[at]) for at in alike]
        walds.update(zip(alike, wald_tests(b, stacked(roots), dfs), strict=True))
    return [walds[at] for at in range(len(comparisons))]


def _noted(wald: Wald, simes: float) -> Wald:
    return wald._replace(note=_NOT_JUDGED) if math.isnan(simes) and not wald.note else wald
