"""A scheme without one of its variables."""

from __future__ import annotations

from dataclasses import replace

from nrbias_cli.data.other_files.totals import covering_term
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
                needed = {covering_term(totals[key], term.columns) for term in step.target_terms}
                needed.add(())
                totals[key] = {term: given for term, given in totals[key].items() if term in needed}
                # The totals that are left may not tell the size of the population.
                if () not in totals[key]:
                    step = step.with_population_size(fitted.description.controls.size)
        scheme.append((key, step))
    return fit_chain(replace(survey, sample=replace(survey.sample, totals=totals)), scheme)
