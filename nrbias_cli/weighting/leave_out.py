"""A scheme without one of its variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.totals import covering_term
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import Reference, crossing_of
from nrbias_cli.spec.root import KeyedSteps
from nrbias_cli.weighting.chain import Chain, fit_chain

_KEYS_OF_TERMS = ("cells", "margins", "variables", "model", "predict_from", "refine_cells")
"""The keys of a step that list its weighting variables."""


def _terms_of(step: steps.Step) -> dict[str, list[Reference]]:
    return {key: terms for key in _KEYS_OF_TERMS if (terms := getattr(step, key, None))}


def weighting_variables(scheme: KeyedSteps) -> dict[str, bool]:
    """The columns by which a scheme weights, and whether some step takes each as categories."""
    found: dict[str, bool] = {}
    for _, step in scheme:
        for term in (term for terms in _terms_of(step).values() for term in terms):
            for name in term.columns:
                found[name] = found.get(name, False) or term.as_category
    return found


def fit_without(chain: Chain, name: str) -> Chain:
    """Steps lose the terms that have the column, and a crossing keeps its other categories."""
    survey, scheme, totals = chain.survey, [], dict(chain.survey.sample.totals)
    for (key, step), position in zip(chain.scheme, chain.own_positions, strict=True):
        if name in weighting_variables([(key, step)]):
            step = _step_without(step, name, survey.data)
            if key in totals:
                terms = [term for listed in _terms_of(step).values() for term in listed]
                if isinstance(step, steps.Poststratify):
                    terms = [*crossing_of(terms)]
                needed = {covering_term(totals[key], term.columns) for term in terms}
                needed.add(())
                totals[key] = {term: found for term, found in totals[key].items() if term in needed}
                # The totals that are left may not tell the size of the population.
                controls = chain.steps[position - 1].controls
                assert controls
                if () not in totals[key]:
                    step = step.model_copy(update={"population_size": controls.size})
        scheme.append((key, step))
    return fit_chain(replace(survey, sample=replace(survey.sample, totals=totals)), scheme)


def _step_without(step: steps.Step, name: str, data: Dataset) -> steps.Step:
    changes: dict[str, Any] = {
        key: _terms_without(terms, name, data) for key, terms in _terms_of(step).items()
    }
    if isinstance(step, steps.Tree) and not changes["variables"]:
        return steps.WeightingClass.model_construct(
            method="weighting_class", stage=step.stage, exception=step.exception
        )
    if isinstance(step, steps.Propensity) and step.select:
        keep = _terms_without(step.select.keep, name, data)
        changes["select"] = step.select.model_copy(update={"keep": keep})
    return step.model_copy(update=changes)


def _terms_without(terms: Sequence[Reference], name: str, data: Dataset) -> list[Reference]:
    left = []
    for term in terms:
        rest = [column for column in term.columns if column != name]
        if name not in term.columns:
            left.append(term)
        elif rest and (term.as_category or data.is_categorical(name)):
            left.append(term.crossing(rest))
    return list(dict.fromkeys(left))
