"""The bias test against a follow-up of nonrespondents (Hansen and Hurwitz 1946).

Its reference is the respondents with their reference weights, and those who answered the follow-up
with the weight of all the nonrespondents in their cell. It assumes that they are like the
nonrespondents there who did not answer.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nrbias_cli.analyses.bias.tested import BiasTable, examine_responses
from nrbias_cli.analyses.study import Analysis, Study
from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import NrbiasError, Problems, Warnings
from nrbias_cli.common.messages import Count, Message, Number, Omission
from nrbias_cli.common.words import percent, quoted
from nrbias_cli.design.sample.subsample import Subsample, rows_where
from nrbias_cli.inference.bias.evidence import Evidence, Figures, Tests
from nrbias_cli.inference.bias.follow_up import AgainstFollowUp, followed_up
from nrbias_cli.inference.bias.reference import FullSample
from nrbias_cli.inference.bias.response import Responses, judged_response
from nrbias_cli.inference.variance.response import SubsampleVariance
from nrbias_cli.results.schemas.follow_up import FOLLOW_UP, NOBODY_ANSWERED
from nrbias_cli.results.table import Table
from nrbias_cli.spec.fields import Reference, walk
from nrbias_cli.spec.root import Spec

_KEY = ("follow_up",)
_OF_THE_FRAME = {
    ("test", "variables"),
    ("test", "by"),
    ("test", "compare"),
    ("outcome_bias", "predictors"),
}
"""The keys whose columns are taken to be known for the whole sample."""
_NOTABLY_MISSING = 0.05
"""A wider gap between the two groups' shares of missing values misweights the reference."""


def answered_follow_up(study: Study, warnings: Warnings) -> Mask:
    """The full sample's nonrespondents who answered the follow-up."""
    survey, options, key = study.survey, study.spec.follow_up, (*_KEY, "answered")
    assert options
    # In a row that has no answers, `answered` may well be blank.
    has_answers = ~np.all([survey.data.missing(name) for name in options.variables], 0)
    rows, sample = survey.drawn & ~survey.responded, study.reference.row_has_weight()
    answered = rows & rows_where(options.answered, survey.data, rows & has_answers, key, warnings)
    if (outside := answered & ~sample).any():
        message = Message(
            "it is true for ",
            Count(int(outside.sum()), "row"),
            " that the full sample leaves out, whose answers are not used: ",
            survey.data.describe(outside),
            ". Such rows are ineligible, of unknown eligibility, or dropped by an earlier step.",
        )
        warnings.add(message, key)
    return answered & sample


class FollowUp(Analysis):
    @staticmethod
    def wanted(spec: Spec) -> object:
        return spec.follow_up

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        assert self.spec.follow_up
        self.options, survey, self.reference = self.spec.follow_up, self.survey, None
        self.measures = study.measures(self.options.variables, (*_KEY, "variables"))
        self.check_statistics([self.measures], (*_KEY, "variables"))
        nonrespondents = study.reference.row_has_weight() & ~survey.responded
        answered = answered_follow_up(study, self.warnings)
        if not answered.any():
            message = Omission("the follow-up is left out, since no nonrespondent answered it.")
            self.warnings.add(message, (*_KEY, "answered"))
            return
        self.subsample = Subsample.of(
            _KEY, survey.data, nonrespondents, answered, self.options.cells
        )
        self._check_variables()
        self.domains = self.find_test_domains()
        self.reference = followed_up(study.reference, study.reference.final, self.subsample)
        self.warnings.extend(w for w in self.reference.warnings if w.key == _KEY)
        if survey.fpc_removes_response_variance:
            source = SubsampleVariance(survey, survey.removed_shares, self.subsample)
            self.estimator = replace(self.estimator, sources=[*self.estimator.sources, source])

    def _check_variables(self) -> None:
        problems, subsample = Problems(), self.subsample
        groups = {"respondent": self.survey.responded, "follow-up answer": subsample.selected}
        for name in self.options.variables:
            missing = self.survey.data.missing(name)
            shares = {group: missing[rows].mean() for group, rows in groups.items()}
            for group in (group for group, share in shares.items() if share == 1):
                hint = "Put the answers of both groups into one column, with coalesce()."
                problems.add(f"no {group} has a value of {quoted(name)}.", hint, _KEY)
            self._warn_of_missing_values(name, *shares.values())
            if 2 * (missing & subsample.left).sum() > subsample.left.sum():
                with problems.gather():
                    self._refuse_as_frame_variable(name)
        problems.stop_if_any()

    def _warn_of_missing_values(self, name: str, of_respondents: float, of_answers: float) -> None:
        if of_answers - of_respondents > _NOTABLY_MISSING:
            message = Message(
                f"{quoted(name)} is missing for ",
                Number(percent(of_answers), "more"),
                " of those who answered and ",
                Number(percent(of_respondents), "fewer"),
                " of respondents. Nonrespondents so count for too little in its reference, which "
                f"hides part of any bias. Add `and not is_missing({name})` to `answered`.",
            )
            self.warnings.add(message, _KEY)

    def _refuse_as_frame_variable(self, name: str) -> None:
        """Stop if the spec takes a variable of the follow-up to be known for the whole sample."""
        for key, reference in walk(self.spec, Reference):
            if key[:2] in _OF_THE_FRAME and name in reference.columns:
                raise NrbiasError(
                    f"among nonrespondents, {quoted(name)} is known from the follow-up alone. Here "
                    "those who answered it would stand only for themselves.",
                    "Remove it here. `follow_up` tests it with the right weights.",
                    key,
                )

    def run(self) -> list[Table]:
        if not self.reference:
            return []
        estimator, table = self.estimator, BiasTable(FOLLOW_UP, self.estimator)
        sample = FullSample.of_chain(estimator, self.reference, self.measures)
        responses = [
            Responses.of(AgainstFollowUp(judged_response(estimator, *scheme), self.subsample))
            for scheme in self.study.schemes.items()
        ]
        for comparison, evidence in examine_responses(
            self.study, estimator, self.measures, self.domains, responses, sample
        ):
            rows = comparison.domain.rows
            answers = comparison.measures.rows_with_value(self.subsample.selected, rows)
            table.add(comparison, _untested_where(answers == 0, evidence), n_follow_up=answers)
        return [table.judged(self.spec.test, "scheme")]


def _untested_where(unknown: Mask, evidence: Evidence) -> Evidence:
    """The evidence without the reference of those measures for which it holds respondents alone."""
    figures, tests, circumstances = evidence
    blank_figures = Figures(*(np.where(unknown, np.nan, values) for values in figures))
    p_values_and_bound = (np.where(unknown, np.nan, values) for values in tests[:-1])
    return Evidence(
        blank_figures._replace(estimate=figures.estimate, estimate_se=figures.estimate_se),
        Tests._make([*p_values_and_bound, np.where(unknown, NOBODY_ANSWERED, tests.obstacle)]),
        circumstances._replace(too_few=circumstances.too_few & ~unknown),
    )
