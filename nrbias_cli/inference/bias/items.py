"""Item nonresponse as a case of the bias test (NCES standard 4-4).

Those who were asked a question are the full sample, and those who answered it are the respondents.
Both keep their final weights, so the null hypothesis is that all were equally likely to answer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, divide
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.bias.guard import KnownTerms, NullModel
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Response, SchemeResponse
from nrbias_cli.inference.bias.stages import Stage
from nrbias_cli.inference.estimands.domains import Domain
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.variance.quantity import Quantity

Totals = Callable[[Matrix, Sequence[Ints | None]], Iterator[Quantity]]


class Item(NamedTuple):
    """One question. Both masks hold unit respondents only."""

    name: str
    asked: Mask
    answered: Mask


class Answering(Response):
    """Those who answered an item, with their final weights."""

    def __init__(self, item: Item, final: SchemeResponse, totals: Totals) -> None:
        self.item, self.final, self._totals = item, final, totals
        self.scheme, self.has_weight = final.scheme, item.answered

    def weights(self) -> Floats:
        return self.final.weights() * self.item.answered

    def totals(self, matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
        return self._totals(matrix, domains)

    @cached_property
    def weights_of_asked(self) -> Floats:
        return np.maximum(self.final.weights(), 0) * self.item.asked

    @cached_property
    def scale(self) -> float:
        return float(divide(self.weights_of_asked.sum(), self.weights().sum(), 1.0))

    def null_model(self) -> NullModel:
        """One stage without terms, whose two patterns are not answering and answering."""
        intercept = AbsorbedModel(Groups(np.zeros(2, np.intp), 1), Matrix([], 2))
        patterns, passed = Groups(self.item.answered, 2), np.array([False, True])
        psus, weights = self.final.chain.survey.psus, self.weights_of_asked
        return KnownTerms([Stage.fitted(patterns, intercept, psus, weights, passed, self.scale)])


def item_comparisons(
    items: Sequence[Item], final: SchemeResponse, measures: Measures, domains: Sequence[Domain]
) -> Iterator[tuple[FullSample, Answering]]:
    """Each item's full sample and response, for these measures in these domains.

    The totals of all the items come from one pass of the weighting.
    """
    row_sets = [
        _among(rows, domain.rows)
        for item in items
        for rows in (item.asked, item.answered)
        for domain in domains
    ]
    stream = final.totals(measures.matrix, row_sets)
    for item in items:
        of_asked, of_answered = (_given([next(stream) for _ in domains]) for _ in range(2))
        response = Answering(item, final, of_answered)
        yield FullSample(measures, response.weights_of_asked, item.asked, of_asked), response


def _among(chosen: Mask, rows: Ints | None) -> Ints:
    return np.flatnonzero(chosen) if rows is None else rows[chosen[rows]]


def _given(sums: Sequence[Quantity]) -> Totals:
    return lambda matrix, domains: iter(sums)
