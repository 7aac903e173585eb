"""The intervals and periods of pandas, which Arrow stores as extensions: ordered categories."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from nrbias_cli.data.columns.column import Column, text_column

INTERVAL, PERIOD = "pandas.interval", "pandas.period"
_BRACKETS = {"left": "[)", "right": "(]", "both": "[]", "neither": "()"}
_RENAMED_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
"""Files written before pandas 2.2 have the names on the left."""


@contextmanager
def plain_intervals() -> Iterator[None]:
    """Set aside pandas' own type of interval, which fails on the categories that `cut` makes."""
    registered = sys.modules.get("pandas.core.arrays.arrow.extension_types")
    if registered is None:
        yield
        return
    pa.unregister_extension_type(INTERVAL)
    try:
        yield
    finally:
        pa.register_extension_type(registered.ArrowIntervalType(pa.int64(), "left"))


def extension_of(field: Any) -> tuple[str, bytes]:
    """The name and the options of a field's extension type, or two empty texts.

    Once pandas has registered its types they are in the type, and until then in the metadata.
    """
    kind = getattr(field.type, "value_type", None) if hasattr(field.type, "ordered") else field.type
    if name := getattr(kind, "extension_name", ""):
        return name, getattr(kind, "__arrow_ext_serialize__", bytes)()
    metadata = field.metadata or {}
    name = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
    return name, metadata.get(b"ARROW:extension:metadata", b"")


def interval_column(name: str, array: Any, options: bytes) -> Column:
    """Levels such as (18, 35], in the order of their ends."""
    brackets = _BRACKETS[json.loads(options).get("closed", "right")]
    left, right = (ends.to_pylist() for ends in array.flatten())
    rows = list(zip(left, right, strict=True))
    distinct = sorted(ends for ends in set(rows) if all(e is not None and e == e for e in ends))
    position = {ends: index for index, ends in enumerate(distinct)}
    codes = np.array([position.get(ends, -1) for ends in rows], int)
    texts = [f"{brackets[0]}{low}, {high}{brackets[1]}" for low, high in distinct]
    return text_column(name, codes, texts, ordered=True)


def period_column(ordinals: Column, options: bytes) -> Column:
    """Levels such as 2024-01 or 2024Q1, in time order."""
    import pandas as pd

    frequency = re.sub(
        "^([0-9]*)([AHTSLUN])(?=-|$)",
        lambda match: match[1] + _RENAMED_FREQUENCIES[match[2]],
        json.loads(options)["freq"],
    )
    factor = ordinals.factor
    texts = [str(pd.Period(ordinal=int(key), freq=frequency)) for key in factor.keys]
    return text_column(ordinals.name, factor.codes, texts, ordered=True)
