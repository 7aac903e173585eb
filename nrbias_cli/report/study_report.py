"""The report's document: a summary, a chapter for each part of the study, and an appendix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from nrbias_cli.common.words import capitalized, counted
from nrbias_cli.report.authored import own_sections
from nrbias_cli.report.content.exhibits import CutTable
from nrbias_cli.report.content.wording import level_name
from nrbias_cli.report.document import (
    Block,
    Bullets,
    Document,
    Exhibit,
    Figure,
    Gallery,
    Lead,
    Paragraph,
    Section,
    TextTable,
    document,
    section,
)
from nrbias_cli.report.methods_text import methods_paragraphs
from nrbias_cli.report.references import references
from nrbias_cli.report.sections.registry import CHAPTERS, IN_SUMMARY, TOPICS, Topic
from nrbias_cli.report.summary.whole import Summary, summarize
from nrbias_cli.results.results import Results


def study_report(results: Results, record: dict[str, Any]) -> Document:
    """A job's report. `record` is the content of `run.json`: when and with what it ran."""
    levels, authored, options = results.levels[::-1], results.authored, results.spec.report
    chapters = [part for level in levels for part in _chapters(level, levels)]
    in_full = [b.whole() for part in chapters for b in part.blocks if isinstance(b, CutTable)]
    appendix = [
        *(section(_of("Methods", level, levels), methods_paragraphs(level)) for level in levels),
        section("Long tables in full", in_full),
        *(section(_of("Technical tables", level, levels), _technical(level)) for level in levels),
    ]
    analyses = [
        *chapters,
        *own_sections(authored, "conclusions"),
        section("References", references(results)),
        section("Appendix", [], is_appendix=True),
        *(part._replace(level=2, is_appendix=True) for part in appendix),
    ]
    provenance = TextTable(["Item", "Value"], _provenance(results, record), 2)
    sections = [
        *_summaries(results, levels),
        *own_sections(authored, "background"),
        *own_sections(authored, "methods"),
        *(_with_notes(part, options.source) for part in analyses),
        section("Provenance", [provenance], 2, is_appendix=True),
    ]
    subtitle = f"Nonresponse bias analysis, {record['created'][:10]}"
    return document(level_name(results), subtitle, sections, options.authors)


def _with_notes(part: Section, source: str | None) -> Section:
    """The section, with the source under each numbered exhibit, and a pointer under a cut table."""

    def noted(block: Block) -> Block:
        if not (isinstance(block, TextTable | Figure | Gallery) and block.caption):
            return block
        notes = [block.footnote, "So does the appendix." if isinstance(block, CutTable) else ""]
        if source:
            notes.append(source if source.casefold().startswith("source") else f"Source: {source}")
        return replace(block, footnote=" ".join(filter(None, notes)))

    return part._replace(blocks=list(map(noted, part.blocks)))


def _of(heading: str, level: Results, levels: Sequence[Results]) -> str:
    return f"{heading}: {level_name(level)}" if len(levels) > 1 else heading


def _summaries(results: Results, levels: Sequence[Results]) -> Iterator[Section]:
    """The summary. With several levels it has all their verdicts, and then a part for each."""
    pairs = [(level, summarize(level)) for level in levels]
    warnings = _pointer_to(results.warnings)
    if not levels[1:]:
        said = pairs[0][1]
        # A job that tests nothing of the frame leads with what it was run for.
        lead = (
            [said.verdict] if "bias" in results.tables else [*_further(results), said.verdict][:1]
        )
        yield section(
            "Summary", [Lead([*filter(None, lead)]), *_summary(results, said, lead), warnings]
        )
        return
    verdicts = [f"{level_name(level)}: {said.verdict}" for level, said in pairs if said.verdict]
    yield section("Summary", [Lead(verdicts), warnings])
    yield from (section(level_name(level), _summary(level, said), 2) for level, said in pairs)


def _summary(results: Results, summary: Summary, lead: Sequence[str] = ()) -> Iterator[Block | str]:
    if lead and summary.verdict not in lead:
        yield summary.verdict
    yield from summary.in_full()
    if results.omissions:
        yield "Some of what was asked for could not be done:"
        yield Bullets([capitalized(omission) for omission in results.omissions])
    if further := [text for text in _further(results) if text not in lead]:
        yield "The other analyses add this:"
        yield Bullets(further)


def _further(results: Results) -> list[str]:
    """What the other analyses found: one sentence of each, or all if there is no bias test."""
    most = 1 if "bias" in results.tables else None
    return [" ".join(said[:most]) for findings in IN_SUMMARY if (said := list(findings(results)))]


def _pointer_to(warnings: Sequence[str]) -> Paragraph:
    text = f"The analysis raised {counted(len(warnings), 'warning')}, which its full record lists."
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
    blocks = (block for topic in TOPICS for block in topic.technical(results))
    return [block.whole() if isinstance(block, CutTable) else block for block in blocks]


def _provenance(results: Results, record: dict[str, Any]) -> list[tuple[str, str]]:
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    return [
        ("Job", results.job),
        ("Spec", PurePath(results.spec_file).name),
        *(
            ("Input", f"{PurePath(path).name} (SHA-256 {sha})")
            for path, sha in results.inputs.items()
        ),
        ("Software", versions),
        ("Created", record["created"]),
        ("Full record", "run.json, with the resolved spec"),
    ]
