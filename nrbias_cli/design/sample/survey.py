"""The analysed rows, with their base weights, statuses and PSUs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Floats, Groups, Ints, Mask
from nrbias_cli.common.labels import Labels
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.sample import Sample
from nrbias_cli.design.sample.psus import Psus
from nrbias_cli.design.sample.second_stage import SecondStage
from nrbias_cli.design.sample.status import Status
from nrbias_cli.design.sample.subsample import Subsample
from nrbias_cli.design.sample.substitutes import Substitutes
from nrbias_cli.spec.root import Spec


class ParentLink(NamedTuple):
    survey: Survey
    rows: Groups
    """The parent's analysed row of each analysed row."""
    propensity: Floats
    """The probability of response of each of the parent's analysed rows."""


@dataclass(frozen=True, eq=False)
class Survey:
    spec: Spec
    sample: Sample
    data: Dataset
    """The rows inside `where`."""
    weight: Floats
    status: Ints
    psus: Psus
    second_stage: SecondStage | None = None
    substitutes: Substitutes | None = None
    parent: ParentLink | None = None
    reference: Dataset | None = None
    """The analysed rows of a reference survey, with the levels and kinds of `data`."""
    second_phase: Subsample | None = None
    follow_up: Subsample | None = None
    """Only the follow-up's own copy of the survey has it. Its chains end with the hand-over."""

    @cached_property
    def labels(self) -> Labels:
        titles = {name: column.title for name, column in self.data.columns.items()}
        return Labels.of(titles, self.spec.labels)

    @cached_property
    def places(self) -> Ints:
        """Where the analysed rows stand among all the sample's."""
        return np.searchsorted(self.sample.data.rows, self.data.rows)

    @cached_property
    def drawn(self) -> Mask:
        """Rows that have a base weight."""
        return self.weight > 0

    @cached_property
    def sampled(self) -> Mask:
        """Rows that have a base weight, and that no second phase left. Others have no status."""
        return self.drawn & ~self.second_phase.left if self.second_phase else self.drawn

    @cached_property
    def sample_weight(self) -> Floats:
        """The full sample's base weights, after any second phase."""
        phase = self.second_phase
        return self.weight * phase.factors(self.weight) if phase else self.weight

    @cached_property
    def eligible(self) -> Mask:
        return self.sampled & (self.status <= Status.NONRESPONDENT)

    @cached_property
    def responded(self) -> Mask:
        return self.sampled & (self.status <= Status.PARTIAL)

    @cached_property
    def removed_shares(self) -> Floats:
        """The share of each row's own variance that finite population corrections remove."""
        shares = self.psus.row_fractions
        if self.parent:
            # What the parent gives back for who responds holds the share 1 - p of its members'.
            above, rows, propensity = self.parent
            shares = rows.spread(above.removed_shares * propensity)
        return shares * self.second_stage.units.row_fractions if self.second_stage else shares

    @cached_property
    def fpc_removes_response_variance(self) -> bool:
        has_nonrespondents = (self.eligible & ~self.responded).any() or self.spec.imputations
        varies = has_nonrespondents or self.second_phase
        return bool(varies and self.psus.fraction.any() and self.removed_shares.any())
