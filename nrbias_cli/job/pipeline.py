"""One job, from its spec to its results."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from nrbias_cli.analyses.census import StudyCensus, is_common_category
from nrbias_cli.analyses.registry import ANALYSES
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.analyses.weights.summary import histograms
from nrbias_cli.common.errors import Problem, Problems, merge_warnings
from nrbias_cli.common.labels import Labels
from nrbias_cli.common.messages import Message, Omission, Privacy, Text, in_full, worded
from nrbias_cli.common.parallel import Progress, no_progress
from nrbias_cli.common.words import listed
from nrbias_cli.data.files import Files
from nrbias_cli.design.sample.building import build_survey
from nrbias_cli.design.sample.parent import ParentRows
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.inference.variance.sources import ParentWeighting, VarianceMethod
from nrbias_cli.job.inputs import Inputs, read_inputs
from nrbias_cli.job.labelling import labels_with_levels
from nrbias_cli.job.other_surveys import other_survey
from nrbias_cli.job.parent import chosen_scheme, load_parent
from nrbias_cli.results.authored import Authored
from nrbias_cli.results.catalogue import SCHEMAS
from nrbias_cli.results.disclosure.protection import protected
from nrbias_cli.results.results import OtherSurveyUsed, Results, SampleSize, StepTaken, VarianceUsed
from nrbias_cli.results.table import RowTable, Table
from nrbias_cli.scrutiny.rules import scrutinize
from nrbias_cli.spec.fields import columns_in
from nrbias_cli.spec.load import Job
from nrbias_cli.spec.root import UNADJUSTED
from nrbias_cli.weighting.chain import Chain, fit_chain
from nrbias_cli.weighting.coverage import chances_in_second_phase, coverage_of, stages_of
from nrbias_cli.weighting.plan import KnownPatterns


@dataclass(frozen=True)
class PreparedJob:
    """A job whose data are read, whose full sample is weighted and whose analyses are checked."""

    job: Job
    files: Files
    study: Study
    analyses: Sequence[Analysis]
    labels: Labels
    authored: Authored
    parent: PreparedJob | None = None

    @property
    def sample(self) -> SampleSize:
        survey = self.study.survey
        return SampleSize(
            rows_in_file=len(survey.sample.data),
            rows=len(survey.data),
            sampled=int(survey.sampled.sum()),
            respondents=int(survey.responded.sum()),
            psus=survey.psus.count,
            strata=survey.psus.strata.size,
            has_second_phase=survey.second_phase is not None,
        )

    @property
    def warnings(self) -> list[Text]:
        """The warnings that this level has given so far, each once."""
        chains = [self.study.reference, *self.study.schemes.values()]
        warnings = [*self.files.warnings]
        warnings += [warning for chain in chains for warning in chain.warnings]
        warnings += [warning for analysis in self.analyses for warning in analysis.warnings]
        concerned: dict[Problem, list[str]] = {}
        for analysis in sorted(self.analyses, key=lambda analysis: analysis.name):
            for warning in analysis.notices.of_dropping:
                concerned.setdefault(warning, []).append(analysis.name)
        for warning, names in concerned.items():
            message = Message(warning.message, f" This concerns {listed(names, 20)}.")
            warnings.append(warning._replace(message=message))
        return merge_warnings(warnings)

    @cached_property
    def privacy(self) -> Privacy:
        """What this job's messages may say in a file that is shared."""
        return Privacy(
            self.job.texts,
            shows_figures=not self.study.spec.output.min_count,
            is_common=cache(partial(is_common_category, self.study)),
        )

    def run(self) -> Results:
        """The results in the form that may be shared. There is no way to any other."""
        results = protected(self._computed(), StudyCensus(self.study), self.privacy)
        if not (above := results.parent):
            return results
        return replace(
            results,
            warnings=(*_placed(above, above.warnings), *results.warnings),
            warnings_in_full=(*_placed(above, above.warnings_in_full), *results.warnings_in_full),
        )

    def _computed(self) -> Results:
        above, scheme = None, ""
        if self.parent and (link := self.job.spec.design.parent):
            with self.parent.job.located():
                above, scheme = self.parent.run(), chosen_scheme(link, self.parent.study.spec)
        made = [table for analysis in self.analyses for table in analysis.run()]
        tables = {table.name: table for table in made if isinstance(table, Table) and len(table)}
        study, warnings = self.study, self.warnings
        return Results(
            job=self.job.name,
            spec_file=self.job.document.name,
            spec=study.spec,
            inputs={str(path): digest for path, digest in self.files.digests.items()}
            | dict(above.inputs if above else {}),
            sample=self.sample,
            variance=self._variance_used(),
            reference_steps=self._taken(study.reference, 0),
            schemes={
                name: self._taken(chain, chain.layout.reference)
                for name, chain in study.schemes.items()
            },
            histograms=tuple(histograms(study)),
            tables=self._labelled({name: tables[name] for name in SCHEMAS if name in tables}),
            row_tables=tuple(table for table in made if isinstance(table, RowTable)),
            warnings=[worded(warning, self.privacy) for warning in warnings],
            warnings_in_full=[in_full(warning) for warning in warnings],
            other_surveys=self._other_surveys(),
            labels=self.labels,
            zero_one_variables=study.zero_one_variables(),
            parent=above,
            parent_scheme=scheme,
            omissions=self._omissions(),
            authored=self.authored,
        )

    def _omissions(self) -> list[str]:
        messages = [warning.message for analysis in self.analyses for warning in analysis.warnings]
        omissions = [message for message in messages if isinstance(message, Omission)]
        return [message.worded(self.privacy) for message in dict.fromkeys(omissions)]

    def _taken(self, chain: Chain, start: int) -> tuple[StepTaken, ...]:
        """The chain's steps from the position `start` on."""
        is_tested = chain.scheme and (
            self.study.spec.test.variables or self.study.spec.test.hold_out
        )
        coverage = coverage_of(chain, start) if is_tested else None
        unknown = coverage.unknown if coverage else {}
        return tuple(
            StepTaken(
                step.context.spec.method,
                step.role,
                step.context.spec.fieldwork_stage,
                worded(step.description.phrase, self.privacy),
                step.description.is_held_fixed,
                step.description.targets == "outside",
                tuple(map(str, columns_in(step.description.terms))),
                step.context.spec.without_bounds() is not step.context.spec,
                tuple(name for name in unknown if unknown[name] == position),
                position in chain.comparable_positions,
            )
            for position, step in enumerate(chain.steps[start:], start + 1)
        )

    def _other_surveys(self) -> tuple[OtherSurveyUsed, ...]:
        outside = self.study.survey.sample.outside
        designs = {other.sample: other for other in self.study.variance.others}
        return tuple(
            OtherSurveyUsed(
                sample.data.source,
                len(sample.data),
                sample is outside.reference,
                designs[sample].description if sample.design else "",
                designs[sample].df() if sample.design else math.inf,
            )
            for sample in outside.samples
            if sample.design or sample is outside.reference
        )

    def _variance_used(self) -> VarianceUsed:
        df, replicates = self.study.variance.df(), self.study.variance.replicates
        survey = self.study.survey
        of_fpc = survey.fpc_removes_response_variance, survey.psus.probabilities is not None
        if replicates is None:
            return VarianceUsed("linearization", "Taylor linearization", df, (), {}, *of_fpc)
        dropped = {
            analysis.name: sorted(n + 1 for n in analysis.notices.dropped_replicates)
            for analysis in self.analyses
            if analysis.notices.dropped_replicates
        }
        coefficients = replicates.coefficients.tolist()
        return VarianceUsed(
            replicates.method, replicates.description, df, coefficients, dropped, *of_fpc
        )

    def _labelled(self, tables: Mapping[str, Table]) -> dict[str, Table]:
        """Tables that name variables get the labels that the spec or the data file has for them."""
        columns, given = self.study.survey.data.columns, self.study.spec.labels
        titles = {name: column.title for name, column in columns.items()}
        titles |= Labels.of(dict.fromkeys(columns, ""), given).words
        return {
            name: table.with_columns(
                variable_label=[titles.get(variable, "") for variable in table.columns["variable"]]
            )
            if "variable" in table.columns
            else table
            for name, table in tables.items()
        }


def _placed(above: Results, warnings: Sequence[str]) -> list[str]:
    return [f"in {above.spec_file}, {warning}" for warning in warnings]


def prepare(
    job: Job,
    frame: object = None,
    progress: Progress = no_progress,
    below: Sequence[Job] = (),
    inputs: Inputs | None = None,
) -> PreparedJob:
    """Read the data, weight the full sample and check every analysis's inputs.

    `below` are the jobs of the levels under this one, from the lowest. A job without a
    level above may have had its `inputs` read already.
    """
    spec, above, weighting = job.spec, None, None
    if link := spec.design.parent:
        parent = load_parent(job, link, [level.files[0] for level in (*below, job) if level.files])
        scheme = chosen_scheme(link, parent.spec)
        with parent.located():
            above = prepare(parent, None, progress, [*below, job])
        weighting = ParentWeighting(above.study.variance, above.study.schemes[scheme])
        spec = spec.model_copy(update={"variance": above.study.spec.variance})
    files, spec, sample, authored = inputs or read_inputs(job, spec, frame, below)
    warnings = files.warnings
    survey = build_survey(spec, sample, warnings, weighting and _parent_rows(weighting.chain))

    problems, schemes, patterns = Problems(), {}, KnownPatterns()
    with problems.gather():
        scrutinize(survey, warnings)
    variance = VarianceMethod(survey)
    with problems.gather():
        variance = (
            VarianceMethod.from_parent(survey, weighting, progress)
            if weighting
            else VarianceMethod.from_spec(survey, warnings, progress)
        )
    with problems.gather():
        others = [other_survey(other, warnings) for other in sample.outside.samples if other.design]
        variance = replace(variance, others=others)
    with problems.gather():
        reference = fit_chain(survey, [], patterns)
    for name, steps in spec.all_schemes.items():
        with problems.gather():
            schemes[name] = fit_chain(survey, steps, patterns)
    if UNADJUSTED not in schemes:
        problems.stop_if_any()

    # What failed has a stand-in, so that the analyses' problems are listed with its own.
    schemes = {name: schemes.get(name, schemes[UNADJUSTED]) for name in spec.all_schemes}
    study = Study(survey, variance, reference, schemes, above.study if above else None)
    analyses = []
    for analysis in ANALYSES:
        if analysis.wanted(spec):
            with problems.gather():
                analyses.append(analysis(study))
    with problems.gather():
        labels = labels_with_levels(survey, warnings)
    problems.stop_if_any()
    return PreparedJob(job, files, study, analyses, labels, authored, above)


def _parent_rows(chain: Chain) -> tuple[Survey, ParentRows]:
    survey, has_weight, stages = chain.survey, chain.row_has_weight(), stages_of(chain)
    passing = stages[-1].passing if stages else chances_in_second_phase(chain)
    propensity = chain.patterns.groups.spread(passing) * has_weight
    responded = survey.substitutes.responded if survey.substitutes else has_weight
    rows = survey.sample.data, survey.places, chain.row_weights(), has_weight
    return survey, ParentRows(*rows, propensity, responded & ~has_weight)


def analyse(job: Job, frame: object = None, progress: Progress = no_progress) -> Results:
    return prepare(job, frame, progress).run()
