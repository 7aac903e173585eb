"""What `output.min_count` withholds, and that it cannot be worked out again."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from surveys import LINEARIZED, ROOT, make_survey, refusal, run, spec_of, study_of

import nrbias_cli
from nrbias_cli.analyses.census import StudyCensus
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.results.catalogue import SCHEMAS
from nrbias_cli.results.table import About, Kind
from nrbias_cli.results.verdicts import SUPPRESSED
from nrbias_cli.spec.load import load_job

SECRET = 987654.0
EVERYTHING = {
    "schemes": {
        "tree": {"method": "tree", "variables": ["region", "x"], "min_respondents": 30},
        "post": {"method": "weighting_class", "cells": "job"},
        "final": [
            {"method": "propensity", "model": ["x", "region"], "select": {"keep": ["x"]}},
            {"method": "rake", "margins": ["job", "sex"]},
        ],
    },
    "test": {
        "variables": ["pay", "kind", "job", "flies"],
        "by": ["job", "sex", "job:sex"],
        "statistic": ["mean", "total", "median"],
        "hold_out": True,
        "compare": "job",
    },
    "outcomes": ["pay", "job", "flies", "bonus"],
    "items": {"threshold": 0.95},
    "follow_up": {"answered": "screened == 1", "variables": ["bonus", "flies"]},
    "response_rates": {"by": "job"},
    "benchmarks": {"job": {"estimate": {"Astronaut": 0.01, "Baker": 0.29, "Clerk": 0.7}}},
    "effort": {"column": "age"},
    "sensitivity": {"tipping": {"flies": 0.5}, "proxies": "x", "percentiles": [50, 99.9]},
    "representativity": {"model": ["sex", "region"]},
    "regressions": {"m": {"outcome": "pay", "terms": "job"}},
    "imputations": {"i": {"outcome": "bonus", "terms": "sex"}},
    "variance": LINEARIZED,
}


@pytest.fixture(scope="module")
def planted():
    """One respondent is the only astronaut, and the only one who flies or has a bonus."""
    data = make_survey()
    data["job"], data["pay"] = np.where(data.z > 0.8, "Baker", "Clerk"), data.y
    data["name"], data["flies"], data["bonus"] = [f"Person {k}" for k in data.index], 0, 0.0
    data.loc[data.index % 7 == 0, "bonus"] = np.nan
    row = data.index[data.r == 1][3]
    data.loc[row, ["job", "pay", "name", "flies", "bonus"]] = (
        "Astronaut",
        SECRET,
        "Muller",
        1,
        SECRET,
    )
    return data


def withheld(frame):
    return frame[frame.note == SUPPRESSED]


def holds_secret(frame):
    figures = frame.select_dtypes("number").abs().to_numpy(float)
    return bool((abs(figures - SECRET) < 20).any())


def contents(path):
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            return b"".join(map(book.read, book.namelist())).decode()
    if path.suffix == ".parquet":
        return pd.read_parquet(path).to_csv()
    return path.read_text("utf-8")


def test_no_file_but_the_row_tables_holds_a_planted_value_or_id(planted, nrbias, tmp_path):
    planted.to_csv(tmp_path / "d.csv", index=False)
    output = {"formats": ["csv", "html", "parquet", "xlsx"], "id": "name", "weights": "final"}
    spec = spec_of(**EVERYTHING, data="d.csv", output=output | {"min_count": 3})
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    texts = {}
    for extra in ([], ["--json"]):
        code, out, err = nrbias("test", tmp_path / "s.yaml", "--out", tmp_path / "o", *extra)
        assert code == 0, err
        texts[f"terminal {extra}"] = out + err
    texts |= {path.name: contents(path) for path in (tmp_path / "o").iterdir()}
    telling = ("98765", "987,65", "98764", "987,64", "Muller", "Person ")
    found = {
        name.split(".")[0]
        for name, text in texts.items()
        if any(word in text.replace(".98765", "") for word in telling[-2:])
        or any(f"{before}{word}" in text for word in telling[:4] for before in ' ,>"-+')
    }
    assert found == {"weights", "imputed"}


def test_withheld_rows_keep_their_keys_and_nothing_else(planted):
    plain, safe = (run(planted, **EVERYTHING, output=o).tables for o in ({}, {"min_count": 3}))
    assert set(SCHEMAS) <= set(safe) and holds_secret(plain["bias"])
    for name, schema in SCHEMAS.items():
        keys = [key.name for key in schema.keys]
        pd.testing.assert_frame_equal(plain[name][keys], safe[name][keys])
        assert not holds_secret(safe[name]) and "fewest" not in {*plain[name], *safe[name]}, name
        if schema.support.about is About.BIAS:
            continue
        rows = withheld(safe[name])
        for column in (c for c in schema.figures if c.name in rows and c.kind is not Kind.TEXT):
            assert (
                rows[column.name].eq(False).all()
                if column.kind is Kind.FLAG
                else rows[column.name].isna().all()
            )
        assert "verdict" not in rows or (rows.verdict == "untested").all()
        for key in {"level", "domain", "cell", "baseline"} & set(keys):
            rare = safe[name][key].astype(str).str.contains("Astronaut")
            assert (safe[name].note[rare] == SUPPRESSED).all(), name
        if "variable" in keys:
            of_one_row = safe[name][safe[name].variable.isin(["flies", "bonus"])]
            assert (of_one_row.note == SUPPRESSED).all(), name
        shown = safe[name].note != SUPPRESSED
        same = [c for c in plain[name] if c not in (*schema.support.extremes, "mirror", "note")]
        pd.testing.assert_frame_equal(
            plain[name][shown][same], safe[name][shown][same], check_dtype=False
        )
    pay = safe["bias"].query("variable == 'pay'")
    assert set(withheld(pay).domain.str.split(":").str[0]) == {"Astronaut", "Baker"}
    assert (
        set(withheld(safe["cells"]).cell)
        == set(withheld(safe["margins"]).level)
        == {"Astronaut", "Baker"}
    )
    assert len(withheld(safe["coefficients"])) == len(safe["coefficients"])
    assert len(withheld(safe["imputations"])) == 2
    means = safe["bias"].query("scheme == 'final' and statistic == 'mean'")
    row = safe["summary"].query("scheme == 'final' and statistic == 'mean'").iloc[0]
    assert row.max_abs_relative_bias == means.relative_bias.abs().max()
    assert row.untested >= len(withheld(means))


@pytest.mark.parametrize("schema", SCHEMAS.values(), ids=SCHEMAS)
def test_every_table_declares_a_support_that_covers_its_keys(schema):
    support, keys = schema.support, {key.name for key in schema.keys}
    allowed = {
        "variable": {About.VARIABLE},
        "domain": {About.VARIABLE, About.DOMAIN},
        "level": {About.VARIABLE, About.MARGIN, About.TERM},
        "term": {About.MARGIN, About.TERM},
        "cell": {About.CELL},
    }
    assert all(support.about in allowed[key] for key in keys & allowed.keys())
    assert {*support.counts, *support.model, *support.extremes} <= schema.columns.keys()
    assert "note" in schema.columns or support.about is About.BIAS


def test_a_sample_that_is_too_small_leaves_no_figure_in_any_table(planted):
    tables = run(planted, **EVERYTHING, output={"min_count": 1000}).tables
    for name, schema in SCHEMAS.items():
        figures = [
            c.name for c in schema.figures if c.kind is Kind.NUMBER and c.name in tables[name]
        ]
        assert tables[name][figures].isna().all(axis=None), name


def solvable(published, rows):
    """Whether the total of some rows is a linear combination of the published totals."""
    matrix = np.array(published, float).reshape(-1, len(rows)).T
    return np.allclose(matrix @ np.linalg.lstsq(matrix, rows, rcond=None)[0], rows, atol=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_no_small_total_can_be_solved_for(seed):
    rng, data, least = np.random.default_rng(seed), make_survey(seed, 240), 3 + seed % 3
    for name, count in (("a", 5), ("b", 4), ("state", 12), ("answer", 4)):
        data[name] = [f"{name}{k}" for k in rng.choice(count, 240, p=rng.dirichlet([1.5] * count))]
    data["area"] = "area" + (data.state.str[5:].astype(int) % 3).astype(str)
    for name, count in (("b", seed % 3), ("y", 30), ("answer", 10)):
        data.loc[rng.choice(240, count, replace=False), name] = None
    by = [["a", "b", "a:b"], ["state", "area"], ["a:b", "a", "area"]][seed // 3 % 3]
    test = {"by": by, "statistic": "total"}
    keys = {"outcomes": ["y", "answer"], "variance": LINEARIZED, "output": {"min_count": least}}
    table = run(data, test=test, **keys).tables["estimates"]
    data = data[data.r == 1]

    def rows_of(row):
        rows = data[row.variable].eq(row.level) if row.level else data[row.variable].notna()
        for name, level in zip(row.by.split(":"), row.domain.split(":"), strict=True):
            rows &= data[name].eq(level) if name else True
        return rows.to_numpy(float)

    for variable, estimates in table.groupby("variable"):
        published = [rows_of(row) for row in estimates[estimates.note != SUPPRESSED].itertuples()]
        small = [rows for rows in map(rows_of, estimates.itertuples()) if 0 < rows.sum() < least]
        if variable == "y" and "b" in by:
            small += (
                [rows] if (rows := 1.0 * (data.b.isna() & data.y.notna()).to_numpy()).any() else []
            )
        assert not any(solvable(published, rows) for rows in small)
        assert published or variable == "answer"


def test_a_cell_that_links_two_protected_blocks_is_not_left_solvable():
    """Each row and column has two withheld cells, yet rows less columns would give a1:b2."""
    sizes = np.full((4, 4), 30)
    sizes[:2, :2] = sizes[2:, 2:] = sizes[1, 2] = 2
    cells = [(f"a{i}", f"b{j}") for (i, j), size in np.ndenumerate(sizes) for _ in range(size)]
    data = pd.DataFrame(cells, columns=["a", "b"]).assign(y=np.arange(len(cells)) + 1.0)
    spec = {"outcomes": "y", "test": {"by": ["a", "b", "a:b"]}, "output": {"min_count": 3}}
    table = nrbias_cli.run(spec, data).tables["estimates"]
    assert len(withheld(table)) == 10 and set(withheld(table).by) == {"a:b"}


def test_one_nonrespondent_in_a_domain_is_not_given_by_a_difference(data):
    data["job"] = np.where(data.z > 0.5, "Baker", "Clerk")
    data.loc[[*data.index[data.r == 1][:20], data.index[data.r == 0][0]], "job"] = "Judge"
    keys = {"test": {"variables": "y", "by": "job"}, "outcomes": "x", "output": {"min_count": 3}}
    tables = run(data, **keys).tables
    assert set(withheld(tables["bias"]).domain) == {"Judge", "Baker"}
    assert withheld(tables["estimates"]).empty


def test_few_nonrespondents_blank_the_bias_and_not_the_respondents_special_figures(data):
    data.loc[data.index[data.r == 0][2:], "r"] = 1
    tables = run(data, outcomes=["y", "kind"], output={"min_count": 3}).tables
    blanked = {name for name, t in tables.items() if "note" in t and len(withheld(t))}
    assert {"bias", "respondent_comparison"} <= blanked
    assert not blanked & {"estimates", "response_rates", "weights_summary"}


def test_a_stage_that_loses_few_rows_blanks_only_the_table_of_steps(data):
    data["screened"] = (~data.index.isin(data.index[data.r == 0][:2])).astype(int)
    step = {"method": "weighting_class", "cells": "region"}
    steps = [step | {"stage": "screened"}, step]
    tables = run(data, adjustment=steps, outcomes="y", output={"min_count": 3}).tables
    assert len(withheld(tables["bias_by_step"])) == len(tables["bias_by_step"])
    assert withheld(tables["bias"]).empty and withheld(tables["estimates"]).empty


def test_a_respondent_without_a_supplied_weight_blanks_nothing(data):
    data["final"] = (1.5 * data.w * data.r).mask(data.index == data.index[data.r == 1][0], 0)
    step = {"method": "supplied", "weight": "final"}
    tables = run(data, adjustment=step, outcomes="y", output={"min_count": 3}).tables
    assert withheld(tables["bias"]).empty and withheld(tables["estimates"]).empty


def test_a_percentile_rests_on_the_rows_beyond_it(data):
    keys = {"test": {"statistic": ["median", "p99"]}, "outcomes": "y", "output": {"min_count": 5}}
    assert set(withheld(run(data, **keys).tables["estimates"]).statistic) == {"p99"}


def test_a_cutoff_that_adds_one_respondent_is_withheld(data):
    data["age"] *= 2
    data.loc[data.index[data.r == 1][0], "age"] = 3
    effort = run(data, effort={"column": "age"}, output={"min_count": 3}).tables["effort"]
    assert set(withheld(effort).cutoff) == {"3"}


def test_a_reference_survey_is_counted_too(data, tmp_path):
    other = make_survey(1)
    other["kind"] = np.where(other.index == 0, "a", other.kind.replace("a", "b"))
    other.to_csv(tmp_path / "other.csv", index=False)
    keys = {
        "response": None,
        "reference": {"path": tmp_path / "other.csv", "weight": "w", "design": {}},
    }
    bias = run(data, **keys, output={"min_count": 3}).tables["bias"]
    assert set(withheld(bias).level) == {"a", "c"}


def test_the_level_above_is_protected_too(project):
    settings = ["output.min_count=100000"]
    results = analyse(load_job(project / "configs/students.yaml", settings))
    assert set(results.all_tables["parent_response_rates"].columns["note"]) == {SUPPRESSED}


def test_sparse_bars_and_extreme_weights_are_left_out(data):
    data.loc[data.index[data.r == 1][0], "w"] = 777.7
    results = analyse(load_job(spec_of(output={"min_count": 3}), needs_data=False), data)
    (histogram,) = results.histograms
    assert histogram.most < 100 and histogram.edges[-1] == 1200
    assert not {1, 2} & set(histogram.counts)
    assert np.isnan(results.tables["weights_summary"].array("max")).all()


def test_a_trimming_step_does_not_give_the_weight_at_its_percentile(data):
    steps = [{"method": "weighting_class"}, {"method": "trim", "max_percentile": 99.9}]
    spec = spec_of(adjustment=steps, output={"min_count": 3})
    results = analyse(load_job(spec, needs_data=False), data)
    assert "to at most percentile 99.9," in results.schemes["adjusted"][1].description


def test_a_withheld_bias_still_trips_its_gate(data, nrbias, tmp_path):
    data["job"] = np.where(data.index == 0, "Astronaut", np.where(data.x > 0, "Baker", "Clerk"))
    data.to_csv(tmp_path / "d.csv", index=False)
    test = {"variables": "job", "by": []}
    spec = spec_of(data="d.csv", test=test, output={"min_count": 400, "formats": "csv"})
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(spec))
    code, out, err = nrbias("test", tmp_path / "s.yaml", "--fail-on", "bias", "--json")
    assert code == 3 and "at least one withheld estimate" in err
    assert json.loads(out)["flagged"] == []


def test_small_figures_are_warned_of_by_table_and_column(planted):
    result = run(planted, test={"variables": "pay", "by": "job"}, variance=LINEARIZED)
    (warning,) = [text for text in result.record["warnings"] if "disclose" in text]
    assert "output.min_count" in warning and "bias" in warning and "those of 'job'. " in warning
    assert "Astronaut" not in warning


@pytest.mark.parametrize("name", ["example", "study"])
def test_ordinary_jobs_get_no_such_warning(name):
    assert "disclose" not in " ".join(nrbias_cli.run(ROOT / f"configs/{name}.yaml").warnings)


def test_a_count_of_one_would_withhold_nothing(data):
    assert "output.min_count" in refusal(data, output={"min_count": 1})


def withheld_rows(data, **keys):
    """The column `shift` is declared categorical, or 10:30 would be read as a time."""
    keys |= {"categorical": "shift", "variance": LINEARIZED, "output": {"min_count": 5}}
    tables = run(data, **keys).tables
    return {name: list(withheld(table).index) for name, table in tables.items() if "note" in table}


@pytest.fixture
def shifts(data):
    """Three respondents work at night, and many rows work early or late."""
    data["shift"], data["hours"] = np.where(data.z > 0.5, "early", "late"), 40 + data.x
    data.loc[data.index[data.r == 1][:3], "shift"] = "night"
    return data


@pytest.mark.parametrize("names", [("06:00", "10:30", "22:15"), ("Q1: a", "Q1: b: c", "Q1: d")])
@pytest.mark.parametrize(
    "keys",
    [
        {"adjustment": {"method": "calibrate", "variables": ["sex", "shift:hours"]}},
        {"adjustment": {"method": "rake", "margins": ["sex", "shift"]}},
        {"regressions": {"m": {"outcome": "y", "terms": "shift:hours"}}},
        {"test": {"variables": ["y", "shift"], "by": ["shift", "shift:sex"]}},
    ],
)
def test_colons_in_levels_change_nothing_in_what_is_withheld(shifts, keys, names):
    renamed = shifts.replace({"shift": dict(zip(("early", "late", "night"), names, strict=True))})
    plain = withheld_rows(shifts, **keys)
    assert any(plain.values())
    assert withheld_rows(renamed, **keys) == plain


def test_colons_in_levels_withhold_nothing_from_a_model_of_many_rows(shifts):
    shifts["shift"] = np.where(shifts.z > 0.5, "06:00", "10:30")
    rows = withheld_rows(shifts, regressions={"m": {"outcome": "y", "terms": "shift:hours"}})
    assert rows["coefficients"] == []


def test_the_census_knows_the_columns_of_a_crossing_that_the_spec_does_not_name(data):
    step = {"method": "poststratify", "cells": ["Q1: sex", "region"]}
    census = StudyCensus(study_of(data.rename(columns={"sex": "Q1: sex"}), adjustment=step))
    assert census.columns_of("Q1: sex:region") == ("Q1: sex", "region")


def test_a_number_is_counted_by_level_in_the_step_that_takes_it_as_a_margin(data):
    data.loc[data.index[data.r == 1][:3], "age"] = 9
    schemes = {
        "amount": {"method": "calibrate", "variables": "age"},
        "levels": {"method": "rake", "margins": ["age", "sex"]},
    }
    margins = run(data, schemes=schemes, output={"min_count": 5}).tables["margins"]
    assert "9" in set(withheld(margins).level)


def test_a_domain_with_one_follow_up_answer_takes_another_with_it():
    data = make_survey()
    asked = (data.r == 0) & (data.screened == 1)
    lone = data.index[asked & (data.region == "north")][0]
    data["form"] = ((asked & (data.region != "north")) | (data.index == lone)).astype(int)
    keys = {"follow_up": {"answered": "form == 1", "variables": "z"}, "output": {"min_count": 5}}
    found = run(data, test={"by": "region"}, **keys).tables["follow_up"]
    assert len(withheld(found)) == 2 and "north" in set(withheld(found).domain)


def columns_warned_of(data, **keys):
    (warning,) = [text for text in run(data, **keys).warnings if "disclose" in text]
    return {name for name in data if f"'{name}'" in warning}


def test_the_warning_names_no_variable_that_only_shares_a_joint_test(planted):
    assert columns_warned_of(planted, test={"variables": ["job", "sex", "x"]}) == {"job"}


def test_the_warning_names_a_small_domain_and_not_what_is_estimated_in_it(planted):
    test = {"variables": ["x", "sex", "kind"], "by": ["job", "job:sex"]}
    assert columns_warned_of(planted, test=test) == {"job"}


def test_the_warning_names_a_rare_answer_and_not_the_domains_that_split_it(data):
    data["job"] = "Clerk"
    data["rare"] = np.nan
    few = [*data.index[(data.r == 1) & (data.sex == "f")][:3]]
    few += [data.index[(data.r == 1) & (data.sex != "f")][0]]
    data.loc[few, ["job", "rare"]] = [["Judge", value] for value in (1.5, 2.5, 3.5, 4.5)]
    keys = {"test": {"variables": "x", "by": "sex"}, "outcomes": ["job", "rare", "y"]}
    assert columns_warned_of(data, **keys) == {"job", "rare"}


def test_the_warning_names_a_variable_that_one_large_domain_nearly_lacks():
    data = make_survey()
    kept = data.index[(data.region == "east") & (data.r == 1)][:2]
    data["z"] = data.z.where((data.region != "east") | data.index.isin(kept))
    warnings = " ".join(run(data, test={"by": "region"}, outcomes=["y", "z"]).warnings)
    assert "The small groups are those of 'z'." in warnings
