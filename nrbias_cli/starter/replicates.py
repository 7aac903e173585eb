"""Finds runs of numbered replicate columns, the weight of each run, and how it was made.

The method is told only where a survey's convention or the factors leave no doubt.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.words import listed
from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.conventions import named
from nrbias_cli.starter.weights import Weight

_REPLICATE = r"(^|_)rep(l|w|f|_|$)|rep$|replic|brr|jk|jack|boot|^bsw?$|sdr|fay|^rw(g?t)?$"
_WEIGHT = r"weight|wgh?t|wt|^[a-z]?w$|^w_"
_LEAST_REPLICATES = 4
_LEAST_IF_UNNAMED = 8
"""Fewer numbered weights, with no word for a replicate in their names, likely belong to waves."""
_ROWS_SEEN = 5000
_FARTHEST = 0.35
"""Replicates average to their weight. Even 8 bootstrap replicates come this close."""
_ROUNDING = 0.005
"""The most by which a factor may miss its exact value."""
_NEARLY_ALL = 0.99
PIAAC_METHOD_COLUMNS = "vemethod venreps"


@dataclass(frozen=True, eq=False)
class Run:
    """Columns whose names differ only in a number, from 1 up."""

    stem: str
    names: tuple[str, ...]
    is_prefix: bool
    """Whether `prefix: stem` names just these columns, but for the `zeroth`."""
    zeroth: str | None
    """The column numbered 0, which is often the full-sample weight."""


@dataclass(frozen=True, eq=False)
class ReplicateSet:
    run: Run
    weight: Weight
    are_factors: bool
    factors: Floats
    """Replicate weight over weight, for some of the rows. Shape (replicates, rows)."""


def find_runs(columns: FileColumns) -> list[Run]:
    """The runs of numbered columns that are named as replicates, or as weights."""
    numbered: dict[tuple[str, str], dict[int, str]] = {}
    for name in filter(columns.is_numeric, columns.names):
        if match := re.fullmatch(r"(.*?)([0-9]{1,9})([^0-9]*)", name):
            numbered.setdefault((match[1], match[3]), {})[int(match[2])] = name
    runs = []
    for (stem, ending), by_number in numbered.items():
        zeroth = by_number.pop(0, None)
        names = tuple(by_number[number] for number in sorted(by_number))
        if len(names) >= _LEAST_REPLICATES and min(by_number) == 1:
            run = Run(
                stem, names, bool(stem) and not ending and max(by_number) == len(names), zeroth
            )
            if _is_named_as_replicates(columns, run, in_words(stem + ending)):
                runs.append(run)
    return runs


def _is_named_as_replicates(columns: FileColumns, run: Run, words: str) -> bool:
    if says(r"\breplicate", columns.title(run.names[0])):
        return True
    if columns.data.columns[run.names[0]].is_categorical:
        return False
    prefixes = " ".join(r.prefix for c in columns.conventions for r in c.replications)
    if says(_REPLICATE, words) or named(prefixes, [run.stem]):
        return True
    return len(run.names) >= _LEAST_IF_UNNAMED and says(_WEIGHT, words)


def replicate_sets(
    columns: FileColumns, runs: Sequence[Run], weights: Sequence[Weight]
) -> Iterator[ReplicateSet]:
    """Each run with the weight that is nearest to its average, row by row, if one is near.

    A run that is nearer to 1 holds factors, which are taken to multiply the first of `weights`.
    """
    count = len(columns.data)
    rows = np.random.default_rng(0).permutation(count)[:_ROWS_SEEN]
    for run in runs if weights else []:
        values = np.array([columns.data.columns[name].values[rows] for name in run.names])
        average = np.nan_to_num(values).mean(axis=0)
        targets = [np.nan_to_num(weight.values[rows]) for weight in weights]
        targets.append(1.0 * (average != 0))
        distances = [
            np.abs(average - target).sum() / target.sum() if target.sum() > 0 else np.inf
            for target in targets
        ]
        nearest = int(np.argmin(np.round(distances, 6)))
        if distances[nearest] < _FARTHEST:
            are_factors, used = nearest == len(weights), targets[nearest] > 0
            factors = np.nan_to_num(values[:, used]) / targets[nearest][used]
            yield ReplicateSet(run, weights[0 if are_factors else nearest], are_factors, factors)


@dataclass(frozen=True)
class ReplicateType:
    name: str | None
    """The method's name in a spec, or None if the method is in doubt."""
    reason: str = field(compare=False)
    rho: float | None = None

    def __str__(self) -> str:
        return f"{self.name} with rho {self.rho:g}" if self.rho else str(self.name)

    def agrees_with(self, other: ReplicateType) -> bool:
        """Successive differences have the coefficient of Fay's method with rho = 1/2."""
        return self == other or {str(self), str(other)} == {"sdr", "fay with rho 0.5"}


def replicate_type(columns: FileColumns, replicates: ReplicateSet) -> ReplicateType:
    shown = _from_factors(replicates.factors)
    stated = _from_piaac_columns(columns, replicates) or _from_convention(columns, replicates)
    if stated and stated.name and shown and not stated.agrees_with(shown):
        return ReplicateType(None, f"Their names suggest {stated}, but their factors {shown}.")
    if stated and stated.name:
        return stated
    return shown or stated or ReplicateType(None, "Neither their names nor their values tell it.")


def _from_convention(columns: FileColumns, replicates: ReplicateSet) -> ReplicateType | None:
    count = len(replicates.run.names)
    for convention in columns.conventions:
        for made in convention.replications:
            if named(made.prefix, [replicates.run.stem]):
                known = ReplicateType(made.type, f"as in {convention.survey}", made.rho)
                if count in made.counts:
                    return known
                usual = listed(made.counts).replace(" and ", " or ")
                reason = f"It is {known} in {convention.survey}, with {usual} columns, not {count}."
                return ReplicateType(None, reason)
    return None


def _from_piaac_columns(columns: FileColumns, replicates: ReplicateSet) -> ReplicateType | None:
    """PIAAC's method differs by country. VEMETHOD names it, and VENREPS counts the replicates."""
    data = columns.data
    methods = named("vemethod", data.columns)
    if not methods or not named("spfwt", [replicates.run.stem]):
        return None
    counts = {key for name in named("venreps", data.columns) for key in data.factor(name).keys}
    levels = [level.strip().lower() for level in data.factor(methods[0]).levels]
    if levels == ["jk2"] or (levels == ["jk1"] and counts <= {str(len(replicates.run.names))}):
        return ReplicateType(levels[0], f"as the column {methods[0]} says")
    return ReplicateType(None, f"In PIAAC it differs by country: see {methods[0]}.")


def _from_factors(factors: Floats) -> ReplicateType | None:
    """The method whose exact factors these are, if any. Adjusted factors fit several methods.

    Shape: (replicates, rows).
    """
    count = len(factors)

    def are(*exact: float | Floats) -> bool:
        near = np.any([np.abs(factors - value) < _ROUNDING for value in exact], axis=0)
        return bool(near.mean() >= _NEARLY_ALL)

    zeros = (factors == 0).sum(axis=0)
    changed = (np.abs(factors - 1) > _ROUNDING).sum(axis=0)
    raised = (factors > 1 + _ROUNDING).sum(axis=0)
    once_left_out = bool((zeros == 1).all())
    averages_one = bool(np.abs(factors.mean(axis=0) - 1).max() < _ROUNDING / 2)
    if once_left_out and averages_one and are(0, count / (count - 1)) and raised.min() != 1:
        return ReplicateType("jk1", f"the factors are 0 and {count}/{count - 1}")
    if once_left_out and averages_one and are(0, 1, 1 + 1 / np.maximum(raised, 1)):
        return ReplicateType("jkn", "the factors are 0, 1 and n/(n - 1) for strata of n PSUs")
    if changed.max() == 1 and zeros.any() and raised.any() and are(0, 1, 2):
        return ReplicateType("jk2", "each row is dropped or doubled in one replicate at most")
    if abs(factors.mean() - 1) > 0.1 or changed.mean() < 0.3 * count or not (factors < 1).any():
        return None
    rho = round(float(np.median(factors[factors < 1])), 3)
    if are(0, 2) and not np.allclose(factors.mean(axis=0), 1, atol=_ROUNDING + 1 / count):
        return ReplicateType("bootstrap", "the factors are 0 and 2, and are not balanced")
    if are(0, 2):
        return ReplicateType("brr", "the factors are 0 and 2")
    if 0 < rho < 1 - _ROUNDING and are(rho, 2 - rho):
        return ReplicateType("fay", f"the factors are {rho:g} and {2 - rho:g}", rho)
    if are(1 - 0.5**0.5, 1, 1 + 0.5**0.5):
        return ReplicateType("sdr", "the factors are 0.29, 1 and 1.71")
    single = np.where(factors > 0, factors, factors.max()).min(axis=0)
    draws = np.rint(factors / single)
    if draws.max() > 2 and abs(factors.var() - 1) < 0.2 and are(draws * single):
        return ReplicateType("bootstrap", "the factors count how often a row was drawn")
    return None
