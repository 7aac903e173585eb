"""Compares stored runs with the first, as independent samples, and gates on a change."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from nrbias_cli.analyses.groups.biases import BiasDifferences, Group
from nrbias_cli.analyses.groups.response import Indicator, ResponseDifferences
from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.words import counted, listed, listed_quoted, quoted
from nrbias_cli.job.gates import gated_schemes
from nrbias_cli.results.columns import RUN, TREND
from nrbias_cli.results.schemas.bias import BIAS
from nrbias_cli.results.schemas.differences import NOT_IN_RUN, RUN_DIFFERENCES
from nrbias_cli.results.table import Row, Table
from nrbias_cli.results.verdicts import UNTESTED
from nrbias_cli.spec.analyses import Test
from nrbias_cli.stored.runs import KEYS, Estimate, Run

_RENAMED = {"by": "subgroup_by", "domain": "subgroup"}
_ABSENT = dict.fromkeys(BIAS.columns, math.nan) | {"verdict": UNTESTED, "note": NOT_IN_RUN}


class RunsCompared(NamedTuple):
    runs: Sequence[Run]
    estimates: Mapping[Estimate, Row]
    """Every estimate that some run has, with its row in the last such run."""
    options: Test
    """The last run's rules, which the differences are judged by."""
    tables: Mapping[str, Table]
    schemes: Sequence[str]
    """The schemes that the summary and the gate are about."""
    warnings: Sequence[str]

    def gated_rows(self) -> list[Row]:
        rows = self.tables["bias_differences"].rows(mirror=False)
        return [row for row in rows if row["scheme"] in self.schemes]

    def change(self) -> str:
        """Why `--fail-on change` trips, or nothing."""
        counts = Counter(row["scheme"] for row in self.gated_rows() if row["flagged"])
        places = [f"{counted(n, 'comparison')} of the scheme {name}" for name, n in counts.items()]
        return f"a change in bias is flagged in {listed(places)}" if places else ""

    def check_gate(self) -> None:
        """Stop if the gate would pass a run for want of anything to test."""
        tested = {row["domain"] for row in self.gated_rows() if not math.isnan(row["p_value"])}
        if not self.change() and (left := [r.name for r in self.runs[1:] if r.name not in tested]):
            raise NrbiasError(
                f"--fail-on change has nothing to judge in {listed_quoted(left)}: no difference "
                f"from {quoted(self.runs[0].name)} can be tested under {listed(self.schemes)}.",
                "Run it without --fail-on, and read the notes in bias_differences.csv.",
            )


def compare_runs(runs: Sequence[Run]) -> RunsCompared:
    first, options = runs[0], runs[-1].options
    if apart := [run.name for run in runs[1:] if not run.biases.keys() & first.biases.keys()]:
        raise NrbiasError(
            f"{quoted(first.name)} has no estimate in common with {listed_quoted(apart)}.",
            "Runs are matched by the names of their schemes, variables, levels and statistics.",
        )
    if any(run.name == TREND for run in runs):
        raise NrbiasError(f"a folder called {TREND} would pass for the trend.", "Rename it.")
    estimates = {estimate: row for run in runs for estimate, row in run.biases.items()}
    tables = [_bias_differences(runs, estimates, options), *_response_differences(runs, options)]
    schemes = dict.fromkeys(row["scheme"] for row in estimates.values())
    return RunsCompared(
        runs,
        estimates,
        options,
        {table.name: table for table in tables},
        gated_schemes(schemes, any(run.has_substitutes for run in runs)),
        list(_warnings(runs, estimates)),
    )


def _bias_differences(
    runs: Sequence[Run], estimates: Mapping[Estimate, Row], options: Test
) -> Table:
    groups = []
    for run in runs:
        absent = {
            e: _ABSENT | dict(zip(KEYS, e, strict=True)) for e in estimates.keys() - run.biases
        }
        rows = [absent.get(estimate) or run.biases[estimate] for estimate in estimates]
        groups.append(Group(run.name, rows, run.options.alpha))
    names = {
        _RENAMED.get(name, name): [row[name] for row in estimates.values()]
        for name in (*KEYS, "variable_label")
    }
    differences = BiasDifferences(RUN_DIFFERENCES, options)
    differences.add(groups, None, by=RUN, **names)
    return differences.judged()


def _response_differences(runs: Sequence[Run], options: Test) -> list[Table]:
    differences = ResponseDifferences(options)
    for name in dict.fromkeys(name for run in runs for name in run.indicators):
        of_runs = [run.indicators.get(name, Indicator(run.name, note=NOT_IN_RUN)) for run in runs]
        differences.add(name, RUN, of_runs)
    return differences.tables()


def _warnings(runs: Sequence[Run], estimates: Mapping[Estimate, Row]) -> Iterator[str]:
    if partial := [row for e, row in estimates.items() if any(e not in r.biases for r in runs)]:
        names = listed_quoted(dict.fromkeys(row["variable"] for row in partial))
        yield f"only some of the runs have certain estimates of {names}. The report lists them."
    pairs = [pair for pair in combinations(runs, 2) if pair[0].sample == pair[1].sample]
    if same := dict.fromkeys(run.name for pair in pairs for run in pair):
        yield (
            f"each of {listed_quoted(same)} was run on the same data as another, so they are not "
            "independent, and the tests may miss a difference between them."
        )
    if old := [run.name for run in runs if run.has_unknown_gap]:
        yield (
            f"release 1.0, which ran {listed_quoted(old)}, counted the gap from outside totals as "
            "bias, so a difference may be a change in that gap. Run those jobs again."
        )
    rules = [(run.options.alpha, run.options.correction, run.options.flag) for run in runs]
    if any(rule != rules[-1] for rule in rules):
        yield (
            "the runs differ in test.alpha, test.correction or test.flag. Those of "
            f"{quoted(runs[-1].name)} are used."
        )
