"""Rows under `except` that lack the step's variables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surveys import LINEARIZED, REGION_TOTALS, final_weights, make_survey, refusal, run

FULL = make_survey().assign(big=lambda d: ((d.index % 7 == 0) & (d.r == 1)).astype(int))
FULL["final"] = FULL.w * FULL.r * np.where(FULL.region == "west", 2, 1.5)
BLANK = FULL.assign(region=FULL.region.mask(FULL.big == 1), x=FULL.x.mask(FULL.big == 1))
OWN_LEVEL = BLANK.fillna({"region": "zone", "x": 0})
EXCEPT = {"except": "big == 1"}
CLASSES = {"method": "weighting_class", "cells": ["region"]}
RAKE = {"method": "rake", "margins": ["region", "sex"]}
BY_SEX = {"method": "weighting_class", "cells": ["sex"]}
TO_TOTALS = {"method": "rake", "margins": ["sex"], "totals": {"sex": {"f": 6000, "m": 6500}}}
SCHEMES = {
    "classes": [CLASSES],
    "unweighted": [CLASSES | {"weighted": False}],
    "merged": [CLASSES | {"cells": ["region", "sex"], "min_respondents": 55}],
    "poststratify": [CLASSES | {"method": "poststratify"}],
    "rake": [RAKE],
    "trimmed": [RAKE | {"trim": {"max_weight": 48}}],
    "calibrate": [{"method": "calibrate", "variables": ["region", "x"]}],
    "model": [{"method": "calibrate", "variables": ["z"], "model": ["x"]}],
    "second classes": [BY_SEX, CLASSES],
    "second rake": [BY_SEX, RAKE],
    "before totals": [CLASSES, TO_TOTALS],
    "after totals": [TO_TOTALS, RAKE],
    "propensity": [{"method": "propensity", "model": ["region", "x"]}],
    "propensity classes": [{"method": "propensity", "model": ["region", "x"], "classes": 3}],
    "refined": [{"method": "propensity", "model": ["x"], "refine_cells": ["region"]}],
    "tree": [{"method": "tree", "variables": ["region", "x"]}],
    "supplied": [{"method": "supplied", "weight": "final", "calibrated_to": ["region", "x"]}],
}


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}], ids=str)
@pytest.mark.parametrize("name", SCHEMES)
def test_blanks_give_the_figures_of_a_level_of_their_own(name, variance):
    keys = {"adjustment": [step | EXCEPT for step in SCHEMES[name]], "variance": variance}
    blank, filled = (run(data, **keys).tables["bias"] for data in (BLANK, OWN_LEVEL))
    columns = ["estimate", "bias", "se", "p_value"]
    assert_allclose(blank[columns], filled[columns], rtol=1e-6)


@pytest.mark.parametrize("name", ["classes", "poststratify", "rake", "before totals"])
def test_the_guard_and_the_hold_out_tests_take_blanks_as_such_a_level(name):
    test = {"variables": ["y", "x2"], "hold_out": True}
    keys = {"adjustment": [step | EXCEPT for step in SCHEMES[name]], "derive": {"x2": "z > 1"}}
    blank, filled = (run(data, **keys, test=test).tables for data in (BLANK, OWN_LEVEL))
    figures = [tables["bias"].select_dtypes("number").astype(float) for tables in (blank, filled)]
    assert_allclose(*figures, rtol=1e-5, atol=1e-9)
    assert blank["hold_out"].query("variable == 'region'").p_value.notna().sum() == 3


def test_the_others_get_the_inverse_response_rate_of_their_cell():
    rest = FULL[FULL.big == 0]
    rates = (rest.w * rest.r).groupby(rest.region).sum() / rest.w.groupby(rest.region).sum()
    expected = FULL.w * FULL.r / BLANK.region.map(rates).fillna(1)
    assert_allclose(final_weights(BLANK, CLASSES | EXCEPT), expected)


def test_an_excepted_blank_is_no_respondent_of_the_first_cell():
    data = BLANK.assign(r=BLANK.r.mask(BLANK.region == "east", 0))
    assert "but no respondents" in refusal(data, adjustment=CLASSES | EXCEPT)


@pytest.mark.parametrize("step", [RAKE, CLASSES | {"method": "poststratify"}], ids=str)
def test_blanks_are_refused_where_they_change_the_targets(step):
    for keys in ({"totals": REGION_TOTALS}, {"population_size": 12500}):
        assert "taken off the step's targets" in refusal(BLANK, adjustment=step | EXCEPT | keys)
    assert "an earlier step changed" in refusal(BLANK, adjustment=[BY_SEX, step | EXCEPT])


def test_a_nonrespondent_needs_its_cell():
    data = BLANK.assign(r=BLANK.r.mask(BLANK.index == BLANK.big.idxmax(), 0))
    assert "nonrespondents under `except`" in refusal(data, adjustment=CLASSES | EXCEPT)
