"""An `fpc` that differs within a stratum, against Brewer's formula written out."""

import numpy as np
import pandas as pd
import pytest
from surveys import DESIGN, LINEARIZED, make_survey, refusal, table, warned

TOTAL = {"response": None, "outcomes": "y", "test": {"statistic": "total"}}
PPS = DESIGN | {"fpc": "pi"}


def with_probabilities(psus):
    data = make_survey(strata=5, psus=psus)
    return data.assign(pi=0.1 + 0.13 * data.psu + 0.05 * data.stratum)


def brewer(data):
    psus = data.assign(b=data.w * data.y).groupby(["stratum", "psu"]).agg({"b": "sum", "pi": "max"})
    return sum(
        len(h) / (len(h) - 1) * ((1 - h.pi) * (h.b - h.b.mean()) ** 2).sum()
        for _, h in psus.groupby(level=0)
    )


def variance_of(data, design=PPS, **keys):
    return table(data, "estimates", "unadjusted", design=design, **TOTAL | keys).se[0] ** 2


@pytest.mark.parametrize(
    ("method", "psus"),
    [("linearization", 4), ("jackknife", 4), ("paired_jackknife", 2), ("brr", 2)],
)
def test_each_psu_s_term_has_its_own_correction(method, psus):
    data = with_probabilities(psus)
    assert variance_of(data, variance={"method": method}) == pytest.approx(brewer(data))


@pytest.mark.parametrize("method", ["linearization", "jackknife"])
def test_a_certain_psu_adds_no_term_and_is_warned_of(method):
    data = with_probabilities(4)
    data.loc[(data.stratum == 1) & (data.psu == 2), "pi"] = 1
    assert variance_of(data, variance={"method": method}) == pytest.approx(brewer(data))
    assert "a stratum of their own" in warned(data, design=PPS)


def test_many_levels_without_clusters_get_the_same_formula():
    rng, rows = np.random.default_rng(0), 6000
    data = pd.DataFrame({"pi": rng.uniform(0.1, 0.9, rows), "kind": rng.integers(0, 60, rows)})
    data = data.assign(w=1 / data.pi, stratum=0, psu=data.index, y=data.kind == 0)
    keys = {"outcomes": "kind", "categorical": "kind", "variance": LINEARIZED}
    assert variance_of(data, {"weight": "w", "fpc": "pi"}, **keys) == pytest.approx(brewer(data))


def test_the_second_stage_comes_back_with_each_psu_s_own_probability():
    data = with_probabilities(4)
    psus = data.assign(b=data.w * data.y).groupby(["stratum", "psu"])
    within = sum(psu.pi.iloc[0] * len(psu) * psu.b.var() for _, psu in psus)
    assert variance_of(data, PPS | {"second_stage": {}}) == pytest.approx(brewer(data) + within)


def test_the_variance_of_response_comes_back_with_each_row_s_own_probability():
    data = with_probabilities(4)
    p = data.w @ data.r / data.w.sum()
    mean = (data.w * data.r) @ data.y / (data.w @ data.r)
    on_response = data.r * (data.y - mean) / p
    expected = brewer(data.assign(y=mean + on_response))
    expected += (data.pi * (1 - p) * (data.w * on_response) ** 2).sum()
    assert variance_of(data, response="r", variance=LINEARIZED) == pytest.approx(expected)


def test_what_is_no_probability_or_has_no_such_correction_is_refused():
    data = with_probabilities(4)
    for method in ("bootstrap", "grouped_jackknife"):
        assert "Use jackknife or" in refusal(data, design=PPS, variance={"method": method})
    assert "has several values in" in refusal(data.assign(pi=10 + data.psu), design=PPS)
    assert "for one PSU" in refusal(data.assign(pi=data.age / 10), design=PPS)
    assert "missing or 0" in refusal(data.assign(pi=data.pi.mask(data.psu == 0)), design=PPS)
