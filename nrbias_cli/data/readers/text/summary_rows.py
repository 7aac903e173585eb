"""Finds the rows of a text file or a sheet that sum others up, or that repeat the header.

A row is dropped, with a warning, only if its numbers sum up the cases. The signs of that are a word
such as Total at its start, each sum that chance cannot explain, and a blank where every case has a
value. Two sums and a third sign settle it, as do two signs if every one of its numbers fits.

Any other row with such a word or sum stays, with a warning. There is none for a name that merely
holds the word, if its numbers are like those of the cases.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nrbias_cli.common.arrays import Floats, Ints, Mask
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.messages import Message, Secret, Text, Value, listed_values
from nrbias_cli.common.words import folded, listed
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.numerals import decimal_evidence, parse_numbers
from nrbias_cli.data.readers.text.cells import CellTable, TextCells

LAST_ROWS = 6
"""A table's total stands among so many last rows, above its mean and its footnotes."""
_TOTAL = re.compile(
    r"(.+ )?((sub-?)?totals?|totaal|totale|total général|gesamt(summe|ergebnis)?|summe"
    r"|insgesamt|итого|合计|合計):?|(sum|suma):?|(sub-?)?total .+|all( \w+)?|overall"
)
_MAY_BE_A_NAME = re.compile(r"(?!(grand|sub|overall) total).+ .+|all|overall")
_AVERAGE = re.compile(
    r"(overall |grand )?(mean|average|avg|median|mittelwert|moyenne|promedio)[.:]?"
)
_NEAR_ROWS = 100
"""An ordinary row is nearly always found to be no sum by a look at so many above it."""
_FEWEST_SUMMED = 5
"""Among fewer rows, one may equal the sum of the others by chance."""
_ROUNDED = 1e-3


def without_summaries(
    table: CellTable,
    header: Sequence[str],
    edges: Sequence[Sequence[str]],
    every_column: Callable[[], Sequence[TextCells]],
    warnings: Warnings,
) -> CellTable:
    """The table without its rows of totals and its repeats of the header.

    `edges` are the first and the last rows. `every_column` is read only if there is a hint of such
    a row in them or in the table.
    """
    if len(table.positions) < 2 or not _may_have_some(table, edges):
        return table
    cells = every_column()
    repeats = np.all([_holds(c, name) for name, c in zip(header, cells, strict=True)], axis=0)
    repeats &= len(header) > 1
    dropped, doubtful = _summaries(header, cells, ~repeats)

    def describe(rows: Sequence[int] | Ints) -> Secret:
        numbers = (table.positions[np.array(rows)] + 1).tolist()
        noun = "row" if len(numbers) == 1 else "rows"
        return Secret(f"{noun} {listed(numbers)}", "some rows")

    def with_sign(row: int, sign: Text) -> Message:
        number = Secret(str(table.positions[row] + 1))
        return Message(f"{table.source}: row ", number, " ", sign)

    if repeats.any():
        where = describe(np.flatnonzero(repeats))
        warnings.add(Message(f"{table.source}: passed over the header's repeats in ", where, "."))
    if dropped:
        first, *others = sorted(dropped)
        more = Message(", together with ", describe(others)) if others else ""
        outcome = ", so it was passed over as a row of totals"
        warnings.add(Message(with_sign(first, dropped[first]), outcome, more, "."))
    for row, sign in list(doubtful.items())[:1]:
        outcome = ", but was kept as a case. If it is a total, remove it."
        warnings.add(Message(with_sign(row, sign), outcome))
    repeats[list(dropped)] = True
    return table.take(np.flatnonzero(~repeats)) if repeats.any() else table


def _may_have_some(table: CellTable, edges: Sequence[Sequence[str]]) -> bool:
    for row in edges:
        filled = [folded(cell) for cell in row if cell.strip()] or [""]
        if _TOTAL.fullmatch(filled[0]) or (
            _AVERAGE.fullmatch(filled[0]) and len(filled) < len(row)
        ):
            return True
    has_gap = not all(cell.strip() for cell in edges[-1])
    for name, column in table.columns.items():
        if isinstance(column, TextCells) and name in column.texts:
            return True
        if has_gap or isinstance(column, Column):
            values = _numbers(column)
            if _is_sum(values[-1], values[:-1]):
                return True
    return False


def _holds(column: TextCells, text: str) -> Mask:
    is_equal = [cell.strip() == text.strip() for cell in column.texts]
    return np.array([*is_equal, not text])[column.codes]


def _summaries(
    header: Sequence[str], cells: Sequence[TextCells], rows: Mask
) -> tuple[dict[int, Text], dict[int, Text]]:
    """The rows to drop and the rows in doubt, each with a sign of a summary that it has."""
    blank = np.array([column.missing for column in cells])
    words = _opening_words(cells, blank.argmin(axis=0))
    cases, last = rows.copy(), len(rows) - 1
    cases[list(words)] = False
    ends_a_table = bool(words) and max(words) > last - LAST_ROWS
    positions = np.arange(len(rows))
    notes = (positions > max(words, default=last)) & ((~blank).sum(axis=0) == 1)
    notes &= ends_a_table and len(cells) > 2
    cases &= ~notes
    if not words:
        words, cases[last] = {last: ""}, False
    always_filled = ~blank[:, cases].any(axis=1)
    numbers = dict(zip(header, map(_numbers, cells), strict=True))
    dropped, doubtful, start = dict[int, Text](), dict[int, Text](), 0
    uses = Counter(words.values())
    for row, word in words.items():
        is_average = bool(_AVERAGE.fullmatch(folded(word)))
        above, start = start, row
        summed = _summed(numbers, row, cases, above, is_average)
        # A word that many rows have is a category, unless its rows hold sums.
        if word and not summed and uses[word] > 1:
            continue
        # A total counts the cases whose own names end in Total.
        kept = rows & ~notes
        kept[[row, *dropped]] = False
        summed = summed or _summed(numbers, row, kept, above, is_average)
        groups = [cases, kept]
        if len(words) > 1:
            groups.append(cases & (above <= positions) & (positions < row))
        if word:
            sign = Message("begins with ", Value(word))
        else:
            sign = Message("holds the sum of ", listed_values(summed[:1]))
        signs = bool(word) + len(summed) + bool(blank[always_filled, row].any())
        if (signs >= 3 and len(summed) >= 2) or (
            signs >= 2 and any(_all_fit(numbers, row, group, folded(word)) for group in groups)
        ):
            dropped[row] = sign
        elif summed or (word and not _is_like_a_case(numbers, row, cases, folded(word))):
            doubtful[row] = sign
    if dropped and max(dropped) == max(words):
        dropped |= dict.fromkeys(np.flatnonzero(notes).tolist(), "is a note")
    return dropped, doubtful


def _opening_words(cells: Sequence[TextCells], first_filled: Ints) -> dict[int, str]:
    """The rows whose first filled cell names a summary, unless they are a quarter of all."""
    words = {}
    for index in np.unique(first_filled).tolist():
        codes, texts = cells[index].codes, [text.strip() for text in cells[index].texts]
        named = [
            code
            for code, text in enumerate(map(folded, texts))
            if _TOTAL.fullmatch(text) or _AVERAGE.fullmatch(text)
        ]
        for row in np.flatnonzero(np.isin(codes, named) & (first_filled == index)).tolist():
            words[row] = texts[codes[row]]
    return dict(sorted(words.items())) if len(words) <= max(len(first_filled) // 4, 1) else {}


def _summed(
    numbers: Mapping[str, Floats], row: int, cases: Mask, start: int, is_average: bool
) -> list[str]:
    """The columns in which a row sums up all the cases, or those since the row `start`."""

    near = slice(max(start, row - _NEAR_ROWS), row)

    def sums_up(values: Floats) -> bool:
        if not is_average and (np.abs(values[near][cases[near]]) >= abs(values[row])).any():
            return False
        every = values[cases & np.isfinite(values)]
        if is_average and len(every) >= _FEWEST_SUMMED and values[row] not in every:
            return bool(np.isclose(every.mean(), values[row], rtol=_ROUNDED, atol=0))
        above = values[start:row][cases[start:row]]
        return _is_sum(values[row], every) or _is_sum(values[row], above)

    return [name for name, values in numbers.items() if sums_up(values)]


def _all_fit(numbers: Mapping[str, Floats], row: int, group: Mask, word: str) -> bool:
    """Whether each of a row's numbers is a sum, the mean or the count of a group of cases.

    One at least must be what the row's `word` says: a mean of values that vary, or else a sum.
    """
    is_as_named = False
    for values in numbers.values():
        value, others = values[row], values[group & np.isfinite(values)]
        if not np.isfinite(value):
            continue
        if not len(others):
            return False
        centre = np.median(others) if "median" in word else others.mean()
        is_sum = np.isclose(others.sum(), value, rtol=_ROUNDED, atol=0)
        is_mean = np.isclose([centre, *(round(centre, d) for d in (1, 2))], value, _ROUNDED).any()
        is_weighted_sum = value > others.sum() > others.max()
        if not (is_sum or is_mean or is_weighted_sum or value == len(others)):
            return False
        if _AVERAGE.fullmatch(word):
            is_as_named |= bool(is_mean and np.ptp(others))
        else:
            is_as_named |= bool(is_sum and value)
    return is_as_named


def _is_like_a_case(numbers: Mapping[str, Floats], row: int, cases: Mask, word: str) -> bool:
    """Whether a row's `word` may be a name, and it has numbers, none far above the cases'."""
    filled = [np.abs(values) for values in numbers.values() if np.isfinite(values[row])]
    return bool(_MAY_BE_A_NAME.fullmatch(word) and filled) and all(
        sizes[row] <= 2 * np.nanmax(sizes[cases], initial=0) for sizes in filled
    )


def _is_sum(value: float, others: Floats) -> bool:
    """Whether a number is the sum of some others, and so larger than any of them."""
    near = others[-_NEAR_ROWS:]
    if (np.isfinite(near) & (np.abs(near) >= abs(value))).any():
        return False
    others = others[np.isfinite(others)]
    if np.count_nonzero(others) < _FEWEST_SUMMED or not abs(value) > np.abs(others).max():
        return False
    return bool(abs(others.sum() - value) <= _ROUNDED * abs(value))


def _numbers(column: Column | TextCells) -> Floats:
    """A column's numbers, read roughly, which is enough to find a sum."""
    if isinstance(column, Column):
        return column.values
    mark = decimal_evidence(column.typed()) or "."
    texts = [text.strip() or "none" for text in column.with_mark(mark)]
    return np.append(parse_numbers(texts, mark), np.nan)[column.codes]
