"""Categories stay categories, and codes that pass for amounts are warned of."""

import pandas as pd
import pyreadstat
import pytest

REGIONS = {1: "North", 2: "East", 3: "South", 4: "West"}


@pytest.fixture
def labelled(read, tmp_path):
    def estimate(outcomes, columns, labels, **keys):
        frame = pd.DataFrame(columns, dtype=float)
        pyreadstat.write_sav(frame, str(tmp_path / "d.sav"), variable_value_labels=labels)
        return read(None, outcomes, "d.sav", **keys)

    return estimate


@pytest.mark.parametrize(
    ("derivation", "expected"),
    [
        ({1: 1, 2: 2, 3: 3, 4: 3}, {"North": 0.25, "East": 0.25, "South": 0.5}),
        ({1: 1, 2: 1, 3: 2, 4: 2}, {"North / East": 0.5, "South / West": 0.5}),
        ({1: 1, 2: 0, 3: 0, 4: 0}, {"new": 0.25}),
        ({1: 500, 2: 1500, 3: 2500, 4: 3500}, {"new": 2000}),
        ("a", dict.fromkeys(REGIONS.values(), 0.25)),
        ("coalesce(b, a)", {"North": 0.5, "South": 0.25, "West": 0.25}),
        ("coalesce(b, 9)", {"North": 0.5, "9": 0.5}),
        ("coalesce(b, 'other')", {"North": 0.5, "other": 0.5}),
        ("if_else(a > 2, 3, a)", {"North": 0.25, "East": 0.25, "South": 0.5}),
        ("if_else(a > 2, 1, 0)", {"new": 0.5}),
        ("a + 0", {"new": 2.5}),
    ],
    ids=str,
)
def test_what_is_made_from_categories(labelled, derivation, expected):
    if isinstance(derivation, dict):
        derivation = {"recode": "a", "map": derivation}
    columns, labels = {"a": [1, 2, 3, 4], "b": [1, 1, None, None]}, dict.fromkeys("ab", REGIONS)
    assert labelled("new", columns, labels, derive={"new": derivation}) == (expected, "")


def test_codes_listed_as_categorical_and_numbered_texts(read):
    derive = {"b": {"recode": "a", "map": {1: 1, 2: 2, 3: 2}}}
    assert list(read("a\n1\n2\n3\n", "b", derive=derive, categorical="a")[0]) == ["1", "2"]
    derive = {"b": {"recode": "a", "map": {"low": 1, "mid": 2, "high": 3}}}
    estimates, warnings = read("a\nlow\nmid\nhigh\n", "b", derive=derive)
    assert estimates == {"b": 2} and "used as amounts" in warnings
    assert read("a\nlow\nmid\nhigh\n", "b", derive=derive, numeric="b")[1] == ""


@pytest.mark.parametrize(
    ("code", "label", "warned"),
    [(999998, "Don't know", True), (-9, "Keine Angabe", True), (99, "99 or older", False)],
)
def test_a_labelled_code_among_amounts(labelled, code, label, warned):
    columns, labels = {"a": [20, 30, 40, 50, code]}, {"a": {code: label}}
    assert (f"data.missing: {{a: [{code}]}}" in labelled("a", columns, labels)[1]) == warned
    old = {"old": "a > 35"}
    assert ("data.missing" in labelled("old", columns, labels, derive=old)[1]) == warned
    assert labelled("old", columns, labels, derive={"old": f"a > 35 and a != {code}"})[1] == ""
    assert labelled("a", columns, labels, data={"missing": [code]}) == ({"a": 35}, "")


def test_mostly_labelled_codes_as_a_number(labelled):
    columns, labels = {"a": [1, 2, 3, 4, 5]}, {"a": REGIONS}
    assert "`categorical`" in labelled("a", columns, labels)[1]
    assert labelled("a", columns, labels, numeric="a") == ({"a": 3}, "")
    assert labelled("a", columns, {"a": {1: "Not at all", 5: "Very"}}) == ({"a": 3}, "")


def test_accents_however_they_are_stored(read):
    assert read("a\nQue\u0301bec\nQu\u00e9bec\nQu\u00e9bec\n") == ({"Qu\u00e9bec": 1}, "")
    assert read("e\u0301\n1\n3\n", "\u00e9")[0] == {"\u00e9": 2}
