"""Codes that are taken for amounts, as when 999998 for "Don't know" enters a mean income."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Listing, Message, Secret, listed_values
from nrbias_cli.common.words import code_text, listed_quoted, quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.columns.no_answer import NO_ANSWER
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.scrutiny.far_values import far_codes, is_customary
from nrbias_cli.scrutiny.uses import amounts_of, frame_variables
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.sources import missing_codes

_END_OF_SCALE = re.compile(r"\d|\b(or|and) (more|less|over|under|older|above|below)|top.?cod", re.I)
_NINES = re.compile(r"9{2,}[6-9]")
"""Numbers such as 998, which are codes even among amounts if they have a label."""
_FEWEST_CATEGORIES = 3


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

    for file in _files(survey):
        for name, codes in _codes_in_use(survey, file, codes_in):
            warnings.add(
                Message(
                    f"{quoted(name)} in {file.source} is used as a number, with ",
                    Listing([file.columns[name].describe_code(key) for key in codes], 4),
                    " among its values. If that means missing, set ",
                    _setting("data.missing" if file is data else "its `missing`", name, codes),
                )
            )


def unlabelled_codes(survey: Survey, warnings: Warnings) -> None:
    """A number such as -999 or 99999998 that lies far from a column's other values is a code."""
    for file in _files(survey):
        key = "data.missing" if file is survey.data else "its `missing`"
        for codes, names in _sharing_far_codes(survey, file).items():
            are = "is used as a number" if len(names) == 1 else "are used as numbers"
            warnings.add(
                Message(
                    f"{listed_quoted(names)} in {file.source} {are}, with ",
                    Listing([Secret(code) for code in codes]),
                    ", which looks like a code beside the other values. If it means missing, set ",
                    _setting(key, names[0], codes),
                    " If it is an amount, give the same as data.not_missing.",
                )
            )


def _files(survey: Survey) -> list[Dataset]:
    """The analysed rows of the sample, of a reference survey and of files that give totals."""
    return [survey.data, *(other.data for other in survey.sample.outside.samples)]


def _setting(key: str, name: str, codes: Sequence[str]) -> Message:
    return Message(f"{key}: {{{name}: [", Secret(", ".join(codes)), "]}.")


def _sharing_far_codes(survey: Survey, file: Dataset) -> dict[tuple[str, ...], list[str]]:
    """The file's own columns by their far codes. A derived column's are traced to their source."""
    spec = survey.spec
    of_everyone = spec.drawn_on_by([*frame_variables(spec), *columns_in(spec.design)])

    def codes_in(column: Column) -> list[str]:
        rows = survey.sampled if column.name in of_everyone else survey.responded
        values = column.values[rows] if file is survey.data else column.values
        return [key for key in map(code_text, far_codes(values)) if key not in column.labels]

    sharing: dict[tuple[str, ...], list[str]] = {}
    for used, found in _codes_in_use(survey, file, codes_in):
        sources = spec.drawn_on_by([used]) - (
            spec.derive.keys() - survey.sample.data.as_read.keys()
        )
        for name in sorted(sources & file.columns.keys()):
            settled = missing_codes(spec.data.not_missing, name)
            codes = tuple(
                c for c in found if c not in settled and file.columns[name].named([c]).any()
            )
            if codes and name not in sharing.setdefault(codes, []):
                sharing[codes].append(name)
    return sharing


def _codes_in_use(
    survey: Survey, file: Dataset, codes_in: Callable[[Column], list[str]]
) -> Iterator[tuple[str, list[str]]]:
    """Each amount that has codes, unless it is derived from one that was named already."""
    spec, told = survey.spec, set[str]()
    direct, limits = amounts_of(spec, survey.data)
    for name in sorted({*direct, *limits}, key=lambda name: (name in spec.derive, name)):
        if (column := file.columns.get(name)) is None or column.texts is not None:
            continue
        if told.intersection(columns_in(spec.derive.get(name))):
            told.add(name)
        elif codes := _not_set_aside(column, codes_in(column), limits.get(name, [])):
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
        customary = outside and (float(key) < 0 or is_customary(float(key)))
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
