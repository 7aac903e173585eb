"""Where codes and their value labels disagree: within a column, and between two files."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.words import code_text, folded, listed, listed_quoted, quoted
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
        warnings.add(
            f"{quoted(name)} in {data.source}: {listed_quoted(clashing)} can be a code or another "
            f"code's label, and was taken as the code. For the label {quoted(clashing[0])}, write "
            f"its code, {quoted(by_label[folded(clashing[0])])}."
        )


def in_codes_of(ours: Column, theirs: Column, source: str, warnings: Warnings) -> Column:
    """Another file's column, with our code for each category that has the same label.

    A text without a label is its own label. A category whose label we lack keeps its code, unless
    that code has gone to another category.
    """
    if not (ours.labels or theirs.labels):
        return theirs
    our_labels, factor = _unique_labels(ours), theirs.factor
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
            pairs = [f"{quoted(theirs.labels[k])} with {quoted(ours.labels[k])}" for k in reworded]
            warnings.add(
                f"{source} has other labels for {quoted(theirs.name)}, so its categories were "
                f"matched by code: {listed(pairs, 3)}. If that is wrong, make the labels agree."
            )
        return theirs
    if reworded:
        warnings.add(
            f"{source} codes {quoted(theirs.name)} in another way, so its categories were matched "
            f"by label. {quoted(theirs.labels[reworded[0]])} has no partner, and was matched by "
            f"its code with {quoted(ours.labels[reworded[0]])}."
        )
    keys = [
        matched.get(key, key if key in by_code else level)
        for key, level in zip(factor.keys, factor.levels, strict=True)
    ]
    numbers = [as_number(key) for key in keys]
    if ours.texts is None and None not in numbers:
        column = Column(theirs.name, np.array([*numbers, None], float)[factor.codes])
    else:
        column = text_column(theirs.name, factor.codes, keys)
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
