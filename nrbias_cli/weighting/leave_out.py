"""A scheme without one of its variables, its trimming, its known factors or its outside totals."""

from __future__ import annotations

from dataclasses import replace

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.data.other_files.totals import Given, covering_term
from nrbias_cli.spec.root import KeyedSteps
from nrbias_cli.spec.steps import TargetStep
from nrbias_cli.weighting.chain import Chain, fit_chain


def weighting_variables(scheme: KeyedSteps) -> dict[str, bool]:
    """The columns by which a scheme weights, and whether some step takes each as categories."""
    as_category: dict[str, bool] = {}
    for term in (term for _, step in scheme for term in step.terms):
        for name in term.columns:
            as_category[name] = as_category.get(name, False) or term.as_category
    return as_category


def fit_without(chain: Chain, name: str) -> Chain:
    """The chain fitted again without one column, and without the totals that only it needed."""
    survey, scheme, totals = chain.survey, [], dict(chain.survey.sample.totals)
    for (key, step), fitted in zip(chain.scheme, chain.scheme_steps, strict=True):
        if name in weighting_variables([(key, step)]):
            step = step.without(name, survey.data.is_categorical(name))
            if key in totals:
                assert isinstance(step, TargetStep) and fitted.description.controls
                step, totals[key] = with_needed_totals(
                    step, totals[key], fitted.description.controls.size
                )
        scheme.append((key, step))
    return fit_chain(replace(survey, sample=replace(survey.sample, totals=totals)), scheme)


def with_needed_totals(step: TargetStep, given: Given, size: float) -> tuple[TargetStep, Given]:
    """A step that has lost a variable, and those of its totals that it still needs.

    The totals that are left may not tell the `size` of the population, so the step is given it.
    """
    needed = {(), *(covering_term(given, term.columns) for term in step.target_terms)}
    left = {term: entries for term, entries in given.items() if term in needed}
    return step if () in left else step.with_population_size(size), left


def fit_without_bounds(chain: Chain, position: int) -> Chain | None:
    """The scheme up to a position, without its trimming. None if it has none."""
    scheme = chain.scheme[: position - chain.layout.reference]
    unbounded = [(key, plain) for key, step in scheme if (plain := step.without_bounds())]
    return None if unbounded == scheme else _fit_if_possible(chain, unbounded)


def fit_to_own_totals(chain: Chain, position: int) -> Chain | None:
    """The scheme up to a position, meeting the reference's totals. None unless it trims."""
    scheme = chain.scheme[: position - chain.layout.reference]
    if all(step.without_bounds() is step for _, step in scheme):
        return None
    no_totals = {"totals": None, "population_size": None, "keep_ineligible": False}
    # The survey holds a step's totals under its key, so the key changes too.
    own = [((*key, "own totals"), step.model_copy(update=no_totals)) for key, step in scheme]
    return _fit_if_possible(chain, own)


def fit_without_factors(chain: Chain) -> Chain | None:
    """The scheme's comparable steps. None unless they leave the same respondents as the whole."""
    scheme = [chain.scheme[at - chain.layout.reference - 1] for at in chain.comparable_positions]
    refitted = _fit_if_possible(chain, scheme) if scheme else None
    is_alike = refitted and (refitted.row_has_weight() == chain.row_has_weight()).all()
    return refitted if is_alike else None


def _fit_if_possible(chain: Chain, scheme: KeyedSteps) -> Chain | None:
    try:
        return fit_chain(chain.survey, scheme, full_response=chain.full_response)
    except NrbiasError:
        return None
