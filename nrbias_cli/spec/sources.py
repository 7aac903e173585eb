"""The part of a spec that says where the data are and how to read them."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from nrbias_cli.spec.fields import (
    Category,
    Code,
    Distinct,
    Expression,
    FileName,
    Model,
    Name,
    Some,
    key_error,
    shorthand,
)


class File(Model):
    """A table of data."""

    path: FileName = Field(description="The file, relative to the spec.")
    format: Literal["csv", "parquet", "xpt", "dta"] | None = Field(
        None, description="By default, told from the name."
    )


class Data(File):
    """One row per sampled unit, nonrespondents included."""

    path: FileName = Field(FileName(""), description="The file, relative to the spec.")
    missing: dict[Name, Distinct[Code]] = Field({}, description="Codes that mean missing.")


AnyFile = Annotated[File, shorthand("path")]


class Cut(Model):
    """Classes of a number. Intervals are closed on the left."""

    cut: Name = Field(description="The numeric column.")
    breaks: Some[float] = Field(description="Where each class after the first begins.")
    labels: Some[Code] | None = Field(None, description="One more than there are breaks.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(low >= high for low, high in pairwise(self.breaks)):
            raise key_error("breaks", "the breaks must increase.", "Sort them.")
        if self.labels and len(self.labels) != len(self.breaks) + 1:
            raise key_error(
                "labels",
                f"{len(self.breaks)} breaks make {len(self.breaks) + 1} classes, "
                f"but there are {len(self.labels)} labels.",
                "The first class lies below the first break, and the last from the last break on.",
            )
        return self


class Recode(Model):
    """New categories from old ones."""

    recode: Category = Field(description="The column.")
    map: dict[str, Code | None] = Field(
        min_length=1,
        description="Old code or label to new value; `null` for missing. Others stay as they are.",
    )


def _derivation(value: Any) -> str:
    if isinstance(value, Cut | Recode):
        return f"<{type(value).__name__.lower()}>"
    if isinstance(value, dict):
        return "<recode>" if "recode" in value or "map" in value else "<cut>"
    return "<expression>"


Derivation = Annotated[
    Annotated[Expression, Tag("<expression>")]
    | Annotated[Cut, Tag("<cut>")]
    | Annotated[Recode, Tag("<recode>")],
    Discriminator(_derivation),
]
