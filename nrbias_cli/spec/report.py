"""The part of a spec that gives the report its author's own words and looks."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from nrbias_cli.spec.fields import Code, Distinct, FileName, Model

Words = Annotated[Code, Field(min_length=1)]
Paper = Literal["a4", "letter"]


def names_markdown_file(text: str) -> bool:
    """Whether a value of `report.text` is a path, and not the text itself."""
    return len(text.strip().splitlines()) == 1 and text.strip().lower().endswith(".md")


class OwnText(Model):
    """The author's own sections. Each is Markdown, or the path of a `.md` file."""

    background: str | None = Field(None, description="It follows the summary.")
    methods: str | None = Field(None, description="It follows the background.")
    conclusions: str | None = Field(None, description="It comes after the last analysis.")


class Report(Model):
    """What the report says beside its findings, and how it looks."""

    units: Annotated[list[Words], Field(min_length=2, max_length=2)] = Field(
        ["unit", "units"], description="What a row is, in the singular and the plural."
    )
    authors: Distinct[Words] = Field([], description="They stand under the title.")
    source: Words | None = Field(None, description="A note under each table and figure.")
    text: OwnText = Field(default_factory=OwnText, description="The author's own sections.")
    template: FileName | None = Field(
        None,
        description="A Word file whose styles, page set-up, headers and footers `report.docx` "
        "takes.",
    )
    paper: Paper = Field(
        "a4", description="The page of the printed HTML, and of Word without a template."
    )
