"""What steps share that change the input or the output of another step."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from nrbias_cli.common.arrays import Groups, Mask
from nrbias_cli.weighting.step import FittedStep, StepGradient


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappedStep(FittedStep):
    inner: FittedStep

    def cells_of(self, sample: Mask) -> Groups | None:
        return self.inner.cells_of(sample)

    def pull_back_coefficients(self) -> StepGradient:
        return self.inner.pull_back_coefficients()


def fields_of(inner: FittedStep, **changes: Any) -> dict[str, Any]:
    """Those of a `WrappedStep` that is described as its inner step is, but for the `changes`."""
    own = {field.name: getattr(inner, field.name) for field in fields(FittedStep)}
    return own | {"inner": inner} | changes
