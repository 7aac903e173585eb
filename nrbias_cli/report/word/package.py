"""`report.docx`: the body and the properties, as the same bytes every time."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import assert_never

from docx.document import Document as WordFile
from docx.oxml.shape import CT_Inline
from docx.shared import Pt

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import (
    Block,
    Bullets,
    Document,
    Figure,
    Gallery,
    Items,
    Lead,
    Paragraph,
    Prose,
    Quote,
    TextTable,
)
from nrbias_cli.report.layout.blocks import AFTER_NUMBER, around_citation, continued
from nrbias_cli.report.word import markup
from nrbias_cli.report.word.isolation import isolated_matplotlib
from nrbias_cli.report.word.markup import STRONG, field, keep_with_next, paragraph, run
from nrbias_cli.report.word.numbering import list_item
from nrbias_cli.report.word.prose import ProseWriter
from nrbias_cli.report.word.tables import table_markup
from nrbias_cli.report.word.template import EmptyFile
from nrbias_cli.spec.report import Paper

_GALLERY_COLUMNS, _GALLERY_GAP = 2, 8
_LANGUAGE = "en-GB"
_LONGEST_PROPERTY = 255


def _describe(file: WordFile, document: Document) -> None:
    """Set the file's properties. It has no date but the one in its text."""
    properties = file.core_properties
    properties._element[:] = []
    properties.title = printable(document.title)[:_LONGEST_PROPERTY]
    properties.subject = printable(document.subtitle)[:_LONGEST_PROPERTY]
    if document.authors:
        properties.author = printable("; ".join(document.authors))[:_LONGEST_PROPERTY]
    properties.language = _LANGUAGE


def _without_times(archive: io.BytesIO) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(content, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def render_word(document: Document, paper: Paper = "a4", template: bytes | None = None) -> bytes:
    empty = EmptyFile(template, paper)
    file = empty.filled(Body(empty).of(document))
    _describe(file, document)
    archive = io.BytesIO()
    file.save(archive)
    return _without_times(archive)


def write_word(document: Document, path: Path, paper: Paper, template: bytes | None) -> None:
    path.write_bytes(render_word(document, paper, template))


def _bookmark(number: str) -> str:
    """An exhibit's bookmark. Word hides one whose name starts with an underscore."""
    return "_Ref_" + number.replace(" ", "_")


def _paragraph(block: Paragraph) -> str:
    topic = run(f"{block.topic}: ", STRONG) if block.topic else ""
    before, number, after = around_citation(block)
    cited = field(rf"REF {_bookmark(number)} \h", number) if number else ""
    style = "Note" if block.is_note else "BodyText"
    return paragraph(style, topic + run(before) + cited + run(after))


def _notes(texts: Sequence[str]) -> str:
    return "".join(
        paragraph("Note", run(text), keep_with_next(at < len(texts) - 1))
        for at, text in enumerate(texts)
    )


def _after_grid(footnote: str) -> str:
    """The paragraph after a table, since Word puts no space there and joins two that touch."""
    return _notes([footnote]) if footnote else paragraph("TableEnd", "")


class Body:
    """Writes the XML, and adds the pictures, links and lists that it names to the file."""

    def __init__(self, empty: EmptyFile) -> None:
        self._empty, self._part, self._ids = empty, empty.file.part, empty.ids
        self._prose = ProseWriter(self._part, empty.numbering, self._block)

    def of(self, document: Document) -> str:
        parts = [paragraph("Title", run(document.title))]
        if document.subtitle:
            parts.append(paragraph("Subtitle", run(document.subtitle)))
        parts += [paragraph("Author", run(author)) for author in document.authors]
        appendix = next((part for part in document.sections if part.is_appendix), None)
        for section in document.sections:
            new_page = "<w:pageBreakBefore/>" if section is appendix else ""
            parts.append(paragraph(f"Heading{section.level}", run(section.heading), new_page))
            parts += map(self._block, section.blocks)
        return "".join(parts)

    def _block(self, block: Block) -> str:
        match block:
            case Paragraph():
                return _paragraph(block)
            case Lead(texts):
                return "".join(paragraph("Lead", run(text)) for text in texts if text)
            case Bullets(items):
                bullet = list_item(self._empty.numbering.bullets)
                return "".join(paragraph("ListBullet", run(item), bullet) for item in items)
            case Prose() | Items() | Quote():
                return self._prose.write(block)
            case TextTable():
                grid = table_markup(block, self._part, self._empty.tables)
                return self._caption(block) + grid + _after_grid(block.footnote)
            case Figure():
                return self._caption(block) + self._figure(block, self._empty.width)
            case Gallery():
                return self._caption(block) + self._gallery(block) + _after_grid(block.footnote)
        assert_never(block)

    def _caption(self, block: TextTable | Figure | Gallery) -> str:
        """A caption. The appendix restarts the same sequence, so one list has all tables."""
        keep = keep_with_next(True)
        if not block.number:
            return paragraph("Caption", run(block.caption), keep) if block.caption else ""
        prefix = block.number.rstrip("0123456789")
        kind, letter = prefix.split(" ")
        digits, bookmark_id = block.number.removeprefix(prefix), next(self._ids)
        restart = r" \r 1" if letter and digits == "1" else ""
        number = (
            f'<w:bookmarkStart w:id="{bookmark_id}" w:name="{_bookmark(block.number)}"/>'
            + run(prefix)
            + field(rf"SEQ {kind} \* ARABIC{restart}", digits)
            + f'<w:bookmarkEnd w:id="{bookmark_id}"/>'
        )
        return paragraph("Caption", number + run(AFTER_NUMBER + block.caption), keep)

    def _figure(self, figure: Figure, width: float, keep: bool = False) -> str:
        with isolated_matplotlib():
            from nrbias_cli.report.word.plots import draw

            pictures, key = draw(figure.plot, width, self._empty.height)
        notes = [text for text in (key, figure.footnote) if text]
        parts = []
        for at, picture in enumerate(pictures, 1):
            which = f" (Part {at} of {len(pictures)}.)" if len(pictures) > 1 else ""
            drawing = self._drawing(*picture, figure.plot.alternative_text + which)
            if at > 1 and figure.number:
                parts.append(paragraph("CaptionContinued", run(continued(figure.number))))
            is_kept = at == len(pictures) and (keep or bool(notes))
            parts.append(paragraph("Figure", drawing, keep_with_next(is_kept)))
        return "".join(parts) + _notes(notes)

    def _drawing(self, png: bytes, width: float, height: float, description: str) -> str:
        target, _ = self._part.get_or_add_image(io.BytesIO(png))
        shape_id = next(self._ids)
        inline = CT_Inline.new_pic_inline(
            shape_id, target, f"plot{shape_id}.png", Pt(width), Pt(height)
        )
        inline.docPr.set("descr", printable(description))
        for side in "TBLR":
            inline.set(f"dist{side}", "0")
        return f"<w:r><w:drawing>{inline.xml}</w:drawing></w:r>"

    def _gallery(self, gallery: Gallery) -> str:
        """A gallery, as a table without rules, so that each figure's caption stays real text."""
        figures = gallery.figures
        columns = min(len(figures), _GALLERY_COLUMNS)
        width, rows = self._empty.width / columns, []
        for start in range(0, len(figures), columns):
            keep = bool(gallery.footnote) and start + columns >= len(figures)
            cells = [
                paragraph("PanelTitle", run(figure.caption), keep_with_next(keep))
                + self._figure(figure, width - _GALLERY_GAP, keep)
                for figure in figures[start : start + columns]
            ]
            cells += [paragraph("TableEnd", "")] * (columns - len(cells))
            rows.append(markup.row([markup.cell(content, width) for content in cells]))
        return markup.grid("FigureGrid", [width] * columns, rows, gallery.caption, _GALLERY_GAP / 4)
