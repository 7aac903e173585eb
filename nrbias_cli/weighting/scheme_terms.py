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
    are used.
    """
    data, factors, terms = patterns.data, list[Groups](), list[Reference]()
    for step in steps:
        if (cells := step.cells_of(sample)) is not None:
            factors.append(cells)
        else:
            terms += filter(
                None, (_known_part(term, data, sample) for term in step.description.terms)
            )
    blocks = []
    for term in dict.fromkeys(terms):
        if term.as_category or all(map(data.is_categorical, term.columns)):
            factors.append(Cells.of(data, [term], sample).groups)
        else:
            blocks.append(Terms(data, [term], sample).matrix.blocks[1])
    factors.sort(key=lambda groups: groups.size)
    widest = factors.pop() if factors else Groups(np.zeros(patterns.size, np.intp), 1)
    for groups in factors:
        # A second factor of thousands of levels cannot be afforded, and is left to the residuals.
        if sum(block.width for block in blocks) + groups.size <= limits.MODEL_COLUMNS:
            blocks.append(Block(groups.codes, None, groups.size))
    return AbsorbedModel(widest, Matrix(blocks, patterns.size))


def has_terms_known(steps: Sequence[FittedStep], sample: Mask) -> bool:
    """Whether every pattern of the sample has all by which these steps weight."""
    return not any(
        step.role is Role.SUPPLIED
        or (
            sample & ~step.context.patterns.data.complete(columns_in(list(step.description.terms)))
        ).any()
        for step in steps
    )


def _known_part(term: Reference, data: Dataset, sample: Mask) -> Reference | None:
    known = [name for name in term.columns if not (data.missing(name) & sample).any()]
    if len(known) == len(term.columns):
        return term
    categories = [name for name in known if term.as_category or data.is_categorical(name)]
    return Margin.crossing(categories) if categories else None
