"""Where codes and their value labels disagree: within a column, and between two files."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import (
    Listing,
    Message,
    Value,
    listed_values,
)
from nrbias_cli.common.words import code_text, folded, quoted
from nrbias_cli.data.columns.column import Column, as_number, text_column
from nrbias_cli.data.columns.dataset import Dataset


def warn_of_two_meanings(
    data: Dataset, name: str, named: Iterable[str], warnings: Warnings
) -> None:
    """Of the names that are one level's code and another's label."""
    if name not in data.columns or not (labels := data.columns[name].labels):
        return
    keys = data.factor(name).keys
    by_label = {folded(labels[key]): key for key in keys if key in labels}
    if clashing := sorted(n for n in named if n in keys and by_label.get(folded(n), n) != n):
        label, code = Value(clashing[0], name), Value(by_label[folded(clashing[0])], name)
        warnings.add(
            Message(
                f"{quoted(name)} in {data.source}: ",
                listed_values(clashing, name),
                " can be a code or another code's label, and was taken as the code. ",
                Message("For the label ", label, ", write its code, ", code, "."),
            )
        )


def in_codes_of(ours: Column, theirs: Column, source: str, warnings: Warnings) -> Column:
    """Another file's column, with our code for each category that has the same label.

    A text without a label is its own label. A category whose label we lack keeps its code, unless
    that code has gone to another category.
    """
    if not (ours.labels or theirs.labels):
        return theirs
    name, our_labels, factor = theirs.name, _unique_labels(ours), theirs.factor
    their_labels = {key: label for label, key in _unique_labels(theirs).items()}
    matched = {
        key: our_labels[their_labels[key]]
        for key in factor.keys
        if their_labels.get(key) in our_labels
    }
    by_code = [key for key in factor.keys if key not in matched and key not in matched.values()]
    reworded = [key for key in by_code if key in theirs.labels and key in ours.labels]
    if all(key == code for key, code in matched.items()):
        # One label may be worded otherwise. Two may have changed places.
        if len(reworded) > 1:
            pairs = [
                Message(Value(theirs.labels[key], name), " with ", Value(ours.labels[key], name))
                for key in reworded
            ]
            warnings.add(
                Message(
                    f"{source} has other labels for {quoted(name)}, so its categories were "
                    "matched by code: ",
                    Listing(pairs, 3),
                    ". If that is wrong, make the labels agree.",
                )
            )
        return theirs
    if reworded:
        warnings.add(
            Message(
                f"{source} codes {quoted(name)} in another way, so its categories were matched "
                "by label. ",
                Value(theirs.labels[reworded[0]], name),
                " has no partner, and was matched by its code with ",
                Value(ours.labels[reworded[0]], name),
                ".",
            )
        )
    keys = [
        matched.get(key, key if key in by_code else level)
        for key, level in zip(factor.keys, factor.levels, strict=True)
    ]
    numbers = [as_number(key) for key in keys]
    if ours.texts is None and None not in numbers:
        column = Column(name, np.array([*numbers, None], float)[factor.codes])
    else:
        column = text_column(name, factor.codes, keys)
    return replace(column, labels=ours.labels, coded=ours.is_categorical)


def _unique_labels(column: Column) -> dict[str, str]:
    """From each label that only one code has to that code."""
    labels = {text: text for text in column.texts or ()} | dict(column.labels)
    found: dict[str, list[str]] = {}
    for key, label in labels.items():
        # Stata's numlabel puts the code in front.
        label = re.sub(rf"^\[?{re.escape(key)}[.\]:)] +", "", label)
        number = as_number(label)
        found.setdefault(folded(label) if number is None else code_text(number), []).append(key)
    return {label: keys[0] for label, keys in found.items() if len(keys) == 1}
