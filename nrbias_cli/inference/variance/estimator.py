"""What analyses ask for: totals and fitted models under a chain's weights, with their variation."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, divide
from nrbias_cli.fitting.distributions import Df
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.fitting.significance import uncorrelated_combinations
from nrbias_cli.fitting.terms import TermSpan
from nrbias_cli.inference.variance.quantity import (
    Quantity,
    VariancePart,
    VarianceSource,
    Variation,
    standard_errors,
)
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.step import Failures

_NEGLIGIBLE = 1e-12
"""So small a share of a variance is rounding noise."""


class ModelValues(NamedTuple):
    values: Floats
    """A model's estimates in a block. Shape (replicates, K)."""
    failures: Failures


class FittedModel(Protocol):
    """K estimates that are a smooth function of the rows' weights w and multipliers m.

    The model has been fitted on the full sample, whose decisions it holds. Its methods are pure.
    """

    @property
    def values(self) -> Floats:
        """The full sample's estimates."""

    def apply(self, weights: Floats, counts: Callable[[], Floats]) -> ModelValues:
        """The estimates under other weights and multipliers, both (replicates, rows)."""

    def pull_back(self) -> tuple[Floats, Floats | None]:
        """The estimates' derivatives with respect to w and to m. Shape (K, rows)."""


class WeightVariance(VarianceSource):
    """A source of variance that reaches the estimates through the weights."""

    def moves(self, chain: Chain) -> bool:
        """Whether a chain's weights depend on this source."""
        return True

    @abstractmethod
    def totals(
        self, chain: Chain, positions: Sequence[int], matrix: Matrix, domains: Sequence[Ints | None]
    ) -> Iterator[list[Quantity]]:
        """The sums that `Estimator.totals` gives, with their variation under this source alone."""

    @abstractmethod
    def of_coefficients(self, chain: Chain, step: int) -> Variation:
        """The variation of the coefficients of a step's response model."""

    @abstractmethod
    def of_model(self, chain: Chain, model: FittedModel) -> Variation:
        """The variation of a model that was fitted with the chain's final weights."""


@dataclass(frozen=True)
class Estimator:
    """Gives each estimate its variation under every source of variance."""

    sources: Sequence[WeightVariance]
    design_df: Callable[[Ints | None], float]
    parent: Estimator | None = None
    """The estimator of the level above, whose sources pair off with the first of `sources`."""
    has_given_df: bool = False
    """Whether the spec sets the degrees of freedom of every test."""

    def _moving(self, chain: Chain) -> list[WeightVariance]:
        return [source for source in self.sources if source.moves(chain)]

    def inherited(self, quantity: Quantity) -> Quantity:
        """An estimate of the level above, in a form that can be combined with this level's."""
        assert self.parent
        pairs = zip(self.sources, self.parent.sources, strict=False)
        return Quantity(
            quantity.value,
            {
                here: quantity.variation[above]
                for here, above in pairs
                if above in quantity.variation
            },
        )

    def totals(
        self, chain: Chain, positions: Sequence[int], matrix: Matrix, domains: Sequence[Ints | None]
    ) -> Iterator[list[Quantity]]:
        """The weighted column sums at each of the chain's `positions`, for each domain in turn.

        A domain is its rows, or None for all.
        """
        streams = [
            source.totals(chain, positions, matrix, domains) for source in self._moving(chain)
        ]
        for by_source in zip(*streams, strict=True):
            yield [Quantity.under_all(parts) for parts in zip(*by_source, strict=True)]

    def total(self, chain: Chain, matrix: Matrix, rows: Ints | None = None) -> Quantity:
        """The weighted column sums over one domain, under the chain's final weights."""
        return next(self.totals(chain, [chain.final], matrix, [rows]))[0]

    def coefficients(self, chain: Chain, step: int) -> Quantity:
        """The coefficients of a step's response model."""
        value = chain.full.coefficients[step]
        assert value is not None
        return Quantity(value[0], {s: s.of_coefficients(chain, step) for s in self._moving(chain)})

    def model(self, chain: Chain, model: FittedModel) -> Quantity:
        """The estimates of a model that was fitted with the chain's final weights."""
        return Quantity(model.values, {s: s.of_model(chain, model) for s in self._moving(chain)})

    def df(
        self,
        rows: Ints | None = None,
        estimates: Quantity | None = None,
        other_rows: Mapping[VariancePart, Ints | None] | None = None,
    ) -> Df:
        """The degrees of freedom of a domain, or of some `estimates` in it.

        Where parts with the shares s of their variance have their own, Satterthwaite's rule gives
        1 / sum (s^2 / df). `other_rows` are the domain's in another survey.
        """
        design_df = self.design_df(rows)
        if estimates is None or self.has_given_df or not (shares := estimates.variance_shares()):
            return design_df
        return _satterthwaite_df(shares, design_df, other_rows or {})

    def joint_df(self, coefficients: Quantity, has_baseline: bool = False) -> float:
        """The degrees of freedom of a test of several coefficients, whatever their baselines.

        A term that `has_baseline` compares levels, and takes the least df among the differences
        from its least precise level. In any other test, a part whose covariance is V_i has the
        share s = trace(V^+ V_i) / rank(V) in Satterthwaite's rule.
        """
        design_df = self.design_df(None)
        if self.has_given_df or not any(source.part for source in coefficients.variation):
            return design_df
        if not (np.isfinite(root := coefficients.root()).all() and root.any()):
            return design_df
        if has_baseline:
            return float(np.min(self.df(None, coefficients.times(_from_least_precise(root)))))
        shares = coefficients.times(uncorrelated_combinations(root)).variance_shares()
        mean_shares = {part: share.mean(keepdims=True) for part, share in shares.items()}
        return _satterthwaite_df(mean_shares, design_df, {}).item()

    def term_dfs(self, coefficients: Quantity, terms: Mapping[str, TermSpan]) -> dict[str, float]:
        """The degrees of freedom of the test of each of a model's terms."""
        return {
            name: self.joint_df(coefficients[term.positions], term.has_baseline)
            for name, term in terms.items()
        }


def _satterthwaite_df(
    shares: Mapping[VariancePart | None, Floats],
    design_df: float,
    other_rows: Mapping[VariancePart, Ints | None],
) -> Floats:
    """1 / sum (s^2 / df) over the parts. An estimate without variance has the design's df."""
    terms = []
    for part, share in shares.items():
        df = part.df(other_rows.get(part)) if part else design_df
        terms.append(np.where(share > _NEGLIGIBLE, divide(share**2, np.array(df), np.inf), 0))
    return divide(np.array(1.0), np.sum(terms, axis=0), design_df)


def _from_least_precise(root: Floats) -> Floats:
    """The contrasts that make a baseline of the level that varies most about the levels' mean.

    The coefficients, whose covariance is root root', are differences from some other level.
    """
    levels = np.vstack([np.zeros(len(root)), np.eye(len(root))])
    baseline = np.argmax(standard_errors((levels - levels.mean(axis=0)) @ root))
    return np.delete(levels - levels[baseline], baseline, axis=0)
