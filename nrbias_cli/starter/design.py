"""Finds the columns that could be each key of `design`, and writes that part of the draft."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import counted, folded, listed
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.psus import Psus, read_psus
from nrbias_cli.spec.design import Design
from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.conventions import named
from nrbias_cli.starter.lines import comment, commented, in_expression, scalar, sequence
from nrbias_cli.starter.replicates import ReplicateSet, Run, replicate_sets, replicate_type
from nrbias_cli.starter.weights import Weight, WeightKind, Weights, is_often_negative

_TYPES = (
    "The choices are jk1 (drop one PSU), jk2 (paired jackknife), jkn (stratified jackknife),",
    "brr (half samples), fay (add rho), sdr (successive differences) and bootstrap.",
)
_STRATUM_NAME = (
    r"strat(um|a|o)|strat(ification|e)?(_|\d|$)(?<![a-z]strate)|strat(id|var|no|num)|^varstr"
    r"|^sdmvstra|ststr$|schicht|^jkzone"
)
_STRATUM_TITLE = r"\b(pseudo-?)?strat(um|a)\b|\bstratification (var|code)"
_PSU_NAME = (
    r"psu(_|\d|$|id|no|num)|^psu|(^|_)clust(er)?(_?(id|no|num|number|code|var))?\d?$|^varunit"
    r"|^secu$|^upm$|^conglomerado|^grappe$|^ea(_?(id|code))?$|^enumeration_area"
    r"|^primary_sampling_unit|^(id_?school|school_?id)$"
)
_PSU_TITLE = r"primary sampling unit|\bpsu\b|\bcluster (number|id|code)|^cluster$|variance unit"
_FPC_NAME = r"(^|_)fpc|^sampl\w*_frac|(strat\w*|psu)_pop|^pop\w*_(size|psus?)$|^popsize$|^n_?h$"
_FPC_TITLE = r"finite population|\bfpc\b|sampling fraction"
_AN_AMOUNT = r"(^|_)(n|num)_|size|count(?!r|y)|total|pop|prob|frac|weight|wg?t(_|$)|fpc"
_DISTRICT = r"^(school_)?district(_id)?$"
_LATER_STAGE = r"[2-9]$|ssu"


@dataclass(frozen=True)
class ChosenDesign:
    weight: Weight | None
    replicates: ReplicateSet | None
    units: Units
    """The candidates for strata and PSUs, with the chosen column first."""
    weights: Weights
    unused_runs: dict[Run, Weight | None]
    """Other replicates, and the weight to which each run belongs."""

    @property
    def first_stage(self) -> dict[str, str]:
        """The columns of `strata` and `psu`, which supplied replicates make needless."""
        candidates = {"strata": self.units.strata, "psu": self.units.psu}
        return {key: names[0] for key, names in candidates.items() if names and not self.replicates}

    @property
    def needed(self) -> list[str]:
        """The columns that every analysed row must have."""
        return [*(self.weight.columns if self.weight else ()), *self.first_stage.values()]


def choose_design(
    columns: FileColumns, weights: Weights, units: Units, runs: Sequence[Run], nonrespondents: Mask
) -> ChosenDesign:
    """The likeliest design. A weight that nonrespondents have comes first, then one of the file's
    units, then a base weight.

    A file without nonrespondents gets the weight of its units to which its replicates belong.
    """
    data = columns.data

    def faults(weight: Weight) -> tuple[bool, bool, bool]:
        negative = is_often_negative(weight.values)
        return _leaves_out(weight, nonrespondents), weight.of_other_units, negative

    ranked = sorted(weights.candidates, key=faults)
    sets = list(replicate_sets(columns, runs, ranked))
    if not nonrespondents.any():
        ranked.sort(key=lambda w: (w.of_other_units, all(c.weight is not w for c in sets)))
    weight = next(iter(ranked), None)
    replicates = next((candidate for candidate in sets if candidate.weight is weight), None)
    owners = {candidate.run: candidate.weight for candidate in sets}
    unused = {run: owners.get(run) for run in runs if not replicates}
    weighted = ~np.isnan(weight.values) if weight else np.ones(len(data), bool)
    if weight:
        units = with_optional_units(units, columns, weight.columns[0])

    def fullest_first(names: list[str]) -> list[str]:
        return sorted(names, key=lambda n: np.sum(data.missing(n) & (weighted | nonrespondents)))

    units = Units(fullest_first(units.strata), fullest_first(units.psu), units.fpc, units.columns)
    return ChosenDesign(weight, replicates, units, weights, unused)


def _leaves_out(weight: Weight, nonrespondents: Mask) -> bool:
    return bool(nonrespondents.any() and not (weight.values[nonrespondents] > 0).any())


def design_lines(
    design: ChosenDesign, columns: FileColumns, rows: Mask, nonrespondents: Mask
) -> Iterator[str]:
    """The draft's `design`, and any `derive` that it needs. `rows` are inside its `where`."""
    weight, name = design.weight, design.weight.text if design.weight else ""
    if weight and weight.kind == WeightKind.PROBABILITY:
        name, taken = "base_weight", set(map(folded, columns.data.columns))
        while name in taken:
            name = f"derived_{name}"
        formula = scalar(weight.text) if "`" in weight.text else weight.text
        yield "derive:"
        yield commented(f"  {name}: {formula}", "guess: inverts the probability of selection")
    lines = [
        *_weight_lines(design, name, nonrespondents),
        *_unit_lines(design, columns.data, rows),
        *_replicate_lines(design, columns),
    ]
    yield "design: {}" if all(line.lstrip().startswith("#") for line in lines) else "design:"
    yield from lines


def _guess(others: Sequence[str], reason: str = "") -> str:
    return f"guess{reason}" + (f"; other candidates: {listed(others, 8)}" if others else "")


def _weight_lines(design: ChosenDesign, name: str, nonrespondents: Mask) -> Iterator[str]:
    weight = design.weight
    if weight is None:
        text = "No weight or selection probability was found, so every row has the weight 1."
        yield comment(f"{text} If the file has one, name it as `weight`.", 2)
        for other, reason in design.weights.passed_over.items():
            yield comment(f"{other} was passed over: {reason}.", 2)
        return
    others = [w.text for w in design.weights.candidates if w is not weight]
    reason = f", named as in {weight.survey}" if weight.survey else ""
    yield commented(f"  weight: {scalar(name)}", _guess(others, reason))
    finals = [w.text for w in design.weights.candidates if w.kind == WeightKind.FINAL]
    if weight.note:
        yield comment(weight.note, 2)
    if _leaves_out(weight, nonrespondents):
        text = f"No nonrespondent has a positive {name}, as with a final weight."
        yield comment(f"{text} Name the base weight here, or the spec will not run.", 2)
    elif finals and weight.kind <= WeightKind.PROBABILITY and not nonrespondents.any():
        text = "This is taken for the base weight. For estimates with the survey's own adjustments,"
        yield comment(f"{text} name a final one, such as {finals[0]}.", 2)
    if negative := int(np.sum(weight.values < 0)):
        text = f"{name} is negative in {counted(negative, 'row')}, which the spec must leave out."
        yield comment(text, 2)
        condition = scalar(f"{in_expression(name)} >= 0")
        yield comment(f"To do so, add this to `where`: {condition}", 2)


def _unit_lines(design: ChosenDesign, data: Dataset, rows: Mask) -> Iterator[str]:
    units = design.units
    for key, names in (("strata", units.strata), ("psu", units.psu)):
        if names and design.replicates:
            yield comment(commented(f"{key}: {scalar(names[0])}", "not needed with replicates"), 2)
        elif names:
            yield commented(f"  {key}: {scalar(names[0])}", _guess(names[1:]))
        elif not design.replicates:
            yield comment(f"{key}: none found", 2)
    keys = design.first_stage
    rows = rows & data.complete(keys.values())
    if design.replicates or not rows.any():
        return
    psus = read_psus(Design.model_validate(keys), data, rows)
    for name in units.fpc:
        if corrected := _corrected(keys | {"fpc": name}, data, rows):
            psus = corrected
            yield commented(f"  fpc: {scalar(name)}", "guess")
            break
        yield comment(f"{name} is not used as `fpc`: it does not fit these strata and PSUs.", 2)
    analysed = psus.strata.sum(psus.of_row.counts) > 0
    lonely = int(np.sum((psus.sizes == 1) & (psus.fraction < 1) & analysed))
    if lonely and "strata" in keys:
        strata = counted(lonely, "stratum has", "strata have")
        yield commented("  lonely_psu: collapse", f"guess: {strata} only one PSU")


def _corrected(keys: dict[str, str], data: Dataset, rows: Mask) -> Psus | None:
    """The PSUs with an `fpc`. None if it is refused, or makes a census as a sample size would."""
    try:
        psus = read_psus(Design.model_validate(keys), data, rows)
    except NrbiasError:
        return None
    return psus if (psus.row_fractions < 1).any() else None


def _replicate_lines(design: ChosenDesign, columns: FileColumns) -> Iterator[str]:
    for run, owner in design.unused_runs.items():
        reason = f"they average to {owner.text}" if owner else "no weight matches their average"
        yield comment(f"{_span(run)} look like replicates, but are not used: {reason}.", 2)
    if (replicates := design.replicates) is None:
        return
    run, kind = replicates.run, replicate_type(columns, replicates)
    yield commented("  replicates:", f"guess: the {len(run.names):,} columns {_span(run)}")
    if run.is_prefix and run.zeroth in (None, replicates.weight.text):
        yield f"    prefix: {scalar(run.stem)}"
    else:
        yield f"    columns: {sequence(run.names)}"
    if replicates.are_factors:
        yield commented("    factors: true", "they average to about 1, so they multiply the weight")
    if kind.name is None:
        yield commented("    type:", "fill in from the file's documentation, or the spec won't run")
        yield from (comment(text, 4) for text in (kind.reason, *_TYPES))
        return
    yield commented(f"    type: {kind.name}", kind.reason)
    if kind.rho:
        yield f"    rho: {kind.rho:g}"


def _span(run: Run) -> str:
    return f"{run.names[0]} to {run.names[-1]}"


@dataclass(frozen=True)
class Units:
    """The candidates for each key, the likeliest first."""

    strata: list[str]
    psu: list[str]
    fpc: list[str]
    columns: list[str]
    """All the columns that describe the design, and so are no survey variables."""


def may_tell_design(name: str) -> bool:
    """Whether the search for strata, PSUs and `fpc` looks at a column of this name."""
    return says(f"{_STRATUM_NAME}|{_PSU_NAME}|{_FPC_NAME}|{_DISTRICT}", in_words(name))


def find_units(columns: FileColumns) -> Units:
    strata = _candidates(columns, "strata", _STRATUM_NAME, _STRATUM_TITLE)
    psus = _candidates(columns.without(strata), "psu", _PSU_NAME, _PSU_TITLE)
    corrections = [n for n in columns.called(_FPC_NAME, _FPC_TITLE) if columns.is_numeric(n)]
    sizes = [n for n in columns.called("strat(um|a)|psu|cluster") if says(_AN_AMOUNT, in_words(n))]
    described = [*strata, *psus, *corrections, *sizes]
    psus = [name for name in psus if columns.levels(name) > 1]
    strata = [name for name in strata if 1 < columns.levels(name) <= len(columns.data) / 2]
    if psus and not strata:
        districts = columns.called(_DISTRICT)
        strata = [name for name in districts if _stratifies(columns, name, psus[0])]
    first_stage = [name for name in corrections if not says(_LATER_STAGE, name)]
    return Units(strata, psus, first_stage, [*described, *strata])


def with_optional_units(units: Units, columns: FileColumns, weight: str) -> Units:
    """Adds the columns that only some of a survey's samples were stratified or clustered by.

    They count as strata if the weight differs between them only, and as PSUs if they have two rows
    each on average.
    """
    strata, psus = list(units.strata), list(units.psu)
    for convention in columns.conventions:
        if convention.designs_vary:
            for name in named(convention.strata, columns.names):
                if columns.levels(weight) > 1 and columns.is_constant_within(weight, name):
                    strata.append(name)
            for name in named(convention.psu, columns.names):
                if 1 < columns.levels(name) <= len(columns.data) / 2:
                    psus.append(name)
    return Units(strata, psus, units.fpc, [*units.columns, *strata, *psus])


def _candidates(columns: FileColumns, key: str, name_pattern: str, title_pattern: str) -> list[str]:
    patterns = [getattr(c, key) for c in columns.conventions if not c.designs_vary]
    others = [
        name
        for name in columns.called(name_pattern, title_pattern)
        if not says(_AN_AMOUNT, in_words(name))
        and not says(r"post.?strat|social|number of|weight|probab", f"{name} {columns.title(name)}")
        and (columns.is_whole(name) or not columns.is_numeric(name) or says(name_pattern, name))
    ]
    # Columns made for variance estimation come first, and a school stands in for a PSU last.
    others.sort(key=lambda name: (not says("^v|var|pseudo", name), says("school", name)))
    return list(dict.fromkeys([*named(" ".join(patterns), columns.names), *others]))


def _stratifies(columns: FileColumns, name: str, psu: str) -> bool:
    """Whether the PSUs are nested in a column's levels, with two in each on average."""
    levels = columns.levels(name)
    return 1 < levels <= columns.levels(psu) / 2 and columns.is_constant_within(name, psu)
