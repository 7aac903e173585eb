"""Who responded, and with which weights: the side of the bias test that is under suspicion."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.bias.guard import NullModel
from nrbias_cli.inference.bias.totals_gap import TotalsGap
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.coverage import covering_steps, other_factors
from nrbias_cli.weighting.scheme_terms import model_of_terms


class Response(ABC):
    """Some of the reference's rows, weighted to stand for all of them."""

    scheme: str
    step = 1
    """The number of the scheme's steps that have been taken."""
    has_weight: Mask

    @abstractmethod
    def weights(self) -> Floats:
        """Each row's weight."""

    @abstractmethod
    def totals(self, matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
        """The weighted column sums of each domain in turn."""

    @abstractmethod
    def null_model(self, reference_weights: Floats) -> NullModel:
        """How the rows would have responded if these weights left no bias."""

    @cached_property
    def scale(self) -> float:
        """What brings the weights to the sum of the reference's."""
        return 1.0

    @cached_property
    def totals_gap(self) -> TotalsGap | None:
        """What outside totals do to the full sample, if the weights meet any."""
        return None

    def weights_without_known_factors(self) -> Floats | None:
        """The weights less the factors that the reference lacks, if they have any."""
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

    def __init__(
        self, estimator: Estimator, reference: Chain, scheme: str, chain: Chain, position: int
    ) -> None:
        self.estimator, self.reference = estimator, reference
        self.scheme, self.chain, self.position = scheme, chain, position
        self.step, self.has_weight = (
            position - chain.layout.reference,
            chain.row_has_weight(position),
        )

    def weights(self) -> Floats:
        return self.chain.row_weights(self.position)

    def totals(self, matrix: Matrix, domains: Sequence[Ints | None]) -> Iterator[Quantity]:
        by_domain = self.estimator.totals(self.chain, [self.position], matrix, domains)
        return (sums for (sums,) in by_domain)

    def null_model(self, reference_weights: Floats) -> NullModel:
        chain, layout = self.chain, self.chain.layout
        sample, responded = layout.has_weight[layout.reference], layout.has_weight[self.position]
        steps = chain.scheme_steps[: self.step]
        if steps[0].role is Role.SUBSTITUTION and (substitutes := chain.survey.substitutes):
            # An original whose substitute responded is represented. What that adds is part of X.
            responded = (responded | substitutes.replaced) & ~substitutes.responded
        terms = model_of_terms(chain.patterns, steps, sample)
        return NullModel(chain.patterns.groups, terms, sample, responded, reference_weights)

    @cached_property
    def scale(self) -> float:
        weights = self.chain.full.weights
        return weights[self.chain.layout.reference].sum() / weights[self.position].sum()

    @cached_property
    def totals_gap(self) -> TotalsGap | None:
        chain = self.chain
        if steps := covering_steps(chain, chain.layout.reference, self.position, raked=False):
            return TotalsGap(self.estimator, self.reference, chain, steps, self.position)
        return None

    def weights_without_known_factors(self) -> Floats | None:
        chain = self.chain
        factors = other_factors(chain, chain.layout.reference, self.position, [Role.KNOWN_FACTOR])
        if isinstance(factors, float):
            return None
        return self.weights() / chain.patterns.groups.spread(factors)


def scheme_responses(
    estimator: Estimator, reference: Chain, scheme: str, chain: Chain, after_each_step: bool = False
) -> Responses:
    """A scheme's final weights, or its weights after each of its steps."""
    positions = chain.scheme_positions if after_each_step else [chain.final]
    members = [SchemeResponse(estimator, reference, scheme, chain, at) for at in positions]
    return Responses(members, partial(estimator.totals, chain, positions))
