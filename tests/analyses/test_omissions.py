"""A part of a job that cannot be done is left out and named, and the rest is done."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from surveys import REGION_TOTALS, refusal, run, spec_of

SUPPLIED = {"method": "supplied", "weight": "final"}
CLASSES = {"method": "weighting_class", "cells": "region"}
EFFORT = {"column": "age", "variables": "y", "late_after": 2}
MEDIAN = {"statistic": "median"}


@pytest.fixture
def data(data):
    return data.assign(final=data.w * data.r * (2 + data.age / 4), one=1)


@pytest.fixture
def command(data, nrbias, tmp_path):
    """Runs `nrbias test`, and gives its outcome and its report."""

    def run_command(*options, **keys):
        data.to_csv(tmp_path / "data.csv", index=False)
        spec = spec_of(data="data.csv", output={"formats": ["csv", "html", "docx"]}, **keys)
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
        outcome = nrbias("test", tmp_path / "spec.yaml", "--out", tmp_path / "out", *options)
        assert outcome.code in (0, 3), outcome.err
        return outcome, " ".join((tmp_path / "out" / "report.html").read_text().split())

    return run_command


@pytest.mark.parametrize("step", [SUPPLIED, CLASSES | {"stage": "screened"}])
def test_early_and_late_are_compared_where_the_weighting_cannot_be_cut(data, step):
    result = run(data, adjustment=step, effort=EFFORT, output={"weights": "final"})
    weights = result.tables["weights"].adjusted * data.r
    means = [np.average(data.y, weights=weights * rows) for rows in (data.age <= 2, data.age > 2)]
    assert_allclose(result.tables["early_late"][["early", "late"]].iloc[0], means)
    assert "effort" not in result.tables


@pytest.mark.parametrize(
    ("keys", "says", "untrue"),
    [
        ({"adjustment": SUPPLIED, "effort": EFFORT}, "earlier cut-offs", "weighting repeated"),
        ({"effort": {"column": "one"}}, "is the same for all respondents", "Late respondents"),
        (
            {"adjustment": SUPPLIED, "test": {"hold_out": True, "variables": "y"}},
            "hold-out tests leave out the scheme",
            "Hold-out tests",
        ),
        (
            {"test": MEDIAN | {"variables": ["y", "kind"]}},
            "left out of the bias test",
            "medians of y and kind",
        ),
        (
            {"test": MEDIAN | {"variables": "kind"}, "outcomes": "y"},
            "left out of the bias test",
            "No bias large enough",
        ),
        (
            {"test": MEDIAN | {"variables": "y"}, "outcomes": "kind", "adjustment": CLASSES},
            "left out of the outcomes",
            "The weighting moves",
        ),
        ({"variance": {"second_order": True}}, "variance is left out", "has the second-order"),
        (
            {"response": "one", "sensitivity": {"variables": "y", "proxies": "x"}},
            "no nonrespondents to make assumptions about",
            "Sensitivity was assessed",
        ),
        (
            {"response": "one", "representativity": {"model": "x"}},
            "R-indicators are left out",
            "was measured by R-indicators",
        ),
    ],
)
def test_the_warnings_and_the_report_s_summary_say_what_was_left_out(command, keys, says, untrue):
    outcome, report = command(**keys)
    assert says in " ".join(outcome.err.split())
    assert says in report.split("could not be done:")[1].split("</ul>")[0]
    assert untrue not in report


def test_hold_out_tests_the_medians_of_the_weighting_s_amounts(data):
    step = {"method": "propensity", "model": ["x", "region"]}
    held = run(data, adjustment=step, test=MEDIAN | {"hold_out": True})
    alone = run(data, adjustment=step | {"model": "region"}, test=MEDIAN | {"variables": "x"})
    expected = alone.tables["bias"].query("scheme == 'adjusted'")
    assert_allclose(held.tables["hold_out"][["bias", "se"]], expected[["bias", "se"]])
    assert "leave out 'region'" in held.warnings[0]


def test_the_second_order_term_is_blank_in_a_clustered_sample(data):
    step = {"method": "poststratify", "cells": "region", "totals": REGION_TOTALS}
    rows = run(data, adjustment=step, variance={"second_order": True}).tables["bias"]
    assert rows.variance_second_order.isna().all()


@pytest.mark.parametrize("gate", ["bias", "inconclusive"])
@pytest.mark.parametrize(
    "keys",
    [
        {"adjustment": SUPPLIED, "test": {"hold_out": True}},
        {"adjustment": CLASSES, "test": MEDIAN | {"hold_out": True}},
        {"test": MEDIAN | {"variables": "kind"}, "outcomes": "y"},
    ],
)
def test_no_gate_passes_because_its_tests_were_left_out(command, gate, keys):
    assert command("--fail-on", gate, **keys)[0].code == 3


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"test": MEDIAN | {"variables": "kind"}, "outcomes": "r"}, "nothing to estimate"),
        ({"test": {}, "variance": {"second_order": True}}, "List test.variables"),
        ({"test": {"hold_out": True}}, "weights by a variable"),
        ({"adjustment": SUPPLIED, "effort": EFFORT | {"late_after": 9}}, "no early or no late"),
    ],
)
def test_a_mistaken_spec_or_one_with_nothing_left_to_do_is_refused(data, keys, says):
    assert says in refusal(data, **keys)
