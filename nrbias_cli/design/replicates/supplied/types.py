"""Whether supplied replicates are of the type that the spec says.

If only row k has a value, a total's variance is its square times the row's *load*,
sum_r c_r (m_rk - 1)^2. Under the right coefficients c, every method makes that about 1. A finite
population correction makes it less, and it is 0 for a certainty. So a load far above 1 proves the
coefficients wrong, while one below 1 may be meant.

A stratified jackknife's replicates also show its PSUs and strata: replicate r drops PSU r, and
raises the weights of the other PSUs of its stratum.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints
from nrbias_cli.common.errors import Key, NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Number
from nrbias_cli.common.words import figure
from nrbias_cli.design.replicates.supplied.columns import ROUNDING, ReplicateColumns, rounding_unit
from nrbias_cli.spec.design import Replicates

_IMPOSSIBLE, _HIGH = 3.0, 1.6
"""Calibration adds to a typical load, but seldom takes it to the second, and never to the first."""
_LOW, _LOW_IF_CORRECTED = 0.7, 0.4
"""Loads are doubted below the first, or the second where they may hold a population correction."""
_OVER_HALF_SAMPLED = 0.495
"""Fay's exact factors with a lower load would need over half of every stratum to be sampled."""
_ALL_DRAWN = 0.9
"""Drawing all n of a stratum's PSUs again gives the mean load (n - 1) / n, doubted below this."""
_SLIGHT = 1.1
"""Where the factors plainly have another type's shape, a load is doubted beyond this ratio."""
_HIGH_ROWS = 0.9
"""Low loads are judged at this quantile, since most rows may be certainties."""
_SMALL_CHANGE = 0.2
"""A jackknife changes most weights by less than this, calibrated or not. Other types do not."""
_ONE_REPLICATE = 0.4
"""In a jackknife, one replicate has half of a row's load or more, less what calibration adds."""
_MOST, _ALIKE = 0.8, 0.25
"""In half-samples, this share of the factors change by one amount, to within this part of it."""
_RHO_STEP, _EXACT = 0.05, 5e-4
"""Fay's factors are multiples of the first. To within the second, that is no accident."""
_SDR_SQUARES, _BOOTSTRAP_SQUARES = (0.15, 0.35), 0.6
"""The mean of (m - 1)^2 is about 1/4 for successive differences, and 1 for the bootstrap."""
_JACKKNIVES = ("jk1", "jk2", "jkn")
_DROPPED, _RAISED = 0.5, 1.5
"""Factors beyond these come from the design, not from calibration."""
_LEAST_RISE = 1e-4
"""A smaller rise in a PSU's mean factor is rounding."""
_MISFIT = 0.01
"""A replicate that was not calibrated has its stratum's factor to within this."""
_ROWS_PER_PSU = 20
"""About this many rows of each PSU are averaged, to smooth out calibration."""


class _Shape(NamedTuple):
    """The type that some factors resemble."""

    kind: str | None
    rho: float = 0.0
    is_exact: bool = False
    """Whether the factors are the type's to the last digits, and so were not calibrated."""

    def is_declared(self, spec: Replicates) -> bool:
        kind = "fay" if spec.type == "brr" else spec.type
        return self.kind == kind and abs(self.rho - (spec.rho or 0)) < _RHO_STEP / 2

    def __str__(self) -> str:
        if self.kind == "fay":
            return f"`type: fay` with `rho: {self.rho:g}`" if self.rho else "`type: brr`"
        return f"`type: {self.kind}`"


def _shape_of(factors: Floats) -> _Shape:
    changes = np.abs(factors - 1)
    squares, usual = changes**2, float(np.median(changes))
    largest = np.median(squares.max(axis=0) / squares.sum(axis=0))
    if usual < _SMALL_CHANGE and largest > _ONE_REPLICATE:
        is_exact = bool((np.abs(changes - usual) < _EXACT).mean() > 1 / 2)
        if (factors.min(axis=0) < 1 - _SMALL_CHANGE).mean() < _MOST:
            return _Shape("jk2", is_exact=is_exact)
        all_raised = (np.median(factors) - 1) * (len(factors) - 1) > 1 / 2
        return _Shape("jk1" if all_raised else "jkn", is_exact=is_exact)
    if (np.abs(changes - usual) < _ALIKE * usual).mean() > _MOST and usual < 1 + _RHO_STEP:
        rho = round(max(1 - usual, 0) / _RHO_STEP) * _RHO_STEP
        return _Shape("fay", rho, bool((np.abs(changes - (1 - rho)) < _EXACT).mean() > _MOST))
    if _SDR_SQUARES[0] < squares.mean() < _SDR_SQUARES[1]:
        return _Shape("sdr")
    return _Shape("bootstrap" if squares.mean() > _BOOTSTRAP_SQUARES else None)


def _verdict(
    factors: Floats, shape: _Shape, spec: Replicates, loads: Floats
) -> Literal["fits", "doubtful", "wrong"]:
    typical, high = np.quantile(loads, [0.5, _HIGH_ROWS])
    if spec.scale:
        return "doubtful" if typical > _HIGH or high < _LOW_IF_CORRECTED else "fits"
    if shape.is_declared(spec):
        return "fits"
    # A population correction that is built into the factors leaves none of them at 0.
    drops_rows, in_halves = (factors == 0).any(), spec.type in ("brr", "fay")
    drops_psus = drops_rows and shape.kind in _JACKKNIVES
    changes_much = ((factors - 1) ** 2).mean() > _SMALL_CHANGE**2
    if (typical > _IMPOSSIBLE and changes_much) or (typical > _HIGH and shape.is_exact):
        return "wrong"
    if drops_psus and spec.type not in _JACKKNIVES and high < 1 / _IMPOSSIBLE:
        return "wrong"
    if in_halves and shape.kind == "fay" and shape.is_exact and high < _OVER_HALF_SAMPLED:
        return "wrong"
    if drops_psus or (shape.kind == "fay" and shape.is_exact):
        lowest, highest = 1 / _SLIGHT, _SLIGHT
    else:
        lowest, highest = _LOW if drops_rows or in_halves else _LOW_IF_CORRECTED, _HIGH
    return "doubtful" if typical > highest or high < lowest else "fits"


def check_type(
    factors: Floats,
    names: list[str],
    spec: Replicates,
    coefficients: Floats,
    key: Key,
    warnings: Warnings,
) -> None:
    """Stop if the factors (R, rows) rule the coefficients out, and warn if they are unlikely."""
    factors = factors[:, np.abs(factors - 1).max(axis=0) > ROUNDING]
    if not factors.size:
        return
    squares, shape = (factors - 1) ** 2, _shape_of(factors)
    if spec.scale:
        _warn_of_text_order(names, coefficients, squares, key, warnings)
    loads = coefficients @ squares
    typical, verdict = np.median(loads), _verdict(factors, shape, spec, loads)
    are_counts = bool((np.abs(factors - np.rint(factors)) < ROUNDING).all())
    if spec.type == "bootstrap" and not spec.scale and are_counts and loads.mean() < _ALL_DRAWN:
        warnings.add(
            Message(
                "the factors are plain counts of draws, which makes standard errors ",
                Number(f"about {figure(np.sqrt(loads.mean()), 2)} times", "less than"),
                " the right size. If all n PSUs of a stratum were drawn again, as by survey's "
                "`bootstrap`, `scale` is n / (n - 1) over the number of replicates.",
            ),
            key,
        )
        return
    if verdict == "fits":
        _warn_of_lacking_replicates(factors, spec, key, warnings)
        return
    declared = "`scale`" if spec.scale else f"`type: {spec.type}`"
    if spec.rho and not spec.scale:
        declared += f" with `rho: {spec.rho:g}`"
    message = Message(
        f"the replicates' factors do not fit {declared}, which makes standard errors ",
        Number(f"about {figure(np.sqrt(typical), 2)} times", "differ from"),
        " what the factors imply.",
    )
    hint = "Take `type`, `rho` or `scale` from the file's documentation."
    if shape.kind and not shape.is_declared(spec):
        hint = f"They look like {shape}. {hint}"
    if verdict == "wrong":
        raise NrbiasError(message, hint)
    if typical < 1 and spec.type == "bootstrap" and not spec.scale:
        hint += " If each is the mean of C bootstrap samples, `scale` is C over their number."
    if typical < 1:
        hint += " Only a finite population correction of that size would make this right."
    warnings.add(Message(message, " ", hint), key)


def _warn_of_lacking_replicates(
    factors: Floats, spec: Replicates, key: Key, warnings: Warnings
) -> None:
    """In a plain jackknife, each row that some replicate raises is dropped by another."""
    raised = factors > 1 + ROUNDING
    is_plain = all(
        np.ptp(line[up]) < ROUNDING for line, up in zip(factors, raised, strict=True) if up.any()
    )
    never_dropped = raised.any(axis=0) & (factors.min(axis=0) > 1 - ROUNDING)
    if spec.type in ("jk1", "jkn") and is_plain and never_dropped.any():
        warnings.add(
            "some rows are raised in a replicate but dropped in none, so replicates seem to be "
            "lacking, and standard errors too small. Name all of their columns.",
            key,
        )


def _warn_of_text_order(
    names: list[str], coefficients: Floats, squares: Floats, key: Key, warnings: Warnings
) -> None:
    """Columns listed as 1, 10, 11, 2 may have a `scale` that is listed as 1, 2, 3."""
    numbers = [int("0" + "".join(re.findall("[0-9]", name))[-9:]) for name in names]
    by_number = coefficients[np.argsort(np.argsort(numbers, kind="stable"))]
    listed, renumbered = (np.abs(c @ squares - 1).mean() for c in (coefficients, by_number))
    if listed > 2 * renumbered + ROUNDING:
        warnings.add(
            "`scale` fits the columns better in the order of their numbers than in the order "
            "listed. List `columns` and `scale` in the same order.",
            key,
        )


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
