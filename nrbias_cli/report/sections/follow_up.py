"""To be written."""

from __future__ import annotations

from collections.abc import Iterator

from nrbias_cli.results.results import Results

PURPOSE = "To be written."


def findings(results: Results) -> Iterator[str]:
    yield from ()
