"""Where codes and their value labels disagree: within a column, and between two files."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Listing, Message, Value, listed_values
from nrbias_cli.common.words import code_text, folded, quoted
from nrbias_cli.data.columns.column import Column, as_number, text_column
from nrbias_cli.data.columns.dataset import Dataset


def warn_of_two_meanings(
    data: Dataset, name: str, named: Iterable[str], warnings: Warnings
) -> None:
    """Warn if something `named` in a column is one level's code and another level's label."""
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


def in_codes_of(in_sample: Column, column: Column, source: str, warnings: Warnings) -> Column:
    """Another file's `column`, with the sample's code for each category that has the same label.

    A text without a label is its own label. A category whose label the sample lacks keeps its code,
    unless that code has gone to another category.
    """
    if not (in_sample.labels or column.labels):
        return column
    name, sample_code_of, factor = column.name, _codes_by_label(in_sample), column.factor
    label_of = {key: label for label, key in _codes_by_label(column).items()}
    matched = {
        key: sample_code_of[label_of[key]]
        for key in factor.keys
        if label_of.get(key) in sample_code_of
    }
    by_code = [key for key in factor.keys if key not in matched and key not in matched.values()]
    reworded = [key for key in by_code if key in column.labels and key in in_sample.labels]
    if all(key == code for key, code in matched.items()):
        # One label may be worded otherwise. Two may have changed places.
        if len(reworded) > 1:
            pairs = [
                Message(
                    Value(column.labels[key], name), " with ", Value(in_sample.labels[key], name)
                )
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
        return column
    if reworded:
        warnings.add(
            Message(
                f"{source} codes {quoted(name)} in another way, so its categories were matched "
                "by label. ",
                Value(column.labels[reworded[0]], name),
                " has no partner, and was matched by its code with ",
                Value(in_sample.labels[reworded[0]], name),
                ".",
            )
        )
    keys = [
        matched.get(key, key if key in by_code else level)
        for key, level in zip(factor.keys, factor.levels, strict=True)
    ]
    numbers = [as_number(key) for key in keys]
    if in_sample.texts is None and None not in numbers:
        recoded = Column(name, np.array([*numbers, None], float)[factor.codes])
    else:
        recoded = text_column(name, factor.codes, keys)
    return replace(recoded, labels=in_sample.labels, coded=in_sample.is_categorical)


def _codes_by_label(column: Column) -> dict[str, str]:
    """The code of each label that only one code has."""
    labels = {text: text for text in column.texts or ()} | dict(column.labels)
    codes_of: dict[str, list[str]] = {}
    for key, label in labels.items():
        # Stata's numlabel puts the code in front.
        label = re.sub(rf"^\[?{re.escape(key)}[.\]:)] +", "", label)
        number = as_number(label)
        codes_of.setdefault(folded(label) if number is None else code_text(number), []).append(key)
    return {label: keys[0] for label, keys in codes_of.items() if len(keys) == 1}
