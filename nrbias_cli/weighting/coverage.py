"""Tells what a weighting does about nonresponse from what it does about outside totals.

Totals from outside the sample differ from the sample's own, by sampling error, by coverage or by
scale. A step that meets them closes that gap as well as the one left by nonrespondents. The
*covered* weights are what the whole sample would have had if it had been raked to the same totals.
From the reference to them is the totals' doing. From them to the final weights is nonresponse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.links import EXPONENTIAL
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.scheme_terms import model_of_terms


class CoveringStep(NamedTuple):
    """A step as it would act if all had responded."""

    terms: AbsorbedModel
    factors: Floats
    """For each pattern, the product of its factors so far."""
    meets_sample: bool
    """Whether its totals are the sample's own, and not from outside."""


def covering_steps(chain: Chain, start: int, end: int) -> list[CoveringStep]:
    """The steps with totals between two positions, from the first whose totals are from outside.

    There are none if a reference survey stands in for the full sample.
    """
    if chain.survey.reference:
        return []
    sample, weights = chain.layout.has_weight[start], np.maximum(chain.full.weights[start][0], 0)
    steps = list[CoveringStep]()
    for index in range(start, end):
        step = chain.steps[index]
        if step.targets == "outside" or (step.targets == "sample" and steps):
            factors = steps[-1].factors if steps else np.ones(len(weights))
            reached, rows = chain.full.weights[index + 1][0], sample | step.context.keeps_weight
            model = model_of_terms(chain.patterns, [step], rows)
            raked, found = model.fit(EXPONENTIAL, weights * factors, reached)
            if not found:
                model = model_of_terms(chain.patterns, [], rows)
            factors = factors * (raked if found else reached.sum() / (weights @ factors))
            steps.append(CoveringStep(model, factors, step.targets == "sample"))
    return steps


def coverage_factors(chain: Chain, start: int, end: int) -> Floats | None:
    """For each pattern, its covered weight over its weight at the position `start`."""
    steps = covering_steps(chain, start, end)
    return steps[-1].factors if steps else None


def covered_row_weights(chain: Chain, position: int) -> Floats | None:
    """The reference weights of the rows, raked to the totals that a scheme has met by then."""
    factors = coverage_factors(chain, chain.layout.reference, position)
    if factors is None:
        return None
    return chain.row_weights(chain.layout.reference) * chain.patterns.groups.spread(factors)


class Stage(NamedTuple):
    """A step that removes nonrespondents. The probabilities are for the patterns that pass it."""

    step: int
    reaching: Floats
    """The probability of getting as far as this stage."""
    passing: Floats
    """The probability of getting through it and all before it."""


def stages_of(chain: Chain) -> list[Stage]:
    """The propensities that a chain implies: a covered weight over the adjusted one.

    Later steps correct the last stage's weights further, so they count towards it. Trimming and
    a factor of selection are no statements about response, so they do not. A row under `except`
    stands for itself alone, and so passed for certain.
    """
    layout, weights, stages = chain.layout, chain.full.weights, list[Stage]()
    reaching = np.ones(chain.patterns.size)
    for start, end in ((layout.eligible, layout.reference), (layout.reference, chain.final)):
        removing = [i for i in range(start, end) if chain.steps[i].context.removes_nonrespondents]
        at_start = reaching
        for index in removing:
            position = end if index == removing[-1] else index + 1
            factors = coverage_factors(chain, start, position)
            covered = weights[start][0] * (1.0 if factors is None else factors)
            covered = covered * other_factors(chain, start, position)
            passing = np.clip(at_start * divide(covered, weights[position][0], 1.0), 0, reaching)
            passing = np.where(chain.steps[index].context.is_held, reaching, passing)
            stages.append(Stage(index, reaching, passing))
            reaching = passing
    return stages


def other_factors(chain: Chain, start: int, end: int, method: str = "") -> Floats | float:
    """The product of those that say nothing about response, between two positions.

    A `method` leaves out those of other steps.
    """
    factors: Floats | float = 1.0
    for index in range(start, end):
        step = chain.steps[index]
        if not step.is_about_response and method in ("", step.context.method):
            factors = factors * step.full_output.factor[0]
            # A later step with targets sets the sum of the weights anew.
            if any(later.targets for later in chain.steps[index + 1 : end]):
                factors /= chain.full.weights[index + 1].sum() / chain.full.weights[index].sum()
    return factors
