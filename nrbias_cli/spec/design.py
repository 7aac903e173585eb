"""The part of a spec that describes the sample: its design, its statuses, its variance."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from nrbias_cli.common import limits
from nrbias_cli.spec.fields import (
    AboutAnotherFile,
    Category,
    Code,
    Distinct,
    Expression,
    FileName,
    Many,
    Margin,
    Model,
    Name,
    Seed,
    Some,
    key_error,
)

Rho = Annotated[float, Field(ge=0, lt=1)]
Crossing = Annotated[
    Annotated[Category, Tag("<column>")] | Annotated[Some[Category], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<column>"),
]


class Replicates(Model):
    """Replicate weights in the data file."""

    prefix: str | None = Field(None, description="The columns are this, followed by digits only.")
    columns: Some[Name] | None = Field(None, description="The columns, in place of `prefix`.")
    type: Literal["jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap"] | None = Field(
        None, description="How they were made, which settles their coefficients."
    )
    rho: Rho | None = Field(None, description="Fay's factor.")
    scale: Many[Annotated[float, Field(ge=0)]] | None = Field(
        None, description="The coefficient, or one per replicate, overriding the type's."
    )
    factors: bool | None = Field(
        None, description="True if the columns multiply the weight, and false if they are weights."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.prefix) == bool(self.columns):
            raise ValueError("name the replicate columns once.\nGive either prefix or columns.")
        if self.type not in ("fay", "brr"):
            self.forbid(("rho",), "unless `type` is fay")
        if self.type == "fay" and self.rho is None and not self.scale:
            raise key_error("type", "fay needs `rho`.", "The file's documentation gives it.")
        return self


class SecondStage(Model):
    """Sampling within PSUs, whose variance `fpc` would otherwise remove."""

    unit: Crossing | None = Field(
        None, description="The unit sampled within the PSU, or its columns. By default each row."
    )
    fpc: Name | None = Field(
        None, description="The PSU's number of such units, or the fraction sampled."
    )


class SecondPhase(Model):
    """Fieldwork went on for a subsample only. The rows that were not selected leave the sample."""

    among: Expression = Field(description="True for the rows from which the subsample was drawn.")
    selected: Expression = Field(description="True for those of them that were drawn.")
    cells: Distinct[Margin] = Field(
        [], description="Cells within which they were drawn at one rate, and take over the weight."
    )


class Parent(Model):
    """The level above, such as the schools of these students. It has the strata and PSUs."""

    spec: FileName = Field(description="Its spec.")
    by: Some[Category] = Field(description="The columns that name its unit in both files.")
    scheme: str | None = Field(
        None, description="Its scheme whose weights are used. By default `adjusted`, else the last."
    )


class FirstStage(Model):
    strata: Crossing | None = Field(None, description="The first-stage stratum, or its columns.")
    psu: Crossing | None = Field(
        None, description="The PSU within it, or its columns. By default each row."
    )
    fpc: Name | None = Field(
        None,
        description="The stratum's number of population PSUs, or the fraction sampled. If it "
        "differs within a stratum, it is each PSU's probability of selection.",
    )
    lonely_psu: Literal["fail", "certainty", "adjust", "collapse"] = Field(
        "fail", description="What to do with a stratum that has one PSU."
    )
    replicates: Replicates | None = Field(None, description="Replicates of the weight.")

    @model_validator(mode="after")
    def _check_type(self) -> Self:
        if self.replicates and not (self.replicates.type or self.replicates.scale):
            hint = "Add type: jk1, jk2, jkn, brr, fay, sdr or bootstrap."
            raise key_error("replicates", "their `type` is needed for the variance.", hint)
        return self


class OtherDesign(FirstStage, AboutAnotherFile):
    """How another survey was drawn. `{}` means that its rows were drawn independently."""


DesignOrNone = Annotated[
    Annotated[Literal["none"], Tag("<word>")] | Annotated[OtherDesign, Tag("<otherdesign>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<otherdesign>"),
]


class Design(FirstStage):
    """How the sample was drawn."""

    weight: Name | None = Field(None, description="The base weight. By default 1.")
    second_stage: SecondStage | None = Field(None, description="Sampling within PSUs.")
    second_phase: SecondPhase | None = Field(None, description="A subsample of nonrespondents.")
    parent: Parent | None = Field(
        None, description="The level above. `weight` is then the weight within it."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.parent:
            self.forbid(
                ("strata", "psu", "fpc", "replicates"), "beside `parent`, whose design is used"
            )
        elif self.replicates:
            self.forbid(("second_stage",), "with supplied replicates")
        elif self.second_stage and not (self.psu and (self.fpc or self.lonely_psu == "certainty")):
            message = "without `psu` and `fpc`, the first stage's variance includes it."
            raise key_error("second_stage", message, "Add them, or remove it.")
        return self


STATUSES = ("respondent", "partial", "nonrespondent", "ineligible", "unknown")


class Substitutes(Model):
    """Rows that were approached in place of sampled units that did not respond."""

    id: Category = Field(description="The column that identifies rows.")
    replaces: Category = Field(description="In a substitute's row, the `id` that it stands in for.")


class Response(Model):
    """Who responded. Without lists of codes the column is 1/0, true/false or yes/no."""

    column: Category = Field(description="The status column.")
    respondent: Distinct[Code] = Field([], description="Codes of complete responses.")
    partial: Distinct[Code] = Field([], description="Codes of partial ones, which count too.")
    nonrespondent: Distinct[Code] = Field([], description="Codes of eligible nonrespondents.")
    ineligible: Distinct[Code] = Field([], description="Codes of ineligible units.")
    unknown: Distinct[Code] = Field([], description="Codes of unknown eligibility.")
    eligibility_cells: Distinct[Margin] = Field(
        [], description="Cells within which the weight of unknown units is spread."
    )
    substitutes: Substitutes | None = Field(
        None, description="Substitutes for nonrespondents. This adds the scheme `substituted`."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.given(*STATUSES) and not self.respondent:
            raise ValueError("no code is listed as `respondent`.\nList the codes of every status.")
        if not self.unknown:
            self.forbid(("eligibility_cells",), "without `unknown` codes")
        return self


class Variance(Model):
    """How standard errors are found."""

    method: Literal[
        "auto",
        "linearization",
        "jackknife",
        "paired_jackknife",
        "grouped_jackknife",
        "brr",
        "bootstrap",
        "supplied",
    ] = Field(
        "auto",
        description="`auto` takes supplied replicates, else the jackknife up to 1,000 PSUs, "
        "else linearization.",
    )
    replicates: Annotated[int, Field(ge=2, le=limits.REPLICATES)] | None = Field(
        None, description="For the grouped jackknife (30) and the bootstrap (500)."
    )
    rho: Rho = Field(0.0, description="Fay's factor, for `brr`.")
    seed: Seed = Field(1, description="For the bootstrap.")
    df: Annotated[float, Field(ge=1, allow_inf_nan=True)] | None = Field(
        None, description="Degrees of freedom, in place of the design's. `inf` gives normal tests."
    )
    center: Literal["estimate", "mean"] = Field(
        "estimate", description="Centre replicates on the full-sample estimate or on their mean."
    )
    on_failed_replicate: Literal["fail", "drop"] = Field(
        "fail", description="What to do with a replicate that cannot be computed."
    )
    second_order: bool = Field(
        False, description="Also report the second-order term of the variance."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        reason = f"with method {self.method}"
        if self.method not in ("grouped_jackknife", "bootstrap"):
            self.forbid(("replicates",), reason)
        if self.method != "brr":
            self.forbid(("rho",), reason)
        if self.method != "bootstrap":
            self.forbid(("seed",), reason)
        if self.method == "linearization":
            self.forbid(("center", "on_failed_replicate"), reason)
        return self
