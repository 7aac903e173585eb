"""The test against a follow-up, against the weighting written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import (
    LINEARIZED,
    REGION_TOTALS,
    STATUSES,
    jackknife,
    refusal,
    run,
    said,
    table,
    warned,
)

FOLLOW_UP = {"answered": "followed == 1", "variables": "told", "cells": "region"}
KEYS = {"follow_up": FOLLOW_UP, "adjustment": {"method": "weighting_class", "cells": "sex"}}


@pytest.fixture
def data(data):
    followed = (data.r == 0) & (np.random.default_rng(1).random(len(data)) < 0.4)
    return data.assign(followed=1 * followed, told=data.y.where(followed | (data.r == 1)))


def within(weights, kept, cells):
    totals, of_kept = (w.groupby(cells).transform("sum") for w in (weights, weights * kept))
    return weights * kept * totals / of_kept


def handed_over(data, weights):
    return within(weights, data.r + data.followed, [data.r, data.region])


def mean(weights, y):
    return (weights * y).sum() / (weights * y.notna()).sum()


def test_bias_and_se_are_those_of_a_jackknife_written_out(data):
    def bias(weights):
        return mean(within(weights, data.r, data.sex), data.y) - mean(
            handed_over(data, weights), data.y
        )

    found = table(data, "follow_up", **KEYS).iloc[0]
    assert_allclose([found.bias, found.se], [bias(data.w), np.sqrt(jackknife(data, bias))])
    assert found.n_follow_up == data.followed.sum()
    assert f"the {data.followed.sum()} nonrespondents who answered are like" in said(data, **KEYS)


def test_linearization_agrees_with_fay_s_method_near_its_limit(data):
    keys = KEYS | {"test": {"by": "sex", "statistic": ["mean", "total", "median"]}}
    linear, fay = (
        table(data, "follow_up", variance=variance, **keys).se
        for variance in (LINEARIZED, {"method": "brr", "rho": 0.9999})
    )
    assert_allclose(linear, fay, rtol=1e-3)


def test_when_everyone_answers_it_is_the_bias_test(data):
    data = data.assign(followed=1, told=data.y, rare=1 * (data.z > 2.3))
    names = ["told", "rare"]
    keys = {
        "follow_up": FOLLOW_UP | {"variables": names},
        "test": {"variables": names, "statistic": ["mean", "total", "p25"]},
        "adjustment": {"method": "rake", "margins": "region", "totals": REGION_TOTALS},
    }
    columns = ["reference", "bias", "se", "p_guarded", "bias_bound", "totals_gap"]
    assert_allclose(table(data, "follow_up", **keys)[columns], table(data, **keys)[columns])


def test_the_gap_from_outside_totals_has_the_follow_up_s_weights(data):
    step = {"method": "poststratify", "cells": "region", "totals": REGION_TOTALS}
    totals = data.region.map(REGION_TOTALS["region"])
    covered = data.w * totals / data.w.groupby(data.region).transform("sum")
    gap = mean(handed_over(data, covered), data.y) - mean(handed_over(data, data.w), data.y)
    found = table(data, "follow_up", **KEYS | {"adjustment": step})
    assert found.totals_gap[0] == pytest.approx(gap)


def test_a_census_keeps_the_variance_of_who_answered(data):
    keys = KEYS | {"design": {"fpc": "f"}, "test": {"statistic": "total"}}
    expected = 0.0
    for _, cell in data[data.r == 0].groupby("region"):
        y = cell.told.dropna()
        expected += len(cell) ** 2 * (1 - len(y) / len(cell)) * y.var(ddof=0) / len(y)
    found = table(data.assign(f=1), "follow_up", **keys)
    assert found.reference_se[0] ** 2 == pytest.approx(expected)


def test_outcomes_are_estimated_from_respondents_alone(data):
    found = table(data, "estimates", outcomes="told", **KEYS)
    assert found.estimate[0] == pytest.approx(mean(within(data.w, data.r, data.sex), data.y))


def test_its_variable_is_refused_as_a_test_variable_unless_the_frame_has_it(data):
    assert "from the follow-up alone" in refusal(data, test={"variables": "told"}, **KEYS)
    test = {"variables": "told", "tolerance": {"told": 1}}
    assert "follow_up" in run(data.assign(told=data.y), test=test, **KEYS).tables


def test_answers_from_outside_the_eligible_sample_are_not_used(data):
    found = run(data, response=STATUSES, **KEYS)
    assert "that the full sample leaves out" in " ".join(found.warnings)
    assert found.tables["follow_up"].n_follow_up[0] == data.followed[data.status == "N"].sum()


def test_missing_answers_are_left_out_and_warned_of(data):
    data = data.assign(told=data.told.mask((data.followed == 1) & (data.age < 3)))
    found = table(data, "follow_up", **KEYS).iloc[0]
    assert found.reference == pytest.approx(mean(handed_over(data, data.w), data.told))
    assert "may itself be biased" in found.note
    assert "and not is_missing(told)" in warned(data, **KEYS)


def test_a_domain_without_answers_is_untested(data):
    data = data.assign(followed=data.followed * (data.kind != "a"))
    found = table(data, "follow_up", test={"by": "kind"}, **KEYS).set_index("domain")
    assert (found.verdict == "untested").tolist() == [False, True, False, False]
    assert np.isnan(found.bias["a"])


def test_a_cell_without_answers_is_refused_in_the_sample_and_in_a_replicate(data):
    west = data.region == "west"
    assert "to take the weight" in refusal(data.assign(followed=data.followed * ~west), **KEYS)
    lone = data.assign(followed=data.followed * (~west | (data.followed.mul(west).cumsum() == 1)))
    assert "in the replicate that leaves out" in refusal(lone, **KEYS)
    assert "too thin" in warned(lone, variance={"on_failed_replicate": "drop"}, **KEYS)
    assert "no nonrespondent answered" in warned(data.assign(followed=0), **KEYS)


def test_the_number_who_answered_is_withheld_if_it_is_small(data):
    data = data.assign(followed=data.followed * (data.followed.cumsum() <= 7))
    keys = KEYS | {"follow_up": FOLLOW_UP | {"cells": []}, "output": {"min_count": 10}}
    assert table(data, "follow_up", **keys).bias.isna().all()
    assert "The follow-up gives no verdict" in said(data, **keys)


def test_a_rare_trait_is_neither_flagged_nor_called_small_wrongly():
    rng, rows, found = np.random.default_rng(2), 3000, []
    # The nonrespondents' 2.3% makes a bias at the tolerance.
    rates = {f"{kind}{k}": p for kind, p in (("null", 0.01), ("some", 0.023)) for k in range(15)}
    follow_up = {"answered": "followed == 1", "variables": list(rates)}
    for _ in range(15):
        r, followed = rng.random((2, rows)) < [[0.6], [0.06]]
        traits = {name: rng.random(rows) < np.where(r, 0.01, p) for name, p in rates.items()}
        data = 1 * pd.DataFrame(traits | {"r": r, "followed": followed})
        keys = {"design": {}, "test": {"correction": "none"}, "follow_up": follow_up}
        found.append(table(data, "follow_up", "unadjusted", **keys))
    null, some = (rows for _, rows in pd.concat(found).groupby(lambda line: line >= 15))
    assert (null.p_value < 0.05).mean() > 0.3
    assert null.flagged.mean() < 0.07
    assert (some.verdict == "small").mean() < 0.05
