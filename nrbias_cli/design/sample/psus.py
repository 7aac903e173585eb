"""Strata and PSUs. A PSU is a (stratum, id) pair; both are numbered in order of value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask, Singletons, renumber
from nrbias_cli.common.errors import Key, NrbiasError, Warnings, at
from nrbias_cli.common.messages import Listing, Message, Secret, Text, Value, listed_values
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.spec.design import Design
from nrbias_cli.spec.fields import columns_in


@dataclass(frozen=True)
class Psus:
    of_row: Groups
    """The PSU of each analysed row. A PSU may have none of them."""
    strata: Groups
    """The stratum of each PSU. PSUs of one stratum are neighbours."""
    fraction: Floats
    """The sampling fraction of each stratum: 1 for a certainty stratum, 0 without `fpc`.

    Where its PSUs have unequal `probabilities`, it is their mean.
    """
    stratum_names: list[str]
    describe: Callable[[int], Text]
    """A PSU's name, for messages."""
    waived: Mask | bool = False
    """The strata that `lonely_psu` made certainties. The spec asks that they add no variance."""
    probabilities: Floats | None = None
    """Each PSU's probability of selection, if they differ within some stratum."""

    @property
    def count(self) -> int:
        return self.of_row.size

    @property
    def sizes(self) -> Ints:
        """n_h, the number of PSUs in each stratum."""
        return self.strata.counts

    @cached_property
    def starts(self) -> Ints:
        """The first PSU of each stratum."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def position(self) -> Ints:
        """Each PSU's place in its stratum, from 0."""
        return np.arange(self.count) - self.starts[self.strata.codes]

    def listed_strata(self, strata: Mask) -> Listing:
        """The names of some strata, for messages."""
        return listed_values(self.stratum_names[h] for h in np.flatnonzero(strata))

    def lent_to(self, rows: Ints) -> Psus:
        """The design of other rows, of which the k-th lies in the PSU of the row `rows[k]` here."""
        return replace(self, of_row=self.of_row.subset(rows))

    @cached_property
    def unclustered(self) -> bool:
        return bool(self.of_row.counts.max() == 1)

    @property
    def psu_fractions(self) -> Floats:
        """Each PSU's f_hi: its own probability of selection, or else its stratum's fraction."""
        fractions = self.strata.spread(self.fraction)
        if self.probabilities is None:
            return fractions
        return np.where(fractions == 1, 1.0, self.probabilities)

    @cached_property
    def row_fractions(self) -> Floats:
        """The share of each row's variance that the finite population correction removes."""
        applies = self.strata.spread(np.where(self.waived, 0.0, np.ones(self.strata.size)))
        return self.of_row.spread(self.psu_fractions * applies)

    def df(self, rows: Ints | None = None) -> int:
        """PSUs minus strata, counting those that have some of the rows."""
        if rows is None:
            present = np.flatnonzero(self.of_row.counts)
        else:
            present = renumber(self.of_row.codes[rows], self.count)[1]
        return len(present) - len(renumber(self.strata.codes[present], self.strata.size)[1])

    def corrected(self, changes: Floats) -> Floats:
        """Multipliers 1 + sqrt(1 - f_h) changes, whose variance carries the correction 1 - f_h.

        For two PSUs with unequal probabilities that is Brewer's correction, but not for more.
        """
        if self.fraction.any():
            changes = changes * self.strata.spread(np.sqrt(1 - self.fraction))
        return 1 + changes

    def root(self, sums: Floats, centred: bool = True) -> Floats:
        """A with A A' = sum_h n_h / (n_h - 1) sum_i (1 - f_hi) (b_hi - b_h)(b_hi - b_h)'.

        This is Lohr et al. (2.7) for PSU sums b, of shape (k, PSUs). A lonely PSU is centred at
        zero. Without centring and the factor n_h / (n_h - 1) it is Kott (3.4). With unequal
        probabilities f_hi it is Brewer's approximation, as in R's survey.
        """
        sizes, scale = self.sizes, np.sqrt(self.coefficients(centred))
        if not centred:
            return sums * scale
        if self.strata.size == 1:
            return (sums - sums.mean(axis=-1, keepdims=True)) * scale
        means = np.add.reduceat(sums, self.starts, axis=-1) * ((sizes > 1) / sizes)
        root = sums - self.strata.spread(means)
        root *= scale
        return root

    def coefficients(self, centred: bool = True) -> Floats:
        """What each PSU's square is multiplied by in `root`."""
        for_centring = self.strata.spread(self.sizes / np.maximum(self.sizes - 1, 1))
        return (1 - self.psu_fractions) * (for_centring if centred else 1)


class StageColumns(NamedTuple):
    """The columns that describe one stage of sampling, and what messages call its parts."""

    strata: Sequence[str]
    units: Sequence[str]
    fpc: str | None
    key: Key = ("design",)
    stratum: str = "stratum"
    unit: str = "PSU"


def read_psus(design: Design, data: Dataset, inside: Mask) -> Psus:
    columns = StageColumns(columns_in(design.strata), columns_in(design.psu), design.fpc)
    return read_stage(columns, data, inside)


def read_stage(columns: StageColumns, data: Dataset, inside: Mask) -> Psus:
    """A stage's strata and units, from all rows of the file.

    Rows outside `where` keep their PSU in the design.
    """
    names = [*columns.strata, *columns.units]
    with at(columns.key):
        data.require(names, inside, "Fill it in, or leave these rows out with `where`.")
    placed = data.complete(names)
    if not placed.all():
        data, inside = data.take(np.flatnonzero(placed)), inside[placed]
    count = len(data)
    stratum = np.zeros(count, np.intp)
    labels: tuple[str, ...] = ("",)
    if columns.strata:
        crossed = data.crossed(columns.strata)
        stratum, labels = crossed.codes, crossed.levels
    ids = data.crossed(columns.units) if columns.units else None
    psus: Groups = Singletons(count)
    if ids:
        psus = Groups.crossing([(stratum, len(labels)), (ids.codes, len(ids.levels))], count)
    elif columns.strata:
        psus = Groups(Groups(stratum, len(labels)).sorting()[1], count)
    codes, present = renumber(psus.pick(stratum), len(labels))
    strata, stratum_names = Groups(codes, len(present)), [labels[at] for at in present.tolist()]

    def describe(psu: int) -> Text:
        row = psus.members[psu]
        name: Text = Secret(f"row {data.rows[row] + 1}", "row ...")
        if ids:
            name = Message("PSU ", Value(ids.levels[ids.codes[row]]))
        if not columns.strata:
            return name
        return Message(name, " of stratum ", Value(labels[stratum[row]]))

    of_row = psus.subset(None if inside.all() else np.flatnonzero(inside))
    result = Psus(of_row, strata, np.zeros(strata.size), stratum_names, describe)
    if columns.fpc:
        with at((*columns.key, "fpc")):
            result = _with_fractions(result, columns, data.numbers(columns.fpc), psus)
    return result


def _extremes(values: Floats, groups: Groups) -> tuple[Floats, Floats, Mask]:
    """Each group's least and largest value, and whether they differ by more than rounding."""
    low, high = np.full((2, groups.size), np.nan)
    np.fmin.at(low, groups.codes, values)
    np.fmax.at(high, groups.codes, values)
    return low, high, high - low > 1e-9 * high


def _with_fractions(psus: Psus, columns: StageColumns, values: Floats, of_row: Groups) -> Psus:
    """The design with its `fpc`, which has these `values` in all the file's rows."""
    name, stratum, unit, strata = str(columns.fpc), columns.stratum, columns.unit, psus.strata
    low, high, varies = _extremes(values, strata.subset(of_row.codes))
    used = strata.sum(psus.of_row.counts) > 0

    def refuse(wrong: Mask, what: str, hint: str) -> None:
        if (wrong & used).any():
            names = psus.listed_strata(wrong & used)
            place = Message(f"{stratum} ", names) if strata.size > 1 else "the sample"
            raise NrbiasError(Message(f"{quoted(name)} {what} in ", place, "."), hint)

    hint = (
        f"It is one number for each {stratum}: its population of {unit}s, or the fraction sampled. "
        f"Or it is each {unit}'s probability of selection, above 0 and at most 1."
    )
    refuse(np.isnan(low), "is missing", hint)
    refuse(low < 0, "is negative", hint)
    if (high[used] > 1).any():
        refuse(varies, "has several values", hint)
        refuse(low < psus.sizes, f"is less than the number of sampled {unit}s", hint)
        low = psus.sizes / np.fmax(low, psus.sizes)
    fraction = np.where(used, low, 0.0)
    if not (varies := varies & used).any():
        return replace(psus, fraction=fraction)
    own, _, varies_within = _extremes(values, of_row)
    refuse(strata.sum(varies_within) > 0, f"has several values for one {unit}", hint)
    refuse(varies & (strata.sum(~(own > 0)) > 0), f"is missing or 0 for some {unit}", hint)
    probabilities = np.where(strata.spread(varies), own, strata.spread(fraction))
    fraction = np.where(varies, strata.sum(probabilities) / psus.sizes, fraction)
    return replace(psus, fraction=fraction, probabilities=probabilities)


def warn_of_certainties(psus: Psus, warnings: Warnings) -> None:
    """Warn of PSUs that were certain to be taken, in strata whose other PSUs were not."""
    if psus.probabilities is None:
        return
    if (mixed := (psus.strata.sum(psus.probabilities == 1) > 0) & (psus.fraction < 1)).any():
        of_strata = Message(" of stratum ", psus.listed_strata(mixed)) if len(mixed) > 1 else ""
        warnings.add(
            Message(
                "some PSUs",
                of_strata,
                " have the probability 1. They add no variance themselves, but the others are "
                "compared with a mean that includes them, which can make standard errors too "
                "large. Give them a stratum of their own.",
            ),
            ("design", "fpc"),
        )


def settle_lonely(psus: Psus, rule: str, warnings: Warnings) -> Psus:
    """Apply `lonely_psu` to the strata that have one PSU and are not certainties."""
    key = ("design", "lonely_psu")
    alone = (psus.sizes == 1) & (psus.fraction < 1)
    idle = psus.strata.sum(psus.of_row.counts) == 0
    psus = replace(psus, fraction=np.where(alone & idle, 1.0, psus.fraction))
    lonely = alone & ~idle
    if psus.count < 2:
        raise NrbiasError(
            "the sample has one PSU, so it has no variance.", "Check `psu`.", ("design",)
        )
    if not lonely.any():
        return psus
    noun, verb = ("stratum", "has") if lonely.sum() == 1 else ("strata", "each have")
    strata_have = Message(f"{noun} ", psus.listed_strata(lonely), f" {verb}")
    if rule == "fail":
        raise NrbiasError(
            Message(strata_have, " only one PSU, which gives no variance."),
            "Set design.lonely_psu to certainty, adjust or collapse, or merge strata yourself.",
            ("design", "strata"),
        )
    done = {
        "certainty": "taken as a certainty, which adds no variance, not even from who responds",
        "adjust": "centred at zero",
        "collapse": "merged with the next stratum",
    }
    warnings.add(Message(strata_have, f" one PSU: {done[rule]}."), key)
    if rule == "certainty":
        return replace(psus, fraction=np.where(alone, 1.0, psus.fraction), waived=alone)
    return _collapsed(psus, lonely) if rule == "collapse" else psus


def _collapsed(psus: Psus, lonely: Mask) -> Psus:
    """Join each lonely stratum with the next one, or the last with the one before it."""
    opens = np.ones(psus.strata.size, bool)
    for h in np.flatnonzero(lonely).tolist():
        if opens[h]:
            opens[min(h + 1, len(opens) - 1)] = False
    merged = Groups(np.cumsum(opens) - 1, int(opens.sum()))
    with np.errstate(divide="ignore"):
        fraction = merged.sum(psus.sizes) / merged.sum(psus.sizes / psus.fraction)
    return replace(
        psus,
        strata=Groups(merged.codes[psus.strata.codes], merged.size),
        fraction=fraction,
        stratum_names=[psus.stratum_names[h] for h in np.flatnonzero(opens)],
    )
