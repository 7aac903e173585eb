"""What every format does alike with a document's text and tables.

Text is made safe for markup here and nowhere else. Tables get their rows and spanners made whole,
and are broken into parts if they are too wide.
"""

from __future__ import annotations

import html
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Cell, Paragraph, RowStyle, TextTable

AFTER_NUMBER = ". "
_CITATION = re.compile(r"(.*\()((?:Table|Figure) A?\d+)(\)\.)", re.DOTALL)
_SHORT_TABLE = 12
"""A table with no more rows than this is kept on one page."""
_LONGEST_FIGURE = 26
"""The longest cell of figures, enough for an interval. A longer one is a remark, which may wrap."""


@lru_cache(maxsize=4096)
def escaped(text: str) -> str:
    """The text made safe in HTML and XML, quoted or not. Control characters are spelled out."""
    return html.escape(printable(text))


def around_citation(paragraph: Paragraph) -> tuple[str, str, str]:
    """A paragraph's text before the number that it cites, the number if any, and the rest."""
    if paragraph.see and (match := _CITATION.fullmatch(paragraph.text)):
        return match[1], match[2], match[3]
    return paragraph.text, "", ""


def continued(number: str) -> str:
    """What stands above a further part of a table or figure."""
    return f"{number}, continued" if number else "Continued"


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.text


def is_remark(text: str) -> bool:
    return len(text) > _LONGEST_FIGURE


def is_short(table: TextTable) -> bool:
    return len(table.rows) <= _SHORT_TABLE


def row_styles(table: TextTable) -> list[RowStyle]:
    return list(table.row_styles) or ["plain"] * len(table.rows)


def spanners(table: TextTable) -> list[tuple[str, range]]:
    """Each spanner's text and columns. If there are any, they cover every column."""
    spans, start = [], 0
    for text, count in table.spanners:
        spans.append((text, range(start, start + count)))
        start += count
    spans.append(("", range(start, len(table.headers))))
    return [item for item in spans if item[1]] if any(text for text, _ in spans) else []


def _only(table: TextTable, kept: list[int]) -> TextTable:
    return replace(
        table,
        headers=[table.headers[at] for at in kept],
        rows=[[row[at] for at in kept if at < len(row)] for row in table.rows],
        spanners=[(text, len({*columns} & {*kept})) for text, columns in spanners(table)],
        strong_cells=frozenset((r, kept.index(c)) for r, c in table.strong_cells if c in kept),
        alignments=[side for at, side in enumerate(table.alignments) if at in kept],
    )


def in_parts(table: TextTable, fits: Callable[[TextTable], bool]) -> list[TextTable]:
    """A table that is too wide, in the fewest even parts that fit. Each repeats the labels."""
    every = list(range(len(table.headers)))
    labels, figures = every[: table.label_columns], every[table.label_columns :]
    parts = [table]
    for size in sorted({-(-len(figures) // n) for n in range(2, len(figures) + 1)}, reverse=True):
        if all(map(fits, parts)):
            break
        starts = range(0, len(figures), size)
        parts = [_only(table, labels + figures[start : start + size]) for start in starts]
    return parts
