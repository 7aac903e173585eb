import io
import json
import re

import docx
import pytest
from documents import MARKDOWN
from lxml import etree

from nrbias_cli.report import document as doc
from nrbias_cli.report.authored import own_sections
from nrbias_cli.report.html.page import render_page
from nrbias_cli.report.markdown import read_markdown
from nrbias_cli.report.word.package import render_word
from nrbias_cli.results.authored import Authored


def report(text):
    return doc.document("Title", "", own_sections(Authored({"methods": text}), "methods"))


def page(text):
    return etree.HTML(render_page(report(text))).find(".//main")


def word(text):
    return docx.Document(io.BytesIO(render_word(report(text))))


def words(element):
    return "".join(element.itertext())


def test_each_kind_of_markdown_has_its_html():
    main = page(MARKDOWN)
    expected = {
        "//h2": ["Methods"],
        "//h3": ["Fieldwork"],
        "//h4": ["Rates"],
        "//em": ["survey", "by law", "One"],
        "//strong": ["yearly", "by law", "61.5%"],
        "//s": ["free"],
        "//code": ["weight_final"],
        "//a[@href='https://example.org/a?b=1&c=2']": ["the plan"],
        "//ol[@start=3]/li/ul/li[2]/ol/li": ["Deep"],
        "//blockquote/ul/li": ["Twice"],
        "//td[@class='right']": ["61.5%", "58.0%"],
        "//td[@class='center']": ["Web", "Paper"],
        "//pre[br]": ["if x < 1:    stop()"],
        "//b": [],
    }
    assert {path: [*map(words, main.xpath(path))] for path in expected} == expected
    assert "<b>Raw</b> HTML costs ${price}." in words(main)


def test_each_kind_of_markdown_has_its_word_style():
    file = word(MARKDOWN)
    styles = {paragraph.text: paragraph.style.name for paragraph in file.paragraphs}
    expected = {
        "Methods": "Heading 1",
        "Fieldwork": "Heading 2",
        "Rates": "Heading 3",
        "Letters": "List Number",
        "First": "List Bullet",
        "This is the other.": "List Continue",
        "Nobody was home.": "Quote",
        "if x < 1:\n    stop()": "HTML Preformatted",
    }
    assert {text: styles[text] for text in expected} == expected
    opening = file.paragraphs[2]
    runs = {run.text: run.style.name for run in opening.runs}
    assert (runs["survey"], runs["yearly"], runs["weight_final"]) == (
        "Emphasis",
        "Strong",
        "HTML Code",
    )
    assert [link.url for link in opening.hyperlinks] == ["https://example.org/a?b=1&c=2"]
    assert [cell.text for cell in file.tables[0].rows[1].cells] == ["One", "61.5%", "Web", "Notes"]


def test_each_numbered_list_in_word_counts_from_its_own_start():
    file = word(MARKDOWN)
    numbering, found = file.part.numbering_part.element, {}
    for paragraph in file.paragraphs:
        if paragraph.style.name == "List Number":
            level, own = paragraph._p.xpath(".//w:numPr/*/@w:val")
            (shared,) = numbering.xpath(f"w:num[@w:numId={own}]/w:abstractNumId/@w:val")
            path = f"*[@w:abstractNumId={shared}]/w:lvl[@w:ilvl={level}]/w:start/@w:val"
            found[paragraph.text] = (own, level, *numbering.xpath(path))
    assert found["Letters"] == found["Visits"] and len({own for own, *_ in found.values()}) == 3
    assert [place[1:] for place in found.values()] == [
        ("0", "3"),
        ("2", "1"),
        ("0", "3"),
        ("0", "1"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "# Alone",
        "# Methods of ours\n\n## Empty\n\n###### Deep\n\ntext",
        "<script>alert(1)</script>\n\n<!-- remark -->",
        "[run](javascript:alert) [here](notes/plan.pdf) <file:///data> [x](data:text/html,hi)",
        'A claim[^1] and ![a map](map "Regions").\n\n[^1]: Ibid.\n[2]: Kish',
        "| Only | [header](https://example.org) |\n|---|---|",
        "-\n- - inner\n- ```\n  code\n  ```\n- > # quoted\n\n  | a | b |\n  |-|-|\n  | c |",
        "".join(f"{'  ' * depth}- level{depth}\n" for depth in range(12)),
    ],
)
def test_no_word_is_lost_and_nothing_unsafe_is_a_link(text):
    main, body = page(text), word(text).element.body
    for shown in (words(main), "".join(body.xpath(".//w:t/text()"))):
        assert [item for item in re.findall(r"\w+", text) if item not in shown] == []
    assert not main.xpath("//a | //script | //img") and not body.xpath(".//w:hyperlink")


def test_what_cannot_be_shown_is_named():
    losses = read_markdown("![A map](img/map.png)\n\n|a|b|\n|-|-|\n|1|2 \\| 3|\n|4|5|6|").losses
    assert len(losses) == 2 and "'map.png'" in losses[0] and "'|4|5|6|'" in losses[1]


def test_an_opening_heading_that_names_the_chapter_is_not_repeated():
    main = page("# Methods and data\n\ntext\n\n## Sample\n\nmore")
    assert [(h.tag, h.text) for h in main.xpath("//h2 | //h3")] == [
        ("h2", "Methods and data"),
        ("h3", "Sample"),
    ]


@pytest.fixture
def spec(project):
    def write(text, name="job.yaml"):
        (project / name).write_text(f"extends: configs/poststratify.yaml\n{text}")
        return name

    return write


def shown(project, folder="out"):
    return (project / folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_as_users_save_it(project, nrbias, spec, encoding):
    (project / "a.md").write_bytes("## Café\r\n\r\nTwo\r\nlines €\r\n".encode(encoding))
    outcome = nrbias("test", spec("report: {text: {background: a.md}}"), "--out", "out")
    assert "<h3>Café</h3>\n<p>Two lines €</p>" in shown(project)
    assert ("Windows-1252" in outcome.err) == (encoding == "cp1252")


@pytest.mark.parametrize("value", ["absent.md", "My notes.MD", "notes.txt", "folder.md", "word.md"])
def test_a_name_that_gives_no_markdown_is_refused(project, nrbias, spec, value):
    (project / "folder.md").mkdir()
    docx.Document().save(project / "word.md")
    outcome = nrbias("check", spec(f"report:\n  text:\n    methods: {value}"))
    assert outcome.code == 2 and "job.yaml:4: report.text.methods" in outcome.err


def test_paths_are_relative_to_the_spec_that_names_them_and_edits_are_noticed(project, nrbias):
    house = project / "house"
    house.mkdir()
    docx.Document().save(house / "house.docx")
    (house / "base.yaml").write_text(
        "extends: ../configs/poststratify.yaml\n"
        "report:\n  template: house.docx\n"
        "  text: {background: '${wave}.md', conclusions: 'Wave ${wave} cost ${price}.'}"
    )
    (project / "job.yaml").write_text("extends: house/base.yaml\neach: {wave: [a, b]}")
    for wave in "ab":
        (house / f"{wave}.md").write_text(f"About {wave}.")
    command = ["test", "job.yaml", "--out", "out", "--resume", "--jobs", "1"]
    assert nrbias(*command).code == 0
    assert "Wave b cost ${price}." in shown(project, "out/job-b")
    (house / "b.md").write_text("Edited.")
    nrbias(*command)
    jobs = json.loads((project / "out/batch.json").read_text())["jobs"]
    assert [job["status"] for job in jobs] == ["skipped", "done"]
    assert "<p>Edited.</p>" in shown(project, "out/job-b")


def test_a_spec_with_braces_in_its_prose_is_a_job_even_if_another_extends_it(project, nrbias, spec):
    parent = spec("report: {text: {methods: 'Let ${x}_i$ be'}}")
    (project / "child.yaml").write_text("extends: job.yaml")
    assert nrbias("test", parent, "child.yaml", "--out", "out", "--jobs", "1").code == 0
    assert "Let ${x}_i$ be" in shown(project, "out/job")


def test_authors_and_paper_reach_both_reports(project, nrbias, spec):
    text = "report: {authors: ['Kish, L.', A & B], paper: letter}\noutput: {formats: [html, docx]}"
    assert nrbias("test", spec(text), "--out", "out").code == 0
    assert "<p>Kish, L.</p><p>A &amp; B</p></div></header>" in shown(project)
    assert "@page { size: Letter; }" in shown(project)
    file = docx.Document(project / "out/report.docx")
    assert [p.text for p in file.paragraphs if p.style.name == "Author"] == ["Kish, L.", "A & B"]
    assert file.core_properties.author == "Kish, L.; A & B"
    assert file.sections[0].page_height.inches == 11


def test_a_template_without_a_word_report_is_warned_of(project, nrbias, spec):
    docx.Document().save(project / "house.docx")
    outcome = nrbias("test", spec("report: {template: house.docx}"), "--out", "out")
    assert outcome.code == 0 and "report.template: it is not used" in outcome.err


def test_a_footnote_of_one_word_stays_text():
    assert "[^1]: Ibid." in "".join(page("A note.[^1]\n\n[^1]: Ibid.").itertext())
