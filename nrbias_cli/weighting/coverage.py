"""Tells what a weighting does about nonresponse from what it does about outside totals.

Totals from outside the sample differ from the sample's own, by sampling error, by coverage or by
scale. A step that meets them closes that gap as well as the one left by nonrespondents. The
*covered* weights are what the whole sample would have had if it had met the same totals.
From the reference to them is the totals' doing. From them to the final weights is nonresponse.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.links import EXPONENTIAL, Link
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.scheme_terms import model_of_terms


class CoveringStep(NamedTuple):
    """A step as it would act if all had responded. It meets the totals that the real one did."""

    position: int
    """The number of steps taken once this one has run."""
    terms: AbsorbedModel
    factors: Floats
    """Each pattern's factor from this covering step and those before it, multiplied together."""
    elasticity: Floats | float
    """|a'| / a for this step's own factors a, which is 1 in raking."""
    totals_vary: bool
    """Whether the totals that the step meets depend on the sample."""


def covering_steps(chain: Chain, start: int, end: int, raked: bool) -> list[CoveringStep]:
    """The steps with totals between two positions, from the first whose totals are from outside.

    Each uses its own calibration function, unless all are `raked`, which keeps weights positive.
    There are none if a reference survey stands in for the full sample.
    """
    if chain.survey.reference:
        return []
    steps = list[CoveringStep]()
    for index in range(start, end):
        step = chain.steps[index]
        link, controls = step.for_full_response(), step.description.controls
        if link and (steps or step.description.targets == "outside"):
            earlier = steps[-1].factors if steps else np.ones(chain.patterns.size)
            terms, factors, elasticity = _cover(
                chain, start, index, earlier, EXPONENTIAL if raked else link
            )
            are_given = controls is not None and controls.are_given.all()
            vary = not are_given or step.full_output.set_aside is not None
            steps.append(CoveringStep(index + 1, terms, earlier * factors, elasticity, vary))
    return steps


def _cover(
    chain: Chain, start: int, index: int, earlier: Floats, link: Link
) -> tuple[AbsorbedModel, Floats, Floats | float]:
    """The terms, factors and elasticity that bring the whole sample to the totals of one step.

    Where the link cannot meet the totals, raking does, or else one factor for all.
    """
    step, weights = chain.steps[index], np.maximum(chain.full.weights[start][0], 0) * earlier
    entering, reached = chain.full.weights[index][0], chain.full.weights[index + 1][0]
    rows = chain.layout.has_weight[start] | step.context.keeps_weight
    terms = model_of_terms(chain.patterns, [step], rows)
    if link is not EXPONENTIAL and terms.others.width:
        # Bounds on a factor hold on the scale of the weights that the step was given.
        has_bounds = link.lower > 0 or np.isfinite(link.upper)
        scale = entering @ step.context.keeps_weight if has_bounds else reached.sum()
        scale /= weights.sum()
        factors, are_met = terms.fit(link, weights * scale, reached)
        if are_met:
            return terms, factors * scale, divide(np.abs(link.slope(factors)), factors)
    factors, are_met = terms.fit(EXPONENTIAL, weights, reached)
    if are_met:
        return terms, factors, 1.0
    one = np.full(len(weights), reached.sum() / weights.sum())
    return model_of_terms(chain.patterns, [], rows), one, 1.0


def coverage_factors(chain: Chain, start: int, end: int, raked: bool = True) -> Floats | None:
    """Each pattern's covered weight over its weight at `start`. None without outside totals."""
    steps = covering_steps(chain, start, end, raked)
    return steps[-1].factors if steps else None


def covered_row_weights(chain: Chain, position: int, raked: bool = True) -> Floats | None:
    """The reference weights of the rows, brought to the totals that a scheme has met by then."""
    factors = coverage_factors(chain, chain.layout.reference, position, raked)
    if factors is None:
        return None
    return chain.row_weights(chain.layout.reference) * chain.patterns.groups.spread(factors)


class Stage(NamedTuple):
    """A step that removes nonrespondents. The probabilities are for the patterns that pass it."""

    step: int
    reaching: Floats
    """The probability of getting as far as this stage."""
    passing: Floats
    """The probability of getting through this stage and all before it."""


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


def other_factors(
    chain: Chain, start: int, end: int, roles: Collection[Role] = (Role.BOUNDS, Role.KNOWN_FACTOR)
) -> Floats | float:
    """The product of the factors that say nothing about response, between two positions."""
    factors: Floats | float = 1.0
    for index in range(start, end):
        step = chain.steps[index]
        if step.role in roles:
            factors = factors * step.full_output.factor[0]
            # A later step with targets sets the sum of the weights anew.
            if any(later.description.targets for later in chain.steps[index + 1 : end]):
                factors /= chain.full.weights[index + 1].sum() / chain.full.weights[index].sum()
    return factors
