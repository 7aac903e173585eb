"""A verdict compares the respondents with a reference that describes the same people."""

import numpy as np
import pandas as pd
import pytest
from chains import CLASSES, FEW, RAKE, step, with_teams
from numpy.testing import assert_allclose
from scipy import stats
from surveys import LINEARIZED, REGION_TOTALS, jackknife, make_survey, run, said, spec_of, table

from nrbias_cli.job.gates import tripping_gates
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.results import verdicts
from nrbias_cli.spec.load import load_job

PLAIN = {"design": {}, "variance": LINEARIZED}
TOLD = {"told": {"a": 3000, "b": 4000, "c": 5500}}
TO_TOTALS = RAKE | {"totals": REGION_TOTALS}
WITH_TOTALS = {
    "except": [TO_TOTALS | {"except": FEW}],
    "equal_within": [TO_TOTALS | {"equal_within": "team"}],
    "trim": [TO_TOTALS | {"trim": {"max_percentile": 93.3}}],
    "missing": [RAKE | {"margins": ["sex", "told"], "missing": "ignore", "totals": TOLD}],
    "poststratify": [step("poststratify", cells="region", totals=REGION_TOTALS, **{"except": FEW})],
    "linear": [CLASSES, step("calibrate", variables=["x", "region"], totals=REGION_TOTALS)],
    "cluster": [step("calibrate", variables="region", totals=REGION_TOTALS, cluster="household")],
    "then the sample's": [TO_TOTALS, step("rake", margins="kind")],
}


@pytest.mark.parametrize("steps", WITH_TOTALS.values(), ids=WITH_TOTALS)
def test_the_gap_is_the_difference_that_full_response_would_leave(steps):
    data = with_teams(make_survey())
    keys = {"adjustment": steps, "test": {"variables": ["y", "z"], "statistic": ["mean", "total"]}}
    with_everyone = table(data.assign(r=1), **keys)
    assert_allclose(table(data, **keys).totals_gap, with_everyone.bias, rtol=1e-6)
    assert (with_everyone.verdict == "fixed").all()


def test_the_rest_has_the_variance_of_the_two_weightings_difference(data):
    def poststratified(w):
        totals = data.region.map(REGION_TOTALS["region"])
        return np.average(data.y, weights=w * totals / w.groupby(data.region).transform("sum"))

    def rest(w):
        return poststratified(w * data.r) - poststratified(w)

    steps = step("poststratify", cells="region", totals=REGION_TOTALS)
    row = table(data, adjustment=steps, test={"variables": "y", "guard": False}).iloc[0]
    se = min(np.sqrt(jackknife(data, rest)), row.se)
    assert_allclose(row.bias - row.totals_gap, rest(data.w))
    assert_allclose(row.p_rest, 2 * stats.t.sf(abs(rest(data.w)) / se, row.df))


def with_education(lacking, rows=2000):
    """`lacking` is the share of the nonrespondents, who are a fifth, that have no value."""
    rng = np.random.default_rng(0)
    years, r = rng.normal(12, 2, rows), (rng.random(rows) < 0.8).astype(int)
    data = pd.DataFrame({"years": years, "income": years + rng.normal(size=rows), "r": r})
    data["sex"], data["level"] = rng.choice(["f", "m"], rows), np.where(years > 13, "high", "low")
    gone = (data.r == 0) & (rng.random(rows) < lacking)
    return data.assign(years=data.years.mask(gone), level=data.level.mask(gone))


LEVELS = {"level": {"high": 1000, "low": 1000}}
ON_EDUCATION = {
    "rake": step("rake", margins=["sex", "level"], totals=LEVELS),
    "poststratify": step("poststratify", cells="level", totals=LEVELS),
    "calibrate": step(
        "calibrate", variables="years", totals={"years": 26000}, population_size=2000
    ),
}


@pytest.mark.parametrize("steps", ON_EDUCATION.values(), ids=ON_EDUCATION)
def test_a_margin_that_few_lack_is_met_among_the_rest(steps):
    keys = {"adjustment": steps, "test": {"variables": "income"}, **PLAIN}
    whole, nearly = (table(with_education(lacking), **keys).iloc[0] for lacking in (0, 0.05))
    assert_allclose(nearly.totals_gap, whole.totals_gap, rtol=0.03)
    assert not nearly.flagged and "could not be brought" not in said(with_education(0.05), **keys)


@pytest.mark.parametrize("steps", ON_EDUCATION.values(), ids=ON_EDUCATION)
def test_the_summary_says_whose_gap_cannot_be_known(steps):
    summary = said(with_education(1), adjustment=steps, test={"variables": "income"}, **PLAIN)
    name = "years" if steps["method"] == "calibrate" else "level"
    assert f"could not be brought to the outside totals of {name}, as" in summary


def test_totals_that_the_full_sample_cannot_meet_with_the_step_s_function_are_raked():
    data, totals = with_education(0), {"level": {"high": 850, "low": 1100}}
    logistic = step("calibrate", variables="level", totals=totals, function="logistic")
    data.loc[(data.level == "low") & (data.index % 4 == 0), "r"] = 0
    rows = [
        table(data, adjustment=steps, test={"variables": "income"}, **PLAIN)
        for steps in (logistic, step("rake", margins="level", totals=totals))
    ]
    assert_allclose(rows[0].totals_gap, rows[1].totals_gap)


def test_a_census_has_the_variance_of_its_one_nonrespondent():
    data = with_teams(make_survey()).assign(w=1.0, f=1.0, r=lambda d: (d.index > 0).astype(int))
    totals = {"region": {"east": 260, "north": 200, "west": 200}}
    steps = RAKE | {"totals": totals, "equal_within": "team"}
    keys = {"design": {"weight": "w", "fpc": "f"}, "outcomes": "z", "test": {}}
    se = table(data, "estimates", adjustment=steps, **keys).se[0]
    assert se < 3 * data.z.std() / 600


def gates(data, **keys):
    return tripping_gates(analyse(load_job(spec_of(**keys), needs_data=False), data)).keys()


def addresses():
    """Flats respond more, and have fewer adults, so that the factor happens to hide the bias."""
    rng = np.random.default_rng(0)
    flat = (rng.random(4000) < 0.35).astype(int)
    r = (rng.random(4000) < np.where(flat, 0.7, 0.5)).astype(int)
    adults = 1 + (rng.random(4000) < np.where(flat, 0.2, 0.68))
    return pd.DataFrame({"flat": flat, "r": r, "adults": adults, "other": rng.normal(size=4000)})


ONE_CLASS, FACTOR = step("weighting_class"), step("multiply", by="adults")
FLATS = {"test": {"variables": ["flat", "other"]}, **PLAIN}


def test_a_factor_cannot_hide_a_bias():
    data = addresses().assign(adults=lambda d: d.adults.where(d.r == 1))
    result = run(data, adjustment=[ONE_CLASS, FACTOR], **FLATS)
    final, (before, after) = (
        result.tables["bias"].iloc[2],
        result.tables["bias_by_step"].iloc[::2].itertuples(),
    )
    assert abs(final.bias) < 0.01 < 0.06 < before.bias and after.verdict == "untested"
    assert (final.verdict, final.judged_at_step, final.p_guarded) == ("biased", 1, before.p_guarded)
    assert {"bias", "inconclusive"} <= gates(data, adjustment=[ONE_CLASS, FACTOR], **FLATS)
    sizes = result.tables["summary"].max_abs_standardized_bias
    assert_allclose(sizes[1], sizes[0])
    summary = said(data, adjustment=[ONE_CLASS, FACTOR], **FLATS)
    assert f"{100 * before.bias:.1f} percentage points too high" in summary
    assert "Bias was found after weighting without the factor of step 2." in summary


def test_a_factor_cannot_make_a_bias():
    data = addresses().assign(r=lambda d: (d.index % 5 > 0).astype(int))
    rows = table(data, adjustment=[ONE_CLASS, FACTOR], **FLATS)
    assert rows.p_value[0] < 1e-6 and (rows.verdict == "small").all()


@pytest.mark.parametrize("screening", [[], [ONE_CLASS | {"stage": "screened"}]])
def test_nonresponse_after_a_factor_is_tested_as_if_there_were_no_factor(screening):
    data = addresses().assign(screened=lambda d: (d.r | (d.index % 9 > 0)).astype(int))
    result = run(data, adjustment=[*screening, FACTOR, ONE_CLASS], **FLATS)
    plain = run(data, adjustment=[*screening, ONE_CLASS], **FLATS)
    for name in ("bias", "joint"):
        assert_allclose(result.tables[name].p_guarded, plain.tables[name].p_guarded)
    rows, steps = result.tables["bias"], result.tables["bias_by_step"]
    assert rows.verdict.tolist() == plain.tables["bias"].verdict.tolist()
    assert (rows.verdict[2], rows.judged_at_step[2], steps.step[0]) == ("biased", 0, 0)
    assert_allclose(steps.bias[:2], plain.tables["bias"].bias[2:])


def test_what_trimming_moves_after_a_factor_is_not_called_small():
    data = addresses().assign(r=lambda d: (d.index % 5 > 0).astype(int))
    keys = {"adjustment": [ONE_CLASS, FACTOR, step("trim", max_weight=2.05)], **FLATS}
    assert table(data, **keys).verdict.tolist() == ["inconclusive", "small"]
    assert "for flat: trimming moves the final estimate" in said(data, **keys)
    keys["test"] = {"variables": "flat", "by": "flat"}
    assert table(data, **keys).verdict.tolist() == ["inconclusive", "fixed", "fixed"]


def test_the_factor_scales_what_trimming_may_move_a_total():
    data = addresses().assign(
        r=lambda d: (d.index % 5 > 0).astype(int), adults=lambda d: 9 + d.adults
    )
    steps = [ONE_CLASS, FACTOR, step("trim", max_weight=13.4)]
    test = {"variables": "flat", "statistic": ["mean", "total"]}
    rows = table(data, "bias_by_step", adjustment=steps, test=test, **PLAIN)
    totals = rows[rows.statistic == "total"]
    assert abs(totals.estimate.diff().iloc[-1]) > totals.tolerance.iloc[0]
    assert (table(data, adjustment=steps, test=test, **PLAIN).verdict == "small").all()


def test_a_variable_that_most_nonrespondents_lack_shows_no_small_bias():
    keys = {"test": {"variables": "years", "tolerance": 0.1}, **PLAIN}
    few, most = with_education(0.3), with_education(0.95)
    assert table(few, scheme="unadjusted", **keys).verdict[0] == "small"
    row = table(most, scheme="unadjusted", **keys).iloc[0]
    assert row.bias_bound < row.tolerance and row.verdict == "inconclusive"
    assert "cannot show how large the bias is in years" in said(most, **keys)
    most.loc[most.r == 0, "years"] += 4
    assert "The size of the bias in years is unknown" in said(most, **keys)
    assert "too low" not in said(most, **keys)


def test_nor_does_a_domain_that_most_nonrespondents_lack():
    test = {"variables": "income", "by": "level", "tolerance": 0.1}
    rows = table(with_education(0.95), scheme="unadjusted", test=test, **PLAIN)
    assert rows.verdict.tolist() == ["small", "inconclusive", "inconclusive"]


@pytest.mark.parametrize(
    "steps",
    [
        [ONE_CLASS, step("trim", max_percentile=85)],
        [ONE_CLASS, step("trim", max_percentile=85), step("rake", margins="sex")],
        [ONE_CLASS, step("rake", margins="sex", trim={"max_percentile": 85})],
        [ONE_CLASS, step("rake", margins="sex", trim={"max_ratio": 3}, population_size=2e6)],
    ],
)
def test_the_summary_names_the_trimming_that_made_a_bias(steps):
    data = with_education(0).assign(w=lambda d: np.exp(d.years / 2))
    data["chance"] = np.random.default_rng(1).normal(size=len(data)) + 2 * data.r
    keys = {"design": {"weight": "w"}, "variance": LINEARIZED, "adjustment": steps}
    keys["test"] = {"variables": ["years", "chance"]}
    rows = table(data, **keys)
    assert rows.flagged.all()
    assert rows.note.str.startswith(verdicts.MADE_BY_TRIMMING, na=False).tolist() == [True, False]
    assert "Most of the bias in years comes from the trimming in step 2." in said(data, **keys)
