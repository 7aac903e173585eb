"""The one place where text becomes safe for a page."""

from __future__ import annotations

import html
import re
from functools import lru_cache

from nrbias_cli.common.words import printable
from nrbias_cli.report.document import Link
from nrbias_cli.report.layout.captions import AFTER_NUMBER


@lru_cache(maxsize=4096)
def escaped(text: str) -> str:
    """The text made safe in an element and in a quoted attribute."""
    return html.escape(printable(text))


def linked(text: str | Link) -> str:
    if isinstance(text, Link):
        return f'<a href="{escaped(text.address)}">{escaped(text.text)}</a>'
    return escaped(text)


def anchor(text: str) -> str:
    """An id for a heading or for the number of a table or figure."""
    return re.sub(r"\W+", "-", text.lower())


def caption_text(number: str, caption: str) -> str:
    return escaped(f"{number}{AFTER_NUMBER}{caption}" if number else caption)
