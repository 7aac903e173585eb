"""`run.json`: what was run, on what, and with which warnings."""

from __future__ import annotations

import json
import math
import platform
import sys
from datetime import UTC, datetime
from typing import Any

from nrbias_cli.analyses.study import Study
from nrbias_cli.inference.replication import Replication
from nrbias_cli.spec.load import Job
from nrbias_cli.version import RESULTS_FORMAT, __version__

_LIBRARIES = ("numpy", "scipy", "pyarrow", "pyreadstat")


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null and "inf"."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, str) else value


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def headline(study: Study) -> dict[str, Any]:
    """The figures that answer the question, for `--json` and for a batch's list of jobs."""
    survey = study.survey
    figures: dict[str, Any] = {
        "rows": len(survey.data),
        "respondents": int(survey.responded.sum()),
        "response_rate": study.response_rate,
        "scheme": study.main_scheme,
    }
    if "summary" in study.tables:
        before, after = (
            study.tables["summary"].rows(scheme=s) for s in ("unadjusted", study.main_scheme)
        )
        figures["estimates"] = sum(row["estimates"] for row in after)
        figures["flagged_before"] = sum(row["flagged"] for row in before)
        figures["flagged_after"] = sum(row["flagged"] for row in after)
        figures["max_abs_relative_bias"] = max(row["max_abs_relative_bias"] for row in after)
    return dict(jsonable(figures | {"warnings": len(study.warnings)}))


def record_head() -> dict[str, Any]:
    """What every record begins with."""
    versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "format_version": RESULTS_FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"nrbias": __version__, "python": platform.python_version(), **versions},
    }


def run_record(job: Job, study: Study) -> dict[str, Any]:
    estimator, psus = study.estimator, study.survey.psus
    variance: dict[str, Any] = {
        "method": estimator.method,
        "strata": psus.strata.size,
        "psus": psus.count,
        "df": jsonable(estimator.df()),
        "replicates": 0,
        "coefficients": [],
    }
    if isinstance(estimator, Replication):
        variance["replicates"] = estimator.replicates.count
        variance["coefficients"] = estimator.replicates.coefficients.tolist()
        variance["center"] = study.spec.variance.center
        variance["dropped_replicates"] = sorted(number + 1 for number in estimator.dropped)
    return record_head() | {
        "job": job.name,
        "spec_file": job.document.name,
        "spec": resolved_spec(job),
        "inputs": [{"path": str(path), "sha256": sha} for path, sha in study.files.digests.items()],
        "headline": headline(study),
        "summary": _rows(study, "summary"),
        "flagged": _rows(study, "bias", flagged=True),
        "warnings": list(study.warnings),
        "variance": variance,
    }


def _rows(study: Study, table: str, **equal: Any) -> Any:
    return jsonable(study.tables[table].rows(**equal)) if table in study.tables else []


def resolved_spec(job: Job) -> dict[str, Any]:
    """With shorthand written out and defaults filled in."""
    return dict(jsonable(job.spec.model_dump(exclude_none=True, warnings=False)))
