"""How estimates are rounded. A share is shown as a percentage, and its difference in points."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nrbias_cli.common.words import figure
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED

POWERS = {12: "trillion", 9: "billion", 6: "million", -6: "millionths", -9: "billionths"}
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e8
"""Beyond these sizes a figure has too many digits to be read at a glance."""
_LEAST_RELATIVE, _MOST_RELATIVE = 0.001, 1
"""Outside these bounds, a relative bias mostly tells where the variable's zero lies."""
_FIGURES = ("reference", "estimate", "respondents", "early", "difference", "se", "tolerance")
"""The largest value that a row has in these columns tells the size of its figures."""
_ZERO = 1e-12
"""A figure below this is what rounding has left of zero."""
_MOST_SHARED_DECIMALS = 3
"""A row of tiny figures does not drag the others of its column beyond this."""
_MOST_DIGITS = 9
"""A large figure gives up decimals to stay within so many digits."""
_MOST_DECIMALS = 8
"""A figure that needs more decimals gets an exponent, as does one of `_LONGEST` digits."""
_LONGEST = 15
_NOISE = 1e-7
"""A standard error below this share of its figure is taken for rounding noise."""
_MOST_DECIMALS_OF_PERCENT = 2


def decimals_for(size: float, digits: int) -> int:
    """The decimals that show so many significant digits of a figure of this size."""
    if not 0 < abs(size) < math.inf:
        return 0
    return max(digits - 1 - math.floor(math.log10(abs(size))), 0)


def power_for(size: float) -> int:
    """The power of ten, among `POWERS`, in which a figure is best given. Usually it is 0."""
    if not 0 < size < math.inf or _SMALLEST_PLAIN <= size < _LARGEST_PLAIN:
        return 0
    power = 3 * math.floor(math.log10(size) / 3)
    return min(max(power, 6), max(POWERS)) if size > 1 else max(min(power, -6), min(POWERS))


def unscaled_value(row: Row, name: str) -> float:
    return shown_value(row | {"power": 0}, name)


def shown_value(row: Row, name: str) -> float:
    return _shown(row, row[name])


def _shown(row: Row, value: float) -> float:
    """The value in the unit that the row's label names."""
    return float((value * 100 if row["is_share"] else value) / 10.0 ** row["power"])


def size_of_figures(row: Row) -> float:
    sizes = [size for name in _FIGURES if name in row and (size := abs(row[name])) > _ZERO]
    return _shown(row, max(sizes, default=0.0))


def needed_decimals(row: Row) -> int:
    """The decimals that show the first digit of a row's standard error.

    A far coarser tolerance allows fewer. A bias that was found is never rounded away.
    """
    known = [value for value in (row.get("se", 0), row.get("tolerance", 0) / 3) if value > _ZERO]
    precision = _shown(row, max(known, default=0.0))
    size = size_of_figures(row)
    of_error = decimals_for(precision, 1) if precision > size * _NOISE else 0
    if row["is_share"]:
        needed = min(max(of_error, decimals_for(size, 1), 1), _MOST_DECIMALS_OF_PERCENT)
    else:
        of_size = decimals_for(max(size, 10 * precision), 3)
        needed = max(of_size, min(of_error, _MOST_SHARED_DECIMALS))
    if row.get("verdict") == BIASED:
        return max(needed, decimals_for(shown_value(row, "bias"), 1))
    return needed


def even_decimals(needed: Sequence[int], sizes: Sequence[float]) -> list[int]:
    """One number of decimals down a column, but for figures on a wholly different scale."""
    limit = max(min(needed, default=0), _MOST_SHARED_DECIMALS)
    shared = max((decimals for decimals in needed if decimals <= limit), default=0)
    return [
        max(decimals, min(shared, decimals_for(size, _MOST_DIGITS)) if size >= 1 else shared)
        for decimals, size in zip(needed, sizes, strict=True)
    ]


def rounded(value: float, decimals: int, signed: bool = False) -> str:
    """A value as text, which is blank for NaN. What rounds to zero has no sign."""
    if not math.isfinite(value) or abs(value) >= 10**_LONGEST or decimals > _MOST_DECIMALS:
        return figure(value, signed=signed)
    return f"{value:{'+' if signed and round(value, decimals) else ''}z,.{decimals}f}"


def _with_unit(row: Row, text: str, of_share: str) -> str:
    unit = of_share if row["is_share"] else f" {POWERS[row['power']]}" if row["power"] else ""
    return text and text + unit


def estimate_text(row: Row, name: str = "estimate") -> str:
    """An estimate, for a sentence: `62.3%`, `131.1`, `4.25 billion`."""
    return _with_unit(row, rounded(shown_value(row, name), needed_decimals(row)), "%")


def amount_text(row: Row, name: str, digits: int = 2) -> str:
    """The size of a difference, for a sentence: `2.6 percentage points`, `8.2`."""
    if row["power"] > 0:
        power = power_for(max(abs(row[name]), _LARGEST_PLAIN)) if abs(row[name]) >= 1e6 else 0
        row, digits = row | {"power": power}, digits + 1
    size = abs(shown_value(row, name))
    decimals = min(decimals_for(size, digits), needed_decimals(row) + digits - 1)
    return _with_unit(row, rounded(size, max(decimals, int(row["is_share"]))), " percentage points")


def relative_bias(row: Row) -> float:
    """The relative bias with the bias's sign. The table's is opposite if the truth is negative."""
    return math.copysign(row["relative_bias"], row["bias"])


def too_high_or_low(row: Row) -> str:
    """A bias in words: `2.6 percentage points too high`, `8.2 (6.3%) too low`."""
    if not row["bias"]:
        return "neither too high nor too low"
    share = abs(row["relative_bias"])
    is_telling = _LEAST_RELATIVE <= share <= _MOST_RELATIVE and not row["is_share"]
    size = amount_text(row, "bias") + (f" ({share:.1%})" if is_telling else "")
    return f"{size} too {'high' if row['bias'] > 0 else 'low'}"
