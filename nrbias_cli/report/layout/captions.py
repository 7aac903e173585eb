"""The numbers of tables and figures, in their captions and in the sentences that cite them."""

from __future__ import annotations

import re

from nrbias_cli.report.document import Paragraph

AFTER_NUMBER = ". "
_CITATION = re.compile(r"(.*\()((?:Table|Figure) A?\d+)(\)\.)", re.DOTALL)


def around_citation(paragraph: Paragraph) -> tuple[str, str, str]:
    """A paragraph's text before the number that it cites, the number if any, and the rest."""
    if paragraph.see and (match := _CITATION.fullmatch(paragraph.text)):
        return match[1], match[2], match[3]
    return paragraph.text, "", ""


def continued(number: str) -> str:
    """What stands above a further part of a table or figure."""
    return f"{number}, continued" if number else "Continued"
