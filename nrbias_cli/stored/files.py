"""Stores a comparison of runs. It has a record of its own, so it replaces only a comparison."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.report.files.record import jsonable, record_head
from nrbias_cli.report.files.store import BATCH_RECORD, RUN_RECORD, check_folder, pending_files
from nrbias_cli.report.files.tabular import write_csv
from nrbias_cli.report.files.writing import REPORTS
from nrbias_cli.report.html.page import write_page
from nrbias_cli.stored.comparison import RunsCompared
from nrbias_cli.stored.report import findings, runs_report

_RECORD = "comparison.json"


def check_comparison_folder(folder: Path) -> None:
    if any(os.path.lexists(folder / record) for record in (RUN_RECORD, BATCH_RECORD)):
        raise NrbiasError(
            f"{folder} holds the results of a run or a batch.",
            "Choose another folder with --out. Nothing was changed.",
        )
    check_folder(folder, ("bias_differences.csv", REPORTS["html"]), _RECORD)


def store_comparison(comparison: RunsCompared, folder: Path) -> dict[str, Any]:
    """Write the tables and the report. Returns the record, which lists them."""
    rows, change = comparison.gated_rows(), comparison.change()
    runs = [
        {
            "name": run.name,
            "folder": str(run.folder),
            "release": run.release,
            "created": run.created,
        }
        for run in comparison.runs
    ]
    record: dict[str, Any] = record_head() | {
        "runs": runs,
        "schemes": list(comparison.schemes),
        "findings": findings(comparison),
        "comparisons": len(rows),
        "tested": sum(row["p_value"] >= 0 for row in rows),
        "flagged": jsonable([row for row in rows if row["flagged"]]),
        "gates": {"change": change} if change else {},
        "warnings": list(comparison.warnings),
    }
    with pending_files(folder, _RECORD) as pending:
        for name, table in comparison.tables.items():
            write_csv(table.columns, pending.path / f"{name}.csv")
        write_page(runs_report(comparison, record["created"]), pending.path / REPORTS["html"])
        return pending.commit(record)
