"""Matches given control totals with the data's categories, and makes their sums agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Mask
from nrbias_cli.common.errors import Key, NrbiasError, Problems
from nrbias_cli.common.messages import Message, Text, Value, joined
from nrbias_cli.common.words import figure, folded, listed_quoted, nearest, quoted, suggestion
from nrbias_cli.data.columns.column import Factor, as_number
from nrbias_cli.data.other_files.sample import OtherColumns, OtherSample
from nrbias_cli.data.other_files.totals import Entry, Given, covering_term
from nrbias_cli.fitting.terms import Expansion
from nrbias_cli.spec.fields import Reference
from nrbias_cli.weighting.controls.checks import warn_of_misfit
from nrbias_cli.weighting.controls.estimated import EstimatedTotals, Origin
from nrbias_cli.weighting.phrases import listed_cells
from nrbias_cli.weighting.step import FittingSample, StepContext

ROUNDING = 1e-3
"""The largest relative gap between margins that is put down to rounding."""
_MOST_ROUNDED = 0.03
"""Whole percentages of many levels are seldom further from 100."""
_EXACT = 1e-9
_WORDS_FOR_A_SUM = ("total", "all", "sum")


class Place(NamedTuple):
    """Where a cell without rows lies among the data's levels."""

    texts: Sequence[str]
    levels: Sequence[int | None]


@dataclass
class Matched:
    """A term's totals: one for each of its cells, and those of cells that have no rows."""

    totals: Floats
    absent: dict[Text, float]
    """The totals of the cells without rows, by the words that describe each cell in a message."""
    places: dict[Text, Place]
    """The levels of the cells without rows, under the same keys."""
    cells_of_entries: list[int]
    """Where each given total went. The cells without rows come last."""

    @property
    def sum(self) -> float:
        return float(self.totals.sum() + sum(self.absent.values()))

    def scale(self, factor: float) -> None:
        self.totals = self.totals * factor
        self.absent = {cell: total * factor for cell, total in self.absent.items()}


class ControlTotals:
    """The totals that one step was given."""

    def __init__(
        self,
        context: StepContext,
        terms: Sequence[Reference],
        may_lack: bool = False,
    ) -> None:
        spec = context.spec.outside
        self.context, self.terms = context, terms
        self.given: Given = context.survey.sample.totals.get(context.key, {})
        self.key: Key = (*context.key, "totals")
        self.size = spec.population_size
        """The sum of the weights, where it is fixed."""
        self.tallies, self.reference = context.tallies, context.survey.sample.outside.reference
        self.size_from = self.tallies[()].sample if self.tallies and not self.size else None
        self.estimated: EstimatedTotals | None = None
        """How the totals depend on other surveys, if they do. `match` sets it."""
        if self.size and self.tallies:
            self.given = _scaled(self.given, self.size / self.tallies[()].sample.size)
        self.covering = {
            str(term): columns
            for term in terms
            if (columns := covering_term(self.given, term.columns))
        }
        """The columns by which a term's totals are given, for each term that has some."""
        unused = [term for term in self.given if term and term not in self.covering.values()]
        free = [term for term in terms if term not in self.covering]
        # A table may serve several steps, so a term to spare is a fault only if it looks misspelt.
        if self.covering and not isinstance(spec.totals, dict):
            unused = [term for term in unused if nearest(":".join(term), free)]
        if unused:
            name = ":".join(unused[0])
            message = f"{quoted(name)} has totals, but is not a term of this step."
            raise NrbiasError(message, suggestion(name, terms, "terms"), (*self.key, name))
        if free and self.given and () not in self.given and not isinstance(spec.totals, dict):
            whose = "reference survey's" if self.reference else "sample's"
            context.warn(
                f"the table has no totals for {listed_quoted(free)}: the {whose} are used."
            )
        self.are_outside = bool(self.covering or self.size or self.given)
        """Whether any target comes neither from the sample nor from a reference survey."""
        self.borrowed: dict[str, OtherColumns] = {}
        """The terms whose totals are the reference survey's."""
        for term in free if self.reference else ():
            assert self.reference
            self.borrowed[str(term)] = self.reference.columns_of(
                term, context.survey.data, may_lack
            )
            self.covering[str(term)] = term.columns

    @property
    def other_surveys(self) -> frozenset[OtherSample]:
        return self.estimated.surveys if self.estimated else frozenset()

    def fitting_sample(self, names: Sequence[str], may_lack: bool = False) -> FittingSample:
        """Where targets without totals come from.

        That is the reference, unless the columns are known only for those who passed a stage. Some
        rows `may_lack` them even so.
        """
        context = self.context
        known, left = (
            context.patterns.data.complete(names),
            context.in_reference & ~context.has_weight,
        )
        if may_lack:
            others = context.in_reference & ~context.keeps_weight
            if others.any() and not (known & others).any():
                raise NrbiasError(
                    f"no nonrespondent has {quoted(':'.join(names))}, so the sample gives it no "
                    "targets.",
                    "Give it `totals`.",
                )
            of_stage = left.any() and not (known & left).any()
        else:
            of_stage = (left & ~known).any() and (known | context.is_held)[context.has_weight].all()
        if of_stage and context.removes_nonrespondents:
            return FittingSample("weights", context.has_weight)
        return FittingSample("reference", context.in_reference)

    @property
    def are_all_the_samples(self) -> bool:
        """Whether every target is a plain sum over the sample."""
        return not (self.are_outside or self.reference)

    def rows_with_totals(self, names: Sequence[str]) -> Mask:
        """The patterns whose levels need given totals.

        Where ineligible rows could take a level's whole total, its nonrespondents must be seen.
        """
        context = self.context
        if context.returned is None:
            return context.keeps_weight
        return context.keeps_weight | context.in_reference & context.patterns.data.complete(names)

    def warn_of_stage(self, sample: FittingSample, terms: Sequence[Reference]) -> None:
        """Warn if the terms take their targets from a `fitting_sample` other than the reference."""
        if sample.kind != "reference":
            self.context.warn(
                f"the targets of {listed_quoted(terms)} come from those who passed the stage "
                "before, since the others lack a variable."
            )

    def match(self, parts: Sequence[Expansion]) -> dict[str, Matched]:
        """The totals of those parts that have some, with margins that add up to one `size`."""
        problems, matched = Problems(), {}
        for part in parts:
            if part.name in self.covering:
                key = (*self.key, ":".join(self.covering[part.name]))
                with problems.gather(self.context.key if part.name in self.borrowed else key):
                    matched[part.name] = self._match(part, self.covering[part.name])
        problems.stop_if_any()
        margins = [part for part in parts if part.name in matched and not part.numbers]
        self._reconcile({p.name: matched[p.name] for p in margins if p.name not in self.borrowed})
        if reference := self.reference:
            if not self.size:
                self.size, self.size_from = reference.size, reference
            for name in self.borrowed:
                matched[name].scale(self.size / reference.size)
        self._estimated(parts, matched)
        if self.size and not reference:
            totals = {part.columns: (part.cells, matched[part.name].totals) for part in margins}
            warn_of_misfit(self.context, self.size, totals)
        return matched

    def _estimated(self, parts: Sequence[Expansion], matched: dict[str, Matched]) -> None:
        origins = {}
        for part in parts:
            columns = self.borrowed.get(part.name) or self.tallies.get(
                self.covering.get(part.name, ("",))
            )
            if columns:
                cells = np.array(matched[part.name].cells_of_entries)
                origins[part.name] = Origin(columns, cells, not part.numbers)
        if self.size and (totals := EstimatedTotals(self.size, self.size_from, origins)).surveys:
            self.estimated = totals

    def _match(self, part: Expansion, columns: tuple[str, ...]) -> Matched:
        factors, borrowed = part.cells.factors, self.borrowed.get(part.name)
        entries = list(borrowed.entries) if borrowed else self.given[columns]
        axes = [folded(name) for name in columns if folded(name) not in map(folded, part.numbers)]
        self._check_shape(part, columns, axes, entries)
        index = {tuple(levels): cell for cell, levels in enumerate(part.cells.levels.tolist())}
        totals, seen = np.zeros(part.cells.size), np.zeros(part.cells.size, bool)
        absent: dict[Text, float] = {}
        places: dict[Text, Place] = {}
        known, cells_of_entries = set(), []
        for entry in entries:
            texts = [entry.levels[axes.index(folded(factor.name))] for factor in factors]
            levels = tuple(factor.find(text) for factor, text in zip(factors, texts, strict=True))
            name = _describe_cell(factors, texts)
            identity = levels if len(axes) == len(factors) and None not in levels else entry.levels
            if identity in known:
                hint = "Give each cell one total. A table may hold one population only."
                subject = name if factors else part.name
                raise NrbiasError(Message(subject, " has more than one total."), hint)
            known.add(identity)
            if entry.total < 0 and not part.numbers:
                raise NrbiasError(Message("the total of ", name, " is negative."), "Correct it.")
            if levels in index:
                totals[index[levels]] += entry.total
                seen[index[levels]] = True
            elif entry.total:
                absent[name] = absent.get(name, 0.0) + entry.total
                places[name] = Place(texts, levels)
            last = part.cells.size + list(absent).index(name) if name in absent else 0
            cells_of_entries.append(index.get(levels, last))
        for name, place in places.items():
            is_called_a_sum = any(text.lower() in _WORDS_FOR_A_SUM for text in place.texts)
            if is_called_a_sum and absent[name] >= totals.min():
                message = Message(name, " looks like a sum of other rows.")
                raise NrbiasError(message, "Remove that row.")
        if not seen.all():
            cells = listed_cells(map(part.cells.describe, np.flatnonzero(~seen).tolist()))
            lack = f"{borrowed.sample.data.source} has no row" if borrowed else "there is no total"
            spare = Message(" No row has ", listed_cells(absent), ".") if absent else ""
            raise NrbiasError(
                Message("the data have ", cells, f", for which {lack}.", spare),
                "Add the total, correct its spelling, or merge the level under `derive`.",
            )
        if not part.numbers and not totals.all():
            name = part.cells.describe(int(np.argmin(totals)))
            raise NrbiasError(
                Message("the total of ", name, " is 0, but the data have such rows."),
                "Correct the total, or leave these rows out with `where`.",
            )
        return Matched(totals, absent, places, cells_of_entries)

    def _check_shape(
        self, part: Expansion, columns: tuple[str, ...], axes: list[str], entries: list[Entry]
    ) -> None:
        for entry in entries:
            if len(entry.levels) == len(axes):
                continue
            if part.numbers and len(entry.levels) > len(axes):
                raise NrbiasError(
                    f"{quoted(part.numbers[0])} is numeric, but its totals are given by level.",
                    "List it under `categorical`, or give its one total.",
                )
            hint = "Give level: total, nested for a crossing, as in sex:age: {F: {young: 10}}."
            if not entry.levels and len(columns) == 1:
                hint = self._advice_on_one_total(part)
            term, levels = ":".join(columns), ":".join(entry.levels)
            if not levels:
                written = self.context.given_figure(quoted(figure(entry.total)))
            elif isinstance(self.context.spec.outside.totals, dict):
                written = quoted(levels)
            else:
                written = Value(levels, term)
            need = f"a total of {quoted(term)} needs {len(axes)} level(s)"
            raise NrbiasError(Message(f"{need}; found ", written, "."), hint)

    def _advice_on_one_total(self, part: Expansion) -> str:
        """What to do about a single total for a column that is taken as categories."""
        keys = part.cells.factors[0].keys
        example = "{0: ..., 1: ...}" if set(keys) == {"0", "1"} else "{level: total, ...}"
        advice = f"Give each level its total, as in {part.name}: {example}."
        if any(as_number(key) is None for key in keys):
            return advice
        if any(term.as_category for term in self.terms if term == part.name):
            return (
                f"{advice} `{self.context.spec.method}` takes every column as categories. To meet "
                "the total of an amount, use `calibrate` with function: raking."
            )
        if part.name in self.context.survey.spec.categorical:
            return f"{advice} If it is an amount, move it from `categorical` to `numeric`."
        return f"{advice} If it is an amount, list it under `numeric`."

    def _reconcile(self, margins: dict[str, Matched]) -> None:
        self._rescale_shares(margins)
        sums = {name: margin.sum for name, margin in margins.items()}
        if self.size:
            sums = {"population_size": self.size, **sums}
        elif () in self.given:
            sums = {"the population file": self.given[()][0].total, **sums}
        if not sums:
            return
        self.size = size = next(iter(sums.values()))
        gap = (max(sums.values()) - min(sums.values())) / size
        shown = joined("; ", (self._describe_sum(name, total) for name, total in sums.items()))
        if gap > ROUNDING * 1.0001:
            hint = "Every margin must describe the same population. Shares " + (
                "must add up to 1 or 100."
                if "population_size" in sums
                else "need `population_size`."
            )
            message = Message("the totals add up differently: ", shown, ".")
            raise NrbiasError(message, hint, self.key)
        if gap > _EXACT:
            self.context.warn(
                Message(
                    "the totals differ by rounding (", shown, "), and were scaled to the first."
                )
            )
        for margin in margins.values():
            margin.scale(size / margin.sum)

    def _describe_sum(self, name: str, total: float) -> Message:
        text = f"{total:,.10g}"
        shown = text if name == "population_size" else self.context.given_figure(text)
        return Message(f"{name} ", shown)

    def _rescale_shares(self, margins: dict[str, Matched]) -> None:
        """Scale margins of shares or percentages, perhaps rounded for print, to their whole."""
        wholes = {name: _whole_of(margin) for name, margin in margins.items()}
        if not self.size and (len(set(wholes.values())) != 1 or len(margins) == 1):
            return
        for name, margin in margins.items():
            whole = wholes[name]
            if whole is None or (self.size and abs(margin.sum / self.size - 1) <= ROUNDING):
                continue
            if abs(margin.sum / whole - 1) > _EXACT:
                opening = f"the shares of {quoted(name)} add up to "
                total = self.context.given_figure(f"{margin.sum:.10g}")
                self.context.warn(Message(opening, total, f", and were scaled to {whole}."))
            margin.scale((self.size or whole) / margin.sum)


def _describe_cell(factors: Sequence[Factor], texts: Sequence[str]) -> Text:
    """`sex = 'F', age = 'young'`, with the levels spelt as the totals have them."""
    levels = [
        Message(f"{factor.name} = ", Value(text, factor.name))
        for factor, text in zip(factors, texts, strict=True)
    ]
    return joined(", ", levels)


def _scaled(given: Given, factor: float) -> Given:
    return {
        term: [entry._replace(total=entry.total * factor) for entry in entries]
        for term, entries in given.items()
    }


def _whole_of(margin: Matched) -> int | None:
    """1 or 100, if the margin adds up to that but for half a percentage point in each level."""
    slack = min((len(margin.totals) + len(margin.absent)) / 200, _MOST_ROUNDED) + _EXACT
    return next((whole for whole in (1, 100) if abs(margin.sum / whole - 1) <= slack), None)
