import io
import shutil
import subprocess
import zipfile

import docx
import pytest
from documents import MARKDOWN, bias_table, interval_plot, wide_table
from docx.shared import Mm, Pt
from lxml import etree
from PIL import Image

from nrbias_cli.report import document as doc
from nrbias_cli.report.authored import own_sections
from nrbias_cli.report.word.package import render_word
from nrbias_cli.results.authored import Authored

W = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"
RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml"
GERMAN_STYLES = """
<w:style w:type="paragraph" w:default="1" w:styleId="Standard"><w:name w:val="Normal"/>
  <w:pPr><w:spacing w:line="480"/><w:ind w:firstLine="720"/><w:jc w:val="both"/></w:pPr>
  <w:rPr><w:rFonts w:ascii="Times New Roman" w:hAnsi="Times New Roman"/><w:sz w:val="24"/></w:rPr>
</w:style>
<w:style w:type="paragraph" w:styleId="berschrift1"><w:name w:val="heading 1"/>
  <w:rPr><w:color w:val="AA0000"/></w:rPr></w:style>
<w:style w:type="paragraph" w:styleId="Title"><w:name w:val="Buchtitel"/></w:style>
<w:style w:type="character" w:styleId="Notiz"><w:name w:val="Note"/></w:style>
<w:style w:type="paragraph" w:styleId="Zelle"><w:name w:val="Table Text"/>
  <w:basedOn w:val="Standard"/><w:pPr><w:ind w:left="60" w:firstLine="0"/></w:pPr></w:style>
"""


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def by_hand(page='<w:pgSz w:w="11906.0" w:h="29.7cm"/>'):
    """A .dotx in German, with no numbering, settings, properties or margins."""

    def link(kind, target):
        return (
            '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
            f'<Relationship Id="a" Type="{RELATION}/{kind}" Target="{target}"/></Relationships>'
        )

    types = (
        '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
        f'<Override PartName="/word/document.xml" ContentType="{TYPE}.template.main+xml"/>'
        f'<Override PartName="/word/styles.xml" ContentType="{TYPE}.styles+xml"/></Types>'
    )
    body = f"<w:body><w:p><w:r><w:t>SECRET</w:t></w:r></w:p><w:sectPr>{page}</w:sectPr></w:body>"
    return zipped(
        {
            "[Content_Types].xml": types,
            "_rels/.rels": link("officeDocument", "word/document.xml"),
            "word/_rels/document.xml.rels": link("styles", "styles.xml"),
            "word/document.xml": f'<w:document xmlns:w="{W}">{body}</w:document>',
            "word/styles.xml": f'<w:styles xmlns:w="{W}">{GERMAN_STYLES}</w:styles>',
        }
    )


def picture(colour):
    content = io.BytesIO()
    Image.new("RGB", (60, 20), colour).save(content, "png")
    return content


def house(width=210, height=297, margin=25):
    """A template in Verdana with a logo, whose last section inherits the first's headers."""
    file = docx.Document()
    file.styles["Normal"].font.name, file.styles["Normal"].font.size = "Verdana", Pt(12)
    file.core_properties.author = "SECRET"
    file.add_comment(file.add_paragraph("SECRET", "List Number").runs, "SECRET")
    file.add_picture(picture("blue"))
    file.settings.odd_and_even_pages_header_footer = True
    first = file.sections[0]
    first.header.paragraphs[0].add_run("Odd ").add_picture(picture("red"))
    first.even_page_header.paragraphs[0].text = "Even"
    first.first_page_header.paragraphs[0].text = "First"
    first.footer.paragraphs[0].text = "Office of Statistics"
    page = file.add_section()
    page.different_first_page_header_footer = True
    page.page_width, page.page_height = Mm(width), Mm(height)
    page.left_margin = page.right_margin = Mm(margin)
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()


def report(with_figure=False):
    plot = interval_plot([f"Level {n}" for n in range(40)] if with_figure else [])
    blocks = [doc.Bullets(["One"]), bias_table(), wide_table(4), doc.Figure("Bias", plot)]
    own = own_sections(Authored({"methods": MARKDOWN}), "methods")
    return doc.document("Survey", "2025", [*own, doc.section("Bias", blocks)], ["A. Author"])


def members(file):
    archive = zipfile.ZipFile(io.BytesIO(file))
    assert len(set(archive.namelist())) == len(archive.namelist())
    return {name: archive.read(name) for name in archive.namelist()}


def find(file, name, path):
    return etree.fromstring(members(file)[f"word/{name}.xml"]).xpath(path, namespaces={"w": W})


def test_headers_footers_and_the_logo_are_kept():
    opened = docx.Document(io.BytesIO(render_word(report(), template=house())))
    (page,) = opened.sections
    parts = (page.first_page_header, page.even_page_header, page.header, page.footer)
    assert [p.paragraphs[0].text for p in parts] == [
        "First",
        "Even",
        "Odd ",
        "Office of Statistics",
    ]
    assert page.different_first_page_header_footer
    assert opened.settings.odd_and_even_pages_header_footer
    assert [p.blob for p in page.header.part.related_parts.values()] == [picture("red").getvalue()]
    assert opened.styles["Normal"].font.name == "Verdana"


@pytest.mark.parametrize("template", [house, by_hand])
def test_nothing_of_the_templates_text_is_left_and_the_bytes_repeat(template):
    file = render_word(report(), template=template())
    assert [name for name, content in members(file).items() if b"SECRET" in content] == []
    assert picture("blue").getvalue() not in members(file).values()
    assert render_word(report(), template=template()) == file


def test_styles_are_matched_by_name_and_those_that_lack_are_added():
    file = render_word(report(), template=by_hand())
    styles = {p.text: p.style for p in docx.Document(io.BytesIO(file)).paragraphs}
    assert (styles["Bias"].style_id, styles["Survey"].name) == ("berschrift1", "Title")
    assert styles["Survey"].base_style.style_id == "Standard"
    ids, names = (find(file, "styles", f"w:style/{p}") for p in ("@w:styleId", "w:name/@w:val"))
    assert len(set(ids)) == len({name.lower() for name in names}) == len(ids)
    used = find(file, "document", "(//w:pStyle | //w:rStyle | //w:tblStyle)/@w:val")
    assert {*used, *find(file, "styles", "(//w:basedOn | //w:next)/@w:val")} <= set(ids)


def test_our_lists_have_numberings_of_their_own_in_the_order_that_word_wants():
    file = render_word(report(), template=house())
    used = set(find(file, "document", "//w:numId/@w:val"))
    assert not used & set(find(house(), "numbering", "w:num/@w:numId"))
    assert used <= set(find(file, "numbering", "w:num/@w:numId"))
    assert not find(file, "numbering", "w:num/following-sibling::w:abstractNum")


@pytest.mark.parametrize("page", [(148, 210, 15), (297, 210, 10), (210, 297, 45)])
def test_tables_and_figures_fit_the_templates_page(page):
    opened = docx.Document(io.BytesIO(render_word(report(True), template=house(*page))))
    width, height = Mm(page[0] - 2 * page[2]), Mm(page[1] - 51)
    widths = [sum(column.width for column in table.columns) for table in opened.tables]
    widths += [shape.width for shape in opened.inline_shapes]
    assert all(0.99 * width < found < width + Pt(0.1) for found in widths)
    assert all(shape.height < height - Pt(60) for shape in opened.inline_shapes)


def test_a_report_can_be_the_next_ones_template():
    first = render_word(report())
    assert find(render_word(report(), template=first), "styles", "w:style/@w:styleId") == find(
        first, "styles", "w:style/@w:styleId"
    )


def test_the_paper_holds_only_without_a_template():
    files = [render_word(report(), "letter", template) for template in (None, house())]
    assert [find(file, "document", "//w:pgSz/@w:w") for file in files] == [["12240"], ["11906"]]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, "there is no file"),
        (b"", "is not a .docx"),
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), "is encrypted, or in an old format"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.text"}), "is not a .docx"),
        (house()[:9000], "is not a .docx"),
        (house()[:9000] + bytes(500) + house()[9500:], "is not a .docx"),
        (by_hand("<w:pgSz"), "is not a .docx"),
        (house(margin=80), "between its margins"),
    ],
    ids=["missing", "empty", "doc", "odt", "truncated", "zeroed", "malformed", "narrow"],
)
@pytest.mark.parametrize("command", ["check", "test"])
def test_an_unusable_template_stops_the_job(project, nrbias, command, content, said):
    if content is not None:
        (project / "configs/house.docx").write_bytes(content)
    outcome = nrbias(command, "configs/example.yaml", "--set", "report.template=house.docx")
    assert outcome.code == 2 and "report.template" in outcome.err
    assert said in " ".join(outcome.err.split())


@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs LibreOffice"
)
def test_libreoffice_breaks_no_figure_in_wide_fonts_or_on_small_pages(tmp_path):
    def convert(form, *names):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = [
            "soffice",
            profile,
            "--headless",
            "--convert-to",
            form,
            "--outdir",
            "out",
            *names,
        ]
        subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=180, check=True)

    (tmp_path / "saved.docx").write_bytes(house())
    convert("dotx", "saved.docx")
    templates = {
        "small": house(148, 210, 15),
        "german": by_hand(),
        "libre": (tmp_path / "out/saved.dotx").read_bytes(),
    }
    for name, template in templates.items():
        (tmp_path / f"{name}.docx").write_bytes(render_word(report(), template=template))
    convert("pdf", *(f"{name}.docx" for name in templates))
    for name in templates:
        subprocess.run(["pdftotext", "-layout", tmp_path / f"out/{name}.pdf"], check=True)
        shown = (tmp_path / f"out/{name}.txt").read_text("utf-8")
        assert shown.count("-1,234,567 (12,345)") == 20
        assert {cell for row in bias_table().rows for cell in row[1:]} <= set(shown.split())
