"""Writes a study's files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from nrbias_cli.analyses.study import Study
from nrbias_cli.report.tabular import WRITERS


def write_files(study: Study, record: dict[str, Any], folder: Path) -> None:
    """Everything that `output` asks for, except the record itself."""
    for form in study.spec.output.formats:
        if form in WRITERS:
            for name, table in study.tables.items():
                WRITERS[form](table.columns, folder / f"{name}.{form}")
        elif form == "html":
            from nrbias_cli.report.html import write_report

            write_report(study, record, folder / "report.html")
        else:
            from nrbias_cli.report.workbook import write_workbook

            write_workbook(study.tables, folder / "results.xlsx")
    for name, batches in study.row_tables.items():
        from nrbias_cli.report.row_tables import write_batches

        write_batches(batches(folder), study.spec.output.formats, folder / name)
