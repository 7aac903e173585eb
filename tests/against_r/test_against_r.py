from pathlib import Path

import pandas as pd
from surveys import ROOT

import nrbias_cli


def tables(step, method):
    return nrbias_cli.run(
        {
            "extends": ROOT / "configs/example.yaml",
            "where": "status in ['respondent', 'nonrespondent']",
            "adjustment": step | {"totals": ROOT / "sample_data/totals.csv"},
            "variance": {"method": method},
            "test": {"variables": ["floor_area", "region"]},
            "outcomes": "energy_bill",
            "regressions": {
                "m": {"outcome": "internet", "terms": "tract_poverty", "family": "logistic"}
            },
        }
    ).tables


def test_the_example_agrees_with_r_s_survey_package():
    raked = tables({"method": "rake", "margins": ["region", "dwelling"]}, "jackknife")
    linear = tables({"method": "poststratify", "cells": "dwelling"}, "linearization")
    bias, slope = (
        raked["bias"].query("scheme == 'adjusted'").iloc[0],
        linear["coefficients"].iloc[1],
    )
    found = {
        "raked_bias": bias.bias,
        "raked_bias_se": bias.se,
        "poststratified_se": linear["estimates"].se.iloc[-1],
        "slope": slope.estimate,
        "slope_se": slope.se,
        "independence_f": linear["independence"].f[0],
        "independence_p": linear["independence"].p_value[0],
    }
    expected = pd.read_csv(Path(__file__).with_name("expected.csv"), index_col=0).value
    pd.testing.assert_series_equal(pd.Series(found), expected, check_names=False, rtol=1e-6, atol=0)
