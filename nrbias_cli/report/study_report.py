"""The report's document: a summary, a chapter for each part of the study, and an appendix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from nrbias_cli.common.words import capitalized, counted
from nrbias_cli.report.authored import own_sections
from nrbias_cli.report.content.wording import level_name
from nrbias_cli.report.document import (
    Block,
    Bullets,
    Document,
    Exhibit,
    Lead,
    Paragraph,
    Section,
    TextTable,
    document,
    section,
)
from nrbias_cli.report.methods_text import methods_paragraphs
from nrbias_cli.report.sections.registry import CHAPTERS, IN_SUMMARY, TOPICS, Topic
from nrbias_cli.report.summary.whole import Summary, summarize
from nrbias_cli.results.results import Results

_NOTES = "Warnings and notes for the analyst"


def study_report(results: Results, record: dict[str, Any]) -> Document:
    """A job's report. `record` is the content of `run.json`: when and with what it ran."""
    levels = results.levels
    summaries = [summarize(level) for level in levels]
    notes = [*results.warnings, *(note for summary in summaries for note in summary.for_analyst)]
    provenance = TextTable(["Item", "Value"], _provenance(results, record), 2)
    appendix = [
        *(section(_of("Methods", level, levels), methods_paragraphs(level)) for level in levels),
        *(section(_of("Technical tables", level, levels), _technical(level)) for level in levels),
        section(_NOTES, [Bullets(list(dict.fromkeys(notes)))]),
        section("Provenance", [provenance]),
    ]
    sections = [
        section("Summary", [*_summary(results, summaries[0]), _pointer_to(results.warnings)]),
        *(
            section(f"The level above: {level_name(level)}", _summary(level, summary), 2)
            for level, summary in zip(levels[1:], summaries[1:], strict=True)
        ),
        *own_sections(results.authored, "background"),
        *own_sections(results.authored, "methods"),
        *(part for level in levels for part in _chapters(level, levels)),
        *own_sections(results.authored, "conclusions"),
        section("Appendix", [], is_appendix=True),
        *(part._replace(level=2, is_appendix=True) for part in appendix),
    ]
    subtitle = f"Nonresponse bias analysis, {record['created'][:10]}"
    return document(level_name(results), subtitle, sections, results.spec.report.authors)


def _of(heading: str, level: Results, levels: Sequence[Results]) -> str:
    return f"{heading}: {level_name(level)}" if len(levels) > 1 else heading


def _summary(results: Results, summary: Summary) -> Iterator[Block | str]:
    yield Lead([" ".join(summary.verdict)] if summary.verdict else [])
    yield from summary.after_verdict()
    if results.omissions:
        yield "Some of what was asked for could not be done:"
        yield Bullets([capitalized(omission) for omission in results.omissions])
    if sentences := [said for findings in IN_SUMMARY for said in list(findings(results))[:1]]:
        yield "The other analyses add this:"
        yield Bullets(sentences)


def _pointer_to(warnings: Sequence[str]) -> Paragraph:
    text = f"The analysis raised {counted(len(warnings), 'warning')}, which the appendix lists."
    return Paragraph(text if warnings else "", is_note=True)


def _chapters(results: Results, levels: Sequence[Results]) -> Iterator[Section]:
    depth = len(results.levels)
    for heading, topics in CHAPTERS.items():
        first, *others = topics
        opening = [] if first.heading else _topic(results, first, f"{depth} {heading}")
        yield section(_of(heading, results, levels), opening)
        for topic in topics if first.heading else others:
            yield section(topic.heading, _topic(results, topic, f"{depth} {topic.heading}"), 2)


def _topic(results: Results, topic: Topic, key: str) -> list[Block | str]:
    """A topic's purpose, findings and evidence. Its first exhibit gets this key."""
    blocks = list(section("", topic.blocks(results)).blocks)
    findings = " ".join(topic.findings(results))
    if not (blocks or findings):
        return []
    for place, block in enumerate(blocks):
        if isinstance(block, Exhibit):
            blocks[place] = replace(block, key=key)
            break
    purpose = topic.purpose if isinstance(topic.purpose, str) else topic.purpose(results)
    return [Paragraph(purpose, see="" if findings else key), Paragraph(findings, see=key), *blocks]


def _technical(results: Results) -> list[Block | str]:
    return [block for topic in TOPICS for block in topic.technical(results)]


def _provenance(results: Results, record: dict[str, Any]) -> list[tuple[str, str]]:
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    return [
        ("Job", results.job),
        ("Spec", results.spec_file),
        *(("Input", f"{path} (SHA-256 {digest})") for path, digest in results.inputs.items()),
        ("Software", versions),
        ("Created", record["created"]),
        ("Full record", "run.json, with the resolved spec"),
    ]
