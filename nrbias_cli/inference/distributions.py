"""Tail areas and quantiles. `scipy.stats` takes longer to import than a small job takes to run."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from nrbias_cli.arrays import Floats


def t_p_value(t: Floats, df: float) -> Floats:
    """Two-sided."""
    if df <= 0:
        return np.full(np.shape(t), np.nan)
    return 2 * (special.ndtr(-np.abs(t)) if math.isinf(df) else special.stdtr(df, -np.abs(t)))


def t_critical(alpha: float, df: float) -> float:
    """The half-width of a two-sided interval, in standard errors."""
    if df <= 0:
        return math.nan
    return -float(special.ndtri(alpha / 2) if math.isinf(df) else special.stdtrit(df, alpha / 2))


def f_p_value(f: float, df1: float, df2: float) -> float:
    if df2 <= 0:
        return math.nan
    return float(special.chdtrc(df1, f * df1) if math.isinf(df2) else special.fdtrc(df1, df2, f))
