"""The targets T of a calibration: given totals, the sample's, or some of each."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import listed
from nrbias_cli.data.other_files.sample import OtherColumns
from nrbias_cli.fitting.terms import Terms
from nrbias_cli.weighting.controls.matching import ControlTotals


class Targets:
    """Totals of the scaled columns of `terms`, as a function of the sample's weights.

    Given totals are constant. The others are the sample's totals, or its means times the
    population size where that is known. Terms that only those who passed a stage have get those
    units' means times the same size.
    """

    def __init__(self, terms: Terms, given: ControlTotals, of_stage: Collection[str] = ()) -> None:
        matched = given.match(terms.parts)
        raw, self.fixed = np.zeros(terms.width), np.zeros(terms.width, bool)
        for index, part in enumerate(terms.parts):
            if part.name not in matched:
                continue
            if absent := [f"({name})" for name in matched[part.name].absent]:
                raise NrbiasError(
                    f"there is a total for {listed(absent)}, but no respondent to carry it.",
                    "Check its spelling, or merge it with another level in the totals and under "
                    "`derive`.",
                    (*given.key, part.name),
                )
            raw[terms.owner == index] = matched[part.name].totals
            self.fixed[terms.owner == index] = True
        self.of_stage = np.array([part.name in of_stage for part in terms.parts])[terms.owner]
        self.size, self.estimated = given.size, given.estimated
        borrowed = np.array([part.name in given.borrowed for part in terms.parts])[terms.owner]
        self.are_given = self.fixed & ~borrowed
        self.constant = raw / terms.scale
        # A given total of a centred column moves with the sum of the weights.
        self.shift = self.fixed * terms.centre / terms.scale
        self.varies = not self.size or not self.fixed[1:].all()
        self.terms = terms

    @cached_property
    def array(self) -> Any:
        return self.terms.matrix.array()

    def __call__(self, sample: Floats | None, passed: Floats | None = None) -> Floats:
        """Shape (replicates, columns), from the weights of the sample and of those who passed.

        The first are not needed unless it `varies`, nor the second unless a term is `of_stage`.
        """
        if sample is None:
            sums = np.zeros((1, len(self.fixed)))
            sums[0, 0] = self.size
        else:
            sums = sample @ self.array.T
            if self.size:
                sums *= self.size / sums[:, :1]
        if passed is not None:
            theirs = passed @ self.array.T
            sums = np.where(self.of_stage, theirs * (sums[:, :1] / theirs[:, :1]), sums)
        return self.constant + sums * ~self.fixed - sums[:, :1] * self.shift

    def pull_back(
        self, sample: Floats, passed: Floats | None, gradient: Floats
    ) -> tuple[Floats, Floats | None]:
        """From derivatives with respect to the targets to those with respect to both sums."""
        sums, on_passed = self.array @ sample[0], None
        on_sums = gradient * ~(self.fixed | self.of_stage)
        on_sums[:, 0] -= gradient @ self.shift
        if passed is not None:
            theirs, on_theirs = self.array @ passed[0], gradient * self.of_stage
            on_sums[:, 0] += on_theirs @ theirs / theirs[0]
            on_passed = _through_scaling(on_theirs, theirs, self.size or sums[0])
        if self.size:
            on_sums = _through_scaling(on_sums, sums, self.size)
        return on_sums, on_passed

    def pull_back_outside(
        self, targets: Floats, gradient: Floats
    ) -> Sequence[tuple[OtherColumns, Floats]]:
        """The derivatives with respect to other surveys' sums, at the full sample's `targets`."""
        if not self.estimated:
            return ()
        terms = self.terms
        on_size = gradient @ (targets * ~self.fixed) / self.estimated.size - gradient @ self.shift
        on_totals = {
            part.name: (gradient / terms.scale)[:, terms.owner == index]
            for index, part in enumerate(terms.parts)
        }
        return self.estimated.pull_back(on_size, on_totals)


def _through_scaling(gradient: Floats, sums: Floats, size: float) -> Floats:
    """The derivatives with respect to sums that were scaled so that the first is `size`."""
    gradient = gradient.copy()
    gradient[:, 0] -= gradient @ sums / sums[0]
    return gradient * (size / sums[0])
