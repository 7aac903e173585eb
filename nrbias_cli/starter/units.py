"""Finds the columns that could be the strata, the PSUs and the finite population correction."""

from __future__ import annotations

from dataclasses import dataclass

from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.conventions import named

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
_LATER_STAGE = r"[2-9]$|ssu"


@dataclass(frozen=True)
class Units:
    """The candidates for each key, the likeliest first."""

    strata: list[str]
    psu: list[str]
    fpc: list[str]
    columns: list[str]
    """All the columns that describe the design, and so are no survey variables."""


def find_units(columns: FileColumns) -> Units:
    strata = _candidates(columns, "strata", _STRATUM_NAME, _STRATUM_TITLE)
    psus = _candidates(columns.without(strata), "psu", _PSU_NAME, _PSU_TITLE)
    corrections = [n for n in columns.called(_FPC_NAME, _FPC_TITLE) if columns.is_numeric(n)]
    sizes = [n for n in columns.called("strat(um|a)|psu|cluster") if says(_AN_AMOUNT, in_words(n))]
    described = [*strata, *psus, *corrections, *sizes]
    psus = [name for name in psus if columns.levels(name) > 1]
    strata = [name for name in strata if 1 < columns.levels(name) <= len(columns.data) / 2]
    if psus and not strata:
        districts = columns.called("^(school_)?district(_id)?$")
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
