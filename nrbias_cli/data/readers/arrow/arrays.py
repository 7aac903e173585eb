"""Arrow arrays to columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from nrbias_cli.common.arrays import Floats, Ints
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import quoted
from nrbias_cli.data.columns.column import Column, text_column

_EXACT_INTEGERS = 2**53
"""From here on a float would change a whole number, so the column is read as text."""
BOOLEAN_SPELLINGS = {"0": "false", "1": "true"}


def _values(chunks: list[Any], kind: Any, blank: float) -> Floats:
    """Arrow chunks as one NumPy array of the Arrow type `kind`, with `blank` for null.

    It goes through DLPack, because `to_numpy` imports pandas. On the benchmarks that import made
    the small job 20% slower and the rake job 14%.
    """
    array = pa.chunked_array(chunks, chunks[0].type if chunks else kind)
    if array.type != kind:
        if kind == pa.float64() and pa.types.is_integer(array.type) and not array.null_count:
            return _values(chunks, array.type, 0).astype(float)
        # This imports Arrow's compute functions, which takes 0.09 s.
        array = array.cast(kind, safe=False)
    whole = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return _filled(whole, blank) if whole.null_count else np.from_dlpack(whole)


def _filled(array: Any, blank: float) -> Floats:
    """An array with nulls. Arrow's `fill_null` fills the wrong rows in pyarrow 21 on Windows."""
    bitmap, content = array.buffers()
    stored = pa.Array.from_buffers(array.type, len(array), [None, content], offset=array.offset)
    is_valid = np.unpackbits(np.frombuffer(bitmap, np.uint8), bitorder="little").view(bool)
    return np.where(is_valid[array.offset :][: len(array)], np.from_dlpack(stored), blank)


def is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def coded_values(array: Any) -> tuple[Ints, list[Any]]:
    """Any chunked array as (codes, texts), with -1 for null. Bytes stay bytes."""
    if not pa.types.is_dictionary(array.type):
        array = array.cast(pa.large_string()).dictionary_encode()
    chunks = array.unify_dictionaries().chunks
    texts = chunks[0].dictionary.to_pylist() if chunks else []
    codes = _values([chunk.indices for chunk in chunks], pa.int32(), -1)
    return codes, ["" if text is None else text for text in texts]


def stored_column(name: str, array: Any) -> Column | None:
    """A column in a narrow type that is exact for it. None if no such type is, or a row is null."""
    if array.null_count or not len(array):
        return None
    if array.type == pa.float32():
        return Column(name, _values(array.chunks, array.type, 0))
    if pa.types.is_integer(array.type):
        values = _values(array.chunks, array.type, 0)
        largest = max(-int(values.min()), int(values.max()))
        for kind in (np.int16, np.int32):
            if largest <= np.iinfo(kind).max:
                return Column(name, values.astype(kind, copy=False))
    return None


def typed_column(name: str, array: Any) -> Column:
    """The column of a chunked array of numbers or texts, whose type can be trusted."""
    kind = array.type
    if pa.types.is_null(kind):
        return Column(name, np.full(len(array), np.nan))
    if pa.types.is_decimal(kind) or kind == pa.float32():
        # Through text, so that a code stored as 0.1 is the 0.1 that a spec names.
        column = typed_column(name, array.cast(pa.string()).cast(pa.float64()))
        if getattr(kind, "scale", 1) or not (np.abs(column.values) >= _EXACT_INTEGERS).any():
            return column
    if pa.types.is_boolean(kind):
        return Column(
            name, _values(array.chunks, pa.float64(), np.nan), spellings=BOOLEAN_SPELLINGS
        )
    if is_number(kind):
        values = _values(array.chunks, pa.float64(), np.nan)
        if pa.types.is_floating(kind) or not (np.abs(values) >= _EXACT_INTEGERS).any():
            return Column(name, values)
    try:
        codes, texts = coded_values(array)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        message = f"column {quoted(name)} holds {kind}, which is neither numbers nor text."
        raise NrbiasError(message, "Convert it, or use another column.") from None
    return text_column(name, codes, texts, ordered=getattr(kind, "ordered", False))
