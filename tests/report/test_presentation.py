"""The order of levels, the words for rows and cells, and the tables that reviewers expect."""

import re

import numpy as np
import pytest
from surveys import ROOT, make_survey, said, spec_of, warned

from nrbias_cli.common.labels import Labels, in_quotes
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.report import document as doc
from nrbias_cli.report.html.page import render_page
from nrbias_cli.report.study_report import study_report
from nrbias_cli.spec.load import load_job

RECORD = {"created": "2026-01-01T00:00:00", "versions": {"nrbias": "1"}}
CLASSES = {"method": "weighting_class", "cells": ["region"]}


def report(data, **keys):
    return study_report(analyse(load_job(spec_of(**keys), needs_data=False), data), RECORD)


def of_config(name, *settings):
    return study_report(analyse(load_job(ROOT / f"configs/{name}.yaml", settings)), RECORD)


def table(document, caption):
    blocks = (block for part in document.sections for block in part.blocks)
    return next(b for b in blocks if isinstance(b, doc.TextTable) and caption in b.caption)


def members(found):
    styled = zip(found.rows, found.row_styles, strict=True)
    return [line[0].split("\u00a0")[0] for line, style in styled if style == "member"]


def text_of(document):
    return re.sub(r"<style>.*?</style>|<[^>]+>", " ", render_page(document), flags=re.S)


@pytest.fixture
def data():
    data = make_survey()
    return data.assign(
        grade=data.age.map({1: "Grade 10", 2: "Grade 2", 3: "grade 3", 4: "Grade 1"}),
        old=(data.age > 2).astype(int),
        male=(data.sex == "m").astype(int),
    )


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ({}, ["Grade 1", "Grade 2", "grade 3", "Grade 10"]),
        ({"grade": ["grade 3", "Grade 10"]}, ["grade 3", "Grade 10", "Grade 1", "Grade 2"]),
    ],
)
def test_levels_and_domains_come_in_natural_order_or_the_specs(data, order, expected):
    keys = {"test": {"variables": "grade"}, "response_rates": {"by": "grade"}, "order": order}
    document = report(data, **keys)
    for caption in ("against the full sample", "its response rate", "against nonrespondents"):
        assert members(table(document, caption)) == expected


def test_the_order_changes_no_table(data):
    specs = (spec_of(test={"variables": "grade"}, order=o) for o in ({}, {"grade": ["grade 3"]}))
    plain, ordered = (analyse(load_job(spec, needs_data=False), data) for spec in specs)
    assert plain.tables["bias"].columns["level"] == ordered.tables["bias"].columns["level"]


def test_a_files_own_order_is_kept(data):
    order = ["c", "a", "b"]
    data["kind"] = data.kind.astype("category").cat.reorder_categories(order, ordered=True)
    assert members(table(report(data), "against the full sample")) == order


def test_an_unknown_level_in_the_order_is_warned_of(data):
    assert "there is no level 'Grade 22'" in warned(data, order={"grade": ["Grade 22"]})


def test_a_zero_one_subgroup_and_its_cells_get_words(data):
    step = {"method": "weighting_class", "cells": ["old", "male"]}
    keys = {
        "adjustment": step,
        "test": {"variables": "y", "by": "old"},
        "labels": {"old": "retired"},
    }
    document = report(data, **keys)
    assert table(document, "within subgroups").rows[0][0] == "Retired: No"
    assert members(table(document, "cells of the weighting"))[1] == "Retired: No; male: Yes"


def test_a_level_with_a_colon_is_not_taken_for_a_crossing():
    labels = Labels(levels={"time": {"9:30": "9:30"}, "old": {"0": "No"}})
    assert labels.of_cell(["time", "old"], "9:30:0") == [("time", "9:30"), ("old", "No")]


@pytest.mark.parametrize(
    ("text", "quoted"),
    [("“Yes”", "“Yes”"), ('a "good" one', "“a 'good' one”"), ('"a" or "b"', "“'a' or 'b'”")],
)
def test_quotation_marks_are_never_doubled(text, quoted):
    assert in_quotes(text) == quoted


def test_51_states_are_shown_whole(data):
    data["state"] = [f"State {k % 51}" for k in data.index]
    found = table(report(data, response_rates={"by": "state"}), "its response rate")
    assert members(found) == [f"State {k}" for k in range(51)]


def test_the_units_the_source_and_the_authors_come_from_the_spec(data):
    own = {"units": ["school", "schools"], "source": "Our survey, 2025.", "authors": "The office"}
    document = report(data, adjustment=CLASSES, report=own, output={"min_count": 3})
    text = text_of(document)
    assert "Of the 600 schools" in text and not re.search(r"(?<!sampling )\bunits?\b", text, re.I)
    exhibits = [b for part in document.sections for b in part.blocks if getattr(b, "number", "")]
    assert all(block.footnote.endswith("Source: Our survey, 2025.") for block in exhibits)
    assert list(document.authors) == ["The office"]


def test_schemes_are_summed_up_over_the_same_estimates(data):
    keys = {"adjustment": CLASSES, "test": {"variables": ["y", "x", "kind", "region"]}}
    results = analyse(load_job(spec_of(**keys), needs_data=False), data)
    lines = table(study_report(results, RECORD), "summed up").rows
    assert lines[3][0] == "Over the 5 of them that no weighting fixes"
    rows = [r for r in results.rows("bias", scheme="unadjusted") if r["variable"] != "region"]
    assert lines[4][1] == f"{100 * np.mean([abs(r['relative_bias']) for r in rows]):,.1f}"


def test_the_summary_table_leaves_out_an_estimate_that_one_scheme_lacks(data):
    data["final"] = data.w * data.r * (data.sex == "m")
    data["z"] = data.z.where(data.sex == "f")
    step = {"method": "supplied", "weight": "final"}
    spec = spec_of(adjustment=step, test={"variables": ["y", "z"]})
    results = analyse(load_job(spec, needs_data=False), data)
    (y,) = results.rows("bias", scheme="unadjusted", variable="y")
    assert results.rows("summary")[0]["mean_abs_relative_bias"] == abs(y["relative_bias"])


def test_a_copy_of_a_weighting_variable_earns_the_weighting_no_credit(data):
    data["kind"] = data.kind.mask(data.index < 5)
    keys = {"derive": {"cell": "coalesce(kind, 'a')"}, "test": {"variables": "kind"}}
    text = said(data, **keys, adjustment={"method": "weighting_class", "cells": "cell"})
    assert "itself uses kind" in text and "weak evidence" in text


def test_schools_come_first_with_their_substitutes_tests():
    document = of_config("students")
    headings = [part.heading for part in document.sections if part.heading.startswith("Bias: ")]
    assert len(headings) == 2 and "school" in headings[0].lower()
    found = table(document, "before weighting and with substitutes")
    assert found.headers.count("Relative bias (%)") == found.headers.count("p") == 2


def test_the_study_has_each_schemes_tests_and_the_response_models_coefficients():
    document = of_config("study")
    assert table(document, "with the scheme “classification tree”").headers[-1] == "Verdict"
    assert "Listed telephones" in members(table(document, "coefficients of each model"))


@pytest.mark.parametrize("name", ["study", "students", "poll", "business", "items", "volunteers"])
def test_a_report_has_no_path_no_key_and_every_work_that_it_cites(name):
    document = of_config(name, "output.min_count=3")
    text = text_of(document)
    assert str(ROOT) not in text and "sample_data" not in text
    assert not re.search(r"`|\b(test|output|variance|design|data)\.[a-z]|sample_adjustment", text)
    works = next(part for part in document.sections if part.heading == "References").blocks
    listed = " ".join(work.text for work in works)
    authors = ("Lohr", "Kott", "Andridge", "Schouten", "Holm", "Kish", "Rao", "Rubin", "AAPOR")
    assert [author for author in authors if author in text and author not in listed] == []


def test_a_variable_that_only_shares_a_source_with_the_weighting_is_a_real_test(data):
    keys = {"derive": {"both": "sex == 'f' and age > 2"}, "test": {"variables": "both"}}
    text = said(data, **keys, adjustment={"method": "weighting_class", "cells": "sex"})
    assert "uses" not in text


def test_the_levels_of_a_total_share_one_unit(data):
    data["w"] *= np.where(data.kind == "a", 1e5, 1e3)
    found = table(report(data, test={"variables": "kind", "statistic": "total"}), "full sample")
    assert found.rows[0][0] == "kind (number, millions)" and members(found) == ["a", "b", "c"]
    assert len(found.rows) == 4


def test_every_step_that_the_tests_leave_out_is_named():
    text = " ".join(text_of(of_config("household")).split())
    assert "weighting without steps 2 and 3" in text and "without the factor of" not in text


def test_a_lowest_class_comes_first(data):
    data["size"] = data.age.map({1: "100+", 2: "<5", 3: "20-99", 4: "5-19"})
    found = table(report(data, test={"variables": "size"}), "against the full sample")
    assert members(found) == ["<5", "5-19", "20-99", "100+"]
