"""A table of results. A blank figure is NaN, and a blank text is empty."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from nrbias_cli.fitting.significance import RaoScott, Wald

Row = dict[str, Any]

ESTIMATE_KEYS = "variable level by domain statistic"
T_COLUMNS = "se t df p_value ci_low ci_high"
WALD_COLUMNS = " ".join(Wald._fields[:-1])
RAO_SCOTT_COLUMNS = " ".join(RaoScott._fields[:-1])


class Table:
    def __init__(self, keys: str, figures: str, texts: str = "note") -> None:
        """Each argument is column names, separated by spaces."""
        self.keys = keys.split()
        self.texts = {*self.keys, *texts.split()} - {"step", "round", "cell"}
        self.columns: dict[str, list[Any]] = {
            name: [] for name in f"{keys} {figures} {texts}".split()
        }

    def __len__(self) -> int:
        return len(self.columns[self.keys[0]])

    def add(self, **values: Any) -> None:
        """One row, or several: single values are then repeated. Columns left out are blank."""
        lists = {
            name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for name, value in values.items()
        }
        count = next((len(value) for value in lists.values() if isinstance(value, list)), 1)
        for name, column in self.columns.items():
            value = lists.pop(name, "" if name in self.texts else math.nan)
            if isinstance(value, str):
                value = str(value)
            column += value if isinstance(value, list) else [value] * count
            assert len(column) == len(self), name
        assert not lists, lists

    def rows(self, **equal: Any) -> list[Row]:
        """Those that have the given values."""
        chosen: Iterable[int] = range(len(self))
        for name, value in equal.items():
            column = self.columns[name]
            chosen = [index for index in chosen if column[index] == value]
        return [{name: column[i] for name, column in self.columns.items()} for i in chosen]

    def tested(self, **equal: Any) -> list[Row]:
        """Those of the `rows` that have a p-value."""
        return [row for row in self.rows(**equal) if not math.isnan(row["p_value"])]

    def groups(self, *names: str) -> dict[tuple[Any, ...], list[int]]:
        """The positions of the rows that share their values in the named columns."""
        found: dict[tuple[Any, ...], list[int]] = {}
        for index, key in enumerate(zip(*(self.columns[name] for name in names), strict=True)):
            found.setdefault(key, []).append(index)
        return found

    def sort_by(self, *names: str) -> None:
        """Bring equal values together, in the order in which they first appear."""
        for name in reversed(names):
            order = [index for rows in self.groups(name).values() for index in rows]
            self.columns = {n: [column[i] for i in order] for n, column in self.columns.items()}


def row_label(row: Row) -> str:
    """`tenure: Rent, in region North (total)`."""
    text = row["variable"]
    if title := row.get("variable_label"):
        text = f"{title if len(title) <= 40 else title[:37] + '...'} ({text})"
    text += f": {row['level']}" if row.get("level") else ""
    if row.get("by"):
        text += f", in {row['by']} {row['domain']}"
    return text + (" (total)" if row.get("statistic") == "total" else "")
