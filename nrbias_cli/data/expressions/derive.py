"""Runs the spec's `derive`: expressions, cuts and recodes, each of which may use those before."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from nrbias_cli.common.errors import Problems, Warnings
from nrbias_cli.common.words import code_text
from nrbias_cli.data.columns.column import Column, text_column
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.evaluation import evaluate
from nrbias_cli.data.expressions.recode import recoded
from nrbias_cli.spec.fields import Expression, columns_in
from nrbias_cli.spec.sources import Cut, Derivation


def derive(data: Dataset, derivations: Mapping[str, Derivation], warnings: Warnings) -> None:
    """Add the columns to `data`, in order."""
    problems, failed = Problems(), set[str]()
    for name, derivation in derivations.items():
        blocked = failed.intersection(columns_in(derivation))
        failed.add(name)
        if blocked:
            continue
        notes = Warnings()
        with problems.gather(("derive", name)):
            if isinstance(derivation, Expression):
                data.columns[name] = evaluate(name, derivation.tree, data, notes)
            elif isinstance(derivation, Cut):
                data.columns[name] = _cut(name, derivation, data)
            else:
                data.columns[name] = recoded(name, derivation, data, notes)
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
