"""Item response rates and the items' bias, against means that are written out here."""

import numpy as np
import pytest
from surveys import LINEARIZED, jackknife, make_survey, refusal, run, said, warned

JOB = {
    "adjustment": {"method": "weighting_class", "cells": ["region"]},
    "test": {},
    "asked": {"pay": "age > 1"},
    "items": {"variables": ["pay", "y"], "characteristics": ["z", "sex"]},
}


@pytest.fixture
def data():
    data, rng = make_survey(rows=1500), np.random.default_rng(3)
    tells = rng.random(len(data)) < np.where(data.sex == "f", 0.5, 0.85)
    responded = data.r == 1
    return data.assign(
        pay=data.y.where(responded & (data.age > 1) & tells),
        y=data.y.where(responded & (rng.random(len(data)) < 0.95)),
        z=data.z.where(responded),
    )


def final(data, weights):
    by_region = weights.groupby(data.region).transform("sum")
    return weights * data.r * by_region / (weights * data.r).groupby(data.region).transform("sum")


def tables(data, **keys):
    return run(data, **JOB | keys).tables


def test_a_rate_is_the_weighted_share_of_those_asked(data):
    def rate(weights):
        return np.average(data.pay.notna(), weights=final(data, weights) * (data.age > 1))

    found = tables(data)["item_rates"].iloc[0]
    assert found.asked == ((data.age > 1) & (data.r == 1)).sum()
    assert [found.rate, found.se**2] == pytest.approx([rate(data.w), jackknife(data, rate)])
    assert found.total_rate == pytest.approx(found.rate * np.average(data.r, weights=data.w))


@pytest.mark.parametrize("domain", ["", "east"])
def test_a_bias_is_the_answering_less_all_who_were_asked(data, domain):
    def bias(weights):
        asked = final(data, weights) * (data.age > 1) * (data.region == domain if domain else 1)
        z = data.z.fillna(0)
        return np.average(z, weights=asked * data.pay.notna()) - np.average(z, weights=asked)

    found = tables(data, test={"by": "region"})["item_bias"]
    found = found[(found.variable == "z") & (found.domain.fillna("") == domain)].iloc[0]
    assert [found.bias, found.se**2] == pytest.approx([bias(data.w), jackknife(data, bias)])


def test_only_items_below_the_threshold_are_tested(data):
    assert set(tables(data)["item_bias"]["item"]) == {"pay"}
    every = tables(data, items=JOB["items"] | {"threshold": 1})
    assert list(every["item_summary"]["item"]) == ["pay", "y"]


def test_corrections_run_within_an_item(data):
    alone = tables(data)["item_bias"]
    beside = tables(data, items=JOB["items"] | {"threshold": 1})["item_bias"]
    assert list(beside.p_adjusted[: len(alone)]) == pytest.approx(list(alone.p_adjusted))


def test_the_summary_table_sums_up_an_items_rows(data):
    found = tables(data)
    summary, rows = found["item_summary"].iloc[0], found["item_bias"]
    assert summary.median_abs_relative_bias == pytest.approx(rows.relative_bias.abs().median())
    assert (summary.tested, summary.flagged) == (2, 1)


def test_linearization_agrees_with_the_jackknife(data):
    ours, jackknifed = (tables(data, variance=v)["item_bias"].se for v in (LINEARIZED, {}))
    assert list(ours) == pytest.approx(list(jackknifed), rel=0.02)


def test_a_census_keeps_the_variance_of_who_answers(data):
    data = data.assign(w=1.0, everyone=1.0)
    sample, census = (
        tables(data, design={"weight": "w", **fpc})["item_bias"].se
        for fpc in ({}, {"fpc": "everyone"})
    )
    assert list(census) == pytest.approx(list(sample), rel=0.02)


def test_a_small_group_that_never_answers_is_flagged(data):
    data = data[data.r == 1].reset_index()
    data["group"] = (data.index < 8).astype(int)
    data["y"] = data.y.where(data.group == 0)
    items = {"variables": "y", "characteristics": "group", "threshold": 1}
    assert tables(data, items=items)["item_bias"].flagged[0]


def test_items_that_nobody_answered_or_was_asked_have_rows(data):
    items = {"variables": ["blank", "pay"], "characteristics": "z"}
    found = tables(data.assign(blank=np.nan, pay=np.nan), items=items, asked={"pay": "age > 9"})
    assert found["item_rates"].rate[0] == 0
    assert found["item_rates"].note[1] == "no respondent was asked it"
    assert list(found["item_bias"].verdict) == ["untested"]


def test_a_file_of_respondents_has_no_total_rate(data):
    found = tables(data[data.r == 1], response=None, adjustment=[])["item_rates"]
    assert found.total_rate.isna().all()


def test_without_characteristics_the_rates_are_still_given(data):
    assert "not tested" in warned(data, **JOB | {"items": {"variables": "pay"}})


def test_items_are_needed(data):
    assert "there is no item" in refusal(data, **JOB | {"items": {}})


def test_the_console_names_the_item_and_its_bias(data):
    text = said(data, **JOB)
    assert "below 85% for 1 of the 2 items, and bias was found for 1 item" in text
    assert "Among those who answered pay, the share of" in text


def test_an_item_that_few_refused_is_withheld(data):
    data["y"] = data.z.where(data.index != data.index[data.r == 1][0])
    keys = {"items": JOB["items"] | {"threshold": 1}, "output": {"min_count": 5}}
    found = tables(data, **keys)
    withheld = found["item_bias"].bias.isna().groupby(found["item_bias"]["item"])
    assert (withheld.any()["pay"], withheld.all()["y"]) == (False, True)
    assert list(found["item_summary"].tested) == [2, 0]


def test_a_level_that_few_of_the_answering_have_is_withheld(data):
    rare = data.index[data.pay.notna()][:2].union(data.index[data.pay.isna()][:200])
    data["kind"] = data.kind.mask(data.index.isin(rare), "d")
    items = {"variables": "pay", "characteristics": "kind"}
    found = tables(data, items=items, output={"min_count": 5})["item_bias"].set_index("level")
    assert np.isnan(found.estimate["d"])
    assert found.estimate.isna().sum() == 2
