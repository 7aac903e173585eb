"""Reads the columns whose names say that they are ids, though the spec does not use them."""

from __future__ import annotations

import re

import numpy as np

from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.files import read_columns
from nrbias_cli.data.readers.base import Reader, Request

OF_THE_UNIT = re.compile(
    r"[._]?((case|record|resp|respondent|response|participant|subject|patient|person|student|pupil"
    r"|member|unit|unique|instance|submission|merge|pub|uu|p)[ ._]?)?id(no|num|p)?"
    r"|case_?(no|num)|seqn|interview__key",
    re.IGNORECASE,
)
"""Names for the id of whatever a row stands for."""
_OF_ANYTHING = re.compile(r".*(?<!a)(?<!val)(?<!b)id|id_.*|serial|key", re.IGNORECASE)
"""Names for any id. Paid, valid and bid are none."""
IMPUTATION_NUMBER = re.compile(
    r"[._]?imp(utation)?_?(n[ou]\w*)?|_mi_m|_mj|implicate", re.IGNORECASE
)
"""What SAS, SPSS, R's mice and Stata call the number of a stacked imputation."""
_MOST_ROWS, _MOST_CELLS = 200_000, 20_000_000
"""A larger file is not read a second time for this."""


def read_id_like(reader: Reader, data: Dataset) -> Dataset | None:
    """Those columns of the file that `data` came from. This reading can stop no job."""
    patterns = OF_THE_UNIT, IMPUTATION_NUMBER, _OF_ANYTHING
    names = [name for pattern in patterns for name in reader.header if pattern.fullmatch(name)]
    names = [name for name in names if reader.header.count(name) == 1]
    if not names or len(data) > min(_MOST_ROWS, _MOST_CELLS / len(reader.header)):
        return None
    try:
        found = read_columns(reader, {name: Request(exact=True) for name in names}, Warnings())
    except NrbiasError:
        return None
    return found if np.array_equal(found.rows, data.rows) else None
