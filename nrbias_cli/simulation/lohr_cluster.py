"""The design of Table 4.1, on a synthetic population in place of the paper's ACS records."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.fitting.links import EXPIT
from nrbias_cli.fitting.solver import Equations
from nrbias_cli.results.table import Row
from nrbias_cli.simulation import lohr
from nrbias_cli.simulation.samples import make_spec, make_survey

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


class LohrCluster(lohr.LohrStudy):
    title = "Lohr, Riddles and Morganstein (2016), Table 4.1, on a synthetic population"
    draws = 1000
    designs = tuple(itertools.product(("MCAR", "MAR", "NMAR"), (0.5, 0.8), (25, 100)))
    outcomes = ("income", "log_income")

    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]:
        """PSUs are drawn by size with replacement, so the sample is self-weighting."""
        mechanism, rate, count = self.designs[design]
        sizes, cell, outcomes = _population(seed)
        responds = np.random.default_rng([seed, 1, design]).random(len(cell)) < _propensities(
            seed, mechanism, rate
        )
        step = {
            "method": "poststratify",
            "cells": "cell",
            "totals": {"cell": dict(enumerate(np.bincount(cell)))},
        }
        spec = make_spec(
            design={"weight": "weight", "psu": "psu"}, schemes={"poststratified": step}
        )
        psu, starts, surveys = (
            np.repeat(np.arange(count), _HOUSEHOLDS_DRAWN),
            np.cumsum(sizes) - sizes,
            [],
        )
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
        p, y, cells = (
            _propensities(seed, mechanism, rate),
            outcomes[self.outcomes[outcome]],
            Groups(cell, 8),
        )
        bias = cells.counts @ (cells.sum(p * y) / cells.sum(p)) / len(y) - y.mean()
        keys = {
            "population": "synthetic",
            "mechanism": mechanism,
            "response_rate": rate,
            "psus": count,
        }
        return keys | {
            "outcome": self.outcomes[outcome],
            "true_bias": lohr.negligible(bias / y.mean()) * float(y.mean()),
        }
