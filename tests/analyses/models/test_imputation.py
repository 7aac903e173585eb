import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from surveys import LINEARIZED, jackknife, make_survey, refusal, run

MODELS = {
    "plain": {"outcome": "y", "terms": ["x", "sex"], "response_model": "none"},
    "protected": {"outcome": "y", "terms": ["x", "sex"]},
    "nonignorable": {"outcome": "y", "terms": ["x", "z", "sex"], "response_model": ["y"]},
    "efficient": {"outcome": "y", "terms": ["x", "sex"], "efficient": True},
    "logistic": {"outcome": "high", "terms": "x", "family": "logistic"},
    "poisson": {"outcome": "y", "terms": "x", "family": "poisson", "efficient": True},
    "ratio": {"outcome": "y", "terms": "region", "ratio_to": "age"},
    "random": {"outcome": "y", "terms": "x", "random": True},
}


@pytest.fixture
def data():
    data = make_survey(rows=1500)
    lost = np.random.default_rng(9).random(1500) < special.expit(-1 + 0.5 * data.x)
    return data.assign(y=data.y.mask(lost), high=(data.y > 10.5).astype(float).mask(lost))


def impute(data, models, **keys):
    return run(data, imputations=models, test={}, **keys).tables


@pytest.mark.parametrize("variance", [LINEARIZED, {"method": "jackknife"}])
def test_those_not_asked_count_as_if_they_were_outside_the_population(data, variance):
    models = {name: MODELS[name] for name in ("protected", "ratio")}
    keys = {"variance": variance, "response": None}
    filtered = impute(data, models, asked={"y": "kind != 'a'"}, **keys)["imputations"]
    cut = impute(data, models, where="kind != 'a'", **keys)["imputations"]
    figures = ["estimate", "se", "complete_case", "item_response_rate", "n", "n_imputed"]
    assert_allclose(filtered[figures], cut[figures])
    assert set(filtered.n_not_asked) == {(data.kind == "a").sum()}


def test_those_not_asked_stay_blank(data):
    rows = impute(data, {"full": MODELS["plain"]}, asked={"y": "kind != 'a'"})["imputed"]
    asked = (data.kind != "a") & (data.r == 1)
    assert rows.full.notna().tolist() == asked.tolist()
    assert rows.full_imputed.tolist() == (asked & data.y.isna()).tolist()


def test_an_item_that_nobody_was_asked_is_refused(data):
    keys = {"imputations": {"full": MODELS["plain"]}, "asked": {"y": "age > 9"}, "test": {}}
    assert "no respondent was asked 'y'" in refusal(data, **keys)


def test_linearization_is_the_limit_of_fay_s_method(data):
    chain = {"method": "propensity", "model": ["z", "region"]}
    linear, fay = (
        impute(data, MODELS, adjustment=chain, variance=v)["imputations"]
        for v in (LINEARIZED, {"method": "brr", "rho": 0.9999})
    )
    assert_allclose(linear.se, fay.se, rtol=1e-3)


def test_the_group_ratio_model_by_hand_with_its_jackknife(data):
    def mean(w):
        w = w * data.r
        sums = data[["y", "age"]][data.y.notna()].mul(w, axis=0).groupby(data.region).sum()
        return np.average(data.y.fillna(data.age * data.region.map(sums.y / sums.age)), weights=w)

    row = impute(data, {"m": MODELS["ratio"]})["imputations"].iloc[0]
    assert_allclose([row.estimate, row.se**2], [mean(data.w), jackknife(data, mean)], rtol=1e-7)
    answered = data.w * data.r * data.y.notna()
    assert_allclose(row.item_response_rate, answered.sum() / (data.w @ data.r))
    assert_allclose(row.complete_case, np.average(data.y.fillna(0), weights=answered))


def test_the_completed_column_and_its_flag(data):
    tables = impute(data, {"m": MODELS["protected"]})
    completed = tables["imputed"]
    assert (completed.m_imputed == (data.y.isna() & (data.r == 1))).all()
    assert (completed.m.notna() == (data.r == 1)).all()
    assert_allclose(
        np.average(completed.m.fillna(0), weights=data.w * data.r),
        tables["imputations"].estimate[0],
    )


def test_random_imputation_is_seeded_and_keeps_the_mean_and_the_spread(data):
    models = {
        "smooth": MODELS["random"] | {"random": False},
        "drawn": MODELS["random"],
        "again": MODELS["random"],
        "other": MODELS["random"] | {"seed": 2},
        "share": MODELS["logistic"],
        "binary": MODELS["logistic"] | {"random": True},
    }
    tables = impute(data, models)
    values = tables["imputed"].query("drawn_imputed")
    assert values.drawn.equals(values.again) and not values.drawn.equals(values.other)
    # Around its line on x, y has the variance 1 + 1/4.
    residuals = values[["drawn", "other"]].sub(values.smooth, axis=0)
    assert_allclose(residuals.to_numpy().std(), np.sqrt(1.25), rtol=0.1)
    assert set(values.binary) == {0, 1}
    means = tables["imputations"].query("statistic == 'mean'").set_index("imputation").estimate
    assert (
        abs(means["drawn"] - means["smooth"]) < 0.06
        and abs(means["binary"] - means["share"]) < 0.02
    )


def errors(outcome, answering, models):
    """Each model's mean error, over seeded samples."""
    errors = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-2, 2, 3000)
        y = outcome(x) + rng.normal(size=3000)
        data = pd.DataFrame({"x": x, "y": np.where(rng.random(3000) < answering(x, y), y, np.nan)})
        table = impute(data, models, design={}, response=None)["imputations"]
        errors.append(table.estimate[::2].to_numpy() - y.mean())
    return np.abs(np.mean(errors, axis=0))


SIMPLE = {"outcome": "y", "terms": "x"}
THREE = {
    "plain": SIMPLE | {"response_model": "none"},
    "protected": SIMPLE,
    "efficient": SIMPLE | {"efficient": True},
}


def test_nearly_unbiased_when_only_the_outcome_model_is_right():
    assert errors(lambda x: 2 * x, lambda x, y: 0.9 - 0.12 * (x + 0.4) ** 2, THREE).max() < 0.02


def test_nearly_unbiased_when_only_the_response_model_is_right():
    plain, protected, efficient = errors(
        lambda x: np.exp(x), lambda x, y: special.expit(0.5 - x), THREE
    )
    assert plain > 0.15 and max(protected, efficient) < 0.02


def test_the_nonignorable_model_removes_a_bias_that_the_plain_one_leaves():
    models = {"plain": SIMPLE, "nonignorable": SIMPLE | {"response_model": "y"}}
    plain, nonignorable = errors(lambda x: x, lambda x, y: special.expit(0.8 - 0.7 * y), models)
    assert plain > 0.15 and nonignorable < 0.02


def test_refusals_and_rows_left_out(data):
    apart = data.assign(y=data.z.mask(data.x > 1))
    assert "calibration has no solution" in refusal(apart, imputations={"m": SIMPLE}, test={})
    silent = data.assign(y=data.y.mask(data.region == "west"))
    assert "region = 'west'" in refusal(silent, imputations={"m": MODELS["ratio"]}, test={})
    data.loc[:29, "x"] = np.nan
    assert impute(data, {"m": SIMPLE})["imputations"].n_missing[0] == data.r[:30].sum()
    assert (
        impute(data, {"m": SIMPLE})["imputed"]
        .m[:30]
        .equals(data.y.where(data.r == 1)[:30].rename("m"))
    )
