"""The three studies in section 4 of Lohr, Riddles and Morganstein (2016).

Each draws samples from a population whose true bias is known. It measures the size and power of
the bias test, and the estimated variance over the true one, by linearization and by the jackknife.
"""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from nrbias_cli.analyses.bias.second_order import second_order_variance
from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import counted, percent
from nrbias_cli.design.replicates.jackknife import Jackknife
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.regression import fit_regression
from nrbias_cli.fitting.solver import Equations
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.report.document import Figure, LinePlot, Section, Series, section
from nrbias_cli.results.table import Row
from nrbias_cli.simulation.experiment import (
    ALPHA,
    Experiment,
    draw_counts,
    mean_with_error,
    share_below,
    variance_ratio,
)
from nrbias_cli.simulation.samples import (
    BIAS,
    P_GUARDED,
    P_VALUE,
    SE,
    SampleTest,
    make_spec,
    make_survey,
)
from nrbias_cli.weighting.chain import fit_chain

METHODS = ("linearization", "jackknife")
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
                row |= share_below(f"rejection_{method}", p, ALPHA)
                row |= variance_ratio(f"ratio_{method}", variance, bias)
            for method, p in zip(METHODS, figures[4:], strict=True):
                row |= share_below(f"rejection_guarded_{method}", p, ALPHA)
            if not np.isnan(second).all():
                row |= variance_ratio("ratio_second_order", second, bias)
            rows.append(row | draw_counts(bias))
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


_CELLS = (1, 3, 6)


class LohrSrs(LohrStudy):
    """Poststratification in simple random samples: the 162 settings of Figures 4.1 to 4.3."""

    title = "Lohr, Riddles and Morganstein (2016): poststratified simple random samples"
    designs = tuple(itertools.product(SAMPLE_SIZES, PROPORTIONS, RATES))
    outcomes = tuple(MEANS)

    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]:
        size, proportions, rates = self.designs[design]
        rng, stratum = np.random.default_rng([seed, design]), poststrata(proportions)
        errors = rng.normal(size=len(stratum))
        responds = rng.random(len(stratum)) < RATES[rates][stratum]
        schemes = {}
        for count in _CELLS:
            totals = {f"c{count}": dict(enumerate(np.bincount(stratum * count // 6)))}
            schemes[f"c{count}"] = {
                "method": "poststratify",
                "cells": f"c{count}",
                "totals": totals,
                "min_respondents": 2,
            }
        spec = make_spec(
            schemes=schemes, test={"statistic": "total"}, variance={"second_order": True}
        )
        return [
            make_survey(
                spec,
                weight=np.full(size, POPULATION / size),
                responded=responds[rows],
                **{f"c{count}": stratum[rows] * count // 6 for count in _CELLS},
                **{name: means[stratum[rows]] + errors[rows] for name, means in MEANS.items()},
            )
            for rows in simple_samples(size, design, draws, seed)
        ]

    def setting(self, design: int, scheme: int, outcome: int, seed: int) -> Row:
        size, proportions, rates = self.designs[design]
        shares, p, means = (
            values.reshape(_CELLS[scheme], -1)
            for values in (
                PROPORTIONS[proportions],
                RATES[rates],
                MEANS[self.outcomes[outcome]],
            )
        )
        respondents_means = (shares * p * means).sum(axis=1) / (shares * p).sum(axis=1)
        bias = negligible(float(shares.sum(axis=1) @ respondents_means - (shares * means).sum()))
        full = bool((p == 1).all())
        return {
            "n": size,
            "proportions": proportions,
            "response_rates": rates,
            "means": self.outcomes[outcome],
            "poststrata": _CELLS[scheme],
            "full_response": full,
            "first_order_zero": full and bool(np.ptp(respondents_means) < 1e-9),
            "true_bias": bias * POPULATION,
        }

    def findings(self, rows: list[Row]) -> list[str]:
        zero = [row for row in rows if row["first_order_zero"] and row["poststrata"] > 1]
        return [
            *super().findings(rows),
            f"At full response with equal cell means, linearization gives "
            f"{span(zero, 'ratio_linearization')} times the true variance, the jackknife "
            f"{span(zero, 'ratio_jackknife')} times, and the second-order term "
            f"{span(zero, 'ratio_second_order')} times.",
        ]


_FLOOR = 0.05
_NORMAL = "normal"
_RESPONSE: dict[str, Callable[[Floats], Floats]] = {
    "R1P": lambda x: np.full(len(x), 0.8),
    "R2P": lambda x: 1 / (1 + np.exp(-x)),
    "R3P": lambda x: 1 / (1 + np.exp(-(x**2) / 3)),
}


def _expectations(population: str, response: str, x: Floats) -> tuple[Floats, dict[str, Floats]]:
    """The propensity and each outcome's mean, at x."""
    if population == _NORMAL:
        return _RESPONSE[response](x), {"Y1": 0 * x, "Y2": x, "Y3": x**2}
    return RATES[response][x - 1], {name: MEANS[name][x - 1] for name in ("M1", "M2")}


class LohrPropensity(LohrStudy):
    """Propensity weighting in simple random samples: the 34 settings of Figures 4.4 and 4.5."""

    title = "Lohr, Riddles and Morganstein (2016): propensity weights in simple random samples"
    designs = (
        *itertools.product(SAMPLE_SIZES, ("P1", "P2"), ("R1", "R2")),
        *itertools.product(SAMPLE_SIZES, (_NORMAL,), _RESPONSE),
    )
    outcomes = ("first", "second", "third")

    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]:
        size, population, response = self.designs[design]
        rng = np.random.default_rng([seed, design])
        errors, chance = rng.normal(size=POPULATION), rng.random(POPULATION)
        x = rng.normal(size=POPULATION) if population == _NORMAL else poststrata(population) + 1
        step = {"method": "propensity", "model": "x", "min_propensity": _FLOOR}
        spec, surveys = make_spec(schemes={"propensity": step}, test={"statistic": "total"}), []
        for rows in simple_samples(size, design, draws, seed):
            p, means = _expectations(population, response, x[rows])
            # A poststratified population has two outcomes; its third is not reported.
            ys = {
                n: mean + errors[rows]
                for n, mean in zip(self.outcomes, itertools.cycle(means.values()))
            }
            weight = np.full(size, POPULATION / size)
            surveys.append(
                make_survey(spec, weight=weight, responded=chance[rows] < p, x=x[rows], **ys)
            )
        return surveys

    def setting(self, design: int, scheme: int, outcome: int, seed: int) -> Row | None:
        """A setting, with its true bias: the paper's (3.1) by quadrature, before the floor on p."""
        size, population, response = self.designs[design]
        x: Floats
        if population == _NORMAL:
            x, shares = np.polynomial.hermite_e.hermegauss(80)
            x, shares = x[np.abs(x) < 9], shares[np.abs(x) < 9] / shares.sum()
        else:
            x, shares = np.arange(1, 7), PROPORTIONS[population]
        p, means = _expectations(population, response, x)
        if outcome >= len(means):
            return None
        name = list(means)[outcome]
        modelled = fit_regression(np.array([np.ones(len(x)), x]), p, shares, EXPIT).fitted
        bias = negligible(float(shares @ ((p / modelled - 1) * means[name])))
        keys = {"n": size, "population": population, "response": response, "outcome": name}
        return keys | {"true_bias": bias * POPULATION}


_PSUS, _HOUSEHOLDS_DRAWN = 3344, 100


class _Population(NamedTuple):
    sizes: Ints
    cell: Ints
    """Each household's cell: renting, children and two earners, as three bits."""
    outcomes: dict[str, Floats]


@lru_cache(maxsize=1)
def _population(seed: int) -> _Population:
    """The population: about 1.3 million households in PSUs that differ.

    Incomes are lognormal, and 1.3% of them are zero.
    """
    rng = np.random.default_rng([seed, 0])
    sizes = rng.integers(200, 600, _PSUS)
    wealth, urban = np.repeat(rng.normal(size=(2, _PSUS)), sizes, axis=1)
    rents, children, earners = np.array(
        [-0.7 + 0.5 * urban, -0.8 - 0.1 * urban, -0.6 + 0.2 * wealth]
    ) > rng.logistic(size=(3, sizes.sum()))
    level = 10.7 + 0.25 * wealth - 0.5 * rents + 0.1 * children + 0.6 * earners
    income = np.exp(level + rng.normal(0, 0.8, len(level))) * (rng.random(len(level)) > 0.013)
    outcomes = {"income": income, "log_income": np.log(np.maximum(income, 1))}
    return _Population(sizes, 4 * rents + 2 * children + earners, outcomes)


@lru_cache(maxsize=1)
def _propensities(seed: int, mechanism: str, rate: float) -> Floats:
    """Each household's propensity, from a logistic model whose intercept gives the `rate`."""
    _, cell, outcomes = _population(seed)
    shared = -0.6 * (cell // 4) + 0.3 * (cell // 2 % 2)
    logit = {
        "MCAR": 0 * shared,
        "MAR": shared + 0.4 * (cell % 2),
        "NMAR": shared + outcomes["income"] / 300_000,
    }[mechanism]
    ones = np.ones((1, len(cell)))
    solved = Equations(ones, ones, EXPIT, offset=logit).fit(ones[0], np.array([rate * len(cell)]))
    return solved.solution.fitted[0]


class LohrCluster(LohrStudy):
    """The design of Table 4.1, on a synthetic population in place of the paper's ACS records."""

    title = "Lohr, Riddles and Morganstein (2016), Table 4.1, on a synthetic population"
    draws = 1000
    designs = tuple(itertools.product(("MCAR", "MAR", "NMAR"), (0.5, 0.8), (25, 100)))
    outcomes = ("income", "log_income")

    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]:
        """PSUs are drawn by size with replacement, so the sample is self-weighting."""
        mechanism, rate, count = self.designs[design]
        sizes, cell, outcomes = _population(seed)
        chance = np.random.default_rng([seed, 1, design]).random(len(cell))
        responds = chance < _propensities(seed, mechanism, rate)
        step = {
            "method": "poststratify",
            "cells": "cell",
            "totals": {"cell": dict(enumerate(np.bincount(cell)))},
        }
        spec = make_spec(
            design={"weight": "weight", "psu": "psu"}, schemes={"poststratified": step}
        )
        psu = np.repeat(np.arange(count), _HOUSEHOLDS_DRAWN)
        starts, surveys = np.cumsum(sizes) - sizes, []
        for draw in draws:
            rng = np.random.default_rng([seed, 2, design, draw])
            chosen = rng.choice(_PSUS, count, p=sizes / len(cell))
            rows = np.concatenate(
                [starts[j] + rng.choice(sizes[j], _HOUSEHOLDS_DRAWN, replace=False) for j in chosen]
            )
            columns = {"psu": psu, "cell": cell[rows], "responded": responds[rows]}
            columns |= {name: values[rows] for name, values in outcomes.items()}
            surveys.append(
                make_survey(spec, weight=np.full(len(rows), len(cell) / len(rows)), **columns)
            )
        return surveys

    def setting(self, design: int, scheme: int, outcome: int, seed: int) -> Row:
        mechanism, rate, count = self.designs[design]
        _, cell, outcomes = _population(seed)
        p, y = _propensities(seed, mechanism, rate), outcomes[self.outcomes[outcome]]
        cells = Groups(cell, 8)
        bias = cells.counts @ (cells.sum(p * y) / cells.sum(p)) / len(y) - y.mean()
        return {
            "population": "synthetic",
            "mechanism": mechanism,
            "response_rate": rate,
            "psus": count,
            "outcome": self.outcomes[outcome],
            "true_bias": negligible(bias / y.mean()) * float(y.mean()),
        }
