"""New columns from old ones: expressions, cuts and recodes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Problems, Warnings
from nrbias_cli.common.messages import Message, Value, listed_values
from nrbias_cli.common.words import code_text, listed_quoted, quoted
from nrbias_cli.data.columns.column import Column, Factor, as_number, text_column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.evaluation import evaluate
from nrbias_cli.data.expressions.unasked import not_asked_in
from nrbias_cli.spec.fields import Expression, columns_in
from nrbias_cli.spec.sources import Cut, Derivation, Recode

_LARGEST_CODE = 99
"""Larger or broken numbers are amounts, such as the midpoints of income classes."""


def derive(
    data: Dataset,
    derivations: Mapping[str, Derivation],
    warnings: Warnings,
    finish: Callable[[str], None],
) -> None:
    """Add the columns to `data`, in order. `finish` gets each name before the next is made."""
    problems, failed = Problems(), set[str]()
    for name, derivation in derivations.items():
        blocked = failed.intersection(columns_in(derivation))
        failed.add(name)
        if blocked:
            continue
        notes = Warnings()
        with problems.gather(("derive", name)):
            if isinstance(derivation, Expression):
                column = evaluate(name, derivation.tree, data, notes)
                unasked = not_asked_in(derivation.tree, data)
            elif isinstance(derivation, Cut):
                column, unasked = _cut(name, derivation, data), data.not_asked(derivation.cut)
            else:
                column = recoded(name, derivation, data, notes)
                unasked = data.not_asked(derivation.recode)
            data.columns[name] = column
            data.set_not_asked(name, unasked)
            finish(name)
            failed.remove(name)
        for note in notes:
            warnings.add(note.message, ("derive", name))
    problems.stop_if_any()


def needed_for(
    names: Iterable[str], derivations: Mapping[str, Derivation], present: Iterable[str]
) -> tuple[list[str], dict[str, Derivation]]:
    """The columns to read and the derivations to run, to get `names` from a file."""
    wanted, present = dict.fromkeys(names), set(present)
    chosen = {}
    for name, derivation in reversed(list(derivations.items())):
        inputs = columns_in(derivation)
        if name in wanted and (name not in present or name in inputs):
            del wanted[name]
            chosen[name] = derivation
            wanted |= dict.fromkeys(inputs)
    return list(wanted), dict(reversed(chosen.items()))


def _cut(name: str, cut: Cut, data: Dataset) -> Column:
    values = data.numbers(cut.cut)
    edges = [code_text(edge) for edge in cut.breaks]
    between = [f"{low} to under {high}" for low, high in pairwise(edges)]
    labels = cut.labels or [f"under {edges[0]}", *between, f"{edges[-1]} and over"]
    codes = np.where(np.isnan(values), -1, np.searchsorted(cut.breaks, values, side="right"))
    return text_column(name, codes, labels, ordered=True)


def recoded(name: str, recode: Recode, data: Dataset, warnings: Warnings) -> Column:
    source, factor = data.columns[recode.recode], data.factor(recode.recode)
    new = _new_values(recode, factor, data.source, warnings)
    codes = [new.get(index, key) for index, key in enumerate(factor.keys)]
    if not all(
        as_number(code) is not None and code == code_text(float(code)) for code in codes if code
    ):
        texts = [new.get(index, level) for index, level in enumerate(factor.levels)]
        return text_column(name, factor.codes, texts)
    column = Column(name, np.array([*map(as_number, codes), None], float)[factor.codes])
    if not data.kinds.get(source.name, source.is_categorical and not source.doubt):
        kept = [key for key, code in zip(factor.keys, codes, strict=True) if key == code]
        return replace(column, labels={k: source.labels[k] for k in kept if k in source.labels})
    targets = set(filter(None, codes))
    if _are_codes(targets, len(list(filter(None, codes))), {*factor.keys, *source.labels}):
        return replace(column, coded=True, labels=_labels(source, factor, codes))
    whole = all(code.isdigit() and int(code) <= _LARGEST_CODE for code in targets)
    if whole and len(targets) > 2 and name not in data.kinds:
        warnings.add(
            f"it gives numbers to the categories of {quoted(source.name)}, and they are used as "
            "amounts. List it under `numeric` if that is right, and else under `categorical`."
        )
    return column


def _new_values(recode: Recode, factor: Factor, source: str, warnings: Warnings) -> dict[int, str]:
    """The new value of each level that the map names, by position. The empty text is missing."""
    new: dict[int, str] = {}
    absent = []
    for old, value in recode.map.items():
        if not (matches := factor.matches(old)):
            absent.append(old)
        for index in matches:
            if new.setdefault(index, value or "") != (value or ""):
                level = Value(factor.levels[index], factor.name)
                twice = Message("the map names ", level, " twice.")
                raise NrbiasError(twice, "Name each level once, by its code or its label.")
    kept = [level for index, level in enumerate(factor.levels) if index not in new]
    # A map that covers every level is right, whatever else it lists for other files.
    if absent and kept:
        lacking = f"no row has {listed_quoted(absent)} in {quoted(factor.name)} of {source}. "
        warnings.add(Message(lacking, factor.nearest(absent[0])))
    # A map that only blanks some levels, or merges them into others, means the rest to stay.
    staying = {"", *kept, *(key for index, key in enumerate(factor.keys) if index not in new)}
    if kept and not set(new.values()) <= staying:
        levels = listed_values(kept, factor.name)
        warnings.add(Message("the map leaves ", levels, f" of {source} unchanged."))
    return new


def _are_codes(targets: set[str], levels: int, old_codes: set[str]) -> bool:
    """Whether a recode's new numbers are codes, not scores or the 1 and 0 of an indicator.

    They are if all are among the old codes, or if they number merged categories from 0 or 1.
    """
    count = len(targets)
    numbered = any(targets == {str(n + first) for n in range(count)} for first in (0, 1))
    return targets != {"0", "1"} and (
        targets <= old_codes or (numbered and (count < levels or count == 2))
    )


def _labels(source: Column, factor: Factor, codes: Sequence[str]) -> dict[str, str]:
    """The labels of the new codes.

    A level that others join keeps its label. If levels are numbered anew, their labels are joined.
    """
    if not source.labels and source.texts is None:
        return {}
    members: dict[str, list[int]] = {}
    for index, code in enumerate(codes):
        members.setdefault(code, []).append(index)
    members.pop("", None)
    stays = {code: index for index, code in enumerate(codes) if code == factor.keys[index]}
    if stays.keys() == members.keys():
        return {code: factor.levels[index] for code, index in stays.items()}
    return {code: " / ".join(factor.levels[i] for i in old) for code, old in members.items()}
