"""The bias test takes any reference and any response, and not only a scheme's."""

import numpy as np
from numpy.testing import assert_allclose
from surveys import jackknife, study_of

from nrbias_cli.common.arrays import Groups
from nrbias_cli.fitting.absorbed import AbsorbedModel
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.bias.comparison import BiasTest
from nrbias_cli.inference.bias.evidence import Examiner
from nrbias_cli.inference.bias.guard import KnownTerms
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Response, Responses
from nrbias_cli.inference.bias.stages import Stage
from nrbias_cli.inference.estimands.statistics import MEAN


class Answered(Response):
    """Those of a scheme's respondents who answered a question, with their final weights."""

    scheme = "answered"

    def __init__(self, estimator, chain, answered):
        self.estimator, self.chain = estimator, chain
        self.has_weight = answered & chain.row_has_weight()

    def weights(self):
        return self.chain.row_weights() * self.has_weight

    def totals(self, matrix, domains):
        yield self.estimator.total(self.chain, matrix, np.flatnonzero(self.has_weight))

    def null_model(self):
        patterns, one = Groups(self.has_weight.astype(int), 2), Groups(np.zeros(2, int), 1)
        terms, psus = AbsorbedModel(one, Matrix([], 2)), self.chain.survey.psus
        stage = Stage.fitted(patterns, terms, psus, self.chain.row_weights(), np.array([0, 1]), 2)
        return KnownTerms([stage])


def test_those_who_answered_against_all_respondents(data):
    study = study_of(data, adjustment={"method": "weighting_class", "cells": "region"})
    estimator, chain = study.variance.estimator(), study.schemes["adjusted"]
    measures, answered = study.measures(["y"], ()), (data.z < 1).to_numpy()
    sample = FullSample.of_chain(estimator, chain, measures)
    test = BiasTest(estimator, sample, measures, study.spec.test, [MEAN])
    responses = [Responses.of(Answered(estimator, chain, answered))]
    ((_, evidence),) = Examiner(test, study.survey.psus).examine(responses)

    def bias(base):
        cells = base.groupby(data.region).transform("sum")
        final = base * data.r * cells / (base * data.r).groupby(data.region).transform("sum")
        return np.average(data.y, weights=final * answered) - np.average(data.y, weights=final)

    assert_allclose(evidence.figures.bias, bias(data.w))
    assert_allclose(evidence.figures.se**2, jackknife(data, bias))
    assert evidence.circumstances.n_respondents == (answered & (data.r == 1)).sum()
