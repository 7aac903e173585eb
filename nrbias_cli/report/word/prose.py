"""The author's own paragraphs, lists and quotations in Word."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from docx.parts.document import DocumentPart

from nrbias_cli.report.document import Block, Items, Prose, Quote
from nrbias_cli.report.word.markup import paragraph, runs, twips
from nrbias_cli.report.word.numbering import LIST_INDENT, Numbering, list_indent, list_item


class _Place(NamedTuple):
    """Where a block stands: within how many lists, and within how many quotations."""

    lists: int = 0
    quotes: int = 0

    @property
    def left(self) -> float:
        return LIST_INDENT * (self.lists + self.quotes)


class ProseWriter(NamedTuple):
    part: DocumentPart
    numbering: Numbering
    other_block: Callable[[Block], str]
    """Writes a block of any other kind, such as a table within a list."""

    def write(self, block: Block) -> str:
        return self._blocks([block], _Place())

    def _blocks(self, blocks: Sequence[Block], place: _Place) -> str:
        parts = []
        for block in blocks:
            match block:
                case Prose():
                    parts.append(self._prose(block, place))
                case Quote(inner):
                    parts.append(self._blocks(inner, place._replace(quotes=place.quotes + 1)))
                case Items():
                    parts.append(self._list(block, place))
                case _:
                    parts.append(self.other_block(block))
        return "".join(parts)

    def _prose(self, prose: Prose, place: _Place) -> str:
        plain = "Quote" if place.quotes else "ListContinue" if place.lists else "BodyText"
        styles = {
            "plain": plain,
            "heading": f"Heading{prose.level}",
            "code": "Code",
            "rule": "Rule",
        }
        is_indented_by_style = prose.style == "plain" and place == _Place(quotes=1)
        indent = f'<w:ind w:left="{twips(place.left)}"/>'
        properties = indent if place.left and not is_indented_by_style else ""
        return paragraph(styles[prose.style], runs(prose.spans, self.part), properties)

    def _list(self, items: Items, place: _Place) -> str:
        """A list. Each numbered one has a numbering of its own, or it would go on counting."""
        inside = place._replace(lists=place.lists + 1)
        if items.start is None:
            style, numbering_id = "ListBullet", self.numbering.bullets
        else:
            style, numbering_id = "ListNumber", self.numbering.add(items.start, place.lists)
        properties = list_item(numbering_id, place.lists)
        if place.quotes:
            style, properties = "Quote", properties + list_indent(inside.left)
        parts = []
        for blocks in items.items:
            match blocks:
                case [Prose(spans, "plain"), *rest]:
                    opening = runs(spans, self.part)
                case _:
                    opening, rest = "", list(blocks)
            parts += [paragraph(style, opening, properties), self._blocks(rest, inside)]
        return "".join(parts)
