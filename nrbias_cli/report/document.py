"""A document of headings, paragraphs, tables and figures, which says nothing of how it looks.

Sections build one, and each output format renders it. All text is plain text, never markup.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple


class Intervals(NamedTuple):
    """An estimate for each row of a plot. What is not finite is not drawn."""

    name: str
    values: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


class Series(NamedTuple):
    """Points, with a band from `low` to `high` if a line joins them."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()


@dataclass(frozen=True)
class IntervalPlot:
    """A row for each label, with a mark and a bar for each series."""

    labels: Sequence[str]
    series: Sequence[Intervals]
    x_label: str
    alternative_text: str
    reference: float | None = 0.0
    """Where a dashed line is drawn."""
    unit: str = ""
    tolerance: Sequence[float] = ()
    """The half-width of each row's shaded band about `reference`. The legend names it."""


@dataclass(frozen=True)
class LinePlot:
    series: Sequence[Series]
    x_label: str
    y_label: str
    alternative_text: str
    reference: float | None = None
    """The y at which a dashed line is drawn."""
    unit: str = ""
    """The unit of y."""
    x_names: Sequence[str] = ()
    """Labels for the x values 0, 1, 2 and so on."""
    small: bool = False
    joined: bool = True
    """Whether lines join the points. If not, it is a scatter plot."""


@dataclass(frozen=True)
class HistogramPlot:
    edges: Sequence[float]
    counts: Sequence[float]
    x_label: str
    y_label: str
    alternative_text: str


Plot = IntervalPlot | LinePlot | HistogramPlot


class Link(NamedTuple):
    text: str
    address: str
    """The link's target: relative, and already percent-encoded."""


@dataclass(frozen=True)
class Paragraph:
    text: str
    topic: str = ""
    """A word or two with which the paragraph opens."""
    is_note: bool = False
    see: str = ""
    """The `key` of a table or figure, whose number `document` adds to the last sentence."""


@dataclass(frozen=True)
class Lead:
    """What a reader should see first, set off from the rest. Each text is a paragraph."""

    sentences: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


class Span(NamedTuple):
    """A stretch of the author's own text that looks the same throughout. A newline breaks it."""

    text: str
    is_strong: bool = False
    is_emphasized: bool = False
    is_struck: bool = False
    is_code: bool = False
    address: str = ""
    """Where the text links to, already percent-encoded."""


DEEPEST_HEADING = 5


@dataclass(frozen=True)
class Prose:
    """A paragraph or a table's cell of the author's own."""

    spans: Sequence[Span]
    style: Literal["plain", "heading", "code", "rule"] = "plain"
    level: int = 0
    """A heading's level, from 2 to `DEEPEST_HEADING`. A chapter's is 1."""

    @property
    def text(self) -> str:
        return "".join(span.text for span in self.spans)


@dataclass(frozen=True)
class Items:
    """A list of the author's own, each of whose items is some blocks."""

    items: Sequence[Sequence[Block]]
    start: int | None = None
    """The first item's number, or None for bullets."""


@dataclass(frozen=True)
class Quote:
    blocks: Sequence[Block]


Cell = str | Link | Prose
Alignment = Literal["left", "center", "right"]
RowStyle = Literal["plain", "heading", "member"]
"""A heading names the members that follow it, which are indented. It has only its first cell."""


@dataclass(frozen=True, kw_only=True)
class Exhibit:
    """A table or figure that has a number if it has a caption."""

    key: str = ""
    number: str = ""
    """The number that `document` gives, such as `Table 3` or `Figure A1`."""


@dataclass(frozen=True)
class TextTable(Exhibit):
    """Figures that have been rounded for reading."""

    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    label_columns: int = 1
    """The number of columns at the left that are text, and may wrap."""
    caption: str = ""
    footnote: str = ""
    spanners: Sequence[tuple[str, int]] = ()
    """A line above the headers: texts, which may be empty, and how many columns each spans."""
    row_styles: Sequence[RowStyle] = ()
    """Each row's style, or none if all are plain."""
    strong_cells: frozenset[tuple[int, int]] = frozenset()
    """The (row, column) of the cells that are printed in bold."""
    alignments: Sequence[Alignment] = ()
    """Each column's alignment, or none if labels are at the left and figures at the right."""


@dataclass(frozen=True)
class Figure(Exhibit):
    caption: str
    plot: Plot
    footnote: str = ""


@dataclass(frozen=True)
class Gallery(Exhibit):
    """Small figures, side by side where there is room. They share its caption and number."""

    figures: Sequence[Figure]
    caption: str = ""
    footnote: str = ""


Block = Paragraph | Lead | Bullets | Prose | Items | Quote | TextTable | Figure | Gallery


class Section(NamedTuple):
    heading: str
    blocks: Sequence[Block]
    level: Literal[1, 2] = 1
    """A section of level 2 is a part of the last one of level 1."""
    is_appendix: bool = False
    """Whether the section is in the appendix, which starts on a new page."""


class Document(NamedTuple):
    title: str
    subtitle: str
    sections: Sequence[Section]
    authors: Sequence[str] = ()


def section(
    heading: str, blocks: Iterable[Block | str], level: Literal[1, 2] = 1, is_appendix: bool = False
) -> Section:
    """A section, in which a text stands for a paragraph and empty blocks are left out."""
    every = [Paragraph(block) if isinstance(block, str) else block for block in blocks]
    return Section(heading, [block for block in every if _has_content(block)], level, is_appendix)


def document(
    title: str, subtitle: str, sections: Iterable[Section], authors: Sequence[str] = ()
) -> Document:
    """A document with numbered exhibits, and without sections that lack content and parts."""
    kept: list[Section] = []
    for part in reversed(list(sections)):
        if part.blocks or (kept and kept[0].level > part.level):
            kept.insert(0, part)
    counts, numbers = Counter[str](), dict[str, str]()

    def numbered(block: Block, is_appendix: bool) -> Block:
        if not (isinstance(block, TextTable | Figure | Gallery) and block.caption):
            return block
        noun = "Table" if isinstance(block, TextTable) else "Figure"
        kind = f"{noun} A" if is_appendix else f"{noun} "
        counts[kind] += 1
        numbers.setdefault(block.key, f"{kind}{counts[kind]}")
        return replace(block, number=f"{kind}{counts[kind]}")

    def referring(block: Block) -> Block:
        if isinstance(block, Paragraph) and block.see and block.see in numbers:
            return replace(block, text=f"{block.text.removesuffix('.')} ({numbers[block.see]}).")
        return block

    kept = [p._replace(blocks=[numbered(b, p.is_appendix) for b in p.blocks]) for p in kept]
    return Document(
        title, subtitle, [p._replace(blocks=[*map(referring, p.blocks)]) for p in kept], authors
    )


def _has_content(block: Block) -> bool:
    match block:
        case Paragraph(content) | Lead(content) | Bullets(content) | Gallery(content):
            return bool(content)
        case TextTable(rows=content) | Figure(plot=IntervalPlot(labels=content)):
            return bool(content)
    return True
