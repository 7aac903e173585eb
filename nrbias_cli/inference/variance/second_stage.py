"""The variance from sampling within PSUs that a finite population correction removes.

With u_hij the derivative of an estimate with respect to the multiplier of unit j in PSU i, it is

    sum_h f_h sum_i (1 - f_hi) n_hi / (n_hi - 1) sum_j (u_hij - u_hi)^2,

where u_hi is the mean over the PSU's n_hi sampled units and f_hi their sampling fraction. R's
survey has the same term. It is linearized under every variance method.
"""

from __future__ import annotations

from nrbias_cli.design.sample.second_stage import SecondStage
from nrbias_cli.inference.variance.linearization import Linearization


class SecondStageVariance(Linearization):
    def __init__(self, stage: SecondStage) -> None:
        super().__init__(stage.units, scale=stage.scale)
