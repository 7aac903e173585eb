"""`report.docx`: the body, styles, page and properties, as the same bytes every time."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any, assert_never

import docx
from docx.document import Document as WordFile
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.oxml.shape import CT_Inline
from docx.parts.document import DocumentPart
from docx.shared import Mm, Pt

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import (
    Block,
    Bullets,
    Document,
    Figure,
    Gallery,
    Lead,
    Paragraph,
    TextTable,
)
from nrbias_cli.report.layout.blocks import AFTER_NUMBER, around_citation, continued
from nrbias_cli.report.word import markup
from nrbias_cli.report.word.isolation import isolated_matplotlib
from nrbias_cli.report.word.markup import STRONG, TEXT_WIDTH, field, keep_with_next, paragraph, run
from nrbias_cli.report.word.tables import table_markup

_GALLERY_COLUMNS, _GALLERY_GAP = 2, 8
_BULLETED = '<w:numPr><w:numId w:val="1"/></w:numPr>'
_TEMPLATES = Path(__file__).with_name("templates")
_LANGUAGE = "en-GB"
_LONGEST_PROPERTY = 255
_UNWANTED_PARTS = ("thumbnail", "extended-properties", "stylesWithEffects", "customXml")
"""The parts of python-docx's blank file that describe that file, and not this one."""
_SETTINGS = (
    '<w:compat><w:compatSetting w:name="compatibilityMode" w:val="15" '
    'w:uri="http://schemas.microsoft.com/office/word"/></w:compat>'
)
"""The settings without which Word opens the file in its mode for old documents."""


def _elements(xml: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w', 'r')}>{xml}</w:body>"))


def _blank_file() -> WordFile:
    """An A4 page with a numbered footer, and the report's styles in place of python-docx's."""
    file = docx.Document()
    for links in (file.part.package.rels, file.part.rels):
        for name in [name for name in links if links[name].reltype.endswith(_UNWANTED_PARTS)]:
            del links[name]
    for name, root in (
        ("styles.xml", file.styles.element),
        ("numbering.xml", file.part.numbering_part.element),
    ):
        root[:] = list(parse_xml((_TEMPLATES / name).read_bytes()))
    file.settings.element[:] = _elements(_SETTINGS)
    page = file.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Pt((Mm(210).pt - TEXT_WIDTH) // 2)
    page.top_margin = page.bottom_margin = Mm(23)
    page.footer.is_linked_to_previous = False
    page.footer.part.element[:] = _elements(paragraph("Footer", field("PAGE", "1")))
    return file


def _describe(file: WordFile, document: Document) -> None:
    """Set the file's properties. It has no author, and no date but the one in its text."""
    properties = file.core_properties
    properties._element[:] = []
    properties.title = printable(document.title)[:_LONGEST_PROPERTY]
    properties.subject = printable(document.subtitle)[:_LONGEST_PROPERTY]
    properties.language = _LANGUAGE


def _without_times(archive: io.BytesIO) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(content, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def render_word(document: Document) -> bytes:
    file = _blank_file()
    file.element.body[:0] = _elements(Body(file.part).of(document))
    _describe(file, document)
    archive = io.BytesIO()
    file.save(archive)
    return _without_times(archive)


def write_word(document: Document, path: Path) -> None:
    path.write_bytes(render_word(document))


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
    """Writes the XML, and adds the pictures and links that it names to `part`."""

    def __init__(self, part: DocumentPart) -> None:
        self._part, self._ids = part, count(1)

    def of(self, document: Document) -> str:
        parts = [paragraph("Title", run(document.title))]
        if document.subtitle:
            parts.append(paragraph("Subtitle", run(document.subtitle)))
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
                return "".join(paragraph("ListBullet", run(item), _BULLETED) for item in items)
            case TextTable():
                grid = table_markup(block, self._part)
                return self._caption(block) + grid + _after_grid(block.footnote)
            case Figure():
                return self._caption(block) + self._figure(block, TEXT_WIDTH)
            case Gallery():
                return self._caption(block) + self._gallery(block) + _after_grid(block.footnote)
        assert_never(block)

    def _caption(self, block: TextTable | Figure | Gallery) -> str:
        """A caption. The appendix restarts the same sequence, so one list has all tables."""
        if not block.number:
            return paragraph("Caption", run(block.caption)) if block.caption else ""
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
        return paragraph("Caption", number + run(AFTER_NUMBER + block.caption))

    def _figure(self, figure: Figure, width: float, keep: bool = False) -> str:
        with isolated_matplotlib():
            from nrbias_cli.report.word.plots import draw

            pictures, key = draw(figure.plot, width)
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
        width, rows = TEXT_WIDTH / columns, []
        for start in range(0, len(figures), columns):
            keep = bool(gallery.footnote) and start + columns >= len(figures)
            cells = [
                paragraph("PanelTitle", run(figure.caption), keep_with_next(keep))
                + self._figure(figure, width - _GALLERY_GAP, keep)
                for figure in figures[start : start + columns]
            ]
            cells += [paragraph("TableEnd", "")] * (columns - len(cells))
            rows.append(markup.row([markup.cell(content, width) for content in cells]))
        return markup.grid("FigureGrid", [width] * columns, rows, gallery.caption)
