"""The bias test on one simulated sample."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import Warnings
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.other_files.totals import inline_totals
from nrbias_cli.data.sample import Sample
from nrbias_cli.design.sample.building import build_survey
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.distributions import t_critical
from nrbias_cli.inference.bias.comparison import BiasTest
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import scheme_responses
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.statistics import statistics_named
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.spec.document import python_document
from nrbias_cli.spec.fields import walk
from nrbias_cli.spec.root import Spec
from nrbias_cli.spec.steps import TargetStep
from nrbias_cli.spec.validation import validate
from nrbias_cli.weighting.chain import Chain

BIAS, SE, P_VALUE, P_GUARDED, MARGIN, ESTIMATE, ESTIMATE_MARGIN = range(FIGURES := 7)
"""The figures of a test. A margin is half of an interval."""


def make_spec(**keys: Any) -> Spec:
    """A spec for samples with the columns `weight` and `responded`, and any that `keys` name."""
    return validate(
        Spec, python_document({"design": {"weight": "weight"}, "response": "responded"} | keys)
    )


def make_survey(spec: Spec, **columns: Floats) -> Survey:
    named = {name: Column(name, values.astype(float)) for name, values in columns.items()}
    data = Dataset(
        "the sample",
        named,
        np.arange(len(columns["weight"])),
        dict.fromkeys(spec.categorical, True),
    )
    steps = walk([spec.adjustment, spec.schemes], TargetStep)
    totals = {
        (("adjustment", "schemes")[int(key[0])], *key[1:]): inline_totals(step.totals, ())
        for key, step in steps
        if isinstance(step.totals, Mapping)
    }
    return build_survey(spec, Sample(data, totals, {}), Warnings())


class SampleTest:
    """Runs the test of `nrbias test` on one sample, a scheme at a time, and keeps its figures."""

    def __init__(self, variance: VarianceMethod, reference: Chain, measures: Measures) -> None:
        estimator, options = variance.estimator(), variance.survey.spec.test
        sample = FullSample.of_chain(estimator, reference, measures)
        self.test = BiasTest(
            estimator, sample, measures, options, statistics_named(options.statistic)
        )
        self.full_sample = list(self.test.full_sample())

    def __call__(self, chain: Chain) -> Floats:
        """The test's figures under a scheme, of shape (statistics, figures, measures)."""
        figures = []
        responses = scheme_responses(self.test.estimator, "", chain, [chain.final])
        for comparison in self.test.compare([responses], self.full_sample):
            tests, estimates = comparison.tests, comparison.estimates
            critical = t_critical(self.test.options.alpha, tests.df)
            of_bias = [tests.difference, tests.se, tests.p_value, comparison.guarded.p_value]
            figures.append(
                [*of_bias, critical * tests.se, estimates.value, critical * estimates.se()]
            )
        return np.array(figures)
