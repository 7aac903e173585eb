"""The weighting steps that a spec can ask for, and what each says about itself.

Other code asks a step for its `role`, its `terms` and so on. It never goes by the step's name, so
a new step is treated rightly as soon as it has stated these.
"""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from typing_extensions import TypeAliasType

from nrbias_cli.spec.design import Crossing, DesignOrNone, Replicates
from nrbias_cli.spec.fields import (
    Category,
    Count,
    Distinct,
    Expression,
    Many,
    Margin,
    Model,
    Name,
    Positive,
    Reference,
    Share,
    Some,
    Term,
    crossing_of,
    key_error,
    walk,
)
from nrbias_cli.spec.sources import AnyFile, MissingElsewhere

if TYPE_CHECKING:
    Nested = Any
else:
    Nested = TypeAliasType(
        "Nested",
        Annotated[
            Annotated[float, Tag("<number>")] | Annotated[dict[str, "Nested"], Tag("<levels>")],
            Discriminator(lambda value: "<levels>" if isinstance(value, dict) else "<number>"),
        ],
    )
"""A total, or level to total, nested for a crossing."""


class Population(Model):
    """Unit records to add up. Derived columns that the file lacks are derived from it too."""

    population: AnyFile = Field(description="One row per unit of the population.")
    weight: str | None = Field(None, description="A column of weights or of counts.")
    design: DesignOrNone | None = Field(
        None,
        description="If it is a survey, its design, whose variance is then added. `none` says that "
        "the weights are counts.",
    )
    missing: MissingElsewhere = Field({}, description="Codes that mean missing, as in `data`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.weight and self.design != "none":
            self.forbid(("design",), "without a `weight`, since the rows are then the population")
        return self


def names_file(value: Any) -> bool:
    if isinstance(value, dict):
        return names_file(value.get("path"))
    return isinstance(value, str) and not re.fullmatch(r"[-+\d._eE]*", value)


def _totals_form(value: Any) -> str:
    if isinstance(value, Population):
        return "<population>"
    if not isinstance(value, dict) or names_file(value):
        return "<table>"
    return "<population>" if names_file(value.get("population")) else "<inline>"


Totals = Annotated[
    Annotated[dict[str, Nested], Field(min_length=1), Tag("<inline>")]
    | Annotated[AnyFile, Tag("<table>")]
    | Annotated[Population, Tag("<population>")],
    Discriminator(_totals_form),
]


class Role(Enum):
    """What a step is for, which decides who keeps a weight and how its factors are read."""

    NONRESPONSE = "adjusts for nonresponse"
    KNOWN_FACTOR = "applies a known factor"
    BOUNDS = "bounds weights"
    SUBSTITUTION = "substitutes"
    SUPPLIED = "supplies weights"
    SUBSAMPLE = "hands weight to a subsample"

    @property
    def removes_nonrespondents(self) -> bool:
        """Whether only respondents have a weight after such a step."""
        return self in (Role.NONRESPONSE, Role.SUPPLIED)


class GivenTotals(NamedTuple):
    """What a step's keys say about totals from outside the sample."""

    totals: Totals | None = None
    population_size: float | None = None
    keep_ineligible: bool = False


class Step(Model):
    method: str
    exception: Expression | None = Field(
        None,
        alias="except",
        description="True for respondents that keep their weight, which is taken off the targets.",
    )

    term_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that list the step's weighting variables."""
    calibrates_for_response: ClassVar[bool] = False
    """Whether the step is a calibration that is read as a model of response (Kott and Liao)."""

    @property
    @abstractmethod
    def role(self) -> Role:
        """There is no default, since a wrong role would give wrong weights without a warning."""

    @property
    def terms(self) -> list[Reference]:
        """The variables and crossings by which the step weights."""
        return [term for key in self.term_keys for term in getattr(self, key) or ()]

    @property
    def target_terms(self) -> Sequence[Reference]:
        """The terms whose totals the step needs, from its `totals` or from a reference survey."""
        return ()

    @property
    def columns(self) -> list[str]:
        """Every column that the step reads, but for those of `except`."""
        named = (reference for key, reference in walk(self, Reference) if key[0] != "except")
        return list(dict.fromkeys(name for reference in named for name in reference.columns))

    @property
    def can_be_refitted(self) -> bool:
        """Whether the step can be made again with other respondents or fewer variables."""
        return self.role is not Role.SUPPLIED

    @property
    def fieldwork_stage(self) -> str | None:
        """The column of the stage that the step adjusts for, unless that is the final response."""
        return None

    @property
    def outside(self) -> GivenTotals:
        return GivenTotals()

    def at_final_response(self) -> Self:
        """This step, adjusting for the final response in place of a stage."""
        return self

    def for_full_response(self) -> list[TargetStep]:
        """This step as it would act if everyone had responded, and then ever plainer forms of it.

        The first that can be fitted is used. A step that meets no totals has none.
        """
        return []

    def without_bounds(self) -> Step | None:
        """This step without its trimming, or None if trimming is all that it does."""
        return None if self.role is Role.BOUNDS else self

    def without(self, name: str, is_categorical: bool) -> Step:
        """This step without one column. A crossing of categories keeps its other columns."""
        keys = [key for key in self.term_keys if getattr(self, key)]
        left = {key: _terms_without(getattr(self, key), name, is_categorical) for key in keys}
        return self.model_copy(update=left)


def _terms_without(terms: Sequence[Reference], name: str, is_categorical: bool) -> list[Reference]:
    left = []
    for term in terms:
        rest = [column for column in term.columns if column != name]
        if name not in term.columns:
            left.append(term)
        elif rest and (term.as_category or is_categorical):
            left.append(term.crossing(rest))
    return list(dict.fromkeys(left))


class ResponseStep(Step):
    """A step that can pass the weight of nonrespondents on to respondents."""

    stage: Name | None = Field(
        None, description="A 1/0 column of who got through this stage, in place of `response`."
    )

    @property
    def role(self) -> Role:
        return Role.NONRESPONSE

    @property
    def target_terms(self) -> Sequence[Reference]:
        return self.terms

    @property
    def fieldwork_stage(self) -> str | None:
        return self.stage

    def at_final_response(self) -> Self:
        return self.model_copy(update={"stage": None})


class TargetStep(ResponseStep):
    """A step that meets totals, which are the reference's unless they are given."""

    totals: Totals | None = Field(
        None,
        description="Term to total or to level-to-total, a table, or `{population: FILE}`. "
        "By default the reference's.",
    )
    population_size: Positive | None = Field(
        None, description="The sum of the weights. With it, `totals` may hold shares."
    )
    keep_ineligible: bool = Field(
        False, description="True if the totals count ineligible units too, as a frame's do."
    )

    @model_validator(mode="after")
    def _check_totals(self) -> Self:
        if self.keep_ineligible and not self.given("totals", "population_size"):
            self.forbid(("keep_ineligible",), "without `totals` or `population_size`")
        return self

    @property
    def outside(self) -> GivenTotals:
        return GivenTotals(self.totals, self.population_size, self.keep_ineligible)

    @property
    def ignores_missing(self) -> bool:
        """Whether a term's shares are met among the rows that have it."""
        return False

    def for_full_response(self) -> list[TargetStep]:
        raking = Recalibration.of(self.target_terms, **self.outside._asdict())
        with_exception = raking.model_copy(update={"exception": self.exception})
        return [self.at_final_response(), with_exception, raking]

    def with_population_size(self, size: float) -> Self:
        return self.model_copy(update={"population_size": size})


class MergedCells(Model):
    cells: Distinct[Margin] = Field([], description="Columns whose crossing makes the cells.")
    min_respondents: Count | None = Field(
        None, description="Merge cells until each has this many respondents."
    )
    max_factor: Positive | None = Field(
        None, description="Merge cells until none has a larger factor than this."
    )
    merge: Literal["smallest", "neighbours"] = Field(
        "smallest",
        description="`smallest` joins a cell to the one with the fewest respondents. `neighbours` "
        "joins it to an adjacent level of the last column in `cells`.",
    )

    @model_validator(mode="after")
    def _check_merging(self) -> Self:
        if not self.given("min_respondents", "max_factor"):
            self.forbid(("merge",), "without `min_respondents` or `max_factor`")
        return self


Percentile = Annotated[float, Field(ge=0, le=100)]
LOWER_KEYS = ("min_weight", "min_ratio", "min_percentile")
UPPER_KEYS = ("max_weight", "max_ratio", "max_percentile")


class Bounds(Model):
    """Bounds on the weights. Ratios and percentiles are of the weights before any bound."""

    min_weight: Positive | None = Field(None, description="The lower bound.")
    min_ratio: Annotated[float, Field(gt=0, le=1)] | None = Field(
        None, description="The lower bound, as a multiple of the median weight."
    )
    min_percentile: Percentile | None = Field(
        None, description="The lower bound, as a percentile from 0 to 100."
    )
    max_weight: Positive | None = Field(None, description="The upper bound.")
    max_ratio: Annotated[float, Field(ge=1)] | None = Field(
        None, description="The upper bound, as a multiple of the median weight."
    )
    max_percentile: Percentile | None = Field(
        None, description="The upper bound, as a percentile from 0 to 100."
    )
    within: Distinct[Margin] = Field(
        [], description="Cells that each have their own median and percentiles."
    )

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        ends = [self.given(*keys) for keys in (LOWER_KEYS, UPPER_KEYS)]
        if not any(ends):
            raise ValueError(
                "trim needs a bound.\nFor example max_ratio: 4, or max_percentile: 99."
            )
        for keys in ends:
            if len(keys) > 1:
                raise key_error(keys[1], f"`{keys[0]}` sets this bound already.", "Keep one.")
        for low, high in zip(LOWER_KEYS, UPPER_KEYS, strict=True):
            if len(self.given(low, high)) == 2 and getattr(self, low) >= getattr(self, high):
                raise key_error(low, f"it is not below `{high}`.", "Lower it.")
        if self.max_percentile is not None and self.max_percentile <= 1:
            hint = f"Percentiles run from 0 to 100: write {100 * self.max_percentile:g}."
            raise key_error("max_percentile", "it would cap nearly every weight.", hint)
        return self


class CalibrationForm(NamedTuple):
    """The equations sum w a(x'g) z = T that a step solves. `Calibrate` describes each field."""

    variables: Sequence[Term]
    function: str
    lower: float | None = None
    upper: float | None = None
    model: Sequence[Term] | None = None
    predict_from: Sequence[Term] | None = None
    cluster: Category | None = None


class CalibrationStep(TargetStep):
    trim: Bounds | None = Field(
        None, description="Bounds on the weights, which hold together with the targets."
    )
    equal_within: Crossing | None = Field(
        None, description="A column, such as the household, whose rows get one factor."
    )

    @property
    @abstractmethod
    def form(self) -> CalibrationForm: ...

    @property
    def target_terms(self) -> Sequence[Reference]:
        return list(dict.fromkeys([*self.form.variables, *(self.form.predict_from or [])]))

    def for_full_response(self) -> list[TargetStep]:
        """The second form is for rows that lack a variable, and so has no `model` or `cluster`."""
        itself, *plainer = super().for_full_response()
        form, keys = self.form, {"trim": self.trim, "equal_within": self.equal_within}
        function = {"function": form.function, "lower": form.lower, "upper": form.upper}
        return [
            itself,
            plainer[0].model_copy(update=keys | ({} if form.model else function)),
            *plainer,
        ]

    def without_bounds(self) -> Step:
        return self.model_copy(update={"trim": None}) if self.trim else self


class WeightingClass(MergedCells, ResponseStep):
    """Respondents take over the weight of their cell's nonrespondents."""

    method: Literal["weighting_class"]
    weighted: bool = Field(True, description="Whether response rates are weighted.")

    term_keys = ("cells",)

    @property
    def target_terms(self) -> Sequence[Reference]:
        return crossing_of(self.cells)


class Poststratify(MergedCells, TargetStep):
    """Scales each cell to its total."""

    method: Literal["poststratify"]

    term_keys = ("cells",)

    @property
    def target_terms(self) -> Sequence[Reference]:
        return crossing_of(self.cells)


class Tree(ResponseStep):
    """Weighting classes grown as a classification tree of response."""

    method: Literal["tree"]
    variables: Some[Name] = Field(description="The columns on which it may split.")
    min_respondents: Count = Field(50, description="The fewest respondents in a leaf.")
    max_depth: Annotated[int, Field(ge=1, le=20)] = Field(
        4, description="The most splits above a leaf."
    )
    alpha: Share = Field(0.05, description="The level at which a split must be significant.")

    term_keys = ("variables",)

    def without(self, name: str, is_categorical: bool) -> Step:
        """A tree that has nothing left to split on is a single weighting class."""
        if self.variables == [name]:
            keys = {"stage": self.stage, "exception": self.exception}
            return ONE_CLASS.model_copy(update=keys)
        return super().without(name, is_categorical)


class Select(Model):
    """Stepwise selection among the terms of `model`. `select: true` takes the defaults."""

    enter: Share = Field(0.05, description="A term enters with a p-value below this.")
    stay: Share = Field(0.1, description="It leaves with a p-value above this.")
    keep: Distinct[Term] = Field([], description="Terms that are always in the model.")


def _switch(value: Any) -> Any:
    words: dict[str, Any] = {"true": {}, "yes": {}, "stepwise": {}, "false": None, "no": None}
    return words.get(value.lower(), value) if isinstance(value, str) else value


class Propensity(ResponseStep):
    """Divides by the probability of response, from a logistic regression."""

    method: Literal["propensity"]
    model: Distinct[Term] = Field(description="The terms, beside an intercept.")
    weighted: bool = Field(True, description="Whether the fit is weighted.")
    min_propensity: Share | None = Field(None, description="Smaller propensities count as this.")
    classes: Annotated[int, Field(ge=2, le=1000)] | None = Field(
        None, description="Form this many weighting classes from the propensities' quantiles."
    )
    refine_cells: Some[Margin] | None = Field(
        None, description="Cells whose response rates `model` refines, as for SIPP."
    )
    select: Annotated[Select | None, BeforeValidator(_switch)] = Field(
        None, description="Choose among the terms by stepwise Wald tests."
    )

    term_keys = ("model", "refine_cells")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.classes:
            self.forbid(("min_propensity",), "with `classes`, whose factors are response rates")
        for term in set(self.select.keep if self.select else []) - set(self.model):
            raise key_error("select", f"'{term}' is to be kept, but is not in `model`.", "Add it.")
        return self

    def without_bounds(self) -> Step:
        return self.model_copy(update={"min_propensity": None}) if self.min_propensity else self

    def without(self, name: str, is_categorical: bool) -> Step:
        step = super().without(name, is_categorical)
        if not self.select:
            return step
        keep = _terms_without(self.select.keep, name, is_categorical)
        return step.model_copy(update={"select": self.select.model_copy(update={"keep": keep})})


class Rake(CalibrationStep):
    """Meets several margins at once with multiplicative factors."""

    method: Literal["rake"]
    margins: Some[Margin] = Field(description="Columns, or crossings such as `sex:age`.")
    missing: Literal["fail", "ignore"] = Field(
        "fail", description="With `ignore`, a margin's shares are met among the rows that have it."
    )

    term_keys = ("margins",)

    @property
    def form(self) -> CalibrationForm:
        return CalibrationForm(self.margins, "raking")

    @property
    def ignores_missing(self) -> bool:
        return self.missing == "ignore"


class Calibrate(CalibrationStep):
    """Solves sum w a(x'g) z = T over respondents."""

    method: Literal["calibrate"]
    variables: Distinct[Term] = Field(description="The terms z whose totals are met.")
    function: Literal["linear", "raking", "logistic", "bounded", "empirical_likelihood"] = Field(
        "linear", description="The adjustment function a."
    )
    lower: Annotated[float, Field(ge=0)] | None = Field(
        None, description="The smallest factor, for `bounded`."
    )
    upper: Positive | None = Field(None, description="The largest factor, for `bounded`.")
    model: Distinct[Term] | None = Field(
        None, description="The terms x, which only respondents need. By default `variables`."
    )
    predict_from: Some[Term] | None = Field(
        None, description="Predict the terms that only `model` has from these terms alone."
    )
    cluster: Category | None = Field(None, description="Regress on this column's cluster totals.")

    term_keys = ("variables", "model", "predict_from")
    calibrates_for_response = True

    @property
    def form(self) -> CalibrationForm:
        return CalibrationForm(
            self.variables,
            self.function,
            self.lower,
            self.upper,
            self.model,
            self.predict_from,
            self.cluster,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.function != "bounded":
            self.forbid(("lower", "upper"), "unless `function` is bounded")
        elif self.lower is None or self.upper is None or self.lower >= self.upper:
            message = "bounded needs a `lower` and a larger `upper` factor."
            raise key_error("function", message, "For example lower: 1, upper: 4.")
        if self.model is None or set(self.model) <= set(self.variables):
            self.forbid(("predict_from",), "unless `model` has a term that `variables` lacks")
        for other in self.given("model", "equal_within") if self.cluster else ():
            raise key_error("cluster", f"cannot stand beside `{other}`.", "Remove one of them.")
        return self


class Recalibration(Calibrate):
    """Brings the full sample to a step's totals. A term is met among the rows that have it."""

    @classmethod
    def of(cls, terms: Sequence[Reference], **keys: Any) -> Recalibration:
        keys |= {"method": "calibrate", "variables": [*terms], "function": "raking"}
        return cls.model_construct(None, **keys)

    @property
    def ignores_missing(self) -> bool:
        return True


class Trim(Bounds, Step):
    """Holds the weights within bounds, and keeps their sum in each cell of `within`."""

    method: Literal["trim"]

    @property
    def role(self) -> Role:
        return Role.BOUNDS


class Multiply(Step):
    """Multiplies by a column, such as the adults among whom one was chosen."""

    method: Literal["multiply"]
    by: Name = Field(description="The factor. Only the rows that still have a weight need it.")

    @property
    def role(self) -> Role:
        return Role.KNOWN_FACTOR


class Substitution(Step):
    """Opens each scheme of a spec that has `response.substitutes`."""

    method: Literal["substitution"]

    @property
    def role(self) -> Role:
        return Role.SUBSTITUTION


class Eligibility(Step):
    """Opens each chain of a spec that has ineligible units, or units of unknown eligibility."""

    method: Literal["eligibility"]
    cells: Distinct[Margin]

    term_keys = ("cells",)

    @property
    def role(self) -> Role:
        return Role.NONRESPONSE


class HandOver(Step):
    """The step that `design.second_phase` or `follow_up` adds to a chain, named after its key."""

    @property
    def role(self) -> Role:
        return Role.SUBSAMPLE


class Supplied(Step):
    """Weights that were made elsewhere."""

    method: Literal["supplied"]
    weight: Name = Field(description="The column of finished weights.")
    replicates: Replicates | None = Field(
        None, description="Their replicate weights, in the order of the design's replicates."
    )
    calibrated_to: Distinct[Term] | None = Field(
        None,
        description="The terms to whose population totals the weight was calibrated. Each "
        "replicate is raked back to them. List a column of numeric codes under `categorical`.",
    )

    term_keys = ("calibrated_to",)

    @property
    def role(self) -> Role:
        return Role.SUPPLIED

    def for_full_response(self) -> list[TargetStep]:
        return [Recalibration.of(self.terms, exception=self.exception)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.replicates:
            self.forbid(("calibrated_to",), "beside `replicates`, which were calibrated already")
        return self


ONE_CLASS = WeightingClass.model_construct(method="weighting_class")
"""A single weighting class, which is the only step of `unadjusted`."""

AnyStep = Annotated[
    WeightingClass
    | Tree
    | Poststratify
    | Propensity
    | Rake
    | Calibrate
    | Trim
    | Multiply
    | Supplied,
    Field(discriminator="method"),
]
Steps = Many[AnyStep]
