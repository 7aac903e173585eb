"""A document's blocks as HTML, in a page that needs no other file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import assert_never

from nrbias_cli.report.document import (
    Block,
    Bullets,
    Cell,
    Document,
    Figure,
    Gallery,
    Items,
    Lead,
    Link,
    Paragraph,
    Prose,
    Quote,
    RowStyle,
    Section,
    Span,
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
from nrbias_cli.spec.report import Paper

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
<header><h1>{title}</h1>{subtitle}{authors}</header>
<main>
{sections}
</main>
</body>
</html>
"""

Chapter = list[tuple[str, Section]]
"""A section of level 1 and then its parts, each with its id."""


def _span(span: Span) -> str:
    content = "<br>".join(map(escaped, span.text.split("\n")))
    tags = {
        "code": span.is_code,
        "s": span.is_struck,
        "em": span.is_emphasized,
        "strong": span.is_strong,
    }
    for tag in filter(tags.get, tags):
        content = f"<{tag}>{content}</{tag}>"
    return f'<a href="{escaped(span.address)}">{content}</a>' if span.address else content


def _linked(text: Cell) -> str:
    if isinstance(text, Prose):
        return "".join(_span(span) for span in text.spans if span.text)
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


def _prose(prose: Prose) -> str:
    if prose.style == "rule":
        return "<hr>"
    tag = {"plain": "p", "heading": f"h{prose.level + 1}", "code": "pre"}[prose.style]
    return f"<{tag}>{_linked(prose)}</{tag}>"


def _list(items: Items) -> str:
    inner = "".join(f"<li>{''.join(map(_block, blocks))}</li>" for blocks in items.items)
    if items.start is None:
        return f"<ul>{inner}</ul>"
    return f"<ol>{inner}</ol>" if items.start == 1 else f'<ol start="{items.start}">{inner}</ol>'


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
        case Prose():
            return _prose(block)
        case Items():
            return _list(block)
        case Quote(blocks):
            return f"<blockquote>{''.join(map(_block, blocks))}</blockquote>"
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


def render_page(document: Document, paper: Paper | None = None) -> str:
    """The page. Without `paper`, the browser chooses what it is printed on."""
    size = f"@page {{ size: {paper.capitalize()}; }}" if paper else ""
    authors = _each("p", document.authors)
    chapters = _chapters(document.sections)
    sections = [_section(*first, parts) for first, *parts in chapters]
    if len(document.sections) > _SHORT_PAGE and len(chapters) > 1:
        sections.insert(1, _contents(chapters[1:]))
    return _PAGE.format(
        title=escaped(document.title),
        subtitle=_each("p", [document.subtitle]),
        authors=f'<div class="authors">{authors}</div>' if authors else "",
        style=f"{plot_rules()}\n{_STYLE_SHEET.read_text('utf-8')}{size}",
        sections="\n".join(sections),
    )


def write_page(document: Document, path: Path, paper: Paper | None = None) -> None:
    path.write_bytes(render_page(document, paper).encode())


def _table_html(table: TextTable) -> str:
    first, *others = in_parts(table, lambda part: _least_ems(part) <= _MOST_EMS)
    further = "".join(_part(part, escaped(continued(table.number))) for part in others)
    return _part(first, _caption_text(table.number, table.caption)) + further


def _least_ems(table: TextTable) -> float:
    """A table's least width, roughly, with the widths and the padding that page.css gives."""
    rows = [row for row in table.rows if len(row) == len(table.headers)]
    ems = 3 + 6.0 * table.label_columns
    for at in range(table.label_columns, len(table.headers)):
        cells = {cell_text(row[at]) for row in rows}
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
        f'<th scope="col"{_cell_classes(table, at)}>{escaped(header)}</th>'
        for at, header in enumerate(table.headers)
    )
    above = f'<tr class="spanners">{above}</tr>' if above else ""
    return f"{groups}<thead>{above}<tr>{headers}</tr></thead>"


def _classes(**applies: bool) -> str:
    names = " ".join(name for name in applies if applies[name])
    return f' class="{names}"' if names else ""


def _cell_classes(table: TextTable, column: int, text: str = "") -> str:
    is_label = column < table.label_columns
    side = {table.alignments[column]: True} if table.alignments else {}
    return _classes(text=is_label, remark=not is_label and is_remark(text), **side)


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
        content, kinds = _linked(cell), _cell_classes(table, column, cell_text(cell))
        if (at, column) in table.strong_cells:
            content = f"<strong>{content}</strong>"
        if column == 0 and table.label_columns:
            cells.append(f'<th scope="row"{kinds}>{content}</th>')
        else:
            cells.append(f"<td{kinds}>{content}</td>")
    return f"<tr{_classes(member=style == 'member')}>{''.join(cells)}</tr>\n"
