"""A table as HTML, with the headers that a screen reader needs to name each cell."""

from __future__ import annotations

from nrbias_cli.report.document import RowStyle, TextTable
from nrbias_cli.report.html.text import caption_text, escaped, linked
from nrbias_cli.report.layout.captions import continued
from nrbias_cli.report.layout.tables import cell_text, in_parts, is_remark, row_styles, spanners

_NARROW_COLUMNS = 4
"""A table with more columns than this has to be scrolled on a phone."""
_ROOMY_EMS, _MOST_EMS = 54, 63
"""What a printed page holds in the usual type and in the smaller. To fit a wider table, a browser
would shrink every page or cut the table off."""


def table_html(table: TextTable) -> str:
    first, *others = in_parts(table, lambda part: _least_ems(part) <= _MOST_EMS)
    further = "".join(_part(part, escaped(continued(table.number))) for part in others)
    return _part(first, caption_text(table.number, table.caption)) + further


def _least_ems(table: TextTable) -> float:
    """A table's least width, roughly, with the widths and the padding that page.css gives."""
    rows = [row for row in table.rows if len(row) == len(table.headers)]
    ems = 3 + 6.0 * table.label_columns
    for at in range(table.label_columns, len(table.headers)):
        cells = map(cell_text, {row[at] for row in rows})
        letters = max([16 if is_remark(text) else len(text) for text in cells], default=0)
        ems += 1.1 + max(0.53 * letters, 0.6 * max(map(len, table.headers[at].split(" "))))
    return ems


def _part(table: TextTable, caption: str) -> str:
    kinds = _classes(
        scroll=True, many=len(table.headers) > _NARROW_COLUMNS, wide=_least_ems(table) > _ROOMY_EMS
    )
    return (
        f'<div{kinds} tabindex="0"><table>'
        + (f"<caption><span>{caption}</span></caption>" if caption else "")
        + f"{_head(table)}\n{_body(table)}</table></div>"
    )


def _head(table: TextTable) -> str:
    groups, above = "", ""
    for text, columns in spanners(table):
        groups += f'<colgroup span="{len(columns)}"></colgroup>'
        span = f'colspan="{len(columns)}"'
        named = f'<th scope="colgroup" {span}><span>{escaped(text)}</span></th>'
        above += named if text else f"<td {span}></td>"
    headers = "".join(
        f'<th scope="col"{_classes(text=at < table.label_columns)}>{escaped(header)}</th>'
        for at, header in enumerate(table.headers)
    )
    above = f'<tr class="spanners">{above}</tr>' if above else ""
    return f"{groups}<thead>{above}<tr>{headers}</tr></thead>"


def _classes(**applies: bool) -> str:
    names = " ".join(name for name in applies if applies[name])
    return f' class="{names}"' if names else ""


def _body(table: TextTable) -> str:
    """A table's rows. A heading and its members are a `tbody` of their own."""
    lines, styles = [], row_styles(table)
    for at, style in enumerate(styles):
        if at and (style == "heading" or (style == "plain" and styles[at - 1] != "plain")):
            lines.append("</tbody><tbody>")
        lines.append(_row(table, at, style))
    return f"<tbody>{''.join(lines)}</tbody>"


def _row(table: TextTable, at: int, style: RowStyle) -> str:
    row = table.rows[at]
    if style == "heading":
        span = f'scope="rowgroup" colspan="{len(table.headers)}"'
        return f'<tr class="heading"><th {span} class="text">{linked(row[0])}</th></tr>\n'
    cells = []
    for column, cell in enumerate(row):
        content, is_label = linked(cell), column < table.label_columns
        if (at, column) in table.strong_cells:
            content = f"<strong>{content}</strong>"
        if is_label and column == 0:
            cells.append(f'<th scope="row" class="text">{content}</th>')
        elif is_label:
            cells.append(f'<td class="text">{content}</td>')
        elif is_remark(cell_text(cell)):
            cells.append(f'<td class="remark">{content}</td>')
        else:
            cells.append(f"<td>{content}</td>")
    return f"<tr{_classes(member=style == 'member')}>{''.join(cells)}</tr>\n"
