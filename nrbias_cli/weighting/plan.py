"""Lays out a chain: its patterns, who has weight at each position, and its steps, all checked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Groups, Mask
from nrbias_cli.common.errors import Key, NrbiasError, Problems, Warnings, at
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import quoted
from nrbias_cli.design.sample.status import Status
from nrbias_cli.design.sample.subsample import Subsample
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.spec import steps as specs
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.root import KeyedSteps
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.patterns import Patterns, SingleRows, find_patterns
from nrbias_cli.weighting.registry import AGAINST_REFERENCE, STEPS
from nrbias_cli.weighting.step import Step, StepContext
from nrbias_cli.weighting.steps.eligibility import Eligibility
from nrbias_cli.weighting.steps.hand_over import HandOver
from nrbias_cli.weighting.wrappers.excepted import Excepted, with_exception
from nrbias_cli.weighting.wrappers.ineligible import (
    WithIneligible,
    ineligible_patterns,
    with_ineligible,
)
from nrbias_cli.weighting.wrappers.rescaled import Rescaled

KnownPatterns = dict[tuple[str, ...], Patterns]
"""One survey's patterns, by the columns that make them. Chains that share them share their sums."""


class ChainLayout(NamedTuple):
    """What is known of a chain before any weight is computed."""

    patterns: Patterns
    has_weight: Sequence[Mask]
    """The patterns that have a weight at each position."""
    sample: int
    """The position after the second phase, if there is one: that of the sample's base weights."""
    eligible: int
    """The position after the eligibility step, if there is one."""
    reference: int
    """The position of the reference weights, after `sample_adjustment`."""

    def reference_for(self, step: int) -> int:
        """The position of the weights from which a step takes its targets."""
        return self.reference if step >= self.reference else min(step, self.eligible)


def plan_chain(
    survey: Survey,
    scheme: KeyedSteps,
    known_patterns: KnownPatterns | None,
    patterns: Patterns | None,
    full_response: bool,
    warnings: Warnings,
) -> tuple[ChainLayout, list[Step]]:
    """A chain's layout and steps.

    They are a second phase, eligibility, `sample_adjustment`, the scheme, and then a follow-up.
    """
    spec = survey.spec
    listed = [*spec.reference_steps, *scheme]
    if patterns is None and any(STEPS[step.method].needs_single_rows(step) for _, step in listed):
        patterns = SingleRows(survey.data)
    elif patterns is None:
        patterns = _patterns_of(survey, listed, {} if known_patterns is None else known_patterns)

    has_weight, steps, problems = [patterns.pick(survey.drawn)], list[Step](), Problems()

    def hand_over(subsample: Subsample) -> None:
        before, after = has_weight[-1], has_weight[-1] & ~patterns.pick(subsample.left)
        key, step = subsample.key, specs.HandOver.model_construct(method=str(subsample.key[-1]))
        context = StepContext(survey, patterns, key, step, before, after, before, warnings)
        with problems.gather(key):
            steps.append(HandOver(subsample, context))
        has_weight.append(after)

    if survey.second_phase:
        hand_over(survey.second_phase)
    sample = len(has_weight) - 1
    eligible, responded = patterns.pick(survey.eligible), patterns.pick(survey.responded)
    if spec.response and (eligible != has_weight[sample]).any():
        key, first_step = spec.eligibility_step
        context = StepContext(
            survey, patterns, key, first_step, has_weight[sample], eligible, eligible, warnings
        )
        with problems.gather(key):
            steps.append(Eligibility(first_step, context))
        has_weight.append(eligible)
    first = len(has_weight) - 1
    layout = ChainLayout(patterns, has_weight, sample, first, first + len(spec.reference_steps))
    for index, (key, step) in enumerate(listed, first):
        before, stage = has_weight[index], step.fieldwork_stage
        if full_response and index >= layout.reference:
            after = responded = before
        elif stage is not None:
            with at((*key, "stage")):
                after = _passed(survey, patterns, stage, before, responded)
            if (after == before).all():
                message = (
                    f"every row of {survey.data.source} that reached {quoted(stage)} passed it"
                )
                advice = "If some units did not, they need rows of their own."
                warnings.add(
                    f"{message}, so the step adjusts for nobody. {advice}", (*key, "stage")
                )
        elif step.role is Role.SUBSTITUTION and (substitutes := survey.substitutes):
            responded = responded | substitutes.responded
            after = before & ~substitutes.replaced | substitutes.responded
        elif not step.role.removes_nonrespondents:
            after = before
        elif index >= layout.reference:
            after = before & responded
        else:
            _require_effect(key, step)
            after = before
        in_reference = has_weight[layout.reference_for(index)] | before
        context = StepContext(survey, patterns, key, step, before, after, in_reference, warnings)
        with problems.gather(key):
            steps.append(_build(step, context))
        has_weight.append(after)
    if scheme and (has_weight[-1] != responded).any():
        key = scheme[-1][0][:-1]
        if not any(step.role.removes_nonrespondents for _, step in scheme):
            hint = f"Put one before `{scheme[-1][1].method}`."
            problems.add("no step adjusts for nonresponse.", hint, key)
        message = "it ends at a stage, so its estimates include rows that did not finally respond."
        warnings.add(message, key)
    if survey.follow_up:
        hand_over(survey.follow_up)
    problems.stop_if_any()
    return layout, steps


def _patterns_of(survey: Survey, steps: KeyedSteps, known: KnownPatterns) -> Patterns:
    names = tuple(columns_in([step for _, step in (survey.spec.eligibility_step, *steps)]))
    if names not in known:
        # Partial responses count as responses, and class 0 holds the rows without a base weight.
        classes = np.maximum(survey.status, Status.PARTIAL) * survey.sampled
        kinds = Groups(classes, len(Status))
        for subsample in filter(None, (survey.second_phase, survey.follow_up)):
            kinds = kinds.by(subsample.kinds)
        known[names] = find_patterns(survey.data, names, kinds.codes, kinds.size)
    return known[names]


def _passed(survey: Survey, patterns: Patterns, stage: str, reached: Mask, responded: Mask) -> Mask:
    """The patterns that got through a stage of the fieldwork."""
    hint = "Give 1 or 0 to every row that reached this stage."
    survey.data.require([stage], patterns.groups.spread(reached), hint)
    passed = reached & (patterns.data.flag(stage) == 1)
    if not (reached & ~responded).any() and (survey.eligible & ~survey.responded).any():
        hint = "Put the stages in the order of the fieldwork, with the final response last."
        raise NrbiasError("has no effect, since only final respondents are left.", hint)
    if (skipped := responded & reached & ~passed).any():
        fault = f"{quoted(stage)} says that some final respondents did not pass this stage: "
        rows = survey.data.describe(patterns.groups.spread(skipped))
        hint = "Correct the column, or count them as nonrespondents."
        raise NrbiasError(Message(fault, rows, "."), hint)
    return passed


def _require_effect(key: Key, step: specs.Step) -> None:
    """Stop if a step of `sample_adjustment` that has no stage would leave the weights unchanged."""
    has_totals = step.outside.totals is not None or step.outside.population_size
    if not has_totals and step.role is not Role.SUPPLIED:
        raise NrbiasError(
            "on the whole sample this step changes nothing.",
            "Give it `totals` or a `stage`, or move it to `adjustment`.",
            key,
        )


def _build(spec: specs.Step, context: StepContext) -> Step:
    if spec.outside.keep_ineligible:
        if ineligible_patterns(context).any():
            return WithIneligible(_excepted(spec, with_ineligible(context)), context)
        message = "it has no effect, since no analysed row is ineligible under `response`."
        context.warnings.add(message, (*context.key, "keep_ineligible"))
    return _excepted(spec, context)


def _excepted(spec: specs.Step, context: StepContext) -> Step:
    if spec.exception:
        context = with_exception(context, spec.exception)
    kind = STEPS[spec.method]
    if context.survey.reference:
        context.refuse_against_reference({"stage": spec.fieldwork_stage})
        kind = AGAINST_REFERENCE.get(kind, kind)
    step = kind(spec, context)
    if context.follows_nonresponse and step.divides_by_rates:
        step = Rescaled(step)
    return Excepted(step) if spec.exception else step
