"""`run.json`: what was run, on what, and with which warnings."""

from __future__ import annotations

import json
import math
import platform
import sys
from datetime import UTC, datetime
from typing import Any

from nrbias_cli.results.columns import OVERALL
from nrbias_cli.results.results import Results
from nrbias_cli.version import RESULTS_FORMAT, __version__

_LIBRARIES = ("numpy", "scipy", "pyarrow", "pyreadstat")


def jsonable(value: Any) -> Any:
    """The value as JSON can hold it: NaN becomes null, and infinity "inf"."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, str) else value


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def headline(results: Results) -> dict[str, Any]:
    """The figures that answer the question, for `--json` and for a batch's list of jobs."""
    figures: dict[str, Any] = {
        "rows": results.sample.rows,
        "respondents": results.sample.respondents,
        "response_rate": results.response_rate,
        "scheme": results.main_scheme,
    }
    if "summary" in results.tables:
        before, after = (
            results.rows("summary", scheme=s) for s in ("unadjusted", results.main_scheme)
        )
        figures["estimates"] = sum(row["estimates"] for row in after)
        figures["flagged_before"] = sum(row["flagged"] for row in before)
        figures["flagged_after"] = sum(row["flagged"] for row in after)
        for name in ("tested", "small", "inconclusive"):
            figures[name] = sum(row[name] for row in after)
        figures["max_abs_relative_bias"] = max(row["max_abs_relative_bias"] for row in after)
    return dict(jsonable(figures | {"warnings": len(results.warnings)}))


def record_head() -> dict[str, Any]:
    """What every record begins with."""
    versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "format_version": RESULTS_FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"nrbias": __version__, "python": platform.python_version(), **versions},
    }


def run_record(results: Results) -> dict[str, Any]:
    used = results.variance
    variance: dict[str, Any] = {
        "method": used.method,
        "strata": results.sample.strata,
        "psus": results.sample.psus,
        "df": jsonable(used.df),
        "replicates": len(used.coefficients),
        "coefficients": list(used.coefficients),
    }
    if used.coefficients:
        variance["center"] = results.spec.variance.center
        dropped = jsonable(dict(used.dropped_replicates))
        of_schemes = {n for name in ("bias", "estimates", "export") for n in dropped.get(name, ())}
        variance["dropped_replicates"] = sorted(of_schemes)
        variance["dropped_by_analysis"] = dropped
    if results.other_surveys:
        variance["other_surveys"] = [jsonable(other._asdict()) for other in results.other_surveys]
    above = {}
    if results.parent:
        overall = results.rows("response_rates", by=OVERALL, domain="", weights="base")
        parent = run_record(results.parent)
        shown = {
            name: parent[name] for name in parent.keys() - {*record_head(), "inputs", "warnings"}
        }
        above = {
            "overall_response_rate": jsonable(overall[0]["rr4"]),
            "parent": dict(sorted(shown.items())),
        }
    return record_head() | {
        "job": results.job,
        "spec_file": results.spec_file,
        "spec": jsonable(results.spec.model_dump(exclude_none=True, by_alias=True, warnings=False)),
        "inputs": [{"path": path, "sha256": digest} for path, digest in results.inputs.items()],
        "headline": headline(results),
        "summary": jsonable(results.rows("summary")),
        "flagged": jsonable(results.rows("bias", flagged=True)),
        "warnings": list(results.warnings),
        "variance": variance,
        **above,
    }
