import html
import json
import math
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from documents import bias_table, full_document, texts, wide_table
from lxml import etree

from nrbias_cli.common.words import printable
from nrbias_cli.report import document as doc
from nrbias_cli.report.html.page import render_page
from nrbias_cli.report.html.svg import draw
from nrbias_cli.report.layout.plots import Axis

MARKUP = '<b id="x">{{ 7 * 7 }} & {0}</b>'
MEASURE = """<iframe src="report.html" width="360" height="800" onload="
  const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  const width = page.documentElement.clientWidth;
  const outside = (e) => (box = e.getBoundingClientRect()).left < 0 || box.right > width;
  document.body.textContent = JSON.stringify({
    sideways: page.documentElement.scrollWidth - width,
    plots: all('svg[role=img]').filter((e) => e.getBoundingClientRect().width > 150).length,
    cut: all('.rows div div').filter((e) => e.scrollHeight > e.clientHeight).length,
    outside: all('svg text, .x-label, .y-label').filter(outside).length,
  })"></iframe>"""


@pytest.fixture
def report(project, nrbias):
    def run(name, *settings):
        flags = [part for setting in settings for part in ("--set", setting)]
        outcome = nrbias("test", f"configs/{name}.yaml", "--out", "out", *flags)
        assert outcome.code == 0, outcome.err
        return (project / "out" / "report.html").read_text("utf-8")

    return run


def headings(page):
    return re.findall("<h[23]>(.*?)</h[23]>", page)


def test_the_whole_study_is_one_file_from_summary_to_provenance(report, project):
    page = report("study")
    found = headings(page)
    assert found[0] == "Summary" and found[-1] == "Provenance" and "Methods" in found
    assert {"Benchmarks", "Level of effort", "Sensitivity", "Representativity"} <= set(found)
    assert not re.search(r"<script|<link|<img|src=|url\(|@import|https?:|href=\"[^#]", page)
    assert not re.search(r"\bnan\b", page)
    assert "(Lohr, Riddles and Morganstein 2016)" in page and "; then raking to" in page
    record = json.loads((project / "out" / "run.json").read_text())
    assert all(file["sha256"] in page for file in record["inputs"])
    plots = re.findall(r'(<svg role="img".*?</svg>)<p class="x-label">(.*?)</p>', page)
    assert len(plots) == page.count('role="img"')
    for plot, x_label in plots:
        svg = ElementTree.fromstring(plot)
        assert x_label and svg.get("aria-label") == svg.find("title").text


def test_sections_appear_only_when_asked_for(report):
    unasked = {"Benchmarks", "Level of effort", "Sensitivity", "Regressions", "Imputations"}
    assert not unasked & set(headings(report("example")))
    assert unasked & set(headings(report("imputation"))) == {"Imputations"}


def test_no_report_unless_html_is_among_the_formats(project, nrbias):
    outcome = nrbias("test", "configs/example.yaml", "--out", "out", "--set", "output.formats=csv")
    assert outcome.code == 0
    assert not (project / "out" / "report.html").exists()


def test_labels_in_the_data_are_never_markup(project, report):
    path = project / "sample_data" / "households.csv"
    path.write_text(path.read_text().replace(",Rent,", ",<i>Rent\x1b,"))
    page = report("example", "title=<i>Title", "test.variables=[frame_tenure]")
    assert "<i>" not in page and "\x1b" not in page
    assert "&lt;i&gt;Title" in page and "&lt;i&gt;Rent\\x1b" in page


def test_every_block_escapes_its_text():
    points = [doc.Series(MARKUP, [0, 1], [1, 2])] * 2
    plots = [
        doc.IntervalPlot([MARKUP], [doc.Intervals(MARKUP, [1.0])] * 2, MARKUP, MARKUP),
        doc.LinePlot(points, MARKUP, MARKUP, MARKUP, x_names=[MARKUP] * 2),
        doc.HistogramPlot([0, 1], [3], MARKUP, MARKUP, MARKUP),
    ]
    blocks = [
        doc.Paragraph(MARKUP, MARKUP),
        doc.Lead([MARKUP]),
        doc.Bullets([MARKUP]),
        doc.TextTable([MARKUP], [[MARKUP], [doc.Link(MARKUP, MARKUP)]], 1, MARKUP, MARKUP),
        doc.Gallery([doc.Figure(MARKUP, plot, MARKUP) for plot in plots]),
    ]
    page = render_page(doc.Document(MARKUP, MARKUP, [doc.Section(MARKUP, blocks)] * 5))
    assert "<b " not in page and 'id="x"' not in page and html.escape(MARKUP) in page


@pytest.fixture(scope="module")
def full_page():
    return etree.HTML(render_page(full_document()))


def test_every_text_is_on_the_page(full_page):
    shown = full_page.xpath("string(body)")
    assert [text for text in texts(full_document(), True) if printable(text) not in shown] == []
    captions = [item.xpath("string()") for item in full_page.xpath("//caption | //figcaption")]
    assert {"Figure 3. Curves", "Table A2. Under 1 schemes", "Final weights"} <= set(captions)


def test_sections_nest_and_every_link_within_the_page_has_one_target(full_page):
    assert full_page.xpath("//section[h2='Outcomes']/section/h3/text()") == ["Size", "Effort"]
    assert full_page.xpath("//nav//li[a='Outcomes']//li/a/text()") == ["Size", "Effort"]
    assert full_page.xpath("//main/section[@class='appendix']/h2/text()") == ["Appendix"]
    assert full_page.xpath("//section/p/a/text()") == ["Table 1", "Figure 1"]
    ids, links = full_page.xpath("//@id"), full_page.xpath("//@href[starts-with(., '#')]")
    assert len(set(ids)) == len(ids) and {link[1:] for link in links} <= set(ids)


def test_each_cell_of_the_main_table_has_its_headers(full_page):
    table, shown = bias_table(), full_page.xpath("//table")[0]
    spanners = shown.xpath("thead/tr[1]/th[@scope='colgroup'][@colspan=2]/span/text()")
    assert spanners == ["Respondents", "Bias"]
    assert shown.xpath("thead/tr[2]/th[@scope='col']/text()") == table.headers
    assert shown.xpath("tbody[1]//th/@scope") == ["rowgroup", "row", "row"]
    assert shown.xpath("tbody[last()]//th/text()") == ["Mean income"]
    assert shown.xpath(".//strong/text()") == ["Biased"] * len(table.strong_cells)


def test_a_table_too_wide_to_print_comes_in_parts():
    page = etree.HTML(render_page(doc.document("", "", [doc.section("", [wide_table(9)])])))
    assert set(page.xpath("//caption//text()")[1:]) == {"Table 1, continued"}
    headers = page.xpath("//th[@scope='col']/text()")
    assert [name for name in headers if name != "Outcome"] == wide_table(9).headers[1:]


def test_the_tolerance_is_a_band_about_the_reference_that_the_legend_names():
    series = [doc.Intervals("", [1.0, 2.0])]
    plot = doc.IntervalPlot(["a", "b"], series, "Bias", "alt", 1.0, tolerance=[4, math.nan])
    shown = etree.HTML(draw(plot))
    (band,) = shown.xpath("//svg[@role='img']/rect[@class='band']")
    left, width = (float(band.get(name)[:-1]) for name in ("x", "width"))
    reference, _ = centres = [float(x[:-1]) for x in shown.xpath("//circle/@cx")]
    assert left + width / 2 == pytest.approx(reference, abs=0.2)
    assert width == pytest.approx(8 * (centres[1] - reference), abs=1)
    assert shown.xpath("string(//*[@class='legend'])") == "Within the tolerance"


@pytest.mark.parametrize("form", ["Reminder letter {}", "Reminder {} by post and telephone"])
def test_long_names_of_ticks_stay_distinct(form):
    axis = Axis([0, 1])
    axis.name_ticks([form.format(n) for n in (1, 2)])
    assert len({text for _, text in axis.ticks}) == 2


def test_many_rows_repeat_the_axis_and_blanks_are_not_drawn():
    values = [math.nan, math.inf, *range(198)]
    labels = [f"row {n}" for n in range(200)]
    plot = draw(doc.IntervalPlot(labels, [doc.Intervals("", values)], "Bias", "alt"))
    assert plot.count(">Bias<") == 8 and plot.count("<circle") == 198
    assert "nan" not in plot


@pytest.mark.parametrize(
    "values", [[], [0], [5, 5], [-1e-9, 3e-9], [0.7501, 0.7504], [0, 3.2e8], [1e20, 3e20]]
)
def test_ticks_are_few_distinct_and_inside_the_plot(values):
    axis = Axis(values)
    assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 6
    assert all(0 < axis(value) < 100 for value in values)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize("is_made_up", [False, True])
def test_the_report_fits_a_phone_in_a_browser(report, project, is_made_up):
    page = render_page(full_document()) if is_made_up else report("study")
    (project / "out").mkdir(exist_ok=True)
    (project / "out" / "report.html").write_text(page, "utf-8")
    frame = project / "out" / "frame.html"
    frame.write_text(MEASURE)
    command = [
        "chromium",
        "--headless",
        *["--no-sandbox"] * (os.geteuid() == 0),
        "--disable-gpu",
        "--disable-background-networking",
        "--allow-file-access-from-files",
        f"--user-data-dir={project / 'profile'}",
        "--dump-dom",
        frame.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    measured = json.loads(re.search(r"<body>(\{.*\})", shown)[1])
    assert measured == {"sideways": 0, "plots": page.count('role="img"'), "cut": 0, "outside": 0}
