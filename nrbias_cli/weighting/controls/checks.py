"""Warns of control totals that describe another population than the analysed rows do."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups
from nrbias_cli.common.messages import Message, Number, Text, joined
from nrbias_cli.common.words import counted, listed_quoted
from nrbias_cli.design.sample.status import Status
from nrbias_cli.fitting.terms import Cells
from nrbias_cli.spec.steps import Role
from nrbias_cli.weighting.step import StepContext

_SAME_SCALE = 2
"""Coverage does not put base weights and totals apart by this factor."""
_CLEARLY_NEARER = 2
_LEAST_GAP = 0.05
"""The least gap in the sum of the weights or in a margin's shares. Less may be chance."""
_LEAST_INELIGIBLE = 0.01
"""The least gap in the sum of the weights that points to ineligible units. It is smaller, since a
frame's count and the sum of its sample's weights agree closely."""


Margins = Mapping[tuple[str, ...], tuple[Cells, Floats]]


def warn_of_misfit(context: StepContext, size: float, margins: Margins) -> None:
    """If the totals do not fit the analysed rows, give one warning, for the likeliest cause."""
    keeps_ineligible = context.spec.outside.keep_ineligible
    if not (
        _warn_of_wider_population(context, size, margins)
        or _warn_of_ineligible(context, keeps_ineligible, size, margins)
        or keeps_ineligible
    ):
        _warn_of_scale(context, size)


def _warn_of_scale(context: StepContext, size: float) -> None:
    survey, spec = context.survey, context.survey.spec
    base = float(survey.sample_weight[survey.eligible].sum())
    multiplies = any(step.role is Role.KNOWN_FACTOR for _, step in spec.scheme_steps)
    if spec.sample_adjustment or multiplies or _on_one_scale(size, base):
        return
    are_shares = round(size) in (1, 100)
    if "total" in spec.test.statistic or (spec.design.weight and not are_shares):
        summed = "base weights" if spec.design.weight else "rows, without a design.weight,"
        context.warn(
            Message(
                "the totals add up to ",
                _sum_of_totals(context, size),
                f" and the eligible sample's {summed} to ",
                _sum_of_weights(base),
                ". Means do not depend on that, but totals do.",
            )
        )


def _warn_of_wider_population(context: StepContext, size: float, margins: Margins) -> bool:
    """If the totals fit the file's whole sample better than the rows inside `where`, say so."""
    survey, whole = context.survey, context.survey.sample.data
    if len(whole) == len(survey.data) or survey.parent:
        return False
    name = survey.spec.design.weight
    weights = np.fmax(whole.numbers(name), 0) if name else np.ones(len(whole))
    inside = weights * np.bincount(survey.places, minlength=len(whole))
    by_size, misfits = _nearer(context, size, margins, weights, inside, _LEAST_GAP)
    signs = list[Text]()
    if by_size:
        in_all, in_where = _sum_of_weights(weights.sum()), _sum_of_weights(inside.sum())
        signs.append(_sizes_compared(context, size, in_all, " in all and ", in_where, " inside"))
    if misfits:
        signs.append(f"the shares of {listed_quoted(misfits)} are nearer to the whole sample's")
    if signs:
        context.warn(
            Message(
                f"the totals fit the whole sample of {whole.source} better than the rows inside "
                "`where`: ",
                joined("; ", signs),
                ". For a subgroup of a sample that is weighted as a whole, use test.by in place "
                "of `where`.",
            )
        )
    return bool(signs)


def _warn_of_ineligible(
    context: StepContext, are_kept: bool, size: float, margins: Margins
) -> bool:
    """Warn if the totals go against what `keep_ineligible` says of ineligible units."""
    survey = context.survey
    ineligible = survey.sampled & (survey.status == Status.INELIGIBLE)
    if not ineligible.any():
        return False
    # Units of unknown eligibility count as the known ones do.
    known = survey.sample_weight * (survey.eligible | ineligible)
    known *= survey.weight.sum() / known.sum()
    every, eligible = np.zeros((2, len(survey.sample.data)))
    every[survey.places], eligible[survey.places] = known, known * ~ineligible
    pair = (eligible, every) if are_kept else (every, eligible)
    by_size, misfits = _nearer(context, size, margins, *pair, _LEAST_INELIGIBLE)
    sign: Text
    if by_size:
        with_them, without = _sum_of_weights(every.sum()), _sum_of_weights(eligible.sum())
        sign = _sizes_compared(context, size, with_them, " with those and ", without, " without")
    elif misfits and not _on_one_scale(size, every.sum()):
        sign = f"the shares of {listed_quoted(misfits)} are nearer so"
    else:
        return False
    if are_kept:
        better, remedy = "without", "If they count no such units, remove `keep_ineligible`."
    else:
        better = "with"
        remedy = (
            "If they count such units, set `keep_ineligible: true`, or respondents will stand for "
            "them."
        )
    units = Number(counted(int(ineligible.sum()), "ineligible unit"), "ineligible units")
    context.warn(
        Message(f"the totals fit the sample better {better} its ", units, ": ", sign, f". {remedy}")
    )
    return True


def _sum_of_weights(total: float) -> Number:
    return Number(f"{total:,.6g}")


def _sum_of_totals(context: StepContext, size: float) -> Text:
    text = f"{size:,.6g}"
    return text if context.spec.outside.population_size else context.given_figure(text)


def _sizes_compared(context: StepContext, size: float, *weights: Text) -> Message:
    """The words that set the sum of the totals beside some sums of base `weights`."""
    totals = _sum_of_totals(context, size)
    return Message("they add up to ", totals, ", and the base weights to ", *weights)


def _on_one_scale(size: float, weights: float) -> bool:
    return 1 / _SAME_SCALE < size / weights < _SAME_SCALE


def _nearer(
    context: StepContext, size: float, margins: Margins, other: Floats, used: Floats, least: float
) -> tuple[bool, list[str]]:
    """Whether `other` weights of the file's rows fit the size better, and which margins they do."""

    def fits_better(other_gap: float, used_gap: float, least: float) -> bool:
        return used_gap > max(least, _CLEARLY_NEARER * other_gap)

    gaps = [abs(math.log(size / weights.sum())) for weights in (other, used)]
    misfits = [
        ":".join(columns)
        for columns, (cells, totals) in margins.items()
        if fits_better(
            _distance(context, cells, totals, other),
            _distance(context, cells, totals, used),
            _LEAST_GAP,
        )
    ]
    has_weights = bool(context.survey.spec.design.weight)
    return has_weights and fits_better(gaps[0], gaps[1], least), misfits


def _distance(context: StepContext, cells: Cells, totals: Floats, weights: Floats) -> float:
    """The share of the weight that would have to change cells to meet the totals' shares."""
    whole, parts = context.survey.sample.data, []
    for factor, levels in zip(cells.factors, cells.levels.T, strict=True):
        in_file = whole.factor(factor.name)
        position = {key: index for index, key in enumerate(in_file.keys)}
        cell_codes = np.array([position[key] for key in factor.keys])[levels]
        parts.append((np.concatenate([cell_codes, in_file.codes]) + 1, len(in_file.keys) + 1))
    groups = Groups.crossing(parts, cells.size + len(whole))
    sums = groups.sum(np.concatenate([np.zeros(cells.size), weights]))[groups.codes[: cells.size]]
    return float(np.abs(sums / sums.sum() - totals / totals.sum()).sum() / 2) if sums.any() else 0.0
