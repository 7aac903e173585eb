"""The rule for `item_bias`, in which each item has a full sample and respondents of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from nrbias_cli.common.arrays import Mask
from nrbias_cli.results.disclosure.rows import TableRows
from nrbias_cli.results.schemas.bias import BIAS
from nrbias_cli.results.schemas.items import ITEM_BIAS
from nrbias_cli.results.table import Table

_AS_BIAS = replace(ITEM_BIAS, support=BIAS.support)


def with_items(rows: TableRows, rule: Callable[[TableRows], Mapping[str, Mask]]) -> dict[str, Mask]:
    """The rows that a rule marks, and those that it marks in each item's own census."""
    marked, name = dict(rule(rows)), ITEM_BIAS.name
    if table := rows.tables.get(name):
        for (item,), places in table.groups("item").items():
            of_item = Table(_AS_BIAS, table.take(places).columns)
            marked[name][places] |= rule(TableRows({name: of_item}, rows.census.of_item(item)))[
                name
            ]
    return marked
