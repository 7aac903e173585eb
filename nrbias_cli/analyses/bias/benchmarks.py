"""Each scheme's estimates against figures from an outside source.

The t test divides their difference by the root of the sum of the two variances. A whole
distribution is tested by Rao and Scott's second-order F.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nrbias_cli.analyses.multiplicity import corrected
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError, Problems
from nrbias_cli.fitting.distributions import Df
from nrbias_cli.fitting.significance import RaoScott, df_of, rao_scott, t_tests
from nrbias_cli.inference.estimands.measures import Measures, Moments, totals_of_each
from nrbias_cli.inference.estimands.statistics import MEAN
from nrbias_cli.inference.variance.plausible import combined
from nrbias_cli.inference.variance.quantity import standard_errors
from nrbias_cli.results.schemas.outcomes import BENCHMARK_FIT, BENCHMARKS
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import Spec

_ROUNDED_SHARES = 0.011
"""Shares that were rounded to whole percentages may miss 1 by this much."""


class Benchmarks(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.benchmarks

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        sets = study.measures_of_each_value(list(self.spec.benchmarks), ("benchmarks",))
        self.benchmarked = [_Benchmarked(self, values) for values in sets]

    def run(self) -> list[Table]:
        table, fits = TableBuilder(BENCHMARKS), TableBuilder(BENCHMARK_FIT)
        for variables in self.benchmarked:
            variables.add_to(table, fits)
        tests = corrected(table.table().sorted_by("scheme"), self.spec.test.correction, "scheme")
        return [tests, fits.table().sorted_by("scheme")]


class _Benchmarked:
    """Some variables' measures, with the benchmark and its standard error for each."""

    def __init__(self, analysis: Analysis, values: Sequence[Measures]) -> None:
        """`values` holds the same measures for each plausible value, or just once."""
        self.study, self.spec, self.estimator = analysis.study, analysis.spec, analysis.estimator
        self.by_plausible_value, measures = values, values[0]
        self.values, self.errors = np.full((2, measures.count), np.nan)
        problems = Problems()
        for name, given in self.spec.benchmarks.items():
            if name not in measures.spans:
                continue
            span = measures.spans[name]
            with problems.gather(("benchmarks", name)):
                self.values[span] = measures.by_level(name, given.estimate)
                self.errors[span] = (
                    measures.by_level(name, given.se) if isinstance(given.se, dict) else given.se
                )
                if not (self.errors[span] >= 0)[~np.isnan(self.values[span])].all():
                    raise NrbiasError(
                        "a standard error is negative or lacking.", "Give one for each estimate."
                    )
                whole = not np.isnan(self.values[span]).any()
                gap = np.nansum(self.values[span]) - 1
                if (
                    isinstance(given.estimate, dict)
                    and (abs(gap) if whole else gap) > _ROUNDED_SHARES
                ):
                    raise NrbiasError(
                        f"the proportions add up to {gap + 1:.4g}.", "They must add up to 1."
                    )
        problems.stop_if_any()

    def add_to(self, table: TableBuilder, fits: TableBuilder) -> None:
        estimator, values = self.estimator, self.by_plausible_value
        measures = values[0]
        given = np.flatnonzero(~np.isnan(self.values))
        for scheme, chain in self.study.schemes.items():
            totals = next(totals_of_each(estimator, chain, values, [None]))
            means = combined([measures.estimate(sums, MEAN) for sums in totals])
            root = means.root()
            se = standard_errors(root)
            size = measures.noise_scale(means, se, MEAN)
            df = estimator.df(None, means.without_noise(size, se))
            tests = t_tests(
                (means.value - self.values)[given],
                np.hypot(se, self.errors)[given],
                df_of(df, given),
                self.spec.test.alpha,
                size[given],
            )
            counts = measures.rows_with_value(chain.row_has_weight(), None)
            moments = measures.moments(np.abs(chain.row_weights()))
            table.add(
                scheme=scheme,
                variable=[measures.variables[i] for i in given],
                level=[measures.levels[i] for i in given],
                estimate=means.value[given],
                benchmark=self.values[given],
                benchmark_se=self.errors[given],
                difference=tests.difference,
                **Moments(*(part[given] for part in moments)).marked(tests, counts[given]),
            )
            for name, span in measures.spans.items():
                if span.stop - span.start > 1 and not np.isnan(self.values[span]).any():
                    test = self._fit(
                        means.value[span], root[span], span, counts[span.start], df_of(df, span)
                    )
                    fits.add(scheme=scheme, variable=name, **test._asdict())

    def _fit(self, shares: Floats, root: Floats, span: slice, n: int, df: Df) -> RaoScott:
        """The Rao-Scott test of a variable's whole distribution against the benchmark's.

        The benchmark's errors are taken to be correlated as multinomial shares are.
        """
        target = self.values[span] / self.values[span].sum()
        if not (target > 0).all():
            return RaoScott(note="a benchmark proportion is zero")
        multinomial = np.diag(target) - np.outer(target, target)
        scale = self.errors[span] / np.sqrt(np.diag(multinomial))
        covariance = root @ root.T + multinomial * np.outer(scale, scale)
        pearson = float(np.sum((shares - target) ** 2 / target))
        return rao_scott(pearson, n, covariance[1:, 1:], multinomial[1:, 1:], np.min(df).item())
