import jsonschema
import pytest
import yaml
from surveys import ROOT

from nrbias_cli import NrbiasError
from nrbias_cli.spec.load import load_job
from nrbias_cli.spec.root import spec_schema


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def from_text(text, *settings):
        (tmp_path / "s.yaml").write_text("data: d.csv\n" + text)
        return load_job("s.yaml", settings).spec

    return from_text


def faults(load, text):
    with pytest.raises(NrbiasError) as caught:
        load(text)
    return str(caught.value).splitlines()


def test_every_fault_is_listed_with_its_line_and_the_nearest_key(load):
    text = (
        "desing: {}\nadjustment:\n  - {method: rake, margin: a}\n  - method: raek\ntest: {alpha: "
        "x}\ntitle: a\ntitle: b\n"
    )
    assert sorted(faults(load, text)) == [
        "s.yaml:2: desing: unknown key. Did you mean 'design'?",
        "s.yaml:4: adjustment[0].margin: unknown key. Did you mean 'margins'?",
        "s.yaml:5: adjustment[1].method: 'raek' is not a choice here. Did you mean 'rake'?",
        "s.yaml:6: test.alpha: found 'x'. Give a number, such as 1500 or 7.5e2, without "
        "separators.",
        "s.yaml:8: title: this key is repeated. Remove this one or the one at s.yaml:7.",
    ]


def test_labels_are_read_as_typed_and_numbers_as_numbers(load):
    spec = load("adjustment: {method: rake, margins: a, totals: {a: {No: 7.5e2, NA: 1, 01: 2}}}")
    assert spec.adjustment[0].totals == {"a": {"No": 750, "NA": 1, "01": 2}}


@pytest.mark.parametrize(
    "text",
    [
        "variance: {method: jackknife, seed: 3}",
        "variance: {method: linearization, center: mean}",
        "response: {column: r, eligibility_cells: a}",
        "adjustment: {method: propensity, model: a, classes: 3, min_propensity: 0.1}",
    ],
)
def test_a_key_without_effect_is_an_error(load, text):
    assert "has no effect" in faults(load, text)[0]


def test_set_reaches_into_lists_and_shorthand(load):
    settings = ["adjustment.0.cells=[b, c]", "data.format=csv", "test.alpha=0.1", "title=null"]
    spec = load("title: t\nadjustment: {method: weighting_class, cells: a}", *settings)
    assert spec.adjustment[0].cells == ["b", "c"]
    assert (spec.data.path, spec.data.format, spec.test.alpha, spec.title) == (
        "d.csv",
        "csv",
        0.1,
        None,
    )
    with pytest.raises(NrbiasError, match=r"--set test\.alpha=2: test\.alpha"):
        load("", "test.alpha=2")


def test_anchors_and_merges_work(load):
    spec = load("schemes:\n  a: &a {method: weighting_class, cells: x}\n  b: {<<: *a, cells: y}")
    assert [steps[0].cells for steps in spec.schemes.values()] == [["x"], ["y"]]


def test_the_schema_accepts_the_examples_and_refuses_a_typo():
    validator = jsonschema.Draft202012Validator(spec_schema())
    for path in (ROOT / "configs").glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    assert not validator.is_valid(
        {"data": "d.csv", "adjustment": [{"method": "rake", "margin": "a"}]}
    )


def test_set_keeps_the_path_of_a_reference_that_was_given_alone(load):
    reference = load("reference: r.csv", "reference.weight=w").reference
    assert (reference.path, reference.weight) == ("r.csv", "w")
