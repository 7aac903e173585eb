"""The rule for `item_bias`, in which each item has a full sample and respondents of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from nrbias_cli.common.arrays import Mask
from nrbias_cli.results.disclosure.rows import TableRows
from nrbias_cli.results.schemas.bias import BIAS
from nrbias_cli.results.schemas.items import ITEM_BIAS
from nrbias_cli.results.table import Table

_AS_BIAS = replace(ITEM_BIAS, support=BIAS.support)


def with_items(rows: TableRows, rule: Callable[[TableRows], Mapping[str, Mask]]) -> dict[str, Mask]:
    """The rows that a rule marks, and those that it marks in each item's own census."""
    marked = dict(rule(rows))
    for _, places, of_item in _of_each_item(rows):
        marked[ITEM_BIAS.name][places] |= rule(of_item)[ITEM_BIAS.name]
    return marked


def columns_and_items_behind(rows: TableRows, marked: Mapping[str, Mask], least: int) -> list[str]:
    """The columns behind the `marked` rows, and the items whose rows those do not explain."""
    columns, items = rows.columns_behind(marked, least), []
    for item, places, of_item in _of_each_item(rows):
        if (own := marked[ITEM_BIAS.name][places]).any():
            causes = of_item.columns_behind({ITEM_BIAS.name: own}, least)
            if not causes or not set(causes) <= set(columns):
                items.append(item)
    return list(dict.fromkeys([*columns, *items]))


def _of_each_item(rows: TableRows) -> Iterator[tuple[str, list[int], TableRows]]:
    """Each item, the places of its rows in `item_bias`, and those rows in the item's census."""
    if table := rows.tables.get(ITEM_BIAS.name):
        for (item,), places in table.groups("item").items():
            of_item = Table(_AS_BIAS, table.take(places).columns)
            yield item, places, TableRows({ITEM_BIAS.name: of_item}, rows.census.of_item(item))
