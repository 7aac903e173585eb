"""Weighting classes grown as a classification tree of response (Breiman et al. 1984).

Each split is the binary one that most reduces the weighted Gini impurity: it maximizes
s (1 - s) (p_left - p_right)^2, where s is the left side's share of the weight and p a weighted
response rate. A split needs `min_respondents` on each side, and a chi-square on Kish's effective
sample size that is significant after Bonferroni's correction for the cuts that were tried. The
leaves are then weighting classes, and are held in replicates.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, distinct_values, divide
from nrbias_cli.common.messages import Secret
from nrbias_cli.common.words import code_text, counted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec import steps
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.step import FittedStep, FittingSample, Step, StepContext, StepInput
from nrbias_cli.weighting.steps.cells.ratio import CellRatio

Conditions = dict[tuple[str, str], str]
"""A node's rule: for each column and operator, the text on the right. A later split of the same
kind is tighter, and so replaces an earlier one."""
_MOST_NUMERIC_TESTS = 10
"""Neighbouring cuts of a number are nearly the same test, so they count as this many at most."""


@dataclass(frozen=True)
class _Split:
    gain: float
    log_p: float
    left: Mask
    conditions: tuple[Conditions, Conditions]


class Tree(Step):
    def __init__(self, spec: steps.Tree, context: StepContext) -> None:
        super().__init__(spec, context)
        self.sample = FittingSample.for_model(context, True)
        context.require(spec.variables, self.sample.members)

    def fit(self, full_sample: StepInput) -> FittedStep:
        context, spec, weights = self.context, self.spec, self.sample.weights(full_sample)[0]
        responded, counts = context.keeps_weight, context.row_counts * self.sample.members
        squares = squared_weights(context, weights)
        grower = TreeGrower(spec, context.patterns.data, responded, counts, weights, squares)
        cells, rules = grower.grow(self.sample.members)
        rates = cells.sum(weights * responded) / cells.sum(weights)
        sizes, respondents = cells.sum(counts), cells.sum(counts * responded)
        rows = [
            {
                "cell": cell + 1,
                "rule": rule,
                "n": int(sizes[cell]),
                "n_respondents": int(respondents[cell]),
                "response_rate": rates[cell],
            }
            for cell, rule in enumerate(rules)
        ]
        ratio = CellRatio(
            context,
            cells,
            lambda cell: Secret(rules[cell], "of a leaf"),
            self.sample,
            remedy="Raise min_respondents.",
            labels=[[rule] for rule in rules],
        )
        phrase = (
            f"a weighting-class adjustment within {counted(cells.size, 'cell')} of a "
            f"classification tree on {self.context.survey.labels.listed(spec.variables)}, each "
            f"with at least {spec.min_respondents} respondents"
        )
        description = StepDescription(phrase, spec.variables, decisions={"tree_cells": rows})
        return ratio.checked().fit(full_sample, description)


def squared_weights(context: StepContext, weights: Floats) -> Floats:
    """Each pattern's sum of its rows' squared weights. A substitute is a pattern of its own."""
    groups, base = context.patterns.groups, context.survey.weight
    return weights**2 * divide(groups.sum(base**2), groups.sum(base) ** 2, 1.0)


@dataclass(frozen=True)
class TreeGrower:
    spec: steps.Tree
    data: Dataset
    responded: Mask
    row_counts: Floats
    weights: Floats
    squares: Floats
    """Each pattern's sum of squared weights, for the effective sample size."""

    def grow(self, members: Mask) -> tuple[Groups, list[str]]:
        """Each pattern's leaf, and each leaf's rule."""
        leaves = list(self.leaves(np.flatnonzero(members), {}, 0))
        cells, rules = Groups(np.zeros(len(members), np.intp), len(leaves)), []
        for cell, (inside, conditions) in enumerate(leaves):
            cells.codes[inside] = cell
            rule = " and ".join(f"{name} {op} {text}" for (name, op), text in conditions.items())
            rules.append(rule or "everyone")
        return cells, rules

    def leaves(
        self, members: Ints, conditions: Conditions, depth: int
    ) -> Iterator[tuple[Ints, Conditions]]:
        """The patterns and the rule of each leaf below a node."""
        spec = self.spec
        splits = [self._split(name, members) for name in spec.variables if depth < spec.max_depth]
        threshold = math.log(spec.alpha / len(spec.variables))
        best = max(
            (s for s in splits if s and s.log_p < threshold), key=lambda s: s.gain, default=None
        )
        if best is None:
            yield members, conditions
            return
        for side, condition in zip((best.left, ~best.left), best.conditions, strict=True):
            yield from self.leaves(members[side], conditions | condition, depth + 1)

    def _split(self, name: str, members: Ints) -> _Split | None:
        """The best cut of a number, or of categories in the order of their response rates."""
        data, weights, responded = self.data, self.weights[members], self.responded[members]
        is_categorical = data.is_categorical(name)
        values = data.factor(name).codes if is_categorical else data.numbers(name)
        codes, distinct = distinct_values(values[members].astype(float))
        groups = Groups(codes, len(distinct))
        sums = groups.sum(
            np.array([weights, weights * responded, self.row_counts[members] * responded])
        )
        order = (
            np.argsort(divide(sums[1], sums[0]), kind="stable")
            if is_categorical
            else np.arange(groups.size)
        )
        left = np.cumsum(sums[:, order], axis=1)
        total, left = left[:, -1:], left[:, :-1]
        right = total - left
        allowed = np.minimum(left[2], right[2]) >= self.spec.min_respondents
        rate = float(total[1, 0] / total[0, 0])
        if not allowed.any() or not 0 < rate < 1:
            return None
        gaps = divide(left[1], left[0]) - divide(right[1], right[0])
        gains = left[0] * right[0] / total[0] ** 2 * gaps**2 * allowed
        cut = int(np.argmax(gains))
        chi2 = total[0, 0] ** 2 / self.squares[members].sum() * gains[cut] / (rate * (1 - rate))
        tried = (
            2 ** min(groups.size - 1, 60) - 1
            if is_categorical
            else min(int(allowed.sum()), _MOST_NUMERIC_TESTS)
        )
        log_p = math.log(max(math.erfc(math.sqrt(max(chi2, 0) / 2)), 1e-300) * tried)
        if is_categorical:
            levels = data.factor(name).shown
            sides = [
                ", ".join(levels[int(i)] for i in np.sort(distinct[part]))
                for part in np.split(order, [cut + 1])
            ]
            conditions = {(name, "in"): f"[{sides[0]}]"}, {(name, "in"): f"[{sides[1]}]"}
        else:
            edge = code_text(float(distinct[cut]))
            conditions = {(name, "<="): edge}, {(name, ">"): edge}
        return _Split(float(gains[cut]), log_p, np.isin(codes, order[: cut + 1]), conditions)
