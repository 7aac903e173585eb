"""A file's replicate columns, and whether they are true replicates of their weight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrbias_cli.common.arrays import WORKING_ENTRIES, Floats, Ints, Mask
from nrbias_cli.common.errors import Key, NrbiasError, Warnings
from nrbias_cli.common.messages import Count, Message, Number
from nrbias_cli.common.parallel import THREADED_LENGTH, threaded
from nrbias_cli.common.words import listed_quoted, percent, quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.survey import Survey

_ROWS_CHECKED = 4000
"""This many rows show what a typical row's factors are."""
_SAME_SCALE = 2
"""Replicates average to the weights, so no design is off by this factor."""
ROUNDING = 0.02
"""Rounding may move a factor by this much, so a smaller difference shows nothing."""
_CALIBRATION = 0.1
"""Calibrating the replicates moves the centre of few rows' factors by more than this."""
_STANDARD_ERRORS = 3
"""The mean of random factors stays within this many standard errors of 1."""
_SOME, _MANY, _NEARLY_ALL = 0.1, 1 / 3, 0.8
"""Shares of rows. A few may be odd in any file: a half-sample's may be raised in each replicate."""
_FAR_FEWER = 4
"""Numbers with this many times fewer values than the weight cannot be multiples of it."""
_HINT = (
    "Counting a column that is no replicate of its own changes the standard errors. Correct it, "
    "or list the true replicates under `columns`."
)
_UNLIKELY = 5e-4
"""A repeat among random replicates is reported if its chance is below this."""
_BY_DESIGN = 1 / 4
"""A file with few strata rightly repeats this share of its half-samples, or more."""


@dataclass(frozen=True, eq=False)
class ReplicateColumns:
    """A file's replicate columns. They are read in place, in its own type, and may be negative."""

    names: list[str]
    columns: list[Floats]
    weight: Floats
    """The full-sample weight, which is 0 outside `rows`."""
    rows: Mask
    """The rows whose replicates count."""
    are_factors: bool
    """Whether the columns multiply the weight. If not, they are whole weights."""

    @classmethod
    def read(
        cls, names: list[str], data: Dataset, weight: Floats, rows: Mask, factors: bool | None
    ) -> ReplicateColumns:
        """Read the named columns. A blank is allowed only in a row without a weight, as 0."""
        gappy = [n for n in names if data.columns[n].has_missing and (data.missing(n) & rows).any()]
        if gappy:
            _refuse_blanks(gappy, data, rows & (weight != 0))
        columns = [data.stored_numbers(name) for name in names]
        for r in (r for r, name in enumerate(names) if name in gappy):
            columns[r] = np.nan_to_num(columns[r])
        return cls(names, columns, weight, rows, bool(factors))

    @cached_property
    def checked_rows(self) -> Ints:
        """A fixed sample of the rows with a weight. Even steps could land in one PSU of two."""
        rows = np.flatnonzero(self.weight)
        count = min(len(rows), _ROWS_CHECKED, WORKING_ENTRIES // len(self.names))
        return np.sort(np.random.default_rng(0).choice(rows, count, replace=False))

    def values(self, rows: Ints) -> Floats:
        """The numbers in the file. Shape (replicates, rows)."""
        return np.array([column[rows] for column in self.columns], float)

    def factors(self, rows: Ints) -> Floats:
        """Replicate weight over weight, for rows that have one. Shape (replicates, rows)."""
        return self.values(rows) / (1 if self.are_factors else self.weight[rows])

    @cached_property
    def checked_factors(self) -> Floats:
        return self.factors(self.checked_rows)

    def weights(self, replicate: int) -> Floats:
        column = self.columns[replicate]
        return column * self.weight if self.are_factors else column.astype(float, copy=False)

    @cached_property
    def relative_totals(self) -> Floats:
        """Each replicate's sum of weights, over the full sample's."""
        rows = slice(None) if self.rows.all() else np.flatnonzero(self.rows)

        def total(column: Floats) -> float:
            weights = column[rows] * self.weight[rows] if self.are_factors else column[rows]
            return float(weights.sum(dtype=float))

        sums = list(threaded(total, self.columns, len(self.weight) > THREADED_LENGTH))
        return np.array(sums) / self.weight.sum()


def _refuse_blanks(names: list[str], data: Dataset, rows: Mask) -> None:
    """Stop at blanks in the `rows`, with one error for all columns: most lack the same rows."""
    if blank := [name for name in names if (data.missing(name) & rows).any()]:
        lacking = rows & ~data.complete(blank)
        verb = "is missing" if len(blank) == 1 else "have missing values"
        raise NrbiasError(
            Message(
                f"{listed_quoted(blank)} {verb} in ",
                Count(int(lacking.sum()), "row"),
                " with a weight: ",
                data.describe(lacking),
                ".",
            ),
            "A row that a replicate leaves out has the weight 0 there.",
        )


def rounding_unit(values: Floats) -> float:
    """The last decimal place that the numbers use, or 0 if it is beyond the fourth."""
    for places in range(5):
        if np.allclose(values, values.round(places), rtol=1e-7, atol=0):
            return 10.0**-places
    return 0.0


def check_columns(
    given: ReplicateColumns, survey: Survey, weight_name: str | None, key: Key, warnings: Warnings
) -> None:
    """Stop if the list holds a column that is no replicate."""
    if weight_name in given.names:
        raise NrbiasError(
            f"{quoted(weight_name)} is the full-sample weight, not a replicate.",
            "Take it out of `columns`.",
        )
    if twice := [name for r, name in enumerate(given.names) if given.names.index(name) < r]:
        raise NrbiasError(f"{quoted(twice[0])} is listed twice.", "List each replicate once.")
    empty = [given.names[r] for r in np.flatnonzero(given.relative_totals == 0)]
    whole = survey.sample.data
    if blank := [name for name in empty if not np.nan_to_num(whole.numbers(name)).any()]:
        raise NrbiasError(
            f"no row has a weight in {listed_quoted(blank)}. An empty replicate gives no estimate.",
            "Correct the file. If a column only fills out the set, list the others under "
            "`columns`.",
        )
    if empty:
        warnings.add(
            f"the analysed rows' weights add up to 0 in {listed_quoted(empty)}, where means cannot "
            "be computed. Check the columns, and that these rows lie in enough PSUs.",
            key,
        )


def check_scale(
    given: ReplicateColumns, declared: bool | None, key: Key, warnings: Warnings
) -> None:
    """Stop if factors are read as whole weights, or the reverse. `declared` is `factors`."""
    values, weight = given.values(given.checked_rows), given.weight[given.checked_rows]
    ratio = given.relative_totals.mean()
    if declared:
        hint = "If they are whole weights, remove `factors`."
    else:
        hint = "If they are factors that multiply the weight, set `factors: true`."
    if not 1 / _SAME_SCALE < ratio < _SAME_SCALE:
        raise NrbiasError(
            Message(
                "on average the replicate weights add up to ",
                Number(f"{ratio:.3g} times", "far more or less than"),
                " the full-sample weights.",
            ),
            f"{hint} Otherwise, check that they are replicates of this weight, on the same scale.",
        )
    if declared and _centre_on(values, weight, np.ones(len(weight))):
        raise NrbiasError("the columns rise and fall with the weight, as factors do not.", hint)
    if not declared and (
        _centre_on(values, np.ones(len(weight)), weight) or _are_plain_factors(values, weight)
    ):
        message = "the columns lie around 1 whatever a row's weight is, as factors do."
        if declared is None:
            raise NrbiasError(message, f"{hint} If they are whole weights, set `factors: false`.")
        warnings.add(f"{message} {hint}", key)


def _mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Each row's mean over the replicates, and its standard error if they were drawn at random."""
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(len(values))


def _centre_on(values: Floats, centre: Floats, other: Floats) -> bool:
    """Whether rows average to `centre` and not to `other`, where the two can be told apart."""
    mean, error = _mean_and_error(values)
    telling = np.abs(centre - other) > np.maximum(error, ROUNDING)
    nearer = np.abs(mean - centre) < np.abs(mean - other)
    near = np.abs(mean - centre) < _STANDARD_ERRORS * error + ROUNDING
    return bool(telling.mean() > _SOME and (nearer & near)[telling].mean() > _NEARLY_ALL)


def _are_plain_factors(values: Floats, weight: Floats) -> bool:
    """Whether the columns average 1, and are the same in rows of many different weights."""
    if abs(values.mean() - 1) > _CALIBRATION or np.ptp(weight) < ROUNDING:
        return False
    return _FAR_FEWER * len(np.unique(values)) < len(np.unique(weight))


def warn_of_another_weight(
    given: ReplicateColumns, kind: str | None, key: Key, warnings: Warnings
) -> bool:
    """Warn if the replicates are not centred on the weight, and say whether that is so."""
    factors, totals = given.checked_factors, given.relative_totals
    mean, error = _mean_and_error(factors)
    rows = given.checked_rows
    unit = 0.0 if given.are_factors else rounding_unit(given.values(rows))
    rounding = unit / np.abs(given.weight[rows])
    astray = np.abs(mean - 1) > _STANDARD_ERRORS * error + ROUNDING + rounding
    if kind not in (None, "bootstrap"):
        # Other types' factors lie evenly about 1, or are mostly 1, even where they are unbalanced.
        midpoint = (factors.min(axis=0) + factors.max(axis=0)) / 2
        centres = np.array([mean, midpoint, np.median(factors, axis=0)])
        astray |= (np.abs(centres - 1) > _CALIBRATION + rounding).all(axis=0)
    chance = totals.std() * max(1, _STANDARD_ERRORS / np.sqrt(len(totals)))
    if kind in (None, "jk2"):
        # A row is raised or dropped in one replicate only, and `where` may keep those of one side.
        chance += 1 / len(totals)
    if astray.mean() > _MANY:
        share = Number(percent(astray.mean()), "many")
        evidence = Message("in ", share, " of the rows checked, they do not average to the weight")
    elif abs(totals.mean() - 1) > chance + ROUNDING:
        multiple = Number(f"{totals.mean():.3g} times", "more or less than")
        evidence = Message("on average they add up to ", multiple, " the full-sample weights")
    else:
        return False
    advice = (
        "If they are replicates of another weight, standard errors are wrong: name the weight and "
        "the replicates that belong together."
    )
    warnings.add(Message(evidence, ". ", advice), key)
    return True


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
