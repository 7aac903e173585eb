"""Markdown as a document's blocks: CommonMark, with tables and strikethrough. HTML stays text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode as Node

from nrbias_cli.common.words import quoted
from nrbias_cli.report.document import (
    DEEPEST_HEADING,
    Alignment,
    Block,
    Items,
    Prose,
    Quote,
    Span,
    TextTable,
)

_SAFE_ADDRESS = re.compile(r"(https?://|mailto:).", re.IGNORECASE)
_BETWEEN_CELLS = re.compile(r"(?<!\\)\|")
_FIGURES = re.compile(r"[\W\d]*")
_ALIGNMENTS: dict[object, Alignment] = {
    "text-align:left": "left",
    "text-align:center": "center",
    "text-align:right": "right",
}


class Markdown(NamedTuple):
    blocks: list[Block]
    losses: list[str]
    """A warning for each thing in the text that the blocks do not hold."""


class _Parser(MarkdownIt):
    def validateLink(self, url: str) -> bool:
        """Every link is parsed. `_Reader` decides which of them may be followed."""
        return True


def read_markdown(text: str) -> Markdown:
    # A footnote of one word would pass for the definition of a link.
    reader = _Reader(re.sub(r"(?m)^\[\^", r"\\[^", text))
    return Markdown(reader.blocks(reader.root), reader.losses)


class _Reader:
    def __init__(self, text: str) -> None:
        self._parser = _Parser("js-default", {"html": False, "inline_definitions": True})
        self._lines = re.split(r"\r\n?|\n", text)
        self.root = Node(self._parser.parse(text))
        self.losses: list[str] = []
        links = [node for node in self.root.walk() if node.type in ("link", "image")]
        self._addresses = {link.attrs.get("href", link.attrs.get("src")) for link in links}

    def blocks(self, parent: Node) -> list[Block]:
        return [block for node in parent.children if (block := self._block(node)) is not None]

    def _block(self, node: Node) -> Block | None:
        match node.type:
            case "paragraph":
                return Prose(self._spans(node))
            case "heading":
                level = min(int(node.tag[1]) + 1, DEEPEST_HEADING)
                return Prose(self._spans(node), "heading", level)
            case "fence" | "code_block":
                return Prose([Span(node.content.rstrip("\n").expandtabs(4))], "code")
            case "hr":
                return Prose([], "rule")
            case "blockquote":
                return Quote(self.blocks(node))
            case "bullet_list" | "ordered_list":
                start = int(node.attrs.get("start", 1)) if node.type == "ordered_list" else None
                return Items([self.blocks(item) for item in node.children], start)
            case "table":
                return self._table(node)
            case "definition" if node.meta["url"] not in self._addresses:
                # "[1]: Ibid." defines a link. If nothing uses it, it was meant to be read.
                return Prose([Span(self._source(node))])
        return None

    def _source(self, node: Node) -> str:
        start, end = node.map or (0, 0)
        return " ".join(line.strip(" \t>") for line in self._lines[start:end])

    def _spans(self, parent: Node, looks: Span | None = None) -> list[Span]:
        """The text within a node. `looks` has the emphasis and the link that are round it."""
        return [span for node in parent.children for span in self._inline(node, looks or Span(""))]

    def _inline(self, node: Node, looks: Span) -> Iterator[Span]:
        match node.type:
            case "inline":
                yield from self._spans(node, looks)
            case "strong":
                yield from self._spans(node, looks._replace(is_strong=True))
            case "em":
                yield from self._spans(node, looks._replace(is_emphasized=True))
            case "s":
                yield from self._spans(node, looks._replace(is_struck=True))
            case "softbreak" | "hardbreak":
                yield looks._replace(text="\n" if node.type == "hardbreak" else " ")
            case "link":
                yield from self._link(node, looks)
            case "image":
                name = self._parser.normalizeLinkText(str(node.attrs["src"])).rpartition("/")[2]
                self.losses.append(f"the report has only the text of the image {quoted(name)}.")
                yield from self._spans(node, looks) or [looks._replace(text=name)]
            case _:
                text = node.content.replace("\t", " ")
                yield looks._replace(text=text, is_code=node.type == "code_inline")
        if title := node.attrs.get("title"):
            yield looks._replace(text=f" ({title})")

    def _link(self, node: Node, looks: Span) -> list[Span]:
        """A link to the web or to mail. Any other is its text, with its address in brackets."""
        address = str(node.attrs["href"])
        shown = self._parser.normalizeLinkText(address)
        if _SAFE_ADDRESS.match(address):
            linked = looks._replace(address=address)
            return self._spans(node, linked) or [linked._replace(text=shown)]
        spans = self._spans(node, looks)
        if shown in ("", Prose(spans).text):
            return spans
        return [*spans, looks._replace(text=f" ({shown})")]

    def _table(self, node: Node) -> TextTable:
        head, *body = [row for part in node.children for row in part.children]
        for row in body:
            line = self._source(row)
            if any(
                map(str.strip, _BETWEEN_CELLS.split(line.removeprefix("|"))[len(head.children) :])
            ):
                self.losses.append(
                    f"the table's row {quoted(line)} has more cells than its header, and the "
                    "report lacks the last."
                )
        headers = [_spelled_out(self._spans(cell)) for cell in head.children]
        rows = [[Prose(self._spans(cell)) for cell in row.children] for row in body]
        rows = rows or [[Prose([])] * len(headers)]
        alignments = [
            _ALIGNMENTS.get(cell.attrs.get("style")) or _usual_alignment(rows, at)
            for at, cell in enumerate(head.children)
        ]
        return TextTable(headers, rows, alignments=alignments)


def _spelled_out(spans: Sequence[Span]) -> str:
    """The spans as plain text, with the address of any link in brackets."""
    addresses = dict.fromkeys(span.address for span in spans if span.address)
    return Prose(spans).text + "".join(f" ({address})" for address in addresses)


def _usual_alignment(rows: Sequence[Sequence[Prose]], column: int) -> Alignment:
    has_figures = column > 0 and all(_FIGURES.fullmatch(row[column].text) for row in rows)
    return "right" if has_figures else "left"
