"""`report.docx`: the body, styles, page and properties, as the same bytes every time."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path
from typing import Any

import docx
from docx.document import Document as WordFile
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Mm, Pt

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Document
from nrbias_cli.report.word.body import Body
from nrbias_cli.report.word.markup import TEXT_WIDTH, field, paragraph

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
