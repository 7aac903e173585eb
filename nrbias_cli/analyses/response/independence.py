"""Respondents against nonrespondents, with base weights: t tests and Rao-Scott tests.

The second-order F of Rao and Scott (1984) divides Pearson's statistic for the table of response by
a variable by the sum of the generalized design effects.
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.analyses.multiplicity import corrected
from nrbias_cli.analyses.study import Analysis
from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.fitting.significance import RaoScott, rao_scott, t_tests
from nrbias_cli.inference.estimands.statistics import MEAN
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.inference.variance.response import WholeRowVariance
from nrbias_cli.results.schemas.response import INDEPENDENCE, RESPONDENT_COMPARISON
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.results.verdicts import TOO_FEW_EXPECTED
from nrbias_cli.spec.root import Spec

_LEAST_EXPECTED = 5
"""Cochran's rule for the chi-square approximation: so many rows expected in each cell."""


class Independence(Analysis):
    response_variance = WholeRowVariance

    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.response and spec.test.variables

    def run(self) -> list[Table]:
        survey, estimator = self.survey, self.estimator
        measures = self.study.measures(self.spec.test.variables, ("test", "variables"))
        sides = [np.flatnonzero(survey.eligible & (survey.responded == r)) for r in (True, False)]
        if not len(sides[1]):
            return []
        chain = self.study.reference
        totals = [
            t for (t,) in estimator.totals(chain, [chain.layout.sample], measures.matrix, sides)
        ]
        respondents, nonrespondents = (measures.estimate(sums, MEAN) for sums in totals)
        difference = respondents - nonrespondents
        size = measures.noise_scale(nonrespondents, nonrespondents.se(), MEAN)
        tests = t_tests(
            difference.value, difference.se(), estimator.design_df(None), self.spec.test.alpha, size
        )
        moments = measures.moments(survey.sample_weight * survey.eligible)
        counts = [measures.rows_with_value(np.ones(len(survey.weight), bool), s) for s in sides]
        comparison, independence = TableBuilder(RESPONDENT_COMPARISON), TableBuilder(INDEPENDENCE)
        comparison.add(
            variable=measures.variables,
            level=measures.levels,
            respondents=respondents.value,
            nonrespondents=nonrespondents.value,
            difference=tests.difference,
            **moments.marked(tests, np.minimum(*counts)),
        )
        for index, (name, span) in enumerate(measures.spans.items()):
            if survey.data.is_categorical(name):
                block = measures.matrix.blocks[index]
                rows = np.array([block.take(side).sums(np.ones(len(side)), None) for side in sides])
                test = independence_test([t[span] for t in totals], rows, estimator.design_df(None))
                independence.add(
                    variable=name,
                    n=int(rows.sum()),
                    too_few=test.note == TOO_FEW_EXPECTED,
                    **test._asdict(),
                )
        return [corrected(comparison.table(), self.spec.test.correction), independence.table()]


def independence_test(sides: list[Quantity], rows: Floats, df: float) -> RaoScott:
    """The Rao-Scott test that response is independent of a categorical variable.

    `sides` are the respondents' and the nonrespondents' sums of weights in each level, and `rows`
    their counts, of shape (2, levels). The design effects are those of the log-linear interactions,
    as in R's svychisq.
    """
    present = np.flatnonzero(sides[0].value + sides[1].value)
    if len(present) < 2:
        return RaoScott(note="the variable has one level")
    cells = Quantity.stack([side[present] for side in sides])
    shares = cells / cells.times(np.ones((1, len(cells))))
    table = shares.value.reshape(2, -1)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    levels = np.eye(len(present))[1:] - np.eye(len(present))[0]
    contrasts = np.hstack([levels, -levels])
    scaled = contrasts * divide(np.array(1.0), shares.value)
    root = shares.times(scaled).root()
    pearson = float(divide((table - expected) ** 2, expected).sum())
    test = rao_scott(pearson, int(rows.sum()), root @ root.T, scaled @ contrasts.T, df)
    fewest = rows.sum(axis=1).min() * rows.sum(axis=0)[present].min() / rows.sum()
    return test._replace(note=test.note or (TOO_FEW_EXPECTED if fewest < _LEAST_EXPECTED else ""))
