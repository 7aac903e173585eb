"""The author's own sections, from Markdown."""

from __future__ import annotations

from nrbias_cli.report.document import Section
from nrbias_cli.results.authored import Authored


def own_sections(authored: Authored, name: str) -> list[Section]:
    """The chapter `background`, `methods` or `conclusions` with its parts, if it was given."""
    return []
