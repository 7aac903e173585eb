"""The PSUs and strata that a stratified jackknife's replicates show.

Replicate r drops PSU r, and raises the weights of the other PSUs of its stratum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.design.replicates.supplied.columns import ROUNDING, ReplicateColumns, rounding_unit

_DROPPED, _RAISED = 0.5, 1.5
"""Factors beyond these come from the design, not from calibration."""
_LEAST_RISE = 1e-4
"""A smaller rise in a PSU's mean factor is rounding."""
_MISFIT = 0.01
"""A replicate that was not calibrated has its stratum's factor to within this."""
_ROWS_PER_PSU = 20
"""About this many rows of each PSU are averaged, to smooth out calibration."""


@dataclass(frozen=True)
class JackknifeStrata:
    psu_of_row: Ints
    """The replicate that drops each row, or -1 for a certainty or a row without weight."""
    stratum_of_psu: Ints

    def df(self, rows: Ints | None) -> int:
        """PSUs minus strata, counting those that have some of the rows."""
        psus = self.psu_of_row if rows is None else self.psu_of_row[rows]
        present = np.flatnonzero(np.bincount(psus[psus >= 0]))
        return len(present) - len(np.unique(self.stratum_of_psu[present]))


def stratum_size(replicate: Floats, weight: Floats) -> int | None:
    """n_h, if the replicate multiplies each weight by 0, 1 or n_h / (n_h - 1), up to rounding."""
    stays = (replicate != 0) & (np.abs(replicate - weight) > _LEAST_RISE * weight)
    raised, weight = replicate[stays], weight[stays]
    if not raised.sum() > weight.sum():
        return None

    def fits(size: int, unit: float) -> bool:
        factor = size / (size - 1)
        slack = _MISFIT * weight + unit * (1 + factor) / 2
        return bool((np.abs(raised - factor * weight) <= slack).all())

    size = max(round(1 / (1 - weight.sum() / raised.sum())), 2)
    if fits(size, 0):
        return size
    # Rounded weights must fit this size alone.
    unit = rounding_unit(raised)
    near = range(max(size - 1, 2), size + 2)
    return size if [other for other in near if fits(other, unit)] == [size] else None


def jackknife_strata(given: ReplicateColumns, coefficients: Floats) -> JackknifeStrata | None:
    """The replicates' PSUs and strata, or None if they do not show a stratified jackknife's."""
    factors = given.checked_factors
    drops = (factors < _DROPPED).sum(axis=0)
    if drops.max() != 1 or (factors[:, drops == 0] > _RAISED).any():
        return None
    psu_of_row, limit = np.full(len(given.weight), -1), _DROPPED * given.weight
    for replicate in range(len(given.names)):
        psu_of_row[given.weights(replicate) < limit] = replicate
    strata = _by_factors(given, psu_of_row)
    if strata is None:
        strata = _by_coefficients(coefficients)
    return None if strata is None else JackknifeStrata(psu_of_row, strata)


def _by_factors(given: ReplicateColumns, psu_of_row: Ints) -> Ints | None:
    """Each PSU's stratum, named by its first PSU, if all of them raise one another."""
    count, placed = len(given.names), np.flatnonzero(psu_of_row >= 0)
    present, first = np.unique(psu_of_row[placed], return_index=True)
    rows = np.union1d(placed[first], placed[:: max(len(placed) // (_ROWS_PER_PSU * count), 1)])
    psus = Groups(np.searchsorted(present, psu_of_row[rows]), len(present))
    weight = given.weight[rows]
    scale, totals = weight if given.are_factors else 1.0, psus.sum(weight)
    strata, members = np.full(count, -1), dict[int, Ints]()
    for psu in present.tolist():
        rise = psus.sum(given.columns[psu][rows] * scale) / totals - 1
        stratum = present[(rise > max(rise.max() / 2, _LEAST_RISE)) | (present == psu)]
        strata[psu] = stratum[0]
        if not np.array_equal(members.setdefault(int(stratum[0]), stratum), stratum):
            return None
    return strata if all((strata[stratum] == h).all() for h, stratum in members.items()) else None


def _by_coefficients(coefficients: Floats) -> Ints | None:
    """Each PSU's stratum, named by its first PSU, from the replicates' coefficients.

    None unless they run through the strata, with (n_h - 1) / n_h repeated n_h times for each.
    """
    strata: list[int] = []
    while (start := len(strata)) < len(coefficients):
        if not 0 < coefficients[start] < 1:
            return None
        size = round(exact := 1 / (1 - coefficients[start]))
        run = coefficients[start : start + size]
        if size < 2 or abs(exact - size) > ROUNDING * size or len(run) < size or np.ptp(run):
            return None
        strata += [start] * size
    return np.array(strata)
