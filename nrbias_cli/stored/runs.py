"""One stored run, with as much of it as a comparison needs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from nrbias_cli.analyses.groups.response import Indicator
from nrbias_cli.common.errors import NrbiasError, Problems
from nrbias_cli.report.files.store import RUN_RECORD
from nrbias_cli.results.columns import ESTIMATE_KEYS, OVERALL, SCHEME
from nrbias_cli.results.schemas.bias import BIAS, BIAS_BY_STEP
from nrbias_cli.results.schemas.differences import ADJUSTED_R, R_INDICATOR, RESPONSE_RATE
from nrbias_cli.results.schemas.response import REPRESENTATIVITY, RESPONSE_RATES
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import AFTER_A_FACTOR, SUPPRESSED, UNTESTED
from nrbias_cli.spec.analyses import Test
from nrbias_cli.stored.folders import RUN_AGAIN, find_runs, stored_record
from nrbias_cli.stored.releases import up_to_date
from nrbias_cli.stored.tables import stored_rows

KEYS = [column.name for column in (SCHEME, *ESTIMATE_KEYS)]
Estimate = tuple[str, ...]
"""The `KEYS` of a row of `bias`."""
_RULES = ("alpha", "correction", "flag", "guard")


class Run(NamedTuple):
    name: str
    folder: Path
    release: str
    created: str
    options: Test
    """The run's level, correction, conditions for a flag and guard."""
    biases: Mapping[Estimate, Row]
    indicators: Mapping[str, Indicator]
    labels: Mapping[str, str]
    has_substitutes: bool
    sample: tuple[Any, ...]
    """What decides which rows it analysed: its inputs' digests, and `where`."""
    has_unknown_gap: bool
    """Whether it used outside totals, and its release did not store their gap."""


def read_runs(folders: Sequence[Path]) -> list[Run]:
    runs, problems = [], Problems()
    for name, folder in find_runs(folders).items():
        with problems.gather():
            try:
                runs.append(_read(name, folder, stored_record(folder)))
            except (KeyError, TypeError, ValueError, AttributeError):
                # The tables are as they were written, but nothing vouches for the record.
                raise NrbiasError(f"{folder / RUN_RECORD} is damaged.", RUN_AGAIN) from None
    problems.stop_if_any()
    return runs


def _read(name: str, folder: Path, record: dict[str, Any]) -> Run:
    spec = record["spec"]
    options = Test.model_validate({key: spec["test"][key] for key in _RULES if key in spec["test"]})
    if not (rows := _judged_rows(folder, record)):
        raise NrbiasError(
            f"{folder} holds no table of bias.",
            "Run its job with test.variables, and with csv among output.formats.",
        )
    return Run(
        name,
        folder,
        str(record["versions"]["nrbias"]),
        str(record["created"]),
        options,
        {_estimate(row): up_to_date(row, options.alpha) for row in rows},
        dict(_indicators(name, folder, record)),
        dict(spec.get("labels", {})),
        bool(spec.get("response", {}).get("substitutes")),
        (
            sorted(item["sha256"] for item in record["inputs"] if _is_data(item["path"])),
            spec.get("where"),
        ),
        "totals_gap" not in rows[0] and any(step.get("totals") for step in _steps(spec)),
    )


def _is_data(path: str) -> bool:
    """The author's texts and template are inputs too."""
    return not path.lower().endswith((".md", ".docx", ".dotx"))


def _steps(spec: dict[str, Any]) -> list[dict[str, Any]]:
    schemes = [spec.get("adjustment", []), *spec.get("schemes", {}).values()]
    return [step for steps in schemes for step in steps]


def _estimate(row: Row) -> Estimate:
    return tuple(row[key] for key in KEYS)


def _judged_rows(folder: Path, record: dict[str, Any]) -> list[Row]:
    """The rows of `bias`. Those of a scheme with a known factor are of its weights without it."""
    rows = stored_rows(folder, record, BIAS)
    if with_factor := [row for row in rows if row.get("judged_at_step", math.nan) >= 0]:
        steps = {(_estimate(r), r["step"]): r for r in stored_rows(folder, record, BIAS_BY_STEP)}
        not_stored = {"verdict": UNTESTED, "note": AFTER_A_FACTOR}
        for row in with_factor:
            row |= steps.get((_estimate(row), row["judged_at_step"]), not_stored)
    return rows


def _indicators(name: str, folder: Path, record: dict[str, Any]) -> Iterator[tuple[str, Indicator]]:
    """The response rate over all levels and stages, and the R-indicators, where stored."""
    df = float(record["variance"]["df"])
    rates = {
        (row["by"], row["domain"]): row
        for row in stored_rows(folder, record, RESPONSE_RATES)
        if row["weights"] == "base"
    }
    if row := rates.get((OVERALL, "")) or rates.get(("", "")):
        n = row["n"] - row["ineligible"]
        yield RESPONSE_RATE, Indicator(name, row["rr4"], row["rr4_se"], df, _withheld(row), n)
    for row in stored_rows(folder, record, REPRESENTATIVITY):
        if row["indicator"] in (R_INDICATOR, ADJUSTED_R):
            yield row["indicator"], Indicator(name, row["estimate"], row["se"], df, _withheld(row))


def _withheld(row: Row) -> str:
    return SUPPRESSED if row.get("note") == SUPPRESSED else ""
