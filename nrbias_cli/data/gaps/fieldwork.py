"""A first look at who is analysed and who responded, by which to judge a column's missing values.

No figure rests on it. `design/sample` reads the statuses for those, and reports their faults.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nrbias_cli.common.arrays import Mask
from nrbias_cli.common.errors import NrbiasError, Warnings
from nrbias_cli.data.columns.dataset import Dataset
from nrbias_cli.data.expressions.evaluation import evaluate_truth
from nrbias_cli.spec.root import Spec


class Fieldwork(NamedTuple):
    analysed: Mask
    responded: Mask
    """The analysed respondents."""
    silent: Mask
    """The analysed nonrespondents, with the units of unknown eligibility."""

    @classmethod
    def of_respondents(cls, count: int) -> Fieldwork:
        return cls(np.ones(count, bool), np.ones(count, bool), np.zeros(count, bool))


def fieldwork_of(spec: Spec, data: Dataset) -> Fieldwork:
    analysed, responded, silent = Fieldwork.of_respondents(len(data))
    with suppress(NrbiasError):
        if spec.where:
            analysed = evaluate_truth(spec.where.tree, data, Warnings()) == 1
        if (response := spec.response) and response.respondent:
            status = data.columns[response.column]
            responded = status.named([*response.respondent, *response.partial])
            silent = status.named([*response.nonrespondent, *response.unknown])
        elif response:
            flag = np.full(len(data), np.nan)
            flag[analysed] = data.take(np.flatnonzero(analysed)).flag(response.column)
            responded, silent = flag == 1, flag == 0
    return Fieldwork(analysed, analysed & responded, analysed & silent)
