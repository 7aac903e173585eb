"""A table in Word, with headers that repeat and with rows kept together where they belong."""

from __future__ import annotations

from docx.parts.document import DocumentPart

from nrbias_cli.report.document import Link, RowStyle, TextTable
from nrbias_cli.report.layout.captions import continued
from nrbias_cli.report.layout.tables import is_short, row_styles, spanners
from nrbias_cli.report.word import markup
from nrbias_cli.report.word.columns import TYPE_SIZES, FittedTable, fit
from nrbias_cli.report.word.markup import STRONG, keep_with_next, paragraph, run

_AT_BOTTOM = '<w:vAlign w:val="bottom"/>'
_RULE_BELOW = '<w:tcBorders><w:bottom w:val="single" w:sz="6" w:color="1C2127"/></w:tcBorders>'
_NO_RULE_BELOW = '<w:tcBorders><w:bottom w:val="nil"/></w:tcBorders>'
_NO_RULE_ABOVE = _RULE_BELOW.replace("<w:bottom", '<w:top w:val="nil"/><w:bottom')
_TINT = '<w:shd w:val="clear" w:color="auto" w:fill="F3F5F7"/>'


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
