from surveys import study_of

from nrbias_cli.scrutiny.codebook import codebook


def test_each_used_column_has_its_role_kind_gaps_and_values(data):
    step = {"method": "weighting_class", "cells": ["age"]}
    study = study_of(data, adjustment=step, outcomes=["found"], test={"variables": ["household"]})
    entries = {entry.column: entry for entry in codebook(study.survey)}
    assert set(entries) == {"stratum", "psu", "w", "r", "age", "household", "found"}
    assert entries["household"][1:] == (["tested"], "number", (0, 0), 0, "0 to 199, mean 99.5")
    assert entries["age"][1:3] == (["weighting"], "category")
    assert entries["found"].missing == (0, (data.screened == 0).sum())
    counts = data.found.value_counts()
    assert entries["found"].values == ", ".join(f"{k} ({n})" for k, n in counts.items())


def test_check_prints_it_and_a_run_stores_none_of_it(nrbias, project):
    checked = nrbias("check", "configs/example.yaml")
    assert "23 to 407" in checked.out and max(map(len, checked.out.splitlines())) <= 80
    assert nrbias("test", "configs/example.yaml", "--out", "out").code == 0
    assert not any(b"23 to 407" in path.read_bytes() for path in project.glob("out/*.*"))
