"""What must hold of any job, tried on jobs that are drawn at random.

Set NRBIAS_TEST_JOBS to try more of them.
"""

import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
from random_jobs import LEVELS, Job, random_job

from nrbias_cli import NrbiasError
from nrbias_cli.results.catalogue import SCHEMAS

SEEDS = sorted({*range(int(os.environ.get("NRBIAS_TEST_JOBS", "15"))), 28})
"""Job 28 fixes one of three levels, so that the other two mirror each other."""
NEW_NAMES = {
    level: f"{'zay'[at]}{level}" for levels in LEVELS.values() for at, level in enumerate(levels)
}
"""Names that put each category's levels in another order, with another first."""
SCALE = 37.0
OF_BASELINES = ("coefficients", "regression_bias", "response_coefficients")
FIGURES = ("estimate", "bias", "difference", "se", "df", "p_value", "ci_low", "ci_high", "f")
FIGURES += ("p_guarded", "p_adjusted", "bias_bound", "tolerance", "rr3", "rr3_se")
"""The columns that have a value in an ordinary row of any table that has them."""


@cache
def tables_of(seed, everyone_responds=False):
    """The job's tables, or None if it is refused."""
    try:
        return random_job(seed, everyone_responds).tables()
    except NrbiasError:
        return None


def job_and_tables(seed, everyone_responds=False):
    if (tables := tables_of(seed, everyone_responds)) is None:
        pytest.skip("the job is refused")
    return random_job(seed, everyone_responds), tables


def disguised(job):
    """The same job with its rows shuffled, its levels renamed and its weights on another scale."""

    def restated(totals):
        if isinstance(totals, dict):
            return {NEW_NAMES.get(key, key): restated(value) for key, value in totals.items()}
        return totals * SCALE

    data = job.data.sample(frac=1, random_state=0).reset_index(drop=True)
    data = data.assign(**{name: data[name].map(NEW_NAMES) for name in LEVELS})
    steps = [s | {"totals": restated(s["totals"])} if "totals" in s else s for s in job.steps]
    data[["w", "final"]] *= SCALE
    return Job(job.spec | {"adjustment": steps}, data)


def in_order(name, table):
    keys = [column.name for column in SCHEMAS[name].keys]
    old_names = {new: old for old, new in NEW_NAMES.items()}
    table = table.assign(**{key: table[key].map(lambda v: old_names.get(v, v)) for key in keys})
    return table.set_index(keys).sort_index()


@pytest.mark.parametrize("everyone_responds", [False, True])
def test_most_jobs_run(everyone_responds):
    assert np.mean([tables_of(seed, everyone_responds) is not None for seed in SEEDS]) >= 0.8


@pytest.mark.parametrize("seed", SEEDS)
def test_full_response_leaves_only_the_gap_from_outside_totals(seed):
    job, tables = job_and_tables(seed, everyone_responds=True)
    rows = tables["bias_by_step"]
    for number, step in enumerate(job.steps, 1):
        if "trim" in step or step["method"] in ("trim", "supplied"):
            break
        after = rows[rows.step == number]
        assert not after.flagged.any()
        if all(earlier["method"] != "multiply" for earlier in job.steps[:number]):
            error = (after.bias - after.totals_gap.fillna(0)).abs()
            assert not (error > 1e-6 * after.reference.abs() + 1e-9).any()
    else:
        assert not tables["bias"].flagged.any()


@pytest.mark.parametrize("seed", SEEDS)
def test_row_order_level_names_and_the_scale_of_the_weights_change_nothing(seed):
    job, tables = job_and_tables(seed)
    others = disguised(job).tables()
    assert others.keys() == tables.keys()
    for name in tables.keys() - {*OF_BASELINES, "cells", "tree_cells", "margins"}:
        first, second = in_order(name, tables[name]), in_order(name, others[name])
        assert first.index.equals(second.index), name
        for column in first.columns.drop("mirror", errors="ignore"):
            if not pd.api.types.is_float_dtype(first[column]):
                assert first[column].equals(second[column]), (name, column)
                continue
            # A total grows with the weights, and its variance with their square.
            scales, noise = [1, SCALE, SCALE**2], 1e-9
            if column in ("bias_bound", "null_se", "guarded_low", "guarded_high"):
                noise = 1e-7 * (1 + first.reference.abs().fillna(0).to_numpy())
            a, b = first[column].to_numpy(), second[column].to_numpy()
            same = [np.isclose(a, b / s, rtol=1e-5, atol=noise, equal_nan=True) for s in scales]
            assert np.any(same, axis=0).all(), (name, column)


@pytest.mark.parametrize("everyone_responds", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_figure_is_blank_without_a_note(seed, everyone_responds):
    for name, table in job_and_tables(seed, everyone_responds)[1].items():
        figures = table[table.columns.intersection(FIGURES)].astype(float)
        unexplained = figures[table["note"] == ""] if "note" in table else figures
        assert np.isfinite(unexplained).all(axis=None), name
