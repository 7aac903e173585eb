"""WordprocessingML as text.

python-docx has no fields, repeating rows or alternative text, and is slow to fill a table cell by
cell. So the body is written as XML, and python-docx keeps the package, its parts and their links.
"""

from __future__ import annotations

from docx.opc.constants import RELATIONSHIP_TYPE
from docx.parts.document import DocumentPart

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Link
from nrbias_cli.report.layout.blocks import escaped

TEXT_WIDTH = 468
"""The width between the margins, in points: 6.5 inches, which fits both A4 and Letter."""
STRONG = '<w:rStyle w:val="Strong"/>'


def keep_with_next(keep: bool) -> str:
    """The property that keeps a paragraph on the page of the next one, if that is wanted."""
    return "<w:keepNext/>" if keep else ""


def twips(points: float) -> int:
    return int(20 * points)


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


def hyperlink(link: Link, part: DocumentPart, properties: str = "") -> str:
    target = part.relate_to(printable(link.address), RELATIONSHIP_TYPE.HYPERLINK, is_external=True)
    text = run(link.text, f'<w:rStyle w:val="Hyperlink"/>{properties}')
    return f'<w:hyperlink r:id="{target}">{text}</w:hyperlink>'


def cell(content: str, width: float, span: int = 1, properties: str = "") -> str:
    spanned = f'<w:gridSpan w:val="{span}"/>' if span > 1 else ""
    size = f'<w:tcW w:w="{twips(width)}" w:type="dxa"/>'
    return f"<w:tc><w:tcPr>{size}{spanned}{properties}</w:tcPr>{content}</w:tc>"


def row(cells: list[str], is_header: bool = False) -> str:
    """A table's row, which is never split across pages. A header is repeated on each page."""
    repeated = "<w:tblHeader/>" if is_header else ""
    return f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>"


def grid(style: str, widths: list[float], rows: list[str], title: str = "") -> str:
    """A table whose columns keep these widths, whatever they hold."""
    columns = "".join(f'<w:gridCol w:w="{twips(width)}"/>' for width in widths)
    named = f'<w:tblCaption w:val="{escaped(title)}"/>' if title else ""
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{style}"/>'
        f'<w:tblW w:w="{sum(map(twips, widths))}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        f'<w:tblLook w:val="0620"/>{named}</w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )
