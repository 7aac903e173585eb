"""Coverage and size for estimated totals, a reference survey and medians.

Each draw takes its samples from a model in which the weighting is right, writes them to files, and
runs the job that `nrbias test` would. The truth is that of 4,000,000 draws from the model.
"""

from __future__ import annotations

import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import percent
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.report.document import Section, TextTable, section
from nrbias_cli.results.table import Row
from nrbias_cli.simulation.experiment import (
    ALPHA,
    Experiment,
    draw_counts,
    mean_with_error,
    share_below,
)
from nrbias_cli.spec.analyses import quantile_level
from nrbias_cli.spec.load import load_job

_ROWS, _OTHER_ROWS, _STRATA = 1200, 1200, 30
_POPULATION, _TRUTH_ROWS = 1_000_000, 4_000_000
_DESIGN = {"strata": "stratum", "psu": "psu"}
_OTHER = {"weight": "weight", "design": _DESIGN}
_CLUSTERED = {"design": _DESIGN | {"weight": "weight"}, "response": "responded"}
_RAKE = {"method": "rake", "margins": ["group", "older"]}
_IN_CLASSES = _CLUSTERED | {
    "adjustment": {"method": "weighting_class", "cells": ["group", "older"]}
}
_REFERENCE = {"reference": _OTHER | {"path": "other.csv"}}
_TOTALS = _OTHER | {"population": "other.csv"}
_PROPENSITY = {"method": "propensity", "model": ["group", "older"]}
_SETTINGS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "estimated totals": ("score", "mean", _CLUSTERED | {"adjustment": _RAKE | {"totals": _TOTALS}}),
    "the same totals taken as exact": (
        "score",
        "mean",
        _CLUSTERED | {"adjustment": _RAKE | {"totals": _TOTALS | {"design": "none"}}},
    ),
    "reference, propensity": ("score", "mean", _REFERENCE | {"adjustment": _PROPENSITY}),
    "reference, raking": ("score", "mean", _REFERENCE | {"adjustment": _RAKE}),
    "reference, median": ("income", "median", _REFERENCE | {"adjustment": _RAKE}),
    "median, jackknife": ("income", "median", _IN_CLASSES),
    "median, linearization": (
        "income",
        "median",
        _IN_CLASSES | {"variance": {"method": "linearization"}},
    ),
    "90th percentile": ("income", "p90", _IN_CLASSES),
    "median of rounded incomes": ("rounded", "median", _IN_CLASSES),
}


class Estimands(Experiment):
    title = "Coverage and size for estimated totals, a reference survey and quantiles"
    draws = 1000
    designs = tuple(_SETTINGS)

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        """Each draw's interval ends, the t test's p-value and the p-value that decides."""
        variable, statistic, keys = _SETTINGS[self.designs[design]]
        figures = np.full((len(draws), 4), np.nan)
        with tempfile.TemporaryDirectory() as folder:
            spec = keys | {
                "data": "sample.csv",
                "categorical": ["group", "older"],
                "outcomes": variable,
            }
            job = load_job(spec | {"test": {"variables": variable, "statistic": statistic}})
            job = replace(job, folder=Path(folder))
            for line, draw in zip(figures, draws, strict=True):
                rng = np.random.default_rng([seed, design, draw])
                sample = _volunteers(rng) if "reference" in keys else _survey(rng, _ROWS)
                for name, columns in (("sample", sample), ("other", _survey(rng, _OTHER_ROWS))):
                    pyarrow.csv.write_csv(pyarrow.table(columns), Path(folder, f"{name}.csv"))
                with suppress(NrbiasError):
                    results = analyse(job)
                    (estimate,), (bias,) = (
                        results.rows(t, scheme="adjusted") for t in ("estimates", "bias")
                    )
                    line[:2] = estimate["ci_low"], estimate["ci_high"]
                    line[2:] = bias["p_value"], bias["p_guarded"]
        return figures

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        name, (low, high, plain, guarded) = self.designs[design], results.T
        truth = _truth(*_SETTINGS[name][:2])
        covered = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
        return [
            {"setting": name, "truth": truth}
            | mean_with_error("coverage", covered)
            | share_below("size", plain, ALPHA)
            | share_below("size_guarded", guarded, ALPHA)
            | draw_counts(low)
        ]

    def findings(self, rows: list[Row]) -> list[str]:
        return [
            f"{row['setting'].capitalize()}: 95% intervals cover {percent(row['coverage'])}, and "
            f"the 5% test rejects {percent(row['size_guarded'])}."
            for row in rows
        ]

    def sections(self, rows: list[Row]) -> list[Section]:
        lines = [
            [r["setting"], *(percent(r[n]) for n in ("coverage", "size", "size_guarded"))]
            for r in rows
        ]
        headers = ["Setting", "Coverage", "Size of the t test", "Size with the guard"]
        return [
            section("Coverage and size", [TextTable(headers, lines, 1, "95% intervals, 5% tests")])
        ]


def _people(rng: np.random.Generator, shared: Floats) -> dict[str, Floats]:
    """The variables of some people. `shared` is the standard normal effect of each one's PSU."""
    count = len(shared)
    group, older = rng.choice(3, count, p=[0.5, 0.3, 0.2]), rng.integers(2, size=count)
    score = group + 1.2 * older + 0.2 * shared + rng.normal(size=count)
    income = 30_000 * np.exp(0.4 * score)
    return {
        "group": group,
        "older": older,
        "score": score,
        "income": income,
        "rounded": np.round(income, -3),
    }


def _keenness(people: dict[str, Floats]) -> Floats:
    """Each person's propensity: a product of factors, which raking and, if small, a logit fit."""
    return np.exp(0.25 * people["group"] + 0.3 * people["older"] - 0.95)


def _survey(rng: np.random.Generator, rows: int) -> dict[str, Floats]:
    psu = np.arange(rows) % (2 * _STRATA)
    people = _people(rng, rng.normal(size=2 * _STRATA)[psu])
    weight = rng.uniform(0.5, 1.5, rows) * _POPULATION / rows
    responded = (rng.random(rows) < _keenness(people)).astype(int)
    return people | {"stratum": psu // 2, "psu": psu, "weight": weight, "responded": responded}


def _volunteers(rng: np.random.Generator) -> dict[str, Floats]:
    people = _people(rng, rng.normal(size=2 * _ROWS))
    joined = rng.random(2 * _ROWS) < _keenness(people)
    return {name: values[joined] for name, values in people.items()}


@cache
def _truth(variable: str, statistic: str) -> float:
    rng = np.random.default_rng(0)
    values = _people(rng, rng.normal(size=_TRUTH_ROWS))[variable]
    if statistic == "mean":
        return float(values.mean())
    return float(np.quantile(values, quantile_level(statistic) or 0, method="inverted_cdf"))
