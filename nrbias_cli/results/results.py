"""All that a job found. Files, the console, the report and the Python interface see only this."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from nrbias_cli.common.labels import Labels
from nrbias_cli.results.authored import Authored
from nrbias_cli.results.summary import is_below, like_for_like
from nrbias_cli.results.table import Row, RowTable, Table
from nrbias_cli.spec.root import ADJUSTED, Spec
from nrbias_cli.spec.steps import Role


class SampleSize(NamedTuple):
    rows_in_file: int
    rows: int
    """The rows inside `where`."""
    sampled: int
    """The rows inside `where` that have a base weight, less those that a second phase left."""
    respondents: int
    psus: int
    strata: int
    has_second_phase: bool = False
    """Whether rows left the sample, since a second phase did not select them."""


class VarianceUsed(NamedTuple):
    method: str
    description: str
    """The method's name in a sentence."""
    df: float
    coefficients: Sequence[float]
    """Each replicate's coefficient. There are none under linearization."""
    dropped_replicates: Mapping[str, Sequence[int]]
    """The numbers, from 1, of the replicates that each analysis dropped, if it dropped any."""
    adds_response_variance: bool
    """Whether the variance of who responds was given back after a finite population correction."""
    has_unequal_probabilities: bool = False
    """Whether that correction took each PSU's own probability of selection."""


class OtherSurveyUsed(NamedTuple):
    file: str
    rows: int
    """The rows that were analysed."""
    is_reference: bool
    description: str
    """How the survey's variance was found, in a sentence. Empty if its totals are exact."""
    df: float


class StepTaken(NamedTuple):
    method: str
    role: Role
    stage: str | None
    description: str
    is_held_fixed: bool
    """Whether variances leave the adjustment out, as for an unexplained supplied weight."""
    has_outside_totals: bool
    variables: tuple[str, ...] = ()
    """The columns on which the step's factors depend."""
    trims: bool = False
    unknown_gaps: tuple[str, ...] = ()
    """The columns whose outside totals the full sample could not be brought to."""
    is_judged: bool = True
    """False for a known factor, and for a step after one that the verdicts leave out."""


class WithheldVerdict(NamedTuple):
    """A verdict that one or more of a scheme's withheld rows had. It does not say which."""

    table: str
    scheme: str
    verdict: str


class Histogram(NamedTuple):
    """The distribution of a scheme's final weights, or of the propensities behind one step."""

    scheme: str
    step: int | None
    of: Literal["weights", "fitted propensities", "implied propensities"]
    least: float
    most: float
    edges: Sequence[float]
    counts: Sequence[float]


@dataclass(frozen=True)
class Results:
    job: str
    spec_file: str
    spec: Spec
    inputs: Mapping[str, str]
    """The SHA-256 of each file that was read, by its path."""
    sample: SampleSize
    variance: VarianceUsed
    reference_steps: Sequence[StepTaken]
    schemes: Mapping[str, Sequence[StepTaken]]
    histograms: Sequence[Histogram]
    tables: Mapping[str, Table]
    row_tables: Sequence[RowTable]
    warnings: Sequence[str]
    """The warnings in a form that may be shared: they quote no row's values or ids."""
    other_surveys: Sequence[OtherSurveyUsed] = ()
    labels: Labels = field(default_factory=Labels)
    zero_one_variables: frozenset[str] = frozenset()
    """The numeric variables whose means are shares."""
    parent: Results | None = None
    """The results of the level above."""
    parent_scheme: str = ""
    """The scheme of the level above whose weights this level starts from."""
    warnings_in_full: Sequence[str] = field(default=(), repr=False)
    """The warnings with the detail needed to mend the data. They must reach no file."""
    withheld_verdicts: frozenset[WithheldVerdict] = frozenset()
    """The verdicts withheld from `bias` and `hold_out`, so that no summary denies a bias."""
    omissions: Sequence[str] = ()
    """What the spec asks for but could not be done, and why. Each is among the `warnings` too."""
    authored: Authored = field(default_factory=Authored)

    def __post_init__(self) -> None:
        for name in ("inputs", "schemes", "tables"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    @property
    def levels(self) -> list[Results]:
        """This level's results, and then those of the levels above it."""
        return [self, *(self.parent.levels if self.parent else [])]

    @property
    def all_tables(self) -> dict[str, Table]:
        """This level's tables, and those of the level above as `parent_bias` and so on."""
        above = self.parent.all_tables if self.parent else {}
        return {**self.tables, **{f"parent_{name}": table for name, table in above.items()}}

    @property
    def warnings_for_analyst(self) -> Sequence[str]:
        """The terminal's warnings. `min_count` cuts them too, since a log may be passed on."""
        return self.warnings if self.spec.output.min_count else self.warnings_in_full

    @property
    def main_scheme(self) -> str:
        return main_scheme(self.spec)

    @cached_property
    def compared(self) -> Table | None:
        """The table `bias`, with the figures on which each verdict rests."""
        bias = self.tables.get("bias")
        return None if bias is None else like_for_like(bias, self.tables.get("bias_by_step"))

    @cached_property
    def reported_rows(self) -> dict[tuple[Any, ...], list[Row]]:
        """The rows that a report has asked for, kept since many of its parts ask for the same."""
        return {}

    @property
    def response_rate(self) -> float:
        """AAPOR's RR4 with base weights, or NaN if the spec has no `response`."""
        rows = self.rows("response_rates", by="", weights="base")
        return float(rows[0]["rr4"]) if rows else math.nan

    @property
    def response_rate_is_low(self) -> bool:
        """Whether the rate is below `test.min_response_rate`, by more than rounding."""
        return bool(is_below(self.response_rate, self.spec.test.min_response_rate))

    def rows(self, table: str, *names: str, **equal: Any) -> list[Row]:
        """A table's rows that have the given values. A table that was not made has none."""
        return self.tables[table].rows(*names, **equal) if table in self.tables else []


def main_scheme(spec: Spec) -> str:
    """The scheme that a summary is about: `adjusted`, else the last."""
    return ADJUSTED if ADJUSTED in spec.all_schemes else list(spec.all_schemes)[-1]
