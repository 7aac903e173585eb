"""Bounds, partly known margins, ineligible and excepted rows, households, and merged cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog
from surveys import (
    LINEARIZED,
    REGION_TOTALS,
    STATUSES,
    final_weights,
    make_survey,
    refusal,
    table,
    warned,
)

CLASSES = {"method": "weighting_class", "cells": "region"}
TOTALS = REGION_TOTALS | {"sex": {"f": 7000, "m": 5500}}
RAKE = {"method": "rake", "margins": ["region", "sex"], "totals": TOTALS}


def sums(data, weights, name):
    return pd.Series(weights).groupby(data[name]).sum().to_dict()


@pytest.mark.parametrize("seed", range(5))
def test_trimming_clips_a_multiple_of_the_weights_and_keeps_each_cell_s_sum(seed):
    data = make_survey(seed).assign(w=lambda d: d.w**2)
    before = final_weights(data, [CLASSES])
    trim = {"method": "trim", "min_percentile": 20 + seed, "max_ratio": 1.5, "within": "sex"}
    after = final_weights(data, [CLASSES, trim])
    for sex in "fm":
        in_cell = ((data.sex == sex) & (data.r == 1)).to_numpy()
        w = before[in_cell]
        bounds = np.percentile(w, 20 + seed), 1.5 * np.median(w)
        c = brentq(lambda c, w=w, b=bounds: np.clip(c * w, *b).sum() - w.sum(), 0.1, 10, xtol=1e-14)
        assert_allclose(after[in_cell], np.clip(c * w, *bounds), rtol=1e-9)
    assert not after[data.r == 0].any()


@pytest.mark.parametrize(
    ("bounds", "says"),
    [
        ({"min_weight": 50}, "above the mean weight"),
        ({"max_weight": 15, "within": "sex"}, "in sex = 'f', the cap"),
        ({"min_weight": 90, "max_ratio": 1.1}, "is above the upper bound"),
        ({"max_percentile": 0.95}, "write 95"),
        ({"max_weight": 3, "max_ratio": 3}, "sets this bound already"),
        ({}, "needs a bound"),
    ],
)
def test_bounds_that_cannot_hold(data, bounds, says):
    assert says in refusal(data, adjustment=[CLASSES, {"method": "trim", **bounds}])


@pytest.mark.parametrize("function", ["raking", "linear"])
@pytest.mark.parametrize("seed", range(12))
def test_bounds_and_margins_hold_together_whenever_any_weights_could(seed, function):
    """A linear program says whether there are such weights."""
    data, rng = make_survey(seed, rows=120), np.random.default_rng(seed)
    responded = (data.r == 1).to_numpy()
    mean = 12500 / responded.sum()
    low, high = mean * rng.uniform(0.5, 0.9), mean * rng.uniform(1.1, 1.7)
    z = pd.get_dummies(data[["region", "sex"]])[responded].T.astype(float)
    targets = [*TOTALS["region"].values(), *TOTALS["sex"].values()]
    possible = linprog(np.zeros(responded.sum()), A_eq=z, b_eq=targets, bounds=(low, high)).success
    step = {"method": "calibrate", "variables": ["region", "sex"], "function": function}
    step |= {"totals": TOTALS, "trim": {"min_weight": low, "max_weight": high}}
    if not possible:
        assert "Widen the bounds" in refusal(data, adjustment=step, variance=LINEARIZED)
        return
    weights = final_weights(data, step)[responded]
    assert_allclose(z @ weights, targets)
    assert low * (1 - 1e-9) <= weights.min() and weights.max() <= high * (1 + 1e-9)
    free = (weights > low * 1.0001) & (weights < high * 0.9999)
    factors = (weights / data.w[responded])[free].groupby([data.region, data.sex])
    assert (factors.max() - factors.min() < 1e-9).all()


def test_the_margin_that_is_out_of_reach_is_named(data):
    count = ((data.region == "east") & (data.r == 1)).sum()
    message = refusal(data, adjustment=RAKE | {"trim": {"max_weight": 36}})
    assert "region = 'east' is out of reach" in message and f"{36 * count:,.2f}" in message


def test_ratios_within_a_calibration_are_of_its_unbounded_weights(data):
    plain = final_weights(data, RAKE)
    bounded = final_weights(data, RAKE | {"trim": {"max_ratio": 1.5}})
    assert bounded.max() == pytest.approx(1.5 * np.median(plain[plain > 0]))


@pytest.mark.parametrize("source", ["totals", "sample", "population"])
def test_a_partly_known_margin_has_its_shares_among_those_who_have_it(data, source, tmp_path):
    data["kind"] = data.kind.where(data.index % 5 > 0)
    step = {"method": "rake", "margins": ["sex", "kind"], "missing": "ignore"}
    shares = data.groupby("kind").w.sum()
    if source == "totals":
        shares = pd.Series({"a": 2500, "b": 4000, "c": 6000})
        step["totals"] = {"kind": shares.to_dict(), "sex": TOTALS["sex"]}
    elif source == "population":
        frame = pd.DataFrame({"sex": [*"ffmm"], "kind": [*"abc", None]})
        frame.loc[frame.index.repeat([2000, 3000, 4000, 3000])].to_csv(tmp_path / "p.csv")
        shares, step["totals"] = pd.Series([2, 3, 4]), {"population": tmp_path / "p.csv"}
    weights = final_weights(data, step)
    reached = np.array(list(sums(data, weights, "kind").values()))
    assert_allclose(reached / reached.sum(), shares / shares.sum())
    # Those without a value have their sex's factor alone: the share-weighted geometric mean.
    factors = np.log((weights / data.w)[(data.r == 1) & (data.sex == "f")])
    by_kind = factors.groupby(data.kind).mean().to_numpy()
    assert_allclose(factors[data.kind.isna()], by_kind @ (shares / shares.sum()).to_numpy())
    assert "is missing in" in refusal(data, adjustment=step | {"missing": "fail"})


def test_a_question_that_only_respondents_answer_needs_totals(data):
    step = {"method": "rake", "margins": "kind", "missing": "ignore"}
    assert "Give it `totals`" in refusal(
        data.assign(kind=data.kind.where(data.r == 1)), adjustment=step, test={}
    )


def test_ineligible_units_take_their_part_of_a_frame_s_totals(data):
    step = {"method": "poststratify", "cells": "region", "totals": REGION_TOTALS}
    weights = final_weights(data, [CLASSES, step | {"keep_ineligible": True}], response=STATUSES)
    known = data[data.status != "U"]
    eligible = (
        known[known.status != "I"].groupby("region").w.sum() / known.groupby("region").w.sum()
    )
    expected = eligible * pd.Series(REGION_TOTALS["region"])
    assert_allclose(list(sums(data, weights, "region").values()), expected)
    assert not weights[data.status != "R"].any()


def test_totals_that_fit_better_with_or_without_the_ineligible(data):
    data = data[data.status != "U"].reset_index()
    for rows, keep, says in (
        (data, False, "set `keep_ineligible: true`"),
        (data, True, None),
        (data[data.status != "I"], False, None),
        (data[data.status != "I"], True, "remove `keep_ineligible`"),
    ):
        totals = {"sex": rows.groupby("sex").w.sum().to_dict()}
        step = {"method": "rake", "margins": "sex", "totals": totals, "keep_ineligible": keep}
        warnings = warned(data, adjustment=[CLASSES, step], response=STATUSES)
        assert says in warnings if says else not warnings


EXCEPTED = [
    CLASSES,
    CLASSES | {"weighted": False},
    {"method": "poststratify", "cells": "region", "totals": REGION_TOTALS},
    {"method": "propensity", "model": "region"},
    {"method": "rake", "margins": "region", "population_size": 9000},
    RAKE | {"trim": {"max_ratio": 1.7}},
]


@pytest.mark.parametrize("step", EXCEPTED)
def test_excepted_rows_keep_their_weight_and_the_targets_still_hold(data, step):
    held = ((data.kind == "a") & (data.r == 1)).to_numpy()
    weights = final_weights(data, step | {"except": "kind == 'a' and r == 1"})
    assert_allclose(weights[held], data.w[held])
    if step.get("weighted", True):
        plain = sums(data, final_weights(data, step), "region")
        assert sums(data, weights, "region") == pytest.approx(plain)


def test_exceptions_that_leave_a_target_unmet_or_a_nonrespondent_s_weight_to_others(data):
    for step in (CLASSES, RAKE):
        assert "`except`" in refusal(data, adjustment=step | {"except": "region == 'east'"})
    assert "every row" in refusal(data, adjustment=CLASSES | {"except": "w > 0"})
    assert "nonrespondents, whose weight goes" in warned(
        data, adjustment=CLASSES | {"except": "kind == 'a'"}
    )
    assert "Did you mean 'except'" in refusal(data, adjustment=CLASSES | {"exept": "w > 0"})


def households(data):
    first = data.groupby("household")[["w", "r", "stratum", "psu"]].transform("first")
    return data.assign(**first)


def test_a_household_has_one_weight_that_meets_the_persons_totals(data):
    data = households(data)
    step = {"method": "calibrate", "variables": ["region", "sex"], "totals": TOTALS}
    weights = final_weights(data, step | {"equal_within": "household"})
    assert sums(data, weights, "sex") == pytest.approx(TOTALS["sex"])
    z = pd.get_dummies(data[["region", "sex"]]).groupby(data.household).transform("mean").to_numpy()
    d, targets = (data.w * data.r).to_numpy(), [5000, 4000, 3500, 7000, 5500]
    assert_allclose(weights, d * (1 + z @ np.linalg.pinv(z.T * d @ z) @ (targets - d @ z)))


def test_weights_that_differ_within_a_household_are_refused(data):
    step = RAKE | {"equal_within": "household"}
    message = refusal(households(data), adjustment=[CLASSES, step])
    assert "the weights differ within 'household'" in message and " in rows " in message
    assert "name it as design.psu" in warned(
        households(data), adjustment=step, design={"weight": "w"}
    )


def test_a_factor_is_needed_only_where_there_is_weight(data):
    data["adults"], step = data.age.where(data.r == 1), {"method": "multiply", "by": "adults"}
    expected = final_weights(data, CLASSES) * data.age
    assert_allclose(final_weights(data, [CLASSES, step]), expected)
    assert "not multiplied by 'adults'" in warned(data, adjustment=[CLASSES, step])
    assert "after the adjustment for nonresponse" in refusal(data, adjustment=[step, CLASSES])
    assert "not positive" in refusal(data.assign(adults=data.age - 1), adjustment=[CLASSES, step])


def test_the_margins_table_and_a_step_that_breaks_a_margin(data):
    steps = [RAKE, {"method": "trim", "max_ratio": 1.2}]
    margins, weights = table(data, "margins", adjustment=steps), final_weights(data, steps)
    expected = sums(data, weights, "region") | sums(data, weights, "sex")
    assert dict(zip(margins.level, margins.final, strict=True)) == pytest.approx(expected)
    assert_allclose(margins.target_share[:3], [0.4, 0.32, 0.28])
    assert "the later step `trim` moves" in warned(data, adjustment=steps)
    assert not warned(data, adjustment=[*steps, RAKE])
    assert not warned(data, adjustment=[{"method": "poststratify", "cells": "kind"}, RAKE])


def cells_of(counts, **keys):
    """The factor of each merged cell, given each cell's (rows, respondents)."""
    rows = [[*cell, int(k < r)] for cell, (n, r) in counts.items() for k in range(n)]
    names = [*"abc"][: len(rows[0]) - 1]
    data = pd.DataFrame(rows, columns=[*names, "r"])
    step = {"method": "weighting_class", "cells": names, "merge": "neighbours"} | keys
    cells = table(data, "cells", adjustment=step, design={}, test={}, variance=LINEARIZED)
    return {
        " ".join(filter(None, [row.cell, row.merged])).replace(":", "").replace(";", ""): row.factor
        for row in cells.itertuples()
    }


def test_a_cell_joins_the_adjacent_one_with_the_nearest_factor():
    counts = {"F1": (10, 9), "F2": (4, 2), "F3": (10, 4), "M1": (10, 5), "M2": (9, 0), "M3": (9, 9)}
    expected = {"F1": 10 / 9, "F2 F3": 14 / 6, "M1 M2": 19 / 5, "M3": 1}
    assert cells_of(counts, min_respondents=3) == pytest.approx(expected)
    assert list(cells_of(counts, max_factor=3)) == ["F1", "F2", "F3", "M1 M2 M3"]


def test_the_last_column_is_given_up_where_a_level_is_too_small_as_a_whole():
    counts = {
        "EF1": (2, 1),
        "EF2": (2, 1),
        "EM1": (8, 5),
        "EM2": (8, 5),
        "WF1": (9, 5),
        "WF2": (9, 6),
    }
    expected = {"EF1 EF2 EM1 EM2": 20 / 12, "WF1": 1.8, "WF2": 1.5}
    assert cells_of(counts, min_respondents=3) == pytest.approx(expected)


def test_a_factor_that_is_too_large_joins_the_smallest_cell_or_is_refused():
    counts = {"A": (20, 5), "B": (30, 29), "C": (12, 11)}
    assert cells_of(counts, max_factor=3, merge="smallest") == pytest.approx(
        {"A C": 2, "B": 30 / 29}
    )
    with pytest.raises(Exception, match="even a single cell"):
        cells_of(counts, max_factor=1.1)


def test_a_poststratum_without_rows_joins_its_neighbour(data):
    data = data[(data.sex == "f") | (data.age < 4)]
    totals = {"sex:age": {sex: dict.fromkeys(range(1, 5), 1500) for sex in "fm"}}
    step = {"method": "poststratify", "cells": ["sex", "age"], "totals": totals}
    cells = table(data, "cells", adjustment=step | {"merge": "neighbours", "min_respondents": 5})
    assert cells.query("merged != ''")[["cell", "merged"]].values.tolist() == [["m:3", "m:4"]]


@pytest.mark.parametrize("more", [{"keep_ineligible": True}, {"trim": {"max_ratio": 1.9}}])
def test_hold_out_keeps_a_step_s_other_keys(data, more):
    keys = {"response": STATUSES, "variance": LINEARIZED}
    held = table(data, "hold_out", adjustment=RAKE | more, test={"hold_out": True}, **keys)
    alone = RAKE | more | {"margins": "region", "totals": REGION_TOTALS}
    expected = table(data, adjustment=alone, test={"variables": "sex"}, **keys)
    assert_allclose(held.query("variable == 'sex'")[["bias", "se"]], expected[["bias", "se"]])


@pytest.mark.parametrize("step", [{"method": "poststratify", "cells": "region"}, RAKE])
def test_ineligible_units_are_no_respondents(data, step):
    step = step | {"totals": step.get("totals", REGION_TOTALS), "keep_ineligible": True}
    east = data.region == "east"
    lost = data.assign(status=data.status.mask(east & (data.status == "R"), "N"))
    assert "no respondent" in refusal(lost, adjustment=step, response=STATUSES)
    closed = data.assign(status=data.status.mask(east, "I"))
    assert "also adjusts for nonresponse" in warned(closed, adjustment=step, response=STATUSES)
    if "cells" in step:
        cells = table(lost, "cells", adjustment=step | {"min_respondents": 5}, response=STATUSES)
        assert len(cells) == 2 and cells.n_respondents.sum() == (lost.status == "R").sum()


def test_ineligible_units_come_back_with_the_weight_that_they_last_had(data):
    step = {"method": "poststratify", "population_size": 50000, "keep_ineligible": True}
    keys = {"sample_adjustment": step, "response": STATUSES}
    assert_allclose(
        final_weights(data, [CLASSES, step], **keys), final_weights(data, CLASSES, **keys)
    )


def test_what_would_part_a_household(data):
    data, step = households(data), RAKE | {"equal_within": "household"}
    assert "only some rows" in refusal(data, adjustment=step | {"except": "age == 1"})
    bounds = {"max_ratio": 2, "within": "sex"}
    assert "within: it differs" in refusal(data, adjustment=step | {"trim": bounds})
    later = {"method": "poststratify", "cells": "kind"}
    assert "unequal within 'household'" in warned(data, adjustment=[step, later])


def test_a_percentile_among_tied_weights(data):
    steps = [CLASSES, {"method": "trim", "max_percentile": 95}]
    assert "trims nothing" in warned(data.assign(w=1), adjustment=steps, variance=LINEARIZED)


def test_size_classes_are_neighbours_by_their_numbers():
    counts = {("5-9",): (9, 9), ("10-19",): (9, 5), ("50-99",): (9, 8), ("100+",): (2, 1)}
    assert "100+ 50-99" in cells_of(counts, min_respondents=3)
