"""Totals from another survey, and a reference survey, against finite differences and by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from surveys import DESIGN, LINEARIZED, REGION_TOTALS, between_psus, make_survey, spec_of

import nrbias_cli

OTHER_DESIGN = {"strata": "stratum", "psu": "psu"}
RAKE = {"method": "rake", "margins": ["region", "sex"]}
CELLS = {"method": "poststratify", "cells": ["region", "age"]}


@pytest.fixture
def other():
    return make_survey(7, rows=400, strata=2, psus=3).assign(w=lambda d: 1.5 * d.w)


@pytest.fixture
def job(data, other, tmp_path):
    """Runs a spec in which OTHER stands for the other survey, as totals or as the reference."""

    def run(steps, frame=other, design=OTHER_DESIGN, is_reference=False, ours=data, **keys):
        frame.to_csv(tmp_path / "other.csv", index=False)
        source = {"weight": "w", "design": design}
        totals = source | {"population": tmp_path / "other.csv"}
        steps = [
            step | {"totals": totals} if step.get("totals") == "OTHER" else step for step in steps
        ]
        if is_reference:
            keys = {"reference": source | {"path": tmp_path / "other.csv"}, "response": None} | keys
        keys = {"test": {"variables": "y", "statistic": ["mean", "total"]}, "outcomes": "z"} | keys
        return nrbias_cli.run(spec_of(adjustment=steps, **keys), ours)

    return run


def adjusted(result, table):
    return result.tables[table].query("scheme == 'adjusted'")


def figures(result):
    return np.array([*adjusted(result, "bias").bias, *adjusted(result, "estimates").estimate])


def variances(result):
    both = pd.concat([adjusted(result, "bias"), adjusted(result, "estimates")])
    return both.se.to_numpy() ** 2, both.get("other_survey_share")


FROM_OTHER = {"totals": "OTHER"}
SCHEMES = {
    "rake": ([RAKE | FROM_OTHER], False),
    "to a size": ([RAKE | FROM_OTHER | {"population_size": 9000}], False),
    "merged cells": ([CELLS | FROM_OTHER | {"min_respondents": 30}], False),
    "twice": ([CELLS | FROM_OTHER, RAKE | FROM_OTHER | {"except": "x > 1.5"}], False),
    "amounts": ([{"method": "calibrate", "variables": ["x", "z:sex", "own"]} | FROM_OTHER], False),
    "partly known": (
        [RAKE | FROM_OTHER | {"margins": ["sex", "found"], "missing": "ignore"}],
        False,
    ),
    "reference: classes": ([{"method": "weighting_class", "cells": "region"}], True),
    "reference: rake": ([RAKE], True),
    "reference: some totals": ([RAKE | {"totals": REGION_TOTALS}], True),
    "reference: amounts": (
        [{"method": "calibrate", "variables": "x", "population_size": 900}],
        True,
    ),
    "reference: propensity": ([{"method": "propensity", "model": ["x", "sex"]}, RAKE], True),
    "reference: floor": ([{"method": "propensity", "model": "x", "min_propensity": 0.045}], True),
    "reference: classes of p": ([{"method": "propensity", "model": "x", "classes": 3}], True),
}


@pytest.mark.parametrize(("steps", "is_reference"), SCHEMES.values(), ids=SCHEMES)
def test_the_other_survey_adds_the_variance_of_its_derivatives(
    job, data, other, steps, is_reference
):
    keys = {"is_reference": is_reference, "variance": LINEARIZED}
    keys["ours"] = data.assign(own=data.age, w=1.0 if is_reference else data.w)
    whole, share = variances(job(steps, **keys))
    assert_allclose(whole * (1 - share), variances(job(steps, design="none", **keys))[0], rtol=1e-6)
    scores = []
    for _, psu in other.groupby(["stratum", "psu"]):
        inside = other.index.isin(psu.index)
        up, down = (
            figures(job(steps, other.assign(w=other.w * (1 + h * inside)), "none", **keys))
            for h in (1e-5, -1e-5)
        )
        scores.append((up - down) / 2e-5)
    psus = other.drop_duplicates(["stratum", "psu"]).sort_values(["stratum", "psu"])
    expected = [between_psus(psus, column) for column in np.transpose(scores)]
    assert_allclose(whole * share, expected, rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in SCHEMES if name.startswith("reference")])
def test_the_data_s_own_variance_is_the_same_by_replication(job, name):
    linear, fay = (
        variances(job(SCHEMES[name][0], is_reference=True, variance=variance))[0]
        for variance in (LINEARIZED, {"method": "brr", "rho": 0.9999})
    )
    assert_allclose(linear, fay, rtol=1e-3)


def test_a_margin_has_the_other_survey_s_variance_whatever_its_method(job, other):
    for r, (_, psu) in enumerate(other.groupby(["stratum", "psu"]), 1):
        factor = np.where(other.stratum == psu.stratum.iloc[0], 1.5, 1) * ~other.index.isin(
            psu.index
        )
        other[f"rw{r}"] = other.w * factor
    keys = {"test": {"variables": "sex", "statistic": "total"}, "outcomes": "sex"}
    for design in (OTHER_DESIGN, {"replicates": {"prefix": "rw", "type": "jkn"}}):
        result = job([RAKE | FROM_OTHER], other, design, **keys)
        rows = adjusted(result, "estimates").iloc[0]
        expected = between_psus(other, other.w * (other.sex == "f"))
        assert_allclose([rows.se**2, rows.df, rows.other_survey_share], [expected, 4, 1])
        assert set(adjusted(result, "bias").verdict) == {"fixed"}


def test_many_independent_rows_take_the_path_that_holds_less(job, monkeypatch):
    usual = variances(job([RAKE | FROM_OTHER], design={}))[0]
    monkeypatch.setattr("nrbias_cli.inference.variance.other_survey.WORKING_ENTRIES", 10)
    assert_allclose(variances(job([RAKE | FROM_OTHER], design={}))[0], usual)


def test_degrees_of_freedom_follow_satterthwaite(job):
    rows = adjusted(job([RAKE | FROM_OTHER]), "bias")
    share = rows.other_survey_share
    assert_allclose(rows.df, 1 / (share**2 / 4 + (1 - share) ** 2 / 10))
    assert set(adjusted(job([RAKE | FROM_OTHER], variance={"df": 7}), "bias").df) == {7}


def test_weights_without_a_design_are_warned_of(job):
    assert "sampling error" in job([RAKE | FROM_OTHER], design=None).warnings[0]
    assert not job([RAKE | FROM_OTHER], design="none").warnings
    with pytest.raises(nrbias_cli.NrbiasError, match=r"totals\.design\.strata.*only one PSU"):
        job([RAKE | FROM_OTHER], design={"strata": "stratum", "psu": "stratum"})


def test_the_pseudo_likelihood_by_hand(job, data, other):
    x_sample, x_other = (
        np.column_stack([np.ones(len(d)), d.x, d.sex == "m"]) for d in (data, other)
    )
    b = optimize.fsolve(
        lambda b: x_sample.sum(axis=0) - (other.w * special.expit(x_other @ b)) @ x_other,
        np.zeros(3),
    )
    step = {"method": "propensity", "model": ["x", "sex"]}
    result = job([step], is_reference=True, ours=data.assign(w=1), output={"weights": "final"})
    assert_allclose(result.tables["weights"].adjusted, 1 / special.expit(x_sample @ b))
    assert_allclose(result.tables["response_coefficients"].estimate, b, atol=1e-8)
    assert "response_rates" not in result.tables


def test_a_domain_s_bias_is_the_difference_of_two_independent_estimates(job, data, other):
    keys = {"test": {"variables": ["y", "kind"], "by": "sex", "statistic": ["mean", "median"]}}
    rows = job([RAKE], is_reference=True, **keys).tables["bias"].query("scheme == 'unadjusted'")
    sample, reference = (
        nrbias_cli.run(
            {"design": DESIGN, "outcomes": ["y", "kind"], "test": keys["test"] | {"variables": []}}
            | {"variance": variance},
            frame,
        ).tables["estimates"]
        for frame, variance in ((data, {}), (other, LINEARIZED))
    )
    assert_allclose(rows.bias, sample.estimate - reference.estimate)
    assert_allclose(rows[["reference_se", "estimate_se"]].T, [reference.se, sample.se])
    means = (rows.statistic == "mean").to_numpy()
    assert_allclose(rows.se[means], np.hypot(sample.se, reference.se)[means])
    assert list(rows.n) == list(reference.n) and (rows.p_guarded >= rows.p_value).all()


@pytest.mark.parametrize("steps", [[RAKE], [RAKE | FROM_OTHER]])
def test_hold_out_against_a_reference(job, steps):
    held = job(steps, is_reference=True, test={"hold_out": True, "variables": "sex"})
    assert set(adjusted(held, "bias").verdict) == {"fixed"}
    alone = job([RAKE | {"margins": "region"}], is_reference=True, test={"variables": "sex"})
    rows = held.tables["hold_out"].query("variable == 'sex'")
    assert_allclose(rows[["bias", "se", "df"]], adjusted(alone, "bias")[["bias", "se", "df"]])


def test_a_tree_scales_its_leaves_to_the_reference(job, data, other):
    step = {"method": "tree", "variables": ["x", "sex"], "max_depth": 1}
    result = job([step], is_reference=True, ours=data[(data.sex == "f") | (data.index % 4 == 0)])
    cells = result.tables["cells"]
    assert list(cells.cell) == ["sex in [m]", "sex in [f]"]
    expected = job(
        [{"method": "weighting_class", "cells": "sex"}],
        is_reference=True,
        ours=data[(data.sex == "f") | (data.index % 4 == 0)],
    )
    assert_allclose(variances(result)[0], variances(expected)[0])


def test_what_only_one_file_has_is_refused_by_name(job, data, other):
    for frame, says in (
        (other.drop(columns="y"), "'y' is in the DataFrame, but not in the reference"),
        (other[other.region != "east"], "'east' only in the DataFrame"),
        (other.assign(sex=other.sex.mask(other.index < 9, "x")), "'x' only in other.csv"),
    ):
        with pytest.raises(nrbias_cli.NrbiasError, match=says):
            job([RAKE], frame, is_reference=True)
    with pytest.raises(nrbias_cli.NrbiasError, match="no nonrespondents"):
        job([RAKE], is_reference=True, response="r")
    with pytest.raises(nrbias_cli.NrbiasError, match="size of the population"):
        job([{"method": "propensity", "model": "x"}], other.assign(w=1), is_reference=True)


@pytest.mark.parametrize(
    "second",
    [{"design": {"strata": ["stratum"], "psu": ["psu"]}}, {}, {"missing": [-9]}],
    ids=["spelt otherwise", "left out", "with missing codes"],
)
def test_a_survey_that_is_named_twice_is_counted_once(job, tmp_path, second):
    source = {"population": tmp_path / "other.csv", "weight": "w"}
    first = {"sample_adjustment": RAKE | {"totals": source | {"design": OTHER_DESIGN}}}
    twice = job([RAKE | {"totals": source | second}], **first)
    assert_allclose(variances(twice)[0], variances(job([RAKE | FROM_OTHER], **first))[0])
    assert not twice.warnings
    as_reference = job([RAKE | {"totals": source | second}], is_reference=True)
    assert_allclose(variances(as_reference)[0], variances(job([RAKE], is_reference=True))[0])


def test_two_designs_of_one_survey_are_refused(job, tmp_path):
    totals = {"population": tmp_path / "other.csv", "weight": "w", "design": {}}
    with pytest.raises(nrbias_cli.NrbiasError, match="same survey with another `design`"):
        job([RAKE | {"totals": totals}], is_reference=True)


def test_two_codes_must_be_the_same_two(job, data, other):
    keys = {"is_reference": True, "test": {"variables": "r"}}
    with pytest.raises(nrbias_cli.NrbiasError, match="is 0 or 1 in the DataFrame, but has 2"):
        job([RAKE], other.assign(r=other.r + 1), **keys)
    assert adjusted(
        job([RAKE], other.assign(r=other.r + 1), numeric="r", **keys), "bias"
    ).flagged.all()


def test_what_makes_a_reference_doubtful_is_warned_of(job, other):
    frame = other.assign(y=other.y.where(other.x > 0), w=other.w / other.w.mean())
    said = " ".join(job([RAKE], frame, is_reference=True).warnings)
    assert "of the reference's, so a difference" in said and "about its number of rows" in said


def test_totals_that_leave_no_gap_take_no_flag_away(job, tmp_path):
    totals = {"population": tmp_path / "other.csv", "weight": "w", "design": "none"}
    rows = adjusted(
        job([RAKE | {"totals": totals}], sample_adjustment=RAKE | {"totals": totals}), "bias"
    )
    assert rows.flagged.all() and (rows.p_rest <= rows.p_guarded * 1.0001).all()


def test_no_joint_test_changes_its_df_with_the_names_of_levels(job, data, other):
    steps = [{"method": "propensity", "model": ["region", "kind"]}]
    model = {"outcome": "y", "terms": ["x", "region", "kind", "region:kind"]}
    keys = {"test": {"variables": ["y", "kind"]}, "regressions": {"m": model}}
    first, second = (
        job(steps, other.replace(names), is_reference=True, ours=data.replace(names), **keys).tables
        for names in ({}, {"east": "south-east", "a": "z"})
    )
    # Beside their crossing, the two main effects are tested at each other's baseline.
    for tables in (first, second):
        tests = tables["regression_tests"]
        tables["regression_tests"] = tests[~tests.test.isin(["region", "kind"])]
    for name in ("response_model", "regression_tests", "joint"):
        assert first[name].df2.nunique() > 1
        assert_allclose(first[name].df2, second[name].df2, rtol=1e-6)


def test_a_joint_test_of_one_coefficient_has_its_df(job):
    tables = job([{"method": "propensity", "model": ["x", "sex"]}], is_reference=True).tables
    assert_allclose(tables["response_model"].df2, tables["response_coefficients"].df[1:])


def test_a_difference_without_variance_has_the_design_s_df_and_no_share(job, tmp_path):
    totals = {"population": tmp_path / "other.csv", "weight": "w", "design": OTHER_DESIGN}
    schemes = {"cells": {"method": "poststratify", "cells": "sex", "totals": totals}}
    rows = job([RAKE | FROM_OTHER], schemes=schemes, outcomes="sex").tables["comparisons"]
    rows = rows.query("'unadjusted' not in baseline")
    assert set(rows.se) == {0}
    assert set(rows.df) == {10}
    assert rows.other_survey_share.isna().all()


def test_a_bias_without_variance_has_the_design_s_df_and_no_share(job):
    rows = adjusted(job([RAKE], is_reference=True, test={"variables": "region"}), "bias")
    assert set(rows.df) == {10}
    assert rows.other_survey_share.isna().all()
