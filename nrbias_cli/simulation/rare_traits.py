"""False alarms: how often bias is reported in surveys that have none, with the guard and without.

Each survey has 1,000 rows with unequal weights, and response depends on its four weighting cells
alone. It tests what is hard for a t test: rare traits, skewed amounts and a variable of 40 regions.
"""

from __future__ import annotations

import itertools
from contextlib import suppress

import numpy as np
from scipy import special

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.words import percent
from nrbias_cli.fitting.significance import adjust_p_values
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.variance.sources import VarianceMethod
from nrbias_cli.report.document import Section, TextTable, section
from nrbias_cli.results.table import Row
from nrbias_cli.simulation import samples
from nrbias_cli.simulation.experiment import ALPHA, Experiment, draw_counts, share_below
from nrbias_cli.weighting.chain import fit_chain

_ROWS, _PSUS, _CELLS, _REGIONS = 1000, 25, 4, 40
_PREVALENCES = {"trait of 0.5%": 0.005, "trait of 2%": 0.02, "trait of 10%": 0.1}
_SINGLE = (*_PREVALENCES, "normal amount", "skewed amount")
_ANY = "any flag"
_WITHIN_PSU = 0.1
"""The share of a variable's variance that a PSU's rows share, in the clustered surveys."""


class RareTraits(Experiment):
    title = "False alarms for rare traits and skewed amounts, with the guard and without"
    draws = 2000
    designs = tuple(itertools.product(("unclustered", "clustered"), (0.1, 0.3, 0.6, 0.85, 0.95)))

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        """The p-values, of shape (draws, the t test and the guarded one, variables and any)."""
        clustering, rate = self.designs[design]
        clustered = clustering == "clustered"
        spec = samples.make_spec(
            design={"weight": "weight"} | ({"psu": "psu"} if clustered else {}),
            adjustment={"method": "weighting_class", "cells": "cell"},
            variance={"method": "jackknife" if clustered else "linearization"},
            categorical="region",
        )
        results = np.full((len(draws), 2, len(_SINGLE) + 1), np.nan)
        for p_values, draw in zip(results, draws, strict=True):
            columns = _survey(np.random.default_rng([seed, design, draw]), rate, clustered)
            with suppress(NrbiasError):
                survey = samples.make_survey(spec, **columns)
                test = samples.SampleTest(
                    VarianceMethod.from_spec(survey, Warnings()),
                    fit_chain(survey, []),
                    Measures(survey.data, [*_SINGLE, "region"], ()),
                )
                figures = test(fit_chain(survey, spec.all_schemes["adjusted"]))[0]
                for line, p in zip(
                    p_values, figures[[samples.P_VALUE, samples.P_GUARDED]], strict=True
                ):
                    line[:] = [*p[: len(_SINGLE)], np.nanmin(adjust_p_values(p, "holm"))]
        return results

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        clustering, rate = self.designs[design]
        return [
            {"design": clustering, "response_rate": rate, "test": name}
            | share_below("size", plain, ALPHA)
            | share_below("size_guarded", guarded, ALPHA)
            | draw_counts(results[:, 0, -1])
            for name, (plain, guarded) in zip((*_SINGLE, _ANY), results.T, strict=True)
        ]

    def findings(self, rows: list[Row]) -> list[str]:
        def span(column: str) -> str:
            sizes = [row[column] for row in rows if row["test"] == _ANY]
            return f"{percent(min(sizes))} to {percent(max(sizes))}"

        return [
            f"With Holm's correction at the 5% level, the t test alone flags some bias in "
            f"{span('size')} of these surveys, which have none. With the guard it does in "
            f"{span('size_guarded')}."
        ]

    def sections(self, rows: list[Row]) -> list[Section]:
        lines = [
            [
                design,
                f"{rate:.0%}",
                *(f"{percent(r['size'])} / {percent(r['size_guarded'])}" for r in tests),
            ]
            for (design, rate), tests in itertools.groupby(
                rows, lambda row: (row["design"], row["response_rate"])
            )
        ]
        caption = "Rejections at the 5% level: the t test alone / with the guard"
        return [
            section("Size", [TextTable(["Design", "Response", *_SINGLE, _ANY], lines, 2, caption)])
        ]


def _survey(rng: np.random.Generator, rate: float, clustered: bool) -> dict[str, Floats]:
    cell, psu = rng.integers(_CELLS, size=_ROWS), np.arange(_ROWS) % _PSUS
    shared = _WITHIN_PSU if clustered else 0.0

    def standard_normal() -> Floats:
        of_psu, of_row = rng.normal(size=_PSUS)[psu], rng.normal(size=_ROWS)
        return shared**0.5 * of_psu + (1 - shared) ** 0.5 * of_row

    region_sizes = 1 / np.arange(1, _REGIONS + 1)
    log_odds = special.logit(rate) + np.linspace(-0.5, 0.5, _CELLS)[cell]
    return {
        "weight": rng.uniform(50, 150, _ROWS),
        "psu": psu,
        "cell": cell,
        "responded": rng.random(_ROWS) < special.expit(log_odds),
        **{name: special.ndtr(standard_normal()) < p for name, p in _PREVALENCES.items()},
        "normal amount": cell + standard_normal(),
        "skewed amount": np.exp(cell / 4 + 1.5 * standard_normal()),
        "region": rng.choice(_REGIONS, _ROWS, p=region_sizes / region_sizes.sum()),
    }
