"""The bounds on each row's weight. They are found on the full sample, and held in replicates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import figure
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec import steps
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.weighting.step import StepContext


@dataclass(frozen=True, eq=False)
class RowBounds:
    """A row with the multiplier m ends between m times these. A lacking bound is infinite."""

    lower: Floats
    upper: Floats
    description: str


def bounded_cells(spec: steps.Bounds, context: StepContext) -> Cells:
    """Those of `within`, among the rows that the step adjusts."""
    context.require(columns_in(spec.within), context.adjusted)
    return Cells.of(context.patterns.data, spec.within, context.adjusted)


def find_bounds(
    spec: steps.Bounds, weights: Floats, context: StepContext, cells: Cells
) -> RowBounds:
    """From the positive `weights` of the adjusted rows. Percentiles are R's type 7."""
    rows = context.adjusted & (weights > 0)
    by_cell = cells.groups.subset(np.flatnonzero(rows)).split(weights[rows])
    (lower, low), (upper, high) = (_bound(spec, end, by_cell) for end in ("min", "max"))
    if (crossed := lower > upper).any():
        cell = int(np.argmax(crossed))
        raise NrbiasError(
            f"in {cells.describe(cell)}, the lower bound {figure(lower[cell])} is above the upper "
            f"bound {figure(upper[cell])}.",
            "Give both as weights, both as ratios or both as percentiles.",
        )
    for key, bound, end in (("min_percentile", lower, np.min), ("max_percentile", upper, np.max)):
        extremes = np.array([end(w) if len(w) else np.nan for w in by_cell])
        if getattr(spec, key) not in (None, 0, 100) and np.allclose(extremes, bound, 1e-9, 0):
            context.warn(
                f"`{key}` trims nothing, because so many weights are tied at that end. It still "
                "binds in replicates, which changes standard errors. Remove it, or move it inwards."
            )
    text = (
        f"between {low} and {high}"
        if low and high
        else f"at least {low}"
        if low
        else f"at most {high}"
    )
    return RowBounds(cells.groups.spread(lower), cells.groups.spread(upper), text)


def _bound(spec: steps.Bounds, end: str, by_cell: list[Floats]) -> tuple[Floats, str]:
    """Each cell's bound at one end, and a phrase for it."""
    given, ratio, percentile = (
        getattr(spec, f"{end}_{k}") for k in ("weight", "ratio", "percentile")
    )
    none = np.inf if end == "max" else -np.inf
    if ratio is None and percentile is None:
        return np.full(len(by_cell), given or none), figure(given)
    level, times = (50, ratio) if percentile is None else (percentile, 1)
    found = np.array([times * np.percentile(w, level) if len(w) else none for w in by_cell])
    rule = f"{ratio:g} times the median" if percentile is None else f"percentile {percentile:g}"
    return found, f"{figure(found[0])} ({rule})" if len(found) == 1 else rule
