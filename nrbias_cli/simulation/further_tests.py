"""The size and coverage of the tests of outcomes, items, follow-ups, second phases and groups.

Every survey has a frame trait x, which 40% hold. Its holders respond at 85%, and the others at a
lower rate. An amount, a trait of 30% and a trait of 2% go with x, or do not. The weighting ignores
x, so a variable's true bias is its gap between holders and others times the bias of x.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.words import percent
from nrbias_cli.report.document import Section, TextTable, section
from nrbias_cli.results.table import Row
from nrbias_cli.simulation.experiment import Experiment, draw_counts, mean_with_error
from nrbias_cli.simulation.whole_jobs import USUAL_SPEC, Columns, Files, analysed_draws, happens

_ROWS, _HOLDERS, _RATE_OF_HOLDERS = 2000, 0.4, 0.85
_VARIABLES = {"amount": "Amount", "common": "Trait of 30%", "rare": "Trait of 2%"}
_NAMES = list(_VARIABLES)
_MEANS, _GAPS = np.array([0, 0.3, 0.02]), np.array([1, 0.4, 0.04])
"""The variables' means, and their gaps between holders and others where the link is 1."""
_PURSUED, _CONVERTED, _FOLLOWED, _IN_SECOND_ARM = 0.3, 0.5, 0.15, 0.25


class _Model(NamedTuple):
    link: float
    """How closely the variables go with x, from 0 to 1."""
    rate_of_others: float = 0.55

    def draw(self, rng: Generator, rows: int = _ROWS) -> Columns:
        x = happens(rng, _HOLDERS, rows)
        amount, common, rare = _MEANS[:, None] + self.link * np.outer(_GAPS, x - _HOLDERS)
        return {
            "weight": rng.uniform(50, 150, rows),
            "x": x,
            "responded": happens(rng, np.where(x, _RATE_OF_HOLDERS, self.rate_of_others), rows),
            "amount": rng.normal(amount),
            "common": happens(rng, common, rows),
            "rare": happens(rng, rare, rows),
        }

    def biases(self, converted: float = 0.0) -> Floats:
        """The variables' true biases, if a share of the nonrespondents is `converted` later."""
        holders, others = 1 - (1 - converted) * (
            1 - np.array([_RATE_OF_HOLDERS, self.rate_of_others])
        )
        share = _HOLDERS * holders / (_HOLDERS * holders + (1 - _HOLDERS) * others)
        return np.asarray(self.link * _GAPS * (share - _HOLDERS))


def _known_for(columns: Columns, rows: Floats) -> Columns:
    return columns | {name: np.where(rows, columns[name], np.nan) for name in _NAMES}


def _outcomes(model: _Model, rng: Generator) -> Files:
    sample = model.draw(rng) | {"noise": rng.normal(size=_ROWS)}
    return {"sample": _known_for(sample, sample["responded"])}


def _items(model: _Model, rng: Generator) -> Files:
    sample = model.draw(rng)
    item = np.where(sample["responded"], 1.0, np.nan)
    return {"sample": sample | {"item": item, "responded": happens(rng, 0.8, _ROWS)}}


def _follow_up(model: _Model, rng: Generator) -> Files:
    sample = model.draw(rng)
    followed = happens(rng, _FOLLOWED * (1 - sample["responded"]), _ROWS)
    return {"sample": _known_for(sample, sample["responded"] | followed) | {"followed": followed}}


def _second_phase(model: _Model, rng: Generator) -> Files:
    sample = model.draw(rng)
    first = sample["responded"]
    pursued = happens(rng, _PURSUED * (1 - first), _ROWS)
    responded = first | happens(rng, _CONVERTED * pursued, _ROWS)
    return {"sample": sample | {"first": first, "pursued": pursued, "responded": responded}}


def _arms(models: tuple[_Model, _Model], rng: Generator) -> Files:
    second = round(_IN_SECOND_ARM * _ROWS)
    one, other = models[0].draw(rng, _ROWS - second), models[1].draw(rng, second)
    sample = {name: np.append(one[name], other[name]) for name in one}
    return {"sample": sample | {"arm": np.repeat(["a", "b"], [_ROWS - second, second])}}


class _Setting(NamedTuple):
    survey: Callable[[Generator], Files]
    truth: Floats
    table: str
    keys: dict[str, Any]
    """The keys that its spec adds to the usual ones."""


def _settings() -> dict[str, _Setting]:
    unrelated, weak, strong, even = _Model(0), _Model(0.2), _Model(1), _Model(1, _RATE_OF_HOLDERS)
    tests, tested = {"correction": "none"}, {"correction": "none", "variables": _NAMES}
    phase = {
        "weight": "weight",
        "second_phase": {"among": "first == 0", "selected": "pursued == 1"},
    }
    outcomes = {"test": tests | {"variables": ["x", "noise"]}, "outcomes": _NAMES}
    items = {"test": tests, "items": {"variables": "item", "characteristics": _NAMES}}
    follow_up = {"test": tests, "follow_up": {"answered": "followed == 1", "variables": _NAMES}}
    settings = {
        f"outcomes, {name}": _Setting(partial(_outcomes, m), m.biases(), "outcome_bias", outcomes)
        for name, m in {
            "unrelated to biased predictors": unrelated,
            "related to unbiased predictors": even,
            "weakly related to biased predictors": weak,
            "related to biased predictors": strong,
        }.items()
    }
    for name, survey, converted, table, keys in (
        ("an item", _items, 0, "item_bias", items),
        ("a follow-up", _follow_up, 0, "follow_up", follow_up),
        ("a second phase", _second_phase, _CONVERTED, "bias", {"test": tested, "design": phase}),
    ):
        for truth, model in (("no bias", unrelated), ("a bias", strong)):
            draw = partial(survey, model)
            settings[f"{name}, {truth}"] = _Setting(draw, model.biases(converted), table, keys)
    for name, arms in {
        "no bias in either": (even, even),
        "the same bias": (strong, strong),
        "a bias in one": (strong, even),
    }.items():
        settings[f"two arms, {name}"] = _Setting(
            partial(_arms, arms),
            arms[1].biases() - arms[0].biases(),
            "bias_differences",
            {"test": tested | {"compare": "arm"}},
        )
    return settings


_SETTINGS = _settings()


class FurtherTests(Experiment):
    title = "Size and coverage of the tests of outcomes, items, follow-ups, phases and groups"
    draws = 1000
    designs = tuple(_SETTINGS)

    def draw(self, design: int, draws: range, seed: int) -> Floats:
        """Whether each variable is flagged, and whether its interval holds the truth."""
        survey, truth, table, keys = _SETTINGS[self.designs[design]]
        found = np.full((len(draws), len(_NAMES), 2), np.nan)
        for line, results in analysed_draws(USUAL_SPEC | keys, survey, [seed, design], draws):
            for at, name in enumerate(_NAMES):
                (row,) = results.rows(table, scheme="adjusted", variable=name)
                low, high = (row.get(f"guarded_{end}", row[f"ci_{end}"]) for end in ("low", "high"))
                found[line, at] = row["flagged"], low <= truth[at] <= high
        return found

    def summarize(self, design: int, results: Floats, seed: int) -> list[Row]:
        name = self.designs[design]
        return [
            {"setting": name, "variable": variable, "truth": float(_SETTINGS[name].truth[at])}
            | mean_with_error("flagged", results[:, at, 0])
            | mean_with_error("coverage", results[:, at, 1])
            | draw_counts(results[:, at, 0])
            for at, variable in enumerate(_NAMES)
        ]

    def findings(self, rows: list[Row]) -> list[str]:
        sizes = [row["flagged"] for row in rows if abs(row["truth"]) < 1e-12]
        coverages = [row["coverage"] for row in rows]
        return [
            f"Where there is nothing to find, at most {percent(max(sizes))} of tests are flagged.",
            f"The 95% intervals cover in {percent(min(coverages))} to {percent(max(coverages))}.",
        ]

    def sections(self, rows: list[Row]) -> list[Section]:
        lines: dict[str, list[str]] = {name: [name] for name in self.designs}
        for row in rows:
            lines[row["setting"]].append(f"{percent(row['flagged'])} / {percent(row['coverage'])}")
        caption = "How often a test is flagged at the 5% level / how often its interval covers"
        table = TextTable(["Setting", *_VARIABLES.values()], list(lines.values()), 1, caption)
        return [section("Size, power and coverage", [table])]
