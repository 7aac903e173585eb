"""A second phase, against the weighting written out."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from surveys import DESIGN, LINEARIZED, STATUSES, jackknife, refusal, run, said, study_of, table
from surveys import warned as warnings_of

import nrbias_cli

PHASE = {"among": "early == 0", "selected": "chosen == 1", "cells": "region"}
CLASSES = {"method": "weighting_class", "cells": "sex"}
KEYS = {"design": DESIGN | {"second_phase": PHASE}, "adjustment": CLASSES}


@pytest.fixture
def data(data):
    """Two thirds of the respondents came early. Of all the others, half were pursued."""
    rng = np.random.default_rng(1)
    early = (data.r == 1) & (rng.random(len(data)) < 2 / 3)
    left = ~early & (rng.random(len(data)) < 0.5)
    return data.assign(
        early=1 * early,
        chosen=(1 * ~left).where(~early),
        left=left,
        r=data.r.mask(left),
        status=data.status.mask(left, "not pursued"),
    )


def within(weights, kept, cells):
    totals, of_kept = (w.groupby(cells).transform("sum") for w in (weights, weights * kept))
    return weights * kept * totals / of_kept


def handed_over(data, weights):
    return within(weights, ~data.left, [data.early, data.region])


def mean(weights, y):
    return (weights * y).sum() / weights.sum()


def test_the_bias_is_that_of_a_jackknife_that_hands_the_weight_over_again(data):
    def bias(weights):
        known = within(handed_over(data, weights), data.status != "U", np.zeros(len(data)))
        reference = known * (data.status != "I")
        final = within(reference, data.status == "R", data.sex)
        return mean(final, data.y) - mean(reference, data.y)

    found = table(data, response=STATUSES, **KEYS).iloc[0]
    assert_allclose([found.bias, found.se], [bias(data.w), np.sqrt(jackknife(data, bias))])


def test_weighted_rates_use_its_weights_and_counts_leave_the_others_out(data):
    def rate(weights):
        return mean(handed_over(data, weights), data.r == 1)

    weighted, plain = (row for _, row in table(data, "response_rates", **KEYS).iterrows())
    assert_allclose([weighted.rr4, weighted.rr4_se**2], [rate(data.w), jackknife(data, rate)])
    assert plain.rr4 == pytest.approx(data.r.mean())
    counts = [weighted.n, weighted.nonrespondents, weighted.ineligible]
    assert counts == [data.r.count(), (data.r == 0).sum(), 0]
    assert f"Of the {data.r.count()} units in the sample" in said(data, **KEYS)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("respondent_comparison", ["respondents", "nonrespondents"]),
        ("independence", ["n", "chi2"]),
        ("effort", ["response_rate", "estimate"]),
        ("partial_indicators", ["unconditional"]),
        ("sensitivity", ["bias"]),
        ("pattern_mixture", ["estimate"]),
        ("bias", ["n", "n_missing", "bias"]),
    ],
)
def test_analyses_see_the_file_that_has_the_subsample_alone(data, name, columns):
    keys = KEYS | {
        "effort": {"column": "age"},
        "representativity": {"model": ["x", "sex"]},
        "sensitivity": {"proxies": "z"},
        "variance": LINEARIZED,
    }
    alone = data.assign(w=handed_over(data, data.w))[~data.left]
    found = table(data.assign(y=data.y.mask(data.left)), name, **keys)
    assert_allclose(found[columns], table(alone, name, **keys | {"design": DESIGN})[columns])


def test_a_census_keeps_the_variance_of_the_subsample(data):
    """Everyone who was pursued responded, which is Hansen and Hurwitz's design."""
    data = data.assign(r=data.r * 0 + 1, f=1)
    design = {"fpc": "f", "second_phase": PHASE}
    keys = {"design": design, "outcomes": "y", "test": {"statistic": "total"}}
    expected = 0.0
    for _, cell in data[data.early == 0].groupby("region"):
        y = cell.y[~cell.left]
        expected += len(cell) ** 2 * (1 - len(y) / len(cell)) * y.var(ddof=0) / len(y)
    for name in ("estimates", "nonresponse_variance"):
        assert table(data, name, "unadjusted", **keys).se[0] ** 2 == pytest.approx(expected)


def test_a_census_s_standard_errors_match_the_spread_over_repeated_fieldwork():
    rng, rows, found = np.random.default_rng(2), 800, []
    y = rng.normal(size=rows)
    keys = {"design": {"fpc": "f", "second_phase": PHASE}, "test": {"variables": "y"}}
    for _ in range(150):
        early, chosen, late = rng.random((3, rows)) < [[0.4], [0.3], [0.5]]
        columns = {"early": 1 * early, "chosen": 1 * chosen, "r": 1 * (early | chosen & late)}
        tables = run(pd.DataFrame({**columns, "y": y, "f": 1, "region": "all"}), **keys).tables
        bias, rate = tables["bias"].iloc[0], tables["response_rates"].iloc[0]
        found.append([[bias.estimate, bias.bias, rate.rr4], [bias.estimate_se, bias.se]])
    estimates, errors = (np.array(part) for part in zip(*found, strict=True))
    # The spread of 150 draws has a relative error of 6%.
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0)[:2], rtol=0.15)
    assert rate.rr4_se > 0


@pytest.mark.parametrize("as_factors", [False, True])
def test_supplied_replicates_are_those_of_the_first_phase(data, as_factors):
    for number, ((stratum, psu), _) in enumerate(data.groupby(["stratum", "psu"]), 1):
        factors = np.where(data.stratum == stratum, 2.0 * (data.psu != psu), 1.0)
        data[f"rep{number}"] = factors * (1 if as_factors else data.w)
    replicates = {"prefix": "rep", "type": "jkn", "factors": as_factors}
    supplied = table(data, **KEYS | {"design": KEYS["design"] | {"replicates": replicates}})
    assert_allclose(supplied.se, table(data, **KEYS).se)


@pytest.mark.parametrize("variance", [{"method": "brr", "rho": 0.9999}, LINEARIZED])
def test_a_parent_s_second_phase_reaches_its_members(data, tmp_path, variance):
    """With one member for each respondent, the members' estimate is the parent's."""
    data = data.assign(id=data.index, N=4)
    data.to_csv(tmp_path / "above.csv", index=False)
    above = KEYS | {"data": "above.csv", "response": "r", "outcomes": "y", "variance": variance}
    above["design"] = above["design"] | {"fpc": "N"}
    (tmp_path / "above.yaml").write_text(yaml.safe_dump(above))
    design = {"parent": {"spec": str(tmp_path / "above.yaml"), "by": "id"}}
    tables = nrbias_cli.run({"design": design, "outcomes": "y"}, data[data.r == 1]).tables
    assert tables["estimates"].se[0] == pytest.approx(tables["parent_estimates"].se[1])


def test_rows_that_left_have_no_weight_in_any_scheme(data):
    study = study_of(data, **KEYS)
    assert_allclose(study.reference.row_weights(), handed_over(data, data.w))
    assert_allclose(study.survey.sample_weight, study.reference.row_weights())
    assert not study.schemes["adjusted"].row_weights()[data.left].any()


def test_a_rare_trait_raises_no_false_flags():
    rng, rows, flags = np.random.default_rng(3), 2000, []
    names = [f"trait{k}" for k in range(20)]
    keys = {"design": {"second_phase": PHASE}, "test": {"variables": names, "correction": "none"}}
    for _ in range(15):
        early, chosen, late = rng.random((3, rows)) < [[0.6], [0.15], [0.5]]
        columns = {"early": 1 * early, "chosen": 1 * chosen, "r": 1 * (early | chosen & late)}
        traits = {name: 1 * (rng.random(rows) < 0.01) for name in names}
        flags += [
            *run(pd.DataFrame(columns | traits | {"region": "all"}), **keys).tables["bias"].flagged
        ]
    assert np.mean(flags) < 0.08


def test_mistakes_are_refused_or_warned_of(data):
    nobody = data.assign(chosen=data.chosen.mask(data.region == "west", 0))
    assert "no rows of the subsample to take the weight" in refusal(nobody, **KEYS)
    assert "needs a cell" in refusal(data.assign(region=data.region.mask(data.left)), **KEYS)
    assert "Add `response`" in refusal(data, response=None, design=KEYS["design"])
    assert "that it did not select" in warnings_of(data.assign(r=data.r.fillna(1)), **KEYS)
    assert "has no effect" in warnings_of(data.assign(r=data.r.fillna(0), chosen=1), **KEYS)
    assert "counts as false" in warnings_of(data.assign(chosen=data.chosen.mask(data.left)), **KEYS)


def test_naming_the_final_nonrespondents_as_the_phases_frame_is_warned_of(data):
    design = DESIGN | {"second_phase": PHASE | {"among": "coalesce(r, 0) == 0"}}
    assert "none of the rows that it selected responded" in warnings_of(data, design=design)
