"""Poststratification in simple random samples: the 162 settings of Figures 4.1 to 4.3."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.results.table import Row
from nrbias_cli.simulation import lohr
from nrbias_cli.simulation.samples import make_spec, make_survey

_CELLS = (1, 3, 6)


class LohrSrs(lohr.LohrStudy):
    title = "Lohr, Riddles and Morganstein (2016): poststratified simple random samples"
    designs = tuple(itertools.product(lohr.SAMPLE_SIZES, lohr.PROPORTIONS, lohr.RATES))
    outcomes = tuple(lohr.MEANS)

    def samples(self, design: int, draws: range, seed: int) -> Sequence[Survey]:
        size, proportions, rates = self.designs[design]
        rng, stratum = np.random.default_rng([seed, design]), lohr.poststrata(proportions)
        errors, responds = (
            rng.normal(size=len(stratum)),
            rng.random(len(stratum)) < lohr.RATES[rates][stratum],
        )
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
                weight=np.full(size, lohr.POPULATION / size),
                responded=responds[rows],
                **{f"c{count}": stratum[rows] * count // 6 for count in _CELLS},
                **{name: means[stratum[rows]] + errors[rows] for name, means in lohr.MEANS.items()},
            )
            for rows in lohr.simple_samples(size, design, draws, seed)
        ]

    def setting(self, design: int, scheme: int, outcome: int, seed: int) -> Row:
        size, proportions, rates = self.designs[design]
        shares, p, means = (
            values.reshape(_CELLS[scheme], -1)
            for values in (
                lohr.PROPORTIONS[proportions],
                lohr.RATES[rates],
                lohr.MEANS[self.outcomes[outcome]],
            )
        )
        respondents_means = (shares * p * means).sum(axis=1) / (shares * p).sum(axis=1)
        bias = lohr.negligible(
            float(shares.sum(axis=1) @ respondents_means - (shares * means).sum())
        )
        full = bool((p == 1).all())
        return {
            "n": size,
            "proportions": proportions,
            "response_rates": rates,
            "means": self.outcomes[outcome],
            "poststrata": _CELLS[scheme],
            "full_response": full,
            "first_order_zero": full and bool(np.ptp(respondents_means) < 1e-9),
            "true_bias": bias * lohr.POPULATION,
        }

    def findings(self, rows: list[Row]) -> list[str]:
        zero = [row for row in rows if row["first_order_zero"] and row["poststrata"] > 1]
        return [
            *super().findings(rows),
            f"At full response with equal cell means, linearization gives "
            f"{lohr.span(zero, 'ratio_linearization')} times the true variance, the jackknife "
            f"{lohr.span(zero, 'ratio_jackknife')} times, and the second-order term "
            f"{lohr.span(zero, 'ratio_second_order')} times.",
        ]
