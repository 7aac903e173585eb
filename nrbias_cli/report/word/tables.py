"""A table in Word, with headers that repeat and with rows kept together where they belong.

A table is fitted between the margins without breaking a number. Lengths are in points.
Word lays text out only when it opens the file, so widths here are generous estimates for Calibri.
"""

from __future__ import annotations

import unicodedata
from functools import lru_cache
from typing import NamedTuple

from docx.parts.document import DocumentPart

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Link, RowStyle, TextTable
from nrbias_cli.report.layout.blocks import (
    cell_text,
    continued,
    in_parts,
    is_remark,
    is_short,
    row_styles,
    spanners,
)
from nrbias_cli.report.word import markup
from nrbias_cli.report.word.markup import STRONG, TEXT_WIDTH, keep_with_next, paragraph, run

_AT_BOTTOM = '<w:vAlign w:val="bottom"/>'
_RULE_BELOW = '<w:tcBorders><w:bottom w:val="single" w:sz="6" w:color="1C2127"/></w:tcBorders>'
_NO_RULE_BELOW = '<w:tcBorders><w:bottom w:val="nil"/></w:tcBorders>'
_NO_RULE_ABOVE = _RULE_BELOW.replace("<w:bottom", '<w:top w:val="nil"/><w:bottom')
_TINT = '<w:shd w:val="clear" w:color="auto" w:fill="F3F5F7"/>'
TYPE_SIZES = (9.0, 8.0, 7.5)
"""The sizes of type: first that of the table styles, then smaller for tables that need it."""
_PADDING, _INDENT = 8.0, 9.0
"""A cell's two margins and a point to spare, and a member's indent, as in the styles."""
_LONGEST_WORD = 11.0
"""The longest unbroken word of a label, in ems. A path or a digest may be longer."""
_EASY_LABEL = 13.0
"""The width in ems that a label should have before it wraps, even at the cost of smaller type."""
_EMS = {
    **dict.fromkeys(" .,:;'ijlI", 0.28),
    **dict.fromkeys("()[]-frtJ", 0.36),
    **dict.fromkeys("0123456789+<>=*_acegksvxyz", 0.51),
    **dict.fromkeys("bdhnopqu", 0.54),
    **dict.fromkeys("%mw", 0.82),
    **dict.fromkeys("MW@\N{EM DASH}", 0.91),
}
"""The widths of characters in bold, which are the greater."""


def table_markup(table: TextTable, part: DocumentPart) -> str:
    """A table's XML, without its caption and footnote."""
    parts = fit(table)
    grids = []
    for fitted in parts:
        has_note = bool(table.footnote) and fitted is parts[-1]
        rows = _header_rows(fitted) + _body_rows(fitted, has_note, part)
        grids.append(markup.grid("ReportTable", fitted.widths, rows, table.caption))
    return paragraph("CaptionContinued", run(continued(table.number))).join(grids)


def _type_size(fitted: FittedTable) -> str:
    half_points = f'w:val="{2 * fitted.size:.0f}"'
    return "" if fitted.size == TYPE_SIZES[0] else f"<w:sz {half_points}/><w:szCs {half_points}/>"


def _line(style: str, content: str, size: str, keep: bool = False) -> str:
    """A cell's paragraph. Its mark takes the size too, or an empty cell would be taller."""
    mark = f"<w:rPr>{size}</w:rPr>" if size else ""
    return paragraph(style, content, keep_with_next(keep) + mark)


def _header_rows(fitted: FittedTable) -> list[str]:
    table, widths, size = fitted.table, fitted.widths, _type_size(fitted)
    above = [
        markup.cell(
            _line("TableSpanner" if text else "TableHeader", run(text, size), size),
            sum(widths[at] for at in columns),
            len(columns),
            _NO_RULE_BELOW + _AT_BOTTOM,
        )
        for text, columns in spanners(table)
    ]
    headers = [
        markup.cell(
            _line(_header_style(table, at), run(text, size), size),
            widths[at],
            properties=(_NO_RULE_ABOVE if above else _RULE_BELOW) + _AT_BOTTOM,
        )
        for at, text in enumerate(table.headers)
    ]
    return [markup.row(cells, is_header=True) for cells in (above, headers) if cells]


def _header_style(table: TextTable, column: int) -> str:
    return "TableHeader" if column < table.label_columns else "TableHeaderRight"


def _cell_style(table: TextTable, style: RowStyle, column: int) -> str:
    if style == "heading":
        return "TableGroup"
    if column >= table.label_columns:
        return "TableNumber"
    return "TableMember" if style == "member" and column == 0 else "TableText"


def _body_rows(fitted: FittedTable, has_note: bool, part: DocumentPart) -> list[str]:
    """A table's rows. No page has only the first or last, and a footnote stays with the last."""
    table, widths, size = fitted.table, fitted.widths, _type_size(fitted)
    rows, last = [], len(table.rows) - 1
    for at, (row, style) in enumerate(zip(table.rows, row_styles(table), strict=True)):
        keep = has_note if at == last else is_short(table) or at in (0, last - 1)
        lines = []
        for column in range(1 if style == "heading" else len(widths)):
            text = row[column] if column < len(row) else ""
            if isinstance(text, Link):
                content = markup.hyperlink(text, part, size)
            else:
                content = run(text, STRONG + size if (at, column) in table.strong_cells else size)
            cell_style = _cell_style(table, style, column)
            lines.append(_line(cell_style, content, size, keep or style == "heading"))
        if style == "heading":
            rows.append(markup.row([markup.cell(lines[0], sum(widths), len(widths), _TINT)]))
        else:
            rows.append(markup.row(list(map(markup.cell, lines, widths))))
    return rows


class FittedTable(NamedTuple):
    table: TextTable
    size: float
    widths: list[float]


class _Need(NamedTuple):
    """A column's widths in ems: without broken words, without many wraps, and without any."""

    least: float
    easy: float
    whole: float


@lru_cache(maxsize=4096)
def _ems(text: str) -> float:
    return sum(
        _EMS.get(letter) or (1.0 if unicodedata.east_asian_width(letter) in "WF" else 0.68)
        for letter in printable(text)
    )


def _longest_word(text: str) -> float:
    return min(max(map(_ems, text.split(" "))), _LONGEST_WORD)


def _needs(table: TextTable) -> list[_Need]:
    least = [_longest_word(header) for header in table.headers]
    whole = list(least)
    for row, style in zip(table.rows, row_styles(table), strict=True):
        for at, text in enumerate(map(cell_text, () if style == "heading" else row)):
            indent = _INDENT / TYPE_SIZES[-1] if style == "member" and at == 0 else 0
            wraps = at < table.label_columns or is_remark(text)
            least[at] = max(least[at], indent + (_longest_word(text) if wraps else _ems(text)))
            whole[at] = max(whole[at], indent + _ems(text))
    for text, columns in spanners(table):
        lacking = max(_longest_word(text) - sum(least[at] for at in columns), 0)
        for at in columns:
            least[at] += lacking / len(columns)
    return [
        _Need(low, max(low, min(high, _EASY_LABEL)), max(low, high))
        for low, high in zip(least, whole, strict=True)
    ]


def _grown(widths: list[float], wanted: list[float]) -> list[float]:
    """The widths grown towards `wanted` as far as there is room, those that lack least first."""
    widths, room = list(widths), TEXT_WIDTH - sum(widths)
    order = sorted(range(len(widths)), key=lambda at: wanted[at] - widths[at])
    for served, at in enumerate(order):
        gain = max(min(wanted[at] - widths[at], room / (len(order) - served)), 0)
        widths[at] += gain
        room -= gain
    return widths


def _widths(table: TextTable, needs: list[_Need], size: float) -> list[float]:
    def points(ems: float) -> float:
        return size * ems + _PADDING

    widths = [points(need.least) for need in needs]
    widths = _grown(widths, [points(need.whole) for need in needs])
    widths = _grown(widths, [points(_ems(header)) for header in table.headers])
    spare = TEXT_WIDTH - sum(widths)
    if spare < 0:
        return [width * TEXT_WIDTH / sum(widths) for width in widths]
    if table.label_columns >= len(widths):
        return [*widths[:-1], widths[-1] + spare]
    return [width + spare / len(widths) for width in widths]


def _room(table: TextTable) -> float:
    return TEXT_WIDTH - _PADDING * len(table.headers)


def _fits(table: TextTable) -> bool:
    return TYPE_SIZES[-1] * sum(need.least for need in _needs(table)) <= _room(table)


def fit(table: TextTable) -> list[FittedTable]:
    """The table in the largest type that suits it, and in parts if even the smallest is too big."""
    fitted = []
    for part in in_parts(table, _fits):
        needs = _needs(part)
        largest = _room(part) / max(sum(need.easy for need in needs), 1)
        size = next((size for size in TYPE_SIZES if size <= largest), TYPE_SIZES[-1])
        fitted.append(FittedTable(part, size, _widths(part, needs, size)))
    return fitted
