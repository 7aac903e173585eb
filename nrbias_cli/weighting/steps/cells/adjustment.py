"""What weighting classes and poststratification share: merging their cells, and listing them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Groups
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Text, joined
from nrbias_cli.common.words import counted, figure, listed
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.step import Step, StepContext, StepInput
from nrbias_cli.weighting.steps.cells.merging import MergingRule, Union
from nrbias_cli.weighting.steps.cells.ratio import CellRatio


class CellAdjustment(Step):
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
        self.ratio, self.levels = ratio if self.merges else ratio.checked(), levels

    def settled(self, full_sample: StepInput) -> tuple[CellRatio, str, dict[str, float]]:
        """The cells once merged, a phrase for them, and the step's figures about the merging."""
        ratio, figures = self.ratio, dict[str, float]()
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
                f"the cell {ratio.describe(len(self.levels))} has a total, but a level that no row "
                "has, so its neighbours are not known.",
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
        aims = [
            f"{counted(rule.min_respondents or 0, 'respondent')}" * bool(rule.min_respondents),
            f"a factor of at most {rule.max_factor or 0:g}" * bool(rule.max_factor),
        ]
        names = [f"({merged.describe(i)})" for i, own in enumerate(members) if len(own) > 1]
        context.warn(
            f"to give each cell {listed([*filter(None, aims)])}, merged {listed(names, 4)}."
        )
        return merged

    def _unions(self, full_sample: StepInput) -> list[Union]:
        ratio, context = self.ratio, self.context
        base_weights = context.patterns.groups.sum(context.survey.weight) * ratio.sample.members
        sizes = ratio.cells.sum(base_weights) if ratio.totals is None else ratio.totals
        respondents = ratio.cells.sum(context.row_counts * (context.adjusted & context.respondents))
        targets, weights = (sums[0] for sums in ratio.sums(full_sample))
        # A cell whose whole target is held under `except` needs no factor, and so no respondents.
        respondents[(targets == 0) & (ratio.cells.sum(context.is_held) > 0)] = np.inf
        return [
            Union(respondents[c], float(f"{sizes[c]:.10g}"), (c,), targets[c], weights[c])
            for c in range(ratio.cells.size)
        ]

    def _check_whole(self, whole: Union) -> None:
        key = self.context.key
        if self.rule.is_too_small(whole):
            message = f"there are only {counted(int(whole.respondents), 'respondent')} in all."
            raise NrbiasError(message, "Lower it.", (*key, "min_respondents"))
        if self.rule.is_broken_by(whole):
            message = f"even a single cell has the factor {figure(whole.factor)}."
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
        describe=lambda cell: _joined([ratio.describe(c) for c in unions[cell]]),
        labels=lambda cell: [label for c in unions[cell] for label in ratio.labels_of(c)],
    )


def _joined(names: Sequence[Text], most: int = 6) -> Text:
    more = [f"{len(names) - most} more"] if names[most:] else []
    return joined(" + ", [*names[:most], *more])


def cells_phrase(context: StepContext, terms: Sequence[str], count: int) -> str:
    if not (names := columns_in(terms)):
        return "a single cell"
    return f"{counted(count, 'cell')} of {context.survey.labels.crossed(names)}"
