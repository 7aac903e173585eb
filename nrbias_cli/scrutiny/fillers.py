"""Values that an export put in, or left out, and that are taken for data."""

from __future__ import annotations

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Count, Message, Value
from nrbias_cli.common.words import listed_quoted, quoted
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.scrutiny.uses import frame_variables
from nrbias_cli.spec.fields import columns_in

_BEYOND_CHANCE = 1e-6
_FEWEST_ALIKE = 10
"""Fewer rows than this may well have one value by chance."""


def one_value_for_nonrespondents(survey: Survey, warnings: Warnings) -> None:
    """If every nonrespondent has one value while respondents vary, it is a filler for "unknown".

    A trait that is rare, or a handful of nonrespondents, can give that by chance, and gets no word.
    """
    data, silent = survey.data.without_missing_levels(), survey.eligible & ~survey.responded
    found: dict[str, Mask] = {}
    for name in frame_variables(survey.spec):
        values, known = data.stored(name), ~data.missing(name)
        filled = values[silent & known]
        if len(filled) < _FEWEST_ALIKE or (filled != filled[0]).any():
            continue
        given = values[survey.responded & known]
        if (given != given[:1]).any() and np.mean(given == filled[0]) ** len(
            filled
        ) < _BEYOND_CHANCE:
            found[name] = silent & known
    if found:
        name, *rest = found
        factor, rows = data.factor(name), found[name]
        others = f" So it is with {listed_quoted(rest)}." if rest else ""
        warnings.add(
            Message(
                f"{quoted(name)} is ",
                Value(factor.levels[factor.codes[np.argmax(rows)]], name),
                " for all ",
                Count(int(rows.sum()), "nonrespondent"),
                f" that have it, while it varies among respondents.{others} If that value only "
                "fills a gap, any bias found in it is false, and so are weights made from it. List "
                "what only respondents have under `outcomes`.",
            )
        )


def ticked_or_blank(survey: Survey, warnings: Warnings) -> None:
    """A column with one value and blanks is a box to tick. Without its blanks it is always 100%."""
    spec, data, whole, found = survey.spec, survey.data, survey.sample.data, list[str]()
    items = spec.items.variables if spec.items else []
    for name in columns_in([spec.test.variables, spec.outcomes, items, list(spec.benchmarks)]):
        if not data.columns[name].has_missing:
            continue
        blank, values = data.missing(name), whole.stored(name)[~whole.missing(name)]
        if (
            len(values) >= _FEWEST_ALIKE
            and (values == values[0]).all()
            and (blank & survey.responded & ~data.not_asked(name)).any()
        ):
            found.append(name)
    if found:
        written = found[0] if found[0].isidentifier() else f"`{found[0]}`"
        has = "has" if len(found) == 1 else "each have"
        warnings.add(
            f"{listed_quoted(found)} {has} one value or none, like a box that is ticked or blank. "
            "Blank rows are left out, so that value comes to 100%. If a blank means no, make a 1/0 "
            f"column under `derive`: not is_missing({written})."
        )
