import pytest
from surveys import LINEARIZED, run

RAKE = {"method": "calibrate", "variables": ["region", "sex"], "function": "raking"}
WITHOUT_VARIANCE = {
    "a model that adds nothing": [
        {"method": "propensity", "model": "region", "refine_cells": "region"}
    ],
    "margins that are met already": [RAKE, RAKE | {"model": ["x", "sex"]}],
}


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
@pytest.mark.parametrize("steps", WITHOUT_VARIANCE.values(), ids=WITHOUT_VARIANCE)
def test_rounding_noise_is_not_tested(data, steps, variance):
    tables = run(data, adjustment=steps, variance=variance).tables
    for name in ("response_model", "response_coefficients"):
        rows = tables[name][tables[name].step == len(steps)]
        assert len(rows) and rows.p_value.isna().all()
        assert rows.note.str.contains("variance").all()
