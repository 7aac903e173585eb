"""Propensity weighting in simple random samples: the 34 settings of Figures 4.4 and 4.5."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.regression import fit_regression
from nrbias_cli.results.table import Row
from nrbias_cli.simulation import lohr
from nrbias_cli.simulation.samples import make_spec, make_survey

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
    return lohr.RATES[response][x - 1], {name: lohr.MEANS[name][x - 1] for name in ("M1", "M2")}


class LohrPropensity(lohr.LohrStudy):
    title = "Lohr, Riddles and Morganstein (2016): propensity weights in simple random samples"
    designs = (
        *itertools.product(lohr.SAMPLE_SIZES, ("P1", "P2"), ("R1", "R2")),
        *itertools.product(lohr.SAMPLE_SIZES, (_NORMAL,), _RESPONSE),
    )
    outcomes = ("first", "second", "third")

    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]:
        size, population, response = self.designs[design]
        rng = np.random.default_rng([seed, design])
        errors, chance = rng.normal(size=lohr.POPULATION), rng.random(lohr.POPULATION)
        x = (
            rng.normal(size=lohr.POPULATION)
            if population == _NORMAL
            else lohr.poststrata(population) + 1
        )
        step = {"method": "propensity", "model": "x", "min_propensity": _FLOOR}
        spec, surveys = make_spec(schemes={"propensity": step}, test={"statistic": "total"}), []
        for rows in lohr.simple_samples(size, design, draws, seed):
            p, means = _expectations(population, response, x[rows])
            # A poststratified population has two outcomes; its third is not reported.
            ys = {
                n: mean + errors[rows]
                for n, mean in zip(self.outcomes, itertools.cycle(means.values()))
            }
            weight = np.full(size, lohr.POPULATION / size)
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
            x, shares = np.arange(1, 7), lohr.PROPORTIONS[population]
        p, means = _expectations(population, response, x)
        if outcome >= len(means):
            return None
        name = list(means)[outcome]
        modelled = fit_regression(np.array([np.ones(len(x)), x]), p, shares, EXPIT).fitted
        bias = lohr.negligible(float(shares @ ((p / modelled - 1) * means[name])))
        keys = {"n": size, "population": population, "response": response, "outcome": name}
        return keys | {"true_bias": bias * lohr.POPULATION}
