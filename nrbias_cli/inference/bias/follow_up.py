"""A scheme's respondents, as they are tested against the reference of a follow-up."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from nrbias_cli.design.sample.subsample import Subsample
from nrbias_cli.inference.bias.guard import KnownTerms, NullModel
from nrbias_cli.inference.bias.response import Response, SchemeResponse
from nrbias_cli.inference.bias.stages import Stage
from nrbias_cli.inference.bias.subsampled import subsampled
from nrbias_cli.weighting.chain import Chain, fit_chain
from nrbias_cli.weighting.scheme_terms import has_terms_known, model_of_terms


def followed_up(chain: Chain, position: int, follow_up: Subsample) -> Chain:
    """Weights of the full sample, with the nonrespondents' handed to those who answered."""
    scheme = chain.scheme[: position - chain.layout.reference]
    survey = replace(chain.survey, follow_up=follow_up)
    return fit_chain(survey, scheme, full_response=chain.full_response)


class AgainstFollowUp(SchemeResponse):
    def __init__(self, response: SchemeResponse, follow_up: Subsample) -> None:
        super().__init__(response.estimator, response.scheme, response.chain, response.position)
        self.response, self.follow_up = response, follow_up

    def null_model(self) -> NullModel:
        """One stage, from the reference to these weights, seen through the follow-up."""
        chain, first, survey = self.chain, self.chain.layout.reference, self.chain.survey
        steps, sample = chain.steps[first : self.position], chain.layout.has_weight[first]
        groups, terms = chain.patterns.groups, model_of_terms(chain.patterns, steps, sample)
        weights, passed, factors = self._stage(first, self.position)
        p = Stage.fitted(groups, terms, survey.psus, weights, passed, factors.max()).p
        if not has_terms_known(steps, sample):
            # A respondent's own factor tells of terms that the fit lacks.
            p = np.minimum(p, 1 / np.maximum(factors, 1))
        handed = self.follow_up.factors(chain.row_weights(first))
        stage = Stage.of(groups, terms, survey.psus, weights * handed, passed, p)
        if survey.second_phase:
            handed = handed * survey.second_phase.factors(survey.weight)
        return KnownTerms([subsampled(stage, self.follow_up, handed)])

    @cached_property
    def covered(self) -> Response | None:
        if not isinstance(covered := self.response.covered, SchemeResponse):
            return None
        chain = followed_up(covered.chain, covered.position, self.follow_up)
        return SchemeResponse(self.estimator, self.scheme, chain, chain.final)

    @cached_property
    def untrimmed(self) -> Response | None:
        if not isinstance(untrimmed := self.response.untrimmed, SchemeResponse):
            return None
        return AgainstFollowUp(untrimmed, self.follow_up)
