"""A step is treated by what it says that it is, and never by its name or its class."""

import inspect
import re
from dataclasses import replace

import pytest
from chains import CHAINS, CLASSES, RAKE, response_for, with_substitutes, with_teams
from surveys import LINEARIZED, REGION_TOTALS, make_survey, spec_of

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.report.study_report import study_report
from nrbias_cli.spec import steps as specs
from nrbias_cli.spec.load import load_job
from nrbias_cli.weighting.registry import STEPS

PREFIX = "another_"


def copied(step, monkeypatch):
    """The step under a second name, from a copy of its model's source and not from a subclass."""
    model, name = type(step), PREFIX + step.method
    source = inspect.getsource(model).replace(f'"{step.method}"]', f'"{name}"]')
    namespace = dict(vars(specs))
    exec(source, namespace)
    monkeypatch.setitem(STEPS, name, STEPS[step.method])
    values = dict(step) | {"method": name}
    return namespace[model.__name__].model_construct(step.model_fields_set, **values)


def first_names(text):
    """The report spells a method with a capital and spaces."""
    return re.sub("another[_ ]", "", text.lower())


def outcome(job, data):
    """All that a job gives and says, with the second names turned back into the first."""
    try:
        results = analyse(job, data)
    except NrbiasError as error:
        return first_names(str(error))
    tables = {name: table.columns for name, table in results.tables.items()}
    report = study_report(results, {"created": "2000-01-01", "versions": {}})
    return first_names(repr([tables, results.warnings_in_full, report]))


def check_both_names(data, monkeypatch, **keys):
    test = {"variables": ["y", "kind"], "statistic": ["mean", "total"]} | keys.pop("test", {})
    job = load_job(spec_of(test=test, variance=LINEARIZED, **keys), needs_data=False)
    steps = [copied(step, monkeypatch) for step in job.spec.adjustment]
    renamed = replace(job, spec=job.spec.model_copy(update={"adjustment": steps}))
    expected = outcome(job, data)
    assert outcome(renamed, data) == expected
    return expected


@pytest.mark.parametrize("name", CHAINS)
def test_a_step_gives_the_same_weights_verdicts_and_warnings_under_another_name(name, monkeypatch):
    steps = CHAINS[name]
    keys = {"adjustment": steps, "response": response_for(steps)}
    assert "'bias'" in check_both_names(with_teams(make_survey()), monkeypatch, **keys)


@pytest.mark.parametrize(
    "name", ["multiply", "trim", "supplied", "tree", "selected terms", "stages"]
)
@pytest.mark.parametrize("keys", [{"test": {"hold_out": True}}, {"effort": {"column": "age"}}])
def test_it_is_fitted_again_in_the_same_way(name, keys, monkeypatch):
    check_both_names(with_teams(make_survey()), monkeypatch, adjustment=CHAINS[name], **keys)


@pytest.mark.parametrize("name", ["classes", "propensity", "tree", "rake", "selected terms"])
def test_it_meets_a_reference_survey_in_the_same_way(name, monkeypatch, tmp_path):
    make_survey(seed=1).to_csv(tmp_path / "other.csv")
    keys = {"response": None, "reference": {"path": str(tmp_path / "other.csv"), "weight": "w"}}
    check_both_names(make_survey(), monkeypatch, adjustment=CHAINS[name], **keys)


def test_it_follows_substitutes_in_the_same_way(monkeypatch):
    data, response = with_substitutes(make_survey())
    steps = [CLASSES, RAKE | {"totals": REGION_TOTALS}]
    assert "'bias'" in check_both_names(data, monkeypatch, adjustment=steps, response=response)


def test_a_step_that_states_no_role_cannot_be_made():
    class Silent(specs.Step):
        pass

    with pytest.raises(TypeError, match="role"):
        Silent(method="silent")
