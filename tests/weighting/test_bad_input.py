"""Each fault stops the job, and its message names the place and a remedy."""

import numpy as np
import pytest
from surveys import DESIGN, REGION_TOTALS, STATUSES, final_weights, refusal, run

from nrbias_cli.fitting.solver import Equations

CLASSES = {"method": "weighting_class", "cells": "region"}


def test_a_lonely_psu(data):
    message = refusal(data[(data.stratum != 4) | (data.psu == 0)])
    assert "stratum '4' has only one PSU" in message and "lonely_psu" in message


def test_a_cell_without_respondents(data):
    data.loc[[4, 9], ["region", "r"]] = ["south", 0]
    message = refusal(data, adjustment=CLASSES)
    assert "region = 'south'" in message and "rows 5 and 10" in message
    assert "min_respondents" in message


@pytest.mark.parametrize(
    "step",
    [CLASSES, {"method": "rake", "margins": "region"}, {"method": "propensity", "model": "region"}],
)
def test_a_cell_without_respondents_in_one_replicate(data, step):
    data.loc[data.query("stratum == 2 and psu == 1 and r == 1").index[:2], "region"] = "south"
    data.loc[data.query("stratum == 5 and r == 0").index[:2], "region"] = "south"
    message = refusal(data, adjustment=step)
    assert "leaves out PSU '1' of stratum '2'" in message and "'south'" in message
    assert "on_failed_replicate" in message


def test_a_cell_that_lies_wholly_in_one_psu_is_no_fault(data):
    data.loc[data.query("stratum == 2 and psu == 1").index[:12], "region"] = "south"
    schemes = {
        "a": CLASSES,
        "b": {"method": "rake", "margins": "region"},
        "c": {"method": "propensity", "model": "region"},
    }
    se = run(data, schemes=schemes).tables["bias"].query("variable == 'y'").se.to_numpy()
    np.testing.assert_allclose(se[2:], se[1], rtol=1e-6)


@pytest.mark.parametrize(
    ("value", "word"), [(np.nan, "missing"), (-1, "negative"), (np.inf, "infinite")]
)
def test_a_bad_weight(data, value, word):
    data.loc[11, "w"] = value
    message = refusal(data)
    assert f"'w' is {word}" in message and "row 12" in message


def test_a_final_weight_in_place_of_the_base_weight(data):
    assert "as in a final weight" in refusal(data.assign(w=data.w * data.r))


def test_an_unlisted_status(data):
    data.loc[2, "status"] = "moved"
    message = refusal(data, response=STATUSES)
    assert "'moved'" in message and "row 3" in message and "List each code" in message


def test_a_missing_weighting_variable(data):
    data.loc[6, "region"] = None
    message = refusal(data, adjustment=CLASSES)
    assert "adjustment[0]: 'region' is missing" in message and "row 7" in message


@pytest.mark.parametrize(
    "step", [{"method": "poststratify", "cells": "region"}, {"method": "rake", "margins": "region"}]
)
def test_a_level_without_a_total(data, step):
    message = refusal(
        data, adjustment=step | {"totals": {"region": {"east": 1, "north": 1, "wset": 1}}}
    )
    assert "region = 'west'" in message and "no total" in message and "'wset'" in message


def test_separation_by_a_level_and_by_a_number(data):
    step = {"method": "propensity", "model": ["region", "x"]}
    assert "nobody responded in (region = 'east')" in refusal(
        data.assign(r=data.r & (data.region != "east")), adjustment=step
    )
    message = refusal(data.assign(r=(data.x > 0).astype(int)), adjustment=step)
    assert "separation" in message and "'x'" in message


def test_raking_that_cannot_meet_its_margins(data):
    data["sex"] = np.where(data.region == "east", "f", data.sex)
    totals = REGION_TOTALS | {"sex": {"f": 2500, "m": 10000}}
    message = refusal(
        data, adjustment={"method": "rake", "margins": ["region", "sex"], "totals": totals}
    )
    assert "misses its target" in message and "sex = 'f'" in message


def test_a_variable_that_only_respondents_have(data):
    assert "belongs under `outcomes`" in refusal(data.assign(y=data.y.where(data.r == 1)))


def test_problems_come_all_at_once(data):
    data.loc[0, "w"], data.loc[1, "r"], data.loc[2, "psu"] = -1, 7, np.nan
    assert len(refusal(data, design=DESIGN).splitlines()) == 3


def test_a_final_weight_as_the_reference(data):
    step = {"method": "supplied", "weight": "final"}
    assert "cannot give the reference" in refusal(
        data.assign(final=data.w * data.r), sample_adjustment=step
    )


def test_a_stage_after_the_final_response(data):
    assert "has no effect" in refusal(data, adjustment=[CLASSES, CLASSES | {"stage": "screened"}])


@pytest.mark.parametrize("model", [{}, {"model": "y"}])
def test_totals_that_contradict_each_other(data, model):
    step = {
        "method": "calibrate",
        "variables": ["x", "twice", "z"],
        "totals": {"x": 0, "twice": 5000},
    }
    assert "other targets fix it" in refusal(data.assign(twice=2 * data.x), adjustment=step | model)


def test_a_numeric_column_is_not_dropped_silently(data):
    step = {"method": "calibrate", "variables": ["x", "twice"]}
    assert "collinear: 'twice'" in run(data.assign(twice=2 * data.x), adjustment=step).warnings[0]


def test_a_misspelt_term_in_a_table_of_totals(data, tmp_path):
    (tmp_path / "t.csv").write_text(
        "variable,level,total\nSex,f,6000\nsex,m,6000\nregoin,east,12000\n"
    )
    step = {"method": "rake", "margins": ["sex", "region"], "totals": tmp_path / "t.csv"}
    assert "Did you mean 'region'?" in refusal(data, adjustment=step)


def test_the_mean_of_one_respondent_has_no_standard_error(data):
    data["few"] = (data.r == 0) | (data.index == data.r.idxmax())
    keys = {"outcomes": "y", "test": {"by": "few"}, "variance": {"method": "linearization"}}
    row = run(data, **keys).tables["estimates"].iloc[-1]
    assert row.n == 1 and np.isnan(row.se) and "one PSU" in row.note


def test_a_calibration_starts_where_its_function_exists(data):
    """Households of very unequal size put the usual start of 1 / (1 + t) below t = -1."""
    data = data.assign(household=np.where(data.index < 60, data.index // 12, data.index))
    step = {"method": "calibrate", "variables": "sex", "function": "empirical_likelihood"}
    step |= {"cluster": "household", "totals": {"sex": {"f": 9000, "m": 9000}}}
    weights = final_weights(data, step, design={"weight": "w"})
    assert np.allclose(np.bincount(data.sex == "m", weights), 9000)


def test_a_failure_without_finite_weights_quotes_no_figures(data, monkeypatch):
    def diverge(self, weights, targets, scale, start):
        return start, np.full(len(weights), np.nan), False, False

    monkeypatch.setattr(Equations, "newton", diverge)
    message = refusal(data, adjustment={"method": "rake", "margins": "region"})
    assert "no finite weights were found" in message
