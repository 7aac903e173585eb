"""The part of a spec that says where the data are and how to read them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from nrbias_cli.common.encodings import python_encoding
from nrbias_cli.common.words import folded, quoted
from nrbias_cli.spec.design import DesignOrNone, OtherDesign
from nrbias_cli.spec.fields import (
    AboutAnotherFile,
    Category,
    Code,
    Distinct,
    Expression,
    FileName,
    Many,
    Model,
    Name,
    Some,
    key_error,
    shorthand,
)


def _known_encoding(name: str) -> str:
    if (known := python_encoding(name)) is None:
        raise ValueError(f"there is no encoding {quoted(name)}.\nTry utf-8, utf-16 or cp1252.")
    return known


def _one_character(text: str) -> str:
    text = "\t" if text in ("tab", "\\t") else text
    if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
        raise ValueError(f"found {quoted(text)}.\nGive one character in quotes, or tab.")
    return text


def _known_date_format(text: str) -> str:
    if "%" in text:
        sample = datetime(2024, 3, 31, tzinfo=UTC)
        with suppress(ValueError, re.error):
            if datetime.strptime(sample.strftime(text), text).month == sample.month:
                return text
    elif re.fullmatch(r"(d+\W?m+|m+\W?d+)\W?y+|y+\W?m+\W?d+", text, re.IGNORECASE):
        return text
    hint = "Write it as '%d/%m/%Y' or '%m/%d/%Y', in quotes."
    raise ValueError(f"{quoted(text)} is no format of a date.\n{hint}")


class File(Model):
    """A table of data."""

    path: FileName = Field(description="The file, relative to the spec.")
    format: (
        Literal["csv", "tsv", "parquet", "feather", "xlsx", "dta", "sav", "por", "sas7bdat", "xpt"]
        | None
    ) = Field(None, description="By default, told from the name.")
    sheet: Code | None = Field(
        None,
        description="A workbook's sheet or a transport file's data set: name, or number from 1.",
    )
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Field(
        None, description="By default what the file marks, else UTF-8, else Windows-1252."
    )
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = Field(
        None, description="One character, or `tab`. By default detected."
    )
    decimal: Literal[".", ","] | None = Field(None, description="By default detected.")
    header_row: Annotated[int, Field(ge=1, le=10_000)] | None = Field(
        None, description="The row of column names, from 1. By default detected."
    )
    skip_rows: Annotated[int, Field(ge=0, le=10_000)] | None = Field(
        None, description="Rows under the header to pass over. By default, rows of labels."
    )
    date_format: Annotated[str, AfterValidator(_known_date_format)] | None = Field(
        None, description="For dates that can be read in two ways, such as `%d/%m/%Y`."
    )
    catalog: FileName | None = Field(
        None, description="A SAS file's catalog of formats. By default, one beside it."
    )


class Join(File):
    """A further file, with one row for each key, whose columns are added to the sample."""

    by: Some[str] = Field(description="The key columns, which both files have.")
    columns: Some[str] | None = Field(
        None, description="The only columns to take from it. By default any that the spec names."
    )


_ONE_LIST = Annotated[Distinct[Code], Tag("<list>")]
_FORM = Discriminator(lambda value: "<columns>" if isinstance(value, dict) else "<list>")
MissingCodes = Annotated[Annotated[dict[Name, Distinct[Code]], Tag("<columns>")] | _ONE_LIST, _FORM]
MissingElsewhere = Annotated[
    Annotated[dict[str, Distinct[Code]], Tag("<columns>")] | _ONE_LIST, _FORM
]
"""Missing codes for the columns of a file other than the sample's."""


CategoriesOrAll = Annotated[
    Annotated[bool, Tag("<word>")] | Annotated[Distinct[Category], Tag("<list>")],
    Discriminator(lambda value: "<word>" if str(value).lower() in ("true", "false") else "<list>"),
]


def missing_codes(given: Mapping[Any, list[str]] | list[str], column: str) -> list[str]:
    if isinstance(given, list):
        return given
    return [
        code for name, codes in given.items() if folded(name) == folded(column) for code in codes
    ]


class ReferenceSurvey(File, AboutAnotherFile):
    """A probability survey that stands in for the full sample.

    `derive`, `where`, `asked` and `missing_as_level` apply to it.
    """

    weight: str | None = Field(None, description="Its final weight. By default 1.")
    design: DesignOrNone = Field(
        default_factory=OtherDesign,
        description="By default `{}`, for independent rows. `none` if it has no sampling error.",
    )
    missing: MissingElsewhere = Field({}, description="Codes that mean missing, as in `data`.")
    where: Expression | None = Field(
        None, description="True for its rows that belong to the population of the data."
    )


class Data(File):
    """One row per sampled unit, nonrespondents included."""

    path: FileName = Field(FileName(""), description="The file, relative to the spec.")
    id: Distinct[Category] = Field(
        [], description="The column, or columns, that identify a unit. A repeat is refused."
    )
    missing: MissingCodes = Field(
        {}, description="Codes that mean missing: by column, or one list for every column."
    )
    not_applicable: MissingCodes = Field(
        {}, description="Codes that mean that a question was not asked, given as for `missing`."
    )
    not_missing: dict[Name, Distinct[Code]] = Field(
        {}, description="Texts such as `NA`, and user-missing codes, that are values."
    )
    join: Many[Join] = Field([], description="Files to join on, in order.")

    def codes_of_no_value(self, column: str) -> list[str]:
        """A column's codes under `missing` and `not_applicable`."""
        return [*missing_codes(self.missing, column), *missing_codes(self.not_applicable, column)]


AnyFile = Annotated[File, shorthand("path")]
AnyData = Annotated[Data, shorthand("path")]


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
