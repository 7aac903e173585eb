"""Each verdict, and the sentences that give it, on data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from surveys import REGION_TOTALS, jackknife, make_survey, refusal, run, said, table

PLAIN = {"design": {}, "variance": {"method": "linearization"}}
CLASSES = {"method": "weighting_class", "cells": "region"}


def at_random(rows, rate=0.7, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(50, 10, rows), "sex": rng.choice(["F", "M"], rows)}
    return pd.DataFrame(columns | {"r": (rng.random(rows) < rate).astype(int)})


def row_of(data, scheme="unadjusted", **keys):
    return table(data, scheme=scheme, **PLAIN | keys).iloc[0]


def rare_trait():
    """95% respond, and by chance all 20 holders of the trait do."""
    return pd.DataFrame({"trait": np.arange(1000) < 20, "r": np.arange(1000) < 950}).astype(int)


def test_the_guard_withholds_a_flag_and_says_so():
    keys = {"test": {"variables": "trait"}}
    row = row_of(rare_trait(), **keys)
    assert row.p_value < 0.001 and row.p_guarded > 0.15 and row.p_adjusted == row.p_guarded
    assert row.withheld and row.too_few and not row.flagged
    assert "t test would find bias in trait, but" in said(rare_trait(), **PLAIN, **keys)
    unguarded = row_of(rare_trait(), test={"variables": "trait", "guard": False})
    assert unguarded.verdict == "biased" and unguarded.p_guarded == row.p_value


def test_other_tests_and_intervals_are_marked_where_cases_are_few():
    data = rare_trait().assign(x=np.sin(np.arange(1000)), wave=np.arange(1000) % 9 > 0)
    keys = {"test": {"variables": ["trait", "x"], "by": "wave"}, "categorical": "trait"}
    tables = run(data, outcomes=["trait", "x"], effort={"column": "wave"}, **PLAIN, **keys).tables
    assert tables["independence"].too_few.all()
    for name in ("respondent_comparison", "early_late"):
        assert tables[name].too_few.tolist() == [True, True, False]
        assert "too few" in tables[name].note[0]
    assert tables["estimates"].query("level == '1'").too_few.tolist() == [False, True, False]


@pytest.mark.parametrize(("rows", "verdict"), [(60, "inconclusive"), (6000, "small")])
def test_no_bias_found_is_small_only_if_the_sample_could_have_shown_one(rows, verdict):
    data = at_random(rows)
    row = row_of(data, test={"variables": "x"})
    assert row.verdict == verdict and not row.flagged
    assert_allclose(row.standardized_bias, row.bias / data.x.std(ddof=0))
    assert_allclose(row.tolerance, 0.05 * data.x.std(ddof=0))


def test_the_tolerance_in_own_units_and_for_totals():
    data, test = at_random(600), {"variables": ["x", "sex"], "statistic": ["mean", "total"]}
    rows = table(data, scheme="unadjusted", test=test | {"tolerance": {"x": 2}}, **PLAIN)
    sd = (data.sex == "F").std(ddof=0)
    assert_allclose(rows.tolerance[[0, 1, 3, 4]], [2, 0.05 * sd, 1200, 30 * sd])
    assert_allclose(rows.standardized_bias[0], rows.standardized_bias[3])
    assert rows.verdict[0] == rows.verdict[3] == "small"
    assert "not among" in refusal(data, test={"variables": "x", "tolerance": {"sex": 0.1}}, **PLAIN)


def test_a_bias_at_the_tolerance_is_seldom_called_small():
    verdicts = []
    for seed in range(150):
        data, rng = at_random(1500, seed=seed), np.random.default_rng([1, seed])
        # The respondents' mean is then 0.035 / 0.7 = 0.05 standard deviations too high.
        data["r"] = (rng.random(1500) < 0.7 + 0.035 * (data.x - 50) / 10).astype(int)
        flag = {"min_standardized_bias": 1}
        verdicts.append(row_of(data, test={"variables": "x", "flag": flag}).verdict)
    assert verdicts.count("small") <= 12 and "biased" not in verdicts


def test_a_significant_bias_below_the_conditions_is_called_significant():
    data = at_random(5000)
    data["r"] = (data.x + np.random.default_rng(1).normal(0, 30, 5000) > 40).astype(int)
    text = said(data, test={"variables": "x", "flag": {"min_relative_bias": 0.2}}, **PLAIN)
    assert "x is significant and above the tolerance, but falls short" in text
    assert "Bias was found" not in text and "nor rule out" not in text and "test.flag" in text
    test = {"variables": "x", "tolerance": 1}
    assert "x is significant, but within the tolerance" in said(data, test=test, **PLAIN)


def test_a_two_level_variable_is_one_test(data):
    data["male"] = (data.sex == "m").astype(int)
    both, single = (
        run(data, test={"variables": [name, "y", "z"]}).tables for name in ("sex", "male")
    )
    assert both["bias"].mirror.tolist() == [False, True, False, False]
    assert_allclose(both["bias"].p_adjusted[1:], single["bias"].p_adjusted)
    counts = [
        "estimates",
        "tested",
        "flagged",
        "small",
        "inconclusive",
        "mean_abs_standardized_bias",
    ]
    assert_allclose(both["summary"][counts], single["summary"][counts])
    assert_allclose(
        both["joint"].p_satterthwaite.iloc[-1], single["joint"].p_satterthwaite.iloc[-1]
    )


def test_two_totals_are_one_test_only_if_their_sum_is_fixed(data):
    rows = table(
        data, scheme="unadjusted", test={"variables": "sex", "statistic": "total", "by": "kind"}
    )
    assert rows.mirror.tolist() == [False, True] + [False] * 6


def test_a_total_is_not_flagged_for_its_missing_values():
    data = at_random(2000)
    test = {"variables": "x", "statistic": "total"}
    row = row_of(data.assign(x=data.x.mask((data.r == 0) & (data.sex == "F"))), test=test)
    assert row.t > 5 and not row.flagged and row.verdict == "untested" and "mean" in row.note
    biased = data.assign(x=(data.x + 20 * data.r).mask(data.index < 3))
    assert row_of(biased, test=test).verdict == "biased"


def test_a_gap_between_totals_and_sample_is_not_called_bias():
    data = at_random(4000).assign(height=lambda d: d.x + 30 * (d.sex == "M"))
    step = {"method": "poststratify", "cells": "sex", "totals": {"sex": {"F": 3000, "M": 1000}}}
    keys = {"adjustment": step, "test": {"variables": ["sex", "height"]}} | PLAIN
    rows = table(data, **keys)
    assert rows.verdict.tolist() == ["fixed", "fixed", "inconclusive"] and (rows.t.abs() > 9).all()
    means = data.groupby("sex").height.mean()
    assert_allclose(rows.totals_gap[2], means @ [0.75, 0.25] - data.height.mean())
    assert "sample_adjustment" in said(data, **keys) and "Bias was found" not in said(data, **keys)
    assert table(data, sample_adjustment=step, **keys).verdict[2] == "small"
    real = data.assign(height=data.height + 40 * data.r)
    assert table(real, **keys).verdict[2] == "biased"


BY_SEX = {"method": "poststratify", "cells": "sex", "totals": {"sex": {"F": 3000, "M": 1000}}}


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("design", [PLAIN, {}], ids=["rows", "clusters"])
def test_the_rest_is_tested_as_if_the_totals_had_been_applied_to_the_sample(statistic, design):
    data = make_survey(rows=4000, strata=100)
    data["r"] = (np.random.default_rng(2).random(4000) < 0.6).astype(int)
    data["tall"] = data.z + 30 * (data.sex == "m") + 0.07 * data.r
    step = BY_SEX | {"totals": {"sex": {"f": 3000, "m": 1000}}}
    keys = design | {"adjustment": step, "test": {"variables": "tall", "statistic": statistic}}
    row, alone = table(data, **keys).iloc[0], table(data, sample_adjustment=step, **keys).iloc[0]
    assert row.p_guarded < 1e-9 and row.se > 5 * alone.se and row.flagged == alone.flagged
    assert_allclose(row.bias - row.totals_gap, alone.bias)
    assert_allclose(np.log(row.p_rest), np.log(alone.p_guarded), rtol=0.1)


def older_women(seed):
    """Age goes with sex, whose totals are far from the sample's. Response is at random."""
    data, rng = make_survey(seed, rows=3000, strata=30), np.random.default_rng(seed)
    years = 45 + 10 * (data.sex == "f") + 12 * data.x
    groups = pd.cut(years, [-99, *range(35, 70, 5), 199]).astype(str)
    responded = (rng.random(3000) < 0.6).astype(int)
    return data.assign(years=years, group=groups, old=(years > 50).astype(int), r=responded)


SEXES = {"f": 42000, "m": 18000}
THEN_BY_SEX = BY_SEX | {"totals": {"sex": SEXES}}


@pytest.mark.parametrize("variance", [{}, {"method": "linearization"}])
@pytest.mark.parametrize("again", [False, True], ids=["totals last", "classes last"])
def test_the_rest_of_steps_in_a_row_varies_as_a_jackknife_by_hand_finds(again, variance):
    data = older_women(1)

    def to_totals(w):
        return w * data.sex.map(pd.Series(SEXES) / w.groupby(data.sex).sum())

    def to_sample(w, base, cells):
        return w * cells.map(base.groupby(cells).sum() / w.groupby(cells).sum())

    def rest(w):
        both = to_totals(to_sample(w * data.r, w, data.group)), to_totals(w)
        both = [to_sample(each, w, data.region) for each in both] if again else both
        return np.subtract(*(np.average(data.years, weights=each) for each in both))

    steps = [{"method": "weighting_class", "cells": "group"}, THEN_BY_SEX]
    steps += [{"method": "rake", "margins": "region"}] * again
    test = {"variables": "years", "guard": False}
    row = table(data, adjustment=steps, test=test, variance=variance).iloc[0]
    assert_allclose(row.bias - row.totals_gap, rest(data.w))
    se = abs(rest(data.w)) / stats.t.isf(row.p_rest / 2, row.df)
    assert_allclose(se, np.sqrt(jackknife(data, rest)), rtol=0.01)


@pytest.mark.parametrize(
    "first",
    [
        {"method": "weighting_class", "cells": "group"},
        {"method": "weighting_class", "cells": ["group", "sex"]},
        {"method": "propensity", "model": "years"},
    ],
)
def test_the_gap_raises_no_flag_on_a_variable_that_an_earlier_step_used(first):
    keys = {"adjustment": [first, THEN_BY_SEX], "test": {"variables": ["old", "years"]}}
    rows = pd.concat(table(older_women(seed), **keys) for seed in range(8))
    assert (rows.p_guarded < 1e-6).all() and rows.flagged.sum() <= 1


@pytest.mark.parametrize(
    "function",
    [
        {"function": "linear"},
        {"function": "raking"},
        {"function": "logistic"},
        {"function": "empirical_likelihood"},
        {"function": "bounded", "lower": 0.5, "upper": 6},
    ],
)
def test_without_nonresponse_the_gap_is_all_whatever_the_calibration_function(function):
    totals = {"sex": {"f": 84000, "m": 40000}, "years": 124000 * 55}
    step = {"method": "calibrate", "variables": ["sex", "years"], "totals": totals} | function
    test = {"variables": ["old", "y"], "statistic": ["mean", "total", "median"]}
    data = older_women(0).assign(r=1, old=lambda d: 1.5 * d.old)
    rows = table(data, adjustment=step, test=test).query("variable == 'y' or statistic != 'median'")
    assert_allclose(rows.totals_gap, rows.bias, rtol=1e-6)


def test_the_scale_of_the_totals_changes_no_test_of_the_rest():
    data = older_women(2).assign(tall=lambda d: d.z + 0.1 * d.r + 5 * (d.sex == "f"))
    test = {"variables": "tall", "statistic": "total"}
    found = []
    for scale in (0.1, 10):
        step = BY_SEX | {"totals": {"sex": {k: scale * v for k, v in SEXES.items()}}}
        found.append(table(data, adjustment=[CLASSES, step], test=test).p_rest.item())
    assert found[0] < 0.05
    assert_allclose(*found, rtol=1e-6)


@pytest.mark.parametrize("variance", [{}, {"method": "linearization"}])
def test_totals_that_count_ineligible_units_hide_no_bias(variance):
    data = older_women(3).assign(tall=lambda d: 100 + d.z + 0.2 * d.r + 30 * (d.sex == "f"))
    data["status"] = np.where(data.index % 5, np.where(data.r, "R", "N"), "I")
    response = {"column": "status", "respondent": "R", "nonrespondent": "N", "ineligible": "I"}
    keys = {"response": response, "test": {"variables": "tall", "statistic": "total"}}
    classes, step = CLASSES | {"cells": "sex"}, THEN_BY_SEX | {"keep_ineligible": True}
    row = table(data, adjustment=[classes, step], variance=variance, **keys).iloc[0]
    alone = table(data, sample_adjustment=step, adjustment=classes, variance=variance, **keys)
    assert row.flagged and alone.flagged.item()
    assert_allclose(np.log(row.p_rest), np.log(alone.p_guarded.item()), rtol=0.1)


def test_outside_totals_cannot_hide_a_bias():
    data = at_random(4000)
    data["height"] = data.x + 30 * (data.sex == "M")
    keys = {"adjustment": BY_SEX, "test": {"variables": "height", "tolerance": 0.1}} | PLAIN
    data["height"] -= table(data, **keys).bias[0] / (1 - data.r.mean()) * data.r
    row = table(data, **keys).iloc[0]
    assert row.bias_bound < row.tolerance < abs(row.totals_gap) and row.verdict == "inconclusive"
    assert "outside totals may hide a bias" in said(data, **keys)


def test_what_is_said_of_outside_totals_names_what_it_is_true_of():
    data = at_random(4000).assign(height=lambda d: d.x + 30 * (d.sex == "M"))
    test = {"variables": "height"}
    schemes = {"plain": {"method": "weighting_class", "cells": "sex"}}
    regressions = {"level": {"outcome": "height", "terms": "x", "scheme": "adjusted"}}
    keys = {"adjustment": BY_SEX, "test": test} | PLAIN
    text = said(data, schemes=schemes, regressions=regressions, **keys)
    assert 'The figures of "adjusted" include the gap' in text and "also takes in any gap" in text
    everyone = table(data.assign(r=1), **keys).iloc[0]
    assert everyone.verdict == "fixed" and "everyone responded" in everyone.note
    data["kind"] = np.where(data.sex == "F", "woman", np.where(data.x > 50, "high", "low"))
    text = said(data, **keys | {"test": {"variables": "kind"}})
    assert 'sets the share of "woman" (kind) to totals' in text


def test_whole_psus_that_refuse_under_an_fpc_are_warned_of():
    data = make_survey(rows=1200, strata=2, psus=20).assign(all=20)
    design = {"weight": "w", "strata": "stratum", "psu": "psu", "fpc": "all"}
    assert "one by one" not in " ".join(run(data, design=design).warnings)
    together = data.assign(r=(data.psu % 4 > 0).astype(int))
    assert "one by one" in " ".join(run(together, design=design).warnings)


def test_an_assumed_share_rises_with_its_multiple_and_stays_a_share():
    data = at_random(2000)
    data["r"] &= (data.sex == "M") | (data.index % 3 == 0)
    data["smokes"] = ((data.sex == "F") | (data.index % 50 == 0)).astype(int)
    options = {"variables": "smokes", "cells": "sex", "multiples": [0.1, 1, 2, 10, 100]}
    rows = table(data, "sensitivity", "unadjusted", sensitivity=options, test={}, **PLAIN)
    assert rows.assumed.is_monotonic_increasing and rows.assumed.between(0, 1).all()
    assert abs(rows.bias[1]) < 1e-12
    data["smokes"] = data.smokes.mask((data.sex == "M") & (data.index % 2 == 0))
    assert "in one cell" in " ".join(run(data, sensitivity=options, test={}, **PLAIN).warnings)


def test_codes_under_calibrated_to_are_warned_of(data):
    step = {"method": "supplied", "weight": "w", "calibrated_to": "code"}
    data["code"] = data.index % 3
    assert "are codes" in " ".join(run(data, adjustment=step).warnings)
    assert "are codes" not in " ".join(run(data, adjustment=step, categorical="code").warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"r": 1}, "every row with a value responded"), ({"x": 3.0}, "the same value")],
)
def test_a_spec_without_weighting_is_not_said_to_fix_anything(change, words):
    text = said(at_random(100).assign(**change), test={"variables": "x"}, **PLAIN)
    assert words in text and "weighting makes" not in text and "no estimate could be tested" in text


def test_a_rate_just_under_the_threshold_is_shown_to_be_under_it():
    data = at_random(10_000).assign(r=(np.arange(10_000) < 7998).astype(int))
    assert "79.98%, below the threshold of 80%" in said(data, test={}, **PLAIN)
    assert "threshold of 82.5%" in said(data, test={"min_response_rate": 0.825}, **PLAIN)
    assert "threshold" not in said(data.assign(r=np.arange(10_000) < 8000), test={}, **PLAIN)


def test_schemes_are_ranked_on_standardized_bias(data):
    data["centred"] = data.z - np.average(data.z, weights=data.w) + 1e-9
    schemes = {
        "useless": CLASSES | {"cells": "kind"},
        "right": {"method": "propensity", "model": "x"},
    }
    text = said(data, schemes=schemes, test={"variables": ["y", "centred"]})
    ranking = text[text.index("from the least bias") :]
    assert ranking.index("right") < ranking.index("useless")


def test_findings_do_not_pick_from_noise():
    claims = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        noise = {f"v{k}": rng.normal(size=600) for k in range(5)}
        groups = {"wave": rng.integers(6, size=600), "area": rng.choice(list("abcdefghij"), 600)}
        text = said(
            at_random(600, seed=seed + 99).assign(**noise, **groups),
            test={},
            outcomes=list(noise),
            effort={"column": "wave"},
            representativity={"model": ["area", "sex"]},
            **PLAIN,
        )
        claims += sum(
            w in text for w in ("would have changed", "differ significantly", "Response varies")
        )
    assert claims <= 6


def test_follow_ups_name_their_scheme_and_warn_if_it_is_not_the_headline_s(data):
    keys = {
        "adjustment": CLASSES,
        "schemes": {"other": CLASSES | {"cells": "sex"}},
        "sensitivity": {"tipping": {"y": 11}},
        "effort": {"column": "age", "scheme": "adjusted"},
        "regressions": {"m": {"outcome": "y", "terms": "x"}},
    }
    result = run(data, **keys)
    named = {name: set(t.scheme) for name, t in result.tables.items() if "scheme" in t}
    assert named["tipping_points"] == named["coefficients"] == named["regression_bias"] == {"other"}
    assert named["effort"] == named["early_late"] == {"adjusted"}
    assert [w.split(":")[0] for w in result.warnings] == ["sensitivity and regressions.m"]
    assert 'With the scheme "other", the mean of y is' in said(data, **keys)


HELD_OUT = {
    "crossing": (CLASSES | {"cells": ["region", "age"]}, "age", CLASSES),
    "last cell": (CLASSES, "region", {"method": "weighting_class"}),
    "tree": ({"method": "tree", "variables": "x"}, "x", {"method": "weighting_class"}),
    "two steps": (
        [{"method": "propensity", "model": ["x", "sex:z"]}, {"method": "rake", "margins": "sex"}],
        "sex",
        [{"method": "propensity", "model": ["x", "z"]}, {"method": "poststratify"}],
    ),
    "the only totals": (
        {"method": "rake", "margins": ["region", "sex"], "totals": REGION_TOTALS},
        "region",
        {"method": "rake", "margins": "sex", "population_size": 12500},
    ),
    "crossed totals": (
        {
            "method": "poststratify",
            "cells": ["sex", "screened"],
            "totals": {"sex:screened": {"f": {1: 6000}, "m": {1: 7000}}},
        },
        "screened",
        {"method": "poststratify", "cells": "sex", "totals": {"sex": {"f": 6000, "m": 7000}}},
    ),
}


@pytest.mark.parametrize(("steps", "name", "without"), HELD_OUT.values(), ids=HELD_OUT)
def test_hold_out_is_the_bias_test_of_the_scheme_written_without_the_variable(
    data, steps, name, without
):
    test, figures = {"statistic": ["mean", "total"]}, ["bias", "se", "p_guarded"]
    found = table(data, "hold_out", adjustment=steps, test=test | {"hold_out": True})
    keys = {"categorical": ["age", "screened"], "test": test | {"variables": name}}
    expected = table(data, adjustment=without, **keys)
    assert_allclose(found[found.variable == name][figures], expected[figures], rtol=1e-5, atol=1e-9)


def test_hold_out_is_suggested_when_everything_is_fixed_and_says_what_it_cannot_do(data):
    assert "Set test.hold_out" in said(data, adjustment=CLASSES, test={"variables": "region"})
    assert "hold_out" not in said(data, adjustment=CLASSES, test={"variables": ["region", "y"]})
    assert "no scheme that can be fitted" in refusal(data, test={"hold_out": True})
    step = {"method": "calibrate", "variables": "z", "model": "y", "function": "logistic"}
    result = run(data.assign(y=data.y.where(data.r == 1)), adjustment=step, test={"hold_out": True})
    assert result.tables["hold_out"].verdict.tolist() == ["untested"]
    assert "lack 'y'" in result.warnings[0] and "'z' of the scheme" in result.warnings[1]


@pytest.mark.parametrize("seed", range(6))
def test_a_mean_is_named_before_its_equally_biased_total(seed):
    text = said(
        make_survey(seed, rows=2000), test={"variables": "x", "statistic": ["mean", "total"]}
    )
    assert text.index("mean of x") < text.index("total of x")


def test_outside_totals_cannot_hide_the_bias_of_a_median():
    """The totals move the median up by as much as nonresponse moves it down."""
    rng = np.random.default_rng(0)
    group, noise = rng.choice(["a", "b"], 40_000), rng.normal(size=40_000)
    data = pd.DataFrame({"group": group, "y": noise + (group == "b")})
    data["r"] = (rng.random(40_000) < np.where(noise > 0, 0.7, 0.9)).astype(int)
    totals = {"group": {"a": 38, "b": 62}}
    step = {"method": "poststratify", "cells": "group", "totals": totals}
    test = {"variables": "y", "statistic": "median", "flag": {"min_bias": 0.1}}
    row = row_of(data, "adjusted", adjustment=step, test=test)
    assert row.bias_bound < row.tolerance < abs(row.bias - row.totals_gap)
    assert row.verdict == "inconclusive" and "bias - totals_gap" in row.note


def test_an_untested_estimate_stays_out_of_the_simes_test():
    data = at_random(4000)
    data["lacking"] = data.x.mask((data.r == 0) & (data.index % 2 == 0))
    tables = run(data, test={"variables": ["x", "lacking"], "statistic": "total"}, **PLAIN).tables
    judged, untested = tables["bias"].itertuples()
    assert untested.verdict == "untested" and untested.p_guarded < 1e-6 < judged.p_guarded
    assert_allclose(tables["joint"].p_guarded, [judged.p_guarded, np.nan, judged.p_guarded])


def test_without_the_guard_the_guarded_interval_is_the_t_interval():
    rows = table(make_survey(), scheme="unadjusted", test={"variables": "y", "guard": False})
    assert [rows.guarded_low[0], rows.guarded_high[0]] == pytest.approx(
        [rows.ci_low[0], rows.ci_high[0]]
    )


def test_the_guarded_interval_of_a_trait_whose_holders_all_responded_reaches_zero():
    data = make_survey(rows=1000).assign(r=lambda d: (d.index % 20 > 0).astype(int))
    data["rare"] = ((data.index < 21) & (data.r == 1)).astype(int)
    row = table(data, scheme="unadjusted", test={"variables": "rare"}).iloc[0]
    assert row.guarded_low < 0 < row.ci_low
