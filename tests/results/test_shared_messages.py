"""Files that get shared quote no row's values or ids."""

import pickle
import re

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from surveys import LINEARIZED, make_survey, refusal, run, spec_of

from nrbias_cli.batch import outcomes
from nrbias_cli.common.errors import Problem, merge_warnings
from nrbias_cli.common.messages import (
    Count,
    Listing,
    Message,
    Number,
    Privacy,
    Secret,
    Value,
    in_full,
    joined,
    listed_values,
    suggested_value,
    worded,
)
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.spec.load import load_job

SPEC_TEXTS = load_job(
    {"test": {"variables": ["age"]}, "response": {"column": "r", "respondent": ["Yes", "1"]}},
    needs_data=False,
).texts
USUAL, UNDER_MIN_COUNT = Privacy(SPEC_TEXTS, shows_figures=True), Privacy(SPEC_TEXTS)


@given(st.text("ab' ,.:-1"), st.text("ab' ,.:-1"))
def test_whatever_a_value_holds_is_left_out(first, second):
    values = joined(", and rows' ", [Value(first + "x"), Value("x" + second)])
    message = Message("the sample's 'age' has ", values, ".")
    assert worded(message, USUAL) == "the sample's 'age' has '...', and rows' '...'."


def test_a_value_is_kept_if_the_spec_names_it_unless_it_is_a_number():
    assert worded(listed_values(["YES", "No", 1]), UNDER_MIN_COUNT) == "'YES', '...' and '...'"


def test_a_value_is_kept_if_it_is_common_in_its_column():
    privacy = Privacy(is_common=lambda value: value == Value("west", "region"))
    values = Listing([Value("west", "region"), Value("west", "name"), Value("south", "region")])
    assert worded(values, privacy) == "'west', '...' and '...'"


@pytest.mark.parametrize(
    ("message", "whole", "with_figures", "without"),
    [
        (
            Message("'age' is 0 in ", Count(2, "row"), ": ", Secret("rows 3 and 9", "rows ...")),
            "'age' is 0 in 2 rows: rows 3 and 9",
            "'age' is 0 in 2 rows: rows ...",
            "'age' is 0 in some rows: rows ...",
        ),
        (
            Message("in ", Count(1, "eligible row"), " of 2024.csv, set [", Secret("98, 99"), "]."),
            "in 1 eligible row of 2024.csv, set [98, 99].",
            "in 1 eligible row of 2024.csv, set [...].",
            "in some eligible rows of 2024.csv, set [...].",
        ),
        (
            Message("it moves ", Number("0.1%"), " to ", Number("-1,234.5"), " (Kott 2016)."),
            "it moves 0.1% to -1,234.5 (Kott 2016).",
            "it moves 0.1% to -1,234.5 (Kott 2016).",
            "it moves ... to ... (Kott 2016).",
        ),
    ],
)
def test_row_numbers_always_go_and_figures_when_asked(message, whole, with_figures, without):
    assert in_full(message) == whole
    assert worded(message, USUAL) == with_figures
    assert worded(message, UNDER_MIN_COUNT) == without


def test_a_weight_of_2013_is_not_kept_as_if_it_were_a_year():
    message = Message("weights vary (largest weight ", Number("2013"), "), as in (Kott 2013).")
    (warning,) = merge_warnings([Problem(message, key=("adjustment", 2))])
    shared = worded(warning, UNDER_MIN_COUNT)
    assert shared == "adjustment[2]: weights vary (largest weight ...), as in (Kott 2013)."


@pytest.mark.parametrize(
    ("message", "shared"),
    [
        (suggested_value("?", map(str, range(600)), "levels"), "The levels are '...' and others."),
        (suggested_value("Muler", ["Muller"], "levels"), "Did you mean '...'?"),
        (Message("it has both ", Value("a"), " and ", Value("b")), "it has both '...' and '...'"),
        (
            Message(
                "to give each cell 30 respondents, merged ",
                Listing([Message("(id = ", Value(name), ")") for name in "abcdefg"]),
            ),
            "to give each cell 30 respondents, merged (id = '...') and others",
        ),
        (
            Message(Value("a"), " is not a date such as 2024-03-31."),
            "'...' is not a date such as 2024-03-31.",
        ),
    ],
)
def test_what_is_left_of_a_message_still_reads_as_a_sentence(message, shared):
    assert worded(message, UNDER_MIN_COUNT) == shared


def test_a_problem_keeps_its_fields_on_its_way_between_processes():
    message = Message(Count(3, "row"), Number("1"), Secret("row 7"), listed_values("ab", "kind"))
    problem = Problem(message, suggested_value("b", ["b"], "levels"))
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_under_min_count_a_warning_keeps_the_whole_of_the_specs_shares(data):
    totals = {"sex": {"f": 50.1, "m": 50}}
    step = {"method": "rake", "margins": "sex", "population_size": 12000, "totals": totals}
    record = run(data, adjustment=step, output={"min_count": 10}).record
    assert "and were scaled to 100." in " ".join(record["warnings"])


def test_a_hint_about_another_survey_says_where_its_keys_go(data, tmp_path):
    make_survey(1).query("stratum > 0 or psu == 0").to_csv(tmp_path / "other.csv", index=False)
    design = {"strata": "stratum", "psu": "psu"}
    reference = {"path": tmp_path / "other.csv", "weight": "w", "design": design}
    message = refusal(data, response=None, reference=reference)
    assert "design.lonely_psu" in message and message.endswith("go under reference.design.")


def test_a_batch_stores_only_the_kind_of_a_bug(data, nrbias, tmp_path, monkeypatch):
    def crash(*arguments, **keys):
        raise KeyError("Muller")

    monkeypatch.setattr(outcomes, "run_locally", run_in_this_process)
    monkeypatch.setattr(outcomes, "run_job", crash)
    data.to_csv(tmp_path / "d.csv", index=False)
    for name in "ab":
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(spec_of(data="d.csv")))
    code, _, err = nrbias("test", *tmp_path.glob("*.yaml"), "--out", tmp_path / "o")
    assert code == 1 and "a bug in nrbias: KeyError('Muller')." in err
    stored = "".join(p.read_text("utf-8") for p in (tmp_path / "o").iterdir() if p.is_file())
    assert "a bug in nrbias: KeyError." in stored and "Muller" not in stored


def run_in_this_process(work, items, *arguments, **keys):
    """A worker that is spawned would not see what a test has patched."""
    return ((index, pickle.loads(pickle.dumps(work(item)))) for index, item in enumerate(items))


def test_the_parts_of_an_expression_are_named(data):
    derive = {"l": "log(x)", "far": "region == 'sooth'", "q": "1 / (age - 1)"}
    shared = " ".join(run(data, derive=derive, outcomes=list(derive)).record["warnings"])
    assert all(text in shared for text in ("'log'", "'sooth'", "'/'"))


def test_a_numeric_code_is_named_if_many_rows_share_it(data):
    data.loc[0, "age"] = 77
    step = {"method": "weighting_class", "cells": "age", "min_respondents": 30}
    (shared,) = (w for w in run(data, adjustment=step).record["warnings"] if "merged" in w)
    assert re.search(r"age = '[1-4]'", shared) and "77" not in shared


def test_the_analyst_sees_a_stray_cell_and_the_record_does_not(data):
    data["y"] = data.y.astype(str).mask(data.index == 4, "call Mrs O'Neil")
    data["kind"] = data.kind.mask(data.index == 5, "A")
    result = run(data, test={"variables": ["y", "kind"]}, categorical="y", variance=LINEARIZED)
    assert "merged 'A' with 'a'" in " ".join(result.warnings)
    assert "Neil" not in str(result.record) + result.tables["bias"].to_csv()


def test_a_common_category_is_named_and_a_stratum_is_not(data):
    data["region"] = data.region.mask((data.stratum == 0) & (data.psu == 0), "south")
    data["stratum"] = ("School " + data.stratum.astype(str)).mask(data.index < 20, "Hogwarts")
    data.loc[data.index < 20, ["psu", "region"]] = 0, "east"
    design = {"weight": "w", "strata": "stratum", "psu": "psu", "lonely_psu": "adjust"}
    result = run(data, design=design, regressions={"m": {"outcome": "y", "terms": "region"}})
    shared = " ".join(result.record["warnings"])
    assert "Hogwarts" in " ".join(result.warnings) and "Hogwarts" not in shared
    assert "region = 'south'" in shared


def test_tables_number_the_levels_of_an_id(data):
    data["name"] = [f"Person {k}" for k in data.index]
    schemes = {
        "cells": {"method": "weighting_class", "cells": "name", "min_respondents": 30},
        "tree": {"method": "tree", "variables": "name"},
    }
    keys = {"test": {"variables": "y", "by": "name"}, "variance": LINEARIZED}
    result = run(data, schemes=schemes, **keys)
    assert "Person" not in "".join(
        [str(result.record), *(t.to_csv() for t in result.tables.values())]
    )
    assert result.tables["cells"].cell.iloc[0].startswith("#")
    assert "the values of 'name' could identify rows" in " ".join(result.record["warnings"])


@pytest.mark.parametrize(
    ("rows", "levels", "is_id"), [(120, 50, False), (400, 300, False), (1500, 1000, True)]
)
def test_the_states_or_counties_of_a_small_sample_keep_their_names(rows, levels, is_id):
    data = make_survey(rows=rows)
    data["place"] = [f"Place {k}" for k in np.random.default_rng(0).integers(levels, size=rows)]
    result = run(data, response_rates={"by": "place"}, variance=LINEARIZED)
    assert result.tables["response_rates"].domain.str.startswith("#").any() == is_id
    assert ("could identify" in " ".join(result.warnings)) == is_id


def test_under_min_count_neither_warnings_nor_descriptions_count_rows(data):
    data.loc[0, "sex"] = None
    step = {"method": "weighting_class", "cells": "region", "except": "w > 29.9 and r == 1"}
    keys = {"test": {"variables": "y", "by": "sex"}, "adjustment": step}
    results = analyse(load_job(spec_of(**keys, output={"min_count": 3}), needs_data=False), data)
    assert "is missing in some eligible rows" in " ".join(results.warnings_for_analyst)
    assert "is missing in 1 eligible row" in " ".join(results.warnings_in_full)
    assert "weights of the rows where" in results.schemes["adjusted"][0].description


def test_a_batch_stores_a_failure_without_the_value_that_caused_it(data, nrbias, tmp_path):
    broken = {
        "text": data.assign(w=data.w.astype(str).mask(data.index == 76, "Muller")),
        "number": data.assign(r2=data.r.mask(data.index == 76, 987654)),
    }
    model = {"m": {"outcome": "r2", "terms": "x", "family": "logistic"}}
    for name, frame in broken.items():
        frame.assign(r=frame.r.mask(frame.index == 76, 1)).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
        spec = spec_of(data=f"{name}.csv", regressions=model if name == "number" else {})
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(spec))
    code, out, err = nrbias("test", *tmp_path.glob("*.yaml"), "--out", tmp_path / "o", "--json")
    assert code == 2 and "Muller" in err and "987654" in err
    stored = out + "".join(p.read_text("utf-8") for p in (tmp_path / "o").iterdir() if p.is_file())
    assert "'w'" in stored and not any(word in stored for word in ("Muller", "987654", "row 77"))


def test_a_rare_level_is_named_if_an_expression_of_the_spec_names_it(data):
    data.loc[0, "kind"] = "rare"
    step = {"method": "weighting_class", "cells": "kind", "min_respondents": 30}
    for where, is_named in (("kind != 'rare' or age > 0", True), ("age > 0", False)):
        stored = " ".join(run(data, adjustment=step, where=where).record["warnings"])
        assert ("kind = 'rare'" in stored) == is_named
