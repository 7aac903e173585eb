"""Domains that are tested together get the figures that each gets alone."""

import numpy as np
import pandas as pd
import pytest
from surveys import LINEARIZED, make_survey, run

from nrbias_cli.analyses.bias import joint
from nrbias_cli.inference.bias import comparison

WEIGHTINGS = {
    "classes": {"adjustment": {"method": "weighting_class", "cells": ["region"]}},
    "propensities": {
        "adjustment": {"method": "propensity", "model": ["x"]},
        "variance": LINEARIZED,
    },
    "terms of respondents only": {
        "adjustment": {
            "method": "poststratify",
            "cells": ["said"],
            "totals": {"said": {"f": 6000, "m": 6000}},
        }
    },
}


@pytest.mark.parametrize("keys", WEIGHTINGS.values(), ids=WEIGHTINGS)
def test_together_as_alone(keys, monkeypatch):
    data = make_survey()
    sizes = np.array([1, 2, 5, 12, 30, 50, 200, 300])
    data["area"] = np.repeat(list("abcdefgh"), sizes)
    data["said"] = data.sex.where(data.r == 1)
    data.loc[::7, "y"] = np.nan
    test = {"variables": ["y", "kind"], "by": ["area", "sex"], "statistic": ["mean", "total"]}
    together = run(data, test=test, **keys).tables
    monkeypatch.setattr(comparison, "_DOMAINS_AT_ONCE", 1)
    monkeypatch.setattr(joint, "_ENTRIES_AT_ONCE", 1)
    alone = run(data, test=test, **keys).tables
    for name in ("bias", "joint"):
        pd.testing.assert_frame_equal(together[name], alone[name], rtol=1e-7)
