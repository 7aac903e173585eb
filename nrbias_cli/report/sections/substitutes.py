"""The original sample against its respondents, without and with their substitutes."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.report.content.bias_tables import tables_of
from nrbias_cli.report.content.wording import units
from nrbias_cli.report.document import Block
from nrbias_cli.results.results import Results
from nrbias_cli.spec.root import SUBSTITUTED


def purpose(results: Results) -> str:
    return (
        f"Substitutes took the place of some {units(results)} that did not respond. They help only "
        "if they are like those that they replace."
    )


def blocks(results: Results) -> Iterator[Block]:
    if results.spec.has_substitutes and results.main_scheme != SUBSTITUTED:
        yield from tables_of(results, SUBSTITUTED)
