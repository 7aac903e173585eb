"""Codes that are taken for amounts, as when 999998 for "Don't know" enters a mean income."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Listing, Message, Secret, listed_values
from nrbias_cli.common.words import code_text, listed_quoted, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.no_answer import NO_ANSWER
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.scrutiny.uses import amounts_of, frame_variables
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.sources import missing_codes

_END_OF_SCALE = re.compile(r"\d|\b(or|and) (more|less|over|under|older|above|below)|top.?cod", re.I)
_CUSTOMARY = re.compile(r"-[1-9]|-?(9[5-9]|9{2,}\d|9{3,}0+|9+\.9+\d?|6{2,}|7+|8+|9)")
"""The numbers that surveys set aside for missing answers."""
_NINES = re.compile(r"9{2,}[6-9]")
"""Numbers such as 998, which are codes even among amounts if they have a label."""
_FEWEST_CATEGORIES = 3
_NARROWEST_GAP = 4
"""Less, as from 6 to 9, is a few points of a scale that nobody chose."""


def labelled_codes(survey: Survey, warnings: Warnings) -> None:
    """A value label tells that a number is a code, by its words or because most others have one."""
    spec, data = survey.spec, survey.data
    direct = amounts_of(spec, data).direct
    for name in sorted(direct - set(spec.numeric)):
        if unlabelled := _few_unlabelled(data.columns[name]):
            warnings.add(
                Message(
                    f"{quoted(name)} in {data.source} is used as a number, since its ",
                    listed_values(unlabelled, name),
                    " has no label while its other codes have. List it under `categorical`, or "
                    "under `numeric` if that is right.",
                )
            )

    def codes_in(column: Column) -> list[str]:
        is_told = column.name in direct - set(spec.numeric) and _few_unlabelled(column)
        return [] if is_told else _codes_of_no_answer(column)

    for name, codes in _codes_in_use(survey, codes_in):
        warnings.add(
            Message(
                f"{quoted(name)} in {data.source} is used as a number, with ",
                Listing([data.columns[name].describe_code(key) for key in codes], 4),
                f" among its values. If that means missing, set data.missing: {{{name}: [",
                Secret(", ".join(codes)),
                "]}.",
            )
        )


def unlabelled_codes(survey: Survey, warnings: Warnings) -> None:
    """A number such as -999 or 99999998 that lies far from a column's other values is a code."""
    spec = survey.spec
    of_everyone = spec.drawn_on_by([*frame_variables(spec), *columns_in(spec.design)])

    def codes_in(column: Column) -> list[str]:
        if not (
            _is_customary(np.fmin.reduce(column.values))
            or _is_customary(np.fmax.reduce(column.values))
        ):
            return []
        values = column.values[survey.sampled if column.name in of_everyone else survey.responded]
        settled = {*column.labels, *missing_codes(spec.data.not_missing, column.name)}
        return [key for key in map(code_text, far_codes(values)) if key not in settled]

    sharing: dict[tuple[str, ...], list[str]] = {}
    for name, codes in _codes_in_use(survey, codes_in):
        sharing.setdefault(tuple(codes), []).append(name)
    for keys, names in sharing.items():
        are, their = (
            ("is used as a number", "its") if len(names) == 1 else ("are used as numbers", "their")
        )
        warnings.add(
            Message(
                f"{listed_quoted(names)} in {survey.data.source} {are}, with ",
                Listing([Secret(key) for key in keys]),
                f" apart from {their} other values. If that means missing, set data.missing: "
                f"{{{names[0]}: [",
                Secret(", ".join(keys)),
                "]}. If it is an amount, list it under data.not_missing.",
            )
        )


def far_codes(values: Floats) -> list[float]:
    """The customary codes at either end of some values that stand apart from the rest."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    low = _count_customary(distinct)
    high = _count_customary(distinct[::-1])
    plain = distinct[low : len(distinct) - high]
    # Where amounts end in 9, as prices do, 999 is one of them.
    if len(plain) < 2 or np.mean(np.floor(np.abs(plain)) % 10 == 9) > 0.5:
        return []
    spread = plain[-1] - plain[0]
    # Codes below zero need no distance, unless the values run through zero as a scale does.
    if distinct[low] >= 0 and not np.isin([-1, 0, 1], distinct).all():
        below = distinct[distinct < 0]
    else:
        below = _beyond_gap(distinct[: low + 1], counts, spread)
    above = _beyond_gap(distinct[::-1][: high + 1], counts[::-1], spread)
    return [*below[below < 0].tolist(), *above[above > 0][::-1].tolist()]


def _is_customary(number: float) -> bool:
    return bool(np.isfinite(number) and _CUSTOMARY.fullmatch(code_text(float(number))))


def _count_customary(ordered: Floats) -> int:
    """How many of the first values are customary codes."""
    return next((at for at, value in enumerate(ordered) if not _is_customary(value)), len(ordered))


def _beyond_gap(outermost: Floats, counts: Ints, spread: float) -> Floats:
    """Of some values, from the outside in, those beyond the last wide gap between them.

    A gap is wide at twice the `spread` of the amounts if one row lies beyond it. The more rows
    there are, the less they look like outliers: from four on, half the spread is enough.
    """
    gaps = np.abs(np.diff(outermost))
    rows = np.cumsum(counts[: len(gaps)])
    wide = np.flatnonzero((gaps * np.minimum(rows, 4) >= 2 * spread) & (gaps >= _NARROWEST_GAP))
    return outermost[: wide[-1] + 1 if len(wide) else 0]


def _codes_in_use(
    survey: Survey, codes_in: Callable[[Column], list[str]]
) -> Iterator[tuple[str, list[str]]]:
    """Each amount that has codes, unless it is derived from one that was named already."""
    spec, data = survey.spec, survey.data
    direct, limits = amounts_of(spec, data)
    told: set[str] = set()
    for name in sorted({*direct, *limits}, key=lambda name: (name in spec.derive, name)):
        if told.intersection(columns_in(spec.derive.get(name))):
            told.add(name)
        elif codes := _not_set_aside(
            data.columns[name], codes_in(data.columns[name]), limits.get(name, [])
        ):
            told.add(name)
            yield name, codes


def _few_unlabelled(column: Column) -> list[str]:
    """The values without a label, if most of the column's values have one."""
    keys = column.factor.keys if column.labels else ()
    unlabelled = [key for key in keys if key not in column.labels]
    return unlabelled if len(keys) >= _FEWEST_CATEGORIES and 2 * len(unlabelled) < len(keys) else []


def _codes_of_no_answer(column: Column) -> list[str]:
    """The labelled codes that occur, other than those that name a point of the scale."""
    keys = column.factor.keys if column.labels else ()
    plain = [float(key) for key in keys if key not in column.labels]

    def stands_apart(key: str) -> bool:
        outside = bool(plain) and not min(plain) <= float(key) <= max(plain) + 1
        customary = outside and (float(key) < 0 or _CUSTOMARY.fullmatch(key))
        return bool(customary or _NINES.fullmatch(key)) and not _END_OF_SCALE.search(
            column.labels[key]
        )

    return [
        key
        for key in keys
        if key in column.labels and (NO_ANSWER.search(column.labels[key]) or stands_apart(key))
    ]


def _not_set_aside(column: Column, codes: list[str], limits: Sequence[float]) -> list[str]:
    """The codes that no expression sets aside by naming a limit between them and the amounts."""
    if not (codes and limits):
        return codes
    amounts = [float(key) for key in column.factor.keys if key not in codes]
    low, high = min(amounts, default=0), max(amounts, default=0)
    return [
        key
        for key in codes
        if not any(high <= n <= float(key) or float(key) <= n <= low for n in limits)
    ]
