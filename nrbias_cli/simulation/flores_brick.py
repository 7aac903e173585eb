"""Flores Cervantes and Brick (2016): weighted against unweighted class factors.

The population's rows are its 48 kinds of unit: cell C, stratum Z, outcome, domain and response.
A draw gives each kind a multiplier, the number of such units in the sample, so the draws go
through the weighting exactly as replicates do.
"""

from __future__ import annotations

import itertools

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Singletons
from nrbias_cli.design.replicates.base import Replicates
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.statistics import MEAN, TOTAL
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.report.document import Figure, Gallery, LinePlot, Section, Series, section
from nrbias_cli.results.table import Row
from nrbias_cli.simulation.experiment import Experiment, accuracy, draw_counts
from nrbias_cli.simulation.samples import make_spec, make_survey
from nrbias_cli.weighting.chain import fit_chain

_COUNTS = np.array([[3064, 3931], [2079, 926]])
"""The population's counts in Table 2.1, by Z and then C."""
_MODELS = {"CZ": (2, 2, 2), "C+Z": (2, 2, 0), "C": (2, 0, 0), "Z": (0, 2, 0), "none": (0, 0, 0)}
_RATES = (0.30, 0.44, 1.00, 2.25, 3.30)
_SAMPLE = 312
_SHARES = (1, 0.5, 0.25)
_TABLES = {"3.1": ("CZ", "C+Z"), "3.2": ("CZ", "CZ"), "3.3": ("C+Z", "C+Z")}
"""The models of the outcome and of response in each of the paper's tables."""
_SCHEMES = {"urr": False, "wrr": True}
_STATISTICS = {statistic.name: statistic for statistic in (MEAN, TOTAL)}
_Z, _C, _Y, _SMALLEST_DOMAIN, _RESPONDED = np.indices((2, 2, 2, 3, 2)).reshape(5, -1)


def _probabilities(model: str) -> Floats:
    """The probabilities under a logistic model, by Z and then C."""
    means = np.array([_COUNTS[1].sum(), _COUNTS[:, 1].sum()]) / _COUNTS.sum()
    z, c = np.indices((2, 2)) - means[:, None, None]
    of_c, of_z, of_both = _MODELS[model]
    return EXPIT.value(0.5 + of_c * c + of_z * z + of_both * c * z)


def _population(y_model: str) -> Ints:
    """Units by Z, C, outcome and smallest domain: the expected numbers, rounded."""
    ones = np.rint(_COUNTS * _probabilities(y_model))
    inside = np.rint(np.stack([_COUNTS - ones, ones], axis=-1)[..., None] * _SHARES)
    return (-np.diff(inside, append=0)).astype(int)


class _Draws(Replicates):
    method = description = "draws"

    def __init__(self, counts: Ints) -> None:
        self.counts, self.sampling_units = counts, Singletons(counts.shape[1])
        self.coefficients = np.ones(len(counts))

    def multipliers(self, block: range) -> Floats:
        return self.counts[block.start : block.stop].astype(float)


class FloresBrick(Experiment):
    title = "Flores Cervantes and Brick (2016): weighted and unweighted class factors"
    draws = 10_000
    chunk = 10_000
    designs = tuple(itertools.product(_MODELS, _MODELS, _RATES))

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        y_model, response_model, rate = self.designs[design]
        population, strata = _population(y_model), _COUNTS.sum(axis=1)
        first = round(_SAMPLE * rate * strata[0] / (rate * strata[0] + strata[1]))
        sizes = np.array([first, _SAMPLE - first])
        rng = np.random.default_rng([seed, design, draws.start])
        drawn = [
            rng.multivariate_hypergeometric(population[z].ravel(), sizes[z], len(draws))
            for z in (0, 1)
        ]
        sampled = np.hstack(drawn).reshape(-1, *population.shape)
        responding = rng.binomial(sampled, _probabilities(response_model)[:, :, None, None])
        counts = np.stack([sampled - responding, responding], axis=-1).reshape(len(draws), -1)

        schemes = {
            n: {"method": "weighting_class", "cells": "c", "weighted": w}
            for n, w in _SCHEMES.items()
        }
        spec = make_spec(schemes=schemes, variance={"on_failed_replicate": "drop"})
        survey = make_survey(spec, weight=(strata / sizes)[_Z], responded=_RESPONDED, c=_C, y=_Y)
        estimator = VarianceMethod.of(survey, _Draws(counts)).estimator()
        measures = Measures(survey.data, ["y"], ())
        domains = [np.flatnonzero(index <= _SMALLEST_DOMAIN) for index in range(len(_SHARES))]
        estimates = []
        for name in _SCHEMES:
            chain = fit_chain(survey, spec.all_schemes[name])
            for (totals,) in estimator.totals(chain, [chain.final], measures.matrix, domains):
                for statistic in _STATISTICS.values():
                    estimate = measures.estimate(totals, statistic)
                    deviations = np.asarray(estimate.variation[estimator.sources[0]])
                    estimates.append(estimate.value + deviations[0])
        return np.transpose(estimates)

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        y_model, response_model, rate = self.designs[design]
        by_domain = _population(y_model).sum(axis=(0, 1))
        rows = []
        settings = itertools.product(_SCHEMES, enumerate(_SHARES), _STATISTICS)
        for (scheme, (index, share), statistic), estimates in zip(settings, results.T, strict=True):
            inside = by_domain[:, index:]
            truth = float(_STATISTICS[statistic].value(inside[1].sum(), inside.sum()))
            keys = {"y_model": y_model, "response_model": response_model, "sampling_rate": rate}
            keys |= {"scheme": scheme, "statistic": statistic, "domain_share": share}
            figures = {"truth": truth} | accuracy(estimates - truth)
            figures["variance"] = float(np.nanvar(estimates))
            rows.append(keys | figures | draw_counts(estimates))
        return rows

    def _curve(
        self, rows: list[Row], y_model: str, response_model: str, statistic: str, scheme: str
    ) -> list[Row]:
        wanted = (y_model, response_model, statistic, scheme, 1)
        names = ("y_model", "response_model", "statistic", "scheme", "domain_share")
        return [row for row in rows if tuple(row[name] for name in names) == wanted]

    def findings(self, rows: list[Row]) -> list[str]:
        def span(scheme: str) -> str:
            biases = [row["bias"] for row in self._curve(rows, *_TABLES["3.1"], "total", scheme)]
            return f"from {min(biases):,.0f} to {max(biases):,.0f}"

        return [
            f"In the setting of Table 3.1, the bias of the total runs {span('wrr')} over the five "
            f"sampling rates with weighted factors, and {span('urr')} with unweighted ones."
        ]

    def sections(self, rows: list[Row]) -> list[Section]:
        sections = []
        for table, models in _TABLES.items():
            figures = []
            for statistic, (name, label) in itertools.product(
                _STATISTICS, (("bias", "Bias"), ("rmse", "RMSE"))
            ):
                series = []
                for scheme, is_weighted in _SCHEMES.items():
                    curve = self._curve(rows, *models, statistic, scheme)
                    y, low, high = (
                        [r[name] + k * r[f"{name}_mc_se"] for r in curve] for k in (0, -2, 2)
                    )
                    factors = "weighted" if is_weighted else "unweighted"
                    series.append(Series(factors, _RATES, y, low, high))
                caption = f"{label} of the {statistic}"
                plot = LinePlot(
                    series, "Relative sampling rate", label, f"{caption}, by sampling rate"
                )
                figures.append(Figure(caption, plot))
            text = (
                f"The outcome follows the model {models[0]}, and response {models[1]}. Bands are "
                "two Monte Carlo errors."
            )
            sections.append(section(f"As in Table {table}", [text, Gallery(figures)]))
        return sections
