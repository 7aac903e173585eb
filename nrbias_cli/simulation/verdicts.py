"""How often a verdict is wrong, in designs where the t test alone goes wrong in either direction.

Each draw makes a survey whose truth is known, and runs the job that `nrbias test` would.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.words import percent
from nrbias_cli.report.document import Section, TextTable, section
from nrbias_cli.results.results import Results
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import SMALL
from nrbias_cli.simulation.experiment import ALPHA, Experiment, draw_counts, mean_with_error
from nrbias_cli.simulation.whole_jobs import USUAL_SPEC, Files, analysed_draws, happens
from nrbias_cli.spec.analyses import DEFAULT_TOLERANCE

_ROWS, _POPULATION = 1000, 100_000
_USUAL = USUAL_SPEC | {"test": {"variables": "y"}}


def _happens(rng: Generator, chance: Floats | float, rows: int = _ROWS) -> Floats:
    return happens(rng, chance, rows)


def _sample(rng: Generator, y: Floats, propensity: Floats | float, **more: Floats) -> Files:
    weight, responded = np.full(len(y), _POPULATION / len(y)), _happens(rng, propensity, len(y))
    return {"sample": {"y": y, "weight": weight, "responded": responded, **more}}


def _group_refuses(rng: Generator) -> Files:
    y = (np.arange(_ROWS) < 8).astype(int)
    return _sample(rng, y, 0.95 * (1 - y), region=rng.integers(30, size=_ROWS))


def _no_bias(rng: Generator) -> Files:
    return _sample(rng, rng.normal(size=_ROWS), 0.8)


def _at_the_tolerance(rng: Generator, prevalence: float, rate: float, rows: int) -> Files:
    """A trait whose holders respond so seldom that its share is too low by just the tolerance."""
    share = prevalence - DEFAULT_TOLERANCE * np.sqrt(prevalence * (1 - prevalence))
    of_holders = rate * share / (1 - share) * (1 / prevalence - 1)
    y = _happens(rng, prevalence, rows)
    return _sample(rng, y, np.where(y, of_holders, rate))


def _reluctant_group(rng: Generator) -> Files:
    """A fifth of people respond at 15% and the rest at 85%. A rare trait is theirs alone."""
    group, screened = _happens(rng, 0.2), _happens(rng, 0.9)
    files = _sample(rng, _happens(rng, 0.07 * group), screened * np.where(group, 0.15, 0.85))
    sample = files["sample"]
    in_group = np.bincount(group, sample["weight"])
    class_factors = in_group / np.bincount(group, sample["weight"] * sample["responded"])
    sample |= {
        "screened": screened,
        "group_if_screened": np.where(screened, group, np.nan),
        "group_if_responded": np.where(sample["responded"], group, np.nan),
        "final": sample["weight"] * sample["responded"] * class_factors[group],
    }
    return files


def _households(rng: Generator) -> Files:
    """A household shares a trait of 5%, and responds as a whole at a rate of 15%."""
    homes = _sample(rng, _happens(rng, 0.05, 400), 0.15, home=np.arange(400))["sample"]
    members = rng.integers(1, 7, 400)
    return {"sample": {name: np.repeat(values, members) for name, values in homes.items()}}


def _panel(rng: Generator) -> Files:
    """A panel of 300 and a reference of 4,000 are random samples. A trait has a share of 1%."""
    panel, other = (_sample(rng, _happens(rng, 0.01, rows), 1.0) for rows in (300, 4000))
    return panel | {"reference": other["sample"]}


def _firms(rng: Generator) -> Files:
    """The largest tenth keep their weight, and the totals are a fifth above the sample's."""
    large = (np.arange(_ROWS) < _ROWS // 10).astype(int)
    turnover, sector = np.exp(2 * large + rng.normal(size=_ROWS) / 2), np.arange(_ROWS) % 2
    return _sample(rng, turnover, np.where(large, 0.9, 0.7), large=large, sector=sector)


def _rare_events(rng: Generator) -> Files:
    """About 45 respondents have the event, on which neither weights nor response depend."""
    x, band = rng.normal(size=800), rng.integers(5, size=800)
    files = _sample(rng, _happens(rng, special.expit(x / 2 - 2.8), 800), 0.9, x=x, band=band)
    files["sample"]["weight"] *= rng.uniform(0.5, 1.5, 800)
    return files


def _first(results: Results) -> Row:
    return results.rows("bias", scheme="adjusted")[0]


def _regression_differs(results: Results) -> bool:
    return results.rows("regression_tests", test="nonresponse_bias")[0]["p_guarded"] < ALPHA


_MISTAKES: dict[str, Callable[[Results], bool]] = {
    "not flagged": lambda results: not _first(results)["flagged"],
    "not called small": lambda results: _first(results)["verdict"] != SMALL,
    "called small": lambda results: _first(results)["verdict"] == SMALL,
    "flagged": lambda results: _first(results)["flagged"],
    "said to differ": _regression_differs,
}


class _Setting(NamedTuple):
    survey: Callable[[Generator], Files]
    mistake: str
    keys: dict[str, Any]
    """The keys in which its spec differs from the usual one."""


_GROUP_TOTALS = {"group_if_responded": {"0": 0.8 * _POPULATION, "1": 0.2 * _POPULATION}}
_SECTOR_TOTALS = {"sector": dict.fromkeys("01", 0.6 * _POPULATION)}
_SETTINGS = {
    "all 8 members of a group refuse, among 31 tests": _Setting(
        _group_refuses,
        "not flagged",
        {"test": {"variables": ["y", "region"]}, "categorical": "region"},
    ),
    "no bias, in 1,000 rows at 80% response": _Setting(_no_bias, "not called small", {}),
    "a bias at the tolerance, in 100 rows": _Setting(
        lambda rng: _at_the_tolerance(rng, 0.02, 0.95, 100), "called small", {}
    ),
    "a bias at the tolerance, in 2,000 rows": _Setting(
        lambda rng: _at_the_tolerance(rng, 0.3, 0.8, 2000), "called small", {}
    ),
    "no bias, weighted in stages": _Setting(
        _reluctant_group,
        "flagged",
        {
            "adjustment": [
                {"method": "weighting_class", "stage": "screened"},
                {"method": "weighting_class", "cells": "group_if_screened"},
            ]
        },
    ),
    "no bias, weighted by what only respondents have": _Setting(
        _reluctant_group,
        "flagged",
        {"adjustment": {"method": "rake", "margins": [*_GROUP_TOTALS], "totals": _GROUP_TOTALS}},
    ),
    "no bias, with a supplied weight": _Setting(
        _reluctant_group, "flagged", {"adjustment": {"method": "supplied", "weight": "final"}}
    ),
    "no bias, households that respond as a whole": _Setting(
        _households, "flagged", {"design": {"weight": "weight", "psu": "home"}}
    ),
    "no bias, a panel against a reference survey": _Setting(
        _panel,
        "flagged",
        {"response": None, "reference": {"path": "reference.csv", "weight": "weight"}},
    ),
    "no bias, large firms excepted from outside totals": _Setting(
        _firms,
        "flagged",
        {
            "design": {"weight": "weight", "strata": "large"},
            "adjustment": [
                {"method": "weighting_class", "cells": "large"},
                {
                    "method": "rake",
                    "margins": "sector",
                    "totals": _SECTOR_TOTALS,
                    "except": "large == 1",
                },
            ],
        },
    ),
    "no bias, a logistic regression with 45 events": _Setting(
        _rare_events,
        "said to differ",
        {
            "categorical": "band",
            "regressions": {"y": {"outcome": "y", "family": "logistic", "terms": ["x", "band"]}},
        },
    ),
}


class Verdicts(Experiment):
    title = "How often verdicts are wrong, in designs that are hard for the t test"
    draws = 1000
    designs = tuple(_SETTINGS)

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        """1 for each draw that makes the setting's mistake, and else 0."""
        survey, mistake, keys = _SETTINGS[self.designs[design]]
        mistakes = np.full(len(draws), np.nan)
        for line, results in analysed_draws(_USUAL | keys, survey, [seed, design], draws):
            mistakes[line] = _MISTAKES[mistake](results)
        return mistakes

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        name = self.designs[design]
        row = {"setting": name, "mistake": _SETTINGS[name].mistake}
        return [row | mean_with_error("rate", results) | draw_counts(results)]

    def findings(self, rows: list[Row]) -> list[str]:
        return [
            f"{row['setting'].capitalize()}: {row['mistake']} in {percent(row['rate'])}."
            for row in rows
        ]

    def sections(self, rows: list[Row]) -> list[Section]:
        lines = [[row["setting"], row["mistake"], percent(row["rate"])] for row in rows]
        table = TextTable(["Survey", "Mistake", "How often"], lines, 2, "Verdicts at the 5% level")
        return [section("Mistakes", [table])]
