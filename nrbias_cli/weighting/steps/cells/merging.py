"""Merges weighting classes or poststrata until each has enough respondents and a small factor."""

from __future__ import annotations

import heapq
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Groups
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Count, Listing, Message, Privacy, worded
from nrbias_cli.common.words import counted, listed
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.phrases import amount, cells_phrase, listed_cells
from nrbias_cli.weighting.step import Step, StepContext, StepInput
from nrbias_cli.weighting.steps.cells.ratio import CellRatio

_ROUNDING = 1e-12


class Union(NamedTuple):
    """One or more cells, in their order."""

    respondents: float
    size: float
    """The cells' given total or base weight, which breaks ties so that labels do not."""
    cells: tuple[int, ...]
    target: float
    weight: float
    """The sum of the respondents' weights."""

    @property
    def factor(self) -> float:
        return self.target / self.weight if self.weight else math.inf if self.target else 1.0

    @classmethod
    def of(cls, parts: Sequence[Union]) -> Union:
        respondents, size, cells, target, weight = zip(*parts, strict=True)
        members = tuple(sorted(cell for part_cells in cells for cell in part_cells))
        return cls(sum(respondents), sum(size), members, sum(target), sum(weight))


@dataclass(frozen=True)
class MergingRule:
    min_respondents: int | None
    max_factor: float | None

    def is_too_small(self, union: Union) -> bool:
        return union.respondents < (self.min_respondents or 0)

    def is_broken_by(self, union: Union) -> bool:
        too_large = union.factor > (self.max_factor or math.inf) * (1 + _ROUNDING)
        return too_large or self.is_too_small(union)

    def smallest(self, cells: Sequence[Union]) -> list[Union]:
        """Merge the two cells with the fewest respondents (Lohr et al., section 4).

        Then the cell with the largest factor joins the smallest other one, while it is too large.
        """
        heap = list(cells)
        heapq.heapify(heap)
        while len(heap) > 1 and self.is_too_small(heap[0]):
            heapq.heappush(heap, Union.of([heapq.heappop(heap), heapq.heappop(heap)]))
        while len(heap) > 1 and self.is_broken_by(worst := max(heap, key=lambda u: u.factor)):
            heap.remove(worst)
            heap.remove(partner := min(heap))
            heap.append(Union.of([worst, partner]))
        return heap

    def neighbours(
        self, cells: Sequence[Union], levels: Sequence[Sequence[int]], depth: int = 0
    ) -> list[Union]:
        """Merge adjacent cells, which come sorted and agree in the first `depth` of their `levels`.

        The cells of each level of the next column are merged among themselves. A level that breaks
        the rule even as a whole joins the adjacent one with the nearest factor, which gives up the
        later columns in both.
        """
        if depth == len(levels[0]):
            return list(cells)
        runs = [
            self.neighbours(list(run), levels, depth + 1)
            for _, run in groupby(cells, lambda cell: levels[cell.cells[0]][depth])
        ]
        at = 0
        while len(runs) > 1 and at < len(runs):
            if not self.is_broken_by(runs[at][0]):
                at += 1
                continue
            beside = {i: Union.of(runs[i]).factor for i in (at - 1, at + 1) if 0 <= i < len(runs)}
            # A cell without respondents has an infinite factor, to which the largest is nearest.
            factor = min(runs[at][0].factor, max(beside.values()))
            gaps = {i: 0 if near == factor else abs(near - factor) for i, near in beside.items()}
            at = min(at, min(gaps, key=gaps.__getitem__))
            runs[at : at + 2] = [[Union.of(runs[at] + runs[at + 1])]]
        return [union for run in runs for union in run]


class CellAdjustment(Step):
    """A ratio adjustment within cells, which are merged first if the spec asks for it."""

    def __init__(
        self,
        spec: steps.Step,
        context: StepContext,
        ratio: CellRatio,
        levels: Sequence[Sequence[int]],
    ) -> None:
        """`levels` holds each cell's place in each column. Cells of totals alone have none."""
        super().__init__(spec, context)
        self.rule = MergingRule(self.spec.min_respondents, self.spec.max_factor)
        self.merges = bool(self.rule.min_respondents or self.rule.max_factor)
        if self.rule.min_respondents:
            ratio = replace(ratio, remedy="Raise min_respondents, or adjust by fewer variables.")
        self.ratio, self.levels = ratio if self.merges else ratio.checked(), levels

    def settled(self, full_sample: StepInput) -> tuple[CellRatio, str, dict[str, float]]:
        """The cells once merged, a phrase for them, and the step's figures about the merging."""
        ratio, figures = self.ratio, dict[str, float]()
        ratio.sample.require_if_reweighted(self.context, full_sample)
        if self.merges:
            ratio = self._merged(full_sample).checked()
            figures["cells_merged"] = self.ratio.cells.size - ratio.cells.size
        phrase = cells_phrase(self.context, self.spec.cells, ratio.cells.size)
        if ratio.cells.size < self.ratio.cells.size:
            phrase += f" (merged from {self.ratio.cells.size:,})"
        return ratio, phrase, figures

    def _merged(self, full_sample: StepInput) -> CellRatio:
        ratio, context, rule = self.ratio, self.context, self.rule
        cells = self._unions(full_sample)
        self._check_whole(Union.of(cells))
        if self.spec.merge == "smallest":
            unions = rule.smallest(cells)
        elif len(self.levels) < len(cells):
            raise NrbiasError(
                Message(
                    "the cell ",
                    ratio.describe(len(self.levels)),
                    " has a total, but a level that no row has, so its neighbours are not known.",
                ),
                "Merge that level with another in the totals, or use `merge: smallest`.",
            )
        else:
            ranks = [_ranks(context.patterns.data.factor(n)) for n in columns_in(self.spec.cells)]
            ordered = sorted(
                cells,
                key=lambda c: [r[i] for r, i in zip(ranks, self.levels[c.cells[0]], strict=True)],
            )
            unions = rule.neighbours(ordered, self.levels)
        if len(unions) == len(cells):
            return ratio
        merged = _united(ratio, members := sorted(union.cells for union in unions))
        aims = [counted(rule.min_respondents, "respondent")] if rule.min_respondents else []
        if rule.max_factor:
            aims.append(f"a factor of at most {rule.max_factor:g}")
        names = [merged.describe(cell) for cell, parts in enumerate(members) if len(parts) > 1]
        context.warn(
            Message(f"to give each cell {listed(aims)}, merged ", listed_cells(names, 4), ".")
        )
        return merged

    def _unions(self, full_sample: StepInput) -> list[Union]:
        ratio, context = self.ratio, self.context
        base_weights = context.patterns.groups.sum(context.survey.weight) * ratio.sample.members
        sizes = ratio.cells.sum(base_weights) if ratio.totals is None else ratio.totals
        respondents = ratio.cells.sum(context.row_counts * (context.adjusted & context.respondents))
        targets, weights = (sums[0] for sums in ratio.sums(full_sample))
        # A cell whose whole target is held under `except` needs no factor, and so no respondents.
        respondents[(targets == 0) & (ratio.cells.sum(context.is_held & ratio.has_cell) > 0)] = (
            np.inf
        )
        return [
            Union(respondents[c], float(f"{sizes[c]:.10g}"), (c,), targets[c], weights[c])
            for c in range(ratio.cells.size)
        ]

    def _check_whole(self, whole: Union) -> None:
        key = self.context.key
        if self.rule.is_too_small(whole):
            count = Count(int(whole.respondents), "respondent")
            message = Message("there are only ", count, " in all.")
            raise NrbiasError(message, "Lower it.", (*key, "min_respondents"))
        if self.rule.is_broken_by(whole):
            message = Message("even a single cell has the factor ", amount(whole.factor), ".")
            raise NrbiasError(message, "Raise it above that.", (*key, "max_factor"))


def _ranks(factor: Factor) -> list[float]:
    """Each level's place. Texts that all begin with a number, as 5-9 and 10-19 do, go by that."""
    starts = [re.match(r"[0-9][0-9,]*(\.[0-9]+)?", key) for key in factor.keys]
    numbers = [float(start[0].replace(",", "")) for start in starts if start]
    by_number = len(set(numbers)) == len(factor.keys) and list(factor.keys) == sorted(factor.keys)
    return numbers if by_number else list(map(float, range(len(factor.keys))))


def _united(ratio: CellRatio, unions: Sequence[Sequence[int]]) -> CellRatio:
    into = Groups(np.zeros(ratio.cells.size, np.intp), len(unions))
    for index, cells in enumerate(unions):
        into.codes[list(cells)] = index
    outside = ratio.outside
    return replace(
        ratio,
        outside=outside and (lambda on_totals, on_size: outside(into.spread(on_totals), on_size)),
        cells=Groups(into.codes[ratio.cells.codes], into.size),
        totals=None if ratio.totals is None else into.sum(ratio.totals),
        describe=lambda cell: _MergedName([ratio.describe(c) for c in unions[cell]], most=6),
        labels=[[label for c in cells for label in ratio.labels[c]] for cells in unions],
    )


class _MergedName(Listing):
    """`a + b + 3 more`. Names that read alike once their values are hidden are given once."""

    def worded(self, privacy: Privacy | None) -> str:
        names = [worded(item, privacy) for item in self.items]
        if privacy and len(set(names)) < len(names):
            names = [*dict.fromkeys(names), "others"]
        elif self.total > len(names):
            names.append(f"{self.total - len(names)} more")
        return " + ".join(names)
