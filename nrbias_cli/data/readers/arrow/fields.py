"""The columns of an Arrow table, with what its schema says of them: times, categories, periods."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from nrbias_cli.common.errors import Warnings
from nrbias_cli.data.columns.column import Column, text_column
from nrbias_cli.data.readers.arrow.arrays import stored_column, typed_column
from nrbias_cli.data.readers.base import Request
from nrbias_cli.data.readers.stored_times import DAY, MILLISECOND, SECOND, TimeScale, time_column

_UNITS = {"s": SECOND, "ms": MILLISECOND, "us": 1.0, "ns": 1e-3}
_UNIX = "1970-01-01"
INTERVAL, PERIOD = "pandas.interval", "pandas.period"
_BRACKETS = {"left": "[)", "right": "(]", "both": "[]", "neither": "()"}
_RENAMED_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
"""Files written before pandas 2.2 have the names on the left."""


def stored_type(kind: Any) -> Any:
    """The type of the values themselves, under any dictionary, run lengths or extension."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return stored_type(kind.value_type)
    return stored_type(kind.storage_type) if isinstance(kind, pa.BaseExtensionType) else kind


def split_nested(fields: Iterable[Any]) -> tuple[list[str], list[str]]:
    """The names of the fields with one value in a row, and of those with lists or records."""
    plain, nested = list[str](), list[str]()
    for field in fields:
        is_interval = extension_of(field)[0] == INTERVAL
        is_nested = pa.types.is_nested(stored_type(field.type)) and not is_interval
        (nested if is_nested else plain).append(field.name)
    return plain, nested


def pandas_categoricals(schema: Any) -> set[str]:
    """The columns that pandas noted as categorical, though Parquet may store them as numbers."""
    try:
        columns = (schema.pandas_metadata or {}).get("columns", [])
        return {c.get("field_name") for c in columns if c.get("pandas_type") == "categorical"}
    except (ValueError, AttributeError):
        return set()


def _unwrapped(chunk: Any) -> Any:
    """The values of a chunk. Only texts stay in their dictionary, which has their order."""
    if isinstance(chunk.type, pa.BaseExtensionType):
        return _unwrapped(chunk.storage)
    if pa.types.is_run_end_encoded(chunk.type):
        import pyarrow.compute as pc

        return _unwrapped(pc.run_end_decode(chunk))
    if not pa.types.is_dictionary(chunk.type):
        return chunk
    if chunk.type == pa.dictionary(pa.int32(), pa.string()) and not chunk.dictionary.null_count:
        return chunk
    values = _unwrapped(chunk.dictionary)
    if str(values.type) not in ("string", "large_string", "string_view"):
        return values.take(chunk.indices)
    indices, texts = chunk.indices.cast(pa.int32()), values.cast(pa.large_string())
    if texts.null_count:
        return texts.take(indices)
    return pa.DictionaryArray.from_arrays(indices, texts, ordered=chunk.type.ordered)


def time_scale(kind: Any) -> TimeScale | None:
    """What an Arrow type of dates, times of day or durations counts. None for other types."""
    if pa.types.is_date(kind):
        return TimeScale(DAY if kind == pa.date32() else MILLISECOND, _UNIX, DAY)
    if pa.types.is_timestamp(kind):
        return TimeScale(_UNITS[kind.unit], _UNIX)
    is_length = pa.types.is_time(kind) or pa.types.is_duration(kind)
    return TimeScale(_UNITS[kind.unit]) if is_length else None


def _counts(name: str, array: Any) -> Column:
    """The stored numbers of dates or times, by the clock of their own time zone."""
    if getattr(array.type, "tz", None) not in (None, "UTC"):
        # Through pandas, since Arrow has no time zones on Windows, and long had no offsets.
        array = pa.chunked_array([pa.array(array.to_pandas().dt.tz_localize(None))])
    whole = array.cast(pa.int32() if array.type.bit_width == 32 else pa.int64())
    return typed_column(name, whole.cast(pa.float64(), safe=False))


def field_column(
    field: Any, array: Any, coded: bool, request: Request, source: str, warnings: Warnings
) -> Column:
    """The column of a chunked array. Numbers are categories if `coded` or in a dictionary."""
    name, chunks = field.name, [_unwrapped(chunk) for chunk in array.chunks]
    if len({chunk.type for chunk in chunks}) > 1:
        chunks = [chunk.cast(pa.large_string()) for chunk in chunks]
    array = pa.chunked_array(chunks, None if chunks else pa.null())
    extension, options = extension_of(field)
    if chunks and extension == INTERVAL:
        return interval_column(name, array, options)
    if extension == PERIOD:
        return period_column(typed_column(name, array), options)
    if extension == "arrow.uuid":
        return _uuids(name, array)
    if scale := time_scale(array.type):
        times = time_column(_counts(name, array), scale, request, source, warnings)
        return replace(times, zone=getattr(array.type, "tz", None) or "")
    column = (request.as_stored and stored_column(name, array)) or typed_column(name, array)
    coded = coded or pa.types.is_dictionary(field.type)
    return replace(column, coded=True) if coded and column.texts is None else column


def _uuids(name: str, array: Any) -> Column:
    from uuid import UUID

    texts = [content and str(UUID(bytes=content)) for content in array.to_pylist()]
    return typed_column(name, pa.chunked_array([pa.array(texts, pa.large_string())]))


def table_column(
    table: Any, name: str, request: Request, source: str, warnings: Warnings
) -> Column:
    """The column of this name, which only one of the table's has."""
    index = table.column_names.index(name)
    coded = name in pandas_categoricals(table.schema)
    return field_column(table.field(index), table.column(index), coded, request, source, warnings)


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
