"""The questions that a spec can ask."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag

from nrbias_cli.common.errors import Key
from nrbias_cli.common.words import quoted
from nrbias_cli.spec.fields import (
    Code,
    Count,
    Distinct,
    Margin,
    Model,
    Name,
    Positive,
    Share,
    Some,
    Term,
)


def quantile_level(statistic: str) -> float | None:
    """The share at or below a median or percentile. None for any other statistic."""
    if statistic == "median":
        return 0.5
    return int(statistic[1:]) / 100 if re.fullmatch("p[1-9][0-9]?", statistic) else None


def _known_statistic(name: str) -> str:
    if name not in ("mean", "total") and not quantile_level(name):
        raise ValueError(f"found {quoted(name)}.\nGive mean, total, median, or one of p1 to p99.")
    return name


Statistic = Annotated[
    str,
    AfterValidator(_known_statistic),
    Field(json_schema_extra={"pattern": "^(mean|total|median|p[1-9][0-9]?)$"}),
]


class Flag(Model):
    """What else a significant bias needs to be flagged."""

    min_relative_bias: Positive | None = Field(None, description="0.05 is 5% of the reference.")
    min_bias: Positive | None = Field(None, description="In the estimate's own units.")
    min_standardized_bias: Positive | None = Field(
        None, description="In standard deviations of the variable."
    )
    min_respondents: Count | None = Field(None, description="Respondents behind the estimate.")
    max_cv: Positive | None = Field(None, description="The estimate's coefficient of variation.")


def _number_or_word(value: Any) -> str:
    return "<word>" if isinstance(value, str) and value[:1].isalpha() else "<number>"


class ResponseRates(Model):
    """AAPOR's rates for subgroups. The overall rates are in every run that has a `response`."""

    by: Distinct[Margin] = Field([], description="Columns, or crossings, that make subgroups.")
    e: Annotated[
        Annotated[Literal["subgroup", "overall"], Tag("<word>")]
        | Annotated[float, Field(ge=0, le=1), Tag("<number>")],
        Discriminator(_number_or_word),
    ] = Field(
        "subgroup",
        description="The eligible share of unknown units: `subgroup`, `overall` or a number.",
    )
    size: Name | None = Field(
        None, description="A measure of size, such as enrolment, by which units count too."
    )
    earlier_stages: dict[str, Annotated[float, Field(gt=0, le=1)]] = Field(
        {},
        description="Name to the rate of a stage that came before the file, such as a screener. "
        "They enter the overall rate.",
    )


DEFAULT_TOLERANCE = 0.05
"""In standard deviations: 2.5 points for a share near one half."""
Tolerance = Annotated[
    Annotated[Positive, Tag("<number>")]
    | Annotated[dict[Name, Positive], Field(min_length=1), Tag("<levels>")],
    Discriminator(lambda value: "<levels>" if isinstance(value, dict) else "<number>"),
]


class Test(Model):
    """The test of the respondents' estimates against the full sample's."""

    variables: Distinct[Name] = Field([], description="Columns known for nonrespondents too.")
    statistic: Some[Statistic] = Field(
        ["mean"],
        description="Any of `mean`, `total`, `median` and `p1` to `p99`. They serve `outcomes` "
        "too.",
    )
    by: Distinct[Margin] = Field([], description="Columns, or crossings, that make domains.")
    compare: Distinct[Margin] = Field(
        [],
        description="Columns, such as an experiment's arm or the year, whose groups' biases are "
        "compared with the first group's. They make domains too.",
    )
    alpha: Share = Field(0.05, description="The level of tests and intervals.")
    correction: Literal["holm", "bonferroni", "bh", "none"] = Field(
        "holm", description="For multiplicity, over the tests of one scheme and statistic."
    )
    guard: bool = Field(
        True,
        description="Correct p-values and bounds where counts are too small for the t test. False "
        "goes by the t test alone, as R's nrba does.",
    )
    tolerance: Tolerance = Field(
        DEFAULT_TOLERANCE,
        description="The bias that is too small to matter: a number of standard deviations, or "
        "variable to an amount in its own units (a proportion, for a category). Other variables "
        "then keep the default.",
    )
    hold_out: bool = Field(
        False,
        description="Refit each scheme without each of its variables in turn, and test "
        "that variable.",
    )
    flag: Flag = Field(default_factory=Flag, description="Conditions beside significance.")
    min_response_rate: Annotated[float, Field(ge=0, le=1)] = Field(
        0.8, description="The threshold of `--fail-on response-rate`."
    )

    @property
    def domain_terms(self) -> dict[Key, Margin]:
        """The terms that make domains, each once, by their keys in the spec."""
        keys: dict[Margin, Key] = {}
        for name in ("by", "compare"):
            for index, term in enumerate(getattr(self, name)):
                keys.setdefault(term, ("test", name, index))
        return {key: term for term, key in keys.items()}


ByLevel = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[dict[str, float], Field(min_length=1), Tag("<levels>")],
    Discriminator(lambda value: "<levels>" if isinstance(value, dict) else "<number>"),
]
"""A number, or level to number."""


class Benchmark(Model):
    """A mean, or proportions, from an outside source."""

    estimate: ByLevel = Field(description="A number, or level to proportion.")
    se: ByLevel = Field(0.0, description="Its standard error: a number, or level to number.")


class OfOneScheme(Model):
    variables: Distinct[Name] = Field(
        [], description="By default `outcomes`, else `test.variables`."
    )
    scheme: str | None = Field(None, description="Whose weights. By default the last scheme's.")


class Effort(OfOneScheme):
    """How the estimates moved as the fieldwork went on."""

    column: Name = Field(description="The attempt, or the date, of each response.")
    cutoffs: Some[Code] | None = Field(
        None, description="By default each value, or the deciles if there are over 12."
    )
    late_after: Code | None = Field(
        None, description="Later respondents are late. By default the median."
    )


class Sensitivity(OfOneScheme):
    """What if nonrespondents differ from respondents in ways that the weighting cannot see?"""

    cells: Distinct[Margin] = Field(
        [], description="Columns within whose cells the assumptions hold."
    )
    multiples: Distinct[Positive] = Field(
        [0.8, 0.9, 1.1, 1.2],
        description="Nonrespondents' mean, over the one that the scheme implies for them.",
    )
    percentiles: Distinct[Annotated[float, Field(ge=0, le=100)]] = Field(
        [25, 75], description="The respondents' percentiles at which nonrespondents sit."
    )
    tipping: dict[Name, ByLevel] = Field(
        {}, description="Variable to a value, or level to value, that its estimate might cross."
    )
    proxies: Distinct[Term] = Field(
        [], description="Terms known for everyone, for pattern-mixture estimates."
    )


class Representativity(Model):
    """R-indicators."""

    model: Some[Term] = Field(description="The terms of the response model.")
