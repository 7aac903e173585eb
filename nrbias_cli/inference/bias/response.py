"""Who responded, and with which weights: the side of the bias test that is under suspicion."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.bias.guard import KnownTerms, NullModel, UnknownTerms
from nrbias_cli.inference.bias.stages import Stage
from nrbias_cli.inference.bias.subsampled import subsampled
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.coverage import coverage_of
from nrbias_cli.weighting.leave_out import (
    fit_to_own_totals,
    fit_without_bounds,
    fit_without_factors,
)
from nrbias_cli.weighting.scheme_terms import has_terms_known, model_of_terms


class Response(ABC):
    """Some of the reference's rows, weighted to stand for all of them."""

    scheme: str
    step = 1
    """The step of the scheme whose weights these are, as `bias_by_step` numbers it."""
    has_weight: Mask
    has_known_factor = False
    """Whether the weights have a factor that the reference's lack."""

    @abstractmethod
    def weights(self) -> Floats:
        """Each row's weight."""

    @abstractmethod
    def totals(self, matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
        """The weighted column sums of each domain in turn."""

    @abstractmethod
    def null_model(self) -> NullModel:
        """How the reference's rows would have responded if these weights left no bias."""

    @cached_property
    def scale(self) -> float:
        """What brings the weights to the sum of the reference's."""
        return 1.0

    @cached_property
    def covered(self) -> Response | None:
        """The full sample, brought to the outside totals that the weights meet, if any."""
        return None

    @cached_property
    def untrimmed(self) -> Response | None:
        """The same respondents, weighted without any trimming, if the weights have some."""
        return None

    @cached_property
    def at_own_totals(self) -> Response | None:
        """The same weighting with the sample's totals for outside ones, if it trims."""
        return None


class Responses(NamedTuple):
    """Several responses whose totals come from one pass, as do the steps of one scheme."""

    members: Sequence[Response]
    totals: Callable[[Matrix, Sequence[Ints | None]], Iterator[list[Quantity]]]
    """Gives every member's weighted column sums, for each domain in turn."""

    @classmethod
    def of(cls, only: Response) -> Responses:
        return cls([only], lambda *wanted: ([sums] for sums in only.totals(*wanted)))


class SchemeResponse(Response):
    """The weights at one position of a scheme's chain."""

    def __init__(self, estimator: Estimator, scheme: str, chain: Chain, position: int) -> None:
        self.estimator, self.scheme, self.chain, self.position = estimator, scheme, chain, position
        self.step, self.has_weight = (
            position - chain.layout.reference,
            chain.row_has_weight(position),
        )
        self.has_known_factor = position > chain.comparable

    def weights(self) -> Floats:
        return self._weights

    @cached_property
    def _weights(self) -> Floats:
        return self.chain.row_weights(self.position)

    def totals(self, matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
        by_domain = self.estimator.totals(self.chain, [self.position], matrix, domains)
        return (sums for (sums,) in by_domain)

    def null_model(self) -> NullModel:
        """A stage begins with each step that removes nonrespondents, and lasts until the next."""
        chain, first, last = self.chain, self.chain.layout.reference, self.position
        has_weight, patterns, psus = chain.layout.has_weight, chain.patterns, chain.survey.psus
        removing = [
            at for at in range(first, last) if chain.steps[at].context.removes_nonrespondents
        ]
        spans = list(pairwise([first, *removing[1:], last]))
        if not all(
            has_terms_known(chain.steps[start:end], has_weight[start]) for start, end in spans
        ):
            terms = model_of_terms(patterns, chain.steps[first:last], has_weight[first])
            weights, passed, factors = self._stage(first, last)
            return UnknownTerms(patterns.groups, terms, psus, weights, passed, factors)
        stages = []
        for start, end in spans:
            # A later step that meets totals corrects this stage too.
            later = [step for step in chain.steps[end:last] if step.description.targets]
            terms = model_of_terms(patterns, [*chain.steps[start:end], *later], has_weight[start])
            weights, passed, factors = self._stage(start, end)
            stages.append(
                Stage.fitted(patterns.groups, terms, psus, weights, passed, factors.max())
            )
        if phase := chain.survey.second_phase:
            handed = phase.factors(chain.survey.weight)
            stages = [subsampled(stage, phase, handed) for stage in stages]
        return KnownTerms(stages)

    def _stage(self, start: int, end: int) -> tuple[Floats, Mask, Floats]:
        """The rows' entering weights, the patterns that pass, and their factors, on one scale."""
        chain, passed = self.chain, self.chain.layout.has_weight[end]
        entering, leaving = (chain.full.weights[at][0] * self._scale_at(at) for at in (start, end))
        substitutes = chain.survey.substitutes
        if substitutes and chain.steps[start].role is Role.SUBSTITUTION:
            # An original whose substitute passed is represented. What that adds is part of X.
            passed, leaving = passed & ~substitutes.responded, leaving.copy()
            passed[substitutes.originals] = chain.layout.has_weight[end][substitutes.rows]
            leaving[substitutes.originals] = leaving[substitutes.rows] / substitutes.ratios
        weights = np.maximum(chain.row_weights(start) * self._scale_at(start), 0)
        return weights, passed, divide(leaving, entering) * (entering > 0)

    def _scale_at(self, position: int) -> float:
        weights = self.chain.full.weights
        return weights[self.chain.layout.reference].sum() / weights[position].sum()

    @cached_property
    def scale(self) -> float:
        return self._scale_at(self.position)

    @cached_property
    def covered(self) -> Response | None:
        coverage = coverage_of(self.chain, self.chain.layout.reference)
        if not (coverage and self.position in coverage.positions):
            return None
        return SchemeResponse(
            self.estimator, self.scheme, coverage.chain, coverage.positions[self.position]
        )

    @cached_property
    def untrimmed(self) -> Response | None:
        chain = fit_without_bounds(self.chain, self.position)
        return SchemeResponse(self.estimator, self.scheme, chain, chain.final) if chain else None

    @cached_property
    def at_own_totals(self) -> Response | None:
        chain = fit_to_own_totals(self.chain, self.position)
        return SchemeResponse(self.estimator, self.scheme, chain, chain.final) if chain else None


def judged_response(estimator: Estimator, scheme: str, chain: Chain) -> SchemeResponse:
    """The weights that a scheme's verdicts go by: its last that have no known factor.

    If units drop out after a factor, the scheme is fitted again without it, and counts as step 0.
    """
    if chain.comparable > chain.layout.reference and not chain.loses_units_after_factor:
        return SchemeResponse(estimator, scheme, chain, chain.comparable)
    if not (refitted := fit_without_factors(chain)):
        return SchemeResponse(estimator, scheme, chain, chain.final)
    response = SchemeResponse(estimator, scheme, refitted, refitted.final)
    response.step = 0
    return response


def scheme_responses(
    estimator: Estimator, scheme: str, chain: Chain, positions: Sequence[int]
) -> Responses:
    """A scheme's weights at some positions of its chain."""
    members = [SchemeResponse(estimator, scheme, chain, position) for position in positions]
    return Responses(members, partial(estimator.totals, chain, positions))
