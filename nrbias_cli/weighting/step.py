"""What a weighting step is.

Making a `Step` checks its inputs. Its `fit` takes the full sample's weights, makes every decision
(cells, terms, bounds, starting values) and returns a frozen `FittedStep`. That has two pure
functions. `apply` maps weights to weights, for a block of replicates at once, and `pull_back` is
the derivative of that map. Replication uses the first and linearization the second, so every step
works under every variance method.

Arrays have the shape (replicates, patterns), or (K, patterns) for the derivatives of K estimates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Mask
from nrbias_cli.common.errors import Key, NrbiasError, Problem, Problems, Warnings
from nrbias_cli.common.messages import Message, Number, Text
from nrbias_cli.data.other_files.outside import Tallies
from nrbias_cli.data.other_files.sample import OtherColumns
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.solver import WarmStart
from nrbias_cli.spec import steps as specs
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.description import StepDescription
from nrbias_cli.weighting.patterns import Patterns

Failures = Mapping[int, Problem]
"""Why the weighting fails in some replicates, by their line in the block."""
WeightKind = Literal["weights", "reference", "counts", "set_aside"]
"""One of the kinds of weight in a `StepInput` and in a `StepGradient`."""


@dataclass(frozen=True, eq=False)
class StepContext:
    """Where a step stands in its chain. The masks have one value for each pattern."""

    survey: Survey
    patterns: Patterns
    key: Key
    """The step's place in the spec, for messages."""
    spec: specs.Step
    has_weight: Mask
    """Who has a weight when the step begins."""
    keeps_weight: Mask
    """Who has a weight when the step ends: the respondents, if it adjusts for nonresponse."""
    in_reference: Mask
    warnings: Warnings
    """The warnings of the step's chain, which no other chain shares."""
    held: Mask | None = None
    """The patterns in `keeps_weight` whose weight the step must leave as it is."""
    returned: Mask | None = None
    """The ineligible patterns in `keeps_weight`, if they have come back for this step."""

    @cached_property
    def respondents(self) -> Mask:
        return self.keeps_weight if self.returned is None else self.keeps_weight & ~self.returned

    @cached_property
    def is_held(self) -> Mask:
        return np.zeros(self.patterns.size, bool) if self.held is None else self.held

    @cached_property
    def adjusted(self) -> Mask:
        """The patterns whose weight the step changes."""
        return self.keeps_weight & ~self.is_held

    @cached_property
    def row_counts(self) -> Floats:
        """The number of rows in each pattern."""
        return self.patterns.groups.counts.astype(float)

    @property
    def removes_nonrespondents(self) -> bool:
        loses_rows = bool((self.has_weight != self.keeps_weight).any())
        return loses_rows and self.spec.role.removes_nonrespondents

    @property
    def follows_nonresponse(self) -> bool:
        """Whether earlier steps dealt with nonresponse, so that only the reference shows it."""
        lost = self.in_reference & ~self.keeps_weight
        if substitutes := self.survey.substitutes:
            lost &= ~self.patterns.pick(substitutes.replaced)
        return bool(lost.any()) and not self.removes_nonrespondents

    @property
    def tallies(self) -> Tallies:
        """The step's totals as sums over the rows of a `population` file. Empty without one."""
        return self.survey.sample.outside.tallies.get(self.key, {})

    def given_figure(self, text: str) -> Text:
        """A figure of the step's `totals`, which is public unless it is a sum over rows."""
        return Number(text) if self.tallies else text

    def describe_rows(self, patterns: Mask) -> Message:
        return self.survey.data.describe(self.patterns.groups.spread(patterns))

    def require(self, names: Iterable[str], patterns: Mask) -> None:
        """Stop if a weighting variable is missing in one of the patterns."""
        problems = Problems()
        for name in dict.fromkeys(names):
            if (lacking := self.patterns.data.missing(name) & patterns).any():
                rows, hint = self.patterns.groups.spread(lacking), self._advice(name, lacking)
                with problems.gather():
                    self.survey.data.require([name], rows, hint)
        problems.stop_if_any()

    def _advice(self, name: str, lacking: Mask) -> str:
        """Why the patterns `lacking` a weighting variable need it, and what to do."""
        if not (lacking & ~self.is_held).any():
            return (
                "Rows under `except` need it here, since what they hold is taken off the step's "
                "targets. Give them their values, or use another variable."
            )
        reason = "A weighting variable must be known in every row that the step weights."
        if self.held is not None and (lacking & ~self.keeps_weight).any():
            reason += " That includes nonrespondents under `except`, whose weight is passed on."
        if name in self.survey.data.before_levels:
            return (
                f"{reason} `missing_as_level` gives no level to rows from which a column was not "
                "collected. Use another variable, or `rake` to outside `totals` of this one."
            )
        return (
            f"{reason} List it under `missing_as_level`, fill it in with coalesce() under "
            "`derive`, or use another variable."
        )

    def held_without(self, names: Iterable[str]) -> Mask:
        """The patterns under `except` that lack one of these columns."""
        return self.is_held & ~self.patterns.data.complete(names)

    def refuse_against_reference(self, keys: Mapping[str, object]) -> None:
        """Stop at the first of these keys that is in use, since it needs nonrespondents."""
        for key in filter(keys.get, keys):
            message = f"`{self.spec.method}` cannot use it against a reference survey."
            raise NrbiasError(message, "Remove it.", (*self.key, key))

    def warn(self, message: Text) -> None:
        """Add a warning. A step may do so while it is checked or fitted, never when applied."""
        self.warnings.add(message, self.key)


@dataclass(frozen=True)
class StepInput:
    """The weights that enter a step, for the full sample or for a block of replicates."""

    weights: Floats
    """The weights that the step before made."""
    reference: Floats
    """The reference weights, from which targets are taken."""
    counts: Callable[[], Floats]
    """The multipliers m, summed within patterns: the weights of whatever is "unweighted"."""
    replicates: range | None = None
    """Which of the design's replicates these are, for weights that come with their own."""
    warm_start: WarmStart | None = None
    """An earlier output's starting values, which can save time and cannot change the result."""
    set_aside: Callable[[], Floats] | None = None
    """The weights that the ineligible rows had when they last left the chain."""


@dataclass(frozen=True)
class StepOutput:
    factor: Floats
    """What each pattern's weight is multiplied by."""
    failures: Failures = field(default_factory=dict)
    coefficients: Floats | None = None
    """The response model's coefficients, with NaN in a replicate that has no finite ones."""
    warm_start: WarmStart | None = None
    replacement: Floats | None = None
    """The new weights themselves, if they are not made from the incoming ones."""
    set_aside: Callable[[], Floats] | None = None
    """The weights with which ineligible rows leave, if they leave here."""

    def checked(self) -> StepOutput:
        """This output, unless it has a failure, which for the full sample stops the job."""
        if self.failures:
            raise NrbiasError.of(self.failures.values())
        return self


@dataclass(frozen=True)
class StepGradient:
    """Derivatives of K estimates with respect to each kind of weight in a step's input.

    Each has the shape (K, patterns), and None stands for zeros.
    """

    weights: Derivatives
    reference: Derivatives | None = None
    counts: Derivatives | None = None
    set_aside: Derivatives | None = None
    outside: Sequence[tuple[OtherColumns, Floats]] = ()
    """Derivatives with respect to other surveys' column sums, (K, columns). The entries add up."""

    def plus_outside(self, more: Sequence[tuple[OtherColumns, Floats]]) -> StepGradient:
        return replace(self, outside=[*self.outside, *more]) if more else self

    def plus(self, kind: WeightKind, derivatives: Derivatives | None) -> StepGradient:
        if derivatives is None:
            return self
        earlier = getattr(self, kind)
        sums: dict[str, Any] = {kind: derivatives if earlier is None else earlier + derivatives}
        return replace(self, **sums)

    def __add__(self, other: StepGradient) -> StepGradient:
        return reduce(
            lambda sums, kind: sums.plus(kind, getattr(other, kind)),
            get_args(WeightKind),
            self.plus_outside(other.outside),
        )


class FittingSample(NamedTuple):
    """The patterns from which a step takes its response rates or targets, and their weights."""

    kind: WeightKind
    members: Mask
    is_partial: bool = False
    """Whether some patterns that have a weight of this `kind` are not `members`."""

    @classmethod
    def for_response(cls, context: StepContext, weighted: bool) -> FittingSample:
        """The sample on which response rates are taken: respondents and nonrespondents."""
        if context.follows_nonresponse:
            return cls("reference" if weighted else "counts", context.in_reference)
        return cls("weights" if weighted else "counts", context.has_weight)

    @classmethod
    def for_model(cls, context: StepContext, weighted: bool) -> FittingSample:
        """The sample on which a model of response is fitted.

        It lacks the rows under `except`, which stand for themselves alone.
        """
        kind, members, _ = cls.for_response(context, weighted)
        return cls(kind, members & ~context.is_held, context.held is not None)

    def without(self, held: Mask) -> FittingSample:
        """The sample without some patterns under `except`.

        Where the targets are the sample's sums, such a row adds to them just what is taken off
        again. It can therefore be left out, and needs no value of the step's variables.
        """
        return FittingSample(self.kind, self.members & ~held, True) if held.any() else self

    def require_if_reweighted(self, context: StepContext, inputs: StepInput) -> None:
        """Stop if a row that was left out would add another weight than is taken off."""
        if self.kind == "reference" and self.is_partial:
            changed = ~np.isclose(inputs.weights[0], inputs.reference[0], rtol=1e-9, atol=0)
            hint = (
                "Rows under `except` need it here, since an earlier step changed their weights, "
                "and what they now hold is taken off the targets. Except them from that step too, "
                "or give them their values."
            )
            rows = context.patterns.groups.spread(changed & context.is_held & ~self.members)
            context.survey.data.require(columns_in(context.spec.terms), rows, hint)

    def weights(self, inputs: StepInput) -> Floats:
        """The members' weights, with zero for the other patterns."""
        if self.kind == "counts":
            return inputs.counts() * self.members
        weights = inputs.weights if self.kind == "weights" else inputs.reference
        return weights * self.members if self.is_partial else weights


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedStep(ABC):
    """The arithmetic of a step whose decisions are made. It is pure, and safe on any thread."""

    context: StepContext
    full_input: StepInput
    full_output: StepOutput
    description: StepDescription

    @property
    def role(self) -> Role:
        return self.context.spec.role

    def warn_of_final_weights(self, weights: Floats) -> None:  # noqa: B027
        """Say so if the chain's later steps have undone what this one achieved."""

    def poststrata(self) -> tuple[Groups, Floats] | None:
        """The step's cells and their given totals, if it does nothing but meet those."""
        return None

    def cells_of(self, sample: Mask) -> Groups | None:
        """The step's cells, if it has some and they are known for every pattern of `sample`."""
        return None

    @abstractmethod
    def apply(self, inputs: StepInput) -> StepOutput:
        """Adjust other weights, with the step's decisions held."""

    @abstractmethod
    def pull_back(self, gradient: Derivatives) -> StepGradient:
        """From derivatives with respect to the new weights to those with respect to the input.

        This is the vector-Jacobian product of `apply`, at the full sample. The gradient may be a
        `LowRank`, and the result then has that form too.
        """

    def pull_back_set_aside(self, gradient: Derivatives) -> StepGradient:
        """Carry back derivatives with respect to the weights with which ineligible rows leave."""
        raise NotImplementedError

    def pull_back_response(self, gradient: Derivatives) -> StepGradient | None:
        """The part of `pull_back` that a respondent would lose as a nonrespondent.

        None if the step has no model of response.
        """
        return None

    def pull_back_coefficients(self) -> StepGradient:
        """Derivatives of the response model's coefficients with respect to the input."""
        raise NotImplementedError


class Step(ABC):
    """A step of the spec whose columns have been checked. Its weights are not known yet."""

    divides_by_rates = False
    """Whether the factors are inverse response rates, which take no account of earlier steps."""

    @staticmethod
    def needs_single_rows(spec: Any) -> bool:
        """Whether rows with the same values can get different factors."""
        return False

    def __init__(self, spec: Any, context: StepContext) -> None:
        self.spec = spec
        self.context = context

    @abstractmethod
    def fit(self, full_sample: StepInput) -> FittedStep:
        """Make the step's decisions, or raise `NrbiasError` if the sample cannot be adjusted."""


def finite_or_nan(coefficients: Floats, runaway: Mask) -> Floats:
    return np.where(runaway[:, None], np.nan, coefficients)
