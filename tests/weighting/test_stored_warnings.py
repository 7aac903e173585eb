"""Under min_count, a warning about totals keeps the spec's figures and drops the sample's."""

import re

from surveys import LINEARIZED, run

RAKE = {"method": "rake", "margins": "sex", "totals": {"sex": {"f": 600_000, "m": 400_000}}}


def stored_warnings(data, **keys):
    result = run(data, output={"min_count": 10}, variance=LINEARIZED, **keys)
    return " ".join(result.record["warnings"])


def test_the_sum_of_the_totals_is_kept_and_that_of_the_base_weights_is_not(data):
    stored = stored_warnings(data, adjustment=RAKE, test={"variables": "y", "statistic": "total"})
    assert "add up to 1e+06 and the eligible sample's base weights to ...." in stored


def test_a_given_target_is_kept_and_what_the_weights_reach_is_not(data):
    data["factor"] = 1 + (data.sex == "f")
    steps = [RAKE, {"method": "multiply", "by": "factor"}]
    stored = stored_warnings(data, adjustment=steps)
    assert re.search(r"to \.{3}, against its target of [46]0\.0%", stored)


def test_the_sum_of_a_population_file_is_not_kept(data, tmp_path):
    data.head(123).to_csv(tmp_path / "frame.csv", index=False)
    step = RAKE | {"totals": {"population": tmp_path / "frame.csv"}}
    stored = stored_warnings(data, adjustment=step, test={"variables": "y", "statistic": "total"})
    assert "the totals add up to ... and" in stored
