"""To be written."""

from __future__ import annotations

from nrbias_cli.results.table import Schema

TABLES: tuple[Schema, ...] = ()
