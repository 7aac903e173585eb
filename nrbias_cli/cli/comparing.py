"""What `nrbias compare` does and shows."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from nrbias_cli.cli import terminal
from nrbias_cli.common.errors import TRIPPED, NrbiasError
from nrbias_cli.common.words import printable
from nrbias_cli.report.console import plain
from nrbias_cli.report.files.record import json_text
from nrbias_cli.stored.comparison import compare_runs
from nrbias_cli.stored.files import check_comparison_folder, store_comparison
from nrbias_cli.stored.report import TITLE
from nrbias_cli.stored.runs import read_runs


def compare_folders(
    folders: Sequence[Path], out: Path, has_gate: bool, quiet: bool, as_json: bool
) -> int:
    try:
        check_comparison_folder(out)
        comparison = compare_runs(read_runs(folders))
        if has_gate:
            comparison.check_gate()
        record = store_comparison(comparison, out)
    except NrbiasError as error:
        if as_json:
            failure = {"status": "failed", "exit_code": error.exit_code, "message": str(error)}
            sys.stdout.write(json_text(failure))
        raise
    code = TRIPPED if has_gate and comparison.change() else 0
    if as_json:
        outcome = {"status": "tripped" if code else "done", "exit_code": code, "folder": str(out)}
        sys.stdout.write(json_text(outcome | record | {"files": list(record["files"])}))
    elif not quiet:
        lines = [line for text in record["findings"] for line in (plain(text), "")]
        terminal.show([plain(TITLE, "bold"), "", *lines], sys.stdout)
    for warning in () if quiet else comparison.warnings:
        terminal.say("Warning", warning)
    if not (quiet or as_json):
        files = "report.html and bias_differences.csv"
        sys.stdout.write(f"Results are in {printable(str(out))}: see {files}.\n")
    if code:
        terminal.say("Failed", f"{comparison.change()}.", colour="red")
    return code
