"""Draws in which a survey is written to files and analysed as `nrbias test` would."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv
from numpy.random import Generator

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.job.pipeline import analyse
from nrbias_cli.results.results import Results
from nrbias_cli.spec.load import load_job

Columns = dict[str, Floats]
Files = dict[str, Columns]
"""Each file's columns, by its name without `.csv`."""
USUAL_SPEC = {
    "data": "sample.csv",
    "design": {"weight": "weight"},
    "response": "responded",
    "adjustment": {"method": "weighting_class"},
    "variance": {"method": "linearization"},
}


def happens(rng: Generator, chance: Floats | float, rows: int) -> Floats:
    return (rng.random(rows) < chance).astype(int)


def analysed_draws(
    spec: dict[str, Any], survey: Callable[[Generator], Files], seeds: list[int], draws: range
) -> Iterator[tuple[int, Results]]:
    """The results of each draw that could be analysed, with its place among the `draws`."""
    with tempfile.TemporaryDirectory() as folder:
        job = replace(load_job(spec), folder=Path(folder))
        for line, draw in enumerate(draws):
            for name, columns in survey(np.random.default_rng([*seeds, draw])).items():
                pyarrow.csv.write_csv(pyarrow.table(columns), Path(folder, f"{name}.csv"))
            with suppress(NrbiasError):
                yield line, analyse(job)
