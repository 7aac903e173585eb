"""Finds the columns that could give the base weight: weights, and probabilities of selection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from nrbias_cli.common.arrays import Floats, divide
from nrbias_cli.common.words import figure
from nrbias_cli.starter.columns import FileColumns, in_words, says
from nrbias_cli.starter.conventions import named
from nrbias_cli.starter.identifiers import holds_households
from nrbias_cli.starter.lines import in_expression

_BASE = r"base|basic|design|samp|init|select|incl|inverse|^[db]_?(w|wt|wgt|weight)$"
_FINAL = r"fin(al|l|w)|fnl|adj|rak|calib|post_?-?strat|trim|non_?-?resp|(^|_)(nr|ps|cal)(_|w|$)"
_OF_A_SURVEY = rf"{_BASE}|{_FINAL}|surv|svy|pers|house|hh|analy|pop|expan|gross|cross.sect|longit"
_WEIGHT_NAME = (
    r"weight|wgh?t|wght|^wt(?![hpr])|wt\d*$|(^|_)wt(_|$)|wt_|gewicht|poids|^peso|^pond(er|_|$)"
    r"|^[bdfps]?w$|^w_?(samp|base|design|final|fin$|svy|surv|pop|hh|ind|pers|cal|nr$|adj)"
    r"|(sampl?e?|base|design|final|svy|survey)_?w$|_[lx]w$|^ipw$|^fexp?(_|$)|^fac(tor)?_?exp"
    r"|^(expansion|raising|grossing|inflation)_factor$|^hochrechn"
)
_WEIGHT_TITLE = (
    rf"^(?=.*(\bweights?\b|\bwg?t\b))(?=.*({_OF_A_SURVEY}|variable|respondent))|^weight$"
    r"|(weighting|expansion|raising|grossing)([ -]up)? factor|factor de expansi|pond[eé]ra[tcd]"
    r"|gewichtung|hochrechnung"
)
_NO_SURVEY_WEIGHT = (
    r"(\b|_)(kgs?|lbs?|oz|grams?|pounds?|ounces?|kilo\w*)(\b|_|\d)|kg\d?$|lbs$|body|birth|brth|^bwt$"
    r"|(over|under|un)_?weight|weighted|^bmx|height|\bbmi\b|(\b|_)(los[est]+|losing|gain\w*)(\b|_)"
    r"|for.age|self.report|percentile|z.?score|flag"
)
_HEIGHT = r"height|^he?i?g?ht(_|\d|$)|^ht(m|in)|bmi|^altura|^talla|^taille|^gr(oe|ö)(ss|ß)e"
_PROBABILITY_NAME = (
    r"^(probs?|probability|pik?|pi_[ik])_?\d?$|^p_?(sel|incl|samp)(ect|ection|usion|le|ling)?$"
    r"|(samp|sel|inc|design|psu|ssu|stage|overall)\w*prob(?!lem)|prob\w*(samp|sel|incl|stage)"
)
_PROBABILITY_TITLE = r"(selection|sampling|inclusion) prob|probability of.* (select|inclu|sampl)"
_ONE_STAGE = r"psu|ssu|stage|cond|within|\d$"
_OF_HOUSEHOLDS = r"hh|household|^h_?(w|sup|v005)|wth$|^(wgtp|whfnwgt|db0[89]0)$|fam"
_OF_PERSONS = r"pers|indiv|adult|(^|_)(ind|per|p)_?(w|$)"
_FEW_NEGATIVE = 0.05
"""Up to this share of a real weight's values may be negative, as in early years of the CPS."""
_ADULT_MEDIANS = ((55, 95), (125, 210))
"""The ranges of adults' median body weight, in kilograms and in pounds."""


class WeightKind(IntEnum):
    """What a candidate for the base weight seems to be, in order of preference."""

    BASE = 0
    PROBABILITY = 1
    UNSTATED = 2
    FINAL = 3


@dataclass(frozen=True, eq=False)
class Weight:
    columns: tuple[str, ...]
    """The weight, or the probabilities whose product it inverts."""
    kind: WeightKind
    values: Floats
    survey: str = ""
    """The survey that has a weight of this name."""
    note: str = ""
    of_other_units: bool = False
    """Whether it weights households in a file of persons, or the reverse, beside one that fits."""

    @property
    def text(self) -> str:
        """The column's name, or the expression that derives the weight."""
        if self.kind != WeightKind.PROBABILITY:
            return self.columns[0]
        product = " * ".join(map(in_expression, self.columns))
        return f"1 / ({product})" if self.columns[1:] else f"1 / {product}"


@dataclass(frozen=True)
class Weights:
    candidates: list[Weight]
    """The weights that could be the base weight, the likeliest first."""
    passed_over: dict[str, str]
    """Columns that are named like a weight, each with the reason why it is not taken."""
    columns: list[str]
    """All the columns of weights and probabilities, which are no survey variables."""


def find_weights(columns: FileColumns, has_design: bool) -> Weights:
    """The file's weights. One is expected if it `has_design`: strata, PSUs or replicates."""
    conventional = list(_conventional(columns))
    rest = columns.without(weight.text for weight in conventional)
    passed_over: dict[str, str] = {}
    others, probabilities, unreadable = list[Weight](), list[str](), list[str]()
    names = rest.called(_WEIGHT_NAME, _WEIGHT_TITLE)
    for name in names:
        words = f"{in_words(name)} {rest.title(name)}".strip()
        stated = says(_OF_A_SURVEY, words)
        if _measures_something_else(rest, name) or _is_a_code(rest, name):
            continue
        if not rest.is_numeric(name):
            passed_over[name] = "not all its values can be read as numbers"
            if stated:
                unreadable.append(name)
        elif not stated and is_often_negative(rest.known_values(name)):
            passed_over[name] = "many of its values are negative"
        elif not stated and _could_be_body_weight(rest, name, has_design and not conventional):
            passed_over[name] = f"its values, {_span(rest, name)}, could be body weights"
        else:
            doubt = f"Check that it is a survey weight: its values are {_span(rest, name)}."
            kind, note = _kind(name, rest.title(name)), "" if stated or has_design else doubt
            others.append(Weight((name,), kind, rest.data.numbers(name), note=note))
    for name in rest.without(names).called(_PROBABILITY_NAME, _PROBABILITY_TITLE):
        if not rest.is_numeric(name) or says("respon|propens", f"{name} {rest.title(name)}"):
            continue
        values = rest.known_values(name)
        if values.min() > 0 and values.max() <= 1:
            probabilities.append(name)
        else:
            passed_over[name] = f"its values, {_span(rest, name)}, are not all in (0, 1]"
    inverses = list(_inverses(rest, probabilities))
    weights = [*conventional, *others]
    weights = [replace(w, kind=WeightKind.BASE) if _inverts(w, inverses) else w for w in weights]
    taken = [*(weight.text for weight in weights), *probabilities, *unreadable]
    for name in filter(rest.is_numeric, rest.called("^p$")):
        if any(_inverts(weight, list(_inverses(rest, [name]))) for weight in weights):
            taken.append(name)
    # A survey's own final weight comes before a column that only has "weight" in its name.
    ranked = sorted(
        [*weights, *inverses],
        key=lambda w: min(w.kind, WeightKind.UNSTATED) if w.survey else w.kind,
    )
    return Weights(_with_units(columns, ranked), passed_over, taken)


def may_tell_weight(name: str) -> bool:
    """Whether the search for the weight looks at a column of this name."""
    return says(f"{_WEIGHT_NAME}|{_PROBABILITY_NAME}|{_HEIGHT}|^p$", in_words(name))


def is_often_negative(values: Floats) -> bool:
    return bool(np.mean(values < 0) > _FEW_NEGATIVE)


def _with_units(columns: FileColumns, weights: list[Weight]) -> list[Weight]:
    """The weights, with those of other units marked if the file has both kinds.

    Unless the file is plainly of households, a household's weight gives way to any other.
    A survey's own weight is a person's unless its name or label says otherwise.
    """

    def mentions(pattern: str, weight: Weight) -> bool:
        return says(pattern, in_words(weight.columns[0]))

    def labelled(pattern: str, weight: Weight) -> bool:
        return says(pattern, columns.title(weight.columns[0]))

    households = [
        w
        for w in weights
        if mentions(_OF_HOUSEHOLDS, w) or labelled(r"^(?!.*person).*hous(ehold|ing)", w)
    ]
    persons = [
        w
        for w in weights
        if w not in households
        and (w.survey or mentions(_OF_PERSONS, w) or labelled("person|individual", w))
    ]
    if len(households) in (0, len(weights)):
        return weights
    others = persons if holds_households(columns) else households
    return [replace(weight, of_other_units=weight in others) for weight in weights]


def _conventional(columns: FileColumns) -> Iterator[Weight]:
    for convention in columns.conventions:
        for kind, names in (
            (WeightKind.BASE, convention.base_weights),
            (WeightKind.FINAL, convention.weights),
        ):
            for name in named(names, columns.names):
                if columns.is_numeric(name) and not _is_a_code(columns, name):
                    values = columns.data.numbers(name)
                    yield Weight((name,), kind, values, convention.survey, convention.note)
                    columns = columns.without([name])


def _kind(name: str, title: str) -> WeightKind:
    for text in (in_words(name), title):
        if says(_FINAL, text):
            return WeightKind.FINAL
        if says(_BASE, text):
            return WeightKind.BASE
    return WeightKind.UNSTATED


def _span(columns: FileColumns, name: str) -> str:
    values = columns.known_values(name)
    return f"{figure(values.min())} to {figure(values.max())}"


def _measures_something_else(columns: FileColumns, name: str) -> bool:
    return any(says(_NO_SURVEY_WEIGHT, text) for text in (in_words(name), columns.title(name)))


def _is_a_code(columns: FileColumns, name: str) -> bool:
    """Whether a column holds labelled answers, words, a 1/0 flag, or nothing above zero."""
    column = columns.data.columns[name]
    if column.texts is not None:
        return sum(says("[a-z]", text) for text in column.texts) > len(column.texts) / 2
    keys = column.factor.keys
    return column.is_categorical or keys == ("0", "1") or columns.known_values(name).max() <= 0


def _could_be_body_weight(columns: FileColumns, name: str, expected: bool) -> bool:
    """Whether a column's values could be body weights.

    Beside a height, they need only be in a body's range. Otherwise they must be spread as adults'
    weights are, in a file in which no survey weight is `expected`.
    """
    values = columns.known_values(name)
    low, lower, median, upper = np.quantile(values, [0.05, 0.25, 0.5, 0.75])
    if low < 2 or median > 300 or columns.levels(name) < min(12, len(values) / 2):
        return False
    spread = (upper - lower) / median
    if columns.called(_HEIGHT, r"\bheight\b|body mass"):
        return bool(spread < (0.45 if expected else 0.8) and (median > 40 or not expected))
    adult = any(least <= median <= most for least, most in _ADULT_MEDIANS)
    return bool(adult and 0.1 < spread < 0.4 and not expected)


def _inverses(columns: FileColumns, probabilities: list[str]) -> Iterator[Weight]:
    """The inverse of each overall probability, or else of the product of those of the stages."""
    stages = tuple(name for name in probabilities if says(_ONE_STAGE, in_words(name)))
    overall: list[tuple[str, ...]] = [(name,) for name in probabilities if name not in stages]
    if stages and not overall:
        overall = [stages]
    for names in overall:
        product = np.prod([columns.data.numbers(name) for name in names], axis=0)
        values = np.where(np.isnan(product), np.nan, divide(np.array(1.0), product))
        note = "This is right only if each stage's probability is conditional on the stage before."
        yield Weight(names, WeightKind.PROBABILITY, values, note=note if names[1:] else "")


def _inverts(weight: Weight, inverses: list[Weight]) -> bool:
    """Whether a weight equals one of the inverse probabilities, up to rounding."""
    return any(np.allclose(weight.values, w.values, rtol=0.005, equal_nan=True) for w in inverses)
