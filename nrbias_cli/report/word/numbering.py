"""Word's definitions of bullets and of numbered lists, beside any that a template has."""

from __future__ import annotations

from itertools import count

from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.parts.document import DocumentPart
from docx.parts.numbering import NumberingPart

from nrbias_cli.report.word.markup import elements, find, twips

LIST_INDENT = 22
"""How far each level of a list is indented, in points."""
_HANGING = 20
_LEVELS = 9
_BULLETS = "\N{BULLET}\N{EN DASH}"


def list_indent(left: float) -> str:
    """The indent of an item whose text starts at `left`, with its bullet or number before that."""
    return f'<w:ind w:left="{twips(left)}" w:hanging="{twips(_HANGING)}"/>'


def list_item(numbering_id: int, depth: int = 0) -> str:
    """The property that makes a paragraph an item of a list."""
    level = f'<w:ilvl w:val="{min(depth, _LEVELS - 1)}"/>'
    return f'<w:numPr>{level}<w:numId w:val="{numbering_id}"/></w:numPr>'


def _level(depth: int, start: int | None) -> str:
    kind, text = "decimal", f"%{depth + 1}."
    if start is None:
        kind, text, start = "bullet", _BULLETS[depth % len(_BULLETS)], 1
    return (
        f'<w:lvl w:ilvl="{depth}"><w:start w:val="{start}"/><w:numFmt w:val="{kind}"/>'
        f'<w:lvlText w:val="{text}"/><w:lvlJc w:val="left"/>'
        f"<w:pPr>{list_indent(LIST_INDENT * (depth + 1))}</w:pPr></w:lvl>"
    )


class Numbering:
    def __init__(self, part: DocumentPart) -> None:
        if not any(link.reltype == RELATIONSHIP_TYPE.NUMBERING for link in part.rels.values()):
            empty = parse_xml(f"<w:numbering {nsdecls('w')}/>")
            name = PackURI("/word/numbering.xml")
            created = NumberingPart(name, CONTENT_TYPE.WML_NUMBERING, empty, part.package)
            part.relate_to(created, RELATIONSHIP_TYPE.NUMBERING)
        self._root = part.numbering_part.element
        taken = find(self._root, "*/@w:abstractNumId | */@w:numId")
        taken += find(part.styles.element, ".//w:numId/@w:val")
        self._ids = count(max(map(int, taken), default=0) + 1)
        self.bullets = self.add(None)

    def add(self, start: int | None, depth: int = 0) -> int:
        """The id of a new list that counts from `start` at `depth`, or else has bullets."""
        new_id = next(self._ids)
        starts = [start if start is None or at == depth else 1 for at in range(_LEVELS)]
        definition, instance = elements(
            f'<w:abstractNum w:abstractNumId="{new_id}"><w:multiLevelType w:val="multilevel"/>'
            f"{''.join(map(_level, range(_LEVELS), starts))}</w:abstractNum>"
            f'<w:num w:numId="{new_id}"><w:abstractNumId w:val="{new_id}"/></w:num>'
        )
        # Word wants every definition before the first instance.
        before = len(find(self._root, "w:numPicBullet | w:abstractNum"))
        self._root.insert(before, definition)
        self._root.insert(before + 1 + len(find(self._root, "w:num")), instance)
        return new_id
