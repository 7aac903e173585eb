"""Refusals give true figures, and advice that works."""

import re

import pytest
from surveys import final_weights, make_survey, refusal

DATA = make_survey().assign(owner=lambda d: (d.z > 0).astype(int), years=lambda d: 20 + 10 * d.age)


@pytest.mark.parametrize("step", [("rake", "margins"), ("poststratify", "cells")])
def test_one_total_for_a_margin_gets_two_ways_out(step):
    step = {"method": step[0], step[1]: ["owner"], "totals": {"owner": 7440}}
    message = refusal(DATA, adjustment=step, numeric=["owner"])
    assert "{0: ..., 1: ...}" in message and "`calibrate`" in message and "numeric" not in message
    by_level = step | {"totals": {"owner": {0: 4560, 1: 7440}}}
    as_amount = {"method": "calibrate", "variables": ["owner"], "function": "raking"}
    for mended in (by_level, as_amount | {"totals": step["totals"]}):
        assert final_weights(DATA, mended) @ DATA.owner == pytest.approx(7440)


def test_a_column_that_has_missing_as_level_is_not_sent_there():
    data = DATA.assign(region=DATA.region.where((DATA.r == 1) & (DATA.index > 20)))
    step = {"method": "weighting_class", "cells": ["region"]}
    message = refusal(data, adjustment=step, missing_as_level=["region"])
    assert "gives no level" in message and "List it under" not in message


def test_a_miss_is_a_share_of_its_target():
    step = {"method": "calibrate", "function": "raking", "variables": ["sex", "years"]}
    totals = {"sex": {"f": 6000, "m": 6500}, "years": 47.2}
    message = refusal(DATA, adjustment=step | {"totals": totals}).replace(",", "")
    misses = re.findall(r"comes to (\S+) and misses its target (\S+) by (\S+)%", message)
    assert "'years' comes to" in message and misses
    for reached, target, percent in (map(float, miss) for miss in misses):
        assert percent == pytest.approx(100 * abs(reached / target - 1), rel=0.01)
