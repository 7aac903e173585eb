"""The terms of some steps that nonrespondents have too, as the columns of one model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nrbias_cli.common import limits
from nrbias_cli.common.arrays import Groups, Mask
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.matrix import Block, Matrix
from nrbias_cli.fitting.terms import Cells, Terms
from nrbias_cli.spec.fields import Margin, Reference, columns_in
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.patterns import Patterns
from nrbias_cli.weighting.step import FittedStep


def model_of_terms(patterns: Patterns, steps: Sequence[FittedStep], sample: Mask) -> AbsorbedModel:
    """One model of all the steps' terms, with a line for each pattern, to be fitted on `sample`.

    A step's cells count as one term. Of a crossing, only the categories that the whole sample has
    are used. Rows under `except` that lack a step's terms are a level of their own.
    """
    data, factors, terms = patterns.data, list[Groups](), dict[Reference, Mask]()
    for step in steps:
        apart = step.context.held_without(columns_in(list(step.description.terms)))
        if (cells := step.cells_of(sample & ~apart)) is not None:
            factors.append(_with_level(cells, apart))
            continue
        for term in step.description.terms:
            if known := _known_part(term, data, sample & ~apart):
                terms[known] = sample & ~data.complete(known.columns)
    blocks = []
    for term, apart in terms.items():
        if term.as_category or all(map(data.is_categorical, term.columns)):
            factors.append(_with_level(Cells.of(data, [term], sample & ~apart).groups, apart))
        else:
            blocks.append(Terms(data, [term], sample & ~apart).matrix.blocks[1])
            if apart.any():
                factors.append(Groups(apart.astype(np.intp), 2))
    factors.sort(key=lambda groups: groups.size)
    widest = factors.pop() if factors else Groups(np.zeros(patterns.size, np.intp), 1)
    for groups in factors:
        # A second factor of thousands of levels cannot be afforded, and is left to the residuals.
        if sum(block.width for block in blocks) + groups.size <= limits.MODEL_COLUMNS:
            blocks.append(Block(groups.codes, None, groups.size))
    return AbsorbedModel(widest, Matrix(blocks, patterns.size))


def has_terms_known(steps: Sequence[FittedStep], sample: Mask) -> bool:
    """Whether the sample has all by which these steps weight, but for the rows that they except."""
    for step in steps:
        known = step.context.patterns.data.complete(columns_in(list(step.description.terms)))
        if step.role is Role.SUPPLIED or (sample & ~known & ~step.context.is_held).any():
            return False
    return True


def _with_level(groups: Groups, members: Mask) -> Groups:
    """The groups, with these patterns moved to a new one."""
    if not members.any():
        return groups
    return Groups(np.where(members, groups.size, groups.codes), groups.size + 1)


def _known_part(term: Reference, data: Dataset, sample: Mask) -> Reference | None:
    known = [name for name in term.columns if not (data.missing(name) & sample).any()]
    if len(known) == len(term.columns):
        return term
    categories = [name for name in known if term.as_category or data.is_categorical(name)]
    return Margin.crossing(categories) if categories else None
