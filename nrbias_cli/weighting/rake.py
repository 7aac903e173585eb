"""Raking: calibration to categorical margins with the factors exp(x'g)."""

from __future__ import annotations

from nrbias_cli.spec import steps
from nrbias_cli.weighting.calibrate import Calibrate
from nrbias_cli.weighting.step import Place


class Rake(Calibrate):
    """Newton's method reaches the weights of iterative proportional fitting in fewer passes."""

    remedy = "Merge sparse levels under `derive`, rake to fewer margins, or check the totals."

    def __init__(self, spec: steps.Rake, place: Place) -> None:
        calibration = steps.Calibrate.model_construct(
            method="calibrate",
            function="raking",
            variables=[*spec.margins],
            totals=spec.totals,
            population_size=spec.population_size,
        )
        super().__init__(calibration, place)
        self.method = spec.method

    def _name_model(self) -> None:
        """Margins are controls, not a model of response to be reported."""

    def describe(self) -> str:
        return f"raking to {self._targets_phrase(self.spec.variables)}"
