"""Results are a value: declared tables that do not depend on the order of the analyses."""

import math
from dataclasses import replace

import pandas as pd
import pytest
from surveys import ROOT, spec_of

from nrbias_cli.job.pipeline import prepare
from nrbias_cli.report.files.frames import data_frames
from nrbias_cli.results.catalogue import SCHEMAS
from nrbias_cli.results.table import Kind
from nrbias_cli.spec.load import load_job

STUDY = ROOT / "configs/study.yaml"
TYPES = {Kind.TEXT: (str,), Kind.COUNT: (int,), Kind.NUMBER: (int, float), Kind.FLAG: (bool,)}


def test_every_table_has_its_declared_columns_types_and_keys():
    settings = ["regressions.size={outcome: floor_area, terms: dwelling}", "test.by=urbanicity"]
    settings += ["test.statistic=[mean, total]", "test.hold_out=true", "test.compare=region"]
    settings += ["items={variables: income, threshold: 1}"]
    settings += ["follow_up={answered: screened == 1, variables: household_size}"]
    tables = prepare(load_job(STUDY, settings)).run().tables
    assert set(SCHEMAS) - set(tables) == set()
    for table in tables.values():
        declared = table.schema.columns
        assert list(table.columns) == [
            name for name, c in declared.items() if not (c.optional or c.private)
        ]
        for name, values in table.columns.items():
            assert {type(value) for value in values} <= set(TYPES[declared[name].kind]), name
        assert len(table.groups(*(key.name for key in table.schema.keys))) == len(table), table.name


def in_both_orders(job, data=None):
    forward, backward = prepare(job, data), prepare(job, data)
    backward = replace(backward, analyses=backward.analyses[::-1])
    return forward.run(), backward.run(), forward.run()


def assert_same(first, second):
    assert sorted(first.warnings) == sorted(second.warnings) and first.variance == second.variance
    frames = data_frames(second)
    for name, frame in data_frames(first).items():
        pd.testing.assert_frame_equal(frame, frames[name], rtol=1e-9)


def test_analyses_give_the_same_in_any_order_and_when_run_again():
    forward, backward, again = in_both_orders(load_job(STUDY))
    assert_same(forward, backward)
    assert_same(forward, again)


def test_so_do_analyses_that_drop_a_replicate(data):
    data.loc[data.query("stratum == 2 and psu == 1 and r == 1").index[:2], "region"] = "south"
    data.loc[data.query("stratum == 5 and r == 0").index[:2], "region"] = "south"
    spec = spec_of(
        adjustment={"method": "propensity", "model": "region"},
        variance={"on_failed_replicate": "drop"},
    )
    forward, backward, _ = in_both_orders(load_job(spec, needs_data=False), data)
    assert_same(forward, backward)
    assert forward.variance.dropped_replicates["bias"] == [6] and not math.isnan(
        forward.response_rate
    )


def test_results_cannot_be_changed():
    results = prepare(load_job(ROOT / "configs/example.yaml")).run()
    with pytest.raises(AttributeError):
        results.warnings = ()
    with pytest.raises(TypeError):
        results.tables["bias"].columns["bias"][0] = 0.0
    for mapping, key in ((results.tables, "joint"), (results.tables["bias"].columns, "bias")):
        with pytest.raises(TypeError):
            mapping[key] = ()
