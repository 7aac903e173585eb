"""The guard's null hypothesis where only a subsample of the nonrespondents is seen.

A nonrespondent in the subsample has its weight w times a factor k. A respondent has w times j,
which is 1 in a follow-up. In a second phase, j is the mean factor of the early and late ones.
So a row adds j w e q / p to the bias if it responded, and -k w e if it did not. Under the null
hypothesis, a row that is seen is a respondent with the probability

    p' = k p / (k p + j q).

Those two amounts are then a (r - p'), with a = k w e / p'. That is an ordinary `Stage`, whose
weights are k w. A respondent takes the k that it would have had as a nonrespondent of its cell.
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, divide
from nrbias_cli.design.sample.subsample import Subsample
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.inference.bias.stages import Stage


def subsampled(stage: Stage, subsample: Subsample, factors: Floats) -> Stage:
    """The stage in which a subsample stands for the nonrespondents.

    The weights of `stage` include the subsample's `factors`, of which each row has one.
    """
    weights, passed = divide(stage.weights, factors), stage.patterns.spread(stage.passed)
    # The rows without a cell form one more.
    size = subsample.cells.size
    cells = Groups(np.where(subsample.has_cell, subsample.cells.groups.codes, size), size + 1)
    # A cell's nonrespondents may differ in k, and the root of its mean square keeps their variance.
    k = np.sqrt(_cell_means(factors**2, weights * ~passed, cells))
    j = _cell_means(factors, weights * passed, cells)
    if not subsample.has_cell[weights > 0].all():
        # Late respondents have a cell, and early ones may lack it. Both belong in one mean.
        j = np.full(len(j), np.average(factors, weights=weights * passed))

    parts = [(groups.codes, groups.size) for groups in (stage.patterns, cells)]
    patterns = Groups.crossing(parts, len(weights))
    before = patterns.pick(stage.patterns.codes)
    terms = AbsorbedModel(stage.terms.groups.subset(before), stage.terms.others.take(before))
    kp, jq = patterns.pick(k) * stage.p[before], patterns.pick(j) * (1 - stage.p[before])
    return Stage.of(patterns, terms, stage.psus, k * weights, stage.passed[before], kp / (kp + jq))


def _cell_means(values: Floats, weights: Floats, cells: Groups) -> Floats:
    """The weighted mean in each row's cell, or the overall one where that has no weight."""
    overall = float(divide(weights @ values, weights.sum(), 1.0))
    return cells.spread(divide(cells.sum(weights * values), cells.sum(weights), overall))
