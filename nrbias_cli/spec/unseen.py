"""Odd spaces and characters without width, which come with text from Word or a web page.

YAML takes them for letters. Where that may change a spec's layout they are named by line and
column, since nobody can see them. Within a label, quotes or prose they stay as they are.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from nrbias_cli.common.errors import Problem
from nrbias_cli.common.words import listed

ODD_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_NO_WIDTH = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_UNSEEN = f"[{ODD_SPACES}{_NO_WIDTH}]"

_FREE_TEXT = re.compile(
    r"""^(?P<indent>[ ]*)(?:[^\s#].*[ ])?[|>][-+0-9]*[ ]*(?:[ ]\#.*)?\n  # a block of prose
          (?:(?P=indent)[ ].*\n|[ ]*\n)*
      | (?<![^ \t\n\[{,])(?:"(?:[^"\\]|\\[\s\S])*"|'(?:[^']|'')*')       # quotes
      | (?<![^ \t\n])\#.*                                                # a comment""",
    re.MULTILINE | re.VERBOSE,
)
_LAYOUT = {
    "in the indentation": rf"^[ \t]*(?:(?:- +)*-)?({_UNSEEN})",
    "after a key's colon": rf"^[^:\n]*:({_UNSEEN})",
    "before a value": rf": +({_UNSEEN})(?:{_UNSEEN}| )*(?:[\[{{\"'|>&*]|$)",
    "after a bracket": rf"[\]}}]({_UNSEEN})(?:{_UNSEEN}| )*$",
    "before a comment": rf"({_UNSEEN})# ",
}
"""The places in which such a character is seldom meant. Each pattern's group is the character."""
_AFTER_KEY_IN_BRACES = rf"[{{,][^:,{{\n]*:({_UNSEEN})"


def first_unseen(text: str) -> str:
    """`a no-break space (U+00A0)`, for the first such character of a text. Empty if it has none."""
    if not (found := re.search(_UNSEEN, text)):
        return ""
    name = unicodedata.name(found[0]).lower()
    return f"{'an' if name[0] in 'eio' else 'a'} {name} (U+{ord(found[0]):04X})"


def unseen_in_layout(text: str, name: str) -> list[Problem]:
    """The first such character that stands where YAML needs a plain space, or nothing."""
    if not first_unseen(text):
        return []
    text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff")) + "\n"
    layout = _FREE_TEXT.sub(lambda free: re.sub(".", "x", free[0]), text)
    if not (faults := sorted(_faults(layout))):
        return []
    position, where = faults[0]
    line, *others = dict.fromkeys(text.count("\n", 0, at) + 1 for at, _ in faults)
    column = position - text.rfind("\n", 0, position)
    message = f"there is {first_unseen(text[position])} {where}, at column {column}."
    if others:
        noun = "line" if len(others) == 1 else "lines"
        message += f" There are such characters in {noun} {listed(others)} too."
    remedy = "Type a plain space in its place" if text[position] in ODD_SPACES else "Delete it"
    hint = f"{remedy}. If it is part of a text, put that text in quotes."
    return [Problem(message, hint, place=f"{name}:{line}")]


def _faults(layout: str) -> Iterator[tuple[int, str]]:
    for where, pattern in _LAYOUT.items():
        yield from ((found.start(1), where) for found in re.finditer(pattern, layout, re.MULTILINE))
    for found in re.finditer(_AFTER_KEY_IN_BRACES, layout):
        if layout.count("{", 0, found.end()) > layout.count("}", 0, found.end()):
            yield found.start(1), "after a key's colon"
