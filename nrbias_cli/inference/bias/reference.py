"""What the respondents are tested against: their own full sample, or a reference survey."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.data.other_files.sample import OtherSample
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.other_survey import OtherSurvey
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.weighting.chain import Chain


@dataclass(frozen=True)
class FullSample:
    """Any weighted sample can serve, as long as it can give its totals with their variation."""

    measures: Measures
    """The tested variables, in the rows that the reference is made of."""
    weights: Floats
    """A weight that linear calibration made negative cannot weight a fit, and is 0 here."""
    has_weight: Mask
    totals: Callable[[Matrix, Sequence[Ints | None]], Iterator[Quantity]]
    """Gives the weighted column sums of each domain in turn."""
    is_outside: bool = False
    survey: OtherSurvey | None = None
    """A reference survey's design, unless its totals are exact."""

    @classmethod
    def of_chain(cls, estimator: Estimator, reference: Chain, measures: Measures) -> FullSample:
        def totals(matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
            return (
                sums for (sums,) in estimator.totals(reference, [reference.final], matrix, domains)
            )

        weights = np.maximum(reference.row_weights(), 0)
        return cls(measures, weights, reference.row_has_weight(), totals)

    @classmethod
    def of_survey(
        cls, sample: OtherSample, survey: OtherSurvey | None, measures: Measures
    ) -> FullSample:
        def exact(matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
            for rows in domains:
                weights = sample.weight if rows is None else sample.weight[rows]
                yield Quantity(matrix.take(rows).sums(weights), {})

        totals = survey.totals_of_its_rows if survey else exact
        return cls(measures, np.maximum(sample.weight, 0), sample.weight > 0, totals, True, survey)

    def rows(self, domain: Domain) -> Ints | None:
        return domain.reference_rows if self.is_outside else domain.rows
