"""The weights after each step of each scheme, and their distributions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nrbias_cli.analyses.study import Analysis, NumberedStep, Study
from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.results.columns import REFERENCE
from nrbias_cli.results.results import Histogram, main_scheme
from nrbias_cli.results.schemas.weighting import WEIGHTS_SUMMARY
from nrbias_cli.results.table import Table, TableBuilder
from nrbias_cli.spec.root import UNADJUSTED, Spec
from nrbias_cli.weighting.chain import Chain, kish_effect

_BINS = 30
"""As many bars as a small figure can show."""
_MOST_HISTOGRAMS = 6
"""The schemes whose weights are drawn. More would fill a page."""


class WeightsSummary(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return True

    def run(self) -> list[Table]:
        table = TableBuilder(WEIGHTS_SUMMARY)
        steps = list(self.study.numbered_steps())
        places = [(self.study.reference, 0), *((chain, index + 1) for *_, chain, index in steps)]
        is_long = len(self.survey.weight) > THREADED_LENGTH
        spreads = threaded(lambda place: _spread(*place), places, is_long)
        table.add(scheme=REFERENCE, step=0, method="base", **next(spreads))
        for (scheme, number, chain, index), spread in zip(steps, spreads, strict=True):
            step = chain.steps[index]
            before, after = (
                w[0][step.context.keeps_weight] for w in chain.full.weights[index : index + 2]
            )
            factors = after[before != 0] / before[before != 0]
            table.add(
                scheme=scheme,
                step=number,
                method=step.context.spec.method,
                **spread,
                min_factor=factors.min(),
                max_factor=factors.max(),
                **step.description.figures,
            )
        return [table.table()]


def _weights_of(chain: Chain, position: int = -1) -> Floats:
    """The weights of the rows that have one at a position, by default the final one."""
    return chain.row_weights(position).compress(chain.row_has_weight(position))


def _spread(chain: Chain, position: int) -> dict[str, Any]:
    weights = _weights_of(chain, position)
    return {
        "n": len(weights),
        "sum": weights.sum(),
        "min": weights.min(),
        "max": weights.max(),
        "design_effect": kish_effect(weights, len(weights)),
        "median": _median(weights),
    }


def _median(values: Floats) -> float:
    """The median, by a partition that reorders `values` and is much faster than `np.median`."""
    values.partition(middle := len(values) // 2)
    return float((values[: len(values) - middle].max() + values[middle]) / 2)


def histograms(study: Study) -> Iterator[Histogram]:
    """Histograms of the schemes' final weights, on one axis, then of each step's propensities."""
    names = list(dict.fromkeys([UNADJUSTED, main_scheme(study.spec), *study.schemes]))
    chains = {name: study.schemes[name] for name in names[:_MOST_HISTOGRAMS]}
    is_long = len(study.survey.weight) > THREADED_LENGTH
    weights = list(threaded(_weights_of, list(chains.values()), is_long))
    largest = max(float(values.max()) for values in weights)
    binned = threaded(lambda values: _binned(values, None, largest), weights, is_long)
    for name, bins in zip(chains, binned, strict=True):
        yield Histogram(name, None, "weights", *bins)
    steps = list(study.numbered_steps())
    for name in chains:
        for numbered in steps:
            if numbered.scheme == name:
                yield from _propensities(numbered)


def _propensities(numbered: NumberedStep) -> Iterator[Histogram]:
    """A histogram of the propensities that a step fitted, or else that its factors imply."""
    (scheme, number, chain, index), step = numbered, numbered.step
    context = step.context
    if (fitted := step.description.propensities) is not None:
        among = context.has_weight
        bins = _binned(fitted[among], context.row_counts[among], 1)
        yield Histogram(scheme, number, "fitted propensities", *bins)
    elif context.removes_nonrespondents and scheme != UNADJUSTED:
        before, after = (weights[0] for weights in chain.full.weights[index : index + 2])
        if (among := context.keeps_weight & (after > 0)).any():
            bins = _binned(before[among] / after[among], context.row_counts[among], 1)
            yield Histogram(scheme, number, "implied propensities", *bins)


def _binned(
    values: Floats, counts: Floats | None, end: float
) -> tuple[float, float, list[float], list[float]]:
    """The least and the largest value, and a histogram's edges and heights.

    The bins cover 0 to `end` at least, so that neighbouring plots can be compared. Their ends are
    rounded outwards, since they would else be one row's value.
    """
    least, most = float(values.min()), float(values.max())
    ends = -_rounded_up(-min(least, 0)), _rounded_up(max(most, end))
    heights, edges = np.histogram(values, _BINS, ends, weights=counts)
    return least, most, edges.tolist(), heights.tolist()


def _rounded_up(size: float) -> float:
    """A size rounded up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(size)) - 1) if size else 1.0
    return max(math.ceil(round(size / unit, 6)) * unit, size)
