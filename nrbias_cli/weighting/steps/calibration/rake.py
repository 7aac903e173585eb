"""Raking: calibration to categorical margins with the factors exp(x'g).

x holds a row's indicators of each margin's levels. Newton's method reaches the weights of
iterative proportional fitting (Deming and Stephan 1940) in fewer passes.
"""

from __future__ import annotations

from nrbias_cli.spec import steps
from nrbias_cli.weighting.step import StepContext
from nrbias_cli.weighting.steps.calibration.calibrate import Calibrate


class Rake(Calibrate):
    remedy = "Merge sparse levels under `derive`, rake to fewer margins, or check the totals."
    models_response = False
    """Margins are controls, not a model of response to be reported."""

    def __init__(self, spec: steps.Rake, context: StepContext) -> None:
        shared = {name: getattr(spec, name) for name in steps.CalibrationStep.model_fields}
        shared |= {"method": "calibrate", "function": "raking", "variables": [*spec.margins]}
        calibration = steps.Calibrate.model_construct(None, **shared)
        super().__init__(calibration, context, spec.missing == "ignore")

    def describe(self, has_own_model: bool) -> str:
        return f"raking to {self.targets_phrase()}"
