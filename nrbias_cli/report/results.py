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
    for name, batches in study.row_tables.items():
        from nrbias_cli.report.row_tables import write_batches

        write_batches(batches(folder), study.spec.output.formats, folder / name)
