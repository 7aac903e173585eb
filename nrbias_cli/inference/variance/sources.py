"""Which sources of variance a survey has. A new source is one file and one line here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Ints
from nrbias_cli.common.errors import Warnings
from nrbias_cli.common.parallel import Progress, no_progress
from nrbias_cli.design.replicates.base import BorrowedReplicates, Replicates
from nrbias_cli.design.replicates.methods import build_replicates, warn_of_idle_keys
from nrbias_cli.design.sample.survey import Survey
from nrbias_cli.inference.variance.estimator import Estimator, WeightVariance
from nrbias_cli.inference.variance.linearization import Linearization, LinearizedSource
from nrbias_cli.inference.variance.other_survey import OtherSurvey
from nrbias_cli.inference.variance.parent import ParentReplicates, ThroughParent
from nrbias_cli.inference.variance.replication import Notices, Replication, Replicator
from nrbias_cli.inference.variance.response import (
    ResponseVariance,
    SubsampleVariance,
    WholeRowVariance,
)
from nrbias_cli.inference.variance.second_stage import SecondStageVariance
from nrbias_cli.weighting.chain import Chain

ResponseSource = type[ResponseVariance] | type[WholeRowVariance]


class ParentWeighting(NamedTuple):
    """The level above, and the scheme that gives its final weights."""

    variance: VarianceMethod
    chain: Chain


@dataclass(frozen=True)
class VarianceMethod:
    """How a survey's variances are found. All its analyses share one."""

    survey: Survey
    replicator: Replicator | None = None
    """What runs the replicates, or None under linearization."""
    parent: ParentWeighting | None = None
    others: Sequence[OtherSurvey] = ()

    @classmethod
    def of(
        cls, survey: Survey, replicates: Replicates | None, progress: Progress = no_progress
    ) -> VarianceMethod:
        return cls(
            survey, _replicator(survey, replicates, replicates, progress) if replicates else None
        )

    @classmethod
    def from_spec(
        cls, survey: Survey, warnings: Warnings, progress: Progress = no_progress
    ) -> VarianceMethod:
        replicates = build_replicates(survey, warnings)
        warn_of_idle_keys(survey.spec, replicates, warnings)
        return cls.of(survey, replicates, progress)

    @classmethod
    def from_parent(
        cls, survey: Survey, parent: ParentWeighting, progress: Progress = no_progress
    ) -> VarianceMethod:
        assert survey.parent
        if not (above := parent.variance.replicator):
            return cls(survey, None, parent)
        rows = survey.parent.rows
        of_weights = ParentReplicates(above, parent.chain, rows)
        of_counts = BorrowedReplicates(above.counting, rows.codes)
        return cls(survey, _replicator(survey, of_weights, of_counts, progress), parent)

    @property
    def replicates(self) -> Replicates | None:
        return self.replicator.replicates if self.replicator else None

    def df(self, rows: Ints | None = None) -> float:
        """The degrees of freedom of a domain."""
        survey, replicates = self.survey, self.replicates
        if survey.spec.variance.df:
            return survey.spec.variance.df
        if rows is not None and survey.substitutes:
            rows = rows[survey.sampled[rows]]
        if self.parent and survey.parent:
            above = survey.parent.rows.subset(rows).counts > 0
            # Units that refused count too, unless `where` or a domain has chosen among the others.
            is_cut = survey.spec.where and (above != self.parent.chain.row_has_weight()).any()
            if rows is None and not is_cut:
                return self.parent.variance.df()
            units, substitutes = np.flatnonzero(above), survey.parent.survey.substitutes
            return self.parent.variance.df(substitutes.original_of[units] if substitutes else units)
        if survey.second_stage and (survey.psus.fraction == 1).all():
            return survey.second_stage.units.df(rows) or survey.psus.df(rows)
        return replicates.df(survey.psus, rows) if replicates else survey.psus.df(rows)

    def estimator(
        self,
        notices: Notices | None = None,
        response: ResponseSource | None = ResponseVariance,
        centred: bool = True,
    ) -> Estimator:
        """An estimator with all this survey's sources of variance, for one analysis.

        `response` gives back the variance of who responds, which `fpc` takes out of the design's.
        Unless `centred`, linearization gives Kott's equation (3.4).
        """
        survey, notices, above = self.survey, notices or Notices(), None
        sources: list[WeightVariance] = []
        if self.replicator:
            sources.append(Replication(self.replicator, survey.spec.variance, notices))
        if self.parent and survey.parent:
            above = self.parent.variance.estimator(notices, response and ResponseVariance, centred)
            sources += [
                ThroughParent(source, self.parent.chain, survey.parent.rows)
                for source in above.sources
                if isinstance(source, LinearizedSource)
            ]
        elif not self.replicator:
            sources.append(Linearization(survey.psus, centred))
        if survey.second_stage:
            sources.append(SecondStageVariance(survey.second_stage))
        if response and survey.fpc_removes_response_variance:
            sources.append(response(survey, survey.removed_shares))
        # A whole row's variance includes that of its selection.
        phase = survey.second_phase if response is not WholeRowVariance else None
        if phase and survey.fpc_removes_response_variance:
            sources.append(SubsampleVariance(survey, survey.removed_shares, phase))
        return Estimator([*sources, *self.others], self.df, above, bool(survey.spec.variance.df))


def _replicator(
    survey: Survey, of_weights: Replicates, of_counts: Replicates, progress: Progress
) -> Replicator:
    if survey.substitutes:
        of_counts = BorrowedReplicates(of_counts, survey.substitutes.original_of)
    return Replicator(of_weights, of_counts, survey.weight, progress)
