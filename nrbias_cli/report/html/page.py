"""A document's blocks as HTML, in a page that needs no other file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import assert_never

from nrbias_cli.report.document import (
    Block,
    Bullets,
    Document,
    Figure,
    Gallery,
    Lead,
    Link,
    Paragraph,
    RowStyle,
    Section,
    TextTable,
)
from nrbias_cli.report.html.svg import draw, plot_rules
from nrbias_cli.report.layout.blocks import (
    AFTER_NUMBER,
    around_citation,
    cell_text,
    continued,
    escaped,
    in_parts,
    is_remark,
    is_short,
    row_styles,
    spanners,
)

_NARROW_COLUMNS = 4
"""A table with more columns than this has to be scrolled on a phone."""
_ROOMY_EMS, _MOST_EMS = 54, 63
"""What a printed page holds in the usual type and in the smaller. To fit a wider table, a browser
would shrink every page or cut the table off."""
_STYLE_SHEET = Path(__file__).with_name("templates") / "page.css"
_SHORT_PAGE = 4
"""A page with more sections than this lists them after the first."""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{title}</h1>{subtitle}</header>
<main>
{sections}
</main>
</body>
</html>
"""

Chapter = list[tuple[str, Section]]
"""A section of level 1 and then its parts, each with its id."""


def _linked(text: str | Link) -> str:
    if isinstance(text, Link):
        return f'<a href="{escaped(text.address)}">{escaped(text.text)}</a>'
    return escaped(text)


def _anchor(text: str) -> str:
    """An id for a heading or for the number of a table or figure."""
    return re.sub(r"\W+", "-", text.lower())


def _caption_text(number: str, caption: str) -> str:
    return escaped(f"{number}{AFTER_NUMBER}{caption}" if number else caption)


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escaped(text)}</{tag}>" for text in texts if text)


def _paragraph(paragraph: Paragraph) -> str:
    topic = f"<b>{escaped(paragraph.topic)}:</b> " if paragraph.topic else ""
    kind = ' class="note"' if paragraph.is_note else ""
    before, number, after = around_citation(paragraph)
    cited = _linked(Link(number, f"#{_anchor(number)}")) if number else ""
    return f"<p{kind}>{topic}{escaped(before)}{cited}{escaped(after)}</p>"


def _exhibit(block: TextTable | Figure | Gallery, content: str) -> str:
    """A table or figure with its caption and footnote. A table's `content` has the caption."""
    attributes = f' id="{_anchor(block.number)}"' if block.number else ""
    if isinstance(block, TextTable):
        attributes += ' class="short"' if is_short(block) else ""
    elif block.caption:
        content = f"<figcaption>{_caption_text(block.number, block.caption)}</figcaption>{content}"
    note = _paragraph(Paragraph(block.footnote, is_note=True)) if block.footnote else ""
    return f"<figure{attributes}>{content}{note}</figure>"


def _block(block: Block) -> str:
    match block:
        case Paragraph():
            return _paragraph(block)
        case Lead(sentences):
            return f'<div class="lead">{_each("p", sentences)}</div>'
        case Bullets(items):
            return f"<ul>{_each('li', items)}</ul>"
        case TextTable():
            return _exhibit(block, _table_html(block))
        case Figure():
            return _exhibit(block, draw(block.plot))
        case Gallery(figures):
            return _exhibit(block, f'<div class="gallery">{"".join(map(_block, figures))}</div>')
    assert_never(block)


def _chapters(sections: Sequence[Section]) -> list[Chapter]:
    chapters: list[Chapter] = []
    taken = set[str]()
    for part in sections:
        name = _anchor(part.heading)
        while name in taken:
            name += "-"
        taken.add(name)
        if part.level == 1 or not chapters:
            chapters.append([])
        chapters[-1].append((name, part))
    return chapters


def _section(name: str, part: Section, parts: Chapter) -> str:
    kind = ' class="appendix"' if part.is_appendix else ""
    lines = [
        f'<section id="{name}"{kind}>',
        _each(f"h{part.level + 1}", [part.heading]),
        *map(_block, part.blocks),
        *(_section(*inner, []) for inner in parts),
        "</section>",
    ]
    return "\n".join(lines)


def _contents(chapters: Sequence[Chapter]) -> str:
    def item(name: str, part: Section, parts: Chapter) -> str:
        inner = f"<ol>{''.join(item(*subpart, []) for subpart in parts)}</ol>" if parts else ""
        return f"<li>{_linked(Link(part.heading, f'#{name}'))}{inner}</li>"

    items = "".join(item(*first, parts) for first, *parts in chapters)
    return f'<nav aria-labelledby="_contents"><p id="_contents">Contents</p><ol>{items}</ol></nav>'


def render_page(document: Document) -> str:
    chapters = _chapters(document.sections)
    sections = [_section(*first, parts) for first, *parts in chapters]
    if len(document.sections) > _SHORT_PAGE and len(chapters) > 1:
        sections.insert(1, _contents(chapters[1:]))
    return _PAGE.format(
        title=escaped(document.title),
        subtitle=_each("p", [document.subtitle]),
        style=f"{plot_rules()}\n{_STYLE_SHEET.read_text('utf-8')}",
        sections="\n".join(sections),
    )


def write_page(document: Document, path: Path) -> None:
    path.write_bytes(render_page(document).encode())


def _table_html(table: TextTable) -> str:
    first, *others = in_parts(table, lambda part: _least_ems(part) <= _MOST_EMS)
    further = "".join(_part(part, escaped(continued(table.number))) for part in others)
    return _part(first, _caption_text(table.number, table.caption)) + further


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
        return f'<tr class="heading"><th {span} class="text">{_linked(row[0])}</th></tr>\n'
    cells = []
    for column, cell in enumerate(row):
        content, is_label = _linked(cell), column < table.label_columns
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
