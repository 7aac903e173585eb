"""The empty file that a report is written into: a house's template without its text, or our own."""

from __future__ import annotations

import io
import zipfile
import zlib
from itertools import count
from typing import Any

import docx
from docx.document import Document as WordFile
from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.exceptions import OpcError
from docx.oxml import parse_xml
from docx.oxml.exceptions import XmlchemyError
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Mm, Pt

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.report.word.markup import elements, field, find, paragraph, points
from nrbias_cli.report.word.numbering import Numbering
from nrbias_cli.report.word.styles import Styles
from nrbias_cli.report.word.tables import table_room
from nrbias_cli.spec.report import Paper

_PAPERS = {"a4": (Mm(210), Mm(297)), "letter": (Inches(8.5), Inches(11))}
_TEXT_WIDTH = 468
"""The width between our own margins, in points: 6.5 inches, which fits both A4 and Letter."""
_LEAST_ROOM = 200
"""The least width and height between a template's margins, in points, that a figure needs."""
_DOTX = b"application/vnd.openxmlformats-officedocument.wordprocessingml.template.main+xml"
_OLD_OR_ENCRYPTED = bytes.fromhex("d0cf11e0")
_KEPT_PARTS = (
    *("/officeDocument", "/core-properties", "/custom-properties"),
    *("/styles", "/numbering", "/settings", "/theme", "/fontTable"),
)
"""The other parts, such as comments and footnotes, belong to the text that is taken out."""
_PAGE_SETTINGS = (
    "w:embedTrueTypeFonts | w:displayBackgroundShape | w:mirrorMargins | w:gutterAtTop"
    " | w:defaultTabStop | w:evenAndOddHeaders"
)
_THEME_SETTINGS = "w:themeFontLang | w:clrSchemeMapping"
_COMPATIBILITY = (
    '<w:compat><w:compatSetting w:name="compatibilityMode" w:val="15" '
    'w:uri="http://schemas.microsoft.com/office/word"/></w:compat>'
)
"""The setting without which Word opens the file in its mode for old documents."""
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OpcError, XmlchemyError),
    *(LookupError, ValueError, SyntaxError, AttributeError, TypeError),
)
"""What zipfile, lxml and python-docx raise for a file that is not what they expect."""


class EmptyFile:
    """A Word file that has every style of the report, and no text. Lengths are in points."""

    def __init__(self, template: bytes | None, paper: Paper) -> None:
        self.file = _own_file() if template is None else _opened(template)
        _remove_text(self.file)
        _complete_page(self.file, paper)
        self.numbering = Numbering(self.file.part)
        self.styles = Styles(self.file.styles.element, self.numbering.bullets)
        self.width, self.height = _text_area(self.file)
        self.tables = table_room(self.width, self.styles)
        self.ids = count(_last_id(self.file) + 1)
        """Ids for pictures and bookmarks, which those in the headers and footers do not have."""

    def filled(self, body: str) -> WordFile:
        """The file with this XML as its text.

        The page is moved to the text, since lxml takes quadratic time to move a long table.
        """
        root = parse_xml(f"<w:document {nsdecls('w', 'r')}><w:body>{body}</w:body></w:document>")
        self.styles.translate(root)
        root[0].append(self.file.element.body.sectPr)
        root[:0] = find(self.file.element, "w:background")
        self.file.part._element = root
        return self.file.part.document


def check_template(content: bytes, name: str) -> None:
    """Refuse a file that no report could be written into."""
    hint = "Open it in Word, and save it as .docx or .dotx without a password."
    if content.startswith(_OLD_OR_ENCRYPTED):
        raise NrbiasError(f"{name} is encrypted, or in an old format such as .doc.", hint)
    try:
        empty = EmptyFile(content, "a4")
    except _DAMAGE:
        raise NrbiasError(f"{name} is not a .docx or .dotx file, or is damaged.", hint) from None
    if min(empty.width, empty.height) < _LEAST_ROOM:
        raise NrbiasError(
            f"{name} has less than {Pt(_LEAST_ROOM).cm:.0f} cm between its margins.",
            "Give its last section a larger page or narrower margins.",
        )


def _own_file() -> WordFile:
    """python-docx's file without its styles, lists and page, and with a numbered footer."""
    file = docx.Document()
    page = file.element.body.sectPr
    for root in (
        file.styles.element,
        file.part.numbering_part.element,
        file.settings.element,
        page,
    ):
        root[:] = []
    footer = file.sections[0].footer
    footer.is_linked_to_previous = False
    footer.part.element[:] = elements(paragraph("Footer", field("PAGE", "1")))
    return file


def _opened(template: bytes) -> WordFile:
    """A template as a document. A .dotx differs from a .docx only in the type that it declares."""
    retyped = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(template)) as given, zipfile.ZipFile(retyped, "w") as copy:
        for name in dict.fromkeys(given.namelist()):
            content = given.read(name)
            if name == "[Content_Types].xml":
                content = content.replace(_DOTX, CONTENT_TYPE.WML_DOCUMENT_MAIN.encode())
            copy.writestr(name, content)
    return docx.Document(retyped)


def _remove_text(file: WordFile) -> None:
    """Leave only the last section's page, and the parts and settings that make its looks."""
    body = file.element.body
    page = body.get_or_add_sectPr()
    for earlier in reversed(find(body, ".//w:pPr/w:sectPr")):
        _inherit_headers(page, earlier)
    body[:] = [page]
    for unwanted in find(page, "w:cols | w:sectPrChange"):
        page.remove(unwanted)
    used = find(file.element, ".//@r:*")
    for links, named in ((file.part.package.rels, []), (file.part.rels, used)):
        for name in list(links):
            if name not in named and not links[name].reltype.endswith(_KEPT_PARTS):
                del links[name]
    settings = file.settings.element
    settings[:] = [
        *find(settings, _PAGE_SETTINGS),
        *elements(_COMPATIBILITY),
        *find(settings, _THEME_SETTINGS),
    ]
    file.part.part_related_by(RELATIONSHIP_TYPE.SETTINGS).rels.clear()


def _inherit_headers(page: Any, earlier: Any) -> None:
    """Give a section the headers and footers that it shows because an earlier one has them."""
    for reference in find(earlier, "w:headerReference | w:footerReference"):
        if reference.get(qn("w:type")) not in [
            own.get(qn("w:type")) for own in page.findall(reference.tag)
        ]:
            page.insert(0, reference)


def _complete_page(file: WordFile, paper: Paper) -> None:
    """Give the page our size and margins, as far as it has none."""
    page, section = file.element.body.sectPr, file.sections[0]
    if len(find(page, "w:pgSz/@w:w | w:pgSz/@w:h")) < 2:
        section.page_width, section.page_height = _PAPERS[paper]
    if not find(page, "w:pgMar"):
        spare = _length(page, "w:pgSz/@w:w") - _TEXT_WIDTH
        section.left_margin = section.right_margin = Pt(max(spare // 2, 36))
        section.top_margin = section.bottom_margin = Mm(23)
        section.header_distance = section.footer_distance = Inches(0.5)
        section.gutter = Pt(0)


def _length(page: Any, path: str) -> float:
    """A length of the page. A margin's sign tells only whether a header may push the text."""
    return sum(abs(points(length)) for length in find(page, path))


def _text_area(file: WordFile) -> tuple[float, float]:
    page = file.element.body.sectPr
    beside = sum(_length(page, f"w:pgMar/@w:{side}") for side in ("left", "right", "gutter"))
    above_and_below = sum(_length(page, f"w:pgMar/@w:{side}") for side in ("top", "bottom"))
    return _length(page, "w:pgSz/@w:w") - beside, _length(page, "w:pgSz/@w:h") - above_and_below


def _last_id(file: WordFile) -> int:
    references = find(file.element, ".//w:headerReference/@r:id | .//w:footerReference/@r:id")
    parts = [file.part.related_parts[reference].element for reference in references]
    taken = [find(part, ".//wp:docPr/@id | .//w:bookmarkStart/@w:id") for part in parts]
    return max((int(number) for numbers in taken for number in numbers), default=0)
