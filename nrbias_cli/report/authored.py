"""The author's own sections, from Markdown."""

from __future__ import annotations

from dataclasses import replace

from nrbias_cli.report.document import DEEPEST_HEADING, Block, Prose, Section, section
from nrbias_cli.results.authored import Authored


def own_sections(authored: Authored, name: str) -> list[Section]:
    """The chapter `background`, `methods` or `conclusions`, if it was given.

    An opening heading that starts with the chapter's name, such as "Methods and data", takes the
    name's place.
    """
    if not (text := authored.texts.get(name, "")).strip():
        return []
    from nrbias_cli.report.markdown import read_markdown

    title, blocks = name.capitalize(), read_markdown(text).blocks
    match blocks:
        case [Prose(style="heading") as first, _, *_] if _is_title(first, name):
            title, blocks = first.text, blocks[1:]
    return [section(title, _under_chapter(blocks))]


def _is_title(heading: Prose, name: str) -> bool:
    has_link = any(span.address for span in heading.spans)
    return heading.text.casefold().startswith(name.removesuffix("s")) and not has_link


def _under_chapter(blocks: list[Block]) -> list[Block]:
    """The blocks with their headings at level 2, 3 and so on, whichever levels the author used."""
    used = sorted({block.level for block in blocks if isinstance(block, Prose) and block.level})
    levels = {level: min(rank, DEEPEST_HEADING) for rank, level in enumerate(used, 2)}
    return [
        replace(block, level=levels[block.level])
        if isinstance(block, Prose) and block.level
        else block
        for block in blocks
    ]
