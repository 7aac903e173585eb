import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from surveys import LINEARIZED, between_psus, jackknife, make_survey, refusal, run, said

CHAIN = [{"method": "propensity", "model": ["z", "region"]}, {"method": "rake", "margins": "sex"}]
MEANS = {"linear": lambda t: t, "logistic": special.expit, "poisson": np.exp}


@pytest.fixture
def data():
    data = make_survey()
    rng = np.random.default_rng(3)
    return data.assign(
        linear=data.y,
        logistic=(data.y > 10.5).astype(int),
        poisson=rng.poisson(data.age * np.exp(0.3 * data.x)),
    )


def fit(data, model, **keys):
    tables = run(data, regressions={"m": model}, test={}, **keys).tables
    return tables["coefficients"].set_index("weights"), tables["regression_tests"].set_index("test")


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("sandwich", ["centered", "uncentered"])
def test_coefficients_and_the_sandwich_with_an_offset(data, family, sandwich):
    z, f = np.column_stack([np.ones(600), data.x, data.sex == "m"]), MEANS[family]
    offset = np.log(data.age) if family == "poisson" else data.age
    b = optimize.root(
        lambda b: z.T @ (data.w * (data[family] - f(z @ b + offset))), [0, 0, 0], tol=1e-13
    ).x
    t = (z @ b + offset).to_numpy()
    slope = (f(t + 1e-6) - f(t - 1e-6)) / 2e-6
    scores = np.linalg.solve(
        (z.T * (data.w * slope).to_numpy()) @ z, z.T * (data.w * (data[family] - f(t))).to_numpy()
    )
    variances = [between_psus(data, s) for s in scores]
    if sandwich == "uncentered":
        variances = (pd.DataFrame(scores.T).groupby([data.stratum, data.psu]).sum() ** 2).sum()
    model = {
        "outcome": family,
        "family": family,
        "terms": ["x", "sex"],
        "offset": "age",
        "sandwich": sandwich,
    }
    rows = fit(data, model, response=None, variance=LINEARIZED)[0].loc["survey"]
    assert_allclose([rows.estimate, rows.se**2], [b, variances], rtol=1e-6)


def test_the_jackknife_test_of_equal_weights_and_of_bias(data):
    def slope(w):
        return np.polyfit(data.x, data.y, 1, w=np.sqrt(w))[0]

    result = run(data, regressions={"m": {"outcome": "y", "terms": "x"}}).tables
    equal = result["coefficients"].query("weights == 'equal'").iloc[1]
    assert_allclose(equal.se**2, jackknife(data, lambda w: slope(w / data.w * data.r)))
    row = result["regression_bias"].iloc[1]
    assert_allclose(row.bias, slope(data.w * data.r) - slope(data.w))
    assert_allclose(row.se**2, jackknife(data, lambda w: slope(w * data.r) - slope(w)))


@pytest.mark.parametrize("family", MEANS)
def test_linearization_through_the_chain_is_the_limit_of_fay_s_method(data, family):
    model = {"outcome": family, "family": family, "terms": ["x", "sex", "x:sex"]}
    linear, fay = (
        fit(data, model, adjustment=CHAIN, variance=v)
        for v in (LINEARIZED, {"method": "brr", "rho": 0.9999})
    )
    assert_allclose(linear[0].se, fay[0].se, rtol=1e-3)
    assert_allclose(linear[1].chi2, fay[1].chi2, rtol=1e-2)


def test_group_means_and_group_ratios(data):
    sums = data[["y", "age"]].assign(one=1).mul(data.w * data.r, axis=0).groupby(data.region).sum()
    means, tests = fit(data, {"outcome": "y", "terms": "region", "intercept": False})
    ratios = fit(data, {"outcome": "y", "terms": "region", "ratio_to": "age"})[0]
    assert_allclose(
        [means.estimate["survey"], ratios.estimate["survey"]],
        [sums.y / sums.one, sums.y / sums.age],
    )
    assert "same coefficients" in tests.note["ps_weights"]


def test_a_crossing_has_treatment_coding_and_collinear_terms_are_named(data):
    model = {"outcome": "y", "terms": ["sex", "region", "sex:region", "x", "twice"]}
    data = data.assign(twice=2 * data.x, y=data.y.where(data.index >= 20))
    result = run(data, regressions={"m": model})
    rows = result.tables["coefficients"].query("weights == 'survey'")
    assert rows.level.tolist() == ["", "m", "north", "west", "m:north", "m:west", ""]
    assert rows.n_missing.iloc[0] == data.r[:20].sum()
    assert any("collinear: 'twice'" in warning for warning in result.warnings)


def test_the_tests_find_a_missing_curve_and_informative_weights(data):
    data = data.assign(y=data.y + data.x**2)
    tests = fit(data.assign(w=np.exp(data.y / 4)), {"outcome": "y", "terms": "x"})[1]
    assert tests.p_value["standard_model"] < 0.001 and tests.p_value["equal_weights"] < 0.01


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"outcome": "logistic", "family": "logistic", "terms": "y"}, "separation"),
        ({"outcome": "age", "family": "logistic"}, "between 0 and 1"),
        ({"outcome": "x", "family": "poisson"}, "0 or more"),
        ({"outcome": "kind"}, "is categorical"),
        ({"outcome": "y", "scheme": "ajusted"}, "no scheme 'ajusted'"),
    ],
)
def test_refusals(data, model, words):
    assert words in refusal(data, regressions={"m": model})


def test_ps_weights_lower_the_variance_when_the_standard_model_holds():
    slopes = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=400)
        data = pd.DataFrame(
            {"x": x, "w": np.exp(x + rng.normal(0, 0.3, 400)), "y": 2 * x + rng.normal(size=400)}
        )
        rows = fit(
            data,
            {"outcome": "y", "terms": "x"},
            design={"weight": "w"},
            response=None,
            variance=LINEARIZED,
        )[0]
        slopes.append(rows[rows.term == "x"].estimate[["survey", "ps"]])
    survey, ps = np.mean((np.array(slopes) - 2) ** 2, axis=0)
    assert ps < 0.5 * survey


def test_a_saturated_model_and_a_level_in_one_psu(data):
    data.loc[data.r.idxmax(), "region"] = "south"
    result = run(data, regressions={"m": {"outcome": "y", "terms": "region"}})
    assert any("(region = 'south') lie in one PSU" in warning for warning in result.warnings)
    assert (
        "cannot fail" in result.tables["regression_tests"].set_index("test").note["standard_model"]
    )


def test_the_satterthwaite_test_decides_and_is_quoted(data):
    model = {"outcome": "logistic", "family": "logistic", "terms": ["z", "region", "kind"]}
    tests = fit(data, model)[1]
    assert tests.p_guarded.equals(tests.p_satterthwaite)
    row, words = tests.loc["equal_weights"], said(data, regressions={"m": model})
    assert f"{row.p_guarded:.3f}" in words
    assert f"{row.p_value:.3f}" not in words


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
def test_an_exact_fit_has_no_tests(data, variance):
    model = {"outcome": "y", "terms": ["x", "z", "region"]}
    rows, tests = fit(data.assign(y=0.3 * data.x), model, variance=variance)
    for table in (rows, tests):
        assert table.p_value.isna().all()
        assert (table.note != "").all()


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
def test_coefficients_that_a_calibration_fixes_have_no_test(data, variance):
    totals = {"sex": {"f": 6000, "m": 6500}, "y:sex": {"f": 60000, "m": 71000}}
    step = {"method": "calibrate", "variables": list(totals), "function": "raking"}
    model = {"outcome": "y", "terms": "sex"}
    rows, tests = fit(data, model, adjustment=step | {"totals": totals}, variance=variance)
    assert (rows.se["survey"] == 0).all()
    assert np.isnan(tests.p_guarded["sex"])
