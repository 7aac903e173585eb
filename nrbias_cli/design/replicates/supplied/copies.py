"""Columns that are counted as replicates, but copy the weight or another replicate."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import Key, Warnings
from nrbias_cli.common.words import quoted
from nrbias_cli.design.replicates.supplied.columns import ROUNDING, ReplicateColumns
from nrbias_cli.design.sample.survey import Survey

_HINT = (
    "Counting a column that is no replicate of its own changes the standard errors. Correct it, "
    "or list the true replicates under `columns`."
)
_UNLIKELY = 5e-4
"""A repeat among random replicates is reported if its chance is below this."""
_BY_DESIGN = 1 / 4
"""A file with few strata rightly repeats this share of its half-samples, or more."""


def warn_of_copies(
    given: ReplicateColumns, kind: str | None, survey: Survey, key: Key, warnings: Warnings
) -> None:
    """Warn of a replicate that equals the weight, and of one that equals another replicate.

    Suspects are compared in the whole file, since `where` may leave out their differences.
    """
    whole, weight_name = survey.sample.data, survey.spec.design.weight
    for name in _unchanged(given, kind):
        weight = whole.numbers(weight_name) if weight_name and not given.are_factors else 1.0
        if _same(whole.numbers(name), weight):
            warnings.add(f"{quoted(name)} leaves every weight as it is. {_HINT}", key)
            break
    for original, name in _repeated(given, kind):
        if _same(whole.numbers(original), whole.numbers(name)):
            warnings.add(f"{quoted(name)} repeats {quoted(original)}. {_HINT}", key)
            break


def _same(one: Floats, other: Floats | float) -> bool:
    return np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True)


def _unchanged(given: ReplicateColumns, kind: str | None) -> list[str]:
    """Replicates that change no checked row, where the type has none such."""
    # Paired and stratified jackknives have idle replicates, and a full sdr set may have one.
    if kind in (None, "jk2", "jkn") or (kind == "sdr" and len(given.names) % 4 == 0):
        return []
    pairs = zip(given.names, given.checked_factors, strict=True)
    return [name for name, factors in pairs if _same(factors, 1.0)]


def _repeated(given: ReplicateColumns, kind: str | None) -> list[tuple[str, str]]:
    """Pairs of replicates that agree in the checked rows, unless chance or design explains it."""
    factors, count = given.checked_factors, len(given.names)
    lowered = factors < 1 - ROUNDING
    if kind in ("bootstrap", None):
        # There are 2^(PSUs / 2) possible samples or more, and fewer than R^2 pairs.
        psus = np.unique(np.packbits(lowered, axis=0), axis=1).shape[1]
        if count**2 * 0.5 ** (psus / 2) > _UNLIKELY:
            return []
    first: dict[bytes, int] = {}
    repeats = [
        (given.names[original], given.names[r])
        for r in np.flatnonzero(lowered.any(axis=1)).tolist()
        if (original := first.setdefault(factors[r].tobytes(), r)) != r
    ]
    return repeats if len(repeats) < _BY_DESIGN * count else []
