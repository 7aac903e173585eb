import pytest
from surveys import LINEARIZED, run


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
def test_a_model_that_adds_nothing_to_its_cells_has_no_tests(data, variance):
    step = {"method": "propensity", "model": "region", "refine_cells": "region"}
    tables = run(data, adjustment=step, variance=variance).tables
    for name in ("response_model", "response_coefficients"):
        assert tables[name].p_value.isna().all()
        assert tables[name].note.str.contains("variance").all()
