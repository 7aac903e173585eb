"""What `nrbias test` and `nrbias check` do."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from nrbias_cli.cli import terminal
from nrbias_cli.errors import BAD_INPUT, TRIPPED, NrbiasError
from nrbias_cli.pipeline import prepare
from nrbias_cli.report.record import json_text, jsonable
from nrbias_cli.runner import check_gates, run_job
from nrbias_cli.spec.load import Job, load_job
from nrbias_cli.words import counted, listed, printable


def test_one(job: Job, out: Path | None, fail_on: Sequence[str], quiet: bool, as_json: bool) -> int:
    check_gates(job, fail_on)
    folder = out or job.output_folder
    with terminal.progress_bar(not quiet) as progress:
        study, record, files = run_job(job, folder, progress)
    reasons = [record["gates"][gate] for gate in dict.fromkeys(fail_on) if gate in record["gates"]]
    code = TRIPPED if reasons else 0
    if as_json:
        rows = {
            name: study.tables[name].rows() for name in ("summary", "bias") if name in study.tables
        }
        result = {
            "job": job.name,
            "exit_code": code,
            **record["headline"],
            "summary": rows.get("summary", []),
            "flagged": [row for row in rows.get("bias", []) if row["flagged"]],
            "warnings": record["warnings"],
            "folder": str(folder),
            "files": files,
        }
        terminal.write(json_text(jsonable(result)), sys.stdout)
    elif not quiet:
        from nrbias_cli.report.console import summary

        terminal.show([*summary(study, job.name), ""], sys.stdout)
    if not quiet:
        for warning in record["warnings"]:
            terminal.say("Warning", warning)
    if not quiet and not as_json:
        first = (
            "report.html"
            if "report.html" in files
            else next((f for f in files if f.startswith("bias.")), files[0])
        )
        text = (
            f"Results are in {printable(str(folder))}: {first} and "
            f"{counted(len(files) - 1, 'more file')}.\n"
        )
        terminal.write(text, sys.stdout)
    if reasons:
        terminal.say("Failed", f"{listed(reasons)}.", colour="red")
    return code


def check_specs(specs: Sequence[Path], settings: Sequence[str]) -> int:
    code = 0
    for path in specs:
        try:
            job = load_job(path, settings)
            with job.located():
                study, _ = prepare(job)
        except NrbiasError as error:
            terminal.report_problems(error.problems)
            code = BAD_INPUT
            continue
        for warning in study.warnings:
            terminal.say("Warning", f"{job.document.name}: {warning}")
        survey = study.survey
        found = [
            counted(len(survey.data), "row"),
            counted(int(survey.responded.sum()), "respondent"),
            counted(survey.psus.count, "PSU"),
        ]
        terminal.write(
            f"{printable(job.document.name)}: no problems in {listed(found)}.\n", sys.stdout
        )
    return code
