import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from surveys import LINEARIZED, make_survey, run, table

from nrbias_cli.fitting.distributions import f_p_value
from nrbias_cli.fitting.significance import adjust_p_values, t_tests, wald_test


@pytest.mark.parametrize(
    ("correction", "expected"),
    [
        ("holm", [0.04, 0.09, np.nan, 0.09, 0.5]),
        ("bonferroni", [0.04, 0.16, np.nan, 0.12, 1]),
        ("bh", [0.04, 0.16 / 3, np.nan, 0.16 / 3, 0.5]),
        ("none", [0.01, 0.04, np.nan, 0.03, 0.5]),
    ],
)
def test_corrections_pass_over_untested_rows(correction, expected):
    assert_allclose(
        adjust_p_values(np.array([0.01, 0.04, np.nan, 0.03, 0.5]), correction), expected
    )


@pytest.mark.parametrize("df", [1, 2.5, 15, 1000, np.inf])
def test_t_tests_and_intervals_agree_with_scipy(df):
    t = np.array([1e-6, 0.3, -2.0, 9.0, 30.0])
    found = t_tests(2 * t, np.full(5, 2.0), df, 0.1)
    assert_allclose(found.p_value, 2 * stats.t.sf(abs(t), df), rtol=1e-9)
    assert_allclose(found.ci_high, 2 * t + 2 * stats.t.ppf(0.95, df), rtol=1e-8)


@pytest.mark.parametrize("df1", [1, 2.7, 30, 2000])
@pytest.mark.parametrize("df2", [1, 4.2, 87, 5000, 400_000])
def test_f_tails_agree_with_scipy(df1, df2):
    f = np.array([0, 1e-3, 0.2, 0.99, 1.01, 1.2, 4, 40, 900])
    found = [f_p_value(value, df1, df2) for value in f]
    assert_allclose(found, stats.f.sf(f, df1, df2), rtol=1e-8, atol=1e-250)


def test_adjusted_wald_and_satterthwaite_by_hand():
    rng = np.random.default_rng(1)
    root, b = rng.normal(size=(3, 40)), np.array([9.0, -4.0, 12.0])
    v = root @ root.T
    chi2, sd = b @ np.linalg.solve(v, b), np.sqrt(np.diag(v))
    df1 = 9 / np.sum((v / np.outer(sd, sd)) ** 2)
    found = wald_test(b, root, 20)
    assert_allclose(found[:5], [chi2, 3, 18, 18 * chi2 / 60, stats.f.sf(18 * chi2 / 60, 3, 18)])
    assert_allclose(found.p_satterthwaite, stats.f.sf(np.mean((b / sd) ** 2), df1, 20))


def test_shares_of_a_category_lose_one_degree_of_freedom(data):
    joint = table(data, "joint", "unadjusted").set_index("variable")
    assert joint.df1.to_dict() == {"y": 1, "kind": 2, "(all)": 3}
    assert_allclose(joint.p_value["y"], joint.p_satterthwaite["y"])


@pytest.mark.parametrize("variance", [LINEARIZED, {}])
def test_more_contrasts_than_df_leaves_only_satterthwaite(variance):
    data = make_survey(strata=3)
    test = {"variables": ["x", "y", "z", "kind", "sex"]}
    row = table(data, "joint", "unadjusted", test=test, variance=variance).iloc[-1]
    assert np.isnan(row.p_value) and 0 < row.p_satterthwaite < 1
    assert "more contrasts" in row.note


@pytest.mark.parametrize("variance", [LINEARIZED, {}])
def test_a_difference_fixed_at_zero_is_marked_and_not_tested(data, variance):
    step = {"method": "rake", "margins": ["kind", "sex"]}
    result = run(data, adjustment=step, variance=variance)
    bias = result.tables["bias"].query("scheme == 'adjusted'").set_index("variable")
    assert (bias.loc["kind", "se"] == 0).all() and bias.loc["kind", "p_value"].isna().all()
    assert bias.loc["kind", "note"].str.contains("fixes").all()
    assert bias.loc["y", "p_adjusted"] == bias.loc["y", "p_value"]
    assert result.tables["joint"].iloc[-1].df1 == 1


def test_a_huge_mean_does_not_pass_for_a_fixed_difference(data):
    plain = table(data, scheme="unadjusted").t[0]
    assert_allclose(table(data.assign(y=data.y + 1e6), scheme="unadjusted").t[0], plain, rtol=1e-5)


def test_a_domain_inside_one_psu_says_why_it_has_no_test(data):
    data["area"] = np.where((data.stratum == 0) & (data.psu == 0), "one", "rest")
    row = table(data, scheme="unadjusted", test={"variables": "y", "by": "area"}).iloc[1]
    assert np.isnan(row.se) and row.df == 0 and "every replicate" in row.note


@pytest.mark.parametrize(
    ("flag", "flagged"),
    [
        ({}, True),
        ({"min_bias": 5}, False),
        ({"min_relative_bias": 0.5}, False),
        ({"min_respondents": 999}, False),
        ({"max_cv": 1e-4}, False),
        ({"max_cv": 0.2, "min_bias": 0.01}, True),
    ],
)
def test_flag_conditions(data, flag, flagged):
    assert (
        table(data, scheme="unadjusted", test={"variables": "y", "flag": flag}).flagged[0]
        == flagged
    )


def test_rounding_noise_is_zero_even_without_a_standard_error():
    tests = t_tests(np.array([1e-17, 0.2]), np.full(2, np.nan), 5, 0.05, 1.0)
    assert tests.difference.tolist() == [0, 0.2] and not tests.tested.any()
