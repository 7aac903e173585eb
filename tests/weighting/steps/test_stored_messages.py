"""What is left of a step's messages in a file that is shared under `min_count`."""

import pytest
from surveys import LINEARIZED, REGION_TOTALS, run

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.messages import Privacy, worded

CLASSES = {"method": "weighting_class", "cells": "region"}
RAKE = {"method": "rake", "margins": "region"}


@pytest.mark.parametrize(
    ("steps", "stored"),
    [
        (
            [CLASSES, {"method": "trim", "max_weight": 15}],
            "the cap 15.00 is below the mean weight ..., so",
        ),
        ([CLASSES, {"method": "trim", "max_percentile": 2}], "the cap ... is below"),
        (
            RAKE | {"totals": REGION_TOTALS, "trim": {"max_weight": 20}},
            "the target 5,000.00 of region = '...' is out of reach",
        ),
        (RAKE | {"trim": {"max_weight": 20}}, "the target ... of region = '...' is out of reach"),
        (CLASSES | {"max_factor": 1.01}, "even a single cell has the factor ...."),
    ],
)
def test_an_error_keeps_the_spec_s_figures_and_no_others(data, steps, stored):
    with pytest.raises(NrbiasError) as error:
        run(data, adjustment=steps, variance=LINEARIZED)
    assert stored in worded(error.value.problems[0].message, Privacy())


def test_merged_cells_whose_names_are_hidden_are_named_once(data):
    data["name"] = [f"Person {k}" for k in data.index]
    step = CLASSES | {"cells": "name", "min_respondents": 30}
    warnings = " ".join(run(data, adjustment=step, variance=LINEARIZED).record["warnings"])
    assert "30 respondents, merged (name = '...' + others) and others." in warnings


def test_a_tree_s_rule_is_in_its_table_but_not_in_a_stored_error(data):
    data.loc[data.x > 1, "r"] = 0
    data.loc[data.query("x > 1 and stratum == 2 and psu == 1").index[:1], "r"] = 1
    step = {"method": "tree", "variables": "x", "min_respondents": 1}
    assert "x > " in run(data, adjustment=step, variance=LINEARIZED).tables["cells"].cell.iloc[-1]
    with pytest.raises(NrbiasError, match="x > ") as error:
        run(data, adjustment=step)
    assert "x > " not in worded(error.value.problems[0].message, Privacy(shows_figures=True))
