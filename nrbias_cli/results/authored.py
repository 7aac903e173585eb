"""What a report's author supplies, as it was read when the job began."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple


class Authored(NamedTuple):
    texts: Mapping[str, str] = MappingProxyType({})
    """The Markdown of each section of `report.text` that is given."""
    template: bytes | None = None
