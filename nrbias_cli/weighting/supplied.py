"""Weights that were made elsewhere."""

from __future__ import annotations

import numpy as np

from nrbias_cli.arrays import Floats
from nrbias_cli.design.supplied import replicate_weights
from nrbias_cli.errors import NrbiasError, at
from nrbias_cli.spec import steps
from nrbias_cli.weighting.step import Adjustment, Flow, Gradient, Place, Step
from nrbias_cli.words import counted, quoted


class Supplied(Step):
    per_row = True

    def __init__(self, spec: steps.Supplied, place: Place) -> None:
        super().__init__(spec, place)
        if place.key[-1] != 0:
            raise NrbiasError(
                "it replaces the weights, so the steps before it have no effect.", "Put it first."
            )
        data, kept = place.survey.data, place.kept
        data.require([spec.weight], kept, "Every respondent needs a finished weight.")
        given = np.nan_to_num(data.numbers(spec.weight))
        self.weights = given * kept
        if not self.weights.sum() > 0:
            raise NrbiasError(
                f"{quoted(spec.weight)} gives respondents no weight.", "Check the column."
            )
        for rows, what in (
            (
                (given != 0) & ~kept,
                "is not 0 for {} of nonrespondents or ineligible units, where it is ignored",
            ),
            ((given == 0) & kept, "is 0 for {} of respondents"),
        ):
            if rows.any():
                place.warn(
                    f"{quoted(spec.weight)} {what.format(counted(int(rows.sum()), 'row'))}: "
                    f"{place.rows(rows)}."
                )
        self.columns: list[Floats] = []
        if spec.replicates:
            with at(key := (*place.key, "replicates")):
                names = place.survey.sample.replicate_columns[key]
                self.columns = replicate_weights(names, data, self.weights, kept)
        else:
            place.warn(
                f"{quoted(spec.weight)} has no replicates of its own, so standard errors leave out "
                "the effect of its adjustment. They are usually too large."
            )

    def apply(self, flow: Flow) -> Adjustment:
        if flow.block is None or not self.columns:
            return Adjustment(None, flow.counts() * self.weights)
        columns = np.array(self.columns[flow.block.start : flow.block.stop])
        return Adjustment(None, np.where(self.place.kept, columns, 0.0))

    def pull_back(self, flow: Flow, result: Adjustment, gradient: Floats) -> Gradient:
        return Gradient(np.zeros(gradient.shape), counts=gradient * self.weights)

    def describe(self) -> str:
        own = "its own replicate weights" if self.columns else "its adjustment held fixed"
        return f"the supplied weight {self.spec.weight}, with {own}"
