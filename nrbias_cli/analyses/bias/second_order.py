"""The second-order term of the variance of a bias: Lohr et al., Theorem 3.

For a total in a poststratified simple random sample of n rows, it is

    sum_c (2 p_c - 1) / p_c^2  s_c^2 / r_c  M_c p_c (M - M_c p_c) / n.

Cell c has M_c of the population's M units, r_c respondents whose variance is s_c^2, and the
response rate p_c.
"""

from __future__ import annotations

import numpy as np

from nrbias_cli.analyses.study import Study
from nrbias_cli.common.arrays import Floats, Groups, divide
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Omission
from nrbias_cli.inference.bias.comparison import Comparison
from nrbias_cli.weighting.chain import Chain

_KEY = ("variance", "second_order")


def poststrata(chain: Chain) -> tuple[Groups, Floats] | None:
    """The chain's cells and their totals, if its only step poststratifies to given totals."""
    alone = len(chain.scheme) == 1 and not chain.survey.spec.sample_adjustment
    return chain.steps[-1].poststrata() if alone else None


def second_order_variance(chain: Chain, values: Floats) -> Floats:
    """The term for the totals of `values`, of shape (K, rows). NaN without `poststrata`."""
    if (strata := poststrata(chain)) is None:
        return np.full(len(values), np.nan)
    cells, sizes = strata[0].subset(chain.patterns.groups.codes), strata[1]
    responded, sample = chain.row_has_weight(), chain.row_has_weight(chain.layout.reference)
    counts, respondents = cells.sum(sample), cells.sum(responded)
    p = divide(respondents, counts)
    means = divide(cells.sum(values * responded), respondents)
    s2 = divide(cells.sum(((values - cells.spread(means)) * responded) ** 2), respondents - 1)
    of_size = sizes * p * (sizes.sum() - sizes * p) / sample.sum()
    return s2 @ divide((2 * p - 1) * of_size, p**2 * respondents)


class SecondOrder:
    """The bias table's column `variance_second_order`. The table's `se` stays first-order."""

    def __init__(self, study: Study, warnings: Warnings) -> None:
        survey, self.study = study.survey, study
        if not study.spec.test.variables:
            raise NrbiasError(
                "it belongs to the bias test.", "List test.variables, or remove it.", _KEY
            )
        self.applies = survey.psus.unclustered and any(map(poststrata, study.schemes.values()))
        if not self.applies:
            message = Omission(
                "the second-order variance is left out, since it is known only for an unclustered "
                "sample and a scheme whose one step poststratifies to given totals."
            )
            warnings.add(message, _KEY)
        elif np.ptp(survey.weight[survey.sampled]) > 0:
            warnings.add("it assumes a simple random sample, but the weights vary.", _KEY)
        self.measures = study.measures(study.spec.test.variables, ("test", "variables"))

    def of(self, comparison: Comparison) -> Floats:
        """The term of each measure. It is blank for a domain, and where values are missing."""
        chain = self.study.schemes[comparison.response.scheme]
        variance = np.full(self.measures.count, np.nan)
        if self.applies and comparison.domain.rows is None:
            for span, values, known in self.measures.pieces(1):
                if known[:, chain.survey.eligible].all():
                    variance[span] = second_order_variance(chain, values)
        return variance / comparison.reference.statistic.divisor(chain.row_weights().sum()) ** 2
