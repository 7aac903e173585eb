"""`missing_as_level`, against the same data with the level written into them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import ALL_ROWS, make_survey, refusal, run, table, warned

CELLS = {"method": "weighting_class", "cells": ["age"]}
RAKE = {"method": "rake", "margins": ["kind"]}


@pytest.fixture
def data():
    data, gaps = make_survey(), np.random.default_rng(1).random((3, 600)) < 0.15
    return data.assign(
        kind=data.kind.mask(gaps[0]),
        age=data.age.mask(gaps[1]),
        vote=data.sex.mask(gaps[2] | (data.r == 0)),
    )


def shares(data, name, **keys):
    rows = table(data, "estimates", "unadjusted", outcomes=[name], **keys)
    return rows[rows.variable == name].set_index("level").estimate


def weighted_shares(data, values):
    return data.w.groupby(values).sum() / data.w[values.notna()].sum()


@pytest.mark.parametrize("names", [True, ["age", "kind"]])
def test_the_level_acts_like_any_other(data, names):
    keys = {"adjustment": CELLS, "test": {"variables": ["y", "kind"], "by": ["age"]}}
    levelled = table(data, missing_as_level=names, **keys)
    filled = table(data.fillna({"age": 9, "kind": "z"}), **keys)
    assert_allclose(levelled[["bias", "se"]], filled[["bias", "se"]])
    assert list(levelled.level) == list(filled.level.replace("z", "(missing)"))
    assert list(levelled.domain) == list(filled.domain.replace("9", "(missing)"))


def test_totals_can_name_the_level(data):
    totals = {"kind": {"a": 3000, "b": 3000, "c": 3000, "(missing)": 3000}}
    bias = table(data, missing_as_level=True, adjustment=RAKE | {"totals": totals})
    assert_allclose(bias.query("variable == 'kind'").estimate, 0.25)


@pytest.mark.parametrize("name", ["kind", "age"])
def test_a_population_gets_the_level_too(data, tmp_path, name):
    data.to_csv(path := tmp_path / "population.csv", index=False)
    step = {"method": "rake", "margins": [name], "totals": {"population": path}}
    bias = table(data, missing_as_level=[name], adjustment=step, test={"variables": [name]})
    assert bias.estimate.iloc[-1] == pytest.approx(data[name].isna().mean())


@pytest.mark.parametrize("name", ["kind", "age"])
def test_a_reference_gets_the_level_though_the_data_have_no_gaps(data, tmp_path, name):
    data.to_csv(path := tmp_path / "reference.csv", index=False)
    keys = ALL_ROWS | {"reference": {"path": path}, "test": {"variables": [name]}}
    bias = table(data.dropna(subset=name), scheme="unadjusted", missing_as_level=[name], **keys)
    level = bias.set_index("level").loc["(missing)"]
    assert level.bias == pytest.approx(-data[name].isna().mean())


def test_a_level_of_that_name_takes_the_missing_values_in(data):
    data["kind"] = data.kind.replace("c", "(Missing)")
    assert list(shares(data, "kind", missing_as_level=True).index) == ["(Missing)", "a", "b"]


def test_an_outcomes_level_holds_only_respondents_who_were_asked(data):
    found = shares(data, "vote", missing_as_level=True, asked={"vote": "region != 'west'"})
    asked = data.query("r == 1 and region != 'west'")
    assert_allclose(found.sort_index(), weighted_shares(asked, asked.vote.fillna("(missing)")))


@pytest.mark.parametrize("name, stages", [("vote", []), ("found", [{"stage": "screened"}])])
def test_those_who_never_got_to_a_column_form_no_cell(data, name, stages):
    steps = [{"method": "weighting_class", "cells": [name]} | stage for stage in [*stages, {}]]
    assert f"'{name}' is missing in" in refusal(data, missing_as_level=True, adjustment=steps)


def test_a_column_that_few_nonrespondents_have_gets_a_warning(data):
    data.loc[data.index[data.r == 0][:5], "vote"] = "f"
    keys = {"missing_as_level": True, "test": {"variables": ["vote"]}}
    assert "mostly tells who responded" in warned(data, **keys)


def test_expressions_still_see_missing_values(data):
    keys = {"where": "is_missing(age) or age > 2", "test": {"variables": ["y"]}}
    keys["adjustment"] = CELLS | {"except": "is_missing(age) and r == 1 and sex == 'f'"}
    filled = data.assign(cell=data.age.fillna(9))
    expected = table(filled, **keys | {"adjustment": keys["adjustment"] | {"cells": ["cell"]}})
    assert_allclose(table(data, missing_as_level=True, **keys).bias, expected.bias)


@pytest.mark.parametrize("name", ["stratum", "psu", "r"])
def test_the_design_and_the_status_get_no_level(data, name):
    data[name] = data[name].mask(data.index == 0)
    assert f"'{name}' is missing in 1 row" in refusal(data, missing_as_level=True)
    assert "needs the missing values" in refusal(data, missing_as_level=[name])


def test_an_imputed_item_keeps_its_missing_values(data):
    data["vote"] = pd.Categorical(data.vote.map({"f": 0, "m": 1}).astype("Int64"))
    keys = {"imputations": {"full": {"outcome": "vote", "terms": ["kind"], "family": "logistic"}}}
    row = run(data, missing_as_level=True, **keys).tables["imputations"].iloc[0]
    assert (row.n_imputed, row.n_missing) == (data.vote[data.r == 1].isna().sum(), 0)


def test_a_margin_whose_gaps_are_to_be_ignored_gets_no_level(data):
    keys = {"adjustment": RAKE | {"missing": "ignore"}}
    assert_allclose(table(data, missing_as_level=True, **keys).bias, table(data, **keys).bias)


def test_a_number_that_is_also_used_as_an_amount_stays_one(data):
    keys = {"missing_as_level": True, "test": {"variables": ["age"], "by": ["age"]}}
    assert "'age' gets no level '(missing)'" in warned(data, **keys)


def test_an_amount_is_refused(data):
    assert "'y' is an amount" in refusal(data, missing_as_level=["y"])
