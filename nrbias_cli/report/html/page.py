"""A document's blocks as HTML, in a page that needs no other file."""

from __future__ import annotations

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
    Section,
    TextTable,
)
from nrbias_cli.report.html.svg import draw, plot_rules
from nrbias_cli.report.html.tables import table_html
from nrbias_cli.report.html.text import anchor, caption_text, escaped, linked
from nrbias_cli.report.layout.captions import around_citation
from nrbias_cli.report.layout.tables import is_short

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


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escaped(text)}</{tag}>" for text in texts if text)


def _paragraph(paragraph: Paragraph) -> str:
    topic = f"<b>{escaped(paragraph.topic)}:</b> " if paragraph.topic else ""
    kind = ' class="note"' if paragraph.is_note else ""
    before, number, after = around_citation(paragraph)
    cited = linked(Link(number, f"#{anchor(number)}")) if number else ""
    return f"<p{kind}>{topic}{escaped(before)}{cited}{escaped(after)}</p>"


def _exhibit(block: TextTable | Figure | Gallery, content: str) -> str:
    """A table or figure with its caption and footnote. A table's `content` has the caption."""
    attributes = f' id="{anchor(block.number)}"' if block.number else ""
    if isinstance(block, TextTable):
        attributes += ' class="short"' if is_short(block) else ""
    elif block.caption:
        content = f"<figcaption>{caption_text(block.number, block.caption)}</figcaption>{content}"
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
            return _exhibit(block, table_html(block))
        case Figure():
            return _exhibit(block, draw(block.plot))
        case Gallery(figures):
            return _exhibit(block, f'<div class="gallery">{"".join(map(_block, figures))}</div>')
    assert_never(block)


def _chapters(sections: Sequence[Section]) -> list[Chapter]:
    chapters: list[Chapter] = []
    taken = set[str]()
    for part in sections:
        name = anchor(part.heading)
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
        return f"<li>{linked(Link(part.heading, f'#{name}'))}{inner}</li>"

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
