"""The questions that a spec can ask."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from nrbias_cli.spec.fields import Count, Distinct, Margin, Model, Name, Positive, Share, Some

Statistic = Literal["mean", "total"]


class Flag(Model):
    """What else a significant bias needs to be flagged."""

    min_relative_bias: Positive | None = Field(None, description="0.05 is 5% of the reference.")
    min_bias: Positive | None = Field(None, description="In the estimate's own units.")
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


class Test(Model):
    """The test of the respondents' estimates against the full sample's."""

    variables: Distinct[Name] = Field([], description="Columns known for nonrespondents too.")
    statistic: Some[Statistic] = Field(["mean"], description="`mean`, `total` or both.")
    by: Distinct[Margin] = Field([], description="Columns, or crossings, that make domains.")
    alpha: Share = Field(0.05, description="The level of tests and intervals.")
    correction: Literal["holm", "bonferroni", "bh", "none"] = Field(
        "holm", description="For multiplicity, over the rows of one scheme and statistic."
    )
    flag: Flag = Field(default_factory=Flag, description="Conditions beside significance.")
    min_response_rate: Annotated[float, Field(ge=0, le=1)] = Field(
        0.8, description="The threshold of `--fail-on response-rate`."
    )
