"""The whole spec, and its JSON Schema as it is typed, shorthand included."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import GenerateJsonSchema

from nrbias_cli.common.errors import Key, format_key
from nrbias_cli.spec.analyses import (
    Benchmark,
    Effort,
    Representativity,
    ResponseRates,
    Sensitivity,
    Test,
)
from nrbias_cli.spec.design import Design, Response, Variance
from nrbias_cli.spec.fields import (
    Category,
    Code,
    Distinct,
    Expression,
    Model,
    Name,
    Reference,
    Some,
    columns_in,
    key_error,
    shorthand,
    walk,
)
from nrbias_cli.spec.regressions import Imputation, Regression
from nrbias_cli.spec.report import Report
from nrbias_cli.spec.sources import AnyData, CategoriesOrAll, Data, Derivation, ReferenceSurvey
from nrbias_cli.spec.steps import ONE_CLASS, Eligibility, Step, Steps, Substitution
from nrbias_cli.spec.studies import FollowUp, Items, OutcomeBiasOrNot
from nrbias_cli.version import SPEC_FORMAT

UNADJUSTED = "unadjusted"
ADJUSTED = "adjusted"
SUBSTITUTED = "substituted"

Version = Annotated[int, Field(ge=1, le=SPEC_FORMAT)]
SchemeSteps = Annotated[Steps, Field(min_length=1)]
KeyedSteps = list[tuple[Key, Step]]


class Output(Model):
    """Where the results go."""

    dir: str | None = Field(None, description="By default `results/<spec name>` beside the spec.")
    formats: Some[Literal["csv", "docx", "html", "parquet", "xlsx"]] = Field(
        ["csv", "html"],
        description="The forms in which results are written. The report is `html` or `docx`.",
    )
    weights: Literal["none", "final", "replicates"] = Field(
        "none", description="Also write each scheme's weights, or those and their replicates."
    )
    id: Category | None = Field(
        None, description="The column that keys exported rows. By default `data.id`."
    )
    min_count: int | None = Field(
        None,
        ge=2,
        description="Figures that rest on fewer rows or respondents are withheld from every output "
        "but the row tables. See [confidentiality.md](confidentiality.md).",
    )


class Spec(Model):
    """One nonresponse bias analysis."""

    version: Version = Field(1, description="The spec format.")
    title: str | None = Field(None, description="A heading for reports.")
    labels: dict[str, Annotated[Code, Field(min_length=1)]] = Field(
        {},
        description="Column or scheme to the words that reports use for it, as they would stand "
        "within a sentence. They override the data file's.",
    )
    order: dict[Name, Some[Code]] = Field(
        {},
        description="Column to its levels, in the order in which reports show them. Others follow. "
        "Baselines and the tables' files stay as they are.",
    )
    data: AnyData = Field(default_factory=Data, description="The sample's file.")
    derive: dict[str, Derivation] = Field(
        {}, description="New columns, in order: an expression, a cut or a recode."
    )
    where: Expression | None = Field(None, description="True for the rows to analyse.")
    categorical: Distinct[Category] = Field([], description="Columns to treat as categories.")
    numeric: Distinct[Name] = Field([], description="Columns to treat as numbers.")
    missing_as_level: CategoriesOrAll = Field(
        [],
        description="Columns, or `true` for all categories, whose missing values form a level of "
        "their own.",
    )
    asked: dict[Name, Expression] = Field(
        {}, description="Column to an expression that is true for those who were asked it."
    )
    design: Design = Field(default_factory=Design, description="Weights, strata and PSUs.")
    response: Annotated[Response, shorthand("column")] | None = Field(
        None, description="Who responded. By default every row."
    )
    reference: Annotated[ReferenceSurvey, shorthand("path")] | None = Field(
        None, description="Another survey to weight to and test against, in place of `response`."
    )
    sample_adjustment: Steps = Field(
        [], description="Steps for the whole eligible sample. Their result is the reference."
    )
    adjustment: Steps = Field([], description="The steps of the scheme named `adjusted`.")
    schemes: dict[str, SchemeSteps] = Field({}, description="More schemes: name to steps.")
    variance: Variance = Field(default_factory=Variance, description="The variance method.")
    test: Test = Field(default_factory=Test, description="What to test, and how.")
    outcomes: Distinct[Name] = Field(
        [], description="Columns known for respondents only, to estimate under each scheme."
    )
    plausible_values: dict[str, Annotated[Distinct[Name], Field(min_length=2)]] = Field(
        {},
        description="Name to its columns. The name then serves under `outcomes` and `benchmarks`, "
        "and as a regression's outcome.",
    )
    outcome_bias: OutcomeBiasOrNot | None = Field(
        None,
        description="The outcomes' bias, as far as the frame can see it, or `false`. It runs by "
        "default in a job with `outcomes` and `test.variables`.",
    )
    items: Items | None = Field(None, description="Item response rates, and the items' bias.")
    follow_up: FollowUp | None = Field(None, description="A follow-up of nonrespondents.")
    response_rates: ResponseRates | None = Field(None, description="Response rates by subgroup.")
    benchmarks: dict[Name, Benchmark] = Field({}, description="Variable to an outside figure.")
    effort: Effort | None = Field(None, description="Estimates by contact attempt or date.")
    sensitivity: Sensitivity | None = Field(None, description="Range of bias; pattern mixture.")
    representativity: Representativity | None = Field(None, description="R-indicators.")
    regressions: dict[str, Regression] = Field({}, description="Name to regression.")
    imputations: dict[str, Imputation] = Field({}, description="Name to imputation.")
    report: Report = Field(default_factory=Report, description="The report's own words and looks.")
    output: Output = Field(default_factory=Output, description="Where and what to write.")
    extends: str | None = Field(None, description="A spec to inherit from.")
    each: dict[str, Some[Code]] | None = Field(
        None, description="One job for each value, which is put in place of `${name}`."
    )

    @property
    def eligibility_step(self) -> tuple[Key, Eligibility]:
        cells = self.response.eligibility_cells if self.response else []
        step = Eligibility.model_construct(method="eligibility", cells=cells)
        return ("response", "eligibility_cells"), step

    @property
    def scheme_steps(self) -> KeyedSteps:
        """The steps of all schemes together."""
        return [keyed for steps in self.all_schemes.values() for keyed in steps]

    @property
    def reference_steps(self) -> KeyedSteps:
        return [(("sample_adjustment", i), step) for i, step in enumerate(self.sample_adjustment)]

    def drawn_on_by(self, names: Iterable[str]) -> set[str]:
        """Some columns, all that they are derived from, and what is derived from these alone."""
        columns = set(names)
        for name, derivation in reversed(self.derive.items()):
            if name in columns:
                columns.update(columns_in(derivation))
        for name, derivation in self.derive.items():
            if columns.issuperset(columns_in(derivation) or [name]):
                columns.add(name)
        return columns

    @property
    def has_substitutes(self) -> bool:
        return bool(self.response and self.response.substitutes)

    @property
    def asks_for_more_than_statistics(self) -> bool:
        """Whether the job has a task besides `test.statistic` of its variables and outcomes."""
        of_response = self.response_rates, self.effort, self.representativity, self.test.hold_out
        of_outcomes = self.benchmarks, self.sensitivity, self.regressions, self.imputations
        studies = self.outcome_bias, self.items, self.follow_up
        return any((*of_response, *of_outcomes, *studies)) or self.output.weights != "none"

    @property
    def all_schemes(self) -> dict[str, KeyedSteps]:
        """Every scheme's steps with their keys, `unadjusted` first."""
        schemes: dict[str, KeyedSteps] = {UNADJUSTED: [(("response",), ONE_CLASS)]}
        opening: KeyedSteps = []
        if self.has_substitutes:
            substitution = Substitution.model_construct(method="substitution")
            opening = [(("response", "substitutes"), substitution)]
            schemes[SUBSTITUTED] = opening + schemes[UNADJUSTED]
        written: dict[str, tuple[Key, Sequence[Step]]] = {
            ADJUSTED: (("adjustment",), self.adjustment)
        }
        for name, steps in self.schemes.items():
            written.pop(name, None)
            written[name] = ("schemes", name), steps
        for name, (key, listed) in written.items():
            if listed:
                schemes[name] = opening + [((*key, i), step) for i, step in enumerate(listed)]
        return schemes

    @model_validator(mode="after")
    def _check(self) -> Self:
        taken = {UNADJUSTED: True, ADJUSTED: self.adjustment, SUBSTITUTED: self.has_substitutes}
        for name in filter(taken.get, taken):
            if name in self.schemes:
                raise key_error("schemes", f"there is a scheme '{name}' already.", "Rename yours.")
        for name in set(self.categorical) & set(self.numeric):
            raise key_error("numeric", f"'{name}' is under `categorical` too.", "Keep one.")
        if self.reference:
            self._check_reference()
        self._check_plausible_values()
        if not self.response:
            self.forbid(
                ("response_rates", "effort", "sensitivity", "representativity", "follow_up"),
                "without `response`",
            )
        if isinstance(self.test.tolerance, dict) and not self.test.hold_out:
            studied = columns_in([self.outcomes, self.outcome_bias, self.items, self.follow_up])
            for name in self.test.tolerance:
                if name not in (*self.test.variables, *studied):
                    message = f"`tolerance` names '{name}', which is not among its `variables`."
                    raise key_error("test", message, "Add it there, or remove it here.")
        if self.output.weights == "none" and self.output.id and not self.imputations:
            hint = "Set `weights` to final or replicates, or remove it."
            raise key_error("output", "`id` has no effect unless weights are written.", hint)
        return self

    def _check_reference(self) -> None:
        if self.response or self.design.parent:
            message = "it is for data that have no nonrespondents and no parent."
            hint = "Remove it, or keep the respondents with `where` in place of `response`."
            raise key_error("reference", message, hint)
        if self.sample_adjustment:
            self.forbid(("sample_adjustment",), "beside `reference`, which is taken as it is")

    def _check_plausible_values(self) -> None:
        for key, reference in walk(self, Reference):
            is_allowed = key[0] in ("outcomes", "benchmarks", "categorical", "numeric")
            is_allowed |= key[:2] in (("outcome_bias", "variables"), ("items", "variables"))
            is_allowed |= key[:2] == ("test", "tolerance")
            is_allowed |= key[0] == "asked" and not isinstance(reference, Expression)
            is_allowed |= key[0] == "regressions" and key[-1] == "outcome"
            for name in set(reference.columns) & self.plausible_values.keys():
                if not is_allowed:
                    message = f"'{name}' cannot be used in {format_key(key)}."
                    hint = "It can be an outcome, a benchmark or a regression's outcome."
                    raise key_error("plausible_values", message, hint)
        for name in self.plausible_values.keys() & self.derive.keys():
            raise key_error("plausible_values", f"'{name}' is derived too.", "Rename one of them.")


class _WithShorthand(GenerateJsonSchema):
    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        full = self.generate_inner(schema["schema"])
        return {"anyOf": [full, full.get("items", {"type": ["string", "boolean"]})]}

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}

    def float_schema(self, schema: Any) -> dict[str, Any]:
        # YAML 1.1 parsers hand 7.5e2 and inf to a validator as text.
        text = {"type": "string", "pattern": r"^(inf|[-+]?[0-9.]+[eE][-+]?[0-9]+)$"}
        return {"anyOf": [super().float_schema(schema), text]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def spec_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema(schema_generator=_WithShorthand)
    return {"$schema": _WithShorthand.schema_dialect, **schema, "title": "nrbias spec"}
