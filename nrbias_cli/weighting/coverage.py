"""Tells what a weighting does about nonresponse from what it does about outside totals.

Totals from outside the sample differ from the sample's own, by sampling error, by coverage or by
scale. A step that meets them closes that gap as well as the one left by nonrespondents. The
*covered* weights are what the scheme's own steps with totals, with all their keys, would make of
the whole sample. From the reference to them is the totals' doing. From them to the final weights is
nonresponse, or trimming.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.totals import Entry, Given, covering_term
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.fitting.terms import expand
from nrbias_cli.spec.fields import Reference, columns_in
from nrbias_cli.spec.root import KeyedSteps
from nrbias_cli.spec.steps import Role, TargetStep
from nrbias_cli.weighting.chain import Chain, fit_chain
from nrbias_cli.weighting.leave_out import with_needed_totals
from nrbias_cli.weighting.patterns import GroupedRows

_FEW_LACKING = 0.05
"""If nonrespondents with this share of the reference's weight lack a variable, beyond those who
would at the respondents' rate, the rest do not stand for the full sample in it."""


class Coverage(NamedTuple):
    """A chain's steps with totals, as they would act if everyone had responded."""

    chain: Chain
    positions: dict[int, int]
    """The position here of each position of the real chain, from its first outside totals on."""
    unknown: dict[str, int]
    """The variables whose gap cannot be told from nonresponse, and their steps' positions."""


_COVERAGES = WeakKeyDictionary[Chain, dict[int, Coverage | None]]()


def coverage_of(chain: Chain, start: int) -> Coverage | None:
    """The coverage of the steps from `start` on, which are the reference's or else the scheme's.

    None without outside totals, or if a reference survey stands in for the full sample.
    """
    known = _COVERAGES.setdefault(chain, {})
    if start not in known:
        known[start] = None if chain.survey.reference else _cover(chain, start)
    return known[start]


def covered_row_weights(chain: Chain, start: int, position: int) -> Floats:
    """The rows' weights at `start`, brought to the outside totals that are met by `position`."""
    if (coverage := coverage_of(chain, start)) and position in coverage.positions:
        return coverage.chain.row_weights(coverage.positions[position])
    return chain.row_weights(start)


def _cover(chain: Chain, start: int) -> Coverage | None:
    survey, end, covered = chain.survey, chain.final, None
    if start < chain.layout.reference:
        survey = replace(survey, spec=survey.spec.model_copy(update={"sample_adjustment": []}))
        end = chain.layout.reference
    positions, unknown = dict[int, int](), dict[str, int]()
    for position in range(start + 1, end + 1):
        targets = chain.steps[position - 1].description.targets
        if targets == "outside" or (targets and covered):
            covered, left_out = _with_step(
                chain, start, position, survey, covered.scheme if covered else []
            )
            survey = covered.survey
            unknown = dict.fromkeys(left_out, position) | unknown
        if covered:
            positions[position] = covered.final
    return Coverage(covered, positions, unknown) if covered else None


def _with_step(
    chain: Chain, start: int, position: int, survey: Survey, earlier: KeyedSteps
) -> tuple[Chain, list[str]]:
    """The `earlier` steps for full response, followed by the one that ends at `position`.

    Also the variables with outside totals that this step had to do without.
    """
    context, weights = chain.steps[position - 1].context, chain.row_weights(position)
    controls, forms = (
        chain.steps[position - 1].description.controls,
        context.spec.for_full_response(),
    )
    terms, size = forms[0].target_terms, controls.size if controls else float(weights.sum())
    given = survey.sample.totals.get(context.key, {})
    if context.spec.role is Role.SUPPLIED:
        given = {term.columns: _totals_of(term, survey.data, weights) for term in terms}
        forms = [form.with_population_size(size) for form in forms]
    names = columns_in(list(terms))
    lacking = [
        name for name in names if _excess_lacking(chain, start, position, name) >= _FEW_LACKING
    ]
    data = _with_amounts_filled(survey.data, terms, weights)
    # Sums by the real chain's patterns are made anyway. Single rows would cost more than they save.
    is_shared = isinstance(chain.patterns, GroupedRows) and data is chain.survey.data
    patterns = chain.patterns if is_shared else None
    # Where the whole sample cannot meet the totals, one more variable goes, or else all.
    for left_out in (lacking, *([*lacking, name] for name in names if name not in lacking), names):
        for step, needed in _without(forms, given, left_out, data, size):
            sample = replace(survey.sample, totals={**survey.sample.totals, context.key: needed})
            with suppress(NrbiasError):
                changed, scheme = (
                    replace(survey, sample=sample, data=data),
                    [*earlier, (context.key, step)],
                )
                covered = fit_chain(changed, scheme, patterns=patterns, full_response=True)
                outside = [term for term in terms if covering_term(given, term.columns)]
                return covered, [name for name in left_out if name in columns_in(outside)]
    return fit_chain(survey, earlier, full_response=True), names


def _without(
    forms: Sequence[TargetStep], given: Given, names: Sequence[str], data: Dataset, size: float
) -> Iterator[tuple[TargetStep, Given]]:
    for step in forms:
        for name in names:
            plainer = step.without(name, data.is_categorical(name))
            assert isinstance(plainer, TargetStep)
            step = plainer
        yield with_needed_totals(step, given, size) if names and given else (step, given)


def _totals_of(term: Reference, data: Dataset, weights: Floats) -> list[Entry]:
    """A term's totals. Rows under `except` may lack it, and the others then stand for them."""
    known = weights * data.complete(term.columns)
    weights = known * (weights.sum() / known.sum())
    expansion = expand(data, term, weights != 0)
    factors, totals = expansion.cells.factors, Matrix([expansion.block], len(data)).sums(weights)
    return [
        Entry(
            tuple(factor.keys[level] for factor, level in zip(factors, levels, strict=True)), total
        )
        for levels, total in zip(expansion.cells.levels.tolist(), totals.tolist(), strict=True)
    ]


def _excess_lacking(chain: Chain, start: int, position: int, name: str) -> float:
    """The share of the weight that lacks a variable, less that share among the respondents."""
    lacks, weights = chain.patterns.data.missing(name), chain.full.weights[start][0]
    of_respondents = weights * chain.layout.has_weight[position]
    return float(
        weights @ lacks / weights.sum() - divide(of_respondents @ lacks, of_respondents.sum())
    )


def _with_amounts_filled(data: Dataset, terms: Sequence[Reference], weights: Floats) -> Dataset:
    """A row that lacks an amount gets the mean that is to be met, so that the others meet it."""
    filled = {}
    for name in columns_in([term for term in terms if not term.as_category]):
        column = data.columns[name]
        if column.has_missing and column.texts is None and not data.is_categorical(name):
            known = weights * ~data.missing(name)
            mean = known @ np.nan_to_num(data.numbers(name)) / known.sum()
            filled[name] = replace(column, values=np.where(column.missing, mean, column.values))
    return replace(data, columns=data.columns | filled) if filled else data


class Stage(NamedTuple):
    """A step that removes nonrespondents. The probabilities are for the patterns that pass it."""

    step: int
    reaching: Floats
    """The probability of getting as far as this stage."""
    passing: Floats
    """The probability of getting through this stage and all before it."""


def chances_in_second_phase(chain: Chain) -> Floats:
    """Each pattern's probability of staying in the sample, which is 1 without a second phase."""
    if not chain.layout.sample:
        return np.ones(chain.patterns.size)
    return divide(np.array(1.0), chain.steps[0].full_output.factor[0])


def stages_of(chain: Chain) -> list[Stage]:
    """The propensities that a chain implies: a covered weight over the adjusted one.

    Later steps correct the last stage's weights further, so they count towards it. Trimming and
    a factor of selection are no statements about response, so they do not. A row under `except`
    stands for itself alone, and so passed for certain. A row must stay through a second phase to
    reach any stage.
    """
    layout, weights, stages = chain.layout, chain.full.weights, list[Stage]()
    reaching = chances_in_second_phase(chain)
    for start, end in ((layout.eligible, layout.reference), (layout.reference, chain.final)):
        removing = [i for i in range(start, end) if chain.steps[i].context.removes_nonrespondents]
        at_start = reaching
        for index in removing:
            position = end if index == removing[-1] else index + 1
            covered = chain.patterns.groups.sum(covered_row_weights(chain, start, position))
            covered = covered * _other_factors(chain, start, position)
            passing = np.clip(at_start * divide(covered, weights[position][0], 1.0), 0, reaching)
            passing = np.where(chain.steps[index].context.is_held, reaching, passing)
            stages.append(Stage(index, reaching, passing))
            reaching = passing
    return stages


def _other_factors(chain: Chain, start: int, end: int) -> Floats | float:
    """The product of the factors that say nothing about response, between two positions."""
    factors: Floats | float = 1.0
    for index in range(start, end):
        step = chain.steps[index]
        if step.role in (Role.BOUNDS, Role.KNOWN_FACTOR):
            factors = factors * step.full_output.factor[0]
            # A later step with targets sets the sum of the weights anew.
            if any(later.description.targets for later in chain.steps[index + 1 : end]):
                factors /= chain.full.weights[index + 1].sum() / chain.full.weights[index].sum()
    return factors
