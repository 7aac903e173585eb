"""What every analysis works from: a survey with its fitted weighting."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats
from nrbias_cli.common.errors import Key, NrbiasError, Problem, Warnings, at
from nrbias_cli.common.messages import Message, Omission, Value
from nrbias_cli.common.words import inert, listed_quoted, quoted, suggestion
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.estimands.domains import Domain, find_domains
from nrbias_cli.inference.estimands.measures import Measures
from nrbias_cli.inference.estimands.statistics import statistics_named
from nrbias_cli.inference.variance.estimator import Estimator
from nrbias_cli.inference.variance.other_survey import OtherSurvey
from nrbias_cli.inference.variance.quantity import Quantity
from nrbias_cli.inference.variance.replication import Notices
from nrbias_cli.inference.variance.response import ResponseVariance
from nrbias_cli.inference.variance.sources import ResponseSource, VarianceMethod
from nrbias_cli.results.columns import REFERENCE
from nrbias_cli.results.results import main_scheme
from nrbias_cli.results.table import RowTable, Table
from nrbias_cli.spec.root import Spec
from nrbias_cli.weighting.chain import Chain
from nrbias_cli.weighting.step import FittedStep

UNEVEN_MISSING = 0.2
"""The widest gap between two groups' shares of missing values. With a wider one, the rows that
have a value no longer stand for the full sample."""
NO_QUANTILES = "categories and 0/1 variables have no median or percentile"


class NumberedStep(NamedTuple):
    scheme: str
    number: int
    """The step's number within its scheme, from 1."""
    chain: Chain
    position: int
    """The number of steps before this one in the chain, which begins with the reference's."""

    @property
    def step(self) -> FittedStep:
        return self.chain.steps[self.position]


@dataclass(frozen=True, eq=False)
class Study:
    survey: Survey
    variance: VarianceMethod
    reference: Chain
    schemes: Mapping[str, Chain]
    parent: Study | None = None
    _measures: dict[tuple[str, ...], Measures] = field(default_factory=dict)

    @property
    def spec(self) -> Spec:
        return self.survey.spec

    def measures(self, names: Sequence[str], key: Key) -> Measures:
        """The variables' measures, kept so that analyses of the same ones share their sums."""
        if tuple(names) not in self._measures:
            self._measures[tuple(names)] = Measures(self.survey.data, names, key)
        return self._measures[tuple(names)]

    def datasets(self, name: str) -> list[Dataset]:
        """The data, with `name` as each of its plausible values in turn, if it has some."""
        data = self.survey.data
        return [
            replace(data, columns=data.columns | {name: replace(data.columns[column], name=name)})
            for column in self.spec.plausible_values.get(name, [])
        ] or [data]

    def measures_of_each_value(self, names: Sequence[str], key: Key) -> list[list[Measures]]:
        """Sets of measures: one of all ordinary variables, and one for each other name.

        The first holds a single `Measures`, and the others one for each plausible value.
        """
        ordinary = [name for name in names if name not in self.spec.plausible_values]
        sets = [[self.measures(ordinary, key)]] if ordinary else []
        for name in (name for name in names if name not in ordinary):
            by_value = [Measures(data, [name], key) for data in self.datasets(name)]
            if any(measures.levels != by_value[0].levels for measures in by_value):
                message = "its columns do not all have the same levels."
                raise NrbiasError(message, "Merge rare ones.", ("plausible_values", name))
            sets.append(by_value)
        return sets

    def full_sample(
        self, estimator: Estimator, measures: Measures, in_reference: Dataset | None = None
    ) -> FullSample:
        """What these measures are tested against.

        `in_reference` holds their columns for a reference survey's rows, if its file does not.
        """
        data, sample = in_reference or self.survey.reference, self.survey.sample.outside.reference
        if not (data and sample):
            return FullSample.of_chain(estimator, self.reference, measures)
        kinds = {name: measures.data.is_categorical(name) for name in measures.spans}
        reference_measures = Measures(replace(data, kinds=kinds), list(kinds), ("reference",))
        survey = next((other for other in self.variance.others if other.sample is sample), None)
        return FullSample.of_survey(sample, survey, reference_measures)

    def followed_up(
        self,
        names: Sequence[str],
        key: Key,
        more: Sequence[str] = (),
        warnings: Warnings | None = None,
    ) -> Measures:
        """The variables that an analysis names, or else the outcomes, or else the test's."""
        lists = {
            (*key, "variables"): names,
            ("outcomes",): [n for n in self.spec.outcomes if n not in self.spec.plausible_values],
            ("test", "variables"): self.spec.test.variables,
        }
        if (
            not names
            and (left := set(self.spec.outcomes) & set(self.spec.plausible_values))
            and warnings is not None
        ):
            message = f"it leaves out {listed_quoted(sorted(left))}, which has plausible values."
            warnings.add(f"{message} List one of their columns under `variables`.", key)
        source = next((place for place, listed in lists.items() if listed), key)
        if not (names := list(dict.fromkeys([*lists.get(source, ()), *more]))):
            raise NrbiasError("there is no variable to analyse.", "List its `variables`.", key)
        return self.measures(names, source)

    def zero_one_variables(self) -> frozenset[str]:
        """The numeric variables that hold 0 and 1 alone, among those that analyses estimate."""
        names = [*self.spec.plausible_values, *(i.outcome for i in self.spec.imputations.values())]
        others = [Measures(self.survey.data, [name], ()) for name in names]
        return frozenset(
            measures.variables[k]
            for measures in (*self._measures.values(), *others)
            for k in np.flatnonzero(measures.are_shares & measures.is_numeric).tolist()
            if measures.bounds[0][k] < measures.bounds[1][k]
        )

    def is_filtered(self, name: str) -> bool:
        """Whether some respondents were not asked a question."""
        return bool((self.survey.data.not_asked(name) & self.survey.responded).any())

    def uneven_missing(self, name: str) -> tuple[float, float] | None:
        """The shares of nonrespondents and of respondents who lack a column, if far apart."""
        missing, responded = self.survey.data.missing(name), self.survey.responded
        if not (missing.any() and (others := self.reference.row_has_weight() & ~responded).any()):
            return None
        return _if_uneven(missing[others].mean(), missing[responded].mean())

    def uneven_in_reference(self, name: str) -> tuple[float, float] | None:
        """The shares of the data and of a reference survey that lack a column, if far apart."""
        if not (reference := self.survey.reference):
            return None
        return _if_uneven(self.survey.data.missing(name).mean(), reference.missing(name).mean())

    def numbered_steps(self) -> Iterator[NumberedStep]:
        """The reference's steps once, and then each scheme's own."""
        for index in range(self.reference.final):
            yield NumberedStep(REFERENCE, index + 1, self.reference, index)
        for name, chain in self.schemes.items():
            for number, position in enumerate(chain.scheme_positions, 1):
                yield NumberedStep(name, number, chain, position - 1)

    def row_ids(self, warnings: Warnings) -> dict[str, Floats]:
        """The columns that key exported rows, with their values in every row of the file."""
        data, name = self.survey.sample.data, self.spec.output.id
        if name is None and not self.spec.data.id:
            return {"row": data.rows + 1}
        if name is None:
            ids = {str(name): self._as_written(name, warnings) for name in self.spec.data.id}
            # Rows outside `where` may share an analysed row's id, and must not be joined by it.
            if len(set(zip(*ids.values(), strict=True))) < len(data):
                is_analysed = np.isin(data.rows, self.survey.data.rows)
                return {name: np.where(is_analysed, values, "") for name, values in ids.items()}
            return ids
        with at(("output", "id")):
            data.require([name], None, "Every row needs an id.")
            codes = data.factor(name).codes
            if (repeated := np.bincount(codes)[codes] > 1).any():
                message = Message(
                    f"{quoted(name)} repeats values in ", data.describe(repeated), "."
                )
                raise NrbiasError(message, "Name a column that identifies rows, or remove `id`.")
        return {str(name): self._as_written(name, warnings)}

    def _as_written(self, name: str, warnings: Warnings) -> Floats:
        """An id as the file has it. A row outside `where` may have none."""
        column = self.survey.sample.data.columns[name]
        spellings = {**column.spellings, **column.written}
        written = np.array([*(spellings.get(key, key) for key in column.factor.keys), ""], object)
        changed = [text for text in written.tolist() if inert(text) != text]
        if changed and "csv" in self.spec.output.formats:
            warning = Message(
                "in CSV, ",
                Value(changed[0], name),
                " and ids like it get an apostrophe in front, so that no spreadsheet runs them. "
                "Write Parquet to join them back unchanged.",
            )
            warnings.add(warning, ("output", "id"))
        return written[column.factor.codes]


def _if_uneven(first: float, second: float) -> tuple[float, float] | None:
    return (first, second) if abs(first - second) > UNEVEN_MISSING else None


def share_of_other_surveys(estimator: Estimator, estimates: Quantity) -> dict[str, Floats]:
    """The column `other_survey_share`, which only a job with another survey has."""
    if not any(source.part for source in estimator.sources):
        return {}
    shares = [s for part, s in estimates.variance_shares().items() if isinstance(part, OtherSurvey)]
    return {"other_survey_share": np.sum([np.zeros(len(estimates)), *shares], axis=0)}


class Analysis(ABC):
    """One question. Making it checks its inputs, and `run` answers it with tables.

    It sees nothing of the other analyses, so their order does not matter.
    """

    response_variance: ClassVar[ResponseSource | None] = ResponseVariance
    """How the estimates get back the variance of who responds, if the design has an `fpc`."""

    def __init__(self, study: Study) -> None:
        self.study, self.survey, self.spec = study, study.survey, study.spec
        self.notices = Notices()
        self.warnings = self.notices.warnings
        self.estimator = study.variance.estimator(self.notices, self.response_variance)
        self.statistics = statistics_named(self.spec.test.statistic)

    @property
    def name(self) -> str:
        """The analysis's name in messages, such as `hold_out`."""
        return re.sub("(?<=.)(?=[A-Z])", "_", type(self).__name__).lower()

    @staticmethod
    @abstractmethod
    def wanted(spec: Spec) -> object:
        """True if the spec asks for this analysis."""

    @abstractmethod
    def run(self) -> Sequence[Table | RowTable]:
        """The analysis's tables. Those that have no rows are left out of the results."""

    def find_domains(self) -> list[Domain]:
        """The whole sample, and the domains of `test.by` and `test.compare`."""
        survey, terms = self.survey, self.spec.test.domain_terms
        return find_domains(survey.data, survey.eligible, terms, self.warnings)

    def check_statistics(self, sets: Sequence[Measures], key: Key) -> None:
        """Say which variables are left out, if only quantiles are asked for and they have none.

        Stop if that leaves the job nothing to do.
        """
        numeric = [name for measures in sets for name in measures.amount_names]
        others = [name for measures in sets for name in measures.spans if name not in numeric]
        if self.statistics or not others:
            return
        names = listed_quoted(others)
        if not (self.spec.asks_for_more_than_statistics or self._has_amounts()):
            raise NrbiasError(
                f"there is nothing to estimate for {names}, since {NO_QUANTILES}.",
                "Add `mean` to test.statistic. If its codes are amounts, list it under `numeric`.",
                key,
            )
        where = "the outcomes" if key == ("outcomes",) else "the bias test"
        verb = "are" if others[1:] else "is"
        self.warnings.add(
            Omission(f"{names} {verb} left out of {where}, since {NO_QUANTILES}."), key
        )

    def _has_amounts(self) -> bool:
        """Whether some tested variable or outcome has quantiles."""
        lists = {("test", "variables"): self.spec.test.variables, ("outcomes",): self.spec.outcomes}
        return any(
            values[0].amount_names
            for key, names in lists.items()
            for values in self.study.measures_of_each_value(names, key)
        )

    def share_of_other_surveys(self, estimates: Quantity) -> dict[str, Floats]:
        return share_of_other_surveys(self.estimator, estimates)

    def find_test_domains(self) -> list[Domain]:
        """The domains for a test against the full sample, or against a reference survey's rows."""
        hint = "The bias test needs domains that are known for the whole sample."
        terms = self.spec.test.domain_terms
        for key, term in terms.items():
            self.require_of_nonrespondents(term.columns, key[:-1], hint)
        domains, data = self.find_domains(), self.survey.reference
        if data is None:
            return domains
        reference_domains = find_domains(data, np.ones(len(data), bool), terms, self.warnings)
        # A domain that only one of the surveys has is tested with no rows in the other.
        no_rows = np.empty(0, np.intp)
        both = {(d.by, d.levels): d._replace(reference_rows=no_rows) for d in domains}
        for domain in reference_domains:
            in_data = both.get((domain.by, domain.levels), domain._replace(rows=no_rows))
            both[domain.by, domain.levels] = in_data._replace(reference_rows=domain.rows)
        order = ["", *map(str, terms.values())]
        return sorted(both.values(), key=lambda domain: order.index(domain.by))

    def choose_scheme(self, name: str | None, key: Key) -> str:
        """The scheme that the spec names at `key`: by default the last."""
        schemes = self.study.schemes
        if name is not None and name not in schemes:
            hint = suggestion(name, schemes, "schemes")
            raise NrbiasError(f"there is no scheme {quoted(name)}.", hint, (*key, "scheme"))
        last, main = list(schemes)[-1], main_scheme(self.spec)
        if name is None and last != main:
            message = f"it uses the last scheme, {last}, while the headline is about {main}."
            self.warnings.add(f"{message} Set `scheme` to choose.", key)
        return name or last

    def require_of_nonrespondents(self, names: Sequence[str], key: Key, hint: str) -> None:
        """Stop if there are nonrespondents and none of them has one of the columns."""
        others = self.study.reference.row_has_weight() & ~self.survey.responded
        problems = [
            Problem(f"no nonrespondent has a value of {quoted(name)}.", hint, key)
            for name in names
            if others.any() and not (others & ~self.survey.data.missing(name)).any()
        ]
        if problems:
            raise NrbiasError.of(problems)
