"""The order and the words in which a report shows each category's levels."""

from __future__ import annotations

import re
from collections.abc import Sequence

from nrbias_cli.common import limits
from nrbias_cli.common.errors import Warnings, at
from nrbias_cli.common.labels import Labels
from nrbias_cli.common.messages import Message
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.column import Factor
from nrbias_cli.data.gaps.level import MISSING_LEVEL
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.spec.fields import Name, Reference, walk

_NUMBER = re.compile(r"((?:^-)?\d+(?:,\d{3})*(?:\.\d+)?)")
_BELOW = re.compile(r"^(<=?|≤|under|below|less than|up to) *(?=\d)")
"""What opens the name of a lowest class, which belongs before those that open with its number."""
_YES_NO = {"0": "No", "1": "Yes"}
_OUTSIDE_TABLES = ("design", "response", "output", "derive", "where", "categorical")
"""The keys whose columns no table shows as categories, unless another key names them too."""


def labels_with_levels(survey: Survey, warnings: Warnings) -> Labels:
    data, levels = survey.data, {}
    for key, reference in walk(survey.spec, Reference):
        for name in reference.columns if key[0] not in _OUTSIDE_TABLES else ():
            is_category = data.kinds.get(name, data.columns[name].is_categorical)
            is_shown = is_category or reference.as_category or key[0] == "order"
            if is_shown and name not in levels and len(data.factor(name).levels) <= limits.LEVELS:
                levels[str(name)] = _in_order(survey, name, warnings)
    return survey.labels._replace(levels=levels)


def _in_order(survey: Survey, name: str, warnings: Warnings) -> dict[str, str]:
    """The spec's `order`, and then the file's own. Where that is the alphabet, 2 precedes 10."""
    factor = survey.data.factor(name)
    places = list(range(len(factor.levels)))
    if survey.data.columns[name].texts is not None and _is_alphabetical(factor):
        places.sort(key=lambda place: _natural(factor.keys[place]))
    first = []
    for level in survey.spec.order.get(Name(name), ()):
        with at(("order", name)):
            place = factor.find(level)
        if place is not None:
            first.append(place)
        elif not survey.sample.data.factor(name).matches(level):
            message = Message(f"there is no level {quoted(level)}. ", factor.nearest(level))
            warnings.add(message, ("order", name))
    words = _YES_NO if set(factor.shown) - {MISSING_LEVEL} == _YES_NO.keys() else {}
    shown = [factor.shown[place] for place in dict.fromkeys([*first, *places])]
    return {level: words.get(level, level) for level in shown}


def _is_alphabetical(factor: Factor) -> bool:
    keys = [key for key in factor.keys if key != MISSING_LEVEL]
    return keys == sorted(keys) and factor.date_format is None


def _natural(text: str) -> tuple[bool, Sequence[str | float]]:
    """Sorts by words, whatever their case, and by the values of the numbers between them."""
    parts = enumerate(_NUMBER.split(_BELOW.sub("", text.casefold())))
    return text == MISSING_LEVEL, [float(p.replace(",", "")) if at % 2 else p for at, p in parts]
