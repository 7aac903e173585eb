import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import refusal, study_of, table

NAN = np.nan
SMALL = pd.DataFrame({"a": [1, 2, NAN, 4], "b": [0, NAN, 1, 1], "t": ["x", "Y", None, "z"]})


def derived(derivation):
    keys = {"design": {}, "response": None, "test": {}}
    return study_of(SMALL, derive={"new": derivation}, **keys).survey.data


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-a ** 2 + 2 * a - 1", [0, -1, NAN, -9]),
        ("a < 2", [1, 0, NAN, 0]),
        ("1 < a <= 4", [0, 1, NAN, 1]),
        ("a > 1 or b == 1", [0, 1, 1, 1]),
        ("a > 2 and b == 1", [0, 0, NAN, 1]),
        ("not b", [1, NAN, 0, 0]),
        ("a not in [1, 4]", [0, 1, NAN, 0]),
        ("t in ('x', 'y')", [1, 1, NAN, 0]),
        ("log(a - 1)", [NAN, 0, NAN, np.log(3)]),
        ("a ^ 0", [1, 1, NAN, 1]),
        ("coalesce(a, b) + is_missing(t)", [1, 2, 2, 4]),
        ("if_else(b == 1, max(a, 5), round(a / 3, 1))", [0.3, NAN, NAN, 5]),
    ],
)
def test_expressions(expression, expected):
    assert_allclose(derived(expression).numbers("new"), expected)


def test_cut_closes_intervals_on_the_left():
    factor = derived({"cut": "a", "breaks": [2, 4], "labels": ["low", "mid", "high"]}).factor("new")
    assert factor.levels == ("low", "mid", "high") and factor.codes.tolist() == [0, 1, -1, 2]


def test_recode_to_text_to_numbers_and_to_missing():
    factor = derived({"recode": "a", "map": {1: "one", 2: "more", 4: "more"}}).factor("new")
    assert [factor.levels[code] for code in factor.codes if code >= 0] == ["one", "more", "more"]
    numbers = derived({"recode": "t", "map": {"x": 5, "y": None, "z": 7}}).numbers("new")
    assert_allclose(numbers, [5, NAN, NAN, 7])


def test_where_keeps_the_psus_of_other_rows_in_the_design(data):
    data["inside"] = (data.sex == "f") & ((data.stratum > 0) | (data.psu == 0))
    subset = table(data, scheme="unadjusted", where="inside").iloc[0]
    domain = table(data, scheme="unadjusted", test={"variables": "y", "by": "inside"}).iloc[-1]
    assert_allclose([subset.bias, subset.se, subset.df], [domain.bias, domain.se, 9])


def test_kinds_can_be_overridden(data):
    rows = table(data, scheme="unadjusted", categorical="age", test={"variables": "age"})
    assert rows.level.tolist() == ["1", "2", "3", "4"]
    assert "must hold numbers, but has" in refusal(data, numeric="kind")


def test_an_unknown_column_gets_the_nearest_name(data):
    assert "no column 'regoin'. Did you mean 'region'?" in refusal(data, where="regoin == 'east'")
