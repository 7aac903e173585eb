"""WordprocessingML as text.

python-docx has no fields, repeating rows or alternative text, and is slow to fill a table cell by
cell. So the body is written as XML, and python-docx keeps the package, its parts and their links.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, nsmap
from docx.oxml.simpletypes import ST_SignedTwipsMeasure
from docx.parts.document import DocumentPart
from lxml.etree import XPath

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Span
from nrbias_cli.report.layout.blocks import escaped

STRONG = '<w:rStyle w:val="Strong"/>'


def elements(xml: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w', 'r')}>{xml}</w:body>"))


def find(element: Any, path: str) -> list[Any]:
    """What an XPath finds, with Word's prefixes."""
    return list(XPath(path, namespaces=nsmap)(element))


def points(length: str) -> float:
    """A length as a Word file gives it: in twips, or with a unit."""
    return ST_SignedTwipsMeasure.convert_from_xml(length).pt


def keep_with_next(keep: bool) -> str:
    """The property that keeps a paragraph on the page of the next one, if that is wanted."""
    return "<w:keepNext/>" if keep else ""


def twips(length: float) -> int:
    return int(20 * length)


def run(text: str, properties: str = "") -> str:
    looks = f"<w:rPr>{properties}</w:rPr>" if properties else ""
    return f'<w:r>{looks}<w:t xml:space="preserve">{escaped(text)}</w:t></w:r>' if text else ""


def paragraph(style: str, content: str, properties: str = "") -> str:
    """A paragraph, whose `style` is the id of one in templates/styles.xml."""
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{properties}</w:pPr>{content}</w:p>'


def field(instruction: str, shown: str) -> str:
    """Text that Word can work out again, with its present value."""
    begin, separate, end = (
        f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>' for kind in ("begin", "separate", "end")
    )
    code = f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return f"{begin}{code}{separate}{run(shown)}{end}"


def runs(spans: Sequence[Span], part: DocumentPart, size: str = "") -> str:
    """Text with its emphasis, links and line breaks. The links' targets are added to `part`."""
    pieces = []
    for span in spans:
        lines = [run(line, _looks(span) + size) for line in span.text.split("\n")]
        content = "<w:r><w:br/></w:r>".join(lines)
        if span.address:
            address = printable(span.address)
            target = part.relate_to(address, RELATIONSHIP_TYPE.HYPERLINK, is_external=True)
            content = f'<w:hyperlink r:id="{target}">{content}</w:hyperlink>'
        pieces.append(content)
    return "".join(pieces)


def _looks(span: Span) -> str:
    """A span's properties. Word allows it one style, so bold and italic are also set directly."""
    styles = {
        "Hyperlink": bool(span.address),
        "CodeText": span.is_code,
        "Strong": span.is_strong,
        "Emphasis": span.is_emphasized,
    }
    direct = {"b": span.is_strong, "i": span.is_emphasized, "strike": span.is_struck}
    style = [f'<w:rStyle w:val="{name}"/>' for name in styles if styles[name]][:1]
    return "".join([*style, *(f"<w:{name}/>" for name in direct if direct[name])])


def cell(content: str, width: float, span: int = 1, properties: str = "") -> str:
    spanned = f'<w:gridSpan w:val="{span}"/>' if span > 1 else ""
    size = f'<w:tcW w:w="{twips(width)}" w:type="dxa"/>'
    return f"<w:tc><w:tcPr>{size}{spanned}{properties}</w:tcPr>{content}</w:tc>"


def row(cells: list[str], is_header: bool = False) -> str:
    """A table's row, which is never split across pages. A header is repeated on each page."""
    repeated = "<w:tblHeader/>" if is_header else ""
    return f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>"


def grid(style: str, widths: list[float], rows: list[str], title: str, margin: float) -> str:
    """A table whose columns keep these widths, whatever they hold. `margin` is each cell's."""
    sides = [f'<w:{side} w:w="{twips(margin)}" w:type="dxa"/>' for side in ("left", "right")]
    columns = "".join(f'<w:gridCol w:w="{twips(width)}"/>' for width in widths)
    named = f'<w:tblCaption w:val="{escaped(title)}"/>' if title else ""
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{style}"/>'
        f'<w:tblW w:w="{sum(map(twips, widths))}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar>{''.join(sides)}</w:tblCellMar>"
        f'<w:tblLook w:val="0620"/>{named}</w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )
