"""A chain of fitted steps, from the base weights to one scheme's weights.

A *position* in a chain counts the steps that have been taken: the base weights are at position 0,
and step i turns position i into position i + 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import Problem, Warnings, at
from nrbias_cli.common.messages import Count, Message
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.low_rank import Derivatives
from nrbias_cli.fitting.solver import WarmStart
from nrbias_cli.spec.root import KeyedSteps
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.patterns import Patterns
from nrbias_cli.weighting.plan import ChainLayout, KnownPatterns, plan_chain
from nrbias_cli.weighting.step import FittedStep, StepGradient, StepInput, StepOutput


@dataclass
class ChainOutput:
    """What a chain makes of the full sample, or of a block of replicates."""

    weights: list[Floats]
    """The patterns' weights at each position. Shape (replicates, patterns)."""
    scales: list[Floats]
    """The patterns' scales at each position, from which `Patterns` gives the rows' weights."""
    coefficients: list[Floats | None] = field(default_factory=list)
    """The coefficients of each step's response model, or None for a step without one."""
    warm_starts: list[WarmStart | None] = field(default_factory=list)
    failures: dict[int, Problem] = field(default_factory=dict)
    """The first failure of each replicate that has one, by its line in the block."""
    set_aside: Callable[[], Floats] | None = None

    @classmethod
    def starting_from(cls, base_weights: Floats, patterns: Patterns) -> ChainOutput:
        return cls([base_weights], [patterns.base_scale(base_weights)])

    def next_input(self, layout: ChainLayout, counts: Callable[[], Floats]) -> StepInput:
        reference = self.weights[layout.reference_for(len(self.weights) - 1)]
        return StepInput(self.weights[-1], reference, counts, set_aside=self.set_aside)

    def add(self, output: StepOutput, patterns: Patterns) -> None:
        weights = output.replacement
        if weights is None:
            weights = self.weights[-1] * output.factor
        self.weights.append(weights)
        self.scales.append(patterns.next_scale(self.scales[-1], output.factor, weights))
        self.coefficients.append(output.coefficients)
        self.warm_starts.append(output.warm_start)
        self.set_aside = output.set_aside or self.set_aside


class ChainGradient(NamedTuple):
    """Derivatives of K estimates with respect to weights along a chain. Shape (K, patterns)."""

    base: StepGradient
    """The derivatives with respect to the base weights and the multipliers."""
    after_step: dict[int, Derivatives]
    """The derivatives with respect to the weights that each step makes, by the step's index."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The fitted steps of the reference and then of one scheme.

    With an empty `scheme`, a chain gives the reference weights.
    """

    survey: Survey
    scheme: KeyedSteps
    layout: ChainLayout
    steps: Sequence[FittedStep]
    full: ChainOutput
    """What the steps made of the full sample."""
    warnings: Sequence[Problem]
    full_response: bool = False
    """Whether the scheme's steps act as if everyone had responded. Nobody uses such weights, so a
    replicate in which one of those steps fails keeps the full sample's factors."""

    @property
    def patterns(self) -> Patterns:
        return self.layout.patterns

    @property
    def final(self) -> int:
        """The position of the final weights."""
        return len(self.steps)

    @property
    def scheme_steps(self) -> Sequence[FittedStep]:
        """The scheme's own steps, which follow those that make the reference."""
        return self.steps[self.layout.reference :]

    @property
    def can_be_refitted(self) -> bool:
        """Whether the scheme can be made again with other respondents or fewer variables."""
        return all(step.can_be_refitted for _, step in self.scheme)

    @property
    def scheme_positions(self) -> range:
        """The positions after each of the scheme's own steps."""
        return range(self.layout.reference + 1, self.final + 1)

    @property
    def comparable(self) -> int:
        """The last position whose weights describe the same population as the reference's.

        A known factor, such as the adults at an address, changes what an estimate is about.
        """
        factors = (
            at for at in self.scheme_positions if self.steps[at - 1].role is Role.KNOWN_FACTOR
        )
        return next(factors, self.final + 1) - 1

    @property
    def loses_units_after_factor(self) -> bool:
        return bool((self.layout.has_weight[self.comparable] != self.layout.has_weight[-1]).any())

    @property
    def comparable_positions(self) -> list[int]:
        """The positions after the steps that verdicts go by, none of which is a known factor.

        They come before the first factor, or else before the last units have dropped out.
        """
        has_weight = self.layout.has_weight
        return [
            at
            for at in self.scheme_positions
            if (at <= self.comparable or (has_weight[at - 1] != has_weight[-1]).any())
            and self.steps[at - 1].role is not Role.KNOWN_FACTOR
        ]

    def row_weights(self, position: int = -1) -> Floats:
        """Each row's weight in the full sample, by default the final one."""
        return self.patterns.row_weights(self.full.scales[position][0], lambda: self.survey.weight)

    def row_has_weight(self, position: int = -1) -> Mask:
        return self.patterns.groups.spread(self.layout.has_weight[position])

    def design_effect(self, position: int = -1) -> float:
        count = int(self.patterns.groups.counts @ self.layout.has_weight[position])
        return kish_effect(self.row_weights(position), count)

    def apply(
        self,
        base_weights: Floats,
        counts: Callable[[], Floats],
        replicates: range | None = None,
        warm_starts: Sequence[WarmStart | None] = (),
    ) -> ChainOutput:
        """Repeat every step on other base weights, of shape (replicates, patterns)."""
        result = ChainOutput.starting_from(base_weights, self.patterns)
        for index, step in enumerate(self.steps):
            inputs = replace(
                result.next_input(self.layout, counts),
                replicates=replicates,
                warm_start=warm_starts[index] if warm_starts else None,
            )
            output = step.apply(inputs)
            for line, problem in output.failures.items():
                if not (self.full_response and index >= self.layout.reference):
                    result.failures.setdefault(line, problem._replace(key=step.context.key))
                # Harmless factors keep a failed replicate from upsetting the later steps.
                output.factor[line] = step.full_output.factor
            result.add(output, self.patterns)
        return result

    def pull_back(self, position: int, gradient: StepGradient) -> ChainGradient:
        """Carry derivatives with respect to the weights at a position back to the base weights."""
        after_step = {}
        for index in range(position, -1, -1):
            if self.layout.reference_for(index) == index and gradient.reference is not None:
                gradient = replace(gradient.plus("weights", gradient.reference), reference=None)
            if index:
                after_step[index - 1] = gradient.weights
                step, waiting = self.steps[index - 1], gradient.set_aside
                on_input = step.pull_back(gradient.weights)
                if waiting is not None and step.full_output.set_aside:
                    on_input, waiting = on_input + step.pull_back_set_aside(waiting), None
                on_input = on_input.plus("reference", gradient.reference).plus("set_aside", waiting)
                gradient = on_input.plus("counts", gradient.counts).plus_outside(gradient.outside)
        return ChainGradient(gradient, after_step)


def kish_effect(weights: Floats, count: int) -> float:
    """Kish's design effect of the unequal weights of `count` rows, n sum w^2 / (sum w)^2."""
    return float(count * (weights @ weights) / weights.sum() ** 2)


def fit_chain(
    survey: Survey,
    scheme: KeyedSteps,
    known_patterns: KnownPatterns | None = None,
    patterns: Patterns | None = None,
    full_response: bool = False,
) -> Chain:
    """Fit the eligibility step, the spec's `sample_adjustment` and a scheme's steps, in turn.

    Its `patterns` are found from the steps' columns, unless finer ones are given.
    """
    warnings = Warnings()
    layout, steps = plan_chain(survey, scheme, known_patterns, patterns, full_response, warnings)
    groups = layout.patterns.groups
    counts = groups.counts[None].astype(float)
    full = ChainOutput.starting_from(groups.sum(survey.weight)[None], layout.patterns)
    fitted = []
    for step in steps:
        with at(step.context.key):
            fitted.append(step.fit(full.next_input(layout, lambda: counts)))
        full.add(fitted[-1].full_output, layout.patterns)
        if (negative := full.weights[-1][0] < 0).any() and not (full.weights[-2] < 0).any():
            rows = Count(int(groups.counts[negative].sum()), "row")
            advice = fitted[-1].description.against_negative_weights
            step.context.warn(
                Message("it gives negative weights to ", rows, f". {advice}".rstrip())
            )
    for fitted_step in fitted:
        fitted_step.warn_of_final_weights(full.weights[-1][0])
    for array in (*full.weights, *full.scales, *(step.full_output.factor for step in fitted)):
        array.flags.writeable = False
    return Chain(survey, scheme, layout, tuple(fitted), full, tuple(warnings), full_response)
