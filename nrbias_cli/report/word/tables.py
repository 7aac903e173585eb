"""A table in Word, with headers that repeat and with rows kept together where they belong.

A table is fitted between the margins without breaking a number. Lengths are in points.
Word lays text out only when it opens the file, in whichever font that machine has. So widths here
are those of the widest fonts in common use, Verdana and DejaVu Sans.
"""

from __future__ import annotations

import unicodedata
from functools import lru_cache
from typing import NamedTuple

from docx.parts.document import DocumentPart

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Cell, Link, Prose, RowStyle, Span, TextTable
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
from nrbias_cli.report.word.markup import STRONG, keep_with_next, paragraph, run
from nrbias_cli.report.word.styles import Styles

_AT_BOTTOM = '<w:vAlign w:val="bottom"/>'
_RULE_BELOW = '<w:tcBorders><w:bottom w:val="single" w:sz="6" w:color="1C2127"/></w:tcBorders>'
_NO_RULE_BELOW = '<w:tcBorders><w:bottom w:val="nil"/></w:tcBorders>'
_NO_RULE_ABOVE = _RULE_BELOW.replace("<w:bottom", '<w:top w:val="nil"/><w:bottom')
_TINT = '<w:shd w:val="clear" w:color="auto" w:fill="F3F5F7"/>'
_SMALL_SIZES = (10.0, 9.0, 8.0, 7.5)
"""The sizes of type for tables that do not fit in that of their styles."""
_MARGIN, _SPARE = 2.5, 1.0
"""Each of a cell's two margins, and what is allowed for rounding."""
_CELL_STYLES = ("TableText", "TableNumber", "TableHeader", "TableHeaderRight", "TableSpanner")
_LONGEST_WORD = 12.0
"""The longest unbroken word of a label, in ems. A path or a digest may be longer."""
_EASY_LABEL = 13.0
"""The width in ems that a label should have before it wraps, even at the cost of smaller type."""
_EMS = {
    **dict.fromkeys("'ijl", 0.32),
    **dict.fromkeys(" .,f", 0.37),
    **dict.fromkeys("()[]-:;/!rtIJ", 0.46),
    **dict.fromkeys("csz", 0.56),
    **dict.fromkeys("aekovxy", 0.62),
    **dict.fromkeys("0123456789$*_bdghnpqu", 0.64),
    **dict.fromkeys("+<>=#~w\N{MINUS SIGN}\N{PLUS-MINUS SIGN}", 0.86),
    **dict.fromkeys("%@mMW\N{EM DASH}", 1.08),
}
"""The widths of characters, in ems."""
_OTHER_EMS, _BOLD = 0.8, 1.15
"""The width of any other character, and how much wider bold type is."""


class TableRoom(NamedTuple):
    """What a file's page and styles allow a table."""

    width: float
    sizes: list[float]
    """The sizes of type: first that of the styles, then smaller for tables that need it."""
    padding: float
    """The part of a cell's width that its text cannot have."""
    member_indent: float


def table_room(width: float, styles: Styles) -> TableRoom:
    size = max(map(styles.size, (*_CELL_STYLES, "TableMember")))
    sizes = [size, *(smaller for smaller in _SMALL_SIZES if smaller < size)]
    padding = 2 * _MARGIN + _SPARE + max(map(styles.indent, _CELL_STYLES))
    return TableRoom(width, sizes, padding, styles.indent("TableMember"))


def table_markup(table: TextTable, part: DocumentPart, room: TableRoom) -> str:
    """A table's XML, without its caption and footnote."""
    parts = fit(table, room)
    grids = []
    for fitted in parts:
        has_note = bool(table.footnote) and fitted is parts[-1]
        size = "" if fitted.size == room.sizes[0] else _type_size(fitted.size)
        rows = _header_rows(fitted, size) + _body_rows(fitted, size, has_note, part)
        grids.append(markup.grid("ReportTable", fitted.widths, rows, table.caption, _MARGIN))
    return paragraph("CaptionContinued", run(continued(table.number))).join(grids)


def _type_size(size: float) -> str:
    half_points = f'w:val="{2 * size:.0f}"'
    return f"<w:sz {half_points}/><w:szCs {half_points}/>"


def _line(style: str, content: str, size: str, properties: str = "") -> str:
    """A cell's paragraph. Its mark takes the size too, or an empty cell would be taller."""
    mark = f"<w:rPr>{size}</w:rPr>" if size else ""
    return paragraph(style, content, properties + mark)


def _alignment(table: TextTable, column: int) -> str:
    return f'<w:jc w:val="{table.alignments[column]}"/>' if table.alignments else ""


def _header_rows(fitted: FittedTable, size: str) -> list[str]:
    table, widths = fitted.table, fitted.widths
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
            _line(_header_style(table, at), run(text, size), size, _alignment(table, at)),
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


def _body_rows(fitted: FittedTable, size: str, has_note: bool, part: DocumentPart) -> list[str]:
    """A table's rows. No page has only the first or last, and a footnote stays with the last."""
    table, widths = fitted.table, fitted.widths
    rows, last = [], len(table.rows) - 1
    for at, (row, style) in enumerate(zip(table.rows, row_styles(table), strict=True)):
        keep = has_note if at == last else is_short(table) or at in (0, last - 1)
        lines = []
        for column in range(1 if style == "heading" else len(widths)):
            text = row[column] if column < len(row) else ""
            if isinstance(text, Link):
                content = markup.runs([Span(text.text, address=text.address)], part, size)
            elif isinstance(text, Prose):
                content = markup.runs(text.spans, part, size)
            else:
                content = run(text, STRONG + size if (at, column) in table.strong_cells else size)
            properties = keep_with_next(keep or style == "heading") + _alignment(table, column)
            lines.append(_line(_cell_style(table, style, column), content, size, properties))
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
        _EMS.get(letter) or (1.0 if unicodedata.east_asian_width(letter) in "WF" else _OTHER_EMS)
        for letter in printable(text)
    )


def _longest_word(text: str) -> float:
    return min(max(map(_ems, text.split(" "))), _LONGEST_WORD)


def _needs(table: TextTable, room: TableRoom) -> list[_Need]:
    least = [_BOLD * _longest_word(header) for header in table.headers]
    whole = list(least)
    for line, (row, style) in enumerate(zip(table.rows, row_styles(table), strict=True)):
        for at, cell in enumerate(() if style == "heading" else row):
            text = cell_text(cell)
            indent = room.member_indent / room.sizes[-1] if style == "member" and at == 0 else 0
            weight = _BOLD if (line, at) in table.strong_cells or _has_wide_type(cell) else 1
            wraps = at < table.label_columns or is_remark(text)
            unbroken = _longest_word(text) if wraps else _ems(text)
            least[at] = max(least[at], indent + weight * unbroken)
            whole[at] = max(whole[at], indent + weight * _ems(text))
    for text, columns in spanners(table):
        lacking = max(_BOLD * _longest_word(text) - sum(least[at] for at in columns), 0)
        for at in columns:
            least[at] += lacking / len(columns)
    return [
        _Need(low, max(low, min(high, _EASY_LABEL)), max(low, high))
        for low, high in zip(least, whole, strict=True)
    ]


def _has_wide_type(cell: Cell) -> bool:
    return isinstance(cell, Prose) and any(span.is_strong or span.is_code for span in cell.spans)


def _grown(widths: list[float], wanted: list[float], total: float) -> list[float]:
    """The widths grown towards `wanted` as far as `total` allows, those that lack least first."""
    widths, spare = list(widths), total - sum(widths)
    order = sorted(range(len(widths)), key=lambda at: wanted[at] - widths[at])
    for served, at in enumerate(order):
        gain = max(min(wanted[at] - widths[at], spare / (len(order) - served)), 0)
        widths[at] += gain
        spare -= gain
    return widths


def _squeezed(widths: list[float], label_columns: int, total: float) -> list[float]:
    """Widths that sum to `total`. The labels give way, unless they would lose more than half."""
    labels, figures = widths[:label_columns], widths[label_columns:]
    if 2 * (left := total - sum(figures)) > sum(labels):
        return [width * left / sum(labels) for width in labels] + figures
    return [width * total / sum(widths) for width in widths]


def _widths(table: TextTable, needs: list[_Need], size: float, room: TableRoom) -> list[float]:
    def points(ems: float) -> float:
        return size * ems + room.padding

    widths = [points(need.least) for need in needs]
    if sum(widths) > room.width:
        return _squeezed(widths, table.label_columns, room.width)
    widths = _grown(widths, [points(need.whole) for need in needs], room.width)
    widths = _grown(widths, [points(_BOLD * _ems(text)) for text in table.headers], room.width)
    spare = room.width - sum(widths)
    if table.label_columns >= len(widths):
        return [*widths[:-1], widths[-1] + spare]
    return [width + spare / len(widths) for width in widths]


def fit(table: TextTable, room: TableRoom) -> list[FittedTable]:
    """The table in the largest type that suits it, and in parts if even the smallest is too big."""

    def for_text(part: TextTable) -> float:
        return room.width - room.padding * len(part.headers)

    def fits(part: TextTable) -> bool:
        return room.sizes[-1] * sum(need.least for need in _needs(part, room)) <= for_text(part)

    fitted = []
    for part in in_parts(table, fits):
        needs = _needs(part, room)
        largest = for_text(part) / max(sum(need.easy for need in needs), 1)
        size = next((size for size in room.sizes if size <= largest), room.sizes[-1])
        fitted.append(FittedTable(part, size, _widths(part, needs, size, room)))
    return fitted
