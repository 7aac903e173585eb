"""Two columns that nearly agree give no total of few rows by subtraction."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import nrbias_cli
from nrbias_cli.results.disclosure.overlaps import Partition, cells_against_a_cut, close_pairs
from nrbias_cli.results.verdicts import SUPPRESSED


def fewest_rows_solvable(published, most):
    """The fewest rows, up to `most`, on which a combination of the published totals is not zero.

    By brute force: a combination vanishes outside some rows if the rank falls without them.
    """
    patterns, counts = np.unique(np.array(published, float).T, axis=0, return_counts=True)
    rank, rare = np.linalg.matrix_rank(patterns), np.flatnonzero(counts <= most)
    for size in range(1, most + 1):
        for left_out in map(list, combinations(rare, size)):
            rows = counts[left_out].sum()
            if rows <= most and np.linalg.matrix_rank(np.delete(patterns, left_out, 0)) < rank:
                return rows
    return None


def estimates(data, least, by=(), outcomes="y", **keys):
    spec = {"outcomes": outcomes, "test": {"by": list(by), "statistic": "total"}}
    return nrbias_cli.run(spec | keys | {"output": {"min_count": least}}, data).tables["estimates"]


def published_domains(table, data):
    shown = table[table.note != SUPPRESSED]
    return [
        data[row.by].eq(row.domain) if row.by else np.ones(len(data)) for row in shown.itertuples()
    ]


def nearly_agreeing(seed, columns="ab"):
    """Columns that group the same fine classes, but for rows that are moved or missing."""
    rng = np.random.default_rng(seed)
    size, classes = 150, rng.integers(3, 8)
    fine = rng.integers(classes, size=size)
    data = pd.DataFrame({"y": rng.normal(50, 5, size), "r": 1 * (rng.random(size) < 0.8)})
    data.loc[rng.random(size) < rng.choice([0, 0.2]), "y"] = np.nan
    uncounted = data.index[data.y.isna() | (data.r == 0)]
    for name in columns:
        groups = rng.integers(2, classes + 1)
        codes = (rng.permutation(classes) % groups)[fine]
        moved = [*rng.choice(size, rng.integers(4)), *uncounted[: rng.choice([0, 20])]]
        codes[moved] = rng.integers(groups, size=len(moved))
        data[name] = [f"{name}{code}" for code in codes]
        if rng.random() < 0.3:
            data.loc[(fine == 0) if rng.random() < 0.5 else rng.choice(size, 1), name] = None
    return data


@pytest.mark.parametrize("seed", range(40))
def test_no_total_of_few_rows_follows_from_two_columns(seed):
    data, least = nearly_agreeing(seed), 3 + seed % 2
    table = estimates(data, least, "ab", response="r")
    counted = data[(data.r == 1) & data.y.notna()]
    assert fewest_rows_solvable(published_domains(table, counted), least - 1) is None


@pytest.mark.parametrize("seed", range(200))
def test_a_small_cut_is_found_exactly_where_brute_force_finds_one(seed):
    rng = np.random.default_rng(seed)
    one = np.repeat(np.arange(6), 4)
    other = one[np.argsort(np.arange(24) + rng.normal(0, rng.uniform(1, 8), 24))]
    nothing = np.zeros(6, bool)
    pair = [Partition(cells, nothing, ~nothing, nothing, np.ones(6)) for cells in (one, other)]
    totals = [cells == cell for cells in (one, other) for cell in range(6)]
    exposed = fewest_rows_solvable(totals, 2) is not None
    assert bool(cells_against_a_cut(*pair, 3, False)) == exposed
    assert close_pairs(pair, 3) or not exposed


@pytest.fixture
def moved():
    """One row is in another region than it was."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"old": rng.choice([*"NSEW"], 800), "y": rng.normal(50, 5, 800)})
    data["r"], data["sex"] = 1 * (rng.random(800) < 0.7), rng.choice([*"fm"], 800)
    data.loc[0, ["old", "r"]] = "N", 1
    return data.assign(new=data.old.mask(data.index == 0, "S"))


def withheld(table, *keys):
    return set(table[table.note == SUPPRESSED][list(keys)].itertuples(index=False, name=None))


def is_one_side_of_the_move(cells):
    return cells in ({(name, "N"), (name, "S")} for name in ("old", "new"))


def test_only_the_two_domains_of_one_column_are_withheld(moved):
    table = estimates(moved, 10, ["old", "new", "sex"], response="r")
    assert is_one_side_of_the_move(withheld(table, "by", "domain"))


def test_a_warning_names_the_two_columns_and_no_category(moved):
    spec = {"outcomes": "y", "test": {"by": ["old", "new", "sex"]}, "output": {"min_count": 10}}
    (warning,) = [text for text in nrbias_cli.run(spec, moved).warnings if "subtract" in text]
    assert "groups of 'new' and of 'old'. " in warning and "'N'" not in warning


def test_the_levels_of_two_outcomes_are_kept_apart(moved):
    table = estimates(moved, 10, outcomes=["old", "new", "sex"], response="r")
    assert is_one_side_of_the_move(withheld(table, "variable", "level"))


def test_an_outcome_and_its_copy_with_one_value_missing_are_kept_apart(moved):
    moved["new"] = moved.old.mask(moved.index == 0)
    assert withheld(estimates(moved, 10, outcomes=["old", "new"], response="r"), "level")


@pytest.mark.parametrize(
    ("keys", "table", "name"),
    [
        ({"response_rates": {"by": "new"}}, "response_rates", "domain"),
        ({"adjustment": {"method": "weighting_class", "cells": "new"}}, "cells", "cell"),
        ({"adjustment": {"method": "rake", "margins": ["new", "sex"]}}, "margins", "level"),
    ],
)
def test_groups_cells_and_margins_are_kept_apart_from_domains(moved, keys, table, name):
    spec = {"response": "r", "test": {"variables": "y", "by": "old"}, "output": {"min_count": 10}}
    tables = nrbias_cli.run(spec | keys, moved).tables
    cells = withheld(tables[table], name) | withheld(tables["bias"], "domain")
    assert cells == {("N",), ("S",)}


def test_a_level_that_one_of_many_movers_has_is_withheld(moved):
    moved.loc[moved.index[(moved.old == "N") & (moved.sex == "f")][:40], "new"] = "S"
    moved.loc[0, "sex"] = "m"
    table = estimates(moved, 10, ["old", "new"], ["sex", "y"], response="r")
    assert {("m", "N"), ("m", "S")} <= withheld(table, "level", "domain")
    assert withheld(table, "variable") == {("sex",)}


def test_nested_equal_unrelated_and_filtered_columns_lose_nothing(moved):
    moved["half"], moved["new"] = moved.old.isin([*"NS"]).map({True: "a", False: "b"}), moved.old
    moved["asked_of_men"] = moved.old.where((moved.sex == "m") & (moved.index > 5))
    moved["skipped"] = pd.Series(np.resize([*"abc"], 800)).mask(moved.index < 2)
    by = ["old", "new", "half", "sex", "half:sex"]
    assert not withheld(estimates(moved, 10, by, ["y", "sex"], response="r"), "domain")
    items = ["sex", "asked_of_men", "skipped"]
    assert not withheld(estimates(moved, 10, outcomes=items, response="r"), "level")
