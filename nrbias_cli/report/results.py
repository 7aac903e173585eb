"""Writes a study's files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from nrbias_cli.analyses.study import Study
from nrbias_cli.report.tabular import WRITERS


def write_files(study: Study, record: dict[str, Any], folder: Path) -> None:
    """Everything that `output` asks for, except the record itself."""
    for form in study.spec.output.formats:
        for name, table in study.tables.items():
            WRITERS[form](table.columns, folder / f"{name}.{form}")
    if study.weight_batches:
        from nrbias_cli.report.weights import write_weights

        write_weights(study.weight_batches(folder), study.spec.output.formats, folder)
