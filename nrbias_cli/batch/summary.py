"""The files that show a whole batch: `batch.csv`, the stacked `bias.csv` and `index.html`."""

from __future__ import annotations

import csv
import hashlib
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrbias_cli.batch.status import Outcome
from nrbias_cli.batch.tasks import Task
from nrbias_cli.common import own_csv
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.parallel import Notice
from nrbias_cli.common.paths import link_to
from nrbias_cli.common.words import counted, inert, listed, listed_quoted, percent
from nrbias_cli.job.runner import BIAS_IN_RECORD
from nrbias_cli.job.summaries import (
    BIAS_FILE,
    JOB_FOLDERS,
    SUMMARY_FILES,
    place_of,
    withdraw_summaries_of,
)
from nrbias_cli.report.document import Bullets, Document, Lead, Link, TextTable, document, section
from nrbias_cli.report.files.record import record_head
from nrbias_cli.report.files.store import BATCH_RECORD, check_folder, pending_files
from nrbias_cli.report.files.tabular import write_csv
from nrbias_cli.report.files.writing import REPORTS, reports_among
from nrbias_cli.report.html.page import write_page

_FIGURES = (
    "rows",
    "respondents",
    "response_rate",
    "scheme",
    "estimates",
    "flagged_before",
    "flagged_after",
    "max_abs_relative_bias",
    "warnings",
    "tested",
    "small",
    "inconclusive",
)


def check_home(home: Path) -> None:
    """Before any job runs, stop if the summary could not be written."""
    check_folder(home, SUMMARY_FILES, BATCH_RECORD)


def abridged(outcome: Outcome) -> Outcome:
    """The outcome cut to what the summary needs, since a batch holds them all until its end."""
    record = outcome.record
    needed = {"headline", "gates", "inputs", "warnings", BIAS_IN_RECORD}
    kept = {key: record[key] for key in record.keys() & needed}
    if files := record.get("files"):
        kept["files"] = {
            name: files[name] for name in files.keys() & {BIAS_FILE, *REPORTS.values()}
        }
    return replace(outcome, record=kept)


def job_row(task: Task, outcome: Outcome) -> dict[str, Any]:
    headline = outcome.record.get("headline", {})
    return {
        "job": task.name,
        "status": outcome.status,
        "exit_code": outcome.exit_code,
        "message": outcome.message,
        **{name: headline.get(name) for name in _FIGURES},
        "bias_found": outcome.record.get("gates", {}).get("bias", ""),
        "spec": str(task.spec),
        "folder": str(task.folder),
    }


def job_entry(task: Task, outcome: Outcome) -> dict[str, Any]:
    """A job in a batch's JSON: its row, and its warnings."""
    return job_row(task, outcome) | {"warning_messages": outcome.stored_warnings}


def jobs_by_warning(
    tasks: Sequence[Task], warnings: Sequence[Sequence[str]]
) -> dict[str, list[str]]:
    """Each warning once, with the names of the jobs that gave it. `warnings` has each task's."""
    names: dict[str, list[str]] = {}
    for task, of_task in zip(tasks, warnings, strict=True):
        for warning in dict.fromkeys(of_task):
            names.setdefault(warning, []).append(task.name)
    return names


def job_cells(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    """A header, and a line for each job."""

    def cells(row: dict[str, Any]) -> list[str]:
        counts = [
            "" if row[name] is None else f"{row[name]:,}"
            for name in ("flagged_after", "small", "inconclusive")
        ]
        rate, warnings = percent(row["response_rate"]), str(row["warnings"] or "")
        return [row["job"], row["status"], rate, *counts, warnings]

    headers = ["Job", "Status", "Response", "Biased", "Small", "Inconclusive", "Warnings"]
    return [headers, *map(cells, rows)]


def tally(rows: Sequence[dict[str, Any]]) -> str:
    statuses = listed(
        [f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items()]
    )
    text = f"{counted(len(rows), 'job')}: {statuses}."
    if tested := [row for row in rows if row["tested"]]:
        biased = sum(bool(row["flagged_after"]) for row in tested)
        text += (
            f" Under each job's main scheme, bias is flagged in {biased} of the "
            f"{counted(len(tested), 'job')} that tested an estimate under it."
        )
    if others := [row["job"] for row in rows if row["bias_found"] and not row["flagged_after"]]:
        text += (
            f" In {listed_quoted(others)}, bias is flagged only under another scheme, in a "
            "hold-out test or at a level above."
        )
    return text


def store_summary(
    tasks: Sequence[Task], outcomes: Sequence[Outcome], home: Path, notice: Notice
) -> None:
    """Write the summary. A job that failed has no rows of bias, whatever an earlier run left."""
    pairs = list(zip(tasks, outcomes, strict=True))
    rows = [job_row(*pair) for pair in pairs]
    inputs = [item for outcome in outcomes for item in outcome.record.get("inputs", [])]
    with pending_files(home, BATCH_RECORD) as pending:
        write_csv(
            {name: [row[name] for row in rows] for name in rows[0]}, pending.path / "batch.csv"
        )
        _stack(pairs, pending.path / BIAS_FILE)
        write_page(_index(pairs, rows, home), pending.path / "index.html")
        # The batch's folder may be that of another batch's job, whose results it replaces.
        withdraw_summaries_of(home, tasks[0].spec.parent, notice)
        places = [place_of(task.folder, home) for task in tasks]
        jobs = [job_entry(*pair) for pair in pairs]
        pending.commit(record_head() | {"jobs": jobs, JOB_FOLDERS: places, "inputs": inputs})


def _bias_rows(task: Task, outcome: Outcome) -> Iterator[list[str]]:
    """The header and the rows of the table that this batch made or resumed, if there is one."""
    text = outcome.record.get(BIAS_IN_RECORD, "")
    if digest := outcome.record.get("files", {}).get(BIAS_FILE):
        path = task.folder / BIAS_FILE
        content = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() != digest:
            raise NrbiasError(
                f"{path} changed while the batch ran, so the batch's summary was not written.",
                "If another run uses this folder, let it end. Then run again with --resume.",
            )
        text = content.decode()
    yield from own_csv.reader(io.StringIO(text, newline=""))


def _stack(pairs: Sequence[tuple[Task, Outcome]], path: Path) -> None:
    """Write the jobs' tables of bias one under another, under the union of their columns."""
    names: dict[str, None] = {"job": None}
    for pair in pairs:
        names |= dict.fromkeys(next(_bias_rows(*pair), ()))
    with path.open("w", encoding="utf-8", newline="") as out:
        writer = csv.DictWriter(out, list(names))
        writer.writeheader()
        for task, outcome in pairs:
            rows = _bias_rows(task, outcome)
            header = ["job", *next(rows, ())]
            writer.writerows(
                dict(zip(header, [inert(task.name), *row], strict=True)) for row in rows
            )


def _report_links(task: Task, outcome: Outcome, home: Path) -> list[Link]:
    return [
        Link(name, link_to(task.folder / name, home))
        for name in reports_among(outcome.record.get("files", ()))
    ]


def _index(
    pairs: Sequence[tuple[Task, Outcome]], rows: Sequence[dict[str, Any]], home: Path
) -> Document:
    headers, *lines = job_cells(rows)
    reports = [_report_links(*pair, home) for pair in pairs]
    linked: list[list[str | Link]] = [
        [Link(line[0], links[0].address) if links else line[0], *line[1:]]
        for links, line in zip(reports, lines, strict=True)
    ]
    if any(len(links) > 1 for links in reports):
        headers.append("Also as")
        for links, cells in zip(reports, linked, strict=True):
            cells.append(links[1] if len(links) > 1 else "")
    problems = [f"{row['job']}: {row['message']}" for row in rows if row["message"]]
    warned = jobs_by_warning(
        [task for task, _ in pairs], [outcome.stored_warnings for _, outcome in pairs]
    )
    warnings = [f"In {listed(names, len(names))}: {text}" for text, names in warned.items()]
    sections = [
        section("Jobs", [Lead([tally(rows)]), TextTable(headers, linked, 2)]),
        section("Problems", [Bullets(problems)]),
        section("Warnings", [Bullets(warnings)]),
    ]
    return document("Nonresponse bias: a batch of surveys", "", sections)
