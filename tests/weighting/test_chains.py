"""Properties that every chain of steps must have."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from chains import CHAINS, CLASSES, RAKE, response_for, step, with_substitutes, with_teams
from numpy.testing import assert_allclose
from surveys import DESIGN, LINEARIZED, REGION_TOTALS, make_survey, study_of, table

from nrbias_cli.fitting.low_rank import LowRank
from nrbias_cli.fitting.matrix import Matrix
from nrbias_cli.inference.variance.response import ResponseVariance
from nrbias_cli.weighting.chain import fit_chain
from nrbias_cli.weighting.patterns import GroupedRows, SingleRows
from nrbias_cli.weighting.registry import STEPS
from nrbias_cli.weighting.step import StepGradient

BY_ROW = [name for name, steps in CHAINS.items() if "trim" in str(steps) or "supplied" in name]
"""Bounds and supplied weights tell rows apart by their weights, so these have no patterns."""
each_chain = pytest.mark.parametrize("steps", CHAINS.values(), ids=CHAINS)


@pytest.fixture
def data(data, request):
    """Only `equal_within` needs equal weights, and no adjustment that tells a team's rows apart."""
    teams = with_teams(data)
    return teams if "equal within" in request.node.name else teams.assign(w=data.w)


def variation(quantity):
    (only,) = quantity.variation.values()
    return only


@each_chain
@pytest.mark.parametrize(
    "reference",
    [[], [step("rake", margins=["region", "age"], totals=REGION_TOTALS)]],
    ids=["", "adjusted reference"],
)
def test_derivatives_agree_with_finite_differences(data, steps, reference):
    if "equal_within" in steps[0]:
        reference = [step | {"equal_within": "team"} for step in reference]
    keys = {"adjustment": steps, "sample_adjustment": reference, "response": response_for(steps)}
    check_derivatives(data, keys)


def test_the_derivatives_of_a_substitution_agree_with_finite_differences(data):
    data, response = with_substitutes(data)
    check_derivatives(data, {"adjustment": CLASSES, "response": response})


@pytest.mark.parametrize("name", ["unweighted classes", "stages", "trim", "ineligible twice"])
def test_the_derivatives_after_a_second_phase_agree_with_finite_differences(data, name):
    phase = {"among": "r == 0 or z < -1", "selected": "age > 2", "cells": "sex"}
    keys = {"adjustment": CHAINS[name], "response": response_for(CHAINS[name])}
    check_derivatives(data, keys | {"design": DESIGN | {"second_phase": phase}})


def test_every_registered_step_is_in_the_tests_of_derivatives():
    methods = {step["method"] for steps in CHAINS.values() for step in steps}
    assert methods | {"substitution"} == STEPS.keys()


def check_derivatives(data, keys):
    study = study_of(data, variance=LINEARIZED, **keys)
    survey, chain = study.survey, study.schemes["adjusted"]
    y = data[["y", "z"]].to_numpy().T
    estimator = study.variance.estimator()
    derivative = variation(estimator.total(chain, Matrix.of(y)))

    rows, h = fit_chain(survey, chain.scheme, patterns=SingleRows(survey.data)), 1e-4
    shifts = survey.psus.of_row.spread(np.eye(survey.psus.count))
    m = np.vstack([1 + h * shifts, 1 - h * shifts])
    run = rows.apply(m * survey.weight, lambda: m)
    up, down = np.split(run.weights[-1] @ y.T, 2)
    assert_allclose(
        derivative, ((up - down) / (2 * h)).T, rtol=1e-5, atol=1e-6 * abs(derivative).max()
    )
    for index, coefficients in enumerate(run.coefficients):
        if coefficients is not None:
            up, down = np.split(coefficients, 2)
            expected = ((up - down) / (2 * h)).T
            assert_allclose(variation(estimator.coefficients(chain, index)), expected, atol=1e-6)


@each_chain
def test_low_rank_derivatives_are_the_plain_ones(data, steps):
    chain = study_of(data, adjustment=steps, response=response_for(steps)).schemes["adjusted"]
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(3, 2)), rng.normal(size=(2, chain.patterns.size))
    plain, low_rank = (
        chain.pull_back(chain.final, StepGradient(gradient)).base
        for gradient in (np.matmul(*factors), LowRank.of(*factors))
    )
    assert isinstance(low_rank.weights, LowRank)
    assert_allclose(np.asarray(low_rank.weights), plain.weights, atol=1e-9)
    if plain.counts is not None:
        assert_allclose(np.asarray(low_rank.counts), plain.counts, atol=1e-9)


def coarse_survey():
    """Its numbers have few values, so that rows share patterns under every chain."""
    data = make_survey(rows=3000, psus=3)
    rounded = {name: data[name].round().clip(-2, 2) for name in ("x", "z")}
    return data.assign(**rounded, y=data.y.round().clip(9, 12), household=data.index % 7)


@pytest.mark.parametrize("name", [name for name in CHAINS if name not in BY_ROW])
@pytest.mark.parametrize("method", ["jackknife", "brr", "linearization"])
def test_patterns_give_what_rows_give(name, method):
    data = coarse_survey()
    data["psu"] %= 2 if method == "brr" else 3
    data = with_teams(data)
    study = study_of(
        data,
        adjustment=CHAINS[name],
        response=response_for(CHAINS[name]),
        variance={"method": method},
    )
    grouped = study.schemes["adjusted"]
    single = fit_chain(study.survey, grouped.scheme, patterns=SingleRows(study.survey.data))
    assert isinstance(grouped.patterns, GroupedRows) and isinstance(single.patterns, SingleRows)
    matrix = Matrix.of(np.random.default_rng(1).normal(size=(2, len(data))) + data.y.to_numpy())
    domains = [None, np.flatnonzero(data.kind == "a")]
    for source in (study.variance.estimator(), ResponseVariance(study.survey, np.ones(len(data)))):
        found = [list(source.totals(c, [0, c.final], matrix, domains)) for c in (grouped, single)]
        for ours, theirs in zip(*map(itertools.chain.from_iterable, found), strict=True):
            size = abs(variation(theirs)).max(initial=0)
            assert_allclose(ours.value, theirs.value, rtol=1e-9)
            assert_allclose(variation(ours), variation(theirs), atol=1e-6 * size)


@each_chain
def test_a_fitted_step_is_a_pure_function(data, steps):
    """Neither an earlier call nor the warm start that it left can change what a call returns."""
    chain = study_of(data, adjustment=steps, response=response_for(steps)).schemes["adjusted"]
    rng = np.random.default_rng(0)
    for fitted in chain.steps:
        full, size = fitted.full_input, chain.patterns.size
        first, second = (
            replace(
                full,
                weights=full.weights * m,
                reference=full.reference * m,
                counts=lambda m=m, full=full: full.counts() * m,
                replicates=range(3),
            )
            for m in rng.uniform(0.9, 1.1, (2, 3, size))
        )
        entering, gradient = second.weights.copy(), rng.normal(size=(2, size))
        expected, pulled = fitted.apply(second), fitted.pull_back(gradient).weights
        stale = fitted.apply(first).warm_start
        for warm_start in (None, stale, expected.warm_start):
            found = fitted.apply(replace(second, warm_start=warm_start))
            assert_allclose(found.factor, expected.factor, rtol=1e-12)
        assert (second.weights == entering).all()
        assert (fitted.pull_back(gradient).weights == pulled).all()
        assert_allclose(fitted.apply(full).factor, fitted.full_output.factor, rtol=1e-9)
        with pytest.raises(AttributeError):
            fitted.description = "changed"
        assert not fitted.full_output.factor.flags.writeable


def test_raking_one_block_twice_meets_the_target_both_times(data):
    chain = study_of(data, adjustment=RAKE | {"totals": REGION_TOTALS}).schemes["adjusted"]
    base, warm_starts = chain.full.weights[0], ()
    for weights in (base, 2 * base):
        output = chain.apply(weights, lambda: None, range(1), warm_starts)
        assert_allclose(output.weights[-1].sum(), 12500)
        warm_starts = output.warm_starts


def test_categorical_chains_do_use_patterns(data):
    assert study_of(data, adjustment=[CLASSES, RAKE]).schemes["adjusted"].patterns.size == 12


@each_chain
def test_results_ignore_row_order_and_labels(data, steps):
    other = data.sample(frac=1, random_state=1).assign(
        stratum=lambda d: "s" + (9 - d.stratum).astype(str),
        psu=lambda d: 7 - d.psu,
        sex=lambda d: d.sex.map({"f": "woman", "m": "man"}),
    )
    first, second = (
        table(d, adjustment=steps, response=response_for(steps)) for d in (data, other)
    )
    assert_allclose(first[["bias", "se"]], second[["bias", "se"]], rtol=1e-6, atol=1e-10)


@each_chain
@pytest.mark.parametrize("scale", [1e-6, 1e7])
def test_means_ignore_the_scale_of_the_weights(data, steps, scale):
    # Rows that keep their weight hold a part of given totals that does depend on it.
    if steps[-1].keys() & {"totals", "population_size"}:
        steps = [*steps[:-1], steps[-1] | {"except": None}]
    first, second = (table(data.assign(w=data.w * s), adjustment=steps) for s in (1, scale))
    assert_allclose(first[["bias", "se"]], second[["bias", "se"]], rtol=1e-6, atol=1e-10)
