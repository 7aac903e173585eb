"""The outcomes' bias, against regressions that are written out here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import (
    LINEARIZED,
    REGION_TOTALS,
    jackknife,
    make_survey,
    refusal,
    run,
    said,
    spec_of,
    table,
)

import nrbias_cli

CLASSES = {"method": "weighting_class", "cells": ["region"]}
JOB = {"adjustment": CLASSES, "test": {"variables": ["x", "sex"]}, "outcomes": ["y"]}


@pytest.fixture
def data():
    data = make_survey(rows=900)
    return data.assign(y=data.y.where(data.r == 1), kind=data.kind.where(data.r == 1))


def final(data, weights):
    by_region = weights.groupby(data.region).transform("sum")
    return weights * data.r * by_region / (weights * data.r).groupby(data.region).transform("sum")


def columns(data):
    return pd.get_dummies(data[["x", "sex", "region"]], drop_first=True).assign(one=1).astype(float)


def slopes(data, weights, y):
    x, root = columns(data).to_numpy(), np.sqrt(final(data, weights) * y.notna()).to_numpy()
    return np.linalg.lstsq(x * root[:, None], y.fillna(0) * root, rcond=None)[0]


def predictors_bias(data, weights, rows=1):
    x = columns(data)
    return np.average(x, 0, final(data, weights) * rows) - np.average(x, 0, weights * rows)


def row(data, name="outcome_bias", **keys):
    return table(data, name, **JOB | keys).iloc[0]


def test_the_corrected_estimate_is_the_regression_estimator(data):
    expected = np.average(columns(data), 0, data.w) @ slopes(data, data.w, data.y)
    assert row(data).corrected == pytest.approx(expected)


def test_the_estimate_is_the_outcomes_own(data):
    ours, own = row(data), row(data, "estimates")
    assert_allclose([ours.estimate, ours.estimate_se], [own.estimate, own.se])


def test_r_squared_is_the_weighted_fits(data):
    weights, y = final(data, data.w), data.y.fillna(0)
    residuals = y - columns(data) @ slopes(data, data.w, data.y)
    spread = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    assert row(data).r_squared == pytest.approx(1 - np.average(residuals**2, 0, weights) / spread)


@pytest.mark.parametrize("domain", ["", "f"])
def test_the_variance_adds_that_of_the_slopes(data, domain):
    rows = (data.sex == domain) if domain else 1
    b, d = slopes(data, data.w, data.y), predictors_bias(data, data.w, rows)
    of_predictors = jackknife(data, lambda w: predictors_bias(data, w, rows) @ b)
    of_slopes = jackknife(data, lambda w: d @ slopes(data, w, data.y))
    found = table(data, "outcome_bias", **JOB | {"test": JOB["test"] | {"by": "sex"}})
    ours = found[found.domain.fillna("") == domain].iloc[0]
    assert ours.bias == pytest.approx(d @ b)
    # The slopes' part is linearized, where the jackknife here fits them again.
    assert ours.se**2 - of_predictors == pytest.approx(of_slopes, rel=0.05)


@pytest.mark.parametrize(
    "variance", [LINEARIZED, {"method": "brr"}, {"method": "paired_jackknife"}], ids=str
)
def test_variance_methods_agree(data, variance):
    assert row(data, variance=variance).se == pytest.approx(row(data).se, rel=0.05)


def test_respondents_who_lack_the_outcome_are_left_out_of_the_fit_alone(data):
    data["y"] = data.y.where(data.z < 1)
    expected = predictors_bias(data, data.w) @ slopes(data, data.w, data.y)
    assert row(data).bias == pytest.approx(expected)


def test_a_total_that_leaves_out_respondents_is_not_judged(data):
    data["y"] = data.y.where(data.z < 1)
    assert row(data, test=JOB["test"] | {"statistic": "total"}).verdict == "untested"


def test_the_contributions_add_up_to_the_bias_net_of_the_gap(data):
    rake = {"method": "rake", "margins": "region", "totals": REGION_TOTALS}
    data["y"] += 3 * (data.region == "east")
    ours, parts = (
        table(data, n, **JOB | {"adjustment": rake}) for n in ("outcome_bias", "outcome_predictors")
    )
    assert parts.contribution.sum() == pytest.approx(ours.bias[0] - ours.totals_gap[0])
    assert ours.corrected[0] == pytest.approx(ours.estimate[0] - parts.contribution.sum())
    assert ours.main_predictor[0] == "x"


def test_the_tolerance_is_in_the_outcomes_standard_deviations(data):
    weights, y = final(data, data.w), data.y.fillna(0)
    sd = np.sqrt(np.cov(y, aweights=weights, ddof=0))
    assert row(data).tolerance == pytest.approx(0.05 * sd)
    assert row(data, test=JOB["test"] | {"tolerance": {"y": 0.7}}).tolerance == 0.7


def test_the_shares_of_a_category_have_biases_that_cancel(data):
    assert table(data, "outcome_bias", **JOB | {"outcomes": "kind"}).bias.sum() == pytest.approx(0)


def test_a_group_without_respondents_is_predicted_alike_under_any_name(data):
    refusing = (data.r == 0) & (data.z > 1)
    renamed = [data.assign(sex=data.sex.mask(refusing, name), y=data.y + 1000) for name in "az"]
    first, last = (row(one).bias for one in renamed)
    assert first == pytest.approx(last)
    assert first == pytest.approx(row(data).bias, abs=0.03)


def test_a_column_that_nonrespondents_mostly_lack_is_no_default_predictor(data):
    steps = [CLASSES | {"stage": "screened"}, {"method": "weighting_class", "cells": "found"}]
    found = table(data, "outcome_predictors", **JOB | {"adjustment": steps})
    assert list(found.predictor) == ["x", "sex", "region"]


def test_predictors_that_the_weighting_meets_leave_nothing_to_see(data):
    assert row(data, outcome_bias={"predictors": "region"}).verdict == "fixed"


def test_plausible_values_average_their_biases_and_add_variance(data):
    data["y2"] = data.y + np.random.default_rng(1).normal(0, 3, len(data))
    single = table(data, "outcome_bias", **JOB | {"outcomes": ["y", "y2"]})
    both = row(data, outcomes="score", plausible_values={"score": ["y", "y2"]})
    assert both.bias == pytest.approx(single.bias.mean())
    assert both.se > single.se.min()


def test_a_reference_survey_gives_the_predictors_means(data, tmp_path):
    data[["x", "sex", "region", "w"]].to_csv(tmp_path / "other.csv")
    reference = {"path": str(tmp_path / "other.csv"), "weight": "w"}
    panel = data[data.r == 1]
    step = {"method": "poststratify", "cells": "region"}
    found = row(panel, response=None, reference=reference, adjustment=step)
    assert found.corrected == pytest.approx(row(data).corrected)


def test_a_filter_that_the_frame_knows_gives_the_bias_among_those_asked(data):
    data["y"] = data.y.where(data.age > 2)
    expected = predictors_bias(data, data.w, data.age > 2) @ slopes(data, data.w, data.y)
    assert row(data, asked={"y": "age > 2"}).bias == pytest.approx(expected)


def test_a_filter_that_only_respondents_have_gives_no_verdict(data):
    data["y"] = data.y.where(data.kind == "a")
    found = row(data, asked={"y": "kind == 'a'"})
    assert found.verdict == "untested"
    assert "only some were asked" in found.note


def test_too_many_predictors_give_a_note_and_no_warning(data):
    result = run(data, **JOB, categorical="household", outcome_bias={"predictors": "household"})
    assert set(result.tables["outcome_bias"].verdict) == {"untested"}
    assert not [warning for warning in result.warnings if "predictor" in warning]


def test_it_can_be_turned_off(data):
    assert "outcome_bias" not in run(data, **JOB, outcome_bias=False).tables


def test_a_predictor_must_be_known_for_nonrespondents(data):
    message = refusal(data, **JOB, outcome_bias={"predictors": "kind"})
    assert "no nonrespondent has a value of 'kind'" in message


def test_the_summary_names_the_predictor_and_the_part_that_is_unknown(data):
    text = said(data, **JOB)
    assert "The largest part of that comes from x." in text
    assert "the bias in the rest is unknown" in text


def test_a_domain_with_few_nonrespondents_is_withheld(data):
    data["group"] = np.where(data.r == 1, data.sex, "m")
    data.loc[data.index[data.r == 0][0], "group"] = "f"
    keys = {"test": JOB["test"] | {"by": "group"}, "output": {"min_count": 5}}
    found = table(data, "outcome_bias", **JOB | keys)
    assert list(found.bias.isna()) == [False, True, True]


def test_nonrespondents_go_by_the_rule_and_not_by_their_code(data):
    data["y"] = data.y.where(data.age > 2)
    coded = {"not_applicable": {"y": [-1]}}
    spec = spec_of(**JOB, asked={"y": "age > 2"}, data=coded)
    found = nrbias_cli.run(spec, data.assign(y=data.y.fillna(-1))).tables["outcome_bias"].iloc[-1]
    assert found.bias == pytest.approx(row(data, asked={"y": "age > 2"}).bias)


def test_a_filter_that_is_false_for_all_nonrespondents_gives_no_verdict(data):
    data["y"] = data.y.where(data.kind == "a")
    assert row(data, asked={"y": "coalesce(kind == 'a', false)"}).verdict == "untested"


def test_sensitivity_leaves_out_a_question_that_only_some_were_asked(data):
    keys = {"asked": {"y": "age > 2"}, "sensitivity": {"proxies": "x"}}
    result = run(data.assign(y=data.y.where(data.age > 2)), **JOB | keys)
    assert not {"sensitivity", "pattern_mixture"} & result.tables.keys()
    assert "leave out 'y', which only some respondents were asked" in " ".join(result.warnings)
