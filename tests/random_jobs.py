"""Jobs that mix steps, keys, designs, domains, statistics and variance methods at random."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias_cli

ROWS = 360
LEVELS = {
    "region": ["east", "north", "west"],
    "sex": ["f", "m"],
    "told": ["t1", "t2", "t3"],
    "kind": ["k1", "k2", "k3"],
}


class Job(NamedTuple):
    spec: dict
    data: pd.DataFrame

    @property
    def steps(self):
        return self.spec["adjustment"]

    def tables(self):
        return nrbias_cli.run(self.spec, self.data).tables


def random_job(seed, everyone_responds=False):
    rng = np.random.default_rng(seed)
    data = _sample(rng, everyone_responds)
    design, variance = _design(rng, data)
    spec = {
        "design": design,
        "variance": variance,
        "response": {
            "column": "status",
            "respondent": "R",
            "nonrespondent": "N",
            "ineligible": "I",
        },
        "adjustment": _steps(rng, data),
        "test": {
            "variables": ["y", "kind", "rare", _one(rng, ["region", "sex", "x", "told"])],
            "statistic": _one(rng, [["mean"], ["total"], ["mean", "total"], ["mean", "median"]]),
            "by": _one(rng, [[], [], ["sex"], ["kind"]]),
        },
        "outcomes": ["answer"],
    }
    if rng.random() < 0.25:
        spec["regressions"] = {"model": {"outcome": "y", "terms": ["x", "kind"]}}
    return Job(spec, data)


def _one(rng, choices):
    return choices[rng.integers(len(choices))]


def _sample(rng, everyone_responds):
    """Households of two share a weight and a status of eligibility. `told` is missing for some."""
    home = np.arange(ROWS) // 2
    data = pd.DataFrame({name: rng.choice(levels, ROWS) for name, levels in LEVELS.items()})
    x, noise = rng.normal(size=(2, ROWS))
    responded = rng.random(ROWS) < expit(
        rng.uniform(0.5, 2.5) + x / 2 - (data.region == "west") / 2
    )
    responded |= everyone_responds
    eligible = (rng.random(ROWS) > _one(rng, [0, 0.06]))[home]
    weight = rng.uniform(10, 30, ROWS)[home]
    return data.assign(
        told=data.told.where(rng.random(ROWS) > 0.1),
        home=home,
        stratum=home % 6,
        pair=home // 6 % 2,
        area=home // 6 % 5,
        fraction=(1 + home % 6) / 10,
        w=weight,
        x=5 + x,
        y=np.exp((x + noise) / 3),
        rare=(rng.random(ROWS) < 0.04).astype(int),
        adults=rng.integers(1, 4, ROWS),
        answer=np.where(responded, 10 + x + rng.normal(size=ROWS), np.nan),
        status=np.where(eligible, np.where(responded, "R", "N"), "I"),
        screened=(responded | (rng.random(ROWS) < 0.5)).astype(int),
        large=((rng.random(ROWS) < 0.05)[home] & responded.groupby(home).transform("all")) * 1,
        final=weight * responded * eligible * rng.uniform(1, 1.6, ROWS),
    )


def _design(rng, data):
    method = _one(
        rng,
        ["linearization"] * 3
        + ["jackknife", "paired_jackknife", "grouped_jackknife", "brr", "bootstrap"],
    )
    design, variance = {"weight": "w"}, {"method": method}
    if method in ("paired_jackknife", "brr"):
        design |= {"strata": "stratum", "psu": "pair"}
    else:
        # Rows that are their own PSUs are dealt into groups, or drawn, in the order of the file.
        psus = ["area", "home", None] if method == "linearization" else ["area", "home"]
        if psu := _one(rng, psus):
            design["psu"] = psu
        if psu == "area" or rng.random() < 0.5:
            design["strata"] = "stratum"
    if "strata" in design and rng.random() < 0.4:
        design["fpc"] = "fraction"
    extra = {"brr": {"rho": 0.3}, "bootstrap": {"replicates": 30}}
    return design, variance | extra.get(method, {})


def _steps(rng, data):
    population = data.assign(w=data.w * rng.lognormal(0.05, 0.5, ROWS))
    first = _one(rng, [_response_step] * 3 + [_step_with_targets] * 3 + [_supplied])
    steps = [first(rng, population)]
    if first is _response_step and rng.random() < 0.3:
        steps = [steps[0] | {"stage": "screened"}, _response_step(rng, population)]
    if rng.random() < 0.15:
        steps.append({"method": "multiply", "by": "adults"})
    if rng.random() < 0.5:
        steps.append(_step_with_targets(rng, population))
    if rng.random() < 0.2:
        steps.append({"method": "trim", **_bounds(rng)})
    for step in steps:
        if rng.random() < 0.2:
            step["except"] = "large == 1"
    # One factor for a household needs its members' weights to be equal still.
    if steps[0]["method"] in ("rake", "calibrate") and rng.random() < 0.3:
        steps[0]["equal_within"] = "home"
    return steps


def _bounds(rng):
    return _one(rng, [{"max_ratio": 1.5}, {"max_percentile": 95.3, "min_ratio": 0.55}])


def _supplied(rng, population):
    return {"method": "supplied", "weight": "final"} | _one(rng, [{}, {"calibrated_to": "region"}])


def _response_step(rng, population):
    classes = {"method": "weighting_class", "cells": ["region", "sex"]}
    propensity = {"method": "propensity", "model": ["x", "region"]}
    steps = [
        classes,
        classes | {"weighted": False},
        classes | {"min_respondents": 45},
        {"method": "tree", "variables": ["x", "region"], "min_respondents": 30},
    ]
    # With full response there is no propensity to estimate, and such a step is refused.
    if (population.status == "N").any():
        keys = [{}, {"classes": 3}, {"select": True}, {"model": "x", "refine_cells": "region"}]
        steps += [propensity | more for more in keys]
    return _one(rng, steps)


def _step_with_targets(rng, population):
    function = _one(rng, ["linear", "raking", "empirical_likelihood"])
    step, terms = _one(
        rng,
        [
            ({"method": "poststratify"}, {"cells": ["region"]}),
            ({"method": "rake"}, {"margins": ["region", "sex"]}),
            ({"method": "rake", "missing": "ignore"}, {"margins": ["sex", "told"]}),
            ({"method": "calibrate", "function": function}, {"variables": ["region", "x"]}),
        ],
    )
    step |= terms
    if step["method"] != "poststratify" and rng.random() < 0.25:
        step["trim"] = _bounds(rng)
    if rng.random() < 0.6:
        if rng.random() < 0.3:
            step["keep_ineligible"] = True
        else:
            population = population[population.status != "I"]
        (names,) = terms.values()
        step["totals"] = {name: _totals(population, name) for name in names[: rng.integers(1, 3)]}
    return step


def _totals(population, name):
    if name not in LEVELS:
        return float(population.w @ population[name])
    sums = population.groupby(name).w.sum()
    return (sums * population.w.sum() / sums.sum()).to_dict()
