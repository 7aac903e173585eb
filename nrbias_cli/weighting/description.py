"""What a fitted step tells the analyses and the report about itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrbias_cli.common.arrays import Floats, Groups, Mask
from nrbias_cli.common.messages import Message, Text
from nrbias_cli.data.other_files.sample import OtherSample
from nrbias_cli.fitting.significance import Wald, term_tests
from nrbias_cli.fitting.terms import Basis, TermSpan
from nrbias_cli.spec.fields import Reference


class Controls(NamedTuple):
    """The totals that a step was to meet, one for each level of each of its terms."""

    terms: Sequence[str]
    levels: Sequence[str]
    are_counts: Mask
    """Whether each total is the weight of a level, as against the total of an amount."""
    are_given: Mask
    """Whether each target comes from `totals`, and not from the sample or a reference survey."""
    targets: Floats
    totals: Callable[[Floats], Floats]
    """A function from any weights of the patterns to their totals of these levels."""
    size: float
    """The sum of the weights that the step was to reach."""
    notes: NDArray[np.str_]


class ResponseModel(NamedTuple):
    """What the coefficients of a step's model of response stand for."""

    labels: Sequence[tuple[str, str]]
    """The term and level of each coefficient."""
    terms: Mapping[str, TermSpan]
    scale: str
    """The function of the propensity p that is linear in the coefficients."""
    working_covariance: Floats | None = None
    """The coefficients' covariance under the model, up to a factor. With it, no test depends on
    which levels are the baselines."""
    units: Floats | float = 1.0
    """The size at which each coefficient would move that function by about 1."""

    @classmethod
    def of(cls, basis: Basis, scale: str, working_covariance: Floats) -> ResponseModel:
        """The model that has a coefficient for each raw column of a basis."""
        units = np.abs(basis.unscaling).sum(axis=1)
        return cls(basis.labels, basis.by_term(), scale, working_covariance, units)

    def test_terms(
        self, coefficients: Floats, root: Floats, dfs: Mapping[str, float]
    ) -> dict[str, Wald]:
        """A test of each term, from the coefficients and the root of their covariance matrix."""
        return term_tests(self.terms, coefficients, root, dfs, self.working_covariance)


@dataclass(frozen=True, eq=False)
class StepDescription:
    phrase: Text
    """What the step does, for a methods paragraph."""
    terms: Sequence[Reference] = ()
    """The terms on which the factors depend, after any selection among the spec's."""
    targets: Literal["sample", "outside"] | None = None
    """Where the totals come from that the step meets on its `terms`, if it meets any."""
    controls: Controls | None = None
    other_surveys: frozenset[OtherSample] = frozenset()
    """The surveys on whose estimates the step's totals depend."""
    model: ResponseModel | None = None
    propensities: Floats | None = None
    """Each pattern's probability of response, if the step fits one."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """The step's columns of the table `weights_summary`."""
    decisions: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that show what the step decided, by the name of their table."""
    listed_cells: Groups | None = None
    """Each pattern's row of the table `cells`, or -1 if it counts in none."""
    is_held_fixed: bool = False
    """Whether the adjustment is not repeated in replicates, which leaves variances unreliable."""
    against_negative_weights: str = ""
    """A sentence of advice, in case the step makes a weight negative."""

    def followed_by(self, *words: Text) -> StepDescription:
        return replace(self, phrase=Message(self.phrase, *words))
