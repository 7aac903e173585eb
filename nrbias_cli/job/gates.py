"""The choices of `--fail-on`, and when each trips."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import counted, listed, rate_and_threshold
from nrbias_cli.results.results import Results, WithheldVerdict
from nrbias_cli.results.table import Row
from nrbias_cli.results.verdicts import BIASED, SMALL, SUPPRESSED, TESTED_VERDICTS
from nrbias_cli.spec.load import Job
from nrbias_cli.spec.root import SUBSTITUTED, UNADJUSTED

_WITHHELD = "at least one withheld estimate"


def tripping_gates(results: Results) -> dict[str, str]:
    """The gates that these results would trip, each with its reason.

    Of a level above, the response rate counts, and any tests of the scheme whose weights are used.
    """
    gates = _gates_of_level(results, None)
    for level, above in pairwise(results.levels):
        has_tests = above.spec.test.variables or above.spec.test.hold_out
        for gate, reason in _gates_of_level(above, level.parent_scheme).items():
            if gate != "response-rate" and not has_tests:
                continue
            placed = f"{reason} (in {above.job}, a level above)"
            gates[gate] = f"{gates[gate]}, and {placed}" if gate in gates else placed
    return gates


def gated_schemes(schemes: Collection[str], has_substitutes: bool) -> list[str]:
    """The schemes that gates look at. Those that are there for comparison count only if alone."""
    baselines = [UNADJUSTED, SUBSTITUTED] if has_substitutes else [UNADJUSTED]
    return [name for name in schemes if name not in baselines] or baselines[-1:]


def _gates_of_level(results: Results, only: str | None) -> dict[str, str]:
    """The gates that one level trips, under the scheme `only` if that is given."""
    gates, reasons = {}, []
    schemes = [only] if only else gated_schemes(results.schemes, results.spec.has_substitutes)
    tests = {scheme: _tests_of(results, scheme) for scheme in schemes}
    rows = [row for of_scheme in tests.values() for row in of_scheme]
    if flagged := [row for row in rows if row["flagged"]]:
        gates["bias"] = f"bias is flagged in {_by_scheme(flagged)}"
    elif left_out := _left_out(results, schemes):
        gates["bias"] = f"every test was left out under {listed(left_out)}"
    if unsettled := [row for row in rows if row["verdict"] != SMALL]:
        reasons.append(f"the verdict is biased or inconclusive in {_by_scheme(unsettled)}")
    if untested := [scheme for scheme, of_scheme in tests.items() if not of_scheme]:
        reasons.append(f"no estimate could be tested under {listed(untested)}")
    if reasons:
        gates["inconclusive"] = ", and ".join(reasons)
    if results.response_rate_is_low:
        rate, least = rate_and_threshold(results.response_rate, results.spec.test.min_response_rate)
        gates["response-rate"] = f"the response rate, {rate}, is below {least}"
    if results.rows("response_rates", by="", weights="base", note=SUPPRESSED):
        gates["response-rate"] = "the response rate is withheld, since so few rows responded"
    return gates


def _left_out(results: Results, schemes: Sequence[str]) -> list[str]:
    """The schemes that have no row in a table of tests, although the spec asks for tests."""
    if not (results.spec.test.variables or results.spec.test.hold_out):
        return []
    examined = {
        row["scheme"] for name in ("bias", "hold_out") for row in results.rows(name, "scheme")
    }
    return [scheme for scheme in schemes if scheme not in examined]


def _tests_of(results: Results, scheme: str) -> list[Row]:
    """A scheme's tested estimates, or else its hold-out tests, which are then the only evidence.

    Withheld ones count by the verdicts that they had, so that withholding opens no gate.
    """
    for table, kind in (("bias", "estimate"), ("hold_out", "hold-out test")):
        rows = results.rows(table, "scheme", "verdict", "flagged", scheme=scheme, mirror=False)
        rows = [row | {"kind": kind} for row in rows]
        rows += [
            {"scheme": scheme, "verdict": verdict, "flagged": verdict == BIASED, "kind": _WITHHELD}
            for verdict in TESTED_VERDICTS
            if WithheldVerdict(table, scheme, verdict) in results.withheld_verdicts
        ]
        if tested := [row for row in rows if row["verdict"] in TESTED_VERDICTS]:
            return tested
    return []


def _by_scheme(rows: Sequence[Row]) -> str:
    counts = Counter((row["scheme"], row["kind"]) for row in rows).items()
    return listed(
        [
            f"{kind if kind == _WITHHELD else counted(n, kind)} of the scheme {name}"
            for (name, kind), n in counts
        ]
    )


def tripped(record: dict[str, Any], fail_on: Collection[str]) -> list[str]:
    return [reason for gate, reason in record["gates"].items() if gate in fail_on]


def check_gates(job: Job, fail_on: Collection[str]) -> None:
    """Stop if a gate has nothing to judge. It would pass or fail for the wrong reason."""
    with job.located():
        for gate in ("bias", "inconclusive"):
            if gate in fail_on and not (job.spec.test.variables or job.spec.test.hold_out):
                hint = "List test.variables, or set test.hold_out."
                raise NrbiasError(f"--fail-on {gate} has nothing to judge.", hint, ("test",))
        if "response-rate" in fail_on and not job.spec.response:
            raise NrbiasError("--fail-on response-rate has nothing to judge.", "Add `response`.")
