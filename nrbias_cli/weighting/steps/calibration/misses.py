"""By how much a calibration misses its targets, and which of them is to blame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, divide
from nrbias_cli.common.errors import NrbiasError, Problem
from nrbias_cli.common.words import figure, percent
from nrbias_cli.fitting.links import Link
from nrbias_cli.fitting.solver import Limits
from nrbias_cli.fitting.terms import Terms
from nrbias_cli.weighting.controls.matching import ROUNDING
from nrbias_cli.weighting.steps.calibration.columns import KnownShares

_MET = 1e-8
"""A relative miss that the solver's own tolerance can explain."""
_NOISE = 1e-13
"""A relative miss that is reported as none."""
_WIDEN = "Widen the bounds under `trim`, merge sparse levels under `derive`, or check the totals."


@dataclass(frozen=True)
class TargetMisses:
    terms: Terms
    respondents: Ints
    """The rows of `terms` to which the weights belong."""
    remedy: str
    shares: KnownShares = field(default_factory=lambda: KnownShares([]))

    def _totals(self, weights: Floats) -> Floats:
        return self.terms.to_raw(self.terms.matrix.take(self.respondents).sums(weights))

    def compared(
        self, weights: Floats, targets: Floats, held: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """For each column, in its own units: its total, its target, and the relative miss.

        The total includes what is `held` by rows that are not adjusted.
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
        warn: Callable[[str], None],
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
            cause, hint = (
                "all its respondents are under `except`",
                "Except fewer rows, or merge it.",
            )
        found = (
            f"{self.terms.describe(worst)} comes to {figure(reached[worst], 7)}, not its target "
            f"{figure(wanted[worst], 7)}, because {cause}"
        )
        if miss[worst] > (2 * ROUNDING if are_given else 100 * _MET):
            raise NrbiasError(f"{found}.", hint)
        if miss[worst] > _MET and are_given:
            warn(f"{found}. The gap is put down to rounding.")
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
        if (
            lost := ~self.terms.is_numeric
            & (before == 0)
            & (abs(wanted - kept) > 1e-9 * abs(wanted[0]))
        ).any():
            level = self.terms.describe(int(np.argmax(lost)))
            return Problem(f"{level} has no respondents to take the weight.", self.remedy)
        if limits and (found := self._beyond_bounds(weights, limits, left, wanted)):
            return Problem(found, remedy)
        if link is not None and not limits:
            needed = divide(left, np.maximum(before, 0), np.nan)
            excess = np.fmax(link.lower - needed, needed - link.upper)
            if np.nanmax(excess, initial=0) > 1e-9:
                column = int(np.nanargmax(excess))
                limit = link.lower if needed[column] < link.lower else link.upper
                gives = wanted[column] - left[column] + limit * before[column]
                return Problem(
                    f"the target {figure(wanted[column], 6)} of {self.terms.describe(column)} is "
                    f"out of reach: it needs a mean factor of {needed[column]:.4g}, and the limit "
                    f"is {limit:g}, which gives {figure(gives, 6)}.",
                    self.remedy,
                )
        worst = [
            f"{self.terms.describe(c)} comes to {figure(reached[c], 6)} and misses its target "
            f"{figure(wanted[c], 6)} by {percent(miss[c])}"
            for c in np.argsort(-miss, kind="stable")[:2].tolist()
        ]
        within = " within the bounds" * bool(limits)
        message = (
            f"the targets cannot all be met{within}. At the closest approach {'; '.join(worst)}."
        )
        return Problem(message, remedy)

    def _beyond_bounds(self, weights: Floats, limits: Limits, left: Floats, wanted: Floats) -> str:
        """The level that misses its target most with all its weights at one bound, if one does."""
        found = []
        for sign, limit, end in ((1, limits.upper, "upper"), (-1, limits.lower, "lower")):
            if np.isfinite(limit[weights != 0]).all():
                gap = left - self._totals(weights * np.where(weights != 0, limit, 0))
                shares = np.nan_to_num(sign * divide(gap, wanted))
                column = int(np.argmax(shares))
                found.append((shares[column], column, gap[column], end))
        share, column, short, end = max(found, default=(0, 0, 0, ""))
        if share <= 1e-9:
            return ""
        return (
            f"the target {figure(wanted[column], 6)} of {self.terms.describe(column)} is out of "
            f"reach: with every weight there at the {end} bound, it comes to "
            f"{figure(wanted[column] - short, 6)}."
        )
