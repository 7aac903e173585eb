"""What steps share that change the input or the output of another step."""

from __future__ import annotations

from dataclasses import dataclass

from nrbias_cli.common.arrays import Floats, Groups, Mask
from nrbias_cli.weighting.step import FittedStep, StepGradient


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappedStep(FittedStep):
    inner: FittedStep

    def warn_of_final_weights(self, weights: Floats) -> None:
        self.inner.warn_of_final_weights(weights)

    def cells_of(self, sample: Mask) -> Groups | None:
        return self.inner.cells_of(sample)

    def pull_back_coefficients(self) -> StepGradient:
        return self.inner.pull_back_coefficients()
