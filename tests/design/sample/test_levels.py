"""A second stage, a parent level and substitutes, against the weighting written out."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from surveys import DESIGN, LINEARIZED, between_psus, jackknife, make_survey, refusal, run, table

import nrbias_cli

CLASSES = {"method": "weighting_class", "cells": "region"}
NEARLY_LINEAR = {"method": "brr", "rho": 0.9999}
FIGURES = ["bias", "se"]


def within_classes(weights, responded, cells):
    totals, kept = (w.groupby(cells).transform("sum") for w in (weights, weights * responded))
    return weights * responded * totals / kept


def mean(weights, y):
    return (weights * y).sum() / weights.sum()


@pytest.mark.parametrize("variance", [{}, LINEARIZED])
@pytest.mark.parametrize("unit", [None, "home"])
def test_the_second_stage_s_variance_is_added(data, unit, variance):
    data = data.assign(N=2 + data.stratum, M=100 + 10 * data.psu, home=data.index % 7)
    design = DESIGN | {"fpc": "N", "second_stage": {"fpc": "M", "unit": unit}}
    keys = {"response": None, "test": {"statistic": "total"}, "outcomes": "y", "variance": variance}
    found = table(data, "estimates", "unadjusted", design=design, **keys)
    data["wy"], expected = data.w * data.y, 0.0
    for _, stratum in data.groupby("stratum"):
        f = 2 / stratum.N.iloc[0]
        expected += (1 - f) * between_psus(stratum, stratum.wy)
        for _, psu in stratum.groupby("psu"):
            units = psu.groupby(unit).wy.sum() if unit else psu.wy
            expected += f * (1 - len(units) / psu.M.iloc[0]) * len(units) * units.var()
    assert found.se[0] == pytest.approx(np.sqrt(expected))


def test_psus_that_were_all_taken_are_the_strata_of_the_second_stage(data):
    data = data.assign(N=2, M=80, town=2 * data.stratum + data.psu)
    staged, plain = (
        table(data, adjustment=CLASSES, design=design, variance=LINEARIZED)[[*FIGURES, "df"]]
        for design in (
            DESIGN | {"fpc": "N", "second_stage": {"fpc": "M"}},
            {"weight": "w", "strata": "town", "fpc": "M"},
        )
    )
    assert_allclose(staged, plain)
    assert "add design.second_stage" in run(data, design=DESIGN | {"fpc": "N"}).warnings[0]
    assert "`fpc`" in refusal(data, design=DESIGN | {"second_stage": {}})
    lonely = DESIGN | {"fpc": "N", "second_stage": {"unit": "N"}}
    assert "only one unit was sampled" in refusal(data, design=lonely)


@pytest.fixture
def levels(tmp_path):
    """Schools, the students of those that responded, and a function to run a spec on both."""
    schools = make_survey(1, rows=160, strata=8).assign(school=lambda d: d.index + 1)
    rows = np.repeat(schools.school[schools.r == 1].to_numpy(), 6)
    students = make_survey(2, rows=len(rows)).assign(school=rows)

    def run_students(students=students, schools=schools, above=None, **keys):
        schools.to_csv(tmp_path / "schools.csv", index=False)
        parent = {"data": "schools.csv", "design": DESIGN, "response": "r", "adjustment": CLASSES}
        (tmp_path / "schools.yaml").write_text(yaml.safe_dump(parent | (above or {})))
        design = {"weight": "w", "parent": {"spec": tmp_path / "schools.yaml", "by": "school"}}
        spec = {"response": "r", "adjustment": CLASSES, "test": {"variables": "y"}}
        return nrbias_cli.run(spec | keys | {"design": design | keys.get("design", {})}, students)

    return schools, students, run_students


def test_the_schools_weighting_is_repeated_in_the_students_replicates(levels):
    schools, students, run_students = levels

    def base(w):
        return students.w * within_classes(w, schools.r, schools.region)[students.school - 1].values

    def bias(w):
        return mean(within_classes(base(w), students.r, students.region), students.y) - mean(
            base(w), students.y
        )

    def overall(w):
        return mean(w, schools.r) * mean(base(w), students.r)

    tables = run_students(above={"test": {"variables": "x"}}).tables
    found = tables["bias"].query("scheme == 'adjusted'").iloc[0]
    assert_allclose(
        [found.bias, found.se**2, found.df], [bias(schools.w), jackknife(schools, bias), 8]
    )
    rate = tables["response_rates"].query("by == '(overall)' and weights == 'base'").iloc[0]
    assert_allclose([rate.rr4, rate.rr4_se**2], [overall(schools.w), jackknife(schools, overall)])
    alone = run(schools, adjustment=CLASSES, test={"variables": "x"}).tables["bias"]
    assert_allclose(tables["parent_bias"][FIGURES], alone[FIGURES])


@pytest.mark.parametrize(
    "steps",
    [
        [CLASSES | {"weighted": False}],
        [{"method": "propensity", "model": "x"}, {"method": "trim", "max_percentile": 90.3}],
        [{"method": "propensity", "model": ["x", "z"], "select": True}],
    ],
)
def test_linearization_reaches_through_both_levels(levels, steps):
    keys = {"adjustment": steps, "above": {"adjustment": [{"method": "propensity", "model": "z"}]}}
    keys["regressions"] = {"m": {"outcome": "y", "terms": "x"}}
    linear, fay = (levels[2](variance=v, **keys).tables for v in (LINEARIZED, NEARLY_LINEAR))
    assert_allclose(linear["bias"].se, fay["bias"].se, rtol=1e-3)
    assert_allclose(linear["response_rates"].rr4_se, fay["response_rates"].rr4_se, rtol=1e-3)
    survey = [t["coefficients"].query("weights == 'survey'").se for t in (linear, fay)]
    assert_allclose(*survey, rtol=1e-3)


def test_two_files_with_corrections_give_what_one_file_with_two_stages_gives(levels):
    schools, students, run_students = levels
    schools, students = schools.query("r == 1").assign(N=30), students.assign(M=15)
    above = {"design": {"weight": "w", "strata": "stratum", "fpc": "N"}, "adjustment": []}
    two = run_students(students, schools, above, design={"second_stage": {"fpc": "M"}})
    one = students.drop(columns="stratum").merge(
        schools[["school", "stratum", "N", "w"]], on="school"
    )
    design = {"weight": "both", "strata": "stratum", "psu": "school", "fpc": "N"}
    expected = run(
        one.assign(both=one.w_x * one.w_y),
        design=design | {"second_stage": {"fpc": "M"}},
        adjustment=CLASSES,
        test={"variables": "y"},
    )
    assert_allclose(two.tables["bias"][FIGURES], expected.tables["bias"][FIGURES])


def test_students_without_a_school_that_took_part(levels):
    schools, students, run_students = levels
    refusing = schools.school[schools.r == 0].iloc[0]
    for school, says in ((999, "has no row in schools.csv"), (refusing, "is no respondent in")):
        with pytest.raises(nrbias_cli.NrbiasError, match=f"school = '{school}' {says}.*row 3 of"):
            run_students(students.assign(school=students.school.mask(students.index == 2, school)))
    with pytest.raises(nrbias_cli.NrbiasError, match="is repeated"):
        run_students(schools=pd.concat([schools, schools[:1]]))
    assert "no rows for 1 respondent" in run_students(students[6:]).warnings[0]
    assert "left out too" in run_students(above={"where": "stratum > 0"}).warnings[0]


def test_a_cycle_of_parents_and_a_fault_in_the_parent_s_spec(levels):
    cyclic = {"design": {"parent": {"spec": "schools.yaml", "by": "school"}}}
    with pytest.raises(nrbias_cli.NrbiasError, match=r"cycle: schools\.yaml -> schools"):
        levels[2](above=cyclic)
    with pytest.raises(nrbias_cli.NrbiasError, match=r"schools.yaml.*has no column 'nothing'"):
        levels[2](above={"outcomes": "nothing"})


def test_the_parent_s_spec_and_data_are_inputs(project, nrbias):
    def is_skipped():
        before = (project / "out/run.json").stat().st_mtime_ns
        assert nrbias("test", "configs/students.yaml", "--out", "out", "--resume").code == 0
        return (project / "out/run.json").stat().st_mtime_ns == before

    said = nrbias("test", "configs/students.yaml", "--out", "out").out
    assert "Schools\n\nThe verdict" in said and "Over both levels" in " ".join(said.split())
    assert "Bias: Schools" in (project / "out/report.html").read_text()
    inputs = json.loads((project / "out/run.json").read_text())["inputs"]
    assert len(inputs) == 3 and is_skipped()
    for name in ("configs/schools.yaml", "sample_data/schools.csv"):
        (project / name).write_text((project / name).read_text() + "\n")
        assert not is_skipped()


SUBSTITUTES = {"column": "r", "substitutes": {"id": "id", "replaces": "replaces"}}


@pytest.fixture
def substituted():
    """Half of the nonrespondents have a substitute, which has no place in the design."""
    sample = make_survey(3, rows=200).assign(id=lambda d: d.index + 1)
    originals = sample.id[sample.r == 0][::2].to_numpy()
    more = make_survey(4, rows=len(originals)).drop(columns=["stratum", "psu"])
    more = more.assign(
        id=1000 + more.index, replaces=originals, w=more.w.where(more.index % 2 == 0)
    )
    return sample, pd.concat([sample, more], ignore_index=True)


def test_a_substitute_has_its_own_weight_and_its_original_s_multiplier(substituted):
    sample, data = substituted
    used = data[data.replaces.notna() & (data.r == 1)]
    originals = used.replaces.to_numpy(int) - 1

    def bias(w, cells):
        weights = w.reindex(data.index, fill_value=0.0)
        filled = used.w.fillna(pd.Series(sample.w[originals].values, used.index))
        weights[used.index] = filled * (w / sample.w)[originals].values
        weights[originals] = 0
        return mean(within_classes(weights, data.r, cells), data.y) - mean(w, sample.y)

    keys = {"response": SUBSTITUTES, "adjustment": CLASSES, "test": {"variables": "y"}}
    tables = run(data, **keys).tables
    found = tables["bias"].set_index("scheme")
    for scheme, cells in (("substituted", data.r * 0), ("adjusted", data.region)):
        expected = bias(sample.w, cells), jackknife(sample, lambda w, c=cells: bias(w, c))
        assert_allclose([found.bias[scheme], found.se[scheme] ** 2], expected)
    alone = run(sample, test={"variables": "y"}).tables
    assert_allclose(tables["bias"][FIGURES][:1], alone["bias"][FIGURES])
    rates = tables["response_rates"].query("weights == 'none'").set_index("domain").rr4
    assert_allclose(
        rates[["", "before", "after"]], np.array([0, 0, len(used)]) / 200 + sample.r.mean()
    )


@pytest.mark.parametrize(
    "steps",
    [
        [CLASSES | {"weighted": False}, {"method": "trim", "max_percentile": 90.3}],
        [{"method": "rake", "margins": ["sex", "region"], "population_size": 5000}],
        [{"method": "propensity", "model": ["x", "sex"]}],
    ],
)
def test_substitutes_under_linearization_and_supplied_replicates(substituted, steps):
    sample, data = substituted
    keys = {"response": SUBSTITUTES, "adjustment": steps}
    linear, fay = (table(data, variance=v, **keys).se for v in (LINEARIZED, NEARLY_LINEAR))
    assert_allclose(linear, fay, rtol=1e-3)
    paired = table(data, variance={"method": "paired_jackknife"}, **keys).se
    for h in range(10):
        data[f"rw{h + 1}"] = sample.w * np.where(sample.stratum == h, 2 * sample.psu, 1)
    design = {"weight": "w", "replicates": {"prefix": "rw", "type": "jk2"}}
    assert_allclose(table(data, design=design, **keys).se, paired)


def test_substitutes_that_cannot_be(substituted):
    sample, data = substituted
    first, second = data.index[data.replaces.notna() & (data.r == 1)][:2]
    for replaces, says in (
        (sample.id[sample.r == 1].iloc[0], "stands in for a respondent"),
        (777, "is no row's 'id'"),
        (data.id[first], "leads back to no sampled row"),
        (data.id[second], "several substitutes responded"),
    ):
        wrong = data.assign(replaces=data.replaces.mask(data.index == first, replaces))
        message = refusal(wrong, response=SUBSTITUTES)
        assert says in message and f" {first + 1} " in message


def test_degrees_of_freedom_count_sampled_units_that_have_rows(levels, substituted):
    schools, _, run_students = levels
    where = f"school <= {schools.school[schools.r == 1].iloc[19]}"
    cut = run_students(where=where).tables["bias"]
    keys = {"derive": {"inside": where}, "test": {"variables": "y", "by": "inside"}}
    assert set(cut.df) == set(run_students(**keys).tables["bias"].query("domain == '1'").df)
    keys = {"design": {"weight": "w"}, "test": {"variables": "y", "by": "sex"}}
    with_them = table(substituted[1], scheme="unadjusted", response=SUBSTITUTES, **keys)
    assert list(with_them.df) == list(table(substituted[0], scheme="unadjusted", **keys).df)


def test_a_census_of_schools_counts_its_students_response_once(levels):
    """Given the sample, the bias varies only by which students respond."""
    schools, students, run_students = levels
    schools, students = schools.assign(w=1, N=160), students.assign(w=1)
    above = {"design": {"weight": "w", "fpc": "N"}, "adjustment": []}
    noise = np.random.default_rng(0).normal(size=(len(students), 60))
    students = students.join(pd.DataFrame(noise).add_prefix("v"))
    keys = {"adjustment": [], "test": {"variables": [f"v{k}" for k in range(60)]}}
    found = run_students(students, schools, above, **keys).tables["bias"]
    expected = 1 / students.r.sum() - 1 / len(students)
    assert (found.se**2).mean() == pytest.approx(expected, rel=0.05)
    assert "second_stage" in run_students(students.assign(w=2), schools, above).warnings[0]


def test_a_join_brings_in_a_school_s_column(levels, tmp_path):
    schools, students, run_students = levels
    joined = {"join": [{"path": tmp_path / "schools.csv", "by": "school", "columns": "region"}]}
    found = run_students(students.drop(columns="region"), data=joined)
    expected = run_students(students.assign(region=schools.region[students.school - 1].values))
    assert_allclose(found.tables["bias"][FIGURES], expected.tables["bias"][FIGURES])


def test_effort_counts_substitutes_from_when_they_responded(substituted):
    data = substituted[1].assign(call=lambda d: 1 + d.replaces.notna())
    tables = run(data, response=SUBSTITUTES, outcomes="y", effort={"column": "call"}).tables
    assert_allclose(tables["effort"].estimate, tables["estimates"].estimate)


def test_substitutes_that_are_left_out_are_told(substituted):
    data = substituted[1]
    lacking = data.assign(y=data.y.where(data.replaces.isna()))
    assert "missing for substitutes" in " ".join(run(lacking, response=SUBSTITUTES).warnings)
    assert "which so have none" in " ".join(
        run(data, response=SUBSTITUTES, where="id < 1005").warnings
    )
