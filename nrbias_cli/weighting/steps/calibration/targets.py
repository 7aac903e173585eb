"""The targets T of a calibration, and what to tell the analyst when they are missed.

They are given totals, the sample's totals, or some of each.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask, divide
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.messages import Message, Number, Text, joined
from nrbias_cli.common.words import figure
from nrbias_cli.data.other_files.sample import OtherColumns
from nrbias_cli.fitting.links import Link
from nrbias_cli.fitting.solver import Limits
from nrbias_cli.fitting.terms import Terms
from nrbias_cli.weighting.controls.matching import ROUNDING, ControlTotals
from nrbias_cli.weighting.phrases import amount, listed_cells

_MET = 1e-8
"""A relative miss that the solver's own tolerance can explain."""
_NOISE = 1e-13
"""A relative miss that is reported as none."""
_WIDEN = "Widen the bounds under `trim`, merge sparse levels under `derive`, or check the totals."


class Targets:
    """Totals of the scaled columns of `terms`, as a function of the sample's weights.

    Given totals are constant. The others are the sample's totals, or its means times the
    population size where that is known. Terms that only those who passed a stage have get those
    units' means times the same size.
    """

    def __init__(self, terms: Terms, given: ControlTotals, of_stage: Collection[str] = ()) -> None:
        matched = given.match(terms.parts)
        raw, self.fixed = np.zeros(terms.width), np.zeros(terms.width, bool)
        for index, part in enumerate(terms.parts):
            if part.name not in matched:
                continue
            if absent := matched[part.name].absent:
                cells = listed_cells(absent)
                raise NrbiasError(
                    Message("there is a total for ", cells, ", but no respondent to carry it."),
                    "Check its spelling, or merge it with another level in the totals and under "
                    "`derive`.",
                    (*given.key, part.name),
                )
            raw[terms.owner == index] = matched[part.name].totals
            self.fixed[terms.owner == index] = True
        self.of_stage = np.array([part.name in of_stage for part in terms.parts])[terms.owner]
        self.size, self.estimated = given.size, given.estimated
        borrowed = np.array([part.name in given.borrowed for part in terms.parts])[terms.owner]
        self.are_given = self.fixed & ~borrowed
        spec = given.context.spec.outside
        self.are_in_spec = self.are_given & isinstance(spec.totals, dict)
        """Whether the spec itself states a target, so that a stored message may repeat it."""
        self.are_in_spec[0] = bool(spec.population_size)
        self.constant = raw / terms.scale
        # A given total of a centred column moves with the sum of the weights.
        self.shift = self.fixed * terms.centre / terms.scale
        self.varies = not self.size or not self.fixed[1:].all()
        self.terms = terms

    @cached_property
    def array(self) -> Any:
        return self.terms.matrix.array()

    def __call__(self, sample: Floats | None, passed: Floats | None = None) -> Floats:
        """The targets, of shape (replicates, columns).

        The weights of the `sample` are needed only if a target `varies`, and the weights of those
        who `passed` only if a term is `of_stage`.
        """
        if sample is None:
            sums = np.zeros((1, len(self.fixed)))
            sums[0, 0] = self.size
        else:
            sums = sample @ self.array.T
            if self.size:
                sums *= self.size / sums[:, :1]
        if passed is not None:
            stage_sums = passed @ self.array.T
            sums = np.where(self.of_stage, stage_sums * (sums[:, :1] / stage_sums[:, :1]), sums)
        return self.constant + sums * ~self.fixed - sums[:, :1] * self.shift

    def pull_back(
        self, sample: Floats, passed: Floats | None, gradient: Floats
    ) -> tuple[Floats, Floats | None]:
        """From derivatives with respect to the targets to those with respect to both sums."""
        sums, on_passed = self.array @ sample[0], None
        on_sums = gradient * ~(self.fixed | self.of_stage)
        on_sums[:, 0] -= gradient @ self.shift
        if passed is not None:
            stage_sums, on_stage_targets = self.array @ passed[0], gradient * self.of_stage
            on_sums[:, 0] += on_stage_targets @ stage_sums / stage_sums[0]
            on_passed = _through_scaling(on_stage_targets, stage_sums, self.size or sums[0])
        if self.size:
            on_sums = _through_scaling(on_sums, sums, self.size)
        return on_sums, on_passed

    def pull_back_outside(
        self, targets: Floats, gradient: Floats
    ) -> Sequence[tuple[OtherColumns, Floats]]:
        """The derivatives with respect to other surveys' sums, at the full sample's `targets`."""
        if not self.estimated:
            return ()
        terms = self.terms
        on_size = gradient @ (targets * ~self.fixed) / self.estimated.size - gradient @ self.shift
        on_totals = {
            part.name: (gradient / terms.scale)[:, terms.owner == index]
            for index, part in enumerate(terms.parts)
        }
        return self.estimated.pull_back(on_size, on_totals)


def _through_scaling(gradient: Floats, sums: Floats, size: float) -> Floats:
    """The derivatives with respect to sums that were scaled so that the first is `size`."""
    gradient = gradient.copy()
    gradient[:, 0] -= gradient @ sums / sums[0]
    return gradient * (size / sums[0])


@dataclass(frozen=True)
class KnownShares:
    """Margins whose shares s are met among the rows that have a value.

    With h = 1 for those rows, the indicator z_j of a level becomes z_j - s_j h, whose target is 0.
    The shares are those of the targets, so this is a linear map of the columns and of the targets.
    """

    margins: Sequence[Mask]
    """The columns of each such margin. Their indicators add up to h."""

    def centred(self, values: Floats, targets: Floats) -> Floats:
        """The `values` with each z_j replaced by z_j - s_j h. Their first axis is the columns."""
        values = values.copy()
        for margin in self.margins:
            values[margin] -= np.multiply.outer(
                _shares(targets, margin), values[margin].sum(axis=0)
            )
        return values

    def wanted(self, reached: Floats, targets: Floats) -> Floats:
        """The targets as totals, given the weight that each margin's known rows have reached."""
        wanted = targets.copy()
        for margin in self.margins:
            wanted[margin] = _shares(targets, margin) * reached[margin].sum()
        return wanted

    def uncentred(self, gradient: Floats, targets: Floats) -> Floats:
        """From derivatives with respect to centred values to the plain ones, with s held."""
        gradient = gradient.copy()
        for margin in self.margins:
            gradient[:, margin] -= (gradient[:, margin] @ _shares(targets, margin))[:, None]
        return gradient

    def through_shares(self, on_shares: Floats, targets: Floats) -> Floats:
        """From derivatives with respect to the shares to those with respect to the targets."""
        on_targets = np.zeros(on_shares.shape)
        centred = self.uncentred(on_shares, targets)
        for margin in self.margins:
            on_targets[:, margin] = centred[:, margin] / targets[margin].sum()
        return on_targets

    def margin_sums(self, values: Floats) -> Floats:
        """Gives each column, on the last axis, the sum over its margin. Other columns get 0."""
        sums = np.zeros(values.shape)
        for margin in self.margins:
            sums[..., margin] = values[..., margin].sum(axis=-1, keepdims=True)
        return sums


def _shares(targets: Floats, margin: Mask) -> Floats:
    return divide(targets[margin], targets[margin].sum())


def _by_how_much(reached: float, target: float) -> Text:
    """` by 12.5%`, of the target. Empty for a target of 0."""
    if not target:
        return ""
    return Message(" by ", Number(f"{figure(100 * abs(reached / target - 1), 3)}%"))


@dataclass(frozen=True)
class TargetMisses:
    """By how much some weights miss a calibration's targets, and which target is to blame."""

    terms: Terms
    respondents: Ints
    """The rows of `terms` to which the weights belong."""
    remedy: str
    shares: KnownShares = field(default_factory=lambda: KnownShares([]))
    are_in_spec: Mask | None = None

    def _target(self, wanted: Floats, column: int, digits: int = 6) -> Text:
        """A target, for a message. One that is a share of the known rows' weight is private."""
        is_share = any(margin[column] for margin in self.shares.margins)
        is_in_spec = self.are_in_spec is not None and self.are_in_spec[column] and not is_share
        return amount(wanted[column], digits, is_in_spec)

    def _comes_to(self, reached: Floats, column: int, digits: int = 6) -> Text:
        return Message(self.terms.describe(column), " comes to ", amount(reached[column], digits))

    def _out_of_reach(self, wanted: Floats, column: int, *reason: Text) -> Text:
        target, level = self._target(wanted, column), self.terms.describe(column)
        return Message("the target ", target, " of ", level, " is out of reach: ", *reason, ".")

    def _totals(self, weights: Floats) -> Floats:
        return self.terms.to_raw(self.terms.matrix.take(self.respondents).sums(weights))

    def compared(
        self, weights: Floats, targets: Floats, held: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """Each column's total and target in its raw units, and the size of the miss.

        The total includes what is `held` by rows that are not adjusted. An amount's target may be
        near 0, so its miss is sized by the amount's spread if that is larger. The size thus ranks
        misses, but is no share of the target to print.
        """
        terms = self.terms
        reached = self._totals(weights) + (0 if held is None else terms.to_raw(held))
        wanted = self.shares.wanted(reached, terms.to_raw(targets))
        size = np.maximum(np.abs(wanted), terms.is_numeric * terms.scale * abs(wanted[0]) + 1e-300)
        return reached, wanted, np.nan_to_num(np.abs(reached - wanted) / size, nan=np.inf)

    def check_redundant(
        self,
        weights: Floats,
        targets: Floats,
        are_given: bool,
        warn: Callable[[Text], None],
        held: Floats | None = None,
    ) -> float:
        """Columns that were dropped as redundant must meet their targets all the same.

        Targets that `are_given` may have been rounded. Returns the largest relative miss.
        """
        reached, wanted, miss = self.compared(weights, targets, held)
        all_held = self._totals(np.ones(len(weights))) == 0
        all_held &= ~self.terms.is_numeric & (miss > _MET) & (held is not None and held.any())
        worst = int(np.argmax(miss * all_held if all_held.any() else miss))
        cause = "among respondents the other targets fix it"
        hint = "Make overlapping totals agree, or leave one term out."
        if all_held.any():
            cause = "all its respondents are under `except`"
            hint = "Except fewer rows, or merge it."
        total, target = self._comes_to(reached, worst, 7), self._target(wanted, worst, 7)
        message = Message(total, ", not its target ", target, f", because {cause}.")
        if miss[worst] > (2 * ROUNDING if are_given else 100 * _MET):
            raise NrbiasError(message, hint)
        if miss[worst] > _MET and are_given:
            warn(Message(message, " The gap is put down to rounding."))
        return float(miss[worst]) if miss[worst] > _NOISE else 0.0

    def explain(
        self,
        weights: Floats,
        factors: Floats,
        targets: Floats,
        link: Link | None,
        held: Floats | None = None,
        limits: Limits | None = None,
    ) -> Problem:
        """Name a target that no factor in the allowed range can reach, or else the most missed."""
        reached, wanted, miss = self.compared(weights * factors, targets, held)
        before, kept = self._totals(weights), 0 if held is None else self.terms.to_raw(held)
        # A share among known values has no fixed total, so it is judged by its miss alone.
        levels = ~self.terms.is_numeric & (self.shares.margin_sums(np.ones(len(before))) == 0)
        left = np.where(levels, self.terms.to_raw(targets) - kept, np.nan)
        remedy = _WIDEN if limits else self.remedy
        has_target = abs(wanted - kept) > 1e-9 * abs(wanted[0])
        if (lost := ~self.terms.is_numeric & (before == 0) & has_target).any():
            level = self.terms.describe(int(np.argmax(lost)))
            return Problem(Message(level, " has no respondents to take the weight."), self.remedy)
        if limits and (message := self._beyond_bounds(weights, limits, left, wanted)):
            return Problem(message, remedy)
        if link is not None and not limits:
            needed = divide(left, np.maximum(before, 0), np.nan)
            excess = np.fmax(link.lower - needed, needed - link.upper)
            if np.nanmax(excess, initial=0) > 1e-9:
                column = int(np.nanargmax(excess))
                limit = link.lower if needed[column] < link.lower else link.upper
                gives = wanted[column] - left[column] + limit * before[column]
                need = Message("it needs a mean factor of ", Number(f"{needed[column]:.4g}"))
                most = Message(f", and the limit is {limit:g}, which gives ", amount(gives, 6))
                return Problem(self._out_of_reach(wanted, column, need, most), self.remedy)
        within = " within the bounds" if limits else ""
        if not np.isfinite([reached, wanted]).all():
            return Problem(f"no finite weights were found that meet the targets{within}.", remedy)
        worst = [
            Message(
                self._comes_to(reached, column),
                " and misses its target ",
                self._target(wanted, column),
                _by_how_much(reached[column], wanted[column]),
            )
            for column in np.argsort(-miss, kind="stable")[:2].tolist()
            if miss[column] > _MET or miss[column] == miss.max()
        ]
        start = f"the targets cannot all be met{within}. At the closest approach "
        return Problem(Message(start, joined("; ", worst), "."), remedy)

    def _beyond_bounds(self, weights: Floats, limits: Limits, left: Floats, wanted: Floats) -> Text:
        """The level that misses its target most with all its weights at one bound, if one does."""
        misses = []
        for sign, limit, end in ((1, limits.upper, "upper"), (-1, limits.lower, "lower")):
            if np.isfinite(limit[weights != 0]).all():
                gap = left - self._totals(weights * np.where(weights != 0, limit, 0))
                shares = np.nan_to_num(sign * divide(gap, wanted))
                column = int(np.argmax(shares))
                misses.append((shares[column], column, gap[column], end))
        share, column, short, end = max(misses, default=(0, 0, 0, ""))
        if share <= 1e-9:
            return ""
        reason = f"with every weight there at the {end} bound, it comes to "
        return self._out_of_reach(wanted, column, reason, amount(wanted[column] - short, 6))
