"""Tail areas and quantiles of t and F. Infinite degrees of freedom give normal and chi-square.

They come from `scipy.special`, since `scipy.stats` takes longer to import than a small job runs.
SciPy imports even that at its first use, so that it can be done while a data file is parsed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from nrbias_cli.common.arrays import Floats

Df = float | Floats
"""Degrees of freedom: the design's, or each estimate's own where variances are added."""


def f_p_value(f: float, df1: float, df2: float) -> float:
    """The upper tail of the F distribution, or NaN without degrees of freedom."""
    if math.isnan(f) or not df2 > 0:
        return math.nan
    return float(special.chdtrc(df1, f * df1) if math.isinf(df2) else special.fdtrc(df1, df2, f))


def t_p_value(t: Floats, df: Df) -> Floats:
    """Both tails of the t distribution together, or NaN without degrees of freedom."""
    lower = -np.abs(t)
    return 2 * np.where(np.isinf(df), special.ndtr(lower), special.stdtr(_usable(df), lower))


def t_critical(alpha: float, df: Df) -> Any:
    """The half-width of a two-sided interval of level 1 - alpha, in standard errors."""
    if np.size(df) > 1:
        # The quantile is slow to find, and many estimates share their df.
        distinct, places = np.unique(np.ravel(df), return_inverse=True)
        return _t_critical(alpha, distinct)[places].reshape(np.shape(df))
    return _t_critical(alpha, df)[()]


def _t_critical(alpha: float, df: Df) -> Floats:
    return -np.where(
        np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(_usable(df), alpha / 2)
    )


def _usable(df: Df) -> Floats:
    return np.where(np.greater(df, 0) & np.isfinite(df), df, np.nan)
