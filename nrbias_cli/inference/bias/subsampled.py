"""The guard's null hypothesis where only a subsample of the nonrespondents is seen.

A nonrespondent in the subsample has its weight w times a factor k, and a respondent has w alone.
So a row adds w e q / p to the bias if it responded, and -k w e if it did not. Under the null
hypothesis, a row that is seen is a respondent with the probability

    p' = k p / (k p + q).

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
    weights = divide(stage.weights, factors)
    lost = weights * ~stage.patterns.spread(stage.passed)
    # The rows without a cell form one more.
    size = subsample.cells.size
    cells = Groups(np.where(subsample.has_cell, subsample.cells.groups.codes, size), size + 1)
    # A cell's nonrespondents may differ in k, and the root of its mean square keeps their variance.
    overall = float(divide(lost @ factors**2, lost.sum(), 1.0))
    k = cells.spread(np.sqrt(divide(cells.sum(lost * factors**2), cells.sum(lost), overall)))

    parts = [(groups.codes, groups.size) for groups in (stage.patterns, cells)]
    patterns = Groups.crossing(parts, len(weights))
    before = patterns.pick(stage.patterns.codes)
    terms = AbsorbedModel(stage.terms.groups.subset(before), stage.terms.others.take(before))
    kp, q = patterns.pick(k) * stage.p[before], 1 - stage.p[before]
    return Stage.of(patterns, terms, stage.psus, k * weights, stage.passed[before], kp / (kp + q))
