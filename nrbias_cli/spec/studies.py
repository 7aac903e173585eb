"""The studies that put the bias test to another variable, response or reference."""

from __future__ import annotations

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from nrbias_cli.spec.fields import Distinct, Expression, Margin, Model, Name, Some


class OutcomeBias(Model):
    """The part of each outcome's bias that the columns known for the whole sample can see."""

    variables: Distinct[Name] = Field([], description="By default `outcomes`.")
    predictors: Distinct[Name] = Field(
        [],
        description="Columns known for nonrespondents too. By default `test.variables`, and each "
        "scheme's own columns that nonrespondents have.",
    )


OutcomeBiasOrNot = Annotated[
    Annotated[bool, Tag("<word>")] | Annotated[OutcomeBias, Tag("<outcomebias>")],
    Discriminator(lambda value: "<outcomebias>" if isinstance(value, dict | Model) else "<word>"),
]


class Items(Model):
    """Each question's response rate, and the bias of those that too few answered."""

    variables: Distinct[Name] = Field([], description="The questions. By default `outcomes`.")
    characteristics: Distinct[Name] = Field(
        [],
        description="Columns in which those who answered are compared with all who were asked. "
        "They need only be known for respondents. By default `test.variables`.",
    )
    threshold: Annotated[float, Field(gt=0, le=1)] = Field(
        0.85, description="An item with a lower rate is tested for bias."
    )


class FollowUp(Model):
    """A short form that some nonrespondents answered."""

    answered: Expression = Field(description="True for the nonrespondents who answered it.")
    variables: Some[Name] = Field(description="What it asked, in the respondents' own columns.")
    cells: Distinct[Margin] = Field(
        [], description="Cells within which they stand for all nonrespondents."
    )
