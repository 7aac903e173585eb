"""Stepwise choice of a propensity model's terms, by design-based Wald tests.

Each round adds the term with the smallest p-value, if that is below `enter`, and then removes the
terms whose p-value has risen above `stay`. The test is Kott's equation (5.1).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import quoted
from nrbias_cli.design.replicates.methods import score_variance
from nrbias_cli.fitting.significance import Wald
from nrbias_cli.spec.fields import Term
from nrbias_cli.spec.steps import Select
from nrbias_cli.weighting.step import FittingSample, StepContext
from nrbias_cli.weighting.steps.propensity.logistic import LogisticModel


def _p(test: Wald) -> float:
    """A term that cannot be tested counts as the weakest."""
    return 1.0 if math.isnan(test.deciding_p) else test.deciding_p


def select_terms(
    context: StepContext,
    terms: Sequence[Term],
    rule: Select,
    sample: FittingSample,
    weights: Floats,
) -> tuple[list[Term], list[dict[str, Any]]]:
    """The chosen terms, and a log of the rounds.

    The tests linearize the fit alone, with the patterns' `weights` taken as given.
    """
    survey, groups = context.survey, context.patterns.groups
    quiet = replace(context, warnings=Warnings())
    root_of, df = score_variance(survey)
    share = np.ones(len(groups.codes)) if sample.kind == "counts" else survey.weight
    # A substitute has no base weight, and is a pattern of its own.
    row_weights = groups.spread(weights) * divide(share, groups.spread(groups.sum(share)), 1.0)

    def tests(model_terms: list[Term]) -> dict[str, Wald]:
        fitted = LogisticModel(quiet, model_terms, sample.members).fit(weights, for_tests=True)
        root = root_of(groups.spread(np.asarray(fitted.pull_back(None)[0])) * row_weights)
        model = fitted.model
        return model.test_terms(fitted.full.coefficients[0], root, dict.fromkeys(model.terms, df))

    def is_implied(term: Term) -> bool:
        """Within a chosen crossing, a term adds nothing, and its test depends on the baselines."""
        columns, data = set(term.columns), context.patterns.data
        return any(
            columns < set(other.columns)
            and all(map(data.is_categorical, set(other.columns) - columns))
            for other in chosen
        )

    chosen, log = [term for term in terms if term in rule.keep], list[dict[str, Any]]()
    candidates, seen = list(terms), set[frozenset[str]]()

    def note(action: str, term: str, test: Wald) -> None:
        figures = {"f": test.f, "df1": test.df1, "df2": test.df2, "p_value": _p(test)}
        log.append({"round": len(seen), "action": action, "term": term, **figures})

    while frozenset(chosen) not in seen:
        seen.add(frozenset(chosen))
        trials = {}
        for term in [term for term in candidates if term not in chosen and not is_implied(term)]:
            try:
                trials[term] = tests([*chosen, term]).get(term, Wald())
            except NrbiasError as error:
                reason = error.problems[0].message
                context.warn(Message(f"{quoted(term)} was not selected: ", reason))
                candidates.remove(term)
        best = min(trials, key=lambda term: (_p(trials[term]), -trials[term].f), default=None)
        if best is None or _p(trials[best]) >= rule.enter:
            for term, test in trials.items():
                note("left out", term, test)
            break
        chosen.append(best)
        note("added", best, trials[best])
        while optional := [
            term for term in chosen if term not in rule.keep and not is_implied(term)
        ]:
            of_chosen = tests(chosen)
            worst = max(optional, key=lambda term: _p(of_chosen.get(term, Wald())))
            if _p(test := of_chosen.get(worst, Wald())) <= max(rule.stay, rule.enter):
                break
            chosen.remove(worst)
            note("removed", worst, test)
    return [term for term in terms if term in chosen], log
