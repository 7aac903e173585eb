"""Supplied replicates: faulty files are caught, and right ones pass in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from surveys import DESIGN, jackknife, make_survey, refusal, run, table

KINDS = ["jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap"]
CLASSES = {"method": "weighting_class", "cells": ["region"]}
FINISHED = {"method": "supplied", "weight": "final", "replicates": {"prefix": "fw"}}
FIGURES = ["bias", "se", "df"]


def factors_of(data, kind):
    """Each method's factors from its definition. Shape (rows, replicates)."""
    stratum, psu = data.stratum.to_numpy(), data.groupby(["stratum", "psu"]).ngroup().to_numpy()
    stratum_of_psu = data.groupby(["stratum", "psu"]).stratum.first().to_numpy()
    count, sizes = len(stratum_of_psu), np.bincount(stratum_of_psu)
    dropped, side = psu[:, None] == np.arange(count), 1 - 2 * data.psu.to_numpy()[:, None]
    if kind == "jk1":
        return ~dropped * count / (count - 1)
    if kind == "jk2":
        return 1.0 + side * (stratum[:, None] == np.arange(len(sizes)))
    if kind == "jkn":
        rise = (sizes / (sizes - 1))[stratum_of_psu]
        return ~dropped * np.where(stratum[:, None] == stratum_of_psu, rise, 1)
    if kind == "bootstrap":
        rng = np.random.default_rng(1)
        draws = [rng.multinomial(n - 1, np.ones(n) / n, 50) * n / (n - 1) for n in sizes]
        return np.hstack(draws).T[psu]
    signs = hadamard(2 ** len(sizes).bit_length())
    if kind == "sdr":
        first, second = (1 + (np.arange(len(data)) + lag) % (len(signs) - 1) for lag in (0, 1))
        return 1 + (signs[first] - signs[second]) / 2**1.5
    return 1 + side * signs[1 + stratum] * (0.5 if kind == "fay" else 1.0)


def with_columns(data, values, prefix="rw"):
    names = [f"{prefix}{r + 1}" for r in range(values.shape[1])]
    return pd.concat([data, pd.DataFrame(values, data.index, names)], axis=1)


def weights_of(data, kind):
    return data[["w"]].to_numpy() * factors_of(data, kind)


def file_of(data, kind):
    return with_columns(data, weights_of(data, kind))


def adjusted(data, weights):
    """Respondents take the weight of their region. Shape (rows, replicates)."""
    everyone = pd.DataFrame(weights, data.index)
    kept = everyone.mul(data.r, axis=0)
    sums = [frame.groupby(data.region).transform("sum") for frame in (everyone, kept)]
    return (kept * sums[0] / sums[1]).to_numpy()


def poststratified(data, weights):
    """The weights, scaled to 3,000 in each cell of region and sex. Shape (rows, replicates)."""
    cells = pd.DataFrame(weights, data.index).groupby([data.region, data.sex])
    return weights * 3000 / cells.transform("sum").to_numpy()


def finished_file(data, kind):
    """A file with the final weight `final`, and its replicates `fw`."""
    data = data.assign(final=adjusted(data, data[["w"]].to_numpy())[:, 0])
    return with_columns(file_of(data, kind), adjusted(data, weights_of(data, kind)), "fw")


def design_of(kind, **keys):
    rho = {"rho": 0.5} if kind == "fay" else {}
    return {"weight": "w", "replicates": {"prefix": "rw", "type": kind, **rho, **keys}}


def warned(data, **keys):
    """The warnings about replicates, as one text."""
    return " ".join(text for text in run(data, **keys).warnings if "replicates: " in text)


def figures(data, design, adjustment=CLASSES, **keys):
    return table(data, design=design, adjustment=adjustment, **keys)[FIGURES]


def sample_for(kind):
    return make_survey(strata=14, psus=3 if kind in ("jkn", "bootstrap") else 2)


def calibrated_file(data, kind):
    weight = poststratified(data, data[["w"]].to_numpy())[:, 0]
    return with_columns(data.assign(w=weight), poststratified(data, weights_of(data, kind)))


def rounded_file(data, kind):
    return with_columns(data.assign(w=data.w.round()), weights_of(data, kind).round())


def file_with_weights_near_1(data, kind):
    return file_of(data.assign(w=0.9 + data.w / 200), kind).round(3)


def file_with_certainties(data, kind):
    sampled = data[data.stratum < 6]
    factors = pd.DataFrame(factors_of(sampled, kind), sampled.index).reindex(data.index)
    return with_columns(data, data[["w"]].to_numpy() * factors.fillna(1).to_numpy())


def file_with_fpc(data, kind):
    fraction = data[["stratum"]].to_numpy() / 50
    factors = 1 + (factors_of(data, kind) - 1) * np.sqrt(1 - fraction)
    return with_columns(data, data[["w"]].to_numpy() * factors)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "make",
    [calibrated_file, rounded_file, file_with_weights_near_1, file_with_certainties, file_with_fpc],
)
def test_right_files_pass_in_silence(make, kind):
    hides_sizes = kind == "jkn" and make in (calibrated_file, file_with_fpc)
    design = design_of(kind, scale=2 / 3) if hides_sizes else design_of(kind)
    assert not warned(make(sample_for(kind), kind), design=design)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("where", ["stratum < 3", "stratum < 3 or psu == 0"])
def test_right_pairs_cut_by_where_pass_in_silence(where, kind):
    data = finished_file(sample_for(kind), kind)
    assert not warned(data, design=design_of(kind), adjustment=FINISHED, where=where)


@pytest.mark.parametrize("kind", ["jk1", "brr", "fay"])
def test_small_whole_weights_are_not_taken_for_those_of_another_weight(data, kind):
    assert not warned(rounded_file(data.assign(w=data.w / 8), kind), design=design_of(kind))


@pytest.mark.parametrize("kind", KINDS)
def test_factors_give_the_figures_of_whole_weights(kind):
    data = sample_for(kind)
    assert_allclose(
        figures(with_columns(data, factors_of(data, kind)), design_of(kind, factors=True)),
        figures(file_of(data, kind), design_of(kind)),
    )


def test_a_finished_weight_s_factors_give_the_figures_of_the_adjustment(data):
    final = adjusted(data, data[["w"]].to_numpy())
    factors = adjusted(data, weights_of(data, "fay")) / np.where(final > 0, final, np.nan)
    data = with_columns(file_of(data.assign(final=final[:, 0]), "fay"), factors, "fw")
    step = FINISHED | {"replicates": {"prefix": "fw", "factors": True}}
    assert_allclose(figures(data, design_of("fay"), step), figures(data, design_of("fay")))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mean_weight", [1, 20])
def test_factors_given_as_weights_are_refused(mean_weight, kind):
    data = sample_for(kind).eval(f"w = w * {mean_weight} / 20")
    data = with_columns(data, factors_of(data, kind))
    assert "`factors: true`" in refusal(data, design=design_of(kind))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mean_weight", [1, 20])
def test_weights_given_as_factors_are_refused(mean_weight, kind):
    data = file_of(sample_for(kind).eval(f"w = w * {mean_weight} / 20"), kind)
    assert "remove `factors`" in refusal(data, design=design_of(kind, factors=True))


@pytest.mark.parametrize("kind", KINDS)
def test_final_replicates_given_as_base_ones_are_refused(kind):
    data = finished_file(sample_for(kind), kind)
    assert "every nonrespondent" in refusal(data, design=design_of(kind, prefix="fw"))


def test_base_replicates_given_as_final_ones_are_refused(data):
    step = FINISHED | {"replicates": {"prefix": "rw"}}
    message = refusal(finished_file(data, "fay"), design=design_of("fay"), adjustment=step)
    assert "the replicates of the base weight" in message


@pytest.mark.parametrize("kind", ["jk1", "fay", "sdr"])
def test_replicates_of_another_weight_are_warned_of(data, kind):
    other = data.assign(w=data.w * np.where(data.sex == "f", 1.3, 0.7))
    data = with_columns(data, weights_of(other, kind))
    assert "replicates of another weight" in warned(data, design=design_of(kind))


def test_final_replicates_that_were_not_adjusted_are_warned_of(data):
    final = adjusted(data, data[["w"]].to_numpy())
    data = file_of(data.assign(final=final[:, 0]), "fay")
    data = with_columns(data, final * factors_of(data, "fay"), "fw")
    assert "held fixed" in warned(data, design=design_of("fay"), adjustment=FINISHED)


@pytest.mark.parametrize(
    ("kind", "declared", "found"),
    [
        ("fay", design_of("brr"), "0.50 times"),
        ("fay", design_of("fay", rho=0.7), "`type: fay` with `rho: 0.5`"),
        ("brr", design_of("fay"), "look like `type: brr`"),
        ("brr", design_of("jk2"), "4.0 times"),
        ("jk1", design_of("bootstrap"), "look like `type: jk1`"),
        ("jk2", design_of("brr"), "look like `type: jk2`"),
        ("jkn", design_of("jk1"), "look like `type: jkn`"),
        ("sdr", design_of("jk2"), "look like `type: sdr`"),
        ("bootstrap", design_of("jk1"), "7.0 times"),
    ],
)
def test_a_type_that_the_factors_rule_out_is_refused(data, kind, declared, found):
    assert found in refusal(file_of(data, kind), design=declared)


@pytest.mark.parametrize(
    ("kind", "declared"),
    [
        ("sdr", design_of("brr")),
        ("fay", design_of("bootstrap")),
        ("fay", design_of("fay", rho=0.4)),
        ("jk2", design_of("jkn")),
        ("brr", design_of("brr", scale=1)),
    ],
)
def test_coefficients_that_may_be_meant_are_warned_of(data, kind, declared):
    assert "do not fit" in warned(file_of(data, kind), design=declared)


@pytest.mark.parametrize("kind", KINDS)
def test_two_swapped_pairs_are_refused(kind):
    data = finished_file(sample_for(kind), kind).rename(columns={"fw2": "fw7", "fw7": "fw2"})
    message = refusal(data, design=design_of(kind), adjustment=FINISHED)
    assert "'fw2'" in message
    assert "same order" in message


@pytest.mark.parametrize("prefix", ["rw", "fw"])
def test_an_empty_replicate_is_refused(data, prefix):
    data = finished_file(data, "fay").assign(**{f"{prefix}3": 0.0})
    message = refusal(data, design=design_of("fay"), adjustment=FINISHED)
    assert f"no row has a weight in '{prefix}3'" in message


@pytest.mark.parametrize(("source", "found"), [("w", "leaves every weight"), ("rw2", "repeats")])
def test_a_copy_among_the_replicates_is_warned_of(data, source, found):
    data = file_of(data, "fay").eval(f"rw17 = {source}")
    assert f"'rw17' {found}" in warned(data, design=design_of("fay"))


@pytest.fixture
def uneven():
    """Strata of 2, 3, 4, 2, 3 and 4 PSUs: 18 PSUs less 6 strata leave 12 degrees of freedom."""
    data = make_survey(rows=900, strata=6, psus=4)
    return data[data.psu < 2 + data.stratum % 3].reset_index(drop=True)


UNEVEN_SCALE = [1 - 1 / size for size in (2, 3, 4, 2, 3, 4) for _ in range(size)]


def test_jkn_has_the_variance_and_degrees_of_freedom_of_its_design(uneven):
    def bias(weight):
        final = adjusted(uneven, weight.to_frame().to_numpy())[:, 0]
        return np.average(uneven.y, weights=final) - np.average(uneven.y, weights=weight)

    found = figures(file_of(uneven, "jkn"), design_of("jkn"))
    assert_allclose(found.se[0] ** 2, jackknife(uneven, bias))
    assert (found.df == 12).all()


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (rounded_file, {}),
        (file_of, {"type": None, "scale": UNEVEN_SCALE}),
        (calibrated_file, {"scale": UNEVEN_SCALE}),
        (file_with_fpc, {"scale": UNEVEN_SCALE}),
    ],
)
def test_jkn_strata_are_found_in_replicates_that_are_not_plain(uneven, make, keys):
    assert (figures(make(uneven, "jkn"), design_of("jkn", **keys)).df == 12).all()


def test_jkn_degrees_of_freedom_count_the_psus_that_have_rows(uneven):
    keys = {"where": "stratum > 0 and psu < 3", "test": {"variables": "y", "by": "half"}}
    data = file_of(uneven.assign(half=np.where(uneven.stratum < 3, "a", "b")), "jkn")
    found = figures(data, design_of("jkn"), **keys)
    assert list(found.df) == [14 - 5, 6 - 2, 8 - 3]
    assert_allclose(found, figures(data, design_of("jkn") | DESIGN, **keys))


def test_jkn_that_hides_its_stratum_sizes_needs_a_scale(uneven):
    assert "`scale`" in refusal(calibrated_file(uneven, "jkn"), design=design_of("jkn"))


def test_a_scale_in_another_order_than_the_columns_is_warned_of(uneven):
    columns = sorted(f"rw{r + 1}" for r in range(18))
    design = design_of("jkn", prefix=None, columns=columns, scale=UNEVEN_SCALE)
    assert "in the same order" in warned(file_of(uneven, "jkn"), design=design)


def test_rounding_that_hides_jkn_s_stratum_sizes_is_not_guessed_through(uneven):
    assert "`scale`" in refusal(
        rounded_file(uneven.eval("w = w / 8"), "jkn"), design=design_of("jkn")
    )


@pytest.mark.parametrize("kind", ["jk1", "jkn"])
def test_a_jackknife_without_its_last_replicate_is_warned_of(uneven, kind):
    cut = with_columns(uneven, weights_of(uneven, kind)[:, :-1])
    assert "seem to be lacking" in str(warned(cut, design=design_of(kind)))


def test_a_bootstrap_that_draws_every_psu_again_is_warned_of():
    data, rng = make_survey(psus=4), np.random.default_rng(0)
    counts = rng.multinomial(4, np.ones(4) / 4, (10, 100))[data.stratum, :, data.psu]
    file = with_columns(data, data[["w"]].to_numpy() * counts)
    assert "n / (n - 1)" in str(warned(file, design=design_of("bootstrap")))
