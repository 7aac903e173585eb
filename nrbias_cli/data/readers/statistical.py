"""Files of SAS, Stata and SPSS, with their labels and their kinds of missing value."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from nrbias_cli.data.column import Column, text_column
from nrbias_cli.data.readers.base import Reader, Request
from nrbias_cli.errors import Warnings
from nrbias_cli.spec.sources import File
from nrbias_cli.words import code_text

_READERS: dict[str, Any] = {"xpt": pyreadstat.read_xport, "dta": pyreadstat.read_dta}


class StatisticalReader(Reader):
    def __init__(self, path: Path, file: File, kind: str) -> None:
        self.name = path.name
        self.path, self.kind = path, kind
        self.header = list(self._load(metadataonly=True)[1].column_names)

    def _load(self, **options: Any) -> tuple[Any, Any]:
        return _READERS[self.kind](str(self.path), output_format="dict", **options)  # type: ignore[no-any-return]

    def read(self, requests: Mapping[str, Request], warnings: Warnings) -> dict[str, Column]:
        table, meta = self._load(usecols=list(requests))
        return {name: _column(name, table.pop(name), meta) for name in requests}


def _column(name: str, values: Any, meta: Any) -> Column:
    present = next((value for value in values if value is not None and value == value), 0)
    if isinstance(present, int | float | np.number):
        column = Column(name, np.array(values, float))
    else:
        codes: dict[Any, int] = {}
        numbered = np.array([codes.setdefault(value, len(codes)) for value in values], int)
        texts = ["" if value is None or value != value else str(value) for value in codes]
        column = text_column(name, numbered, texts)
    labels = {
        code.strip() if isinstance(code, str) else code_text(float(code)): label.strip()
        for code, label in meta.variable_value_labels.get(name, {}).items()
    }
    title = meta.column_names_to_labels.get(name) or ""
    return Column(name, column.values, column.texts, labels, title=title)
