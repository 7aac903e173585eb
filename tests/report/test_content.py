"""What the report and the console say, checked against the tables of the same run."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nrbias_cli.common.labels import Labels
from nrbias_cli.common.words import p_text
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.report import document as doc
from nrbias_cli.report.content.figures import even_decimals, rounded
from nrbias_cli.report.content.rows import described
from nrbias_cli.report.content.wording import named, some_of, subject
from nrbias_cli.report.study_report import study_report
from nrbias_cli.spec.load import load_job
from tests.surveys import said, spec_of

CONFIGS = Path(__file__).parents[2] / "configs"
RECORD = {"created": "2026-01-01T00:00:00", "versions": {"nrbias": "1"}}


def report_of(results):
    return study_report(results, RECORD)


def blocks(report, kind):
    return [block for part in report.sections for block in part.blocks if isinstance(block, kind)]


def prose(sections):
    texts = []
    for block in (block for part in sections for block in part.blocks):
        texts += [block.text] if isinstance(block, doc.Paragraph) else []
        texts += [*getattr(block, "sentences", ()), *getattr(block, "items", ())]
    return " ".join(texts)


def main_table(report):
    return next(table for table in blocks(report, doc.TextTable) if "Verdict" in table.headers)


@pytest.fixture(scope="module")
def study():
    return analyse(load_job(CONFIGS / "study.yaml"))


@pytest.fixture(scope="module")
def crowd():
    """300 estimates, of which the last variable's is biased."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({f"v{k}": rng.normal(50, 10, 3000) for k in range(60)})
    data["area"] = rng.choice(list("abcd"), 3000)
    data["r"] = (rng.random(3000) < np.where(data.v59 > 50, 0.85, 0.45)).astype(int)
    keys = {
        "design": {},
        "adjustment": {"method": "weighting_class", "cells": "area"},
        "test": {"variables": [f"v{k}" for k in range(60)], "by": "area"},
        "outcomes": [],
    }
    return data, keys


def test_the_summary_gives_the_figures_of_the_bias_table(study):
    summary = prose(report_of(study).sections[:1])
    (row,) = study.rows("bias", scheme="final", level="Own")
    assert (
        f"the share of “Own” (registered tenure) is {100 * row['bias']:.1f} percentage points too "
        f"high: {row['estimate']:.1%}, against {row['reference']:.1%} in the full sample."
    ) in summary
    assert f"response rate is {study.response_rate:.1%}" in summary
    assert "inconclusive for neighbourhood poverty rate" in summary
    assert "the bias in the rest is unknown" in summary


def test_no_name_from_the_spec_is_shown_where_it_has_a_label(study):
    report = report_of(study)
    shown = report._replace(sections=report.sections[:-2])
    tables = [[t.caption, *t.headers, *map(str, t.rows)] for t in blocks(shown, doc.TextTable)]
    plots = [str(figure.plot) for figure in blocks(shown, doc.Figure)]
    text = " ".join([prose(shown.sections), *plots, *(part for texts in tables for part in texts)])
    names = [name for name in study.spec.labels if "_" in name or name == "urbanicity"]
    assert len(names) > 6 and not [name for name in names if name in text]


def test_the_main_table_groups_levels_and_shows_a_zero_one_variable_as_a_percentage(study):
    table = main_table(report_of(study))
    lines = {line[0]: line for line in table.rows}
    before, after = (
        study.rows("bias", scheme=name, variable="listed_phone")[0]
        for name in ("unadjusted", "final")
    )
    figures = [after["reference"], before["estimate"], before["bias"], before["relative_bias"]]
    figures += [after["bias"], after["relative_bias"]]
    line = lines["Listed telephones (%)"]
    shown = [float(cell.lstrip("* ")) for cell in (*line[1:5], line[6], line[8])]
    assert table.headers[7] == "From outside totals"
    assert line[5] == "<0.001" and line[9] == p_text(after["p_adjusted"])
    assert shown == [round(100 * value, 1) for value in figures]
    styles = dict(zip(lines, table.row_styles, strict=True))
    assert [styles[name] for name in ("Registered tenure (%)", "Own", "Rent")] == [
        "heading",
        "member",
        "member",
    ]
    assert {table.rows[at][column] for at, column in table.strong_cells} == {"Biased"}


def test_decimals_are_even_down_every_column_of_the_study(study):
    for table in blocks(report_of(study), doc.TextTable)[:-1]:
        for column, header in list(enumerate(table.headers))[table.label_columns :]:
            firsts = [re.match(r"[-+<*\s]*[\d,]+(\.\d+)?", line[column]) for line in table.rows]
            decimals = {len(found[1] or "") for found in firsts if found}
            assert len(decimals) <= 1 or header == "Degrees of freedom", (table.caption, header)


def test_exhibits_are_numbered_in_order_and_referred_to(study):
    report = report_of(study)
    numbers = [block.number for block in blocks(report, doc.Exhibit) if block.number]
    for kind in ("Table ", "Figure ", "Table A", "Figure A"):
        of_kind = [number for number in numbers if re.fullmatch(rf"{kind}\d+", number)]
        assert of_kind and of_kind == [f"{kind}{count + 1}" for count in range(len(of_kind))]
    bias = next(part for part in report.sections if part.heading == "Bias")
    assert f"registered tenure ({main_table(report).number})." in prose([bias])


def test_the_bias_plot_shows_the_tolerance_in_standard_deviations(study):
    plot = next(f.plot for f in blocks(report_of(study), doc.Figure) if f.plot.tolerance)
    (row,) = study.rows("bias", scheme="final", level="Own")
    assert plot.labels[0] == "Registered tenure: Own"
    assert plot.series[1].values[0] == pytest.approx(row["standardized_bias"])
    assert plot.tolerance == pytest.approx([0.05] * 5)


def test_hundreds_of_estimates_lead_with_the_worst_and_are_all_in_the_appendix(crowd):
    data, keys = crowd
    report = report_of(analyse(load_job(spec_of(**keys), needs_data=False), data))
    cut, whole = (t for t in blocks(report, doc.TextTable) if "within subgroups" in t.caption)
    assert len(main_table(report).rows) == 60
    assert cut.rows[1][0] == "v59 (mean)" and "60 of 240 rows" in cut.footnote
    assert whole.number.startswith("Table A") and whole.row_styles.count("member") == 240
    assert len(prose(report.sections[:1]).split()) < 450
    assert "15 of 300 rows" in said(data, **keys)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_reads_as_whole_sentences(path):
    report = report_of(analyse(load_job(path)))
    for block in blocks(report, doc.Paragraph):
        assert re.fullmatch(r"[A-Z“].*[.:]", block.text), block.text
        assert not re.search(
            r"\bnan\b|  | [,.] |\b1 \w+s\b(?<! is)(?<! has)(?<! moves)", block.text
        )


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ({"variable": "age"}, "the mean of age in years"),
        ({"variable": "x", "statistic": "p90"}, "the 90th percentile of x"),
        ({"variable": "x", "level": "a", "statistic": "total"}, "the number of “a” (x)"),
        ({"variable": "smokes"}, "the share of “Yes” (smoking)"),
        ({"variable": "voted"}, "the share of “Yes” (voted)"),
        (
            {"variable": "x", "by": "age:sex", "domain": "20:F"},
            "the mean of x where age in years is “20” and sex is “F”",
        ),
    ],
)
def test_an_estimate_is_named_as_a_sentence_needs(row, text):
    labels = Labels({"age": "age in years", "smokes": "smoking"})
    assert subject(described(row, labels, {"smokes", "voted"})) == text


def test_a_variable_s_name_stands_only_for_all_its_estimates():
    rows = [described({"variable": v, "level": level}, Labels()) for v in "ab" for level in "xyz"]
    assert named(rows[:4], rows) == "a and the share of “x” (b)"
    assert named(rows[:4]) == "a (3 categories) and the share of “x” (b)"
    many = [described({"variable": name}, Labels()) for name in "abcdefg"]
    assert named(many, many) == "a, b, c, d and 3 other estimates"


def test_counts_are_put_as_a_person_would():
    assert [some_of(*pair) for pair in [(1, 1), (2, 2), (3, 3), (0, 2), (0, 3), (1, 3)]] == [
        "the one estimate",
        "both estimates",
        "all 3 estimates",
        "neither of the 2 estimates",
        "none of the 3 estimates",
        "1 of the 3 estimates",
    ]


def test_only_a_figure_on_a_wholly_different_scale_has_its_own_decimals():
    assert even_decimals([1, 2, 0], [50, 2.5, 64_000]) == [2, 2, 2]
    assert even_decimals([1, 6, 0], [50, 0.0002, 2e10]) == [1, 6, 0]
    assert [rounded(value, 1, signed=True) for value in (0.04, -0.04, 1234.56)] == [
        "0.0",
        "0.0",
        "+1,234.6",
    ]


def test_a_bias_that_is_withheld_is_not_passed_off_as_none():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=20_060), "area": ["far"] * 60 + ["a", "b"] * 10_000})
    data["r"] = (rng.random(len(data)) < 0.8).astype(int)
    data.loc[:59, "r"] = [1, 0] * 30
    data.loc[:59, "x"] = [0.9, -0.9] * 30
    keys = {"design": {}, "test": {"variables": "x", "by": "area", "guard": False}, "outcomes": []}
    assert 'the mean of x where area is "far" is 0.9' in said(data, **keys)
    text = said(data, **keys, output={"min_count": 50})
    assert "but only among the estimates that are withheld" in text
    assert "Withheld" in text and "0.90" not in text and "No bias" not in text


@pytest.mark.parametrize("least", [3, 300, 100_000])
def test_the_report_stands_however_much_is_withheld(least):
    settings = [f"output.min_count={least}", "test.by=[stratum]", "test.hold_out=true"]
    settings += ["variance.method=linearization"]
    report = report_of(analyse(load_job(CONFIGS / "study.yaml", settings)))
    tables = " ".join(str(table.rows) for table in blocks(report, doc.TextTable))
    assert not re.search(r"\bnan\b|  | [,.] | is [,.]", prose(report.sections))
    assert not re.search(r"\bnan\b", tables)
    assert f"fewer than {least:,} addresses is withheld" in prose(report.sections[:1])


def test_a_small_bias_in_what_the_weighting_uses_is_called_weak_evidence():
    model = {
        "method": "propensity",
        "model": ["floor_area", "tract_poverty", "dwelling", "urbanicity"],
    }
    settings = [f"adjustment={model}", "test.variables=[floor_area, tract_poverty]"]
    results = analyse(load_job(CONFIGS / "example.yaml", settings))
    assert {row["verdict"] for row in results.rows("bias", scheme="adjusted")} == {"small"}
    summary = prose(report_of(results).sections[:1])
    assert "weak evidence" in summary and "itself uses" in summary and "reassuring" not in summary


def test_the_whole_sample_s_bias_comes_before_that_of_its_subgroups(crowd):
    data, keys = crowd
    text = said(data, **keys)
    assert text.index("the mean of v59 is") < text.index("of v59 where area is")


@pytest.mark.parametrize(
    ("factor", "unit"), [(1e9, "billions"), (-1e12, "trillions"), (1e-7, "millionths")]
)
def test_extreme_figures_are_given_in_a_unit_that_their_row_names(crowd, factor, unit):
    data, keys = crowd
    keys = keys | {"test": {"variables": "v59"}}
    results = analyse(
        load_job(spec_of(**keys), needs_data=False), data.assign(v59=data.v59 * factor)
    )
    (row,), (line,) = results.rows("bias", scheme="adjusted"), main_table(report_of(results)).rows
    power = {"billions": 1e9, "trillions": 1e12, "millionths": 1e-6}[unit]
    assert line[0] == f"v59 (mean, {unit})"
    assert float(line[1]) == pytest.approx(row["reference"] / power, rel=2e-3)
    assert float(line[6]) == pytest.approx(row["bias"] / power, rel=0.05)
    assert line[7][0] == line[6][0]
    assert f"{line[1]} {unit[:-1]}" in prose(report_of(results).sections[:1])


def test_a_file_s_label_is_quoted_in_a_sentence_and_bare_in_a_table():
    labels = Labels.of({"q1": "Voted?", "q2": "Age", "q3": "Age", "q4": "Sex"}, {"Q4": "gender"})
    row = described({"variable": "q1", "level": "Yes", "by": "q4", "domain": "F"}, labels)
    assert subject(row) == "the share of “Yes” (Voted?) where gender is “F”"
    assert [labels.heading(name) for name in ("q1", "q2", "q4")] == ["Voted?", "Age (q2)", "Gender"]


def test_the_console_never_cuts_a_figure_or_loses_its_labels(project, nrbias):
    settings = ["test.statistic=[mean, total]", "outcomes=[floor_area, household_size]"]
    flags = [part for setting in settings for part in ("--set", setting)]
    out = nrbias("test", "configs/calibration.yaml", *flags).out
    outcomes = out[out.index("Outcomes, with") :]
    assert "…" not in out and max(map(len, out.splitlines())) <= 80
    assert "floor_area" in outcomes and len(re.findall(r"\d\d,\d{3},\d{3}\S* \(", outcomes)) == 3
