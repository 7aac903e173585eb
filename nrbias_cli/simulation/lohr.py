"""What the three studies of Lohr, Riddles and Morganstein (2016), section 4, have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import numpy as np

from nrbias_cli.analyses.bias.second_order import second_order_variance
from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import counted, percent
from nrbias_cli.design.replicates.jackknife import Jackknife
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.report.document import (
    Figure,
    LinePlot,
    Section,
    Series,
    section,
)
from nrbias_cli.results.table import Row
from nrbias_cli.simulation.experiment import (
    Experiment,
    mean_with_error,
    share_below,
    variance_ratio,
)
from nrbias_cli.simulation.samples import BIAS, P_GUARDED, P_VALUE, SE, SampleTest
from nrbias_cli.weighting.chain import fit_chain

METHODS = ("linearization", "jackknife")
ALPHA = 0.05
SIZE_BAND = (0.035, 0.065)

POPULATION = 1_000_000
SAMPLE_SIZES = (300, 1000)
PROPORTIONS = {"P1": np.full(6, 1 / 6), "P2": np.arange(1, 7) / 21, "P3": np.arange(6, 0, -1) / 21}
RATES = {
    "R1": np.array([0.2, 0.3, 0.5, 0.6, 0.8, 0.9]),
    "R2": np.array([0.3, 0.7] * 3),
    "R3": np.ones(6),
}
MEANS = {"M1": np.zeros(6), "M2": np.arange(-2.0, 4), "M3": np.array([0.0, 1] * 3)}


class LohrStudy(Experiment):
    """A study of the paper. A design's results have the shape (draws, schemes, figures, outcomes).

    The figures are the bias, each method's variance, p-value and guarded p-value, and
    the second-order term.
    """

    draws = 2000
    outcomes: ClassVar[Sequence[str]]
    """The sample's columns that are tested."""

    @abstractmethod
    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]: ...

    @abstractmethod
    def setting(self, design: int, scheme: int, outcome: int, seed: int) -> Row | None:
        """A row's keys and its `true_bias`, or None if the design has no such setting."""

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        return np.array([self._test(survey) for survey in self.samples(design, draws, seed)])

    def _test(self, survey: Survey) -> Floats:
        measures = Measures(survey.data, self.outcomes, ())
        reference = fit_chain(survey, [])
        methods = [
            VarianceMethod.of(survey, replicates) for replicates in (None, Jackknife(survey.psus))
        ]
        sample_tests = [SampleTest(method, reference, measures) for method in methods]
        values = measures.matrix.dense()[: measures.count]
        by_scheme = np.full((len(survey.spec.schemes), 8, measures.count), np.nan)
        for figures, name in zip(by_scheme, survey.spec.schemes, strict=True):
            with suppress(NrbiasError):
                chain = fit_chain(survey, survey.spec.all_schemes[name])
                tests = np.array([test(chain)[0] for test in sample_tests])
                figures[:] = [
                    tests[0, BIAS],
                    *tests[:, SE] ** 2,
                    *tests[:, P_VALUE],
                    *tests[:, P_GUARDED],
                    second_order_variance(chain, values)
                    if survey.spec.variance.second_order
                    else np.full(len(values), np.nan),
                ]
        return by_scheme

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        rows = []
        for scheme, outcome in np.ndindex(results.shape[1], results.shape[3]):
            if (row := self.setting(design, scheme, outcome, seed)) is None:
                continue
            bias, *figures, second = results[:, scheme, :, outcome].T
            row |= mean_with_error("mean_bias", bias) | {"mc_variance": float(np.nanvar(bias))}
            for method, variance, p in zip(METHODS, figures[:2], figures[2:4], strict=True):
                row |= share_below(f"rejection_{method}", p, ALPHA) | variance_ratio(
                    f"ratio_{method}", variance, bias
                )
            for method, p in zip(METHODS, figures[4:], strict=True):
                row |= share_below(f"rejection_guarded_{method}", p, ALPHA)
            if not np.isnan(second).all():
                row |= variance_ratio("ratio_second_order", second, bias)
            rows.append(row | {"draws": len(bias), "failed_draws": int(np.isnan(bias).sum())})
        return rows

    def findings(self, rows: list[Row]) -> list[str]:
        usual = [row for row in rows if not row.get("full_response")]
        null, sentences = [row for row in usual if row["true_bias"] == 0], []
        for method in METHODS:
            sizes = [row[f"rejection_{method}"] for row in null]
            outside = sum(not SIZE_BAND[0] <= size <= SIZE_BAND[1] for size in sizes)
            guarded = [row[f"rejection_guarded_{method}"] for row in null]
            sentences.append(
                f"With {method}, the size of the paper's 5% test runs from {percent(min(sizes))} "
                f"to {percent(max(sizes))} in the {counted(len(null), 'setting')} with nonresponse "
                f"and no bias; it is outside 3.5% to 6.5% in {outside}. With the guard it runs "
                f"from {percent(min(guarded))} to {percent(max(guarded))}. The estimated variance "
                f"is {span(usual, f'ratio_{method}')} times the true one."
            )
        return sentences

    def sections(self, rows: list[Row]) -> list[Section]:
        def scatter(x: list[float], columns: dict[str, str], scale: float = 1.0) -> list[Series]:
            present = {name: column for name, column in columns.items() if column in rows[0]}
            return [
                Series(name, x, [scale * row[c] for row in rows]) for name, c in present.items()
            ]

        effects = [min(abs(row["true_bias"]) / (row["mc_variance"] ** 0.5 or 1), 8) for row in rows]
        label = "True bias, in standard errors (8 stands for more)"
        columns = {method: f"rejection_{method}" for method in METHODS}
        columns |= {f"{method}, guarded": f"rejection_guarded_{method}" for method in METHODS}
        power = scatter(effects, columns, 100)
        ratios = scatter(
            list(range(1, len(rows) + 1)),
            {m.replace("_", " "): f"ratio_{m}" for m in (*METHODS, "second_order")},
        )
        rejections = LinePlot(
            power, label, "Rejected", "Rejection rate by true bias", 5, "%", joined=False
        )
        variances = LinePlot(
            ratios,
            "Row of simulation.csv",
            "Ratio",
            "The variance ratios of every setting",
            1,
            joined=False,
        )
        figures = [
            Figure("Rejections by the 5% test", rejections),
            Figure("Estimated variance over Monte Carlo variance", variances),
        ]
        return [section("Size, power and variance", figures)]


def span(rows: list[Row], column: str) -> str:
    values = [row[column] for row in rows]
    return f"{min(values):.2f} to {max(values):.2f}"


def poststrata(proportions: str) -> Floats:
    """Each population unit's poststratum, from 0."""
    ends = np.rint(np.cumsum(PROPORTIONS[proportions]) * POPULATION).astype(int)
    return np.repeat(np.arange(6), np.diff(ends, prepend=0))


def simple_samples(size: int, design: int, draws: range, seed: int) -> list[Floats]:
    """The rows of simple random samples from the population."""
    return [
        np.random.default_rng([seed, design, 1, draw]).choice(POPULATION, size, replace=False)
        for draw in draws
    ]


def negligible(bias: float) -> float:
    """A bias per unit of the population that is zero but for rounding."""
    return 0.0 if abs(bias) < 1e-9 else bias
