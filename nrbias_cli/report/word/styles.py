"""A Word file's styles: the template's where it has them, and else those of templates/styles.xml.

Styles are matched by name. Word stores the names of its own in English, but makes their ids from
the language of whoever saved the file. Lengths are in points.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from docx.oxml import parse_xml
from docx.oxml.ns import qn

from nrbias_cli.report.word.markup import find, points

_OURS = Path(__file__).with_name("templates") / "styles.xml"
_MENTIONS = tuple(map(qn, ("w:pStyle", "w:rStyle", "w:tblStyle", "w:basedOn", "w:next")))
_VALUE, _ID, _TYPE, _DEFAULT = map(qn, ("w:val", "w:styleId", "w:type", "w:default"))
_SIZE_IF_UNSAID = "20"
"""Word's size of type, in half points, where no style gives one."""


def _name(style: Any) -> str:
    return "".join(find(style, "w:name/@w:val")).casefold()


def _kind(style: Any) -> str:
    return str(style.get(_TYPE, "paragraph"))


def _is_default(style: Any) -> bool:
    return style.get(_DEFAULT) in ("1", "true", "on")


class Styles:
    """Adds our styles that `root` lacks. `bullets` is the id of the numbering for bullets."""

    def __init__(self, root: Any, bullets: int) -> None:
        self._root, self._ids = root, dict[str, str]()
        ours, theirs = parse_xml(_OURS.read_bytes()), find(root, "w:style[@w:styleId]")
        find(ours, ".//w:numId")[0].set(_VALUE, str(bullets))
        if not find(root, "w:docDefaults"):
            root.insert(0, find(ours, "w:docDefaults")[0])
        added = []
        for style in find(ours, "w:style"):
            our_id, match = style.get(_ID), _counterpart(style, theirs)
            if match is None:
                _set_apart(style, theirs)
                added.append(style)
            self._ids[our_id] = (style if match is None else match).get(_ID)
        for style in added:
            self.translate(style)
        root.extend(added)

    def translate(self, element: Any) -> None:
        """Replace the ids of our styles within an element by the ids that they have in the file."""
        for mention in element.iter(*_MENTIONS):
            mention.set(_VALUE, self._ids[mention.get(_VALUE)])

    def size(self, our_id: str) -> float:
        """The size of a paragraph style's type."""
        size = self._inherited(our_id, "w:rPr/w:sz/@w:val") or _SIZE_IF_UNSAID
        return float(size.removesuffix("pt")) / (1 if size.endswith("pt") else 2)

    def indent(self, our_id: str) -> float:
        """The width that a paragraph style's indents take from its first line."""
        sides = (
            "@w:left | w:pPr/w:ind/@w:start",
            "@w:right | w:pPr/w:ind/@w:end",
            "@w:firstLine",
        )
        lengths = [self._inherited(our_id, f"w:pPr/w:ind/{side}") for side in sides]
        return sum(max(points(length), 0) for length in lengths if length)

    def _inherited(self, our_id: str, path: str) -> str:
        """A property of a style, or else of those that it is based on, or else the default."""
        unseen = {style.get(_ID): style for style in find(self._root, "w:style")}
        line, style_id = [], self._ids[our_id]
        while style_id in unseen:
            line.append(unseen.pop(style_id))
            style_id = "".join(find(line[-1], "w:basedOn/@w:val"))
        line += find(self._root, "w:docDefaults/*")
        return next((str(value) for holder in line for value in find(holder, path)), "")


def _counterpart(style: Any, theirs: list[Any]) -> Any:
    """The template's style that stands for one of ours, or None."""
    alike = [other for other in theirs if _kind(other) == _kind(style)]
    matches = [other for other in alike if _name(other) == _name(style)]
    matches += [other for other in alike if _is_default(other) and _is_default(style)]
    return matches[0] if matches else None


def _set_apart(style: Any, theirs: list[Any]) -> None:
    """Change a style's id and name if the template uses them for something else."""
    while style.get(_ID).casefold() in {other.get(_ID).casefold() for other in theirs}:
        style.set(_ID, style.get(_ID) + "Report")
    while _name(style) in map(_name, theirs):
        name = find(style, "w:name")[0]
        name.set(_VALUE, name.get(_VALUE) + " (report)")
