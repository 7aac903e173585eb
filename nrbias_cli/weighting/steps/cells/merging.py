"""Which cells to merge so that each has enough respondents, and none too large a factor."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

_ROUNDING = 1e-12


class Union(NamedTuple):
    """One or more cells, in their order."""

    respondents: float
    size: float
    """It breaks ties, so that labels do not."""
    cells: tuple[int, ...]
    target: float
    weight: float
    """That of its respondents."""

    @property
    def factor(self) -> float:
        return self.target / self.weight if self.weight else math.inf if self.target else 1.0

    @classmethod
    def of(cls, parts: Sequence[Union]) -> Union:
        respondents, size, cells, target, weight = zip(*parts, strict=True)
        joined = tuple(sorted(cell for own in cells for cell in own))
        return cls(sum(respondents), sum(size), joined, sum(target), sum(weight))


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
        """For cells in the order of their `levels`, which agree in the first `depth` columns.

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
            own = min(runs[at][0].factor, max(beside.values()))
            at = min(at, min(beside, key=lambda i: 0 if beside[i] == own else abs(beside[i] - own)))
            runs[at : at + 2] = [[Union.of(runs[at] + runs[at + 1])]]
        return [union for run in runs for union in run]
