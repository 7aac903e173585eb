"""Tables as CSV."""

import csv

import numpy as np

from nrbias_cli.report.files.tabular import csv_cell, write_csv


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_a_long_table_spells_its_figures_as_a_short_one_does(tmp_path):
    rng = np.random.default_rng(1)
    values = rng.normal(size=6000) * 10.0 ** rng.integers(-12, 20, 6000)
    edges = [0.0, -0.0, 1e-4, 1e9, 1e8, 1e16, np.nan, np.inf, -np.inf]
    values = [*values.tolist(), *values.round().tolist(), *values.round(2).tolist(), *edges]
    write_csv({"x": values, "n": range(len(values))}, tmp_path / "t.csv")
    assert [line[0] for line in read(tmp_path / "t.csv")[1:]] == list(map(csv_cell, values))


def test_any_text_is_read_back_as_it_was(tmp_path):
    texts = ["plain", "", "a,b", 'say "hi"', "two\nlines", "two\rlines", " é "]
    write_csv({'a "b", c': texts}, tmp_path / "t.csv")
    assert read(tmp_path / "t.csv") == [['a "b", c'], *([text] for text in texts)]
