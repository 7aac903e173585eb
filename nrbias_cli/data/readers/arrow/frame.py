"""A frame in place of a file: pandas', or any that Arrow can stream, such as polars'."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.common.messages import Message, Secret
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.column import Column
from nrbias_cli.data.columns.texts import interpret
from nrbias_cli.data.readers.arrow.fields import field_column, split_nested, table_column
from nrbias_cli.data.readers.base import Reader, Request

_HINT = "Pass a pandas or polars DataFrame, or an Arrow table. Collect a lazy frame first."


class FrameReader(Reader):
    name = "the DataFrame"

    def __init__(self, frame: Any) -> None:
        pandas = sys.modules.get("pandas")
        self.is_pandas = pandas is not None and isinstance(frame, pandas.DataFrame)
        self.frame = frame if self.is_pandas else _streamed(frame)
        if self.is_pandas:
            if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
                self.frame = frame.reset_index(named)
            self.header = [str(name) for name in self.frame.columns]
        else:
            self.header, self.nested = split_nested(self.frame.schema)
        if not self.header:
            raise NrbiasError("`data` has no columns of numbers or text.", _HINT)

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        if self.is_pandas:
            return {
                name: self._series(name, request, warnings) for name, request in requests.items()
            }
        return {
            name: table_column(self.frame, name, request, self.name, warnings)
            for name, request in requests.items()
        }

    def _series(self, name: str, request: Request, warnings: Warnings) -> Column:
        series = self.frame.iloc[:, self.header.index(name)]
        if (array := _as_arrow(series)) is not None:
            field = pa.field(name, array.type)
            return field_column(field, array, False, request, self.name, warnings)
        try:
            codes, values = series.factorize()
        except TypeError:
            message = f"{quoted(name)} in {self.name} holds lists or other objects."
            raise NrbiasError(message, "Give it one number or text in each row.") from None
        texts = [str(value) for value in values]
        return interpret(name, np.asarray(codes), texts, request, self.name, warnings)


def _streamed(frame: Any) -> Any:
    what = f"`data` is a {type(frame).__name__}"
    if not hasattr(frame, "__arrow_c_stream__"):
        raise NrbiasError(f"{what}.", _HINT)
    try:
        return pa.RecordBatchReader.from_stream(frame).read_all()
    except MemoryError:
        raise
    except pa.ArrowException as error:
        message = Message(f"{what} that is no Arrow table: ", Secret(str(error)), ".")
        raise NrbiasError(message, _HINT) from None


def _as_arrow(series: Any) -> Any:
    """A pandas series as a chunked array. None for a mixture, such as numbers and words."""
    try:
        array = pa.array(series, from_pandas=True)
    except MemoryError:
        raise
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return None
    # Arrow would take a number among dates for a date, and cut the time from one among days.
    is_temporal = series.dtype == object and pa.types.is_temporal(array.type)
    if is_temporal and len(set(map(type, series.dropna()))) > 1:
        return None
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
