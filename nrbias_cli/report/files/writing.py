"""Writes a job's files."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any

from nrbias_cli.report.files.tabular import WRITERS, write_batches
from nrbias_cli.results.results import Results
from nrbias_cli.spec.root import Spec

REPORTS = {"html": "report.html", "docx": "report.docx"}
"""The formats of the report's document. The one to open first comes first."""
_WHOLE_FILES = REPORTS | {"xlsx": "results.xlsx"}


def reports_among(files: Collection[str]) -> list[str]:
    return [name for name in REPORTS.values() if name in files]


def certain_files(spec: Spec) -> list[str]:
    """The files that a job is sure to write. Which other tables it has depends on its data."""
    tables = {
        "weights_summary": True,
        "response_rates": spec.response,
        **dict.fromkeys(("bias", "summary"), spec.test.variables),
        "estimates": spec.outcomes,
        "benchmarks": spec.benchmarks,
    }
    row_tables = {"weights": spec.output.weights != "none", "imputed": spec.imputations}
    forms = [form for form in spec.output.formats if form in WRITERS]
    return [
        *(f"{name}.{form}" for name in tables if tables[name] for form in forms),
        *(f"{name}.{form}" for name in row_tables if row_tables[name] for form in forms or ["csv"]),
        *(name for form, name in _WHOLE_FILES.items() if form in spec.output.formats),
    ]


def write_files(results: Results, record: dict[str, Any], folder: Path) -> None:
    """Write everything that `output` asks for, except the record itself."""
    formats = results.spec.output.formats
    for form in formats:
        if form in WRITERS:
            for name, table in results.all_tables.items():
                WRITERS[form](table, folder / f"{name}.{form}")
        elif form == "xlsx":
            from nrbias_cli.report.files.workbook import write_workbook

            write_workbook(results.all_tables, folder / _WHOLE_FILES[form])
    if REPORTS.keys() & formats:
        from nrbias_cli.report.study_report import study_report

        document, paper = study_report(results, record), results.spec.report.paper
        if "html" in formats:
            from nrbias_cli.report.html.page import write_page

            write_page(document, folder / REPORTS["html"], paper)
        if "docx" in formats:
            from nrbias_cli.report.word.package import write_word

            write_word(document, folder / REPORTS["docx"], paper, results.authored.template)
    for name, batches in results.row_tables:
        write_batches(batches(folder), formats, folder / name)
