"""A level that only the data or only the reference survey has."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from surveys import make_survey, refusal, run, spec_of

RAKE = {"method": "rake", "margins": ["sex"]}
BOTH = {"statistic": ["mean", "total"]}


@pytest.fixture
def other():
    return make_survey(7)


@pytest.fixture
def against(tmp_path):
    """The keys of a spec that has some rows as its reference survey."""

    def keys(frame, design=None):
        frame.to_csv(tmp_path / "other.csv", index=False)
        source = {"path": str(tmp_path / "other.csv"), "weight": "w", "design": design or {}}
        return {"reference": source, "response": None, "adjustment": RAKE}

    return keys


def adjusted(result, table="bias"):
    return result.tables[table].query("scheme == 'adjusted'")


@pytest.mark.parametrize("method", ["jackknife", "linearization"])
@pytest.mark.parametrize(("name", "level"), [("kind", "a"), ("kind", "c"), ("age", 2)])
def test_a_group_that_the_data_lack_is_biased_by_its_whole_size(
    data, other, against, name, level, method
):
    keys = {"test": BOTH | {"variables": name}, "categorical": name, "variance": {"method": method}}
    result = run(data[data[name] != level], **against(other), **keys)
    rows, size = adjusted(result).query(f"level == '{level}'"), other.w[other[name] == level].sum()
    assert_allclose(rows.bias, [-size / other.w.sum(), -size])
    assert set(rows.verdict) == {"biased"}
    assert f"'{level}' only in other.csv" in result.warnings[0]


def test_a_group_that_the_reference_lacks_is_biased_by_its_estimate(data, other, against):
    result = run(data, **against(other[other.kind != "a"]), test=BOTH | {"variables": "kind"})
    rows = adjusted(result).query("level == 'a'")
    assert_allclose(rows.bias, rows.estimate)
    assert set(rows.verdict) == {"biased"}


def test_a_text_in_the_reference_is_a_level_beside_numeric_codes(data, other, against):
    other["age"] = other.age.astype(str).replace("2", "offline")
    rows = adjusted(run(data, **against(other), test={"variables": "age"}, categorical="age"))
    shares = other.groupby("age").w.sum() / other.w.sum()
    assert list(rows.level) == ["1", "2", "3", "4", "offline"]
    assert_allclose(rows.reference, shares.reindex(rows.level, fill_value=0))


@pytest.mark.parametrize("method", ["jackknife", "linearization"])
@pytest.mark.parametrize("design", [{}, {"strata": "stratum", "psu": "psu"}])
def test_a_domain_that_one_survey_lacks_has_a_biased_total_and_no_mean(
    data, other, against, design, method
):
    test = {"variables": "y", "by": ["kind", "sex"], "statistic": ["mean", "total", "median"]}
    keys = against(other[other.kind != "c"], design) | {"variance": {"method": method}}
    rows = adjusted(run(data[data.kind != "a"], **keys, test=test))
    rows = rows.set_index(["domain", "statistic"])
    assert_allclose(rows.bias["a", "total"], -(other.w * other.y)[other.kind == "a"].sum())
    assert_allclose(rows.bias["c", "total"], rows.estimate["c", "total"])
    assert rows.verdict["c", "total"] == "biased"
    assert rows.verdict["a", "total"] == "biased"
    means = rows.loc[["a", "c"]].query("statistic != 'total'")
    assert list(means.verdict) == ["untested"] * 4
    assert means.note.all()


def test_hold_out_finds_a_group_that_only_the_reference_has(data, other, against):
    step = {"method": "rake", "margins": ["sex", "kind"], "totals": {"kind": {"b": 6e3, "c": 6e3}}}
    keys = against(other) | {"adjustment": step, "test": {"hold_out": True}}
    rows = adjusted(run(data[data.kind != "a"], **keys), "hold_out").query("level == 'a'")
    assert_allclose(rows.bias, -np.average(other.kind == "a", weights=other.w))


def test_min_count_withholds_a_rare_level_of_the_reference(data, other, against):
    other.loc[:1, "kind"] = "rare"
    result = run(
        data, **against(other), test={"variables": "kind", "by": "kind"}, output={"min_count": 5}
    )
    rows = adjusted(result).query("level == 'rare' or domain == 'rare'")
    assert len(rows) and rows.reference.isna().all()
    assert "rare" not in " ".join(result.warnings)


def test_the_level_is_no_part_of_the_data_s_own_analyses(data, other, against):
    data, keys = data[data.age != 1], {"regressions": {"m": {"outcome": "y", "terms": ["age"]}}}
    keys |= against(other) | {"categorical": "age"}
    tested, untested = (run(data, **keys, test={"variables": name}) for name in ("age", "y"))
    assert tested.tables["coefficients"].equals(untested.tables["coefficients"])


def test_files_that_share_no_level_or_a_level_that_is_weighted_by_are_refused(data, other, against):
    assert "share no level" in refusal(data, **against(other.assign(kind=other.kind + "2")))
    assert "A step weights by it" in refusal(data[data.sex == "f"], **against(other))


def test_the_report_names_the_missing_group(data, other, against, nrbias, tmp_path):
    data[data.kind != "a"].to_csv(tmp_path / "data.csv", index=False)
    test = BOTH | {"variables": ["kind", "y"], "by": "kind"}
    spec = spec_of(data="data.csv", test=test, outcomes="kind", **against(other[other.kind != "c"]))
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
    outcome = nrbias("test", tmp_path / "spec.yaml", "--out", tmp_path / "out", "--fail-on", "bias")
    assert outcome.code == 3
    assert "Bias was found" in (tmp_path / "out" / "report.html").read_text()
