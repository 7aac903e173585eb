"""Seeded synthetic surveys, and shortcuts for running specs on them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import nrbias_cli
from nrbias_cli.job.pipeline import analyse, prepare
from nrbias_cli.report.console import summary
from nrbias_cli.spec.load import load_job

ROOT = Path(__file__).resolve().parent.parent
DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu"}
LINEARIZED = {"method": "linearization"}
STATUSES = {
    "column": "status",
    "respondent": "R",
    "nonrespondent": "N",
    "ineligible": "I",
    "unknown": "U",
}
REGION_TOTALS = {"region": {"east": 5000, "north": 4000, "west": 3500}}
ALL_ROWS = {"design": {}, "response": None, "test": {}, "variance": {"method": "linearization"}}


def make_survey(seed=0, rows=600, strata=10, psus=2):
    """Response depends on region and x; y depends on x and sex."""
    rng = np.random.default_rng(seed)
    cluster = rng.permutation(rows) % (strata * psus)
    region, sex = rng.choice(["east", "north", "west"], rows), rng.choice(["f", "m"], rows)
    x = rng.normal(size=rows)
    responded = rng.random(rows) < 1 / (1 + np.exp(-0.6 - 0.6 * x + 0.5 * (region == "west")))
    other = rng.choice(["N", "I", "U"], rows, p=[0.7, 0.15, 0.15])
    data = pd.DataFrame(
        {
            "stratum": cluster // psus,
            "psu": cluster % psus,
            "w": rng.uniform(10, 30, rows),
            "region": region,
            "sex": sex,
            "x": x,
            "z": x + rng.normal(size=rows),
            "age": rng.integers(1, 5, rows),
            "y": 10 + x + (sex == "m") + rng.normal(size=rows),
            "kind": rng.choice(["a", "b", "c"], rows),
            "household": np.arange(rows) // 3,
            "r": responded.astype(int),
            "screened": (responded | (rng.random(rows) < 0.5)).astype(int),
            "status": np.where(responded, "R", other),
        }
    )
    # Known only for those who were screened.
    return data.assign(found=data.kind.where(data.screened == 1))


def spec_of(**keys):
    return {"design": DESIGN, "response": "r", "test": {"variables": ["y", "kind"]}, **keys}


def run(data, /, **keys):
    return nrbias_cli.run(spec_of(**keys), data)


def table(data, name="bias", scheme="adjusted", **keys):
    found = run(data, **keys).tables[name]
    return found[found["scheme"] == scheme].reset_index(drop=True) if "scheme" in found else found


def said(data, **keys):
    """The console's summary, as one line."""
    console = Console(file=io.StringIO(), width=200)
    for item in summary(analyse(load_job(spec_of(**keys), needs_data=False), data)):
        console.print(item)
    return " ".join(console.file.getvalue().split())


def study_of(data, /, **keys):
    return prepare(load_job(spec_of(**keys), needs_data=False), data).study


def final_weights(data, steps, **keys):
    return study_of(data, adjustment=steps, **keys).schemes["adjusted"].row_weights()


def warned(data, /, **keys):
    return " ".join(run(data, **keys).warnings)


def refusal(data, /, **keys):
    """The message with which a spec is refused."""
    with pytest.raises(nrbias_cli.NrbiasError) as caught:
        run(data, **keys)
    return str(caught.value)


def between_psus(data, scores):
    """Lohr et al. (2.7), written out, for the rows' scores."""
    sums = pd.Series(np.asarray(scores), data.index).groupby([data.stratum, data.psu]).sum()
    return sum(
        len(b) / (len(b) - 1) * ((b - b.mean()) ** 2).sum() for _, b in sums.groupby(level=0)
    )


def jackknife(data, statistic):
    """Lohr et al. (2.8) and (2.9), written out, for a function of the base weights."""
    full, variance = statistic(data.w), 0.0
    for (stratum, psu), _ in data.groupby(["stratum", "psu"]):
        inside = data.stratum == stratum
        size = data.psu[inside].nunique()
        weights = data.w * np.where(inside, (data.psu != psu) * size / (size - 1), 1)
        variance += (size - 1) / size * (statistic(weights) - full) ** 2
    return variance
