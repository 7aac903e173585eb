"""Decides what a column of text holds: numbers, true and false, or categories."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.errors import Problem, Warnings
from nrbias_cli.common.messages import Count, Message, Secret, Value, joined, listed_values
from nrbias_cli.common.words import code_text, composed, folded, quoted
from nrbias_cli.data.columns.column import Column, text_column
from nrbias_cli.data.columns.no_answer import NO_ANSWER
from nrbias_cli.data.columns.numerals import parse_numbers
from nrbias_cli.data.readers.arrow.arrays import BOOLEAN_SPELLINGS
from nrbias_cli.data.readers.base import Request

BLANK_AMONG_TEXT = frozenset({"NA", "None", "NaN", "nan", "NULL", "<NA>", "#N/A", "#NULL!", "."})
BLANK_AMONG_NUMBERS = frozenset(
    {
        *map(folded, BLANK_AMONG_TEXT),
        "n/a",
        *(f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz"),
    }
)
_SOFTWARE_BLANKS = frozenset({"NA", "NaN", "nan", "NULL", "<NA>", "."})
"""What R, pandas, SQL and SAS write for a missing value. Reading them so needs no warning."""
_SHORT_CODE = 3
"""Beside codes of up to this many letters, NA may be a code too, as Namibia's is."""
_LEADING_ZEROS = re.compile(r"0[0-9]+")
_AMOUNT = re.compile(r"[-(]?[$€£¥]\s?[-0-9., ]+\)?|[-0-9., ]+\s?[%$€£]")
_FEW_CODES = 25
"""Up to this many distinct whole numbers may be codes. More are measurements."""
_RARE = 0.02
"""Words in at most this share of the rows are more likely slips than categories."""


def interpret(
    name: str,
    codes: Ints,
    texts: Sequence[str],
    request: Request,
    source: str,
    warnings: Warnings,
    decimal: str | None = ".",
    positions: Ints | None = None,
) -> Column:
    """The column whose row k is texts[codes[k]], or empty where the code is -1.

    `positions` are the rows' places in the file, for messages.
    """
    places = np.arange(len(codes)) if positions is None else positions
    as_written, texts, missing_codes = texts, [text.strip() for text in texts], None
    if declared := {folded(code) for code in request.missing}:
        found = [text if text.casefold() in declared else "" for text in texts]
        texts = ["" if code else text for code, text in zip(found, texts, strict=True)]
        missing_codes = text_column(name, codes, found) if any(found) else None
    column = _interpreted(name, codes, texts, request, source, warnings, decimal, places)
    column = replace(column, missing_codes=missing_codes)
    if not request.is_id:
        return column
    pairs = zip(column.factor.codes.tolist(), codes.tolist(), strict=True)
    written = {column.factor.keys[level]: as_written[code] for level, code in pairs if level >= 0}
    return replace(column, written={key: text for key, text in written.items() if text != key})


def _interpreted(
    name: str,
    codes: Ints,
    texts: list[str],
    request: Request,
    source: str,
    warnings: Warnings,
    decimal: str | None,
    places: Ints,
) -> Column:
    codes = codes.astype(np.intp)
    counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
    where = f"{quoted(name)} in {source}"
    if request.verbatim:
        return text_column(name, codes, texts)

    filled = np.flatnonzero((counts > 0) & np.array([bool(text) for text in texts], bool))
    named = {folded(text) for text in request.named}
    blanks = {i for i in filled.tolist() if texts[i].casefold() in BLANK_AMONG_NUMBERS}
    if request.as_category:
        blanks = {i for i in blanks if texts[i].casefold() not in named}
    filled = np.array([i for i in filled.tolist() if i not in blanks], int)
    numbers = np.full(len(texts) + 1, np.nan)
    numbers[filled] = parse_numbers([texts[i] for i in filled.tolist()], decimal)
    words = filled[np.isnan(numbers[filled])]

    spellings: dict[str, str] | None = None
    if not len(words):
        spellings = (
            _spellings(name, texts, numbers, filled, where, warnings) if request.as_category else {}
        )
    elif len(words) == len(filled) and {texts[i].lower() for i in words[:50]} <= {"true", "false"}:
        numbers[filled] = [texts[i].lower() == "true" for i in filled]
        spellings = BOOLEAN_SPELLINGS
    if spellings is not None:
        if doubtful := [i for i in blanks if texts[i] not in _SOFTWARE_BLANKS]:
            blank = listed_values(sorted({texts[i] for i in doubtful}), name)
            rows = Count(int(counts[doubtful].sum()), "row")
            warnings.add(
                Message(f"{where}: ", blank, " among numbers was read as missing (", rows, ").")
            )
        return Column(name, numbers[codes], spellings=spellings)

    has_short_codes = any(len(texts[i]) <= _SHORT_CODE and texts[i].isupper() for i in words[:200])
    for index, text in enumerate(texts):
        if not (counts[index] and text in BLANK_AMONG_TEXT):
            continue
        if text in _SOFTWARE_BLANKS and folded(text) not in named and not has_short_codes:
            texts[index] = ""
        else:
            texts[index] = _blank_word(text, int(counts[index]), name, named, where, warnings)
    column = text_column(name, codes, texts)
    amounts = [i for i in words[:200].tolist() if _AMOUNT.fullmatch(texts[i])]
    if len(amounts) > _FEW_CODES and len(words) == len(filled):
        row = Secret(str(places[np.argmax(codes == amounts[0])] + 1))
        message = Message(
            f"{quoted(name)} has numbers with a unit, such as ",
            Value(texts[amounts[0]], name),
            " in row ",
            row,
            f" of {source}.",
        )
        return replace(
            column, doubt=Problem(message, f"Remove the unit, or name {name} under `categorical`.")
        )
    if 0 < len(words) < len(filled) and decimal:
        doubt = _stray_word(name, codes, texts, counts, numbers, words, source, places)
        # Letters beside numbers, as in the grades K, 1, 2, are plainly codes.
        odd = [
            texts[i] for i in words[:200] if not texts[i].isalpha() or NO_ANSWER.search(texts[i])
        ]
        if doubt is None and any(odd) and not request.as_category:
            strays = listed_values(filter(None, odd), name)
            warnings.add(
                Message(f"{where} mixes numbers with ", strays, ", so it was read as categories.")
            )
        column = replace(column, doubt=doubt)
    return column


def _spellings(
    name: str, texts: Sequence[str], numbers: Floats, filled: Ints, where: str, warnings: Warnings
) -> dict[str, str] | None:
    """How numeric codes are written, or None if as numbers they would run together."""
    if np.abs(numbers[filled]).max(initial=0) >= 2**53:
        return None
    spelled: dict[float, str] = {}
    for index, number in zip(filled.tolist(), numbers[filled].tolist(), strict=True):
        text = texts[index]
        # 1 and 1.0 are one code. 01 and 1, or 1.1 and 1.10, may well be two.
        if number.is_integer() and not _LEADING_ZEROS.fullmatch(text):
            text = code_text(number)
        if spelled.setdefault(number, text) != text:
            both = listed_values([spelled[number], text], name)
            warnings.add(
                Message(f"{where} has both ", both, ", which were kept apart as categories.")
            )
            return None
    return {code_text(n): text for n, text in spelled.items() if _LEADING_ZEROS.fullmatch(text)}


def _blank_word(
    text: str, count: int, name: str, named: set[str], where: str, warnings: Warnings
) -> str:
    """What a word such as None becomes among categories: itself, or the empty text for missing."""
    word = Message(f"{where}: ", Value(text, name), " (", Count(count, "row"), ")")
    if folded(text) in named:
        warnings.add(Message(word, " was read as a category, because the spec names it."))
        return text
    setting = Message(f"data.not_missing: {{{name}: [", Secret(text), "]}")
    warnings.add(Message(word, " was read as missing. If it is a category, set ", setting, "."))
    return ""


def _stray_word(
    name: str,
    codes: Ints,
    texts: Sequence[str],
    counts: Ints,
    numbers: Floats,
    words: Ints,
    source: str,
    places: Ints,
) -> Problem | None:
    """The doubt about numbers with a word among them. None for a few codes such as K, 1, 2."""
    words = np.array([index for index in words.tolist() if texts[index]], int)
    numeric = np.flatnonzero(~np.isnan(numbers))
    share = counts[words].sum() / (counts[words].sum() + counts[numeric].sum())
    measured = len(numeric) > _FEW_CODES or (numbers[numeric] % 1).any()
    if not len(words) or not (share <= _RARE or counts[words].sum() == 1 or measured):
        return None
    rows = np.flatnonzero(np.isin(codes, words))
    row, word = Secret(str(places[rows[0]] + 1)), Value(texts[codes[rows[0]]], name)
    first = Message("row ", row, f" of {source} has ", word)
    others = (
        Message(", and no number in ", Count(len(rows) - 1, "more row")) if len(rows) > 1 else ""
    )
    return Problem(
        Message(f"{quoted(name)} holds numbers, but ", first, others, "."),
        f"Correct it, list it under data.missing, or name {name} under `categorical`.",
    )


def merge_spellings(column: Column, exact: bool, source: str, warnings: Warnings) -> Column:
    """Categories that differ only in case or outer spaces become their commonest spelling."""
    if column.texts is None:
        return column
    forms = [composed(text).strip() if exact else folded(text) for text in column.texts]
    if len(set(forms)) == len(forms) and all(text == text.strip() for text in column.texts):
        return column
    counts = np.bincount(column.values + 1, minlength=len(forms) + 1)[1:]
    chosen: dict[str, str] = {}
    merged = []
    for index in np.argsort(-counts, kind="stable").tolist():
        text = column.texts[index]
        differs = composed(text) != composed(chosen.get(forms[index], text))
        if differs and forms[index] and counts[index]:
            kept = Value(chosen[forms[index]], column.name)
            merged.append(Message(Value(text, column.name), " with ", kept))
        chosen.setdefault(forms[index], text.strip())
    if merged:
        shown = joined("; ", [*merged[:3], "and others"] if len(merged) > 3 else merged)
        warnings.add(Message(f"{quoted(column.name)} in {source}: merged ", shown, "."))
    ordered = list(column.texts) != sorted(column.texts)
    tidy = text_column(column.name, column.values, [chosen[form] for form in forms], ordered)
    written = {chosen[f]: t for f, t in zip(forms, column.texts, strict=True)} if exact else {}
    return replace(
        column, values=tidy.values, texts=tidy.texts, written=written | {**column.written}
    )
