import io
import json
import math
import os
import shutil
import subprocess
import sys
import zipfile

import docx
import pytest
from documents import ODD_LABELS, bias_table, full_document, interval_plot, texts, wide_table
from lxml import etree
from PIL import Image

from nrbias_cli.common.words import printable
from nrbias_cli.report import document as doc
from nrbias_cli.report import study_report
from nrbias_cli.report.layout.plots import TOLERANCE_COLOUR, TOLERANCE_NAME
from nrbias_cli.report.word import canvas
from nrbias_cli.report.word.package import render_word

NAMES = {
    "w": "http://schemas.openxmlformats.org/wordprocessingml/2006/main",
    "wp": "http://schemas.openxmlformats.org/drawingml/2006/wordprocessingDrawing",
}
EXAMPLE = ["test", "configs/example.yaml", "--out", "out"]
UNASSIGNED = "\u0378"
"""No font has a letter for it."""


def find(element, path):
    return element.xpath(path, namespaces=NAMES)


def member(file, name):
    return zipfile.ZipFile(io.BytesIO(file)).read(f"word/{name}")


def part(file, name="document"):
    return etree.fromstring(member(file, f"{name}.xml"))


def words(element):
    return "".join(find(element, ".//w:t/text()"))


def styled(element, style):
    return find(element, f"//w:p[w:pPr/w:pStyle/@w:val='{style}']")


def rendered(*blocks):
    return render_word(doc.document("Title", "", [doc.section("Heading", blocks)]))


@pytest.fixture(scope="module")
def file():
    return render_word(full_document())


@pytest.fixture(scope="module")
def body(file):
    return part(file)


@pytest.fixture
def drawn(monkeypatch):
    """Each text that is drawn in a picture, once it is known to lie within that picture."""
    found, picture = [], canvas.Canvas.picture

    def watched(self):
        result = picture(self)
        for text in self._figure.texts:
            box = text.get_window_extent()
            assert all(self._figure.bbox.padded(1).contains(*at) for at in box.corners()), text
            found.append(text.get_text())
        return result

    monkeypatch.setattr(canvas.Canvas, "picture", watched)
    return found


def test_every_text_is_in_the_file_or_in_its_pictures(drawn):
    body = part(render_word(full_document()))
    written = "\n".join([*map(words, find(body, "//w:p")), *find(body, "//wp:docPr/@descr")])
    assert [t for t in texts(full_document(), False) if printable(t) not in written] == []
    everything = written + " ".join(drawn)
    assert [t for t in texts(full_document(), True) if printable(t) not in everything] == []
    assert TOLERANCE_NAME in drawn


def test_headings_have_words_own_styles_and_every_style_is_defined(file, body):
    opened = docx.Document(io.BytesIO(file))
    found = [(p.style.name, p.text) for p in opened.paragraphs]
    assert found[0] == ("Title", "Household survey, 2025")
    headings = [(f"Heading {s.level}", s.heading) for s in full_document().sections]
    assert [item for item in found if item[0].startswith("Heading")] == headings
    used = find(body, "//w:pStyle/@w:val | //w:rStyle/@w:val | //w:tblStyle/@w:val")
    assert set(used) <= set(find(part(file, "styles"), "//w:style/@w:styleId"))
    assert [*map(words, find(body, "//w:p[w:pPr/w:pageBreakBefore]"))] == ["Appendix"]


def test_captions_are_numbered_by_fields_that_restart_in_the_appendix(file, body):
    fields = {
        words(caption).split(".")[0]: "".join(find(caption, ".//w:instrText/text()")).strip()
        for caption in styled(body, "Caption")
    }
    assert fields["Table 1"] == fields["Table 3"] == fields["Table A2"] == r"SEQ Table \* ARABIC"
    assert fields["Table A1"] == r"SEQ Table \* ARABIC \r 1"
    assert fields["Figure A1"] == r"SEQ Figure \* ARABIC \r 1"
    assert find(part(file, "styles"), "w:style[@w:styleId='Caption']//w:keepNext")


def test_a_cited_number_is_a_field_that_follows_its_caption(body):
    cited = [code.split()[1] for code in find(body, "//w:instrText/text()") if "REF" in code]
    captions = [find(body, f"//w:p[w:bookmarkStart/@w:name='{name}']")[0] for name in cited]
    assert [words(caption).split(".")[0] for caption in captions] == ["Table 1", "Figure 1"]


def test_the_main_table_repeats_its_headers_and_keeps_rows_together(body):
    table, rows = bias_table(), find(body, "(//w:tbl)[1]/w:tr")
    assert [at for at, row in enumerate(rows) if find(row, "w:trPr/w:tblHeader")] == [0, 1]
    assert all(find(row, "w:trPr/w:cantSplit") for row in rows)
    assert find(rows[0], ".//w:gridSpan/@w:val") == ["2", "2", "2", "3"]
    kept = {at for at, row in enumerate(rows[2:]) if find(row, ".//w:keepNext")}
    headings = {at for at, style in enumerate(table.row_styles) if style == "heading"}
    assert kept == headings | {len(table.rows) - 2, len(table.rows) - 1}
    assert find(rows[3], ".//w:pStyle/@w:val") == ["TableMember", *["TableNumber"] * 8]
    strong = find(body, "(//w:tbl)[1]//w:r[w:rPr/w:rStyle/@w:val='Strong']")
    assert [*map(words, strong)] == ["Biased"] * len(table.strong_cells)


def test_nothing_is_wider_than_the_text(file, body):
    page = docx.Document(io.BytesIO(file)).sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    for table in find(body, "//w:tbl"):
        columns = [int(width) for width in find(table, "w:tblGrid/w:gridCol/@w:w")]
        assert 635 * sum(columns) <= room
        for row in find(table, "w:tr"):
            spans = [int(find(c, "sum(w:tcPr/w:gridSpan/@w:val)")) or 1 for c in find(row, "w:tc")]
            assert sum(spans) == len(columns)
    assert all(int(width) <= room for width in find(body, "//wp:extent/@cx"))


def test_a_table_too_wide_for_small_type_comes_in_parts_with_its_labels():
    body = part(rendered(wide_table(20)))
    headers = [[*map(words, find(table, "w:tr[2]/w:tc"))] for table in find(body, "//w:tbl")]
    assert len(headers) > 1 and {line[0] for line in headers} == {"Outcome"}
    assert [name for line in headers for name in line[1:]] == wide_table(20).headers[1:]
    assert {*map(words, styled(body, "CaptionContinued"))} == {"Table 1, continued"}


def test_figures_are_described_and_the_tolerance_is_shaded(file, body):
    described = find(body, "//wp:docPr/@descr")
    assert len(described) == len(find(body, "//w:drawing")) == 8 and all(described)
    assert len(set(find(body, "//wp:docPr/@id"))) == 8
    picture = Image.open(io.BytesIO(member(file, "media/image1.png")))
    counts = {colour: count for count, colour in picture.convert("RGB").getcolors(1 << 24)}
    band = counts[tuple(bytes.fromhex(TOLERANCE_COLOUR[1:]))]
    assert band > 0.02 * picture.width * picture.height


def test_bullets_page_numbers_and_properties_are_real(file, body):
    assert find(styled(body, "ListBullet")[1], ".//w:numId/@w:val") == ["1"]
    assert set(find(part(file, "numbering"), "//w:numFmt/@w:val")) == {"bullet"}
    assert find(part(file, "footer1"), "//w:instrText/text()") == [" PAGE "]
    about = docx.Document(io.BytesIO(file)).core_properties
    assert (about.title, about.language) == ("Household survey, 2025", "en-GB")
    assert (about.author, about.comments, about.created) == ("", "", None)


def test_the_same_document_gives_the_same_bytes(file):
    assert render_word(full_document()) == file
    assert {item.date_time[0] for item in zipfile.ZipFile(io.BytesIO(file)).filelist} == {1980}


def test_any_text_is_safe_in_every_place():
    odd = '</w:t>&"\x00\x1b\ud800\uffff{0}'
    table = doc.TextTable([odd], [[odd], [doc.Link(odd, odd)]], 1, odd, odd, [(odd, 1)])
    figure = doc.Figure(odd, doc.HistogramPlot([0, 1], [3], odd, odd, odd), odd)
    blocks = [doc.Paragraph(odd, odd), doc.Lead([odd]), doc.Bullets([odd]), table, figure]
    file = render_word(doc.document(odd * 40, odd, [doc.section(odd, blocks)]))
    assert printable(odd) in [p.text for p in docx.Document(io.BytesIO(file)).paragraphs]


def test_labels_that_cannot_be_drawn_get_a_key(drawn):
    labels = [f"a{UNASSIGNED}", f"b{UNASSIGNED}", "word " * 200, "x" * 70 + "1", "x" * 70 + "2"]
    body = part(rendered(doc.Figure("Caption", interval_plot(labels))))
    assert {"[1]", "[2]", "[3]"} <= set(drawn)
    assert words(styled(body, "Note")[0]) == f"[1] {labels[0]}; [2] {labels[1]}; [3] {labels[2]}"
    assert labels[3] + labels[4] in "".join(drawn)


def test_many_tall_rows_are_cut_into_pictures_that_fit_a_page():
    series = [doc.Intervals(str(n), [math.nan, math.inf, *range(28)]) for n in range(8)]
    plot = doc.IntervalPlot([f"row {n}" for n in range(30)], series, "Bias", "alt")
    heights = find(part(rendered(doc.Figure("Caption", plot))), "//wp:extent/@cy")
    assert len(heights) > 1 and all(int(height) < docx.shared.Inches(8) for height in heights)


@pytest.mark.parametrize("values", [[], [math.nan] * 2, [5, 5], [-1e308, 1e308]])
def test_a_plot_of_nothing_or_of_extremes_is_still_drawn(values):
    plot = doc.LinePlot([doc.Series("", [0, 1], values)], "", "", "alt")
    assert find(part(rendered(doc.Figure("Caption", plot))), "//wp:docPr/@descr") == ["alt"]


def test_the_hosts_settings_for_matplotlib_are_neither_used_nor_changed():
    import matplotlib

    figure = doc.Figure("Caption", interval_plot(ODD_LABELS))
    plain = rendered(figure)
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "red", "font.size": 30}):
        before = dict.copy(matplotlib.rcParams)
        assert rendered(figure) == plain
        assert dict.copy(matplotlib.rcParams) == before


def run_apart(formats, **environment):
    """In a new process. Returns which of the slow libraries it loaded."""
    script = (
        "import atexit, sys; from nrbias_cli.cli.main import main;"
        "slow = {'docx', 'matplotlib', 'matplotlib.pyplot'};"
        "atexit.register(lambda: print(*sorted(slow & sys.modules.keys()))); main()"
    )
    command = [sys.executable, "-c", script, *EXAMPLE, "-q", "--set", f"output.formats={formats}"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_its_libraries_load_only_for_word_and_say_nothing(project):
    assert run_apart("html") == []
    (project / "matplotlibrc").write_text("no.such.key: 1\n")
    unusable = {"MPLCONFIGDIR": str(project / "matplotlibrc" / "below"), "MPLBACKEND": "absent"}
    assert run_apart("docx", **unusable) == ["docx", "matplotlib"]


def test_both_reports_come_from_one_document_and_a_stale_one_goes(project, nrbias, monkeypatch):
    built, build = [], study_report.study_report
    monkeypatch.setattr(study_report, "study_report", lambda *a: built.append(a) or build(*a))
    outcome = nrbias(*EXAMPLE, "--set", "output.formats=[docx, html]")
    assert len(built) == 1 and "out: report.html, report.docx and 1 more file." in outcome.out
    assert "report.docx" in json.loads((project / "out/run.json").read_text())["files"]
    assert nrbias(*EXAMPLE).code == 0 and not (project / "out/report.docx").exists()


def test_a_users_own_word_file_is_never_replaced(project, nrbias):
    (project / "out").mkdir()
    (project / "out/report.docx").write_text("mine")
    outcome = nrbias(*EXAMPLE, "--set", "output.formats=docx")
    assert outcome.code == 2 and "already has report.docx" in outcome.err


def test_a_report_that_was_edited_in_word_is_never_replaced(project, nrbias):
    command, path = [*EXAMPLE, "--set", "output.formats=docx"], project / "out/report.docx"
    assert nrbias(*command).code == nrbias(*command).code == 0
    path.write_text("my own words")
    outcome = nrbias(*command)
    assert outcome.code == 2 and "has been edited" in outcome.err
    assert path.read_text() == "my own words"
    path.rename(path.with_name("mine.docx"))
    assert nrbias(*command).code == 0 and path.exists()


@pytest.mark.parametrize(
    ("formats", "links"), [("docx", ["docx"]), ("[docx, html]", ["html", "docx"])]
)
def test_a_batchs_index_links_to_each_report(project, nrbias, formats, links):
    nrbias(*EXAMPLE, "configs/poststratify.yaml", "--set", f"output.formats={formats}")
    addresses = etree.HTML((project / "out/index.html").read_text()).xpath("//tbody/tr[1]//@href")
    assert addresses == [f"example/report.{form}" for form in links]


@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs LibreOffice"
)
def test_libreoffice_agrees_on_the_numbers_and_breaks_no_figure(file, tmp_path):
    (tmp_path / "a.docx").write_bytes(file)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "pdf", "a.docx"]
    for command in (convert, ["pdftotext", "-layout", "a.pdf"]):
        subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=180, check=True)
    shown = (tmp_path / "a.txt").read_text("utf-8")
    assert "Table 3. Under 9" in shown and "Table A2. Under 1" in shown
    assert shown.count("-1,234,567 (12,345)") == 5 * (4 + 9 + 2 + 1)
    assert {cell for row in bias_table().rows for cell in row[1:]} <= set(shown.split())
    assert shown.count("Characteristic") > 1
